"""What steps and whole calls cost the host of a GPU: python bench/launches.py

It runs on the tests' stand-in for CuPy, which converts and checks every argument at each launch as
CuPy does. The device's time is left out, and so are the driver's few microseconds for each call.
Needs Linux and g++.
"""

from __future__ import annotations

import ctypes
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from output import publish
from reference_cases import TABLE_HESTON

import gpu_lsv as lsv
from gpu_lsv.backends.base import Run
from gpu_lsv.backends.cpu.backend import instruction_sets, load_library
from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.backends.cuda.backend import CudaBackend
from gpu_lsv.backends.cuda.runs import STEP_KERNELS
from gpu_lsv.calibration.particle_pass import Calibration, advance_together
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.select import select_backend

STEPS = 300


class Device:
    """Does a launch's work with the CPU's kernels, which take the same structs, and times it."""

    def __init__(self) -> None:
        self.seconds, self._library = 0.0, load_library(instruction_sets()[0])

    def __call__(
        self, _: str, kernel: str, blocks: int, threads: int, values: Any, shared: int
    ) -> None:
        name, began = kernel.removeprefix("lsv_"), time.process_time()
        if name != "estimate":  # the CPU's step makes its own
            function = getattr(
                self._library, f"lsv_{'run' if name in STEP_KERNELS else name}_float32"
            )
            function(1, ctypes.c_void_p(values[0].ctypes.data))
        self.seconds += time.process_time() - began


def steps(ledger: Counter[str]) -> Iterator[list[object]]:
    """The loop of a calibration, with its graph's recording."""
    surface, times = lsv.builtin_surface(), np.linspace(0, 3, STEPS + 1)
    settings = lsv.calibrate(surface, TABLE_HESTON, horizon=0.1, particles=256).settings
    arguments = surface, TABLE_HESTON, times, select_backend("cuda"), settings
    for assets in (1, 5):
        seconds = []
        for _ in range(5):
            ready = [Calibration(*arguments, mixing=1.0, rates=Rates()) for _ in range(assets)]
            advance_together(ready, [0] * assets)  # takes the memory
            ledger.clear()
            with patch("emulation.emulator.launch", lambda *_: None):
                began = time.process_time()
                advance_together(ready)
                seconds.append(time.process_time() - began)
        each = 1e6 * np.median(seconds) / STEPS
        yield [assets, STEPS, ledger["launches"], ledger["graph launches"], f"{each:.1f}"]


def whole_calls(ledger: Counter[str]) -> Iterator[list[object]]:
    """At the defaults. The host's time includes the stand-in's array work, which a GPU would do."""
    surface, run_together = lsv.builtin_surface(), CudaBackend.run_together
    model = lsv.calibrate(surface, TABLE_HESTON, backend="cpu")
    spot = float(model.curves.spot)
    barrier = lsv.Barrier(
        expiry=3, option="call", strike=spot, kind="up-and-out", barrier=1.2 * spot
    )
    calls: dict[str, Callable[[], object]] = {
        "calibrate": lambda: lsv.calibrate(surface, TABLE_HESTON),
        "check": lambda: model.check(backend="cuda"),
        "price": lambda: model.price(barrier, backend="cuda"),
        "error budget": lambda: model.error_budget(barrier, backend="cuda"),
    }

    def counting(backend: CudaBackend, runs: Sequence[Run], *more: Any) -> None:
        ledger["particle-steps"] += sum(run.arguments["count"] * len(run.span) for run in runs)
        run_together(backend, runs, *more)

    for name, call in calls.items():
        ledger.clear()
        device, began = Device(), time.process_time()
        with (
            patch("emulation.emulator.launch", device),
            patch.object(CudaBackend, "run_together", counting),
        ):
            call()
        host = time.process_time() - began - device.seconds
        others = sum(ledger[kind] for kind in ("operations", "uploads", "waits"))
        yield [name, ledger["launches"], others, f"{ledger['particle-steps']:.1e}", f"{host:.2f}"]


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    stand_in = sys.modules["cupy"] = import_module("emulation.stand_in")
    with patch.object(cuda, "driver_version", lambda: 13000):
        header = ["assets", "steps", "kernels", "graphs", "host µs a step"]
        publish("launches", header, steps(stand_in.ledger))
        header = ["call", "kernels", "other calls", "particle-steps", "host seconds"]
        publish("host", header, whole_calls(stand_in.ledger))


if __name__ == "__main__":
    main()
