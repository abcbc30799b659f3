"""CUDA source for NVRTC, and its compiled kernels."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np

from gpu_lsv.backends.layout import kernel_text

C_TYPES = {"float32": "float", "float64": "double"}
OPTIONS = ("--prec-div=false", "--prec-sqrt=false")
"""Division and square roots in float32 are good to 2 ulp, as on the CPU. float64 is unaffected."""
THREADS = 256
"""In a block. The launch bounds in kernels/cuda.cu allow no more."""
STRIKE_SUMS = 3 * 512
"""A block keeps the sums of up to 512 strikes of one expiry. More go straight to global memory."""
CONSTANT_SUMS = 32
"""A calibration's block keeps the constants of its step before its bins, in the room of so many."""


def kernel_source(precision: str) -> str:
    """kernels/cuda.cu with its headers, as one text."""
    macros = f"#define LSV_REAL {C_TYPES[precision]}\n#define LSV_STRIKE_SUMS {STRIKE_SUMS}\n"
    macros += f"#define LSV_CONSTANT_SUMS {CONSTANT_SUMS}\n"
    return macros + kernel_text("cuda.cu")


@cache
def compile_module(cupy: Any, source: str) -> Any:
    """CuPy compiles it for each device at the first use, and keeps the result on disk."""
    return cupy.RawModule(code=source, options=OPTIONS)


def by_value(struct: ctypes.Structure) -> tuple[Any]:
    """A struct as a kernel's arguments. It is a view, so a launch takes the struct as it then is.

    It has no named fields: CuPy would have NumPy list them all at every launch, for 0.15 ms.
    """
    return (np.frombuffer(memoryview(struct), f"V{ctypes.sizeof(struct)}"),)


class Kernel:
    """The entry point `lsv_<name>` of `source`. CuPy checks no argument, so the caller must."""

    def __init__(self, cupy: Any, source: str, name: str) -> None:
        self._function = compile_module(cupy, source).get_function(f"lsv_{name}")
        self.registers = int(self._function.num_regs)

    def __call__(self, blocks: int, threads: int, arguments: tuple[Any, ...], shared: int) -> None:
        """Queue a launch with `shared` bytes for each block. This does not wait for the device."""
        self._function((blocks,), (threads,), arguments, shared_mem=shared)
