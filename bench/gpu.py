"""The timing table of a GPU, with the cpu backend on the same machine beside it.

    python bench/gpu.py

Each time is the best of `--repeats` after a warm-up, and is that of a whole call of the library,
which ends by copying its result to the host. Only the first row times a kernel alone.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.backends.base import Part
from gpu_lsv.calibration.particle_pass import CELLS
from gpu_lsv.cli.options import whole_number
from gpu_lsv.dynamics.factor import plan_factor
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.collectors import VarianceBins
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.system import System

HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
FACTORS = {
    "Heston": HESTON,
    "Bergomi": lsv.Bergomi(eta=2.0, kappa=2.0, rho=-0.7),
    "rough Bergomi": lsv.RoughBergomi(eta=1.2, hurst=0.1, rho=-0.7),
}
MOST_ON_CPU = {"keops": 1 << 17, "other": 1 << 24}
MOST_FOR_KEOPS = 1 << 20


def step_alone(particles, steps, backend, **options):
    """The fused Heston step with its binning, and no estimator. Returns the number of steps."""
    backend, times = select_backend(backend, **options), np.linspace(0, 1, steps + 1)
    frames = Frames.of_variance(0.04 * times[1:], drift=1)
    noise = Noise(seed=0, stream=Stream.CALIBRATION)
    system = System(backend, times, [plan_factor(HESTON, times)], [CELLS], noise)
    backend.require_memory(particles, system.bytes_per_particle)
    flat, bins = Part(), VarianceBins(system, frames, CELLS, particles)
    flat.arguments = backend.constants("step", table=[[1, 0, 0, 0]] * CELLS, frames=frames.rows())
    flat.stepwise = True  # a launch for each step, as in a calibration
    backend.run(Particles(system, 0, particles), flat, [bins], range(steps))
    assert backend.to_host(bins.sums)[:, 0].sum() == particles * steps
    return steps


def workloads(steps, threads):
    """Each takes the particles and the options of a run, and returns its number of steps."""
    surface = lsv.builtin_surface()
    grid = {"horizon": 1.0, "steps_per_year": steps}
    model = lsv.calibrate(surface, HESTON, particles=1 << 14, threads=threads, **grid)
    spot = float(model.curves.forward(0.0))
    barrier = lsv.DoubleNoTouch(expiry=1.0, lower=0.8 * spot, upper=1.2 * spot)
    asian = lsv.Asian(expiry=1.0, option="call", strike=spot, fixings="continuous")

    def calibrate(factor, particles, **options):
        return lsv.calibrate(surface, factor, particles=particles, **grid, **options).steps

    def simulate(sums, particles, **options):
        return lsv.simulate(particles=particles, steps=steps, sums=sums, **options).steps

    def check(paths, **options):
        model.check(paths=paths, **options)
        return 2 * model.steps  # it runs half as many paths again, on twice the steps

    return {
        "Heston step alone": lambda n, **options: step_alone(n, steps, **options),
        **{f"calibrate, {name}": partial(calibrate, factor) for name, factor in FACTORS.items()},
        "simulate, grid": partial(simulate, "grid"),
        "simulate, keops": partial(simulate, "keops"),
        "check": check,
        "price, double-no-touch": lambda n, **o: model.price(barrier, paths=n, **o).steps,
        # Its payoff is float64 array code at every step, whatever the state is.
        "price, Asian": lambda n, **o: model.price(asian, paths=n, **o).steps,
    }


def best_time(run, particles, repeats, **options):
    """Seconds and steps, or None if the particles do not fit."""
    seconds = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        try:
            steps = run(particles, **options)
        except lsv.InputError as refusal:
            if "the most that fit" not in str(refusal):
                raise
            return None
        seconds.append(time.perf_counter() - began)
    return min(seconds[1:]), steps


def rows(args):
    for name, run in workloads(args.steps, args.threads).items():
        kind = "keops" if "keops" in name else "other"
        most = {"cpu": MOST_ON_CPU[kind], "cuda": MOST_FOR_KEOPS if kind == "keops" else np.inf}
        for particles in (n for n in args.particles if n <= most[args.backend]):
            for precision in args.precision:
                options = {"precision": precision, "threads": args.threads}
                timed = partial(best_time, run, particles, args.repeats, **options)
                own, cells = timed(backend=args.backend), ["does not fit", "-", "-"]
                if own:
                    cells[:2] = f"{own[0]:.3g}", f"{1e9 * own[0] / (particles * own[1]):.3g}"
                    compared = args.backend == "cuda" and particles <= most["cpu"]
                    if compared and (peer := timed(backend="cpu")):
                        cells[2] = f"{peer[0] / own[0]:.3g}"
                yield f"| {name} | {particles:,} | {precision} | {' | '.join(cells)} |"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--backend", choices=("cuda", "cpu"), default="cuda")
    sizes = [1 << 16, 1 << 20, 1 << 24, 1 << 27]
    parser.add_argument("--particles", type=whole_number, nargs="+", default=sizes)
    both = ("float32", "float64")
    parser.add_argument("--precision", choices=both, nargs="+", default=both)
    parser.add_argument("--steps", type=whole_number, default=100, help="in one year")
    parser.add_argument("--repeats", type=whole_number, default=2)
    parser.add_argument("--threads", type=whole_number)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out")
    args = parser.parse_args(argv)
    try:
        own, cpu = (select_backend(name, threads=args.threads) for name in (args.backend, "cpu"))
    except lsv.InputError as refusal:
        parser.exit(2, f"{refusal}\n")
    head = [
        f"{own.name}: {own.hardware}. The cpu backend: {cpu.hardware}, {cpu.threads} threads.\n",
        "| run | particles | state | seconds | ns per particle-step | times faster than cpu |",
        "|---|---|---|---|---|---|",
    ]
    args.out.mkdir(parents=True, exist_ok=True)
    with (args.out / f"gpu-{own.name}.md").open("w") as file:
        for lines in (head, rows(args)):
            for line in lines:
                print(line, flush=True)
                print(line, file=file, flush=True)


if __name__ == "__main__":
    main()
