"""The implied vols of options whose strikes are set in the future."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.ma import MaskedArray
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.dates.schedule import is_list, require_numbers
from gpu_lsv.errors import InputError
from gpu_lsv.market.black import implied_total_vol, vega
from gpu_lsv.model.dynamics import Dynamics, as_joint, rates_of
from gpu_lsv.payoffs.path import Path
from gpu_lsv.pricing.grid import central_variance
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing, Record, record_of, trades_of
from gpu_lsv.pricing.sampling import FEWEST_HITS
from gpu_lsv.products import ForwardStart
from gpu_lsv.text_table import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ForwardSmile(Record):
    """Black vols, in decimals, of options on S(expiry) − moneyness · S(reset).

    A strike that too few paths reach is unresolved, and is masked.

    Attributes:
        reset, expiry: In years from today.
        moneyness: Each strike, as a multiple of S(reset).
        implied_vol: For each `moneyness`.
        std_error: Of each vol.
    """

    reset: float
    expiry: float
    moneyness: Floats
    implied_vol: MaskedArray
    std_error: MaskedArray

    def __repr__(self) -> str:
        rows = zip(self.moneyness, self.implied_vol.tolist(), self.std_error.tolist(), strict=True)
        cells = [
            [f"{k:.4g}", *(["unresolved"] if vol is None else [f"{vol:.5f}", f"{error:.5f}"])]
            for k, vol, error in rows
        ]
        table = text_table([["moneyness", "implied_vol", "std_error"], *cells], left=0)
        return f"Forward smile from {self.reset:g} to {self.expiry:g} years\n{table}"


class _Strike(ForwardStart):
    """Pays S(reset) at the expiry."""

    def _unit_payoff(self, fixing: Array, path: Path) -> Array:
        return fixing


def forward_smile_of(
    dynamics: Dynamics, reset: float, expiry: float, moneyness: ArrayLike | None, run: RunOptions
) -> ForwardSmile:
    """Invert Black's formula for the exchange of moneyness · S(reset) for S(expiry).

    Both legs are paid at the expiry. Under stochastic rates the first is worth E[D(expiry)
    S(reset)], which no curve gives, so the same paths value them.
    """
    curves, leverage, joint = dynamics.curves, dynamics.leverage, as_joint(dynamics)
    stock = ForwardStart(option="call", reset=reset, expiry=expiry, moneyness=0.0)
    trades_of(stock, joint)
    growth = float(curves.forward(expiry) / curves.forward(reset))
    if moneyness is None:
        variance = np.append(0, np.cumsum(central_variance(leverage, leverage.times)))
        deviation = np.sqrt(np.diff(np.interp([reset, expiry], leverage.times, variance)))
        moneyness = growth * np.exp(deviation * np.linspace(-2, 2, 9))
    listed = moneyness if is_list(moneyness) else [moneyness]
    strikes = np.array(require_numbers("moneyness", listed, above=0))
    if not strikes.size:
        raise InputError("moneyness is empty; give strikes as fractions of the spot at the reset.")

    options = [
        ForwardStart(
            option="put" if m < growth else "call", reset=reset, expiry=expiry, moneyness=m
        )
        for m in strikes.tolist()
    ]
    legs = [stock, _Strike(option="call", reset=reset, expiry=expiry)]
    pricing = Pricing.of(joint, options + legs * bool(rates_of(dynamics).moving), run)
    found = pricing.under(joint, run)
    own = slice(strikes.size)
    prices, errors, hits = found.mean[0, own], found.std_error[0, own], found.hits[0, own]
    spot_leg = float(curves.discount(expiry) * curves.forward(expiry))
    spot_leg, strike_leg = found.mean[0, strikes.size :].tolist() or (spot_leg, spot_leg / growth)
    gain = (spot_leg - strikes * strike_leg) * np.where(strikes < growth, -1, 1)

    k, root_time = np.log(strikes * strike_leg / spot_leg), np.sqrt(expiry - reset)
    total_vol = implied_total_vol(k, (prices - np.maximum(gain, 0)) / spot_leg)
    unresolved = (hits < FEWEST_HITS) | ~(total_vol > 0)
    missed = ", ".join(f"{m:g}" for m in strikes[unresolved])
    return ForwardSmile(
        reset=reset,
        expiry=expiry,
        moneyness=strikes,
        implied_vol=MaskedArray(total_vol / root_time, unresolved.copy()),
        std_error=MaskedArray(errors / spot_leg / vega(k, total_vol) / root_time, unresolved),
        warnings=(f"Too few paths reach moneyness {missed}; raise the paths.",) if missed else (),
        **record_of(found, pricing.grid, run),
    )
