"""Where a run's noise comes from: Philox, steered by Sobol points through a Brownian bridge.

kernels/brownian.h has the construction. This file chooses the bridge's knots and lays out its
tables. Each replicate takes the same Sobol points under a random digital shift of its own, so the
replicates are independent and unbiased, and their spread gives the standard error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import MIRROR, rows_of
from gpu_lsv.backends.numpy.philox import philox
from gpu_lsv.errors import require_integer

_DIMENSIONS = 128  # in sobol.txt
_WORD_BITS = 32
_SHIFT_STEP = 2**32 - 1  # the shifts are the noise of a step that no grid reaches
# A block that holds a date is cut before one that is up to this many times as long.
_DATED_PRIORITY = 4.0


class Stream(IntEnum):
    """Independent noise for each purpose. Replication r of a simulation takes SIMULATION + r."""

    CALIBRATION = 0
    CHECK = 1
    HALVED_CHECK = 2
    PRICING = 3
    SIMULATION = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """The noise of `replicates` runs of `replicate_size` particles, numbered one after another."""

    seed: int
    stream: int
    antithetic: bool = True
    replicates: int = 1
    replicate_size: int = 1 << 62
    knots: int = 0
    """How many blocks of steps Sobol points steer, at most. They need antithetic noise."""
    dates: Sequence[int] = ()
    """The times, by index, that matter most. The bridge ends at the last, or at the horizon."""
    from_the_start: bool = False
    """Whether early times matter as much as late ones, so that knots are even in √t."""
    knot_times: Floats | None = None
    """A grid of as many steps to choose the knots on, so that runs on the two share their noise."""

    def __post_init__(self) -> None:
        seed = require_integer("seed", self.seed, at_least=0, at_most=2**64 - 1)
        object.__setattr__(self, "seed", seed)


@dataclass(frozen=True, kw_only=True, eq=False)
class Bridge:
    """The terms of each step, by their range, and the other fields of `Step` for the bridge."""

    first_term: Any
    end_term: Any
    arguments: dict[str, Any]


def plan_bridge(noise: Noise, times: Floats, channels: int) -> Bridge:
    """The bridge for so many channels. Its knots are as many as the Sobol dimensions allow."""
    knots, loads = _knots(noise, times, min(noise.knots, _DIMENSIONS // channels))
    order, h = np.argsort(knots), np.diff(times)
    ends = np.array(knots)[order]
    moves = np.diff(loads[order], axis=0, prepend=0)
    block, knot = np.nonzero(np.abs(moves) > 1e-12 * np.sqrt(times[ends[-1]]))
    terms = np.bincount(np.append(0, ends[:-1])[block], minlength=h.size)

    own_block = np.searchsorted(ends, np.arange(h.size), side="right")
    left = np.append(times[ends], np.inf)[own_block] - times[:-1]
    dimensions = len(knots) * channels
    replicate, dimension = np.indices((noise.replicates, dimensions))
    return Bridge(
        first_term=np.cumsum(terms) - terms,
        end_term=np.cumsum(terms),
        arguments={
            "bridge_steps": rows_of(
                "BridgeStep", pull=np.sqrt(h) / left, freedom=np.sqrt(1 - h / left), root_h=h**0.5
            ),
            "term_knots": knot,
            "term_weights": moves[block, knot],
            "sobol": sobol_table()[:dimensions],
            "sobol_shifts": philox((replicate, dimension, _SHIFT_STEP, noise.stream), noise.seed)[
                0
            ],
            "sobol_dimensions": dimensions,
        },
    )


def _knots(noise: Noise, times: Floats, most: int) -> tuple[list[int], Floats]:
    """The knots in the order of their weight, and W at each as a sum of the knots' normals."""
    clock = times if noise.knot_times is None else noise.knot_times
    dates, clock = np.unique(noise.dates), np.sqrt(clock) if noise.from_the_start else clock
    last = int(dates[-1]) if dates.size else times.size - 1
    at = {0: np.zeros(most), last: np.sqrt(times[last]) * np.eye(most)[0]}
    priorities: dict[tuple[int, int, int], float] = {}

    def offer(start: int, end: int) -> None:
        dated = dates[(dates > start) & (dates < end)]
        inner = dated if dated.size else np.arange(start + 1, end)
        if inner.size:
            middle = int(inner[np.abs(2 * clock[inner] - clock[start] - clock[end]).argmin()])
            weight = _DATED_PRIORITY if dated.size else 1
            priorities[start, middle, end] = weight * (clock[end] - clock[start])

    offer(0, last)
    while priorities and len(at) <= most:
        start, middle, end = chosen = max(priorities, key=priorities.__getitem__)
        del priorities[chosen]
        share = (times[middle] - times[start]) / (times[end] - times[start])
        at[middle] = (1 - share) * at[start] + share * at[end]
        at[middle][len(at) - 2] = np.sqrt(share * (times[end] - times[middle]))
        offer(start, middle)
        offer(middle, end)
    del at[0]
    return list(at), np.array(list(at.values()))


@cache
def sobol_table() -> Any:
    """For each dimension: its first MIRROR points, then its direction numbers, as 32-bit words."""
    lines = Path(__file__).with_name("sobol.txt").read_text("utf-8").splitlines()
    numbers = [[1] * _WORD_BITS]
    for polynomial, *m in (map(int, line.split()) for line in lines if line[0] != "#"):
        degree = len(m)
        taps = [k for k in range(1, degree + 1) if polynomial >> (degree - k) & 1]
        while len(m) < _WORD_BITS:
            following = m[-degree]
            for k in taps:
                following ^= m[-k] << k
            m.append(following)
        numbers.append(m)
    directions = (np.array(numbers) << np.arange(_WORD_BITS)[::-1]).astype(np.uint32)
    points = np.zeros((_DIMENSIONS, 1), np.uint32)
    while points.shape[1] < MIRROR:
        points = np.hstack([points, points ^ directions[:, [points.shape[1].bit_length() - 1]]])
    return np.hstack([points, directions])
