"""What a run records: the reference for kernels/collectors.h and barriers.h. `s` is a `Step`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import REACH, Event, Touch, constant, named
from gpu_lsv.backends.numpy.local_correlation import correlation_between
from gpu_lsv.backends.numpy.local_correlation_bins import record_index
from gpu_lsv.backends.numpy.program import run_program
from gpu_lsv.backends.numpy.tables import cell_of

_LEAST_VARIANCE = 1e-20  # keeps a path with no variance from dividing by zero
_MOST_EXPONENT = 700  # float64 overflows just beyond


def record(s: Any, step: int, cell: Any, gain: Floats) -> None:
    """Run each collector that is in use. `cell` is where each particle began the step."""
    if s.records_index:
        record_index(s, step)
        return
    if s.variance_bins is not None:
        _bin_variance(s, step)
    if s.gain_bins is not None:
        c = named("Binning", s.binning[step])
        units = _units(s, gain * c.weight_scale, c.most_units)
        np.add.at(s.gain_bins[:, step], (_replicates(s), cell), units)
    if s.strike_bins is not None and s.first_strike[step] < s.first_strike[step + 1]:
        _bin_by_strike(s, step)
    for row in s.barriers if s.barrier_count else ():
        barrier = named("Barrier", row)
        if barrier.first_step <= step < barrier.end_step:
            kinds = {Touch.ANY_LEG: _legs_miss, Touch.ALL_LEGS: _corner_misses}
            misses = kinds.get(barrier.touch, _sum_misses)
            s.state[barrier.row, : s.count] *= misses(s, barrier, s.levels[step])
    if s.fixed is not None:
        kept = named("Fixing", s.fixings[s.first_fixing[step] : s.first_fixing[step + 1]])
        s.fixed[kept.destination] = s.state[kept.source]
    if s.instructions is not None:
        run_program(s, step)


def _units(s: Any, units: Floats, most: float) -> Any:
    s.events[Event.CAPPED] += np.count_nonzero(np.abs(units) > most)
    return np.rint(np.clip(units, -most, most)).astype(np.int64)


def _replicates(s: Any) -> Any:
    return (s.first + np.arange(s.count)) // s.replicate_size - s.first // s.replicate_size


def _relative_discount(s: Any) -> Floats:
    if not s.rate_count:
        return np.ones(s.count)
    return np.exp(-s.state[named("Rate", s.rates[0]).integral_row, : s.count])


def _rate_excess(s: Any, step: int, which: int) -> Floats:
    if which >= s.rate_count:
        return np.zeros(s.count)
    rate = named("Rate", s.rates[which])
    convexity = named("ShortRate", s.coefficients[step, rate.coefficients :]).convexity
    return s.state[rate.row, : s.count] + convexity


def _bin_variance(s: Any, step: int) -> None:
    c, (x, variance) = named("Binning", s.binning[step]), s.state[:2, : s.count]
    cell = cell_of(np.clip((x - c.center) * c.inverse_width, -REACH, REACH), s.bin_cells)
    discount = _relative_discount(s)
    sums = [discount * c.discount_scale, discount * variance * c.weight_scale]
    if s.rate_count:
        sums.append(discount * c.rate_scale * _rate_excess(s, step, 0))
        sums.append(discount * c.rate_scale * np.exp(x) * _rate_excess(s, step, 1))
    for column, units in enumerate(sums):
        np.add.at(s.variance_bins[:, column], cell, _units(s, units, c.most_units))


def _bin_by_strike(s: Any, step: int) -> None:
    first, end, x = s.first_strike[step], s.first_strike[step + 1], s.state[0, : s.count]
    place = (_replicates(s), first + np.searchsorted(s.strikes[first:end], x))
    discount = _relative_discount(s) * constant("STRIKE_BIN_SCALE")
    for column, units in enumerate((np.ones(s.count), discount, discount * np.exp(x))):
        rounded = _units(s, units, constant("STRIKE_BIN_MOST_UNITS"))
        np.add.at(s.strike_bins[..., column], place, rounded)


def _chords(s: Any, barrier: Any, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """For each leg: x less the level at the two ends of the last step, and the step's variance."""
    legs, state = slice(barrier.first_leg, barrier.end_leg), s.state[:, : s.count]
    asset, level = named("Asset", s.assets[s.leg_assets[legs]]), named("Level", levels[legs])
    return (
        state[asset.last_step_row] - level.before[:, None],
        state[asset.row] - level.after[:, None],
        state[asset.step_variance_row],
    )


def _touches(before: Floats, after: Floats, variance: Floats) -> Floats:
    exponent = 2 * np.maximum(before, 0) * np.maximum(after, 0) / (variance + _LEAST_VARIANCE)
    return np.exp(-np.minimum(exponent, _MOST_EXPONENT))


def _legs_miss(s: Any, barrier: Any, levels: Floats) -> Floats:
    before, after, variance = _chords(s, barrier, levels)
    touch = _touches(barrier.side * before, barrier.side * after, variance)
    jointly, overlaps = np.ones(s.count), s.leg_overlaps[barrier.first_leg : barrier.end_leg]
    for chance, overlap in zip(1 - touch, overlaps, strict=True):
        jointly = jointly * chance + overlap * (np.minimum(jointly, chance) - jointly * chance)
    return jointly


def _corner_misses(s: Any, barrier: Any, levels: Floats) -> Floats:
    before, after, variance = _chords(s, barrier, levels)
    distances = np.maximum(barrier.side * np.stack([before, after], axis=1), 0)
    squares = distances**2 / (variance[:, None] + _LEAST_VARIANCE)
    joint, overlaps = np.zeros((2, s.count)), s.leg_overlaps[barrier.first_leg : barrier.end_leg]
    for own, overlap in zip(squares, overlaps, strict=True):
        joint = np.maximum(joint, own) + (1 - overlap) * np.minimum(joint, own)
    start, end = np.sqrt(joint)
    return 1 - _touches(start, end, np.ones(s.count))


def _sum_misses(s: Any, barrier: Any, levels: Floats) -> Floats:
    before, after, variance = _chords(s, barrier, levels)
    legs = slice(barrier.first_leg, barrier.end_leg)
    if barrier.touch == Touch.SUM_OF_LEGS:
        was, now = np.exp(before), np.exp(after)
        shares = (was + now) / (was + now).sum(axis=0)
        start, end = np.log(was.sum(axis=0)), np.log(now.sum(axis=0))
    else:  # a product, whose legs have their powers in place of overlaps
        shares = s.leg_overlaps[legs, None]
        start, end = (shares * before).sum(axis=0), (shares * after).sum(axis=0)
    deviation, correlation = shares * np.sqrt(variance), correlation_between(s, s.leg_assets[legs])
    together = (deviation * (correlation * deviation).sum(axis=1)).sum(axis=0)
    return 1 - _touches(barrier.side * start, barrier.side * end, np.maximum(together, 0))
