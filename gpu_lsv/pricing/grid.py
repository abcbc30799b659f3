"""The time grid of a pricing: the calibration's, with every date and with room for corridors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import TILE
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.timegrid import MOST_STEPS, index_of, merge_times, subdivide
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.payoff import Contract
from gpu_lsv.pricing.settlement import settle, timetable_of
from gpu_lsv.pricing.timetable import Window

# A bridge treats a corridor's two barriers as independent, which errs by about e^(−width² / the
# step's variance). This leaves room for paths with several times the typical variance.
_WIDTH_IN_DEVIATIONS = 8.0
# A corridor that asks for more steps is 32 of its squared widths long, and survived with a chance
# near e^(−π² · 32 / 2). Only very quiet paths count then, and for them these steps are short.
_MOST_CORRIDOR_STEPS = 2048


@dataclass(frozen=True, kw_only=True, eq=False)
class PricingGrid:
    """`times` run to the model's horizon, and the last expiry is `steps` steps along them."""

    times: Floats
    steps: int
    corridor_steps: int
    """How many steps were added for narrow corridors."""
    clearance: list[float]
    """For each contract, the distance in ln S from today's spot to a barrier watched from today.

    It is infinite with no such barrier, and 0 or less if one is breached already.
    """
    windows: dict[Contract, list[Window]]

    def windows_of(self, contracts: Sequence[Contract]) -> list[Window]:
        """The corridors of some of its contracts, with their owners numbered in this order."""
        owned = enumerate(self.windows[contract] for contract in contracts)
        return [replace(window, owner=number) for number, windows in owned for window in windows]


def dated_times(dynamics: Dynamics | JointDynamics, dates: ArrayLike, substeps: int) -> Floats:
    """Every asset's own times with each step cut in `substeps`, and with `dates` among them."""
    leverages = sorted((a.leverage for a in as_joint(dynamics).assets), key=lambda one: one.horizon)
    times = reduce(merge_times, [leverage.times for leverage in leverages])
    steps = (times.size - 1) * substeps + np.unique(dates).size
    if steps > 2 * MOST_STEPS:
        raise InputError(
            f"The dates and substeps = {substeps} make {steps:,} steps, and the most is "
            f"{2 * MOST_STEPS:,}; lower substeps, or price fewer schedules at once."
        )
    return merge_times(subdivide(times, substeps), dates)


def central_variance(leverage: Leverage, times: Floats) -> Floats:
    """The local variance of each step at the center of the distribution."""
    slices = leverage.slice_at((times[1:] + times[:-1]) / 2)
    return leverage.local_vol[slices, leverage.cells // 2] ** 2 * np.diff(times)


def plan_grid(
    dynamics: Dynamics | JointDynamics, contracts: Sequence[Contract], run: RunOptions
) -> PricingGrid:
    """Lay out the steps. A few trial paths show which corridors each contract opens, and when."""
    joint = as_joint(dynamics)
    dates = np.concatenate([(*one.dates, one.expiry) for one in contracts])
    times = dated_times(joint, dates, run.substeps)
    noise = Noise(seed=run.seed, stream=Stream.PRICING)
    trial = Batch(
        Simulator(joint, timetable_of(joint, contracts, times, []), run.backend, noise), 0, TILE
    )
    with np.errstate(all="ignore"):  # no barrier is watched yet, so what they pay means nothing
        settle(contracts, trial)
    times = merge_times(times, [window.closes for window in trial.unforeseen])

    parts, clearance = np.ones(times.size - 1, int), [math.inf] * len(contracts)
    windows: dict[Contract, list[Window]] = {contract: [] for contract in contracts}
    for window in trial.unforeseen:
        windows[contracts[window.owner]].append(window)
        distance = window.distance(joint) if window.opens == 0 else math.inf
        clearance[window.owner] = min(clearance[window.owner], distance)
        if window.lower and window.upper and distance > 0:
            live = slice(*index_of(times, [window.opens, window.closes]))
            parts[live] = np.maximum(
                parts[live], _parts(joint, window, times[live.start : live.stop + 1])
            )
    cuts = [subdivide(times[j : j + 2], parts[j]) for j in np.flatnonzero(parts > 1)]
    finer = merge_times(times, np.concatenate([[], *cuts]))
    return PricingGrid(
        times=finer,
        steps=int(index_of(finer, dates.max())),
        corridor_steps=finer.size - times.size,
        clearance=clearance,
        windows=windows,
    )


def _parts(dynamics: JointDynamics, window: Window, times: Floats) -> np.ndarray:
    """Into how many parts to cut each of these steps, for a corridor with two barriers.

    The variance is the larger of that at the center and that within the corridor, where it may lie
    in a wing.
    """
    assert window.lower and window.upper
    variance, underlying = np.zeros(times.size - 1), window.underlying
    for asset, initial in zip(underlying.assets, underlying.initial, strict=True):
        leverage = dynamics.assets[asset].leverage
        slices = leverage.slice_at((times[1:] + times[:-1]) / 2)
        within = leverage.log_pure_spot(slices, initial * math.sqrt(window.lower * window.upper))
        own = leverage.read(leverage.local_vol, slices, within) ** 2 * np.diff(times)
        variance = np.maximum(variance, np.maximum(own, central_variance(leverage, times)))
    width = math.log(window.upper / window.lower)
    longest = max((width / _WIDTH_IN_DEVIATIONS) ** 2, variance.sum() / _MOST_CORRIDOR_STEPS)
    return np.ceil(variance / longest).astype(int)
