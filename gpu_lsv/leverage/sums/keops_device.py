"""KeOps's CUDA reduction on CuPy arrays, with no copy to the host."""

from __future__ import annotations

from dataclasses import replace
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
_MOST_BLOCKS_PER_MULTIPROCESSOR = 32  # on any device so far


def reduce_on_device(reduction: Reduction, xp: Any) -> Array:
    """The reduction's two columns for each target, in float64.

    KeOps gives a thread to each target, so the 257 targets of a calibration would occupy 5 blocks
    of the thousands that a device holds. Copies of the targets therefore share out the sources.
    """
    wanted = -(-_resident_blocks(xp, xp.cuda.runtime.getDevice()) // len(reduction.blocks))
    # A block loads its sources a tile at a time, and gains nothing from less than one tile.
    parts = max(min(wanted, reduction.position.size // BLOCK), 1)
    partial_sums = _launch(split_sources(xp, reduction, parts), xp)
    return partial_sums.reshape(parts, -1, 2).sum(axis=0, dtype=np.float64)


def split_sources(xp: Any, reduction: Reduction, parts: int) -> Reduction:
    """The same terms with `parts` copies of the targets. Copy p takes piece p of each range."""
    if parts == 1:
        return reduction
    targets, (_, rungs, _) = reduction.targets, reduction.ranges.shape
    part = xp.arange(parts, dtype=np.int64)[:, None, None]
    first, length = reduction.ranges[..., 0], reduction.ranges[..., 1] - reduction.ranges[..., 0]
    pieces = [first + length * edge // parts for edge in (part, part + 1)]
    copies = xp.empty((parts, targets.size), dtype=targets.dtype)
    copies[...] = targets
    return replace(
        reduction,
        targets=copies.ravel(),
        blocks=(reduction.blocks + part * targets.size).reshape(-1, 2),
        ranges=xp.stack(pieces, axis=-1).reshape(-1, rungs, 2),
    )


@cache
def _resident_blocks(xp: Any, device_id: int) -> int:
    """How many of KeOps's blocks the device runs at once."""
    device = xp.cuda.runtime.getDeviceProperties(device_id)
    each = min(device["maxThreadsPerMultiProcessor"] // BLOCK, _MOST_BLOCKS_PER_MULTIPROCESSOR)
    return int(device["multiProcessorCount"] * each)


def _launch(reduction: Reduction, xp: Any) -> Array:
    real, (blocks, rungs, _) = reduction.targets.dtype, reduction.ranges.shape
    number = xp.arange(blocks, dtype=np.int64)
    lookup = xp.stack([number, reduction.blocks[:, 0], reduction.blocks[:, 1]], axis=1)
    out = xp.empty((reduction.targets.size, 2), dtype=real)
    arguments = (*reduction.variables, out, lookup, rungs * (number + 1), reduction.ranges)
    for place, (array, kind) in enumerate(zip(arguments, SIGNATURE, strict=True)):
        dtype = np.dtype(kind.replace("real", real.name))
        if not (
            isinstance(array, xp.ndarray) and array.dtype == dtype and array.flags.c_contiguous
        ):
            raise TypeError(f"Argument {place} of KeOps is no contiguous {dtype} on the device.")
    shared = BLOCK * _REALS_PER_SOURCE * real.itemsize
    _kernel(xp, reduction.formula, real)(blocks, BLOCK, arguments, shared)
    return out


@cache
def _kernel(xp: Any, formula: str, real: np.dtype) -> Kernel:
    source = keops_source(formula, real.name)
    try:
        return Kernel(xp, source, "keops")
    except Exception as error:  # CuPy's CompileException, or the driver's refusal to load
        raise InputError(
            f"NVRTC cannot compile the KeOps sum ({first_line(error)}); use sums 'grid'."
        ) from error
