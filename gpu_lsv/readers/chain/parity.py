"""Forwards and discount factors from put-call parity: C − P = D·(F − K).

One expiry fixes F well and D badly: an error of 0.1% in D at three days is a rate of 12%. So each
expiry's slope only feeds a smooth curve of D, and its F is then solved with that curve's value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.readers.chain.listing import Listing
from gpu_lsv.readers.tables.table import Mask

FEWEST_PAIRS_FOR_SLOPE = 3
_FEWEST_PAIRS_TO_TRIM = 7
_CLOSEST_PAIRS = 5
_MOST_PAIRS = 120
_MAD_TO_DEVIATION = 1.4826
# The prior on the forward rate: its level, and the size of its random walk over one year.
_RATE_LEVEL, _RATE_WALK = 0.05, 0.015
# How far an expiry's ln(F·D) may lie outside that of its neighbours, beyond its own spread.
_STALE_MARGIN = 0.002


@dataclass(frozen=True, kw_only=True)
class Pairs:
    """One expiry's strikes near the money that have both a call and a put."""

    expiry: float
    strike: Floats
    call: Floats  # mid prices
    put: Floats
    half_spread: Floats  # of call minus put

    @property
    def difference(self) -> Floats:
        return self.call - self.put

    def select(self, rows: NDArray[np.intp]) -> Pairs:
        columns = ("strike", "call", "put", "half_spread")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def closest(self, count: int, level: float | None = None) -> Pairs:
        """The pairs whose strikes are nearest to `level`, or else to the forward."""
        distance = np.abs(self.difference if level is None else self.strike - level)
        return self.select(np.sort(np.argsort(distance, kind="stable")[:count]))

    def thinned(self, count: int) -> Pairs:
        """At most `count` pairs, spread evenly over all."""
        rows = np.linspace(0, len(self.strike) - 1, min(count, len(self.strike)))
        return self.select(rows.round().astype(np.intp))


def pairs_of(chain: Listing) -> list[Pairs]:
    """The pairs of each expiry that has any. `chain` is sorted by expiry, strike and side."""
    twin = np.flatnonzero((np.diff(chain.expiry) == 0) & (np.diff(chain.strike) == 0))
    puts, calls = chain.select(twin), chain.select(twin + 1)
    half_spread = (calls.ask - calls.bid + puts.ask - puts.bid) / 2
    times, starts = np.unique(calls.expiry, return_index=True)
    columns = (np.split(x, starts[1:]) for x in (calls.strike, calls.mid, puts.mid, half_spread))
    return [_near_the_money(*each) for each in zip(times, *columns, strict=False)]


def _near_the_money(
    expiry: float, strike: Floats, call: Floats, put: Floats, half_spread: Floats
) -> Pairs:
    """The pairs within about 2.5 deviations. Deeper ones are stale, or worth exercising early."""
    dearer = np.maximum(call, put)
    ranked = np.sort(dearer)
    # An option at the money costs 0.4 deviations. The third lowest survives two bad prices.
    reach = max(6 * float(ranked[:3][-1]), float(ranked[:8][-1]))
    near = np.flatnonzero(dearer <= reach)
    near = near[:: 1 + len(near) // _MOST_PAIRS]
    # A locked market still has a finite weight, and no one pair outweighs the rest.
    floor = max(1e-6 * float(np.median(strike)), float(np.median(half_spread[near])) / 4)
    return Pairs(
        expiry=expiry,
        strike=strike[near],
        call=call[near],
        put=put[near],
        half_spread=np.maximum(half_spread[near], floor),
    )


def median_line(pairs: Pairs) -> tuple[float, float]:
    """Siegel's repeated-median slope and intercept of C − P in K, for two pairs or more.

    scipy.stats has it too, but takes longer to import than a whole chain takes to read.
    """
    count = len(pairs.strike)
    rise, run = (np.subtract.outer(x, x) for x in (pairs.difference, pairs.strike))
    # A pair has no slope to itself: that entry is infinite, and sorts to the end of its row.
    slopes = np.sort(np.divide(rise, run, out=np.full_like(rise, np.inf), where=run != 0))
    slope = float(np.median(slopes[:, (count - 2) // 2] + slopes[:, (count - 1) // 2]) / 2)
    return slope, float(np.median(pairs.difference - slope * pairs.strike))


def bend(pairs: Pairs) -> float:
    """The mean distance of C − P from a straight line, in currency, for three pairs or more.

    Where there are pairs to spare, the worst quarter are taken to be stale.
    """
    count = len(pairs.strike)
    if count < _FEWEST_PAIRS_TO_TRIM:
        slope, intercept = np.polyfit(pairs.strike, pairs.difference, 1)
    else:
        (slope, intercept), count = median_line(pairs), count - count // 4
    distance = np.abs(pairs.difference - slope * pairs.strike - intercept)
    return float(np.sort(distance)[:count].mean())


def discount_estimate(pairs: Pairs) -> tuple[float, float] | None:
    """D and its standard error: a repeated-median line, then least squares on the pairs near it."""
    if len(pairs.strike) < FEWEST_PAIRS_FOR_SLOPE:
        return None
    rough_slope, intercept = median_line(pairs)
    good = _inliers(
        pairs.difference - rough_slope * pairs.strike - intercept, pairs.half_spread / 4
    )
    if good.sum() < 2:
        return None
    strike, difference = pairs.strike[good], pairs.difference[good]
    weight = pairs.half_spread[good] ** -2
    strike = strike - np.average(strike, weights=weight)
    difference = difference - np.average(difference, weights=weight)
    information = weight @ strike**2
    slope = weight @ (strike * difference) / information
    # Mids share their errors, so a perfect line still leaves a part of the spread in doubt.
    scatter = float(weight @ (difference - slope * strike) ** 2) / max(len(strike) - 2, 1)
    return float(-slope), float(np.sqrt(max(scatter, 0.1**2) / information))


def mean_rate(expiries: list[Pairs]) -> tuple[float, float]:
    """The rate in the slopes, averaged by their precision, and its standard error."""
    found = [(p.expiry, *e) for p in expiries if (e := discount_estimate(p)) and e[0] > 0]
    if not found:
        return 0.0, np.inf
    times, discount, error = np.array(found).T
    weight = (times * discount / error) ** 2
    return float(np.average(-np.log(discount) / times, weights=weight)), weight.sum() ** -0.5


def _inliers(residual: Floats, allowance: Floats) -> Mask:
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(residual))
    return np.abs(residual) <= np.maximum(3 * deviation, allowance)


def smooth_discounts(times: Floats, discount: Floats, error: Floats, wanted: Floats) -> Floats:
    """D at the times `wanted`, from noisy estimates of it.

    The forward rate is a Gaussian random walk, and the result is the posterior mean of −ln D. An
    estimate that the others contradict has its error widened until it no longer pulls the curve.
    """
    observed = -np.log(discount)
    stated = (error / discount) ** 2 + (1e-4 * times) ** 2 + 1e-12
    precise = np.sqrt(stated) < 0.02 * times
    level = float(np.median((observed / times)[precise])) if precise.any() else 0.0
    excess, prior, noise = observed - level * times, _covariance(times, times), stated
    for _ in range(10):
        precision = np.linalg.inv(prior + np.diag(noise))
        # How far each estimate lies from the curve through the others, and that curve's variance.
        miss = precision @ excess / np.diag(precision)
        others = np.maximum(1 / np.diag(precision) - noise, 0)
        surprise = miss**2 / (stated + others)
        noise = np.sqrt(noise * (stated + np.where(surprise > 9, miss**2 * surprise / 9, 0)))
    weights = np.linalg.solve(prior + np.diag(noise), excess)
    return np.exp(-level * wanted - _covariance(wanted, times) @ weights)


def _covariance(rows: Floats, columns: Floats) -> Floats:
    early, late = np.minimum.outer(rows, columns), np.maximum.outer(rows, columns)
    return _RATE_LEVEL**2 * early * late + _RATE_WALK**2 * early**2 * (late / 2 - early / 6)


def implied_forward(pairs: Pairs, discount: float) -> float:
    """F from the pairs that agree, weighted toward tight spreads and toward the money."""
    forwards = pairs.strike + pairs.difference / discount
    distance = np.abs(pairs.difference)
    # The weight on the money makes the put and call vols meet there, even if D is a little off.
    width = np.sort(distance)[:_CLOSEST_PAIRS][-1] + pairs.half_spread.min()
    weight = 1 / (pairs.half_spread**2 * (1 + (distance / width) ** 2))
    good = _inliers(forwards - np.median(forwards), pairs.half_spread)
    return float(np.average(forwards[good], weights=weight[good]))


def stale_expiries(times: Floats, prepaid: Floats, doubt: Floats) -> Mask:
    """Which expiries were quoted at another spot, judged by F·D and its relative `doubt`.

    F·D only steps down, by dividends, so a sound value lies between its neighbours. At either end
    a fall may be a dividend, and only a rise is refused.
    """
    level = np.log(prepaid)
    alive = np.arange(len(times))
    while len(alive) >= 3:
        x, t = level[alive], times[alive]
        before, after = x[:-2], x[2:]
        inner = np.maximum(x[1:-1] - np.maximum(before, after), np.minimum(before, after) - x[1:-1])
        # Funding costs can make F·D rise slowly; 5% a year is allowed.
        first = min(x[1], x[2]) - x[0] - 0.05 * (t[1] - t[0])
        last = x[-1] - max(x[-2], x[-3]) - 0.05 * (t[-1] - t[-2])
        excess = np.concatenate([[first], inner, [last]]) - _STALE_MARGIN * (1 + t) - doubt[alive]
        if excess.max() <= 0:
            break
        alive = np.delete(alive, np.argmax(excess))
    return ~np.isin(np.arange(len(times)), alive)
