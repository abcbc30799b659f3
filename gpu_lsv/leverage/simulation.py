"""The paper's particle systems, in its Bachelier form dX = σ(t, X) ξ / √E[ξ²|X] dW."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import Flag
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.backends.select import select_backend
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.dynamics.factor import Factor, plan_factor
from gpu_lsv.dynamics.rough import PaperFactor
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.stepper import Stepper, Stream
from gpu_lsv.engine.timegrid import MOST_STEPS
from gpu_lsv.errors import InputError, require_integer, require_number
from gpu_lsv.leverage.estimators.conditioning import Conditioning, Run
from gpu_lsv.leverage.estimators.options import Estimator, HalfStep, is_pairwise, require_estimator
from gpu_lsv.progress import counted

Sigma = float | Callable[[float, Floats], Any]
"""σ as a number, or as a function of a time and an array of positions."""

Observer = Callable[[int, int, Floats, Floats], None]
"""Called after each step with the replication, the step, X and the step's variance σ² ξ² h / Ψ."""

_CELLS = 2048


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo value with its standard error."""

    value: float
    std_error: float

    def __str__(self) -> str:
        return f"{self.value:.6g} ± {self.std_error:.2g}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """The particles at the horizon. Arrays have shape (replications, particles).

    Under MPI the arrays hold this rank's particles, and every rank must call the methods.
    """

    x: Floats = field(repr=False)
    quadratic_variation: Floats = field(repr=False)
    """⟨X⟩ = Σ σ² ξ² / Ψ · h along each path."""
    particles: int
    steps: int
    counts: dict[str, int]
    """Repairs in particle-steps over all replications, among them `c_min_violations`."""
    backend: str
    backend_reason: str
    precision: str
    sums: str
    covariance_error: float | None
    """Of the lift of rough noise, if one was used."""
    seconds: float
    _ranks: Ranks = field(repr=False)

    def expect(self, payoff: Callable[[Floats], Any]) -> Estimate:
        """E payoff(X) at the horizon.

        The standard error comes from the spread of the replications. With only one it treats the
        particles as independent, which they are not.
        """
        values = np.broadcast_to(np.asarray(payoff(self.x.ravel()), float), self.x.size)
        return self._mean(values.reshape(self.x.shape))

    def quadratic_variation_variance(self) -> Estimate:
        """Var ⟨X⟩ within a system. For a true Brownian motion it is 0."""
        mean = self._ranks.total(self.quadratic_variation.sum(axis=1)) / self.particles
        squares = (self.quadratic_variation - mean[:, None]) ** 2
        return self._mean(squares * self.particles / (self.particles - 1))

    def _mean(self, values: Floats) -> Estimate:
        means = self._ranks.total(values.sum(axis=1)) / self.particles
        if means.size > 1:
            return Estimate(float(means.mean()), float(means.std(ddof=1) / np.sqrt(means.size)))
        squares = self._ranks.total(((values - means) ** 2).sum(axis=1))[0]
        variance = squares / (self.particles * (self.particles - 1))
        return Estimate(float(means[0]), float(np.sqrt(variance)))


def sigma_at(sigma: Sigma, t: float, x: Floats) -> Floats:
    """σ(t, x) in the shape of x, refused unless it is positive and finite."""
    values = np.broadcast_to(np.asarray(sigma(t, x) if callable(sigma) else sigma, float), x.shape)
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise InputError(
            f"sigma is {values[bad][0]:g} at t = {t:g}, x = {x[bad][0]:g}; it must be positive "
            "and finite everywhere, so bound it, for example with np.clip."
        )
    return values


def simulate(
    sigma: Sigma = 1.0,
    factor: Factor | None = None,
    *,
    estimator: Estimator | None = None,
    particles: int = 8000,
    steps: int = 50,
    horizon: float = 1.0,
    x0: float = 0.0,
    replications: int = 1,
    seed: int = 0,
    backend: str = "auto",
    sums: str = "auto",
    tolerance: float = TOLERANCE,
    precision: str | None = None,
    threads: int | None = None,
    communicator: Any = None,
    progress: bool = False,
    observer: Observer | None = None,
) -> Simulation:
    """Run `replications` independent systems of `particles` over equal steps, as in the paper.

    The defaults are its fake Brownian motion: `PaperFactor()` and `HalfStep(c_min=0.05)`.
    `NadarayaWatson()` gives the Euler system of its Section 7. The cpu backend takes float64
    here unless told otherwise. An `observer` sees this rank's particles after every step, for
    functionals of the path. The other options are those of `calibrate`.
    """
    particles = require_integer("particles", particles, at_least=2)
    steps = require_integer("steps", steps, at_least=1, at_most=MOST_STEPS)
    replications = require_integer("replications", replications, at_least=1, at_most=2**31)
    times = np.linspace(0, require_number("horizon", horizon, above=0), steps + 1)
    chosen = select_backend(
        backend,
        precision=precision,
        threads=threads,
        communicator=communicator,
        cpu_precision="float64",
    )
    system = _System(
        sigma,
        PaperFactor() if factor is None else factor,
        HalfStep(c_min=0.05) if estimator is None else estimator,
        times,
        chosen,
        particles=particles,
        x0=require_number("x0", x0),
        seed=seed,
        sums=sums,
        tolerance=tolerance,
    )
    chosen.require_memory(particles, system.bytes_per_particle + 16 * replications)

    began = time.perf_counter()
    x, variation = np.empty((2, replications, chosen.ranks.share(particles)[1]))
    with threadpool_limits(1, "blas"):
        for r in counted(replications, "simulating", progress and replications > 1):
            x[r], variation[r] = system.run(r, progress and replications == 1, observer)
    return Simulation(
        x=x,
        quadratic_variation=variation,
        particles=particles,
        steps=steps,
        counts=system.stepper.counts() | system.conditioning.counts(),
        backend=chosen.name,
        backend_reason=chosen.reason,
        precision=chosen.real.name,
        sums=system.conditioning.sums,
        covariance_error=system.stepper.plan.covariance_error,
        seconds=time.perf_counter() - began,
        _ranks=chosen.ranks,
    )


class _System:
    """What the replications share."""

    def __init__(
        self,
        sigma: Sigma,
        factor: Factor,
        estimator: Estimator,
        times: Floats,
        backend: Backend,
        *,
        particles: int,
        x0: float,
        seed: int,
        sums: str,
        tolerance: float,
    ) -> None:
        plan = plan_factor(factor, times, first_order=True)
        require_estimator(estimator, plan.rho)
        self._particles, self._x0, self._cells = particles, x0, Cells(_CELLS, backend.xp)
        self._pairwise, starts = is_pairwise(estimator), times[:-1].tolist()
        at_x0 = np.array([sigma_at(sigma, t, np.full(1, x0))[0] for t in starts])
        step_variance = at_x0**2 * np.diff(times)
        ends = Frames.of_variance(np.cumsum(step_variance), drift=0, start=x0)
        frames = ends[np.maximum(np.arange(len(starts)) - 1, 0)]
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
            scale_free=False,
        )
        self.conditioning = Conditioning(estimator, run)
        conditional = Flag.DIVIDE_BY_PSI if self._pairwise else Flag.BIN_VARIANCE
        self.stepper = Stepper(
            backend,
            plan,
            times,
            frames,
            drift=0,
            total=particles,
            seed=seed,
            flags=Flag.FIRST_ORDER | Flag.WRITE_VARIANCE | conditional,
            bin_frames=ends,
            ladder=self.conditioning.ladder,
        )
        self.bytes_per_particle = (
            self.stepper.bytes_per_particle + self.conditioning.bytes_per_particle + 32
        )
        nodes = zip(starts, frames.positions(self._cells.host_nodes), strict=True)
        self._sigma = backend.xp.asarray(np.array([sigma_at(sigma, t, x) for t, x in nodes]))

    def run(
        self, replication: int, progress: bool, observer: Observer | None
    ) -> tuple[Floats, Floats]:
        """X and its quadratic variation at the horizon, for this rank's particles."""
        stepper, conditioning, backend = self.stepper, self.conditioning, self.stepper.backend
        xp, (first, count) = backend.xp, backend.ranks.share(self._particles)
        cloud = stepper.start(first, count, Stream.SIMULATION + replication, self._x0)
        table, bins = backend.rows((_CELLS, 4)), xp.zeros((_CELLS, 2), dtype=np.int64)
        variation, psi = xp.zeros(count), stepper.plan.start  # Ψ₀ = E[ξ₀²]
        conditioning.restart()

        for j in counted(len(self._sigma), "simulating", progress):
            if self._pairwise:
                psi = conditioning.at_particles(j - 1, stepper, cloud) if j else psi
                cloud.step.psi[:count] = psi
                self._cells.euler_table(self._sigma[j], table)
            else:
                psi = conditioning.at_nodes(j - 1, stepper, cloud, bins) if j else psi
                self._cells.euler_table(self._sigma[j] / psi**0.5, table)
                bins.fill(0)
            stepper.advance(cloud, j, table, bins)
            variation += cloud.step.step_variance[:count]
            if observer is not None:
                seen = (cloud.x, cloud.step.step_variance[:count])
                observer(replication, j, *(np.array(backend.to_host(a), float) for a in seen))
        return backend.to_host(cloud.x), backend.to_host(variation)
