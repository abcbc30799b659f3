"""Calibrating a model again: to its own local vols on new noise, or to moved ones."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.dynamics.by_expiry import in_steps, jump_times
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.timegrid import index_of, merge_times, subdivide
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.model.asset import Asset, CalibratedModel, expiries_of
from gpu_lsv.model.dynamics import Dynamics, changed, rates_of
from gpu_lsv.model.tabulated import TabulatedSurface

LEAST_STRETCH = 1.3
"""A grid whose steps grow by less shows too little of their bias."""
_FEWEST_PARTICLES = 1 << 13
"""Fewer would save little, since each step has a fixed cost, and their bias would begin to show."""
_FEWEST_EARLY_STEPS, _EARLY_STEPS = 8, 24  # up to a date: the skew takes several to build up


def steps_to(times: Floats, last: float) -> int:
    """How many steps it takes to reach `last` years."""
    return max(int(np.searchsorted(times[:-1], last - SAME_TIME)), 1)


def typical_step(times: Floats, last: float) -> float:
    """The mean length of the step that holds a time up to `last`."""
    return float(np.diff(times) @ np.diff(np.minimum(times, last)) / last)


def jumps_of(dynamics: Dynamics) -> Floats:
    """The times at which the spot drops, or a parameter of the model changes."""
    own = getattr(dynamics.factor, "breakpoints", ())
    parts = own, dynamics.curves.ex_dates, jump_times(dynamics.mixing)
    return np.unique(np.concatenate([*parts, rates_of(dynamics).breakpoints]))


def has_noise(dynamics: Dynamics) -> bool:
    """Whether the leverage depends on the particles. Local volatility's does not."""
    mixing = in_steps(dynamics.mixing, dynamics.leverage.times)
    return bool(mixing.any() or rates_of(dynamics).moving)


def is_black_at_first(dynamics: Dynamics) -> bool:
    """Whether the first step is exact, as its vol is the same on every path."""
    return not has_noise(dynamics) and not np.ptp(dynamics.leverage.local_vol[0])


def fewer_particles(asset: Asset, divisor: float, seed: int) -> Settings:
    """The asset's settings, with its particles over `divisor` and another seed."""
    own = asset.settings.particles
    if not has_noise(asset):
        return replace(asset.settings, particles=min(own, TILE), seed=seed)
    particles = max(int(own / divisor) // TILE * TILE, min(own, _FEWEST_PARTICLES))
    return replace(asset.settings, particles=particles, seed=seed)


def other_times(asset: Asset, stride: int) -> Floats:
    """Every `stride`-th of the asset's times, with each at which the market or the model jumps.

    If those are so dense that little is left to drop, each step is cut in `stride` instead.
    """
    times, jumps = asset.leverage.times, np.append(expiries_of(asset), jumps_of(asset))
    if stride == 1:
        return times
    kept = np.union1d([0, times.size - 1], index_of(times, jumps))
    runs = [np.linspace(a, b, -((a - b) // stride) + 1) for a, b in pairwise(kept.tolist())]
    fewer = times[np.unique(np.concatenate(runs).round().astype(int))]
    stretch = typical_step(fewer, times[-1]) / typical_step(times, times[-1])
    return fewer if stretch >= LEAST_STRETCH else subdivide(times, stride)


def calibration_of(
    dynamics: Dynamics,
    settings: Settings,
    backend: Backend,
    times: Floats | None = None,
    knot_times: Floats | None = None,
) -> Calibration:
    """A new pass of particles for the model's own local vol, by default on its own `times`."""
    surface = TabulatedSurface(dynamics, times)
    return Calibration(
        surface,
        dynamics.factor,
        surface.times,
        backend,
        settings,
        mixing=dynamics.mixing,
        rates=rates_of(dynamics),
        knot_times=knot_times,
    )


def leverage_share(found: Leverage, dynamics: Dynamics) -> Floats:
    """L/σ of a new calibration on the steps of `dynamics`, at the nodes of those."""
    own, steps = dynamics.leverage, len(found.values)
    frames = Frames(center=own.center, width=own.width)[:steps]
    log_spots = frames.positions(Cells(own.cells).host_nodes)
    return found.read(found.values / found.local_vol, np.arange(steps)[:, None], log_spots)


def with_leverage_times(dynamics: Dynamics, ratio: Floats) -> Dynamics:
    """The dynamics with the first slices of their leverage multiplied by `ratio`."""
    values = dynamics.leverage.values.copy()
    values[: len(ratio)] *= ratio
    return changed(dynamics, leverage=replace(dynamics.leverage, values=values))


def resolving(
    model: CalibratedModel, first: float, last: float, backend: Backend
) -> CalibratedModel:
    """The model with enough steps before the date `first` to have the surface's skew there.

    An asset that lacks them is calibrated to its surface again, up to `last` years.
    """
    assets = list(model.assets)
    for number, asset in enumerate(assets):
        own = asset.leverage.times
        if steps_to(own, first) > _FEWEST_EARLY_STEPS or is_black_at_first(asset):
            continue
        # After that date the steps grow gently, until they are as long as the model's.
        early = (first * np.linspace(0, 1, _EARLY_STEPS + 1) ** 2).tolist()
        while early[-1] < last and early[-1] / 4 < np.diff(own)[steps_to(own, early[-1]) - 1]:
            early.append(early[-1] * 1.15)
        kept = steps_to(own, last)
        times = merge_times(own[: kept + 1], [time for time in early if time < own[kept]])
        calibration = Calibration(
            asset.surface,
            asset.factor,
            times,
            backend,
            fewer_particles(asset, 1, asset.settings.seed),
            mixing=asset.mixing,
            rates=rates_of(asset),
        )
        found = vars(calibration.run().leverage)
        joined = {
            name: np.concatenate([found[name], old[kept + (name == "times") :]])
            for name, old in vars(asset.leverage).items()
            if old is not None
        }
        assets[number] = replace(asset, leverage=Leverage(**joined))
    return model if assets == list(model.assets) else replace(model, assets=tuple(assets))
