"""The `cpu` backend: kernels/cpu.cpp, in the widest instruction set that the processor runs."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Advance
from gpu_lsv.backends.compiled import CompiledBackend
from gpu_lsv.backends.layout import NONE, TILE
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.errors import InputError, require_choice

_VECTOR_BYTES = {"avx512": 64, "avx2": 32, "baseline": 16}
_CACHE_LINE = 64
# A slice's rows stay in a core's own cache, and so do a program's float64 registers. A slice is
# longer if it merges its bins at every step, or packs its surviving paths into whole tiles.
_TILES, _LONG_TILES, _SLICE_BYTES, _REGISTER_BYTES = 8, 16, 1 << 17, 1 << 19


@cache
def load_library(instruction_set: str) -> ctypes.CDLL | None:
    """One build of the kernels, or None if the package was installed without it."""
    spec = find_spec(f"gpu_lsv.backends.cpu._kernels_{instruction_set}")
    return None if spec is None else ctypes.CDLL(spec.origin)


def instruction_sets() -> list[str]:
    """The builds that are installed and that this processor runs, the fastest first."""
    baseline = load_library("baseline")
    widest = baseline.lsv_widest_vectors() if baseline else 0
    return [name for name, size in _VECTOR_BYTES.items() if size <= widest and load_library(name)]


class CpuBackend(CompiledBackend):
    """Threads and vectors. GPU_LSV_INSTRUCTION_SET selects a narrower build."""

    name = "cpu"

    def __init__(self, *, precision: str, threads: int = 1, ranks: Ranks | None = None) -> None:
        super().__init__(precision=precision, threads=threads, ranks=ranks)
        usable = instruction_sets()
        if not usable:
            raise InputError(
                "The cpu backend is not built, since no C++17 compiler worked when gpu-lsv was "
                "installed. Install GCC or Clang and reinstall, or use the numpy backend."
            )
        variable = "GPU_LSV_INSTRUCTION_SET"
        self.hardware = require_choice(variable, os.environ.get(variable) or usable[0], usable)
        self._library: Any = load_library(self.hardware)

    def address(self, array: Array) -> int | None:
        return array.ctypes.data if isinstance(array, np.ndarray) else None

    def launcher(self, kernel: str, arguments: Any) -> Callable[[], None]:
        function = getattr(self._library, f"lsv_{kernel}_{self.real.name}")
        function.restype = None
        return partial(function, self.threads, ctypes.byref(arguments))

    def run_launcher(self, steps: Any, estimates: Any) -> Advance:
        for step in steps:
            step.slice = TILE * self._tiles_in_a_slice(step)
        runs, memory = self.place_runs(steps, estimates)
        start = self.launcher("run", runs)

        def advance(first: int, end: int) -> None:
            runs.first_turn, runs.end_turn = first, end
            start()

        advance.__dict__["memory"] = memory
        return advance

    def _tiles_in_a_slice(self, step: Any) -> int:
        fitting = _SLICE_BYTES // (self.real.itemsize * (step.barrier_count + 1) * TILE)
        fitting = min(fitting, _REGISTER_BYTES // (8 * max(step.register_rows, 1) * TILE))
        ends_paths = step.instructions and step.alive_row != NONE
        return max(min(_LONG_TILES if step.gain_bins or ends_paths else _TILES, fitting), 1)

    def rows(self, shape: int | tuple[int, ...], value: float = 0.0) -> Array:
        # A vector that straddles two cache lines costs two loads.
        size = int(np.prod(shape))
        buffer = super().rows(size + _CACHE_LINE // self.real.itemsize, value)
        skip = -buffer.ctypes.data % _CACHE_LINE // self.real.itemsize
        return buffer[skip : skip + size].reshape(shape)
