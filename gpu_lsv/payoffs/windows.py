"""Barriers that are watched continuously: on the past fixings, and then by the kernels' bridges."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.underlying import Underlying

LOWER, UPPER = 1, -1


class BarrierKey(NamedTuple):
    """One side of a corridor. Trades that watch the same one share the work."""

    underlying: Underlying
    side: int
    level: float
    opens: int
    """The index of the time."""


@dataclass(frozen=True, kw_only=True)
class Window:
    """One or two barriers, and the two times in years between which they are watched."""

    underlying: Underlying
    lower: float | None
    upper: float | None
    opens: float
    closes: float

    def distance(self, dynamics: JointDynamics) -> float:
        """How far today's spot is inside it, in ln S."""
        spot = self.underlying.value(np, lambda asset: dynamics.assets[asset].curves.spot)
        below = math.log(spot / self.lower) if self.lower else math.inf
        return min(below, math.log(self.upper / spot) if self.upper else math.inf)

    def barriers(self, times: Floats) -> list[BarrierKey]:
        """Its sides on a grid."""
        sides, opens = ((LOWER, self.lower), (UPPER, self.upper)), int(index_of(times, self.opens))
        return [BarrierKey(self.underlying, side, level, opens) for side, level in sides if level]


def require_barriers(lower: float | None, upper: float | None) -> None:
    """Refuse barriers that are not positive or not in order. None is no barrier."""
    for name, level in (("lower", lower), ("upper", upper)):
        if level is not None:
            require_number(name, level, above=0)
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"lower is {lower:g} and upper is {upper:g}; give lower below upper.")
