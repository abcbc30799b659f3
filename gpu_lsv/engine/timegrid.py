"""Time grids that hold every expiry and are finer toward t = 0."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError

GRADED_YEARS = 0.5
"""Up to this time the step grows like √t, since the smile is singular at t = 0."""

MOST_STEPS = 100_000
# However near the first expiry is, its distribution needs several steps to form. It gets at least
# the steps of a year divided by this.
_FIRST_EXPIRY_SHARE = 6
_PACE_KNOTS = 512


def graded_times(horizon: float, steps_per_year: int, breakpoints: ArrayLike = ()) -> Floats:
    """Times from 0 to `horizon` with steps of at most min(1, √(t / 0.5)) / `steps_per_year`."""
    ends = merge_times([0.0, horizon], breakpoints)
    clock = np.where(ends < GRADED_YEARS, 2 * np.sqrt(ends * GRADED_YEARS), ends + GRADED_YEARS)
    counts = np.ceil(np.diff(clock) * steps_per_year - 1e-6).clip(1)
    counts[0] = max(counts[0], steps_per_year // _FIRST_EXPIRY_SHARE)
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


def widening_times(horizon: float, steps_per_year: int, first_expiry: float) -> Floats:
    """Times as in `graded_times`, but with steps that go on growing like √t after a year.

    The first expiry's steps are kept as short, for their time, until the others are shorter.
    """
    knots = horizon * np.linspace(0, 1, _PACE_KNOTS + 1) ** 4
    t = (np.sqrt(knots[1:]) + np.sqrt(knots[:-1])) ** 2 / 4
    pace = np.minimum(np.sqrt(t / GRADED_YEARS), np.sqrt(np.maximum(t, 1)))
    pace = np.minimum(pace, 2 * _FIRST_EXPIRY_SHARE * np.sqrt(t * np.maximum(t, first_expiry)))
    return paced_times(knots, np.diff(knots) * steps_per_year / pace)


def paced_times(knots: Floats, steps: Floats, breakpoints: ArrayLike = ()) -> Floats:
    """Times that hold the `breakpoints`, with about `steps[i]` from one of `knots` to the next."""
    clock, ends = np.append(0, np.cumsum(steps)), merge_times(knots[[0, -1]], breakpoints)
    at_ends = np.interp(np.sqrt(ends), np.sqrt(knots), clock)
    counts = np.ceil(np.diff(at_ends) - 1e-6).clip(1).astype(int)
    if counts.sum() > MOST_STEPS:
        raise InputError(
            f"The horizon {knots[-1]:g} needs {counts.sum():,} steps, and the most is "
            f"{MOST_STEPS:,}; lower it or the quality, or give steps_per_year."
        )
    last = np.append(0, np.cumsum(counts))
    ticks = np.interp(np.arange(last[-1] + 1), last, at_ends)
    times = np.interp(ticks, clock, np.sqrt(knots)) ** 2
    times[last] = ends
    return times


def merge_times(times: ArrayLike, extra: ArrayLike) -> Floats:
    """`times` with those of `extra` that lie within its range and are not there already."""
    times, extra = np.asarray(times, float), np.unique(np.asarray(extra, float))
    extra = extra[(extra > times[0]) & (extra < times[-1])]
    extra = extra[np.diff(extra, prepend=-np.inf) > SAME_TIME]
    return np.union1d(times, extra[np.abs(times[index_of(times, extra)] - extra) > SAME_TIME])


def index_of(times: Floats, wanted: ArrayLike) -> np.ndarray:
    """The index of the grid time nearest to each of `wanted`."""
    return np.searchsorted(middles_of(times), np.asarray(wanted, float))


def subdivide(times: Floats, parts: int) -> Floats:
    """`times` with every step cut into equal `parts`."""
    inner = times[:-1, None] + np.outer(np.diff(times), np.arange(parts) / parts)
    return np.append(inner, times[-1])
