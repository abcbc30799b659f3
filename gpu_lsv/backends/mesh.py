"""The periodic mesh on which kernel sums are taken by FFT."""

from __future__ import annotations

from dataclasses import dataclass

WEIGHT_CAP = 2.0**15
"""The largest weight that a fixed-point sum takes, in multiples of the typical one."""


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """A periodic mesh of `nodes` (a power of two) from `origin`, one copy for each rung.

    A particle adds `scale` units, and min(weight / `unit`, `cap`) times as many of weight.
    """

    origin: float
    spacing: float
    nodes: int
    rungs: int
    scale: float
    unit: float
    cap: float
