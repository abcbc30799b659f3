"""Independent paths under a leverage that no longer moves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.dynamics.factor import Factor, plan_factor
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.stepper import Cloud, Stepper
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.curves import Curves


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dynamics:
    """dS/S = d ln F + L(t, S) ξ dW, with the factor's volatility of volatility times `mixing`."""

    curves: Curves
    factor: Factor
    mixing: float
    leverage: Leverage


class FrozenPaths:
    """Steps of x = ln(S/F_t) over `times`, which hold the leverage's own times up to their end.

    `total` is the most paths that will add to one set of bins.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        times: Floats,
        backend: Backend,
        *,
        seed: int,
        flags: int = 0,
        total: int = 1,
    ) -> None:
        leverage, h, middles = dynamics.leverage, np.diff(times), (times[1:] + times[:-1]) / 2
        slices = leverage.slice_at(middles)
        center = leverage.center[slices] - np.log(dynamics.curves.forward(middles))
        self.frames = Frames(center=center, width=leverage.width[slices])
        self.cells = Cells(leverage.values.shape[1] - 1)
        plan = plan_factor(dynamics.factor, times, dynamics.mixing)
        self.stepper = Stepper(
            backend, plan, times, self.frames, drift=1, total=total, seed=seed, flags=flags
        )
        tables = np.empty((h.size, self.cells.count, 4), backend.real)
        for j, (k, width) in enumerate(zip(slices, self.frames.width, strict=True)):
            stride = self.cells.stride(leverage.local_vol[k], h[j], width)
            values = leverage.values[k] * np.sqrt(self.stepper.plan.step_unit[j])
            self.cells.second_order_table(values, stride, width, tables[j])
        self._tables = backend.xp.asarray(tables)

    def advance(self, cloud: Cloud, j: int) -> None:
        """Take step j."""
        self.stepper.advance(cloud, j, self._tables[j])

    def advance_through(self, cloud: Cloud, span: slice, bins: Array) -> None:
        """Take the steps in `span`, adding to `bins` of shape (steps, cells, 2)."""
        self.stepper.advance_through(cloud, span, self._tables, bins)
