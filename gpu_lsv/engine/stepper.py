"""Advances particles by one step, for calibration, simulation and pricing alike."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import COEFFICIENTS, Event, Flag, Step, padded
from gpu_lsv.dynamics.factor import Plan
from gpu_lsv.engine.cells import Frames
from gpu_lsv.errors import InputError, require_integer, require_number
from gpu_lsv.leverage.sums.grid import WEIGHT_CAP

_GAIN_CAP = 16.0
_EVENT_NAMES = {
    Event.VIOLATED: "c_min_violations",
    Event.TAMED: "tamed_steps",
    Event.OUTSIDE: "outside_grid",
    Event.CAPPED: "capped_weights",
}


class Stream(IntEnum):
    """Independent noise for each purpose. Replication r of a simulation takes SIMULATION + r."""

    CALIBRATION = 0
    CHECK = 1
    HALVED_CHECK = 2
    PRICING = 3
    SIMULATION = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class Ladder:
    """The variances that a half-step may hold back: lowest[step] · 2^r for r < rungs."""

    lowest: Floats
    rungs: int


@dataclass(kw_only=True, eq=False)
class Cloud:
    """A slice of the particles. `step` holds their arrays, with padding."""

    step: Step
    factor_state: Any = None
    normals: Array = None

    @property
    def x(self) -> Array:
        """The positions: a view, which the next step overwrites."""
        return self.step.state[0, : self.step.count]

    @property
    def variance(self) -> Array:
        """ξ² in the unit of the plan: a view, which the next step overwrites."""
        return self.step.state[1, : self.step.count]


class Stepper:
    """The scheme on one time grid.

    Step j reads a table in `frames[j]`. With `Flag.BIN_VARIANCE` it bins in `bin_frames[j]`.
    `drift` is 1 for a log-price and 0 in Bachelier form. `total` is the most particles that
    will add to one set of bins, which fixes the `weight_scale` that rules out overflow.
    """

    def __init__(
        self,
        backend: Backend,
        plan: Plan,
        times: Floats,
        frames: Frames,
        *,
        drift: float,
        total: int,
        seed: int,
        flags: int = 0,
        bin_frames: Frames | None = None,
        ladder: Ladder | None = None,
    ) -> None:
        self.backend, self.times = backend, times
        self.plan, self._code_unit = _scaled_to_start(plan, backend)
        self._seed = require_integer("seed", seed, at_least=0, at_most=2**64 - 1)
        self._flags = flags | plan.second_normal * Flag.SECOND_NORMAL
        self._flags |= (ladder is not None) * Flag.HALF_STEP
        self.events = backend.xp.zeros(len(Event), dtype=np.int64)
        self._invalid = backend.xp.zeros(times.size, dtype=np.int64)

        most_units = 2.0 ** min(30, 63 - total.bit_length())
        self.weight_scale = most_units / (_GAIN_CAP if flags & Flag.BIN_GAIN else WEIGHT_CAP)
        # ξ² is binned in units of its mean, which may be far from the unit of the state.
        self.weight_unit = np.ones(times.size - 1)
        if flags & Flag.BIN_VARIANCE and plan.mean is not None:
            self.weight_unit = plan.mean[1:]
        bin_frames = bin_frames or frames
        values: dict[str, Any] = {
            "root_h": np.sqrt(np.diff(times)),
            "rho": plan.rho,
            "rho_bar_squared": 1 - plan.rho**2 * plan.driven_share,
            "drift": drift,
            "center": frames.center,
            "inverse_width": 1 / frames.width,
            "next_center": bin_frames.center,
            "next_inverse_width": 1 / bin_frames.width,
            "weight_scale": self.weight_scale / self.weight_unit,
            "weight_cap": most_units,
            "lowest_rung": ladder.lowest if ladder else 1.0,
            "top_multiple": 2.0 ** (ladder.rungs - 1) if ladder else 1.0,
        }
        columns = np.broadcast_arrays(*(values[name] for name in COEFFICIENTS))
        rows = np.column_stack([*columns, plan.coefficients])
        self._coefficients = backend.xp.asarray(np.ascontiguousarray(rows, backend.real))

    @property
    def bytes_per_particle(self) -> int:
        """The memory of a cloud."""
        rows = 2 + self.plan.modes + 2 * bool(self._flags & Flag.HALF_STEP)
        rows += bool(self._flags & Flag.DIVIDE_BY_PSI) + bool(self._flags & Flag.WRITE_VARIANCE)
        rows += 4 * (self.plan.code is not None)
        return rows * self.backend.real.itemsize + 8 * self.plan.code_rows

    def start(self, first: int, count: int, stream: int, x0: float = 0.0) -> Cloud:
        """Particles `first` to `first + count` of a stream at t = 0. `first` starts a tile."""
        backend, stride, flags = self.backend, padded(count), self._flags
        step = Step(
            state=backend.rows((2 + self.plan.modes, stride)),
            psi=backend.rows(stride, 1.0) if flags & Flag.DIVIDE_BY_PSI else None,
            sources=backend.rows((2, stride), 1.0) if flags & Flag.HALF_STEP else None,
            step_variance=backend.rows(stride) if flags & Flag.WRITE_VARIANCE else None,
            events=self.events,
            count=count,
            first=first,
            seed=self._seed,
            stream=int(stream),
            factor=int(self.plan.kind),
            flags=int(flags),
        )
        step.state[0], step.state[1] = x0, self.plan.start
        if self.plan.code is None:
            return Cloud(step=step)
        step.driver = backend.rows((2, stride))
        state = self.plan.code.start(backend.xp, count)
        return Cloud(step=step, factor_state=state, normals=backend.rows((2, stride)))

    def advance(self, cloud: Cloud, j: int, table: Array, bins: Array = None) -> None:
        """Take step j with a table of shape (cells, 4), adding to `bins` if the flags bin."""
        step = cloud.step
        step.step, step.table, step.bins = j, table, bins
        step.coefficients = self._coefficients[j]
        if self.plan.code is not None:
            self._advance_code(cloud, j, self.plan.code)
        self.backend.step(step)

    def advance_through(self, cloud: Cloud, span: slice, tables: Array, bins: Array) -> None:
        """Take the steps in `span`, each with its own row of `tables` and of `bins`."""
        if self.plan.code is not None:
            for j in range(span.start, span.stop):
                self.advance(cloud, j, tables[j], bins[j])
            return
        step = cloud.step
        step.step, step.table, step.bins = span.start, tables[span], bins[span]
        step.coefficients = self._coefficients[span]
        self.backend.steps(step)

    def counts(self) -> dict[str, int]:
        """The repairs made so far on all ranks, in particle-steps. This waits for a device."""
        invalid = self.backend.to_host(self.backend.total(self._invalid))
        if invalid.any():
            j = int(np.flatnonzero(invalid)[0])
            raise InputError(
                f"The factor's variance is negative, infinite or NaN for {invalid[j]:,} particles "
                f"at t = {self.times[j]:g}; make variance() return finite values of 0 or more."
            )
        events = self.backend.to_host(self.backend.total(self.events))
        return {name: int(events[event]) for event, name in _EVENT_NAMES.items()}

    def _advance_code(self, cloud: Cloud, j: int, code: Any) -> None:
        """Run a factor written as array code, and hand the kernel its Euler increments."""
        xp, count = self.backend.xp, cloud.step.count
        t, end = float(self.times[j]), float(self.times[j + 1])
        self.backend.normals(cloud.step, cloud.normals)
        db, extra = (cloud.normals[row, :count] * math.sqrt(end - t) for row in (0, 1))
        cloud.step.driver[0, :count] = cloud.variance * (end - t)
        cloud.step.driver[1, :count] = xp.sqrt(cloud.variance) * db
        cloud.factor_state = code.advance(xp, cloud.factor_state, t, end - t, db, extra)
        variance = _variance_of(code, xp, cloud.factor_state, end, count) / self._code_unit
        valid = xp.isfinite(variance) & (variance >= 0)
        self._invalid[j + 1] += count - valid.sum()
        cloud.variance[:] = xp.where(valid, variance, 1.0)


def _variance_of(code: Any, xp: Any, state: Any, t: float, count: int) -> Array:
    variance = code.variance(xp, state, t)
    if getattr(variance, "shape", None) != (count,):
        raise InputError(
            f"The factor's variance at t = {t:g} has shape {getattr(variance, 'shape', ())}; "
            f"return one value for each particle, with shape ({count},)."
        )
    return variance


def _scaled_to_start(plan: Plan, backend: Backend) -> tuple[Plan, float]:
    """Measure array code's ξ² in units of ξ₀², so that no result depends on its scale."""
    if plan.code is None:
        return plan, 1.0
    xp = backend.xp
    start = backend.to_host(_variance_of(plan.code, xp, plan.code.start(xp, 2), 0.0, 2))
    unit = require_number("The factor's variance at t = 0", float(start[0]), above=0)
    if start[1] != start[0]:
        raise InputError(
            f"The factor's variance at t = 0 differs among particles ({start[0]:g}, {start[1]:g}); "
            "start them all at one value."
        )
    return replace(plan, unit=plan.unit * unit, step_unit=plan.step_unit * unit), unit
