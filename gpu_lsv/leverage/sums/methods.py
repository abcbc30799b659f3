"""Kernel sums over the particles: Σₖ K(target − sourceₖ) and Σₖ weightₖ K(target − sourceₖ)."""

from __future__ import annotations

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend
from gpu_lsv.choices import SUMS
from gpu_lsv.errors import InputError, require_choice
from gpu_lsv.leverage.sums.dense import dense_sums
from gpu_lsv.leverage.sums.sources import Sources

KEOPS_LIMIT = 100_000
"""On a CUDA device, `auto` takes exact sums up to this many particles: 10¹⁰ pairs a step."""


def resolve_sums(sums: str, backend: Backend, particles: int, *, pairwise: bool) -> str:
    """The method that `sums` stands for. Estimators that are not `pairwise` only bin."""
    require_choice("sums", sums, SUMS)
    if sums == "auto":
        small = particles <= KEOPS_LIMIT and backend.ranks.size == 1
        return (
            _keops_if_it_works(backend) if backend.name == "cuda" and pairwise and small else "grid"
        )
    if sums != "grid" and backend.ranks.size > 1:
        raise InputError(
            f"sums is {sums!r}, but exact sums would send every particle to every rank at each "
            "step; use sums 'grid' with a small tolerance, or run on one rank."
        )
    return sums


def _keops_if_it_works(backend: Backend) -> str:
    """PyKeOps may be absent, and cannot be imported on Windows. The backend's reason says so."""
    from gpu_lsv.leverage.sums.keops_source import obstacle

    why = obstacle()
    if why is None:
        return "keops"
    backend.reason += f"; the sums are on the grid, since PyKeOps does not run ({why})"
    return "grid"


def exact_sums(method: str, backend: Backend, sources: Sources, targets: Array) -> Array:
    """Both sums at each target, in float64 of shape (2, targets), by "dense" or "keops"."""
    if method == "dense":
        return dense_sums(backend, sources, targets)
    from gpu_lsv.leverage.sums.keops import keops_sums

    return keops_sums(backend, sources, targets)
