"""The time grid of a pricing: the calibration's, with every date and with room for corridors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import TILE
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.timegrid import MOST_STEPS, index_of, merge_times, subdivide
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.payoffs.account import Account, settle
from gpu_lsv.payoffs.future import Timetable
from gpu_lsv.payoffs.tracer import Program, trace_book
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.payoffs.windows import Window
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.vix import vix_functions

# A bridge treats a corridor's two barriers as independent, which errs by about e^(−width² / the
# step's variance). This leaves room for paths with several times the typical variance.
_WIDTH_IN_DEVIATIONS = 8.0
# A corridor that asks for more steps is 32 of its squared widths long, and survived with a chance
# near e^(−π² · 32 / 2). Only very quiet paths count then, and for them these steps are short.
_MOST_CORRIDOR_STEPS = 2048
_MOST_PROGRAMS = 4  # that a grid keeps


@dataclass(frozen=True, kw_only=True, eq=False)
class PricingGrid:
    """`times` run to the model's horizon, and the last expiry is `steps` steps along them."""

    times: Floats
    steps: int
    corridor_steps: int
    """How many steps were added for narrow corridors."""
    clearance: list[float]
    """For each trade, the distance in ln S from today's spot to a barrier watched from today.

    It is infinite with no such barrier, and 0 or less if one is breached already.
    """
    windows: dict[Trade, list[Window]]
    untraced: dict[Trade, str]
    """The trades that run as array code, with the reason."""
    programs: dict[Any, tuple[Any, Program]] = field(default_factory=dict)

    def program(self, trades: Sequence[Trade], dynamics: JointDynamics, seed: int = 0) -> Program:
        """The program of those of the trades that can be traced. `seed` is for VIX's regression."""
        traced = [one for one in trades if one not in self.untraced]
        return _program(traced, dynamics, self.times, self.programs, seed)


def _program(
    trades: Sequence[Trade],
    dynamics: JointDynamics,
    times: Floats,
    known: dict[Any, Any],
    seed: int = 0,
) -> Program:
    """A program holds the curves but no volatility, so most scenarios share one."""
    held: list[object] = [*trades, dynamics.paid_in, dynamics.correlation]
    held += [part for one in dynamics.assets for part in (one.curves, one.hull_white)]
    if on_vix := any(trade.is_on_vix for trade in trades):  # its regression is among the constants
        held += [part for one in dynamics.assets for part in (one.leverage, one.factor, one.mixing)]
    key = (times.tobytes(), seed * on_vix, *map(id, held))
    if key not in known:
        if len(known) >= _MOST_PROGRAMS:
            del known[list(known)[1]]
        timetable = Timetable(dynamics, times, vix_functions(dynamics, times, seed))
        known[key] = held, trace_book(trades, timetable)
    return known[key][1]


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
    slices = leverage.slices_of(times)
    return leverage.local_vol[slices, leverage.cells // 2] ** 2 * np.diff(times)


def plan_grid(
    dynamics: Dynamics | JointDynamics, trades: Sequence[Trade], run: RunOptions
) -> PricingGrid:
    """Lay out the steps. The trades' program says which corridors they open, and when."""
    joint, programs = as_joint(dynamics), dict[Any, Any]()
    dates = np.concatenate([(*one.dates, one.expiry) for one in trades])
    times = dated_times(joint, dates, run.substeps)
    program = _program(trades, joint, times, programs)
    windows = {trade: one.windows for trade, one in program.recordings.items()}
    windows |= {trade: _trial_windows(trade, joint, times, run) for trade in program.untraced}
    times = merge_times(times, [window.closes for own in windows.values() for window in own])

    parts, clearance = np.ones(times.size - 1, int), [math.inf] * len(trades)
    for number, window in ((n, own) for n, trade in enumerate(trades) for own in windows[trade]):
        distance = window.distance(joint) if window.opens == 0 else math.inf
        clearance[number] = min(clearance[number], distance)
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
        untraced=program.untraced,
        programs=programs,
    )


def _trial_windows(
    trade: Trade, dynamics: JointDynamics, times: Floats, run: RunOptions
) -> list[Window]:
    """Array code shows which corridors it opens only by running, so it gets one tile of paths."""
    noise = Noise(seed=run.seed, stream=Stream.PRICING)
    trial = Batch(Simulator(dynamics, times, run.backend, noise), 0, TILE)
    with np.errstate(all="ignore"):  # no barrier is watched yet, so what it pays means nothing
        settle([Account(trade, trial)], trial)
    return trial.unforeseen


def _parts(dynamics: JointDynamics, window: Window, times: Floats) -> np.ndarray:
    """Into how many parts to cut each of these steps, for a corridor with two barriers.

    The variance is the larger of that at the center and that within the corridor, where it may lie
    in a wing.
    """
    assert window.lower and window.upper
    variance, underlying = np.zeros(times.size - 1), window.underlying
    # Each asset is taken to have moved as far as the corridor's middle lies from today's level.
    spots = [asset.curves.spot for asset in dynamics.assets]
    move = math.sqrt(window.lower * window.upper) / underlying.value(np, spots.__getitem__)
    for asset in underlying.reads:
        leverage = dynamics.assets[asset].leverage
        slices = leverage.slices_of(times)
        within = leverage.log_pure_spot(slices, spots[asset] * move)
        own = leverage.read(leverage.local_vol, slices, within) ** 2 * np.diff(times)
        variance = np.maximum(variance, np.maximum(own, central_variance(leverage, times)))
    width = math.log(window.upper / window.lower)
    longest = max((width / _WIDTH_IN_DEVIATIONS) ** 2, variance.sum() / _MOST_CORRIDOR_STEPS)
    return np.ceil(variance / longest).astype(int)
