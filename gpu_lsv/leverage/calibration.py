"""The particle calibration: the leverage is found step by step while the particles advance."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import Flag
from gpu_lsv.dynamics.factor import Plan
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.stepper import Stepper, Stream
from gpu_lsv.leverage.estimators.conditioning import Conditioning, Run
from gpu_lsv.leverage.estimators.options import Estimator, require_estimator
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.progress import counted

CELLS = 256
# For each step: the tables, and on the host also the bins of the check that follows.
_TABLE_BYTES, _CHECK_BYTES = 48 * CELLS, 600 * CELLS


@dataclass(frozen=True, kw_only=True)
class Calibrated:
    """The leverage, and what happened on the way to it."""

    leverage: Leverage
    counts: dict[str, int]
    seconds: float


class Calibration:
    """One pass of `particles` over `times`. Bad settings are refused here, before any long work."""

    def __init__(
        self,
        surface: Surface,
        plan: Plan,
        times: Floats,
        backend: Backend,
        *,
        particles: int,
        estimator: Estimator,
        sums: str,
        tolerance: float,
        seed: int,
    ) -> None:
        require_estimator(estimator, plan.rho)
        self._particles, self._cells = particles, Cells(CELLS, backend.xp)
        h, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        step_variance = h * [surface.local_vol_at(t, np.zeros(1))[0] ** 2 for t in middles.tolist()]
        total_variance = np.cumsum(step_variance)
        ends = Frames.of_variance(total_variance, drift=1)
        self._frames = Frames.of_variance(total_variance - step_variance / 2, drift=1)
        self._log_forwards = np.log(surface.curves.forward(middles))
        run = Run(
            backend=backend,
            particles=particles,
            times=times,
            frames=ends,
            cells=self._cells,
            rho=plan.rho,
            step_variance=step_variance,
            sums=sums,
            tolerance=tolerance,
            scale_free=True,
        )
        self._conditioning = Conditioning(estimator, run)
        self._stepper = Stepper(
            backend,
            plan,
            times,
            self._frames,
            drift=1,
            total=particles,
            seed=seed,
            flags=Flag.ANTITHETIC | Flag.BIN_VARIANCE,
            bin_frames=ends,
            ladder=self._conditioning.ladder,
        )
        bytes_each = self._stepper.bytes_per_particle + self._conditioning.bytes_per_particle
        step_bytes = _TABLE_BYTES + _CHECK_BYTES * (backend.xp is np)
        backend.require_memory(particles, bytes_each, fixed_bytes=step_bytes * h.size)
        nodes = zip(middles.tolist(), self._frames.positions(self._cells.host_nodes), strict=True)
        self._local_vol = np.array([surface.local_vol_at(t, x) for t, x in nodes])

    def run(self, progress: bool = False) -> Calibrated:
        """Advance the particles to the horizon."""
        began, stepper = time.perf_counter(), self._stepper
        # The matrices are tiny: BLAS threads would only fight the kernels' and vary the last bits.
        with threadpool_limits(1, "blas"):
            values = self._advance(progress)
        leverage = Leverage(
            times=stepper.times,
            center=self._frames.center + self._log_forwards,
            width=self._frames.width,
            values=values / np.sqrt(stepper.plan.step_unit)[:, None],
            local_vol=self._local_vol,
        )
        return Calibrated(
            leverage=leverage,
            counts=stepper.counts() | self._conditioning.counts(),
            seconds=time.perf_counter() - began,
        )

    def _advance(self, progress: bool) -> Floats:
        """L = σ / √E[ξ²|x] at the middle of each step, in the unit of the state."""
        stepper, cells, width = self._stepper, self._cells, self._frames.width
        backend, plan, xp = stepper.backend, stepper.plan, stepper.backend.xp
        h = np.diff(stepper.times)
        # The estimate is carried on from the last two times to the middle of the step. Array code
        # holds ξ through the step, so for it the estimate at the start is the right one.
        ahead = np.minimum(h / (2 * np.append(np.inf, h[:-1])), 1) * (plan.code is None)
        # Only the ratio to E[ξ²] is carried on, so that mixing 0 is exactly local volatility.
        mean = np.ones(h.size) if plan.mean is None else plan.mean
        step_mean = np.ones(h.size) if plan.step_mean is None else plan.step_mean
        leverage = xp.asarray(self._local_vol / np.sqrt(step_mean)[:, None])
        strides = xp.asarray(Cells(CELLS).stride(self._local_vol, h[:, None], width[:, None]))
        table, bins = backend.rows((CELLS, 4)), xp.zeros((CELLS, 2), dtype=np.int64)
        cloud = stepper.start(*backend.ranks.share(self._particles), Stream.CALIBRATION)
        now = before = xp.ones(CELLS + 1)
        self._conditioning.restart()

        for j in counted(h.size, "calibrating", progress):
            if j > 0:
                estimate = self._conditioning.at_nodes(j - 1, stepper, cloud, bins)
                before, now = now, estimate / float(mean[j])
                leverage[j] /= xp.sqrt(now * (now / before) ** float(ahead[j]))
                bins.fill(0)
            cells.second_order_table(leverage[j], strides[j], float(width[j]), table)
            stepper.advance(cloud, j, table, bins)
        return backend.to_host(leverage)
