"""When each contract looks at the paths, and which barriers are watched in between."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.underlying import Underlying

LOWER, UPPER = 1, -1


class BarrierKey(NamedTuple):
    """One side of a corridor. Contracts that watch the same one share the work."""

    underlying: Underlying
    side: int
    level: float
    opens: int
    """The index of the time."""


@dataclass(frozen=True, kw_only=True)
class Window:
    """A corridor that contract number `owner` watches between two times in years."""

    owner: int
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


class Looks(NamedTuple):
    """When one contract sees the paths: on its dates or else after every step, and at expiry."""

    expiry: float
    dates: Sequence[float]
    every_step: bool


class Timetable:
    """Who observes and who expires at each time index, and who reads which barrier there."""

    def __init__(
        self, looks: Sequence[Looks], times: Floats, windows: Sequence[Window], ex_dates: Floats
    ) -> None:
        self.looks, self.times, self.windows, self.ex_dates = looks, times, windows, ex_dates
        self.lasts: list[int] = index_of(times, [one.expiry for one in looks]).tolist()
        self.observing: dict[int, list[int]] = defaultdict(list)
        self.expiring: dict[int, list[int]] = defaultdict(list)
        self.dates = set(self.lasts)
        """The times at which the level of the spot matters most."""
        seen = []
        for number, (one, last) in enumerate(zip(looks, self.lasts, strict=True)):
            dated = np.minimum(index_of(times, one.dates), last).tolist()
            self.dates.update(dated)
            seen.append(range(1, last + 1) if one.every_step else dated)
            for j in seen[-1]:
                self.observing[j].append(number)
            self.expiring[last].append(number)

        self.closing: dict[BarrierKey, int] = {}
        """The last time at which anyone watches each barrier."""
        self.reading: dict[int, set[BarrierKey]] = defaultdict(set)
        self._foreseen = set()
        for window in windows:
            closes = int(index_of(times, window.closes))
            for key in window.barriers(times):
                self._foreseen.add((window.owner, key, closes))
                self.closing[key] = max(self.closing.get(key, 0), closes)
                for j in (*seen[window.owner], closes):
                    if key.opens < j <= closes:
                        self.reading[j].add(key)
        drops = index_of(times, ex_dates[ex_dates <= times[max(self.lasts)] + 1e-9])
        self.drops = set(drops.tolist())
        self.stops = sorted({*self.observing, *self.expiring, *self.reading, *self.drops})
        """The times at which anything happens."""

    def foresees(self, window: Window) -> bool:
        """Whether the kernels watch this corridor for its owner."""
        closes = int(index_of(self.times, window.closes))
        return all((window.owner, k, closes) in self._foreseen for k in window.barriers(self.times))

    def with_windows(self, more: Sequence[Window]) -> Timetable:
        """The same, with more corridors."""
        return Timetable(self.looks, self.times, [*self.windows, *more], self.ex_dates)
