"""The particles as the sources of a kernel sum."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_lsv.arrays import Array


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
