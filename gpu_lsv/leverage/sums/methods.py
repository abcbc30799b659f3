"""Kernel sums over the particles: Σₖ K(target − sourceₖ) and Σₖ weightₖ K(target − sourceₖ)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend
from gpu_lsv.choices import SUMS
from gpu_lsv.errors import InputError, require_choice

KEOPS_LIMIT = 100_000
"""On a CUDA device, `auto` takes exact sums up to this many particles."""

_PAIRS_AT_ONCE = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Sources:
    """Particles with their kernels K(d) = K₁(d / ε) / ε, where ε = bandwidth · √multiple.

    K₁(u) is the standard normal density for "gaussian", max(1 − u², 0)² for "quartic", and the
    indicator of −½ < u ≤ ½ for "box". The arrays are contiguous vectors of the state's type.
    `multiple` holds powers of two below 2^rungs, and is None when there is one rung.
    """

    position: Array
    weight: Array
    kernel: str
    bandwidth: float
    multiple: Array = None
    rungs: int = 1


def resolve_sums(sums: str, backend: Backend, particles: int, *, pairwise: bool) -> str:
    """The method that `sums` stands for. Estimators that are not `pairwise` only bin."""
    require_choice("sums", sums, SUMS)
    if sums == "auto":
        small = particles <= KEOPS_LIMIT and backend.ranks.size == 1
        return "keops" if backend.name == "cuda" and pairwise and small else "grid"
    if sums != "grid" and backend.ranks.size > 1:
        raise InputError(
            f"sums is {sums!r}, but exact sums would send every particle to every rank at each "
            "step; use sums 'grid' with a small tolerance, or run on one rank."
        )
    return sums


def exact_sums(method: str, backend: Backend, sources: Sources, targets: Array) -> Array:
    """Both sums at each target, in float64 of shape (2, targets), by "dense" or "keops"."""
    if method == "keops":
        from gpu_lsv.leverage.sums.keops import keops_sums

        return keops_sums(backend, sources, targets)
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
