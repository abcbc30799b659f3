"""An estimator at work in one run: from the particles to E[ξ²|X] at each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import REACH
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells, Frames
from gpu_lsv.engine.stepper import Cloud, Ladder, Stepper
from gpu_lsv.leverage.estimators.options import (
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
    SplineRegression,
)
from gpu_lsv.leverage.sums.grid import GridSums
from gpu_lsv.leverage.sums.methods import Sources, exact_sums, resolve_sums

# The ladder runs from about 1/16 of the typical orthogonal variance of a step to 4 times it. At
# exactly 1/16 every particle would start on the edge of a rung, and rounding would pick the side.
_LADDER_RUNGS, _LOWEST_RUNG = 7, 0.062
_SILVERMAN = {"gaussian": 1.06, "quartic": 2.78}
FLOOR = 1e-3
"""The least estimate that is used, as a share of the mean of ξ²."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """What an estimator needs to know. `frames[j]` belongs to the end of step j."""

    backend: Backend
    particles: int
    times: Floats
    frames: Frames
    cells: Cells
    rho: float
    step_variance: Floats
    """The variance of each step for a particle at the center."""
    sums: str
    tolerance: float
    scale_free: bool
    """Whether a bandwidth is in standard deviations."""


class Conditioning:
    """Estimates E[ξ²|X] after step j, in the unit of the state."""

    def __init__(self, estimator: Estimator, run: Run) -> None:
        self._estimator, self._run, self._xp = estimator, run, run.backend.xp
        self._pairwise = is_pairwise(estimator)
        self.sums = resolve_sums(run.sums, run.backend, run.particles, pairwise=self._pairwise)
        self.ladder: Ladder | None = None
        self._floored = self._xp.zeros(1, dtype=np.int64)
        self._regression: Regression
        if isinstance(estimator, HalfStep | NadarayaWatson):
            self._prepare_sums(estimator)

    def restart(self) -> None:
        """Get ready for a system that starts at t = 0."""
        run, estimator = self._run, self._estimator
        if isinstance(estimator, Spline):
            self._regression = SplineRegression(self._xp, run.cells, estimator)
        elif isinstance(estimator, Ridge):
            self._regression = RidgeRegression(self._xp, run.cells, estimator, run.particles)
        elif run.scale_free:
            self._regression = CoarseAverage(self._xp, run.cells)

    def counts(self) -> dict[str, int]:
        """How many estimates were raised to the floor. This waits for a device."""
        backend = self._run.backend
        floored = backend.to_host(self._floored)
        # Ranks hold different particles, but all hold the same nodes.
        if self._pairwise and not self._run.scale_free:
            floored = backend.ranks.total(floored)
        return {"floored_estimates": int(floored[0])}

    @property
    def bytes_per_particle(self) -> int:
        """The work arrays of one estimate."""
        return 96 if self.sums != "grid" else 0 if self._run.scale_free else 48

    def _prepare_sums(self, estimator: HalfStep | NadarayaWatson) -> None:
        run, self._delta = self._run, estimator.delta
        if isinstance(estimator, HalfStep):
            if estimator.c_min is None:
                lowest, rungs = _LOWEST_RUNG * run.step_variance, _LADDER_RUNGS
            else:
                lowest, rungs = estimator.c_min**2 * np.diff(run.times), 1
            self.ladder = Ladder(lowest=lowest * (1 - run.rho**2), rungs=rungs)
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

    def at_nodes(self, j: int, stepper: Stepper, cloud: Cloud, bins: Array) -> Array:
        """The estimate at the nodes of frame j."""
        run, xp = self._run, self._xp
        center, width = float(run.frames.center[j]), float(run.frames.width[j])
        unit = float(stepper.weight_unit[j])
        if self._pairwise or self.sums == "grid":
            totals = run.backend.total(bins).astype(np.float64)
            count, weight = totals[:, 0], totals[:, 1] / stepper.weight_scale
        else:
            count, weight = self._exact_bins(cloud, center, width)
            weight = weight / unit
        estimate, mean = self._regression.fit(count, weight), weight.sum() / run.particles
        if self._pairwise:
            targets = (center + width * run.cells.nodes).astype(run.backend.real)
            sums = xp.maximum(self._kernel_sums(j, stepper, cloud, targets), 0.0)
            # A thousandth of a particle keeps the ratio defined with δ = 0 where there is none.
            delta = max(self._delta, 1e-3 / run.particles) * DEVIATIONS_PER_WIDTH / width
            estimate = (sums[1] / unit + delta * estimate) / (sums[0] + delta)
        # A factor that is zero throughout has no mean to floor against.
        return unit * self._floor(estimate, FLOOR * mean + 1e-30)

    def at_particles(self, j: int, stepper: Stepper, cloud: Cloud) -> Array:
        """The paper's Ψ at each particle: δ is added to both sums, in the factor's own unit."""
        sums = self._kernel_sums(j, stepper, cloud, cloud.x)
        unit = float(stepper.plan.unit[j + 1])
        psi = (sums[1] + self._delta / unit) / self._xp.maximum(sums[0] + self._delta, 1e-300)
        return self._floor(psi, 1e-12)

    def _floor(self, estimate: Array, least: Array) -> Array:
        self._floored += (estimate < least).sum()
        return self._xp.maximum(estimate, least)

    def _kernel_sums(self, j: int, stepper: Stepper, cloud: Cloud, targets: Array) -> Array:
        """The means over the particles of K and of ξ² K at each target."""
        count, rungs = cloud.step.count, self.ladder.rungs if self.ladder else 1
        sources = Sources(
            position=cloud.step.sources[0, :count] if self.ladder else cloud.x,
            weight=cloud.variance,
            kernel=self._kernel,
            bandwidth=float(self._bandwidths[j]),
            multiple=cloud.step.sources[1, :count] if rungs > 1 else None,
            rungs=rungs,
        )
        if self.sums == "grid":
            sums = self._grid(self._meshes[j], sources, targets, stepper.events)
        else:
            sums = exact_sums(self.sums, self._run.backend, sources, targets)
        sums /= self._run.particles
        return sums

    def _exact_bins(self, cloud: Cloud, center: float, width: float) -> Array:
        """The bins as pairwise sums with a box kernel, free of fixed-point rounding."""
        backend, cells = self._run.backend, self._run.cells
        position = self._xp.floor(cells.position((cloud.x - center) / width)).astype(backend.real)
        sources = Sources(position=position, weight=cloud.variance, kernel="box", bandwidth=1.0)
        targets = self._xp.arange(cells.count, dtype=backend.real)
        return exact_sums(self.sums, backend, sources, targets)
