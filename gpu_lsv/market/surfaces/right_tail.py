"""How much of the forward rests on spots so high that no sample of paths holds them.

With C(K) the call per unit of forward, P(S > K) = −C′(K) and E[S; S > K] = C(K) + K · P(S > K).
A payoff that grows with the spot loses that value in a simulation, and its standard error, which
comes from the same paths, does not show the loss.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.market.black import otm_price
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.market.surfaces.surface import Surface

_RARE = 1e-6  # a chance that a usual run of paths meets about once
_MOST_LOST = 0.002  # of the forward
_DEVIATIONS = np.linspace(0, 20, 161)  # at the money; a steep call wing puts `_RARE` far out
_MOST_X = 100.0


def rare_share(surface: Surface, expiry: float) -> tuple[float, float]:
    """The level, in forwards, that one path in a million exceeds, and the forward's share above."""
    deviation = surface._implied_vol_at(np.array([expiry]), np.zeros(1))[0] * np.sqrt(expiry)
    x = _DEVIATIONS * min(deviation, _MOST_X / _DEVIATIONS[-1])
    vol = surface._implied_vol_at(np.full(x.size, expiry), x)
    call, strike = otm_price(x, vol * np.sqrt(expiry)), np.exp(x)
    chance = -np.gradient(call, x) / strike
    first = int(np.argmax(np.append(chance[:-1] < _RARE, True)))
    return float(strike[first]), float(call[first] + strike[first] * chance[first])


def warn_of_right_tail(surface: Surface, quotes: Quotes) -> list[str]:
    """A warning, if simulated calls would lose value by the last expiry of `quotes`."""
    expiry = float(quotes.expiry.max())
    level, share = rare_share(surface, expiry)
    if not share > _MOST_LOST:
        return []
    return [
        f"The right tail is too heavy to simulate: by expiry {name_expiries(quotes, expiry)}, "
        f"{share:.1%} of the forward comes from spots over {level:,.0f} times as high, which one "
        "path in a million reaches. Calls and other payoffs that grow with the spot lose that "
        "value or more, beyond their standard errors. Price the put and use parity, or cap the "
        "payoff."
    ]
