"""Derivatives of prices along shifts of the market, with the leverage recalibrated.

Each replication has its own particles and its own paths, which the model and all its shifts share.
So the spread of the replications holds the noise of both. Half of them shift up and half down:
their mean is a central difference, at the cost of a one-sided one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import Sample, add_counts
from gpu_lsv.progress import counted
from gpu_lsv.risk.recalibration import fewer_particles, recalibrated
from gpu_lsv.risk.shifts import BOTH_WAYS, Shift

REPLICATIONS = 16
_MOST_HELD = 24  # shifted models in memory at once


class Effort(NamedTuple):
    """What a price's paths and a model's particles are divided by, over all replications."""

    paths: float
    particles: float
    central: bool = False
    """Whether each replication shifts both ways. For one shift that costs no more."""


def column_of(found: Sample, index: int) -> Sample:
    """Contract `index` alone."""
    own = {name: getattr(found, name)[:, [index]] for name in ("mean", "std_error", "hits")}
    return replace(found, **own)


def recalibrate_all(
    joint: JointDynamics,
    markets: Sequence[JointDynamics],
    divisor: float,
    run: RunOptions,
    last: float,
) -> tuple[list[JointDynamics], dict[str, int]]:
    """The `markets`, with each moved asset recalibrated on its particles over `divisor`."""
    markets, counts = list(markets), []
    seeds = seeds_of(run.seed, 0, len(joint.assets))
    for number, (model, seed) in enumerate(zip(joint.assets, seeds, strict=True)):
        moved = [i for i, market in enumerate(markets) if market.assets[number] is not model]
        if moved:
            settings = fewer_particles(model, divisor, seed)
            assets = [markets[i].assets[number] for i in moved]
            assets, repairs = recalibrated(model, assets, settings, run.backend, last)
            counts.append(repairs)
            for i, asset in zip(moved, assets, strict=True):
                markets[i] = markets[i].with_asset(number, asset)
    return markets, add_counts(counts)


def derivatives(
    joint: JointDynamics,
    pricing: Pricing,
    shifts: Sequence[Shift],
    effort: Effort,
    run: RunOptions,
    shifted_pricings: Sequence[Pricing] = (),
) -> tuple[Floats, dict[str, int]]:
    """Each replication's derivatives, with shape (replications, shifts, contracts), and the counts.

    Each shift may have its own of `shifted_pricings`, with as many steps.
    """
    paths = power_of_two(run.paths / effort.paths / REPLICATIONS)
    values = np.zeros((REPLICATIONS, len(shifts), len(pricing.contracts)))
    counts = [{"limited_vol_shifts": sum(shift.limited for shift in shifts)}]
    seeds, divisor = seeds_of(run.seed, 1, REPLICATIONS), effort.particles * REPLICATIONS
    for r in counted(REPLICATIONS, "recalibrating", bool(run.label)):
        part = replace(
            run,
            paths=paths,
            seed=seeds[r],
            label="",
            is_replicate=True,
            knot_times=pricing.grid.times,
        )
        base = None if effort.central else pricing.under(joint, part).mean[0]
        for first in range(0, len(shifts), _MOST_HELD):
            moves = [
                (i, shift.size * sign)
                for i, shift in enumerate(shifts[first : first + _MOST_HELD], first)
                for sign in (BOTH_WAYS if effort.central else [shift.signs[r % 2]])
            ]
            markets = [shifts[i].market(size) for i, size in moves]
            markets, repairs = recalibrate_all(joint, markets, divisor, part, pricing.last)
            counts.append(repairs)
            for (i, size), market in zip(moves, markets, strict=True):
                found = (shifted_pricings[i] if shifted_pricings else pricing).under(market, part)
                values[r, i] += (found.mean[0] / 2 if base is None else found.mean[0] - base) / size
                counts.append(found.counts)
    return values, add_counts(counts)


def pooled(values: Floats) -> Estimate:
    """From one value for each replication. The two signs differ by design, and not by noise."""
    by_sign = values.reshape(-1, 2)
    variance = by_sign.var(axis=0, ddof=1).mean() / values.size
    return Estimate(value=float(values.mean()) + 0.0, std_error=float(np.sqrt(variance)))
