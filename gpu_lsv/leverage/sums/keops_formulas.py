"""The two lazy-tensor formulas behind every kernel. Each number in them is an argument."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpu_lsv.arrays import Array

FORMULAS = ("gaussian", "compact")
BLOCK = 64
"""How many neighbouring targets share their ranges of sources. On a device, one block's threads."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Reduction:
    """Σⱼ k(uᵢⱼ) columnsⱼ with uᵢⱼ = (targetsᵢ − positionⱼ) inverseⱼ, for j in the ranges of i.

    With `shape` = (c, r), k(u) is exp(c u²) for "gaussian", and (1 + c u²)² on −r < u ≤ r for
    "compact". Arrays are contiguous, and the reals are all of one type.
    """

    formula: str
    targets: Array
    position: Array
    inverse: Array
    columns: Array  # (sources, 2)
    shape: Array
    blocks: Array  # (blocks, 2) int64: first target, end
    ranges: Array  # (blocks, rungs, 2) int64: first source, end

    @property
    def variables(self) -> tuple[Array, ...]:
        """The formula's arguments, in its order."""
        return self.targets, self.position, self.inverse, self.columns, self.shape


def lazy_terms(formula: str) -> Any:
    """The symbolic matrix of terms, whose sum over j is the reduction."""
    from pykeops.numpy import Pm, Vi, Vj

    u, columns, shape = (Vi(0, 1) - Vj(1, 1)) * Vj(2, 1), Vj(3, 2), Pm(4, 2)
    curvature, radius = shape[0], shape[1]
    if formula == "gaussian":
        return (curvature * u**2).exp() * columns
    inside = (radius - u).step() - (-radius - u).step()
    return (1 + curvature * u**2) ** 2 * inside * columns
