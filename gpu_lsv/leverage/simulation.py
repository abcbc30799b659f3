"""The paper's particle systems, in its Bachelier form dX = σ(t, X) ξ / √E[ξ²|X] dW."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.dynamics.factor import Factor, plan_factor
from gpu_lsv.dynamics.rough import PaperFactor
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.collectors import AfterEachStep, VarianceBins
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.system import System
from gpu_lsv.engine.timegrid import MOST_STEPS
from gpu_lsv.errors import InputError, require_integer, require_number
from gpu_lsv.leverage.estimators.conditioning import Conditioning, Sampling
from gpu_lsv.leverage.estimators.kinds import Estimator, HalfStep, is_pairwise, require_estimator
from gpu_lsv.leverage.rules import EstimatedLeverage, PointwiseLeverage
from gpu_lsv.progress import counted
from gpu_lsv.text_table import rounded

Sigma = float | Callable[[float, Floats], Any]
"""σ as a number, or as a function of a time and an array of positions."""

Observer = Callable[[int, int, Floats, Floats], None]
"""Called after each step with the replication, the step, X and the step's variance σ² ξ² h / Ψ."""

_CELLS = 2048  # σ is linear across each, so that tabulating it adds no error that a study could see


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo `value` with its standard error `std_error`, in the same unit."""

    value: float
    std_error: float

    def __str__(self) -> str:
        return f"{rounded(self.value, 6)} ± {rounded(self.std_error, 2)}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """The particles at the horizon. Arrays have shape (replications, particles).

    Under MPI the arrays hold this rank's particles, and every rank must call the methods.

    Attributes:
        x: The positions.
        particles: In each replication, on all ranks.
        steps: To the horizon.
        backend, backend_reason: The backend that ran, and why it was chosen.
        precision, sums: Those that were used.
        seconds: The time that the particles took.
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
        """E payoff(X) at the horizon, for a `payoff` that takes an array of positions.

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

    The defaults are its fake Brownian motion.

    Args:
        sigma: The local volatility of X, in X's unit per √year: a number, or a function of (t, x).
        factor: The stochastic volatility ξ, by default `PaperFactor()`.
        estimator: Of E[ξ²|X], by default `HalfStep(c_min=0.05)`. `NadarayaWatson()` gives the
            Euler system of the paper's Section 7.
        steps, horizon: That many steps end at that time, in years.
        x0: The position at time 0.
        precision: "float32" or "float64". Here the cpu backend takes float64 by default.
        observer: Sees this rank's particles after every step, for functionals of the path.
        seed, backend, sums, tolerance, threads, communicator, progress: As in `calibrate`.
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
    runs = _Replications(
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
    chosen.require_memory(particles, runs.bytes_per_particle + 16 * replications)

    began = time.perf_counter()
    x, variation = np.empty((2, replications, chosen.ranks.share(particles)[1]))
    with one_blas_thread():
        for r in counted(replications, "simulating", progress and replications > 1):
            x[r], variation[r] = runs.run(r, progress and replications == 1, observer)
    return Simulation(
        x=x,
        quadratic_variation=variation,
        particles=particles,
        steps=steps,
        counts=runs.system.counts() | runs.conditioning.counts(),
        backend=chosen.name,
        backend_reason=chosen.reason,
        precision=chosen.real.name,
        sums=runs.conditioning.sums,
        covariance_error=runs.system.factors[0].covariance_error,
        seconds=time.perf_counter() - began,
        _ranks=chosen.ranks,
    )


class _Replications:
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
        require_estimator(estimator, plan.strongest_rho)
        self._particles, self._x0, self._cells = particles, x0, Cells(_CELLS, backend.xp)
        self._pairwise, starts = is_pairwise(estimator), times[:-1].tolist()
        at_x0 = np.array([sigma_at(sigma, t, np.full(1, x0))[0] for t in starts])
        step_variance = at_x0**2 * np.diff(times)
        ends = Frames.of_variance(np.cumsum(step_variance), drift=0, start=x0)
        self._ends, self._frames = ends, ends[np.maximum(np.arange(len(starts)) - 1, 0)]
        run = Sampling(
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
        self.system = System(
            backend,
            times,
            [plan],
            [_CELLS],
            Noise(seed=seed, stream=Stream.SIMULATION, antithetic=False),
            drift=0,
            half_step=self.conditioning.ladder is not None,
            keeps_last_step=True,
        )
        # Ψ, the quadratic variation and the results take five more numbers.
        self.bytes_per_particle = (
            self.system.bytes_per_particle + self.conditioning.bytes_per_particle + 5 * 8
        )
        nodes = zip(starts, self._frames.positions(self._cells.host_nodes), strict=True)
        self._sigma = backend.xp.asarray(np.array([sigma_at(sigma, t, x) for t, x in nodes]))

    def run(
        self, replication: int, progress: bool, observer: Observer | None
    ) -> tuple[Floats, Floats]:
        """X and its quadratic variation at the horizon, for this rank's particles."""
        system, backend, steps = self.system, self.system.backend, len(self._sigma)
        first, count = backend.ranks.share(self._particles)
        particles = Particles(system, first, count, x0=self._x0, replication=replication)
        bins = VarianceBins(system, self._ends, _CELLS, self._particles)
        variation, ticks = backend.xp.zeros(count), iter(counted(steps, "simulating", progress))

        def look(step: int) -> None:
            variation[:] += particles.step_variance()
            next(ticks)
            if observer is not None:
                seen = (particles.x(), particles.step_variance())
                observer(replication, step, *(np.array(backend.to_host(a), float) for a in seen))

        parts = (particles, self.conditioning, bins, self._frames, self._sigma)
        if self._pairwise:
            backend.run(particles, PointwiseLeverage(*parts), [AfterEachStep(look)], range(steps))
        else:
            units = np.append(system.factors[0].start, bins.unit[:-1])
            rule = EstimatedLeverage(*parts, scale=units**-0.5)
            backend.run(particles, rule, [bins, AfterEachStep(look)], range(steps))
        next(ticks, None)
        return backend.to_host(particles.x()), backend.to_host(variation)
