"""Exact kernel sums by PyKeOps: one block-sparse reduction over sorted particles.

This file prepares the reduction as array code. `keops_host` runs it through PyKeOps's own binder,
and `keops_device` runs the CUDA source that KeOps writes for it on CuPy arrays.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.cuda.backend import CudaBackend
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.leverage.sums.dense import dense_sums
from gpu_lsv.leverage.sums.keops_formulas import BLOCK, Reduction
from gpu_lsv.leverage.sums.sources import Sources

# In bandwidths. The Gaussian is 2e-22 of its peak at 10, and 1e-14 at 8.
_GAUSSIAN_REACH = {"float64": 10.0, "float32": 8.0}
_COMPACT = {"quartic": (-1.0, 1.0), "box": (0.0, 0.5)}  # curvature, radius


def keops_sums(backend: Backend, sources: Sources, targets: Array) -> Array:
    """Both sums at each target, in float64 of shape (2, targets). See `Sources`."""
    if isinstance(backend, CudaBackend):
        kernel = sources.kernel
        backend.prove(kernel, lambda: keops_errors(backend, kernel))
    return _sums(backend, sources, targets)


def keops_errors(backend: Backend, kernel: str) -> dict[str, float]:
    """The known-answer test of one kernel: the distance from dense sums, over the largest sum."""
    host = NumpyBackend(precision="float64")
    expected = dense_sums(host, *_known_case(host, kernel))
    found = backend.to_host(_sums(backend, *_known_case(backend, kernel)))
    return {f"KeOps {kernel} sum": float(np.abs(found - expected).max() / expected.max())}


def _known_case(backend: Backend, kernel: str) -> tuple[Sources, Array]:
    """Sources and targets that each fill several blocks, and end in a partial one."""
    random, count, rungs = np.random.default_rng(0), 809, 3 if kernel == "gaussian" else 1

    def upload(values: Array) -> Array:
        # Rounded to float32, so that both precisions and the reference see the same numbers.
        return backend.xp.asarray(values.astype(np.float32).astype(backend.real))

    sources = Sources(
        position=upload(random.uniform(-2, 2, count)),
        weight=upload(random.uniform(0.5, 2, count)),
        kernel=kernel,
        bandwidth=0.125,
        multiple=upload(2.0 ** (np.arange(count) % rungs)) if rungs > 1 else None,
        rungs=rungs,
    )
    return sources, upload(random.uniform(-2, 2, 150))


def _sums(backend: Backend, sources: Sources, targets: Array) -> Array:
    xp = backend.xp
    sums = xp.zeros((2, targets.size), dtype=np.float64)
    if targets.size == 0 or sources.position.size == 0:
        return sums
    order = xp.argsort(targets)
    reduction = prepare(xp, backend.real, sources, targets[order])
    if xp is np:
        from gpu_lsv.leverage.sums.keops_host import reduce_on_host

        sums[:, order] = reduce_on_host(reduction, backend.threads).T
    else:
        from gpu_lsv.leverage.sums.keops_device import reduce_on_device

        sums[:, order] = reduce_on_device(reduction, xp).T
    return sums


def prepare(xp: Any, real: np.dtype, sources: Sources, targets: Array) -> Reduction:
    """The reduction for sorted `targets`, with the sources sorted by rung and then by position."""
    if sources.kernel == "gaussian":
        formula, height = "gaussian", 1 / math.sqrt(2 * math.pi)
        curvature, radius = -0.5, _GAUSSIAN_REACH[real.name]
    else:
        formula, height, (curvature, radius) = "compact", 1.0, _COMPACT[sources.kernel]

    inverse = xp.full(sources.position.size, 1 / sources.bandwidth)
    if sources.multiple is None:
        order, multiple = xp.argsort(sources.position), None
    else:
        order = xp.lexsort(xp.stack([sources.position, sources.multiple]))
        multiple = sources.multiple[order]
        inverse /= xp.sqrt(multiple.astype(np.float64))
    position, peak = sources.position[order], inverse * height
    shape = xp.full(2, radius, dtype=real)
    shape[0] = curvature

    starts = xp.arange(0, targets.size, BLOCK, dtype=np.int64)
    ends = xp.minimum(starts + BLOCK, targets.size)
    # The margin covers the rounding of u at the very edge of a kernel.
    reach = 1.001 * radius * sources.bandwidth
    span = targets[starts].astype(np.float64), targets[ends - 1].astype(np.float64)
    return Reduction(
        formula=formula,
        targets=targets.astype(real, copy=False),
        position=position.astype(real, copy=False),
        inverse=inverse.astype(real, copy=False),
        columns=xp.stack([peak, peak * sources.weight[order]], axis=1).astype(real, copy=False),
        shape=shape,
        blocks=xp.stack([starts, ends], axis=1),
        ranges=_ranges(xp, position.astype(np.float64), multiple, sources.rungs, span, reach),
    )


def _ranges(
    xp: Any, position: Array, multiple: Array, rungs: int, span: tuple[Array, Array], reach: float
) -> Array:
    """The sources of each rung that reach each block of targets, with shape (blocks, rungs, 2)."""
    ranges = xp.empty((span[0].size, rungs, 2), dtype=np.int64)
    for rung in range(rungs):
        keys, widened = position, reach * 2 ** (rung / 2)
        if multiple is not None:
            # Other rungs go to either end, so the search needs no count from the device.
            keys = xp.where(multiple > 2.0**rung, math.inf, position)
            keys = xp.where(multiple < 2.0**rung, -math.inf, keys)
        ranges[:, rung, 0] = xp.searchsorted(keys, span[0] - widened, side="left")
        ranges[:, rung, 1] = xp.searchsorted(keys, span[1] + widened, side="right")
    return ranges
