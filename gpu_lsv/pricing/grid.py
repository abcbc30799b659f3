"""The time grid of a pricing: the calibration's, with every date and with room for corridors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import TILE
from gpu_lsv.engine.timegrid import MOST_STEPS, index_of, merge_times, subdivide
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.frozen import Dynamics
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.pricing.engine import Agenda
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.payoff import Contract
from gpu_lsv.pricing.walk import Course, Walk

# A bridge treats a corridor's two barriers as independent, which errs by about e^(−width² / the
# step's variance). This leaves room for paths with several times the typical variance.
_WIDTH_IN_DEVIATIONS = 8.0
# A corridor that asks for more steps is 32 of its squared widths long, and survived with a chance
# near e^(−π² · 32 / 2). Only very quiet paths count then, and for them these steps are short.
_MOST_CORRIDOR_STEPS = 2048


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """`times` run to the model's horizon, and the last expiry is `steps` steps along them."""

    times: Floats
    steps: int
    corridor_steps: int
    """How many steps were added for narrow corridors."""
    clearance: list[float]
    """For each contract, the distance in ln S from today's spot to a continuous barrier.

    It is infinite with no such barrier, and 0 or less if one is breached already.
    """


def dated_times(leverage: Leverage, dates: ArrayLike, substeps: int) -> Floats:
    """The calibration's times with each step cut in `substeps`, and with `dates` among them."""
    steps = (leverage.times.size - 1) * substeps + np.unique(dates).size
    if steps > 2 * MOST_STEPS:
        raise InputError(
            f"The dates and substeps = {substeps} make {steps:,} steps, and the most is "
            f"{2 * MOST_STEPS:,}; lower substeps, or price fewer schedules at once."
        )
    return merge_times(subdivide(leverage.times, substeps), dates)


def central_variance(leverage: Leverage, times: Floats) -> Floats:
    """The local variance of each step at the center of the distribution."""
    slices = leverage.slice_at((times[1:] + times[:-1]) / 2)
    return leverage.local_vol[slices, leverage.local_vol.shape[1] // 2] ** 2 * np.diff(times)


def plan_grid(dynamics: Dynamics, contracts: Sequence[Contract], run: RunOptions) -> Grid:
    """Lay out the steps. Each contract is started once, to learn which barriers it watches."""
    dates = np.concatenate([(*one.dates, one.expiry) for one in contracts])
    times = dated_times(dynamics.leverage, dates, run.substeps)
    views, _ = Agenda(contracts, times).start(Walk(Course(dynamics, times, run), 0, TILE))

    variance, spot = central_variance(dynamics.leverage, times), dynamics.curves.spot
    parts, clearance = np.ones(variance.size, int), []
    for view in views:
        distances = [math.inf]
        for corridor in view.watches:
            below = math.log(spot / corridor.lower) if corridor.lower else math.inf
            above = math.log(corridor.upper / spot) if corridor.upper else math.inf
            distances += [below, above]
            if min(below, above) > 0:
                live = slice(corridor.until)
                parts[live] = np.maximum(parts[live], _parts(variance[live], below + above))
        clearance.append(min(distances))
    cuts = [subdivide(times[j : j + 2], parts[j]) for j in np.flatnonzero(parts > 1)]
    finer = merge_times(times, np.concatenate([[], *cuts]))
    return Grid(
        times=finer,
        steps=int(index_of(finer, dates.max())),
        corridor_steps=finer.size - times.size,
        clearance=clearance,
    )


def _parts(variance: Floats, width: float) -> np.ndarray:
    """Into how many parts to cut steps of this variance, for a corridor of `width` in ln S."""
    longest = max((width / _WIDTH_IN_DEVIATIONS) ** 2, variance.sum() / _MOST_CORRIDOR_STEPS)
    return np.ceil(variance / longest).astype(int)
