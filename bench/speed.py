"""The sections of run.py on time and memory. Every time is taken several times."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import quantlib_peer
from output import publish
from reference_cases import FLAT_HESTON, flat_surface

import gpu_lsv as lsv
from gpu_lsv.backends.cpu.backend import CpuBackend
from gpu_lsv.backends.layout import structure
from gpu_lsv.cli.factors import default_factor

COMMAND = [sys.executable, "-m", "gpu_lsv"]
PARTICLES = 1 << 21
MODELS = ("heston", "bergomi", "two-factor-bergomi", "rough-bergomi")


def _floor_ns(precision: str, threads: int) -> float:
    """Draw a step's two antithetic normals and add them to two rows of state."""
    backend = CpuBackend(precision=precision, threads=threads)
    state, seconds = backend.rows((2, PARTICLES)), []
    arguments = structure("Step", backend.real)(
        state=state.ctypes.data, count=PARTICLES, stride=PARTICLES, antithetic=True
    )
    kernel = backend.launcher("floor", arguments)
    for step in range(40):
        arguments.first_step = step
        began = time.perf_counter()
        kernel()
        seconds.append(time.perf_counter() - began)
    return 1e9 * median(seconds) / PARTICLES


def particle_steps() -> None:
    """Nanoseconds for each particle-step of a whole calibration, beside QuantLib and the floor."""
    surface = flat_surface()
    peer = 1e9 * median(quantlib_peer.particle_calibration()[1] for _ in range(3)) / (40_000 * 91)

    def once(name: str, precision: str, threads: int) -> float:
        if name == "floor":
            return _floor_ns(precision, threads)
        factor = FLAT_HESTON if name == "heston" else default_factor(name, {})
        options = {"precision": precision, "threads": threads, "steps_per_year": 50}
        model = lsv.calibrate(surface, factor, particles=PARTICLES, backend="cpu", **options)
        return 1e9 * model.seconds / model.steps / PARTICLES

    def rows() -> Iterator[list[str]]:
        yield ["QuantLib HestonSLVMCModel", "float64", f"{peer:.0f}", "-", "-", "1"]
        for name in ("floor", *MODELS):
            for precision in ("float32", "float64"):
                # A shared machine's speed drifts, so a ratio is taken within each pair of runs.
                repeats = 15 if (name, precision) == ("heston", "float32") else 3
                runs = [[once(name, precision, k) for k in (1, 2)] for _ in range(repeats)]
                one, two = map(median, zip(*runs, strict=True))
                ratios = sorted(a / b for a, b in runs)
                gain = f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
                yield [name, precision, f"{one:.1f}", f"{two:.1f}", gain, f"{peer / two:.0f}"]

    header = ["what", "precision", "1 thread", "2 threads", "1 ÷ 2 threads", "QuantLib ÷ 2 threads"]
    publish("steps", header, rows())


def _calibrate(*flags: str, launcher: tuple[str, ...] = ()) -> tuple[float, int]:
    """The seconds of the particle pass of a command, and its number of steps."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, *COMMAND, "calibrate", "--no-check", "--horizon", "1", *flags]
        subprocess.run([*command, "--out", folder], check=True, capture_output=True)
        report = json.loads(Path(folder, "report.json").read_text())
    return report["seconds"]["calibration"], report["steps"]


def scale() -> None:
    """Time and peak memory of the whole process against the number of particles."""
    script = (
        "import sys, gpu_lsv as lsv\n"
        "from gpu_lsv.cli.factors import default_factor\n"
        "n, heston = int(sys.argv[1]), default_factor('heston', {})\n"
        "options = dict(particles=n, horizon=1, steps_per_year=32, backend='cpu')\n"
        "runs = [lsv.calibrate(lsv.builtin_surface(), heston, **options) for _ in range(3)]\n"
        "peak = next(s for s in open('/proc/self/status') if s.startswith('VmHWM')).split()[1]\n"
        "print(min(run.seconds for run in runs), runs[0].steps, peak)"
    )

    def rows() -> Iterator[list[str]]:
        previous = None
        for power in range(4, 9):
            printed = subprocess.check_output([sys.executable, "-c", script, str(10**power)])
            seconds, steps, kibibytes = map(float, printed.split())
            each, growth = 1e9 * seconds / steps / 10**power, previous and seconds / previous
            times = f"{seconds:.3g}", f"{growth:.1f}" if growth else "-", f"{each:.1f}"
            yield [f"1e{power}", *times, f"{kibibytes * 1.024e-3:,.0f}"]
            previous = seconds

    header = ["particles", "seconds", "× the row above", "ns a particle-step", "peak MB"]
    publish("scale", header, rows())


def ranks() -> None:
    """Single-threaded MPI ranks at four million particles."""
    mpiexec = str(Path(sys.executable).with_name("mpiexec"))
    flags = ("--mpi", "--threads", "1", "--backend", "cpu", "--particles", "4e6")
    runs = [[_calibrate(*flags, launcher=(mpiexec, "-n", k))[0] for k in "12"] for _ in range(3)]
    best = [min(seconds) for seconds in zip(*runs, strict=True)]
    rows = [[k, f"{s:.2f}", f"{best[0] / s:.2f}"] for k, s in enumerate(best, 1)]
    publish("ranks", ["ranks", "seconds", "speed-up"], rows)


def startup() -> None:
    """Wall time of whole commands."""

    def seconds(*arguments: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run([*COMMAND, *arguments], check=True, capture_output=True, cwd=folder)
            return time.perf_counter() - began

    rows = [
        [f"`gpu-lsv {word}`", f"{min(seconds(word) for _ in range(3)):.2f}"]
        for word in ("--help", "calibrate")
    ]
    publish("startup", ["command", "seconds"], rows)
