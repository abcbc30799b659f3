"""A component of a system: a spot, a volatility factor or a short rate, on one time grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpu_lsv.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    """What the engine needs to move one. Its update in the kernels takes the same coefficients."""

    struct: str
    """The struct in kernels/ that names its coefficients."""
    coefficients: Floats
    """A row for each step: that struct, and then one for each mode if it has any."""
    update: Callable[..., Any]
    """Its step in NumPy."""
    rows: tuple[str, ...]
    """The names of its rows of state."""
    channels: tuple[str, ...]
    """The names of the normals that it takes in each step."""
