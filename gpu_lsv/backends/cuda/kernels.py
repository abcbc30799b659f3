"""CUDA source for NVRTC, and launches whose arguments are checked, since CuPy checks none."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from gpu_lsv.backends.layout import kernel_text

C_TYPES = {"float32": "float", "float64": "double"}
OPTIONS = ("--prec-div=false", "--prec-sqrt=false")
"""Division and square roots in float32 are good to 2 ulp, as on the CPU. float64 is unaffected."""
STRIKE_SUMS = 3 * 512
"""A block keeps the sums of up to 512 strikes of one expiry. More go straight to global memory."""


def kernel_source(precision: str) -> str:
    """kernels/cuda.cu with its headers, as one text."""
    macros = f"#define LSV_REAL {C_TYPES[precision]}\n#define LSV_STRIKE_SUMS {STRIKE_SUMS}\n"
    return macros + kernel_text("cuda.cu")


@cache
def compile_module(cupy: Any, source: str) -> Any:
    """CuPy compiles it for each device at the first use, and keeps the result on disk."""
    return cupy.RawModule(code=source, options=OPTIONS)


class Kernel:
    """The entry point `lsv_<name>` of `source`.

    Each of `types` is a NumPy type's name or "real", with a "*" before it for an array, or it is
    "struct" for a record of one element that has been checked already.
    """

    def __init__(
        self, cupy: Any, source: str, name: str, types: tuple[str, ...], real: np.dtype
    ) -> None:
        self.name, self._array = name, cupy.ndarray
        self._function = compile_module(cupy, source).get_function(f"lsv_{name}")
        self.registers = int(self._function.num_regs)
        self._types = [
            (kind.startswith("*"), np.dtype(kind.lstrip("*").replace("real", real.name)))
            for kind in types
            if kind != "struct"
        ]

    def __call__(self, blocks: int, threads: int, arguments: tuple[Any, ...], shared: int) -> None:
        """Queue a launch with `shared` bytes for each block. This does not wait for the device."""
        if not self._types:
            self._function((blocks,), (threads,), arguments, shared_mem=shared)
            return
        values = tuple(
            self._pointer(place, value, dtype) if is_array else dtype.type(value)
            for place, (value, (is_array, dtype)) in enumerate(
                zip(arguments, self._types, strict=True)
            )
        )
        self._function((blocks,), (threads,), values, shared_mem=shared)

    def _pointer(self, place: int, value: Any, dtype: np.dtype) -> Any:
        if value is None:
            return np.uint64(0)
        if not isinstance(value, self._array):
            problem = f"a {type(value).__module__}.{type(value).__name__}, not on the device"
        elif value.dtype != dtype:
            problem = f"of {value.dtype}, not {dtype}"
        elif not value.flags.c_contiguous:
            problem = "not contiguous"
        else:
            return value
        raise TypeError(f"Argument {place} of the kernel {self.name} is {problem}.")
