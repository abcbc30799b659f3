"""The time steps of a calibration, chosen by the problem.

The spot's step errs where the leverage changes within the distance that a particle travels in
it, and more so if ξ moves far as well, since the two moves are correlated. With

    steepness = σ² h (L′² + |L L″|) / L²        swing = (the change in ln ξ over the step)²

the error in implied vol goes with σ · steepness · (steepness + swing). Both are large near a short
expiry, where the variance sits near zero, and under a rough factor. Neither is known before L is,
so a small pilot calibration comes first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.dynamics.by_expiry import Parameter
from gpu_lsv.dynamics.factor import Factor, Plan, log_vol_move, plan_factor
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.cells import Cells
from gpu_lsv.engine.select import host_backend
from gpu_lsv.engine.timegrid import graded_times, paced_times, widening_times
from gpu_lsv.leverage.estimators.kinds import Ridge, Spline
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.surfaces.surface import Surface

_PILOT_PARTICLES, _PILOT_STEPS_PER_YEAR = 1 << 14, 32
_PILOT_PIECES = 16  # few enough that the pilot's noise is not taken for curvature
_REFERENCE_STEPS_PER_YEAR = 100
# At the reference pace, steps are cut until the measure above is this. On index chains and on
# Heston and Bergomi markets, it leaves an error of 1 to 2 bp.
_TOLERANCE = 1e-4
_MOST_CUTS = 6.0  # so that a hopeless problem takes bounded time, and its check says so
# A hump of the local vol, as before an event, is not hopeless: short enough steps resolve it.
_MOST_CUTS_AT_A_HUMP = 24.0
_HUMP_FALL = 0.03  # in vol, over one step's travel from the top: it leaves about 10 bp
_HUMP_HEIGHT = 1.5  # over both of its sides; the ripples of a noisy table are lower
_NEAR = 0.75  # widths of the frame, within which a hump is at the money
_SPACING = 1 / 8  # of the points at which L is read, in widths of its frame: a quarter deviation
_POINTS = _SPACING * np.arange(-28, 21)  # the quotes reach further down than up
# Points are weighted by a normal curve this many deviations wide, since quotes reach 2.5.
_QUOTED_DEVIATIONS = 1.5
_STEEPEST = 0.1  # beyond this the error stops growing, as the particles pass through at once


def choose_times(
    surface: Surface,
    factor: Factor,
    horizon: float,
    breakpoints: Floats,
    settings: Settings,
    *,
    mixing: Parameter,
    rates: Rates,
) -> Floats:
    """The grid of a calibration. It holds the `breakpoints`: expiries, and other jumps.

    The steps are in proportion to `settings.steps_per_year`. They do not depend on the seed,
    the particles, the estimator or the backend.
    """
    first_expiry = min(horizon, float(surface.breakpoints[0]))
    reference = widening_times(horizon, _REFERENCE_STEPS_PER_YEAR, first_expiry)
    pilot_times = graded_times(horizon, _PILOT_STEPS_PER_YEAR, breakpoints)
    plan = plan_factor(factor, reference, mixing)
    if plan.code is not None:
        # Array code converges at order one, which the measure does not describe.
        return graded_times(horizon, settings.steps_per_year, breakpoints)

    estimator = Spline(pieces=_PILOT_PIECES) if abs(plan.strongest_rho) < 1 else Ridge()
    small = replace(settings, particles=_PILOT_PARTICLES, estimator=estimator, sums="grid", seed=0)
    # In float64 all backends and ranks agree so closely that they round to the same grid.
    # So few particles stay on the host: a device would first compile and test its float64 kernels.
    backend = host_backend(settings.backend, precision="float64", threads=1)
    pilot = Calibration(surface, factor, pilot_times, backend, small, mixing=mixing, rates=rates)
    leverage = pilot.run().leverage
    error = step_error(leverage, plan, reference)

    # An error made early counts for little by the first expiry.
    error *= np.minimum(reference[1:] / first_expiry, 1)
    cuts = np.clip(np.sqrt(error / _TOLERANCE), 1, _MOST_CUTS)
    cuts = np.maximum(cuts, np.minimum(hump_cuts(leverage, reference), _MOST_CUTS_AT_A_HUMP))
    # The pace changes gently, since the estimate is carried on from the last step to the next.
    cuts = np.convolve(np.pad(cuts, 2, "edge"), np.ones(5) / 5, "valid").round(1)
    return paced_times(
        reference, cuts * settings.steps_per_year / _REFERENCE_STEPS_PER_YEAR, breakpoints
    )


def hump_cuts(leverage: Leverage, times: Floats) -> Floats:
    """How many parts each step of `times` needs, lest particles leap a hump at the money."""
    h, slices = np.diff(times), leverage.slices_of(times)
    position = Cells(leverage.cells).position(_POINTS[np.abs(_POINTS) <= _NEAR])
    nodes = np.arange(leverage.local_vol.shape[1])
    vol = np.array([np.interp(position, nodes, row) for row in leverage.local_vol])[slices].T
    below, at, above = vol[:-2], vol[1:-1], vol[2:]
    travel = at * np.sqrt(h) / (_SPACING * leverage.width[slices])
    fall = travel**2 * (1 - (above + below) / (2 * at)) * (at >= np.maximum(above, below))
    is_hump = vol.max(axis=0) > _HUMP_HEIGHT * np.maximum(vol[0], vol[-1])
    return is_hump * (at * fall).max(axis=0) / _HUMP_FALL


def step_error(leverage: Leverage, plan: Plan, times: Floats) -> Floats:
    """For each step of `times`, a measure of the error in implied vol that steps like it leave."""
    h, middles = np.diff(times), middles_of(times)
    slices, position = leverage.slice_at(middles), Cells(leverage.cells).position(_POINTS)
    cell, share = position.astype(int), position % 1

    def read(table: Floats) -> Floats:
        """Shape (points, steps)."""
        return (table[:, cell] * (1 - share) + table[:, cell + 1] * share)[slices].T

    values, vol = read(leverage.values), read(leverage.local_vol)[1:-1]
    below, at, above = values[:-2], values[1:-1], values[2:]
    travel = vol * np.sqrt(h) / (_SPACING * leverage.width[slices])
    shape = ((above - below) / (2 * at)) ** 2 + np.abs(above + below - 2 * at) / at
    steepness = np.minimum(travel**2 * shape, _STEEPEST)
    swing = log_vol_move(plan.swing, (vol / at) ** 2 * h / plan.step_unit) ** 2

    spacing = np.sqrt(h / middles) / travel  # in deviations of the local vol
    distance = np.cumsum(spacing, axis=0)
    distance -= distance[np.flatnonzero(_POINTS[1:-1] == 0)]
    weight = spacing * np.exp(-((distance / _QUOTED_DEVIATIONS) ** 2) / 2)
    return np.average(vol * steepness * (steepness + swing), axis=0, weights=weight)
