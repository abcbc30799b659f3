"""Runs a factor that is written as array code, and hands the kernels its Euler increments."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.dynamics.factor import Plan, takes_returns
from gpu_lsv.errors import InputError, require_number


class ArrayCode:
    """The code of `plan`. Its ξ² is measured in units of ξ₀², so no result depends on its scale."""

    def __init__(self, plan: Plan, times: Floats, backend: Backend) -> None:
        self._code: Any = plan.code
        self.takes_returns = takes_returns(plan.code)
        self._times, self._backend, xp = times, backend, backend.xp
        self._invalid = xp.zeros(times.size, dtype=np.int64)
        start = backend.to_host(self._variance(self.start(2), 0.0, 2))
        self._unit = require_number("The factor's variance at t = 0", float(start[0]), above=0)
        if start[1] != start[0]:
            raise InputError(
                f"The factor's variance at t = 0 differs among particles ({start[0]:g}, "
                f"{start[1]:g}); start them all at one value."
            )
        self.plan = replace(
            plan, unit=plan.unit * self._unit, step_unit=plan.step_unit * self._unit
        )

    def start(self, count: int) -> Any:
        """The code's own state at t = 0."""
        return self._code.start(self._backend.xp, count)

    def hold(self, step: int, rows: Array, normal: Array) -> None:
        """Write what the spot's step reads. `rows` are the factor's in the particles' state."""
        h = float(self._times[step + 1]) - float(self._times[step])
        rows[1], rows[2] = self._backend.xp.sqrt(rows[0]), normal * math.sqrt(h)

    def advance(
        self, state: Any, step: int, rows: Array, normal: Array, second: Array, returns: Array
    ) -> Any:
        """The code's state after a step. Only code that `takes_returns` needs those."""
        xp, count = self._backend.xp, normal.size
        t, end = float(self._times[step]), float(self._times[step + 1])
        increment, extra = normal * math.sqrt(end - t), second * math.sqrt(end - t)
        more = [returns] * self.takes_returns
        state = self._code.advance(xp, state, t, end - t, increment, extra, *more)
        variance = self._variance(state, end, count) / self._unit
        valid = xp.isfinite(variance) & (variance >= 0)
        self._invalid[step + 1] += count - valid.sum()
        rows[0] = xp.where(valid, variance, 1.0)
        return state

    def require_valid(self) -> None:
        """Refuse a variance that was no number of 0 or more. This waits for a device."""
        invalid = self._backend.to_host(self._backend.total(self._invalid))
        if invalid.any():
            j = int(np.flatnonzero(invalid)[0])
            raise InputError(
                f"The factor's variance is negative, infinite or NaN for {invalid[j]:,} particles "
                f"at t = {self._times[j]:g}; make variance() return finite values of 0 or more."
            )

    def _variance(self, state: Any, t: float, count: int) -> Array:
        variance = self._code.variance(self._backend.xp, state, t)
        if getattr(variance, "shape", None) != (count,):
            raise InputError(
                f"The factor's variance at t = {t:g} has shape {getattr(variance, 'shape', ())}; "
                f"return one value for each particle, with shape ({count},)."
            )
        return variance
