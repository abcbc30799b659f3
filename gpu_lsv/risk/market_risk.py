"""The risk of a trade as a desk hedges it: two deltas, theta, rho, and vega and skew by expiry.

An expiry's bucket is the difference of two shifts: of the vols from that expiry on, and of those
from the next on. So the buckets add up to the parallel shift on every path, and each recalibration
starts at the expiry before its own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.market.columns import column, refuse
from gpu_lsv.market.dividends import SAME_TIME
from gpu_lsv.model.dynamics import JointDynamics, as_joint
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import add_counts
from gpu_lsv.pricing.trades.book import Book
from gpu_lsv.risk.correlation import correlation_sensitivities, pairs_of
from gpu_lsv.risk.greeks import default_vol_shift, shared_fields
from gpu_lsv.risk.recalibration import CalibratedModel, expiries_of
from gpu_lsv.risk.replication import Effort, column_of, derivatives, pooled
from gpu_lsv.risk.results import AssetRisk, BasketRisk, Risk
from gpu_lsv.risk.shifts import Shift, from_expiry, rate_shift, vol_shift
from gpu_lsv.risk.smile import Smile
from gpu_lsv.risk.spot_bumps import bump_spot
from gpu_lsv.risk.theta import thetas

_EFFORT = Effort(paths=8, particles=16)
"""For each shift. Differences on common noise need far fewer paths than a price does."""
_MOST_SHIFTS = 32  # beyond so many they share the paths, so that the cost stays bounded
_DELTA_DIVISOR = 4  # of the price's paths
_SPOT_DEVIATIONS = 0.1  # by which the smile slides, at the last expiry
_MOST_PAIRS = 15  # those of six assets


class _Ladder:
    """One asset's shifts: its smile's slide, then its vols and its skew from each expiry on."""

    def __init__(
        self, joint: JointDynamics, number: int, pricing: Pricing, expiries: Floats | None
    ) -> None:
        model, last = joint.assets[number], pricing.last
        smile = self.smile = Smile(model, expiries_of(model), pricing.first, last)
        self.expiries = smile.expiries if expiries is None else expiries
        self._reached = 1 + int(np.count_nonzero(self.expiries[:-1] < last - SAME_TIME))
        self._pure_spot = model.curves.spot - float(model.curves.floor(0))
        size, deviation = default_vol_shift(smile), float(smile.deviation[-1, 0])
        slide = smile.forward_move(1.0)
        self.shifts = [vol_shift(joint, number, smile, slide, _SPOT_DEVIATIONS * deviation)]
        # The skew's shift moves the vol at two deviations as much as the level's does.
        for move, own in ((smile.level_move(), size), (smile.skew_move(), size / deviation / 2)):
            self.shifts += [
                vol_shift(joint, number, smile, move * from_expiry(smile, self.expiries, i), own)
                for i in range(self._reached)
            ]

    def risk(self, values: Floats, sticky_delta: Estimate) -> dict[str, Any]:
        """The fields of `AssetRisk`, from one contract's derivatives by replication and shift."""
        slide = pooled(values[:, 0] / self._pure_spot)
        vega, skew = np.split(values[:, 1:], 2, axis=1)
        return {
            "delta_sticky_strike": Estimate(
                value=sticky_delta.value + slide.value,
                std_error=math.hypot(sticky_delta.std_error, slide.std_error),
            ),
            "delta_sticky_delta": sticky_delta,
            "vega": pooled(vega[:, 0]),
            "vega_by_expiry": self._buckets(vega),
            "skew_by_expiry": self._buckets(skew),
        }

    def _buckets(self, onward: Floats) -> dict[float, Estimate]:
        onward = np.pad(onward, ((0, 0), (0, self.expiries.size + 1 - self._reached)))
        return dict(zip(self.expiries.tolist(), map(pooled, -np.diff(onward).T), strict=True))


def risk_of(
    model: CalibratedModel | JointDynamics,
    book: Book,
    run: RunOptions,
    *,
    expiries: ArrayLike | None = None,
) -> list[Any]:
    """`Risk` for each trade, or on a basket `BasketRisk`. The buckets are at `expiries` (years)."""
    joint, buckets = as_joint(model), _require_expiries(expiries)
    pricing, numbers = Pricing.of(joint, book.payoffs, run), range(len(joint.assets))
    prices = pricing.under(joint, run)
    ladders = [_Ladder(joint, number, pricing, buckets) for number in numbers]
    smiles = [ladder.smile for ladder in ladders]
    shifts: list[Shift] = [shift for ladder in ladders for shift in ladder.shifts]
    effort = _EFFORT._replace(paths=_EFFORT.paths * max(len(shifts) / _MOST_SHIFTS, 1))
    values, counts = derivatives(joint, pricing, [*shifts, rate_shift(joint, smiles)], effort, run)
    *by_asset, rho = np.split(values, np.cumsum([len(one.shifts) for one in ladders]), axis=1)
    theta, repairs = thetas(joint, book, pricing.contracts, smiles, _EFFORT, run)
    fewer = replace(run, paths=-(-run.paths // _DELTA_DIVISOR))
    bumped = [bump_spot(joint, number, pricing, fewer, sticky_delta=True) for number in numbers]
    correlations, warnings = _correlations(joint, pricing, run)

    results: list[Any] = []
    for i, own in enumerate(zip(*bumped, strict=True)):
        assets = [ladders[n].risk(by_asset[n][:, :, i], own[n].delta) for n in numbers]
        shared = shared_fields(
            pricing, i, column_of(prices, i), own, add_counts([counts, repairs]), warnings, run
        )
        shared |= {"theta": theta[i], "rho": pooled(rho[:, 0, i])}
        if not joint.names:
            results.append(Risk(**assets[0], **shared))
            continue
        named = {name: AssetRisk(**one) for name, one in zip(joint.names, assets, strict=True)}
        results.append(BasketRisk(by_asset=named, **correlations[i], **shared))
    return results


def _require_expiries(expiries: ArrayLike | None) -> Floats | None:
    if expiries is None:
        return None
    times = column("expiries", expiries, positive=True)
    refuse("expiries", times, np.diff(times, prepend=0) <= SAME_TIME, "give increasing times")
    return times


def _correlations(
    joint: JointDynamics, pricing: Pricing, run: RunOptions
) -> tuple[list[dict[str, Any]], list[str]]:
    """Each contract's fields of `BasketRisk` on correlation, and the warnings."""
    pairs, found, warnings = pairs_of(joint), {}, list[str]()
    alone = [(pair,) for pair in pairs if len(pairs) <= _MOST_PAIRS]
    for moving in dict.fromkeys([tuple(pairs), *alone] if pairs else []):
        found[moving], notes = correlation_sensitivities(joint, moving, pricing, _EFFORT, run)
        warnings += notes
    return [
        {
            "correlation_sensitivity": found[tuple(pairs)][i] if pairs else None,
            "correlation_by_pair": {
                (joint.names[first], joint.names[second]): estimate
                for ((first, second),) in alone
                if (estimate := found[((first, second),)][i])
            },
        }
        for i in range(len(pricing.contracts))
    ], warnings
