"""Takes as many paths as a standard error needs.

The error falls faster than 1/√N as a Sobol set grows, and as 1/√N when more sets of one size are
added. So short runs find a size of set, and sets of that size are then added until they suffice.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpu_lsv.backends.layout import TILE, whole_tiles
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.grid import PricingGrid
from gpu_lsv.pricing.options import DEFAULT_PATHS, MOST_TARGETED_PATHS, RunOptions, power_of_two
from gpu_lsv.pricing.sampling import FEWEST_HITS, FEWEST_REPLICATES, Leg, Sample, Sampler

_WORTH_LARGER_SETS = 8
"""A run is begun again on larger sets if it would have to grow so many times."""
_SOBOL_GAIN = 3
"""The new run has the paths that 1/√N predicts over this, since they may well be enough."""
_FIRST_PATHS = FEWEST_REPLICATES * TILE  # the fewest that take Sobol points
_MOST_GROWTH = 32
_HOPELESS = 64  # times the most paths: no Sobol gain makes up for that

Found = TypeVar("Found")


def sample_to_target(
    trades: Sequence[Trade], joint: JointDynamics, grid: PricingGrid, run: RunOptions
) -> Sample:
    """The prices, each within `run.target_error` unless that takes over `run.most_paths`."""
    most = whole_tiles(run.most_paths)
    paths = min(_FIRST_PATHS, most)
    while True:
        room = min(paths * _MOST_GROWTH, most)
        own = replace(run, paths=paths)
        sampler = Sampler(trades, [Leg(dynamics=joint)], np.ones((1, 1)), grid, own, room=room)
        found = sampler.extend(paths)
        needed = min(_needed(trades, found, run), most)
        while found.paths < needed <= min(_WORTH_LARGER_SETS * found.paths, room):
            found = sampler.extend(min(-(-needed // sampler.group) * sampler.group, room))
            needed = min(_needed(trades, found, run), most)
        if needed <= found.paths:
            return found
        paths = power_of_two(min(needed / _SOBOL_GAIN, paths * _MOST_GROWTH))


def to_target(
    compute: Callable[[RunOptions], Found], error_of: Callable[[Found], float], run: RunOptions
) -> tuple[Found, tuple[str, ...]]:
    """A result that is no price, on more paths until its largest error meets `run.target_error`.

    The second result is a warning if `run.most_paths` cut that short.
    """
    if run.target_error is None:
        return compute(run), ()
    paths = min(_FIRST_PATHS, run.most_paths)
    while (error := error_of(found := compute(replace(run, paths=paths)))) > run.target_error:
        growth = min(error / run.target_error, MOST_TARGETED_PATHS) ** 2
        miss = (
            f"{paths:,} paths leave a standard error of {error:.2g}, and the target is "
            f"{run.target_error:g}"
        )
        if paths >= run.most_paths:
            return found, (f"{miss}; allow more paths.",)
        if run.most_paths == MOST_TARGETED_PATHS < paths * growth:
            raise InputError(f"{miss}; raise target_error, or give the most paths to take.")
        paths = min(2 * power_of_two(paths * min(growth, _MOST_GROWTH)), run.most_paths)
    return found, ()


def _needed(trades: Sequence[Trade], found: Sample, run: RunOptions) -> int:
    """By 1/√N. A trade that few paths pay has no error to go by, so it asks for more of them."""
    assert run.target_error is not None
    worst = int(found.std_error[0].argmax())
    error = float(found.std_error[0, worst])
    needed = found.paths * min(error / run.target_error, MOST_TARGETED_PATHS) ** 2
    if needed > _HOPELESS * MOST_TARGETED_PATHS and run.most_paths == MOST_TARGETED_PATHS:
        raise InputError(
            f"{trades[worst].label}: its standard error is {error:.2g} on {found.paths:,} paths, "
            f"so a target_error of {run.target_error:g} would take some {needed:.0e}; the target "
            "is in the unit of the price, so raise it, or give the most paths to take."
        )
    hits = [hit for trade, hit in zip(trades, found.hits[0], strict=True) if not trade.ending]
    if min(hits, default=FEWEST_HITS) < FEWEST_HITS:
        needed = max(needed, min(2 * found.paths * FEWEST_HITS / max(min(hits), 1), DEFAULT_PATHS))
    return math.ceil(needed)
