"""KeOps's CUDA reduction on CuPy arrays, with no copy to the host."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.cuda.backend import first_line
from gpu_lsv.backends.cuda.kernels import Kernel
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.sums.keops_formulas import BLOCK, Reduction
from gpu_lsv.leverage.sums.keops_source import SIGNATURE, keops_source

_REALS_PER_SOURCE = 4  # position, inverse and two columns, in a block's tile of shared memory


def reduce_on_device(reduction: Reduction, xp: Any) -> Array:
    """The reduction's two columns for each target."""
    real, (blocks, rungs, _) = reduction.targets.dtype, reduction.ranges.shape
    number = xp.arange(blocks, dtype=np.int64)
    lookup = xp.stack([number, reduction.blocks[:, 0], reduction.blocks[:, 1]], axis=1)
    out = xp.empty((reduction.targets.size, 2), dtype=real)
    arguments = (*reduction.variables, out, lookup, rungs * (number + 1), reduction.ranges)
    shared = BLOCK * _REALS_PER_SOURCE * real.itemsize
    _kernel(xp, reduction.formula, real)(blocks, BLOCK, arguments, shared)
    return out


@cache
def _kernel(xp: Any, formula: str, real: np.dtype) -> Kernel:
    source = keops_source(formula, real.name)
    try:
        return Kernel(xp, source, "keops", SIGNATURE, real)
    except Exception as error:  # CuPy's CompileException, or the driver's refusal to load
        raise InputError(
            f"NVRTC cannot compile the KeOps sum ({first_line(error)}); use sums 'grid'."
        ) from error
