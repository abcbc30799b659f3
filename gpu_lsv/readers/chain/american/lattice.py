"""What the right to exercise early is worth, for many options of one expiry at once.

The spot has a constant vol σ and drops on each ex-date. Each option has a trinomial lattice of its
own in y = ln(S/F(t)), with nodes in proportion to its σ, so that all take the same time steps. The
American and the European option are rolled back together, and most of the lattice's error cancels
in their difference.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.market.curves import Curves

# Exercise only on the steps loses about 1/steps of the premium, which grows with the expiry.
_STEPS_AT_ONE_YEAR, _FEWEST_STEPS, _MOST_STEPS = 160, 40, 240
_DEVIATIONS = 4.0  # to either edge of the lattice
_MOVING_SHARE = 0.8  # the chance of leaving a node in a full step; at 1, odd and even nodes part


def exercise_premium(
    curves: Curves,
    expiry: float,
    strike: Floats,
    is_call: NDArray[np.bool_],
    black_vol: Floats,
    *,
    rough: bool = False,
) -> Floats:
    """Today's American price less the European, where the European has the Black vol given.

    Args:
        curves: the market, with no dividend after `expiry`.
        expiry: in years.
        strike, is_call, black_vol: an entry for each option; vols are decimals.
        rough: take a third of the steps, for an error of about 1% of the premium.
    """
    steps = int(np.clip(_STEPS_AT_ONE_YEAR * np.sqrt(expiry), _FEWEST_STEPS, _MOST_STEPS))
    steps //= 3 if rough else 1
    full_step = expiry / steps
    times = _step_times(curves, expiry, full_step)
    vol = _spot_vol(curves, expiry, strike, black_vol)
    spacing = vol * np.sqrt(full_step / _MOVING_SHARE)
    centre = int(np.ceil(_DEVIATIONS * np.sqrt(steps * _MOVING_SHARE)))
    sign = np.where(is_call, 1.0, -1.0)
    # Rows are nodes and columns options. Exercise pays F(t)·signed_ratio − signed_strike.
    ratio = np.exp(np.outer(np.arange(-centre, centre + 1), spacing))
    signed_ratio, signed_strike = sign * ratio, sign * strike
    forward, forward_before = curves.forward(times), curves.forward(times, before=True)
    has_drop, discount = forward_before > forward, curves.discount(times)
    up_share = 1 / (1 + np.exp(spacing))  # of the moves, so that S/F is a martingale

    # An ex-date on the expiry is a common case, and a call is then exercised just before the drop.
    after = _after_the_drop(curves, expiry, ratio) if has_drop[-1] else ratio
    european, early = (
        _cell_average(sign * (spot - strike), strike * spacing)
        for spot in (forward[-1] * after, forward_before[-1] * ratio)
    )
    values = discount[-1] * np.stack([np.maximum(european, early), european])  # in today's money

    def exercise(level: float, step: int) -> None:
        worth = (discount[step] * level) * signed_ratio - discount[step] * signed_strike
        np.maximum(values[0], worth, out=values[0])

    for step in range(len(times) - 1, 0, -1):
        if has_drop[step] and step < len(times) - 1:
            landing = _after_the_drop(curves, times[step], ratio)
            values = _interpolate(values, centre + np.log(landing) / spacing)
            exercise(forward_before[step], step)
        moving = _MOVING_SHARE * (times[step] - times[step - 1]) / full_step
        # The edges stay as they are, which is exact where the value is linear in the spot.
        rises = values[:, 1:] - values[:, :-1]
        values[:, 1:-1] += (moving * up_share) * rises[:, 1:]
        values[:, 1:-1] -= (moving * (1 - up_share)) * rises[:, :-1]
        exercise(forward[step - 1], step - 1)
    return np.maximum(values[0, centre] - values[1, centre], 0)


def _step_times(curves: Curves, expiry: float, full_step: float) -> Floats:
    """Times from 0 to the expiry that are at most `full_step` apart and hold every ex-date."""
    edges = [0.0, *curves.ex_dates[curves.ex_dates < expiry - 1e-8], expiry]
    periods = [
        np.linspace(start, end, 1 + max(int(np.ceil((end - start) / full_step - 1e-9)), 1))[1:]
        for start, end in pairwise(edges)
    ]
    return np.concatenate([[0.0], *periods])


def _spot_vol(curves: Curves, expiry: float, strike: Floats, black_vol: Floats) -> Floats:
    """The spot's σ that gives about this Black vol.

    The spot less the cash to come has the vol σ·(1 + cash/rest), and the Black vol is close to
    its root mean square along the straight path from the forward to the strike.
    """
    if not curves.has_cash_dividends:
        return black_vol
    elapsed = (np.arange(50)[:, None] + 0.5) / 50
    pure, cash = curves.spot_map(elapsed * expiry)
    rest = pure * (strike / curves.forward(expiry)) ** elapsed
    return black_vol / np.sqrt(np.mean((1 + cash / rest) ** 2, axis=0))


def _cell_average(gain: Floats, width: Floats) -> Floats:
    """max(gain, 0) averaged over a node's cell, so that the strike may fall anywhere."""
    return np.where(np.abs(gain) < width / 2, (gain + width / 2) ** 2 / (2 * width), gain.clip(0))


def _after_the_drop(curves: Curves, ex_date: float, ratio: Floats) -> Floats:
    """S/F just after an ex-date, from `ratio`, which is S/F just before it."""
    assert curves.dividends is not None
    cash = curves.dividends.cash[curves.dividends.paid_by(ex_date) - 1]
    # A spot below the dividend pays what it can.
    return np.maximum(ratio + (ratio - 1) * cash / curves.forward(ex_date), 1e-12)


def _interpolate(values: Floats, position: Floats) -> Floats:
    """The values at fractional nodes, by parabolas: straight lines would add variance."""
    last = values.shape[1] - 1
    position = position.clip(0, last)
    nearest = np.rint(position).astype(np.intp).clip(1, last - 1)
    below, at, above = (np.take_along_axis(values, nearest[None] + i, axis=1) for i in (-1, 0, 1))
    offset = position - nearest
    return at + offset * (above - below) / 2 + offset**2 * (above - 2 * at + below) / 2
