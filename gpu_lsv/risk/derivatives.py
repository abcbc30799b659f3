"""Derivatives of prices along shifts of the market, with the leverage calibrated again.

One reverse sweep gives all of a trade's. A trade that has no sweep is bumped: half of the
replications shift up and half down, so their mean is a central difference at half the cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.options import RunOptions, power_of_two
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import add_counts
from gpu_lsv.risk.adjoint import Sensitivities, pooled_draws, sweep_back
from gpu_lsv.risk.runner import Counts, Effort, Replications, some_of
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.shifts import Shift

_CURVE_PROBE = 1e-6
_MESH_ERROR = 5e-4
"""Of a derivative by the vols, as a share of it: that of the grids on which Dupire's formula and
the vanillas are solved. A call's vega errs by up to this within a deviation of the money."""
_SWEEP_DIVISOR = 8  # of a price's paths: the sweep's control variates make up for them
_FEWEST_SWEEP_PATHS = 1 << 17  # in a large book, whose trades each take a sweep of their own
_FULL_SWEEPS = 2
_MOST_BUMPS = 32  # beyond so many they share the paths, in half the replications


@dataclass(frozen=True, kw_only=True, eq=False)
class Slopes:
    """One trade's derivatives: `draws` has the shape (draws, shifts).

    After a sweep's own draws comes one more, with the error of its meshes.
    """

    draws: Floats
    counts: Counts
    sweep: Sensitivities | None = None
    warnings: tuple[str, ...] = ()

    def estimate(self, draws: Floats) -> Estimate:
        """From a column of `draws`, or from any combination of them."""
        if self.sweep is None:
            return pooled(draws, kinds=2)
        mean, std_error = pooled_draws(draws[:-1])
        return Estimate(value=float(mean) + 0.0, std_error=math.hypot(std_error, draws[-1]))


def pooled(values: Floats, kinds: int = 1) -> Estimate:
    """From one value for each of a few replications, with the wider error of Student's t.

    They take turns among so many `kinds`, such as two signs, which differ by design.
    """
    by_kind = values.reshape(-1, kinds)
    variance = (
        ((by_kind - by_kind.mean(axis=0)) ** 2).sum() / (values.size - kinds - 2) / values.size
    )
    return Estimate(value=float(values.mean()) + 0.0, std_error=math.sqrt(variance))


def sweeps_of(
    model: CalibratedModel, pricing: Pricing, run: RunOptions
) -> list[Sensitivities | str]:
    """Each trade's reverse sweep, or the reason why it needs bumps."""
    alive = sum(one.ending is None for one in pricing.trades)
    paths = run.paths / _SWEEP_DIVISOR / max(alive / _FULL_SWEEPS, 1)
    paths = min(power_of_two(max(paths, _FEWEST_SWEEP_PATHS)), run.paths)
    own = replace(run, paths=paths, label=run.label and "sweeping back")
    return [sweep_back(model, pricing, i, own) for i in range(len(pricing.trades))]


def derivatives(
    model: CalibratedModel,
    pricing: Pricing,
    sweeps: Sequence[Sensitivities | str],
    shifts: Sequence[Shift],
    effort: Effort,
    run: RunOptions,
) -> list[Slopes]:
    """Each trade's, from its sweep or else from bumps with this `effort`."""
    results, reasons = dict[int, Slopes](), {}
    for i, (trade, sweep) in enumerate(zip(pricing.trades, sweeps, strict=True)):
        if isinstance(sweep, str):
            reasons[i] = (
                f"{trade.label}: it {sweep}, so its derivatives come from bumps, which are slower "
                "and noisier than the reverse sweep."
            )
            continue
        draws = np.column_stack([along(sweep, model, shift.unit) for shift in shifts])
        results[i] = Slopes(draws=draws, counts=sweep.counts, sweep=sweep)
    if reasons:
        found = bumped(model, some_of(pricing, list(reasons)), shifts, effort, run)
        for (i, reason), slopes in zip(reasons.items(), found, strict=True):
            results[i] = replace(slopes, warnings=(reason,))
    return [results[i] for i in range(len(pricing.trades))]


def bumped(
    model: CalibratedModel,
    pricing: Pricing,
    shifts: Sequence[Shift],
    effort: Effort,
    run: RunOptions,
) -> list[Slopes]:
    """Each trade's derivatives by differences."""
    if len(shifts) > _MOST_BUMPS:
        paths = effort.paths * len(shifts) / _MOST_BUMPS
        effort = effort._replace(paths=paths, replications=effort.replications // 2)
    sizes = np.array([[shift.size * shift.signs[turn] for shift in shifts] for turn in (0, 1)])
    turns = [list(map(Shift.by, shifts, row)) for row in sizes.tolist()]
    changes, counts = Replications(model, pricing, effort, run).changes(turns)
    counts = add_counts([counts, {"limited_vol_shifts": sum(one.limited for one in shifts)}])
    draws = changes / np.tile(sizes, (len(changes) // 2, 1))[..., None]
    return [Slopes(draws=own, counts=counts) for own in np.moveaxis(draws, -1, 0)]


def along(sweep: Sensitivities, model: CalibratedModel, move: Scenario) -> Floats:
    """A column of `Slopes.draws`, for a move of spots, vols and curves."""
    draws, times = np.zeros(len(sweep.price)), sweep.times
    for number, vols in move.vols.items():
        draws += sweep.assets[number].along(vols)
    mesh_error = _MESH_ERROR * draws[:-1].mean()
    for number, size in move.spots.items():
        own, pure_spot = (
            sweep.assets[number],
            np.exp(model.assets[number].curves.log_pure_forward(0)),
        )
        held = move.holds_leverage
        draws += size * (own.model_delta * pure_spot if held else own.by_log_pure_forward.sum(1))
    if move.rates is None and not move.yields and not move.dividends:
        return np.append(draws, mesh_error)
    for sign in (1, -1):
        probe, weight = replace(move, vols={}).scaled(sign * _CURVE_PROBE), sign / 2 / _CURVE_PROBE
        discounts = probe.paid_in(model).discount(sweep.discount_times)
        change = np.log(discounts / model.paid_in.discount(sweep.discount_times))
        draws += weight * sweep.by_log_discount @ change
        for number, own in enumerate(sweep.assets):
            old, new = model.assets[number].curves, probe.curves(model, number)
            change = new.log_pure_forward(times) - old.log_pure_forward(times)
            draws += weight * own.by_log_pure_forward @ change
            draws += weight * own.by_floor @ (new.floor(times) - old.floor(times))
    return np.append(draws, mesh_error)
