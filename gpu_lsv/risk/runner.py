"""Runs scenarios: all their calibrations side by side, and then all their paths on common noise.

A moved asset and the unmoved one are calibrated on the same few particles. Only the ratio of their
L/σ is kept, in which most of the noise and the bias of so few cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.calibration.particle_pass import Calibration, advance_together
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.model.dynamics import JointDynamics, changed
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import Leg, Sample, add_counts, sample
from gpu_lsv.progress import counted
from gpu_lsv.risk import recalibration as again
from gpu_lsv.risk.ageing import later_pricing
from gpu_lsv.risk.scenario import Scenario

_MOST_HELD = 24  # moved models in memory at once
_FEWEST_PATHS = 1 << 14  # in a replication of a short run: fewer would save little
_BASE = -1  # stands for the unmoved model among the numbers of the scenarios

Counts = dict[str, int]


class Effort(NamedTuple):
    """What a price's paths and a model's particles are divided by, over all replications."""

    paths: float
    particles: float
    replications: int = 16


def legs_of(
    model: CalibratedModel,
    scenarios: Sequence[Scenario],
    last: float,
    run: RunOptions,
    divisor: float = 1,
    unmoved: dict[int, Floats] | None = None,
) -> tuple[list[Leg], Counts]:
    """Each scenario's model, calibrated up to `last` years, and the repairs that this took.

    A move of the vols or of the day takes the model's particles over `divisor`. `unmoved` keeps
    each unmoved asset's L/σ on those, for another call that differs only in its scenarios.
    """
    base_shares = {} if unmoved is None else unmoved
    markets, backend = [one.market(model) for one in scenarios], run.backend
    passes, ends = dict[tuple[int, int], Calibration](), []
    for n, asset in enumerate(model.assets):
        own_times = asset.leverage.times
        common = again.fewer_particles(asset, divisor, seeds_of(run.seed, 0, n + 1)[n])
        moved = {
            i: markets[i].assets[n]
            for i, one in enumerate(scenarios)
            # With no noise L follows σ exactly, but E[ξ²] may still change with time.
            if one.elapsed or (n in one.vols and again.has_noise(asset))
        }
        base = {_BASE: asset} if moved and n not in base_shares else {}
        for i, dynamics in (base | moved).items():
            passes[i, n] = again.calibration_of(dynamics, common, backend, knot_times=own_times)
            ends.append(again.steps_to(own_times, last))
        for i, (seed, fewer, stride) in (
            (i, s.afresh) for i, s in enumerate(scenarios) if s.afresh
        ):
            settings = again.fewer_particles(asset, fewer, seeds_of(seed, 0, n + 1)[n])
            times = again.other_times(asset, stride)
            passes[i, n] = again.calibration_of(asset, settings, backend, times)
            ends.append(again.steps_to(times, last))
    advance_together(list(passes.values()), ends, bool(run.label))

    counts = []
    for i, n in list(passes):
        result = passes.pop((i, n)).result()
        counts.append(result.counts)
        if i == _BASE:
            base_shares[n] = again.leverage_share(result.leverage, model.assets[n])
            continue
        own = markets[i].assets[n]
        if scenarios[i].afresh:
            own = changed(own, leverage=result.leverage)
        else:
            ratio = again.leverage_share(result.leverage, own) / base_shares[n]
            own = again.with_leverage_times(own, ratio)
        markets[i] = markets[i].with_asset(n, own)
    legs = [one.leg(_shared(market, model)) for one, market in zip(scenarios, markets, strict=True)]
    return legs, add_counts(counts)


def _shared(market: JointDynamics, model: CalibratedModel) -> JointDynamics:
    """The model itself if nothing has moved, so that legs share its tables."""
    is_same = market.correlation is model.correlation and market.paid_in is model.paid_in
    return model if is_same and market.assets == model.assets else market


def revalue(
    model: CalibratedModel,
    pricing: Pricing,
    scenarios: Sequence[Scenario],
    weights: Floats,
    run: RunOptions,
) -> Sample:
    """Combinations of the prices in scenarios that need no recalibration."""
    legs, _ = legs_of(model, scenarios, pricing.last, run)
    return sample(pricing.trades, legs, weights, pricing.grid, run)


class Replications:
    """Independent sets of particles and paths, each of which the model and all its scenarios share.

    So the spread of a change in price holds the noise of both. The unmoved model runs only once,
    however many scenarios follow.
    """

    def __init__(
        self, model: CalibratedModel, pricing: Pricing, effort: Effort, run: RunOptions
    ) -> None:
        self._model, self._pricing, self._shows_progress = model, pricing, bool(run.label)
        dates = np.concatenate([(*one.dates, one.expiry) for one in pricing.trades])
        share = run.paths / effort.replications
        common = replace(
            run,
            paths=power_of_two(max(share / effort.paths, min(share / 4, _FEWEST_PATHS))),
            label="",
            is_replicate=True,
            knot_times=pricing.grid.times,
            knot_dates=np.unique(index_of(pricing.grid.times, dates)).tolist(),
        )
        self._runs = [replace(common, seed=s) for s in seeds_of(run.seed, 1, effort.replications)]
        self._divisor = effort.particles * effort.replications
        self._unmoved_shares = [dict[int, Floats]() for _ in self._runs]
        self._unmoved_prices: dict[int, Floats] = {}

    def changes(
        self,
        turns: Sequence[Sequence[Scenario]],
        pricings: Mapping[Scenario, Pricing] | None = None,
    ) -> tuple[Floats, Counts]:
        """The change of each price in each scenario, as (replications, scenarios, trades).

        Replications take the lists in `turns` in turn. A scenario may have its own of `pricings`,
        on the same steps.
        """
        books = {s: later_pricing(self._pricing, s.elapsed) for s in turns[0] if s.elapsed}
        books |= pricings or {}
        changes, counts = [], list[Counts]()
        for r in counted(len(self._runs), "recalibrating", self._shows_progress):
            unmoved = [] if r in self._unmoved_prices else [Scenario()]
            prices = self._prices(r, [*unmoved, *turns[r % len(turns)]], books, counts)
            if unmoved:
                self._unmoved_prices[r] = prices[0]
            changes.append(prices[len(unmoved) :] - self._unmoved_prices[r])
        return np.array(changes), add_counts(counts)

    def _prices(
        self,
        replication: int,
        scenarios: Sequence[Scenario],
        books: Mapping[Scenario, Pricing],
        counts: list[Counts],
    ) -> Floats:
        """With the shape (scenarios, trades). The repairs are added to `counts`."""
        pricing, run = self._pricing, self._runs[replication]
        prices = np.zeros((len(scenarios), len(pricing.trades)))
        for first in range(0, len(scenarios), _MOST_HELD):
            held, shares = scenarios[first : first + _MOST_HELD], self._unmoved_shares[replication]
            legs, repairs = legs_of(self._model, held, pricing.last, run, self._divisor, shares)
            for own in dict.fromkeys(books.get(one, pricing) for one in held):
                rows = [i for i, one in enumerate(held) if books.get(one, pricing) is own]
                chosen = [legs[i] for i in rows]
                found = sample(own.trades, chosen, np.eye(len(rows)), own.grid, run)
                prices[first + np.array(rows)] = found.mean
                counts.append(found.counts)
            counts.append(repairs)
        return prices


ReplicationsOf = Callable[[tuple[int, ...]], Replications]
"""Gives those of the trades with these numbers."""


def some_of(pricing: Pricing, numbers: Sequence[int]) -> Pricing:
    """The trades with these numbers, on the same grid."""
    grid = replace(pricing.grid, clearance=[pricing.grid.clearance[i] for i in numbers])
    return Pricing(trades=[pricing.trades[i] for i in numbers], grid=grid)
