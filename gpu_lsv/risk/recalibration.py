"""Calibrating again from a model's own table of local vols, which a saved model keeps too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.dynamics.by_expiry import in_steps, jump_times
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.dividends import SAME_TIME
from gpu_lsv.model.asset import expiries_of as expiries_of
from gpu_lsv.model.dynamics import Dynamics, changed, log_pure_forward, rates_of
from gpu_lsv.model.dynamics import middles_of as middles_of
from gpu_lsv.model.dynamics import nodes_of as nodes_of
from gpu_lsv.model.tabulated import TabulatedSurface as TabulatedSurface
from gpu_lsv.pricing.sampling import add_counts

CalibratedModel: TypeAlias = Any
"""A `Model`: dynamics with the `settings`, `quotes` and `uncertainty` of their calibration."""

_FEWEST_PARTICLES = 1 << 13
"""Fewer would save little, since each step has a fixed cost, and their bias would begin to show."""


def steps_to(leverage: Leverage, last: float) -> int:
    """How many slices it takes to reach `last` years."""
    return int(leverage.slice_at(last - SAME_TIME)) + 1


def jumps_of(dynamics: Dynamics) -> Floats:
    """The times at which the spot drops, or a parameter of the model changes."""
    own = getattr(dynamics.factor, "breakpoints", ())
    parts = own, dynamics.curves.ex_dates, jump_times(dynamics.mixing)
    return np.unique(np.concatenate([*parts, rates_of(dynamics).breakpoints]))


def scaled(
    dynamics: Dynamics, scale: Floats | float, times: Floats | None = None, **other: Any
) -> Dynamics:
    """The model with its local vol and its leverage times `scale`, at the same nodes in x.

    `times` replace the leverage's, and `other` fields those of the model. The result has not been
    recalibrated: it takes E[ξ² | x] to be unchanged.
    """
    old, curves = dynamics.leverage, other.get("curves", dynamics.curves)
    times = old.times if times is None else times
    middles = middles_of(times)
    origin_move = log_pure_forward(curves, middles)
    origin_move -= log_pure_forward(dynamics.curves, middles_of(old.times))
    leverage = replace(
        old,
        times=times,
        center=old.center + origin_move,
        values=old.values * scale,
        local_vol=old.local_vol * scale,
        floor=curves.floor(middles) if curves.has_cash_dividends else None,
    )
    return changed(dynamics, leverage=leverage, **other)


def has_noise(dynamics: Dynamics) -> bool:
    """Whether the leverage depends on the particles. Local volatility's does not."""
    mixing = in_steps(dynamics.mixing, dynamics.leverage.times)
    return bool(mixing.any() or rates_of(dynamics).moving)


def fewer_particles(model: CalibratedModel, divisor: float, seed: int) -> Settings:
    """The model's settings, with its particles over `divisor` and another seed."""
    own = model.settings.particles
    if not has_noise(model):
        return replace(model.settings, particles=min(own, TILE), seed=seed)
    particles = max(int(own / divisor) // TILE * TILE, min(own, _FEWEST_PARTICLES))
    return replace(model.settings, particles=particles, seed=seed)


def calibration_of(
    dynamics: Dynamics,
    settings: Settings,
    backend: Backend,
    times: Floats | None = None,
    knot_times: Floats | None = None,
    stands_for: int = 0,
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
        stands_for=stands_for,
    )


def calibrated_afresh(
    dynamics: CalibratedModel, settings: Settings, backend: Backend, last: float, times: Any = None
) -> Dynamics:
    """The model with a leverage of its own up to `last` years, by default on its own `times`."""
    calibration = calibration_of(
        dynamics, settings, backend, times, stands_for=dynamics.settings.particles
    )
    calibration.advance(int(np.searchsorted(calibration.system.times[:-1], last - SAME_TIME)))
    return changed(dynamics, leverage=calibration.result().leverage)


def recalibrated(
    model: Dynamics, moved: Sequence[Dynamics], settings: Settings, backend: Backend, last: float
) -> tuple[list[Dynamics], dict[str, int]]:
    """Each of the `moved` models from `scaled`, with its leverage made right up to `last` years.

    The model and each moved one are calibrated on common noise, the moved one from the first step
    that differs. Only the ratio of their L/σ is kept, in which most of the noise and the bias of
    a few particles cancel. The second result counts the repairs.
    """
    steps, times = steps_to(model.leverage, last), model.leverage.times
    base = calibration_of(model, settings, backend)
    firsts = [min(_first_change(model, one), steps) for one in moved]
    shares: dict[int, Floats] = {}
    counts: list[dict[str, int]] = []
    for i in np.argsort(firsts, kind="stable").tolist():
        own = calibration_of(moved[i], settings, backend, knot_times=times)
        if firsts[i] > base.step:
            base.advance(firsts[i])
        if firsts[i]:
            own.resume_from(base)
        shares[i] = _finish(own, moved[i], steps, counts)
    base_share, results = _finish(base, model, steps, counts), []
    for i, one in enumerate(moved):
        values = one.leverage.values.copy()
        values[:steps] *= shares.pop(i) / base_share
        results.append(changed(one, leverage=replace(one.leverage, values=values)))
    return results, add_counts(counts)


def _first_change(model: Dynamics, moved: Dynamics) -> int:
    if moved.curves is not model.curves:
        return 0
    differs = (moved.leverage.local_vol != model.leverage.local_vol).any(axis=1)
    return int(np.append(differs, True).argmax())


def _finish(calibration: Calibration, dynamics: Dynamics, steps: int, counts: list[Any]) -> Floats:
    """Advance to `steps`, and return L/σ at the nodes of `dynamics`."""
    if steps > calibration.step:
        calibration.advance(steps)
    result, own = calibration.result(), dynamics.leverage
    counts.append(result.counts)
    found, nodes = result.leverage, Cells(own.cells).host_nodes
    log_spots = Frames(center=own.center, width=own.width)[:steps].positions(nodes)
    return found.read(found.values / found.local_vol, np.arange(steps)[:, None], log_spots)
