"""Time grids that hold every expiry and are finer toward t = 0."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError

GRADED_YEARS = 0.5
"""Up to this time the step grows like √t, since the smile is singular at t = 0."""

MOST_STEPS = 100_000
_SAME_TIME = 1e-9


def graded_times(horizon: float, steps_per_year: int, breakpoints: ArrayLike = ()) -> Floats:
    """Times from 0 to `horizon` with steps of at most min(1, √(t / 0.5)) / `steps_per_year`."""
    ends = merge_times([0.0, horizon], breakpoints)
    clock = np.where(ends < GRADED_YEARS, 2 * np.sqrt(ends * GRADED_YEARS), ends + GRADED_YEARS)
    counts = np.ceil(np.diff(clock) * steps_per_year - 1e-6).clip(1)
    # However near the first expiry is, its distribution needs several steps to form.
    counts[0] = max(counts[0], steps_per_year // 6)
    if counts.sum() > MOST_STEPS:
        raise InputError(
            f"steps_per_year is {steps_per_year:,}, which makes {counts.sum():,.0f} steps up to "
            f"{horizon:g} years; the most is {MOST_STEPS:,}, so lower it or the horizon."
        )
    pieces = [ends[:1]]
    for i, count in enumerate(counts):
        tick = np.linspace(clock[i], clock[i + 1], int(count) + 1)[1:-1]
        early = tick < 2 * GRADED_YEARS
        pieces += [np.where(early, tick**2 / (4 * GRADED_YEARS), tick - GRADED_YEARS)]
        pieces += [ends[i + 1 : i + 2]]
    return np.concatenate(pieces)


def merge_times(times: ArrayLike, extra: ArrayLike) -> Floats:
    """`times` with those of `extra` that lie within its range and are not there already."""
    times, extra = np.asarray(times, float), np.unique(np.asarray(extra, float))
    extra = extra[(extra > times[0]) & (extra < times[-1])]
    extra = extra[np.diff(extra, prepend=-np.inf) > _SAME_TIME]
    return np.union1d(times, extra[np.abs(times[index_of(times, extra)] - extra) > _SAME_TIME])


def index_of(times: Floats, wanted: ArrayLike) -> np.ndarray:
    """The index of the grid time nearest to each of `wanted`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, np.asarray(wanted, float))


def subdivide(times: Floats, parts: int) -> Floats:
    """`times` with every step cut into equal `parts`."""
    inner = times[:-1, None] + np.outer(np.diff(times), np.arange(parts) / parts)
    return np.append(inner, times[-1])
