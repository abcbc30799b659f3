"""The whole error of a price: its paths, its time steps, its calibration, misfit and quotes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.model.dynamics import as_joint, nodes_of
from gpu_lsv.pricing.exercise.bound import exercise_errors
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Price, Pricing
from gpu_lsv.pricing.sampling import Leg, sample
from gpu_lsv.risk.misfit_error import misfits
from gpu_lsv.risk.priced import Priced
from gpu_lsv.risk.recalibration import fewer_particles, has_noise
from gpu_lsv.risk.runner import legs_of
from gpu_lsv.risk.scenario import Afresh, Scenario
from gpu_lsv.risk.step_bias import Trial, step_bias, stretch_of
from gpu_lsv.text_table import rounded

_CALIBRATIONS = 16  # whose spread gives that error to a fifth of itself
_SMALL_RUN = 32
"""A recalibration, and the paths that price it, are the model's particles over this."""
_FEWEST_PATHS = 1 << 14
_QUOTE_STEP = 0.25  # of each direction; the whole of one has a second-order effect
_STRIDES = (2, 4)
_STEP_DIVISOR = 4  # of the particles, on longer steps
_DRIFT_BEYOND_QUOTES = 0.2
"""Beyond the last quote, at T, ln σ is open by this times √ln(t/T). At eight times T that is 29%:
the vols of a stressed market fall about so far from its short end to its long one."""
_UNSEEN = 0.2  # of the noise that a step bias is sought in: so little can never be ruled out


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ErrorBudget(Price):
    """A price with its whole error. Each part reads as one standard error of the price.

    Attributes:
        step_error: the bias of the time steps, in calibration and pricing together.
        calibration_error: the noise that the particles left in the leverage.
        misfit_error: how far the model misprices the trade's hedge of vanillas, beyond what the
            two errors above explain.
        quote_error: what the quotes leave open: their noise or spreads, the wings, and times
            beyond the last. It is 0 on an exact surface, and None if the model's file does not say.
        exercise_error: how far a better exercise rule could move the price, by its dual bound: up
            if the holder has the right, and down if the issuer has. None with no early exercise.
        total_error: the root of the sum of the squares of these and `std_error`.
    """

    step_error: float
    calibration_error: float
    misfit_error: float
    quote_error: float | None
    total_error: float
    exercise_error: float | None = None

    def figures(self) -> dict[str, Any]:
        """The numbers as plain data, under the names of `gpu-lsv price --json`."""
        names = ("price", "std_error", "step_error", "calibration_error", "misfit_error")
        early = () if self.exercise_error is None else ("exercise_error",)
        return {
            name: getattr(self, name) for name in (*names, "quote_error", *early, "total_error")
        }

    def __repr__(self) -> str:
        parts = {
            "paths": self.std_error,
            "steps": self.step_error,
            "calibration": self.calibration_error,
            "misfit": self.misfit_error,
            "quotes": self.quote_error,
        } | ({} if self.exercise_error is None else {"exercise": self.exercise_error})
        shown = (f"{k} {'unknown' if v is None else rounded(v, 2)}" for k, v in parts.items())
        line = f"{rounded(self.price, 6)} ± {rounded(self.total_error, 2)} ({', '.join(shown)})"
        return "\n".join([line, *self.warnings])


def error_budget_of(priced: Priced) -> list[ErrorBudget]:
    """Each trade's price, as `price` gives it, with its whole error."""
    model, book, pricing, run = priced.model, priced.book, priced.pricing, priced.run
    reseeded, divisor = _reseeded(model, run)
    seeds = seeds_of(run.seed, 4, len(_STRIDES))
    longer = [
        Scenario(afresh=Afresh(s, _STEP_DIVISOR, n)) for s, n in zip(seeds, _STRIDES, strict=True)
    ]
    parts = [reseeded, longer, _open_quotes(model), _beyond_quotes(model, pricing.last)]
    own = replace(run, seed=seeds_of(run.seed, 5, 1)[0])
    legs = iter(
        legs_of(model, [one for part in parts for one in part], pricing.last, own, _SMALL_RUN)[0]
    )
    of_seeds, of_steps, of_quotes, of_beyond = ([next(legs) for _ in part] for part in parts)

    # The paths follow the particles, so that the cost is a fixed multiple of the calibration's.
    particles = max(one.settings.particles for one in model.assets)
    small = _with_paths(run, particles / _SMALL_RUN)
    calibration = _spread(of_seeds, pricing, small) / math.sqrt(divisor)
    steps = _step_error(model, of_steps, priced, calibration, particles)
    misfit = np.sqrt(np.maximum(misfits(model, pricing, run) ** 2 - steps**2 - calibration**2, 0))
    quotes = np.hypot(*(_slope(model, own, pricing, small) for own in (of_quotes, of_beyond)))
    budgets, notes = [], _unknown_quotes(model)
    for i, exercise in enumerate(exercise_errors(model, book, run)):
        price = priced.price(i)
        errors = [float(part[i]) for part in (steps, calibration, misfit, quotes)]
        budgets.append(
            ErrorBudget(
                price=price.value,
                std_error=price.std_error,
                step_error=errors[0],
                calibration_error=errors[1],
                misfit_error=errors[2],
                quote_error=errors[3] if errors[3] or not notes else None,
                exercise_error=exercise,
                total_error=math.hypot(price.std_error, *errors, exercise or 0.0),
                **priced.record(i, warnings=notes),
            )
        )
    return budgets


def _reseeded(model: CalibratedModel, run: RunOptions) -> tuple[list[Scenario], float]:
    """Small calibrations on other noise, and what the model's particles are divided by in them."""
    shares = [
        one.settings.particles / fewer_particles(one, _SMALL_RUN, 0).particles
        for one in model.assets
        if has_noise(one)
    ]
    seeds, divisor = seeds_of(run.seed, 3, _CALIBRATIONS) if shares else [], min(shares, default=1)
    return [Scenario(afresh=Afresh(seed, divisor)) for seed in seeds], divisor


def _open_quotes(model: CalibratedModel) -> list[Scenario]:
    """Steps along the directions that the quotes allow."""
    return _independently(
        {
            number: one.uncertainty(middles_of(one.leverage.times), nodes_of(one))
            for number, one in enumerate(model.assets)
            if one.uncertainty is not None
        }
    )


def _beyond_quotes(model: CalibratedModel, last: float) -> list[Scenario]:
    """Steps of the local vol at times after the last quote, if a trade lasts so long."""
    directions = {}
    for number, asset in enumerate(model.assets):
        if last > asset.surface.horizon + SAME_TIME:
            beyond = np.maximum(middles_of(asset.leverage.times) / asset.surface.horizon, 1)
            drift = _DRIFT_BEYOND_QUOTES * np.sqrt(np.log(beyond))
            directions[number] = drift[None, :, None] * np.ones(asset.leverage.values.shape)
    return _independently(directions)


def _independently(directions: dict[int, Floats]) -> list[Scenario]:
    """All assets move at once, each along its own directions of ln σ with its own pattern of signs.

    Over those patterns, the products of two assets' effects cancel.
    """
    from scipy.linalg import hadamard

    if not directions:
        return []
    count = max(len(directions), *map(len, directions.values()))
    return [
        Scenario(
            vols={
                number: np.expm1(sign * _QUOTE_STEP * own[j % len(own)])
                for sign, (number, own) in zip(signs, directions.items(), strict=False)
            }
        )
        for j, signs in enumerate(hadamard(1 << (count - 1).bit_length()).tolist())
    ]


def _with_paths(run: RunOptions, paths: float) -> RunOptions:
    return replace(run, paths=power_of_two(min(max(paths, _FEWEST_PATHS), run.paths)))


def _mean_square(legs: Sequence[Leg], weights: Floats, pricing: Pricing, run: RunOptions) -> Floats:
    """The mean square of combinations of the legs' prices, less the noise of their paths."""
    found = sample(pricing.trades, legs, weights, pricing.grid, replace(run, label=""))
    square, noise = np.mean(found.mean**2, axis=0), np.mean(found.std_error**2, axis=0)
    # The noise is itself known only so well, and what lies within that cannot be ruled out.
    return np.maximum(square - noise, np.minimum(square, noise / math.sqrt(len(weights))))


def _spread(legs: Sequence[Leg], pricing: Pricing, run: RunOptions) -> Floats:
    """The standard deviation of the legs' prices. It falls as the root of their particles."""
    if not legs:
        return np.zeros(len(pricing.trades))
    centering = np.eye(len(legs)) - 1 / len(legs)
    return np.sqrt(_mean_square(legs, centering, pricing, run) * len(legs) / (len(legs) - 1))


def _slope(
    model: CalibratedModel, legs: Sequence[Leg], pricing: Pricing, run: RunOptions
) -> Floats:
    """The root mean square of the price's derivatives towards the legs."""
    if not legs:
        return np.zeros(len(pricing.trades))
    weights = np.column_stack([np.eye(len(legs)), -np.ones(len(legs))]) / _QUOTE_STEP
    return np.sqrt(_mean_square([*legs, Leg(dynamics=model)], weights, pricing, run))


def _step_error(
    model: CalibratedModel, legs: Sequence[Leg], priced: Priced, calibration: Floats, particles: int
) -> Floats:
    """From the prices on longer steps."""
    trials, trades, prices, run = [], priced.pricing.trades, priced.prices, priced.run
    for leg, seed in zip(legs, seeds_of(run.seed, 7, len(legs)), strict=True):
        part = replace(_with_paths(run, max(particles, run.paths / 8)), seed=seed)
        part = replace(part, label=run.label and "pricing on longer steps")
        other = as_joint(leg.dynamics)
        found = Pricing.of(other, trades, part).under(other, part)
        variance = found.std_error[0] ** 2 + prices.std_error[0] ** 2
        trials.append(
            Trial(
                change=found.mean[0] - prices.mean[0],
                noise=np.sqrt(variance + (1 + _STEP_DIVISOR) * calibration**2),
                stretch=stretch_of(model, other, trades),
            )
        )
    return np.maximum(np.abs(step_bias(*trials)), _UNSEEN * trials[0].noise)


def _unknown_quotes(model: CalibratedModel) -> tuple[str, ...]:
    unknown = [n for n, one in enumerate(model.assets) if not one.uncertainty_known]
    if not unknown:
        return ()
    whose = f" of {', '.join(model.names[n] for n in unknown)}" if model.names else ""
    return (
        f"The model's file{whose} is of an older version, and does not say what its quotes leave "
        "open. The total error lacks that part, which is often the largest; calibrate again to "
        "include it.",
    )
