"""The runs behind the figures of the paper's Section 6, spread over processes or MPI ranks."""

from __future__ import annotations

import signal
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.dynamics.rough import PaperFactor
from gpu_lsv.leverage.estimators.kinds import HalfStep
from gpu_lsv.leverage.simulation import simulate
from gpu_lsv.progress import counted
from gpu_lsv.studies.cases import CASES, PAYOFFS, derived_seed

C_MIN, DELTA = 0.05, 0.001
PARTICLES = (1000, 2000, 3000, 5000, 8000)
TOLERANCE = 1e-3
"""Of the grid sums. Even at N = 8,000 the sampling noise of a sum is several percent."""
VARIATION = "quadratic_variation_variance"


class Curve(NamedTuple):
    """The parameters that stay fixed along a line of a figure."""

    case: str
    particles: int
    delta: float


FAKE_BM = tuple(Curve("fake-bm", n, DELTA) for n in PARTICLES)
BY_DELTA = tuple(Curve("fake-bm", 6000, delta) for delta in (0.1, 0.05, 0.01, 0.001))
TANH = tuple(Curve("tanh", n, DELTA) for n in PARTICLES)
CURVES = FAKE_BM + BY_DELTA + TANH

Point = tuple[Curve, int]
"""A curve and a number of steps."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """What the systems at one point gave."""

    values: dict[str, Floats]
    """Each payoff's mean and the variance of the quadratic variation, by replication."""
    counts: dict[str, int]


def run_point(point: Point, *, seed: int, **options: Any) -> Measurement:
    """The half-step system with exact rough noise, which no other point shares."""
    curve, steps = point
    result = simulate(
        CASES[curve.case],
        PaperFactor(sampler="exact"),
        estimator=HalfStep(c_min=C_MIN, delta=curve.delta),
        particles=curve.particles,
        steps=steps,
        seed=derived_seed(seed, CURVES.index(curve), steps),
        sums="grid",
        tolerance=TOLERANCE,
        threads=1,
        **options,
    )
    values = {name: payoff(result.x).mean(axis=1) for name, payoff in PAYOFFS.items()}
    values[VARIATION] = result.quadratic_variation.var(axis=1, ddof=1)
    return Measurement(values=values, counts=result.counts)


def run_all(
    most_steps: int, *, processes: int, ranks: Ranks, progress: bool, **options: Any
) -> dict[Point, Measurement]:
    """Every curve at 1 to `most_steps` steps. The result does not depend on who ran what."""
    # Long and short runs alternate, so that the bar moves evenly.
    order = sorted(range(1, most_steps + 1), key=lambda m: min(m - 0.5, most_steps - m))
    points = [(curve, steps) for steps in order for curve in CURVES][ranks.rank :: ranks.size]
    with closing(_outcomes(partial(run_point, **options), points, processes)) as outcomes:
        own = {points[i]: next(outcomes) for i in counted(len(points), "reproducing", progress)}
    return {point: outcome for part in ranks.collect(own) for point, outcome in part.items()}


def _outcomes(run: Any, points: list[Point], processes: int) -> Generator[Measurement, None, None]:
    if processes == 1:
        yield from map(run, points)
        return
    # A forked process could not use CUDA. Ctrl-C is for the parent, which then ends the pool.
    pool = ProcessPoolExecutor(
        min(processes, len(points)),
        get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield from pool.map(run, points)
    finally:
        pool.shutdown(cancel_futures=True)
