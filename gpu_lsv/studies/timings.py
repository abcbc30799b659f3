"""The timing table of `gpu-lsv doctor --benchmark`: a GPU, with the cpu backend beside it.

Each time is that of a whole call of the library after a warm-up, and ends when its result is on
the host. Only the first row times a kernel alone.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_lsv.api.calibration import calibrate
from gpu_lsv.backends.base import Part
from gpu_lsv.calibration.particle_pass import CELLS
from gpu_lsv.choices import PRECISIONS
from gpu_lsv.dynamics.bergomi import Bergomi
from gpu_lsv.dynamics.factor import Factor, plan_factor
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.rough import RoughBergomi
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.collectors import VarianceBins
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.system import System
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.simulation import simulate
from gpu_lsv.market.surfaces.essvi import builtin_surface
from gpu_lsv.products.averages import Asian
from gpu_lsv.products.barriers import DoubleNoTouch

Workload = Callable[..., int]
"""Takes the particles and the options of a run, and returns its number of steps."""

HESTON = Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
FACTORS: dict[str, Factor] = {
    "Heston": HESTON,
    "Bergomi": Bergomi(eta=2.0, kappa=2.0, rho=-0.7),
    "rough Bergomi": RoughBergomi(eta=1.2, hurst=0.1, rho=-0.7),
}
SIZES = (1 << 14, 1 << 19, 1 << 24)
STEPS = 50
"""In one year."""
# These keep the whole table within a few minutes. KeOps's sums take N² work.
_MOST_ON_HOST, _MOST_FOR_KEOPS = 1 << 19, 1 << 14
_WARM_UP = 512  # particles


def step_alone(particles: int, steps: int, backend: str, **options: Any) -> int:
    """The fused Heston step with its binning, and no estimator."""
    chosen, times = select_backend(backend, **options), np.linspace(0, 1, steps + 1)
    frames = Frames.of_variance(0.04 * times[1:], drift=1)
    noise = Noise(seed=0, stream=Stream.CALIBRATION)
    system = System(chosen, times, [plan_factor(HESTON, times)], [CELLS], noise)
    chosen.require_memory(particles, system.bytes_per_particle)
    flat, bins = Part(), VarianceBins(system, frames, CELLS, particles)
    table = np.tile([1.0, 0, 0, 0], (CELLS, 1))
    flat.arguments = chosen.constants("step", table=table, frames=frames.rows()[:, None])
    flat.stepwise = True  # a launch for each step, as in a calibration
    chosen.run(Particles(system, 0, particles), flat, [bins], range(steps))
    return int(chosen.to_host(bins.sums)[:, 0].sum()) // particles


def _workloads(steps: int) -> dict[str, Workload]:
    surface = builtin_surface()
    calibrated = partial(calibrate, surface, horizon=1.0, steps_per_year=steps)
    model = calibrated(HESTON, particles=1 << 14)
    spot = float(model.curves.forward(0.0))
    barrier = DoubleNoTouch(expiry=1.0, lower=0.8 * spot, upper=1.2 * spot)
    asian = Asian(expiry=1.0, option="call", strike=spot, fixings="continuous")

    def calibrating(factor: Factor, particles: int, **options: Any) -> int:
        return calibrated(factor, particles=particles, **options).steps

    def simulating(sums: str, particles: int, **options: Any) -> int:
        return simulate(particles=particles, steps=steps, sums=sums, **options).steps

    def checking(paths: int, **options: Any) -> int:
        model.check(paths=paths, **options)
        return 2 * model.steps  # it runs half as many paths again, on twice the steps

    return {
        "Heston step alone": lambda n, **options: step_alone(n, steps, **options),
        **{f"calibrate, {name}": partial(calibrating, factor) for name, factor in FACTORS.items()},
        "simulate, grid": partial(simulating, "grid"),
        "simulate, keops": partial(simulating, "keops"),
        "check": checking,
        "price, double-no-touch": lambda n, **o: model.price(barrier, paths=n, **o).steps,
        # Its program is float64 at every step, whatever the state is.
        "price, Asian": lambda n, **o: model.price(asian, paths=n, **o).steps,
    }


def timed(run: Workload, particles: int, **options: Any) -> dict[str, Any]:
    """The seconds of a run and its nanoseconds for each particle-step, or why it was refused."""
    try:
        run(_WARM_UP, **options)
        began = time.perf_counter()
        steps = run(particles, **options)
    except InputError as refusal:
        return {"seconds": None, "ns_per_particle_step": None, "detail": str(refusal)}
    seconds = time.perf_counter() - began
    each = 1e9 * seconds / (particles * steps)
    return {"seconds": seconds, "ns_per_particle_step": each, "detail": ""}


def timings(backend: str, sizes: Sequence[int], steps: int) -> Iterator[dict[str, Any]]:
    """A row for each workload, size and precision. A GPU's has the cpu backend's time beside it."""
    on_device = backend == "cuda"
    for name, run in _workloads(steps).items():
        most = _MOST_FOR_KEOPS if "keops" in name else np.inf if on_device else _MOST_ON_HOST
        for particles in (n for n in sizes if n <= most):
            for precision in ("float64",) if backend == "numpy" else PRECISIONS:
                row = {
                    "run": name,
                    "backend": backend,
                    "particles": particles,
                    "precision": precision,
                }
                row |= timed(run, particles, backend=backend, precision=precision)
                row["cpu_seconds"] = None
                if on_device and particles <= _MOST_ON_HOST:
                    peer = timed(run, particles, backend="cpu", precision=precision)
                    row["cpu_seconds"] = peer["seconds"]
                yield row
