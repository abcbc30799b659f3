"""The self-test's runs of the step: every kind of factor, noise, rule and collector.

The particles start far from the edges of their cells and from the strikes, and move little. So no
device's rounding can put one in another bin, and any difference in the bins is a fault.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend, Part
from gpu_lsv.backends.known_answers import upload
from gpu_lsv.backends.layout import NONE, TILE, Touch, padded, rows_of
from gpu_lsv.backends.numpy.program import ARITHMETIC, Operation
from gpu_lsv.dynamics.bergomi import TwoFactorBergomi
from gpu_lsv.dynamics.factor import Factor, Plan, plan_factor
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.hull_white import HullWhite, Rates
from gpu_lsv.dynamics.path_dependent import GuyonLekeufack
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.collectors import (
    HedgeGains,
    KeptRows,
    Survival,
    Vanillas,
    VarianceBins,
    WatchedBarrier,
)
from gpu_lsv.engine.correlation import Correlation
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System

Outputs = Iterator[tuple[str, Array]]

COUNT = 3 * TILE + 41
_STEPS, _CELLS = 2, 8
_TIMES = np.array([0, 0.01, 0.03])
_FRAMES = Frames(center=np.zeros(_STEPS), width=np.full(_STEPS, 2.0))  # edges at 0, ±4/7, ±8/5
_STARTS = np.resize([-1.125, -0.28125, 0.28125, 1.125, 0.28125], COUNT)
_VARIANCES = np.resize([2.0**-8, 0.25, 1.0], COUNT)  # the first takes QE's exponential law
_HESTON = Heston(v0=1, kappa=1.5, theta=0.04, vol_of_vol=1.5, rho=-0.6)
_BERGOMI = TwoFactorBergomi(eta=2, kappa=5, kappa2=0.3, weight2=0.3, rho=-0.6, rho2=-0.4, rho12=0.2)
_RATES = Rates(
    domestic=HullWhite(mean_reversion=0.1, vol=0.1, rho=0.2),
    foreign=HullWhite(mean_reversion=0.3, vol=0.15, rho=-0.3, rho_domestic=0.1),
)


@dataclass(frozen=True)
class _ArrayFactor:
    rho: float = -0.5

    def start(self, xp: Any, count: int) -> Array:
        return xp.zeros(count)

    def advance(self, xp: Any, state: Array, t: float, h: float, db: Array, extra: Array) -> Array:
        return state + db + extra / 2

    def variance(self, xp: Any, state: Array, t: float) -> Array:
        return xp.exp(state)


def step_outputs(backend: Backend, first: int) -> Outputs:
    """What each run leaves, by name, for particles that are numbered from `first`."""
    runs: dict[str, Callable[[Backend, int], Outputs]] = {
        "calibration": _calibration,
        "steered calibration": partial(_calibration, knots=2),
        "Bergomi's calibration": partial(_calibration, factor=_BERGOMI),
        "pricing": _pricing,
        "path-dependent factor": _path_dependent,
        "calibration with rates": _calibration_with_rates,
        "check": _check,
        "basket": _basket,
        "half-step": _half_step,
        "array-code factor": _array_code,
    }
    for name, run in runs.items():
        yield from ((f"{name}: {what}", values) for what, values in run(backend, first))


def _calibration(backend: Backend, first: int, factor: Factor = _HESTON, **options: Any) -> Outputs:
    system = _system(backend, first, [plan_factor(factor, _TIMES)], **options)
    bins = VarianceBins(system, _FRAMES, _CELLS, COUNT)
    yield from _run(Particles(system, first, COUNT), [bins])
    yield from ((f"bins' sum {k}", bins.sums[:, k]) for k in range(bins.sums.shape[1]))


def _calibration_with_rates(backend: Backend, first: int) -> Outputs:
    return _calibration(backend, first, rates=_RATES.plans(_TIMES))


def _check(backend: Backend, first: int) -> Outputs:
    plans = [plan_factor(_BERGOMI, _TIMES)]
    system = _system(backend, first, plans, knots=2, keeps_last_step=True)
    gains = HedgeGains(system, 2)
    options = Vanillas(system, np.array([0, 1, 1]), np.array([0.6, -0.6, 0]), 2)
    yield from _priced(system, first, [Touch.ANY_LEG], [gains, options])
    yield "hedge gains", gains.arguments["gain_bins"]
    yield from ((f"strikes' sum {k}", options.arguments["strike_bins"][..., k]) for k in range(3))


def _pricing(backend: Backend, first: int) -> Outputs:
    # A variance that fell to zero would make the survival hang on the rounding of x.
    plans = [plan_factor(_HESTON, _TIMES, 0.1)]
    system = _system(backend, first, plans, knots=1, keeps_last_step=True)
    return _priced(system, first, [Touch.ANY_LEG], [])


def _path_dependent(backend: Backend, first: int) -> Outputs:
    system = _system(backend, first, [plan_factor(GuyonLekeufack(), _TIMES)])
    return _run(Particles(system, first, COUNT), [])


def _basket(backend: Backend, first: int) -> Outputs:
    plans, spots = [plan_factor(_BERGOMI, _TIMES)] * 2, 0.5 + 0.5 * np.eye(2)
    correlation = Correlation(spots=spots, factors=spots**2)
    system = _system(backend, first, plans, knots=2, keeps_last_step=True, correlation=correlation)
    return _priced(system, first, list(Touch), [])


def _half_step(backend: Backend, first: int) -> Outputs:
    """One step under the paper's rule, in which ξ is held: so the rungs too are far from edges."""
    plans = [plan_factor(_BERGOMI, _TIMES, first_order=True)]
    system = _system(backend, first, plans, half_step=True)
    rule = backend.constants(
        "step",
        psi=np.resize([0.5, 2.0], padded(COUNT)),
        sources=np.ones((2, padded(COUNT))),
        ladder=rows_of("Ladder", lowest_rung=np.full(_STEPS, 2.5e-5), top_multiple=4),
    )
    yield from _run(Particles(system, first, COUNT), [], rule, steps=1)
    yield "positions", rule["sources"][0, :COUNT] - upload(backend, _STARTS)
    yield "rungs", rule["sources"][1, :COUNT]
    yield "events", system.events


def _array_code(backend: Backend, first: int) -> Outputs:
    system = _system(backend, first, [plan_factor(_ArrayFactor(), _TIMES)])
    return _run(Particles(system, first, COUNT), [])


def _system(
    backend: Backend, first: int, plans: Sequence[Plan], knots: int = 0, **options: Any
) -> System:
    # A second replicate begins among the particles, unless it would be so large as to coarsen the
    # bins' fixed point.
    size = min(first + 2 * TILE, 2**33)
    noise = Noise(
        seed=0xFEDCBA9876543210,
        stream=5,
        knots=knots,
        replicates=first // size + 2,
        replicate_size=size,
    )
    return System(backend, _TIMES, plans, [_CELLS] * len(plans), noise, **options)


def _priced(system: System, first: int, touches: Sequence[Any], others: list[Part]) -> Outputs:
    """Adds fixings, a program, and barriers of each kind on both sides of the commonest start."""
    assets = len(system.assets)

    def barrier(touch: Any, side: int) -> WatchedBarrier:
        level = _STARTS[2] - 0.03 * side + np.log(assets) * (touch == Touch.SUM_OF_LEGS)
        return WatchedBarrier(
            steps=range(side == 1, _STEPS),
            side=side,
            touch=touch,
            assets=range(assets),
            levels=rows_of("Level", before=np.full((_STEPS, assets), level), after=level + 0.01),
            overlaps=np.linspace(0, 0.4, assets),
        )

    barriers = [barrier(touch, side) for touch in touches for side in (1, -1)]
    survival = Survival(system, barriers, 0.5 + 0.5 * np.eye(assets))
    fixings = KeptRows(system, {1: [0, 1], 2: [1]}, most_rows=3)
    program = every_operation(system.backend, padded(COUNT), _STEPS)
    particles = Particles(system, first, COUNT)
    survival.start(particles)
    fixings.start(particles)
    yield from _run(particles, [survival, fixings, program, *others])
    yield "survival", particles.state[survival.rows.start : survival.rows.stop, :COUNT]
    yield "fixings", system.backend.xp.stack([fixings[1, 0], fixings[1, 1], fixings[2, 1]])
    registers = program.arguments["registers"]
    yield from ((f"program's {Operation(k).name}", registers[k, :COUNT]) for k in ARITHMETIC)


def every_operation(backend: Backend, stride: int, steps: int) -> Part:
    """x is kept from the first step, and meets a constant in each operation after the last."""
    x, program = Operation.LOAD, Part()
    one, level = ~0, ~1
    rows = [(Operation.LOAD, x, 0, one, 0)]
    for operation in ARITHMETIC:
        is_of_positives = operation in (Operation.LOG, Operation.SQRT)
        rows.append((operation, operation, Operation.EXP if is_of_positives else x, level, one))
        if operation == Operation.EQUAL:  # x is never exactly a constant
            rows[-1] = (operation, operation, Operation.LESS, one, one)
    program.arguments = backend.constants(
        "step",
        first_instruction=[*range(steps), len(rows)],
        instructions=rows,
        constants=[1.0, 0.7],
        registers=np.zeros((len(Operation), stride)),
        alive_row=NONE,
    )
    return program


def _run(
    particles: Particles,
    collectors: list[Part],
    arguments: dict[str, Any] | None = None,
    steps: int = _STEPS,
) -> Outputs:
    """Under a leverage that differs by step, asset and cell, with the rule's other `arguments`."""
    backend, assets = particles.system.backend, range(len(particles.system.assets))
    for asset in assets:
        particles.x(asset)[:] = upload(backend, _STARTS)
        particles.variance(asset)[:] = upload(backend, _VARIANCES)
    level = np.linspace(0.15, 0.25, _STEPS * len(assets) * _CELLS)[:, None]
    rule = Part()
    rule.arguments = (arguments or {}) | backend.constants(
        "step",
        table=level * [1.0, 0.05, 0.5, -0.3],
        cells_per_step=_CELLS * len(assets),
        frames=np.stack([_FRAMES.rows()] * len(assets), axis=1),
    )
    # A calibration takes a step at a time. With one knot, a bridge must last from launch to launch.
    apart = particles.system.noise.knots == 1 or any(
        isinstance(c, VarianceBins) for c in collectors
    )
    for span in [range(k, k + 1) for k in range(steps)] if apart else [range(steps)]:
        backend.run(particles, rule, collectors, span)
    for asset in assets:
        yield f"move of x{asset}", particles.x(asset) - upload(backend, _STARTS)
        yield f"variance {asset}", particles.variance(asset)
