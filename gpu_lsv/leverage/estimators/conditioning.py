"""An estimator at work in one run: from the particles to E[ξ²|X] at each step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import REACH, rows_of
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells, Frames
from gpu_lsv.engine.collectors import VarianceBins
from gpu_lsv.engine.particles import Particles
from gpu_lsv.leverage.estimators.kinds import (
    Estimator,
    HalfStep,
    NadarayaWatson,
    Ridge,
    Spline,
    is_pairwise,
)
from gpu_lsv.leverage.estimators.regression import (
    CoarseAverage,
    Regression,
    RidgeRegression,
    spline_arguments,
)
from gpu_lsv.leverage.sums.convolution import GridSums
from gpu_lsv.leverage.sums.methods import Sources, exact_sums, resolve_sums

# The ladder runs from about 1/16 of the typical orthogonal variance of a step to 4 times it. At
# exactly 1/16 every particle would start on the edge of a rung, and rounding would pick the side.
_LADDER_RUNGS, _LOWEST_RUNG = 7, 0.062
_SILVERMAN = {"gaussian": 1.06, "quartic": 2.78}  # his multiples of N^(−1/5), in deviations
_LEAST_PSI = 1e-12  # keeps a lone particle with no variance from dividing by zero
FLOOR = 1e-3
"""The least estimate that is used, as a share of the mean of ξ²."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Rungs:
    """The variances that a half-step may hold back: lowest[step] · 2^r for r < rungs."""

    lowest: Floats
    rungs: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampling:
    """What an estimator needs to know. `frames[j]` belongs to the end of step j."""

    backend: Backend
    particles: int
    times: Floats
    frames: Frames
    cells: Cells
    rho: Floats | float
    step_variance: Floats
    """The variance of each step for a particle at the center."""
    sums: str
    tolerance: float
    scale_free: bool
    """Whether a bandwidth is in standard deviations."""


class Conditioning:
    """Estimates E[ξ²|X] after step j, in the unit of the state."""

    def __init__(self, estimator: Estimator, run: Sampling) -> None:
        self._run, self._xp = run, run.backend.xp
        self._pairwise = is_pairwise(estimator)
        self.sums = resolve_sums(run.sums, run.backend, run.particles, pairwise=self._pairwise)
        self.ladder: Rungs | None = None
        self.floored = self._xp.zeros(1, dtype=np.int64)
        self.in_kernel = isinstance(estimator, Spline) and self.sums == "grid"
        """Whether the kernel goes from the bins to the estimate with no array code."""
        fields: dict[str, Any] = {
            "nodes": run.cells.host_nodes,
            "moments_given": not self.in_kernel,
        }
        self._regression: Regression | None = None
        if isinstance(estimator, Spline):
            fields |= spline_arguments(estimator, run.cells.count)
        elif isinstance(estimator, Ridge):
            self._regression = RidgeRegression(self._xp, run.cells, estimator, run.particles)
        else:
            self._regression = CoarseAverage(self._xp, run.cells) if run.scale_free else None
            self._prepare_sums(estimator)
        self.arguments = run.backend.constants("estimate", **fields)
        """Its fields of the kernels' struct `Estimate`."""

    def start(self) -> dict[str, Array]:
        """The fields of `Estimate` that it carries from step to step, at t = 0."""
        return {"coefficients": self._xp.zeros(self.arguments.get("splines", 1))}

    def half_step_arguments(self, particles: Particles) -> dict[str, Any]:
        """The fields of `Step` that make these particles take half-steps, if it needs them."""
        if self.ladder is None:
            return {}
        backend, top = self._run.backend, 2.0 ** (self.ladder.rungs - 1)
        self._sources = backend.rows((2, particles.state.shape[1]), 1.0)
        ladder = rows_of("Ladder", lowest_rung=self.ladder.lowest, top_multiple=top)
        return {"sources": self._sources} | backend.constants("step", ladder=ladder)

    def counts(self) -> dict[str, int]:
        """How many estimates were raised to the floor. This waits for a device."""
        backend = self._run.backend
        floored = backend.to_host(self.floored)
        # Ranks hold different particles, but all hold the same nodes.
        if self._pairwise and not self._run.scale_free:
            floored = backend.ranks.total(floored)
        return {"floored_estimates": int(floored[0])}

    @property
    def bytes_per_particle(self) -> int:
        """The work arrays of one estimate."""
        sources = 2 * self._run.backend.real.itemsize * (self.ladder is not None)
        if self.sums != "grid":
            return sources + 12 * 8  # float64 arrays, to sort the sources and to hold the sums
        return sources if self._run.scale_free else sources + 6 * 8

    def _prepare_sums(self, estimator: HalfStep | NadarayaWatson) -> None:
        run, self._delta = self._run, estimator.delta
        if isinstance(estimator, HalfStep):
            if estimator.c_min is None:
                lowest, rungs = _LOWEST_RUNG * run.step_variance, _LADDER_RUNGS
            else:
                lowest, rungs = estimator.c_min**2 * np.diff(run.times), 1
            self.ladder = Rungs(lowest=lowest * (1 - run.rho**2), rungs=rungs)
            self._kernel, self._bandwidths = "gaussian", np.sqrt(self.ladder.lowest)
        else:
            self._kernel, rungs = estimator.kernel, 1
            rule = run.particles**-0.2 * (_SILVERMAN[self._kernel] if run.scale_free else 1)
            unit = run.frames.width / DEVIATIONS_PER_WIDTH if run.scale_free else 1.0
            self._bandwidths = np.full(run.times.size - 1, estimator.bandwidth or rule) * unit
        if self.sums == "grid":
            self._grid = GridSums(
                run.backend,
                kernel=self._kernel,
                rungs=rungs,
                tolerance=run.tolerance,
                particles=run.particles,
            )
            frames = zip(run.frames.center, run.frames.width, self._bandwidths, strict=True)
            self._meshes = [self._grid.mesh(c, 2 * REACH * w, b) for c, w, b in frames]

    def at_nodes(
        self, j: int, particles: Particles, bins: VarianceBins, moments: Array, estimate: Array
    ) -> None:
        """Write the cells' `moments` after step j and, but for a spline, the nodes' `estimate`."""
        run, xp, unit = self._run, self._xp, float(bins.unit[j])
        center, width = float(run.frames.center[j]), float(run.frames.width[j])
        if self._pairwise or self.sums == "grid":
            count, weight = bins.sums[:, 0] / bins.count_scale, bins.sums[:, 1] / bins.weight_scale
        else:
            count, weight = self._exact_bins(particles, center, width)
            weight = weight / unit
        moments[:, 0], moments[:, 1] = count, weight
        if self._regression is not None:
            estimate[:] = self._regression.fit(count, weight)
        if self._pairwise:
            targets = (center + width * run.cells.nodes).astype(run.backend.real)
            sums = xp.maximum(self._kernel_sums(j, particles, targets), 0.0)
            # A thousandth of a particle keeps the ratio defined with δ = 0 where there is none.
            delta = max(self._delta, 1e-3 / run.particles) * DEVIATIONS_PER_WIDTH / width
            estimate[:] = (sums[1] / unit + delta * estimate) / (sums[0] + delta)

    def at_particles(self, j: int, particles: Particles) -> Array:
        """The paper's Ψ at each particle: δ is added to both sums, in the factor's own unit."""
        sums = self._kernel_sums(j, particles, particles.x())
        unit = float(particles.system.factors[0].unit[j + 1])
        psi = (sums[1] + self._delta / unit) / self._xp.maximum(sums[0] + self._delta, 1e-300)
        self.floored += (psi < _LEAST_PSI).sum()
        return self._xp.maximum(psi, _LEAST_PSI)

    def _kernel_sums(self, j: int, particles: Particles, targets: Array) -> Array:
        """The means over the particles of K and of ξ² K at each target."""
        count, rungs = particles.count, self.ladder.rungs if self.ladder else 1
        sources = Sources(
            position=self._sources[0, :count] if self.ladder else particles.x(),
            weight=particles.variance(),
            kernel=self._kernel,
            bandwidth=float(self._bandwidths[j]),
            multiple=self._sources[1, :count] if rungs > 1 else None,
            rungs=rungs,
        )
        if self.sums == "grid":
            sums = self._grid(self._meshes[j], sources, targets, particles.system.events)
        else:
            sums = exact_sums(self.sums, self._run.backend, sources, targets)
        sums /= self._run.particles
        return sums

    def _exact_bins(self, particles: Particles, center: float, width: float) -> Array:
        """The bins as pairwise sums with a box kernel, free of fixed-point rounding."""
        backend, cells = self._run.backend, self._run.cells
        position = self._xp.floor(cells.position((particles.x() - center) / width)).astype(
            backend.real
        )
        sources = Sources(
            position=position, weight=particles.variance(), kernel="box", bandwidth=1.0
        )
        targets = self._xp.arange(cells.count, dtype=backend.real)
        return exact_sums(self.sums, backend, sources, targets)
