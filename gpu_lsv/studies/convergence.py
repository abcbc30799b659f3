"""The weak error against the step h, the regulariser δ, the particles N and the bandwidth ε."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.errors import InputError, require_integer, require_number
from gpu_lsv.leverage.estimators.kinds import Estimator, HalfStep, NadarayaWatson
from gpu_lsv.leverage.simulation import Sigma, simulate
from gpu_lsv.progress import counted
from gpu_lsv.studies.cases import Payoff, derived_seed
from gpu_lsv.studies.control_variate import ControlVariate
from gpu_lsv.studies.error_series import ErrorSeries
from gpu_lsv.studies.feynman_kac import payoff_at
from gpu_lsv.studies.target import Reference, reference_value

if TYPE_CHECKING:
    from gpu_lsv.report.figure import Figure

# The work grows as 1 / (share of h · share of N²), and a small δ costs nothing.
_SHARE_OF_H, _SHARE_OF_DELTA, _SHARE_OF_N = 0.33, 0.07, 0.6
_NARROWEST = 1 / 4  # of the least bandwidth: it leaves a sixteenth of that one's bias, or a quarter


@dataclass(frozen=True, kw_only=True)
class Suggestion:
    """Arguments for `simulate`."""

    estimator: Estimator
    steps: int
    particles: int
    extrapolated: tuple[str, ...]
    """Which of h, δ and 1/N lie beyond what the study measured."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvergenceStudy:
    """Sweeps, each with the other parameters at their finest."""

    h: ErrorSeries
    """E payoff(X) − the reference, at δ = 0."""
    delta: ErrorSeries | None
    """What δ adds to that. None for an estimator with no δ."""
    particles: ErrorSeries
    """The root mean square distance of one plain run from the mean at the largest N."""
    reference: Reference
    """The true value of E payoff(X), with its `value` and its `error`."""
    estimator: Estimator
    """The one that was studied."""
    horizon: float
    """The time of the payoff, in years."""
    counts: dict[str, int]
    """Repairs in particle-steps, over all runs."""
    bandwidth: ErrorSeries | None = None
    """What the kernel's width ε adds to the error. None if no `bandwidths` were given."""

    @property
    def sweeps(self) -> list[ErrorSeries]:
        """The sweeps that were run."""
        sweeps = self.h, self.delta, self.particles, self.bandwidth
        return [sweep for sweep in sweeps if sweep is not None]

    def suggest(self, error: float) -> Suggestion:
        """Parameters with which one run is within `error` of the truth, 19 times in 20 or more.

        This takes the three errors to add up, and gives N the room for two of its own. `error`
        is in the unit of the payoff. A bandwidth stays at the finest that was studied.
        """
        require_number("error", error, above=0)
        shares = {"h": _SHARE_OF_H, "δ": _SHARE_OF_DELTA, "1/N": _SHARE_OF_N / 2}
        sweeps = [sweep for sweep in self.sweeps if sweep.name in shares]
        size = {s.name: s.largest_size(shares[s.name] * error) for s in sweeps}
        return Suggestion(
            estimator=_with_delta(self.estimator, float(f"{size.get('δ', 0):.2g}")),
            steps=math.ceil(self.horizon / size["h"] - 1e-9),
            particles=math.ceil(1 / size["1/N"] - 1e-6),
            extrapolated=tuple(s.name for s in sweeps if size[s.name] < s.size[0]),
        )

    def plot(self) -> Figure:
        """A panel for each sweep."""
        from gpu_lsv.report.figure import to_matplotlib
        from gpu_lsv.studies.pictures import sweeps_chart

        return to_matplotlib(sweeps_chart(self.sweeps))

    def __str__(self) -> str:
        counted = ", ".join(f"{n:,} {name}" for name, n in self.counts.items() if n)
        lines = [f"Reference: {self.reference}", *map(str, self.sweeps)]
        return "\n".join([*lines, f"Counted: {counted or 'no repairs'}"])


def convergence_study(
    sigma: Sigma = 1.0,
    factor: Factor | None = None,
    payoff: Payoff = np.cos,
    *,
    estimator: Estimator | None = None,
    steps: Sequence[int] = (8, 16, 32, 64),
    deltas: Sequence[float] = (1e-4, 1e-3, 1e-2),
    particles: Sequence[int] = (500, 2000, 8000, 32000),
    bandwidths: Sequence[float] | None = None,
    replications: int = 8,
    horizon: float = 1.0,
    x0: float = 0.0,
    seed: int = 0,
    backend: str = "auto",
    sums: str = "auto",
    tolerance: float = TOLERANCE,
    threads: int | None = None,
    progress: bool = False,
) -> ConvergenceStudy:
    """Measure the error of `simulate` at each of `steps`, `deltas` and `particles`.

    The defaults of `factor` and `estimator` are those of `simulate`, and the estimator's own δ is
    not used. A hedge takes the noise out of the sweeps in h and δ, and the latter shares its
    random numbers with δ = 0. The smaller N take up to four times the `replications`.

    Args:
        sigma: The local volatility of X, in its own unit per √year: a number, or a function of
            (t, x).
        factor: The stochastic volatility.
        payoff: A function of an array of positions at the horizon.
        estimator: Of E[ξ²|X].
        steps: Two or more numbers of steps to the horizon.
        deltas: Two or more regularisers δ, each added to a density of X.
        particles: Two or more numbers of particles.
        bandwidths: Two or more widths ε of a `NadarayaWatson` kernel, in the unit of X. This is
            the case |ρ| = 1 of the paper's remark, whose bound has ε^α if E[ξ²|X] is α-Hölder. The
            other sweeps then take a quarter of the least.
        replications: The independent runs at each point, at least 4.
        horizon: The time of the payoff, in years.
        x0: The position at time 0.
        seed: Of the random numbers.
        backend, sums, tolerance, threads: As in `simulate`.
        progress: Whether to show a progress bar.
    """
    steps = _levels("steps", steps, partial(require_integer, at_least=1))[::-1]
    deltas = _levels("deltas", deltas, partial(require_number, above=0))
    particles = _levels("particles", particles, partial(require_integer, at_least=2))[::-1]
    replications = require_integer("replications", replications, at_least=4)
    reference = reference_value(sigma, payoff, horizon=horizon, x0=x0)
    estimator = HalfStep(c_min=0.05) if estimator is None else estimator
    if not isinstance(estimator, HalfStep | NadarayaWatson):
        deltas = []
    widths = []
    if bandwidths is not None:
        if not isinstance(estimator, NadarayaWatson):
            raise InputError(
                f"bandwidths are given, and {estimator} has none; give estimator=NadarayaWatson()."
            )
        widths = _levels("bandwidths", bandwidths, partial(require_number, above=0))
        estimator = replace(estimator, bandwidth=_NARROWEST * widths[0])
    options = {"backend": backend, "sums": sums, "tolerance": tolerance, "threads": threads}
    runner = _Runner(sigma, factor, payoff, estimator, horizon, x0, seed, options, Counter())

    finest, most = steps[0], particles[0]
    runs = [(m, 0.0, most, replications, True) for m in steps]
    runs += [(finest, delta, most, replications, True) for delta in deltas]
    runs += [(finest, 0.0, n, replications * min(most // n, 4), False) for n in particles]
    means = [runner.means(*runs[i]) for i in counted(len(runs), "studying", progress)]
    by_h, by_delta = np.array(means[: len(steps)]), means[len(steps) : -len(particles)]
    by_width = [
        replace(runner, estimator=NadarayaWatson(**vars(estimator) | {"bandwidth": width})).means(
            *runs[0]
        )
        for width in widths
    ]
    return ConvergenceStudy(
        bandwidth=_bias("ε", np.array(widths), by_width - by_h[0]) if widths else None,
        h=_bias("h", horizon / np.array(steps), by_h - reference.value),
        delta=_bias("δ", np.array(deltas), by_delta - by_h[0]) if deltas else None,
        particles=_scatter(particles, [m - by_h[0].mean() for m in means[-len(particles) :]]),
        reference=reference,
        estimator=estimator,
        horizon=horizon,
        counts=dict(runner.counts),
    )


@dataclass(frozen=True, eq=False)
class _Runner:
    sigma: Sigma
    factor: Factor | None
    payoff: Payoff
    estimator: Estimator
    horizon: float
    x0: float
    seed: int
    options: dict[str, Any]
    counts: Counter[str]

    def means(self, steps: int, delta: float, particles: int, runs: int, hedged: bool) -> Floats:
        """The mean payoff in each of `runs` systems. The noise does not depend on δ."""
        problem: dict[str, Any] = {"steps": steps, "horizon": self.horizon, "x0": self.x0}
        hedge = ControlVariate(self.sigma, self.payoff, **problem) if hedged else None
        result = simulate(
            self.sigma,
            self.factor,
            estimator=_with_delta(self.estimator, delta),
            particles=particles,
            replications=runs,
            seed=derived_seed(self.seed, steps, particles, hedged),
            observer=hedge,
            **problem,
            **self.options,
        )
        self.counts.update(result.counts)
        means = np.array([payoff_at(self.payoff, x).mean() for x in result.x])
        return means - hedge.gains if hedge else means


def _levels(name: str, values: Any, check: Callable[[str, Any], Any]) -> list[Any]:
    levels = {check(name, value) for value in values} if isinstance(values, Iterable) else set()
    if len(levels) < 2:
        raise InputError(f"{name} is {values!r}; give a list of two or more different values.")
    return sorted(levels)


def _with_delta(estimator: Estimator, delta: float) -> Estimator:
    if isinstance(estimator, HalfStep | NadarayaWatson):
        return replace(estimator, delta=delta)
    return estimator


def _bias(name: str, size: Floats, errors: Floats) -> ErrorSeries:
    noise = errors.std(axis=1, ddof=1) / np.sqrt(errors.shape[1])
    return ErrorSeries(
        name=name, size=size, error=errors.mean(axis=1), std_error=noise, best_order=1.0
    )


def _scatter(particles: Sequence[int], errors: list[Floats]) -> ErrorSeries:
    rms = np.array([np.sqrt(np.mean(each**2)) for each in errors])
    # As for normal errors: the sample's own fourth moment is too noisy to weigh a fit with.
    noise = rms / np.sqrt([2 * each.size for each in errors])
    size = 1 / np.array(particles)
    return ErrorSeries(name="1/N", size=size, error=rms, std_error=noise, best_order=0.5)
