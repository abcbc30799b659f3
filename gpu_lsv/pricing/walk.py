"""Advances one batch of pricing paths, with the barriers that are watched along it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Levels
from gpu_lsv.backends.layout import Flag
from gpu_lsv.engine.stepper import Stream
from gpu_lsv.leverage.frozen import Dynamics, FrozenPaths
from gpu_lsv.pricing.bridge import barrier_shifts
from gpu_lsv.pricing.options import RunOptions


class Course:
    """A model on one time grid: what all batches share."""

    def __init__(
        self, dynamics: Dynamics, times: Floats, run: RunOptions, *, antithetic: bool = True
    ) -> None:
        flags = Flag.WRITE_VARIANCE | antithetic * Flag.ANTITHETIC
        self.frozen = FrozenPaths(dynamics, times, run.backend, seed=run.seed, flags=flags)
        self.times, self.stepper, self._dynamics = times, self.frozen.stepper, dynamics
        self.forwards: list[float] = dynamics.curves.forward(times).tolist()
        self.discounts: list[float] = dynamics.curves.discount(times).tolist()
        self.curves = dynamics.curves
        self._levels: dict[float, Floats] = {}

    def levels(self, barrier: float | None, j: int) -> Levels:
        """A barrier as the bridge of step j sees it."""
        if barrier is None:
            return None
        if barrier not in self._levels:
            x = math.log(barrier) - np.log(self.forwards)
            shifts = barrier_shifts(self._dynamics, self.stepper.plan, self.times, barrier)
            self._levels[barrier] = np.column_stack([x[:-1] + shifts, x[1:] + shifts])
        start, end = self._levels[barrier][j].tolist()
        return start, end


@dataclass(kw_only=True, eq=False)
class Watch:
    """Barriers in spot that are watched between two time indices. `survival` is a padded row."""

    lower: float | None
    upper: float | None
    since: int
    until: int
    survival: Array


class Walk:
    """Paths `first` to `first + count` of the pricing stream, at the time `index`."""

    def __init__(self, course: Course, first: int, count: int) -> None:
        self.course, self.backend, self.count, self.index = course, course.stepper.backend, count, 0
        self.cloud = course.stepper.start(first, count, Stream.PRICING)
        self._watches: dict[tuple[float | None, float | None, int], Watch] = {}
        self._before = self.backend.rows(self.cloud.step.state.shape[1])
        self._spot: Array = None

    def spot(self) -> Array:
        """S now, in float64. It is computed once for all payoffs, so do not write to it."""
        if self._spot is None:
            self._spot = self.backend.xp.exp(self.cloud.x.astype(np.float64))
            self._spot *= self.course.forwards[self.index]
        return self._spot

    def variance(self) -> Array:
        """ξ² now, in float64."""
        unit = float(self.course.stepper.plan.unit[self.index])
        return self.cloud.variance.astype(np.float64) * unit

    def inside(self, lower: float | None, upper: float | None) -> Array:
        """Whether lower < S < upper now. None is no barrier."""
        log_forward = math.log(self.course.forwards[self.index])
        low = math.log(lower) - log_forward if lower else -math.inf
        high = math.inf if upper is None else math.log(upper) - log_forward
        return (self.cloud.x > low) & (self.cloud.x < high)

    def watch(self, lower: float | None, upper: float | None, until: int) -> Watch:
        """Watch barriers from now on. Payoffs with the same barriers share the work."""
        key = (lower, upper, self.index)
        if key not in self._watches:
            row = self.backend.rows(self._before.size, 1.0)
            self._watches[key] = Watch(
                lower=lower, upper=upper, since=self.index, until=until, survival=row
            )
        watch = self._watches[key]
        watch.until = max(watch.until, until)
        return watch

    def advance(self) -> None:
        """Take one step."""
        j, step, course = self.index, self.cloud.step, self.course
        watches = [watch for watch in self._watches.values() if watch.until > j]
        if watches:
            self._before[:] = step.state[0]
        for watch in watches:
            if watch.since == j:  # the bridge's shifted barrier could spare a path that is out
                watch.survival[: self.count] = self.inside(watch.lower, watch.upper)
        course.frozen.advance(self.cloud, j)
        for watch in watches:
            lower, upper = course.levels(watch.lower, j), course.levels(watch.upper, j)
            self.backend.survive(watch.survival, self._before, step, lower, upper)
        self.index, self._spot = j + 1, None
