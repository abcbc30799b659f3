"""Kernel sums over all pairs, in float64: the reference for the other methods."""

from __future__ import annotations

import math

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend
from gpu_lsv.leverage.sums.sources import Sources

_PAIRS_AT_ONCE = 1 << 20  # 8 MB for each work array


def dense_sums(backend: Backend, sources: Sources, targets: Array) -> Array:
    """Both sums at each target, in float64 of shape (2, targets). See `Sources`."""
    xp = backend.xp
    position, weight = sources.position.astype(np.float64), sources.weight.astype(np.float64)
    inverse = xp.full(position.size, 1 / sources.bandwidth)
    if sources.multiple is not None:
        inverse /= xp.sqrt(sources.multiple.astype(np.float64))
    columns = xp.stack([inverse, inverse * weight], axis=1)
    sums = xp.empty((2, targets.size), dtype=np.float64)
    chunk = max(_PAIRS_AT_ONCE // position.size, 1)
    for start in range(0, targets.size, chunk):
        u = (targets[start : start + chunk, None] - position) * inverse
        sums[:, start : start + chunk] = (_unit_kernel(xp, sources.kernel, u) @ columns).T
    return sums


def _unit_kernel(xp: Array, kernel: str, u: Array) -> Array:
    if kernel == "gaussian":
        # Beyond the floor the terms are nothing, and subnormal results are slow.
        return xp.exp(xp.maximum(-0.5 * u * u, -600.0)) / math.sqrt(2 * math.pi)
    if kernel == "quartic":
        return xp.maximum(1 - u * u, 0.0) ** 2
    return ((u > -0.5) & (u <= 0.5)).astype(np.float64)
