"""The whole error of a price: its paths, its time steps, its calibration and its quotes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.model.dynamics import JointDynamics, as_joint
from gpu_lsv.pricing.grid import plan_grid
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Price, Pricing, record_of, warnings_of
from gpu_lsv.pricing.sampling import Sample, Scenario, sample
from gpu_lsv.pricing.trades.book import Book
from gpu_lsv.progress import counted
from gpu_lsv.risk.recalibration import (
    CalibratedModel,
    calibrated_afresh,
    fewer_particles,
    has_noise,
    middles_of,
    nodes_of,
    scaled,
)
from gpu_lsv.risk.replication import recalibrate_all
from gpu_lsv.risk.step_bias import Trial, on_other_steps, step_bias, stretch_of

_CALIBRATIONS = 16  # whose spread gives that error to a fifth of itself
_SMALL_RUN = 16
"""A recalibration, and the paths that price it, are the model's particles over this."""
_FEWEST_PATHS = 1 << 14
_QUOTE_STEP = 0.25  # of each direction; the whole of one has a second-order effect
_STRIDES = (2, 4)
_UNSEEN = 0.2  # of the noise that a step bias is sought in: so little can never be ruled out


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ErrorBudget(Price):
    """A price with its whole error. Each part reads as one standard error of the price.

    Attributes:
        step_error: the bias of the time steps, in calibration and pricing together.
        calibration_error: the noise that the particles left in the leverage.
        quote_error: what the quotes leave open: their noise or spreads, and the wings. It is 0 for
            an exact surface, and None if the model's file does not say.
        total_error: the root of the sum of the squares of these and `std_error`.
    """

    step_error: float
    calibration_error: float
    quote_error: float | None
    total_error: float

    def figures(self) -> dict[str, Any]:
        """The numbers as plain data, under the names of `gpu-lsv price --json`."""
        names = ("price", "std_error", "step_error", "calibration_error", "quote_error")
        return {name: getattr(self, name) for name in (*names, "total_error")}

    def __repr__(self) -> str:
        quotes = "unknown" if self.quote_error is None else f"{self.quote_error:.2g}"
        line = (
            f"{self.price:.6g} ± {self.total_error:.2g} (paths {self.std_error:.2g}, steps "
            f"{self.step_error:.2g}, calibration {self.calibration_error:.2g}, quotes {quotes})"
        )
        return "\n".join([line, *self.warnings])


def error_budget_of(
    model: CalibratedModel | JointDynamics, book: Book, run: RunOptions
) -> list[ErrorBudget]:
    """Each trade's price, as `price` gives it, with its whole error."""
    joint = as_joint(model)
    pricing, models = Pricing.of(joint, book.payoffs, run), _models(joint)
    prices, particles = pricing.under(joint, run), max(one.settings.particles for one in models)
    # The paths follow the particles, so that the cost is a fixed multiple of the calibration's.
    small = _with_paths(run, particles / _SMALL_RUN)
    calibration = _calibration_error(joint, pricing, small)
    steps = _step_error(joint, pricing, prices, calibration, run, particles)
    quotes, notes = _quote_error(joint, pricing, small), _unknown_quotes(joint)
    budgets = []
    for i, contract in enumerate(pricing.contracts):
        parts = [float(part[i]) for part in (prices.std_error[0], steps, calibration, quotes)]
        warnings = warnings_of(
            contract, pricing.grid.clearance[i], prices.hits[0, i], prices.counts
        )
        budgets.append(
            ErrorBudget(
                price=float(prices.mean[0, i]),
                std_error=parts[0],
                step_error=parts[1],
                calibration_error=parts[2],
                quote_error=parts[3] if parts[3] or not notes else None,
                total_error=math.hypot(*parts),
                warnings=(*warnings, *notes),
                **record_of(prices, pricing.grid, run),
            )
        )
    return budgets


def _models(joint: JointDynamics) -> Sequence[CalibratedModel]:
    return joint.assets


def _with_paths(run: RunOptions, paths: float) -> RunOptions:
    return replace(run, paths=power_of_two(min(max(paths, _FEWEST_PATHS), run.paths)))


def _mean_square(
    markets: Sequence[JointDynamics], weights: Floats, pricing: Pricing, run: RunOptions
) -> Floats:
    """The mean square of combinations of the markets' prices, less the noise of their paths."""
    scenarios = [Scenario(dynamics=one) for one in markets]
    found = sample(pricing.contracts, scenarios, weights, pricing.grid, replace(run, label=""))
    square, noise = np.mean(found.mean**2, axis=0), np.mean(found.std_error**2, axis=0)
    # The noise is itself known only so well, and what lies within that cannot be ruled out.
    return np.maximum(square - noise, np.minimum(square, noise / math.sqrt(len(weights))))


def _calibration_error(joint: JointDynamics, pricing: Pricing, run: RunOptions) -> Floats:
    """The spread of small calibrations on common paths, scaled to the model's particles.

    It falls at least as fast as the root of their number.
    """
    models = _models(joint)
    seeds = iter(seeds_of(run.seed, 3, _CALIBRATIONS * len(models)))
    shares = [
        one.settings.particles / fewer_particles(one, _SMALL_RUN, 0).particles
        for one in models
        if has_noise(one)
    ]
    if not shares:
        return np.zeros(len(pricing.contracts))
    markets, divisor = [], min(shares)
    for _ in counted(_CALIBRATIONS, "recalibrating", bool(run.label)):
        assets = [
            calibrated_afresh(
                one, fewer_particles(one, divisor, next(seeds)), run.backend, pricing.last
            )
            for one in models
        ]
        markets.append(replace(joint, assets=tuple(assets)))
    centering = np.eye(_CALIBRATIONS) - 1 / _CALIBRATIONS
    variance = _mean_square(markets, centering, pricing, run) * _CALIBRATIONS / (_CALIBRATIONS - 1)
    return np.sqrt(variance / divisor)


def _step_error(
    joint: JointDynamics,
    pricing: Pricing,
    prices: Sample,
    calibration: Floats,
    run: RunOptions,
    particles: int,
) -> Floats:
    trials, contracts = [], pricing.contracts
    for stride, seed in zip(_STRIDES, seeds_of(run.seed, 4, len(_STRIDES)), strict=True):
        part = replace(_with_paths(run, max(particles, run.paths / 4)), seed=seed)
        other = on_other_steps(joint, stride, 1, part, pricing.last)
        found = Pricing(contracts=contracts, grid=plan_grid(other, contracts, part)).under(
            other, part
        )
        variance = found.std_error[0] ** 2 + prices.std_error[0] ** 2 + 2 * calibration**2
        trials.append(
            Trial(
                change=found.mean[0] - prices.mean[0],
                noise=np.sqrt(variance),
                stretch=stretch_of(joint, other, contracts),
            )
        )
    return np.maximum(np.abs(step_bias(*trials)), _UNSEEN * trials[0].noise)


def _quote_error(joint: JointDynamics, pricing: Pricing, run: RunOptions) -> Floats:
    """The root mean square of the price's derivatives along the directions that the quotes allow.

    The assets' quotes err independently. So all move at once, each with its own pattern of signs,
    over which the products of two assets' effects cancel.
    """
    from scipy.linalg import hadamard

    moving = {n: one for n, one in enumerate(_models(joint)) if one.uncertainty is not None}
    if not moving:
        return np.zeros(len(pricing.contracts))
    count = max(len(moving), *(len(one.uncertainty) for one in moving.values()))
    signs = hadamard(1 << (count - 1).bit_length())
    markets = [joint] * len(signs)
    for pattern, (number, one) in zip(signs, moving.items(), strict=False):
        directions = one.uncertainty(middles_of(one.leverage.times), nodes_of(one))
        for j, sign in enumerate(pattern.tolist()):
            scale = np.exp(sign * _QUOTE_STEP * directions[j % len(directions)])
            markets[j] = markets[j].with_asset(number, scaled(one, scale))
    own = replace(run, seed=seeds_of(run.seed, 5, 1)[0])
    markets = recalibrate_all(joint, markets, _SMALL_RUN, own, pricing.last)[0]
    weights = np.column_stack([np.eye(len(markets)), -np.ones(len(markets))]) / _QUOTE_STEP
    return np.sqrt(_mean_square([*markets, joint], weights, pricing, run))


def _unknown_quotes(joint: JointDynamics) -> tuple[str, ...]:
    unknown = [n for n, one in enumerate(_models(joint)) if not one.uncertainty_known]
    if not unknown:
        return ()
    whose = f" of {', '.join(joint.names[n] for n in unknown)}" if joint.names else ""
    return (
        f"The model's file{whose} is of an older version, and does not say what its quotes leave "
        "open. The total error lacks that part, which is often the largest; calibrate again to "
        "include it.",
    )
