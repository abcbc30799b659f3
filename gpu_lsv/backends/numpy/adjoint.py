"""The reverse sweep through one asset's steps: the reference for kernels/adjoint.h.

`s` is a `Sweep`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import NONE, REACH, TILE, Event, constant, named

CELLS = constant("SWEEP_CELLS")
HAT_CELLS = constant("HAT_CELLS")
HATS = CELLS // HAT_CELLS + 1
_LEAST_VARIANCE = 1e-20  # against a division by zero


class _Link(NamedTuple):
    """A step as the sweep sees it."""

    cell: Floats
    cells_per_x: Floats
    variance: Floats
    slope: Floats
    """(ln L)′, midway."""
    growth: Floats
    """Of a move of x, over half the step."""
    by_level: Floats
    """The move of x for each unit by which ln L moves."""


def sweep_cell(x: Floats, center: Floats | float, inverse_width: Floats | float) -> Floats:
    """The cell of each x in a frame, with its fraction."""
    z = np.clip((x - center) * inverse_width, -REACH, REACH)
    return np.clip(CELLS / 2 * (1 + (REACH + 1) / REACH * z / (1 + np.abs(z))), 0, CELLS - 0.001)


def sweep_steps(s: Any) -> None:
    """From the last step to the first, unless it is to find the barriers' gaps."""
    if s.bins is None and s.responses is None:
        for step in range(s.steps):
            _find_gaps(s, step)
        return
    for step in reversed(range(s.steps)):
        (_respond if s.bins is None else _sweep_step)(s, step, named("Seeds", s.seeds[step]))


def _taped(s: Any, time: int, row: int) -> Any:
    return 0.0 if row == NONE else s.tape[time * s.rows_per_time + row, : s.count]


def _seed(s: Any, row: int) -> Any:
    return _taped(s, 0, row)


def _read_link(s: Any, step: int) -> _Link:
    def change(row: int) -> Any:
        return _taped(s, step + 1, row) - _taped(s, step, row)

    frame, variance = named("Frame", s.frames[step]), _taped(s, step + 1, s.variance_row)
    midway = _taped(s, step, s.x_row) + change(s.x_row) / 2
    move = change(s.x_row) - change(s.domestic_row) + change(s.foreign_row)
    cell = sweep_cell(midway, frame.center, frame.inverse_width)
    z = np.abs(midway - frame.center) * frame.inverse_width
    cells_per_x = (
        (z <= REACH) * CELLS / 2 * (REACH + 1) / REACH * frame.inverse_width / (1 + z) ** 2
    )

    at_node, rise, decay, node = s.slopes[step, cell.astype(int)].T
    slope = at_node + rise * (cell - node)
    exponent, most = slope * move - variance * decay / 2, constant("MOST_LOG_GROWTH")
    s.events[Event.TAMED] += np.count_nonzero(np.abs(exponent) > most)
    growth = np.exp(np.clip(exponent, -most, most) / 2)
    return _Link(cell, cells_per_x, variance, slope, growth, move - variance * (1 + slope) / 2)


def _watched_legs(s: Any, step: int) -> Iterator[tuple[Any, Any, Floats, Floats]]:
    """Each leg with its rows on the tape, its two rows of work, and the extreme of its bridge."""
    path = s.first + np.arange(s.count)
    for leg in range(s.leg_count):
        c, rows = named("Leg", s.legs[step, leg]), named("LegRows", s.leg_rows[step, leg])
        if c.side:
            first = (rows.first_draw + path // TILE * (TILE + 1)) % constant("DRAWS")
            before = c.side * (_taped(s, step + 1, s.bridge_start_row) - c.before)
            after = c.side * (_taped(s, step + 1, s.x_row) - c.after)
            twice_area = 2 * s.draws[first + path % TILE] * _taped(s, step + 1, s.variance_row)
            spread = np.sqrt((after - before) ** 2 + twice_area + _LEAST_VARIANCE)
            kept = s.adjoint[3 + 2 * leg : 5 + 2 * leg, : s.count]
            yield c, rows, kept, np.array([before, after, twice_area, spread])


def _find_gaps(s: Any, step: int) -> None:
    for _, rows, (gap, closest), (before, after, _, spread) in _watched_legs(s, step):
        own = (before + after - spread) / 2
        closest[own <= gap], gap[:] = step, np.minimum(own, gap)
        if rows.gap != NONE:
            s.tape[[rows.gap, rows.closest_step], : s.count] = gap, closest


def _sweep_barriers(s: Any, step: int) -> Floats:
    """What the legs add to the derivatives by a step's end, by its start and by ln L, and the
    first two over eˣ."""
    touched = np.zeros((4, s.count))
    for c, rows, (waiting, closest), (before, after, twice_area, spread) in _watched_legs(s, step):
        if rows.gap != NONE:
            waiting += _seed(s, rows.seed)
            closest[:] = _seed(s, rows.closest_step)
        due, tilt = waiting * (closest == step), (after - before) / spread
        waiting -= due
        touched[:2] += c.side * due * np.array([1 - tilt, 1 + tilt]) / 2
        touched[2:] += -due * twice_area / (2 * spread), c.side * c.per_stock * due
    return touched


def _sweep_step(s: Any, step: int, seeds: Any) -> None:
    link, (trade, hedge, by_rate) = _read_link(s, step), s.adjoint[:3, : s.count]
    if seeds.ends_block:
        frame = named("Frame", s.frames[step])
        cell = sweep_cell(_taped(s, step + 1, s.x_row), frame.center, frame.inverse_width)
        at_node, rise, _, node = s.hedge[seeds.block, cell.astype(int)].T
        discount = np.exp(-_taped(s, step + 1, s.domestic_row))
        s.hedge_seeds[seeds.block, : s.count] = seed = discount * (at_node + rise * (cell - node))
        hedge += seed
    by_end, by_start, direct, per_stock = _sweep_barriers(s, step)
    trade += _seed(s, seeds.by_x) + by_end
    net, at_start = (trade - hedge) * link.growth, _seed(s, seeds.by_bridge_start) + by_start

    # What reads L without going through the end of the step.
    shift = _taped(s, step + 1, s.bridge_start_row) - _taped(s, step, s.x_row)
    direct += 2 * link.variance * _seed(s, seeds.by_variance)
    direct += at_start * (shift + link.slope * link.variance)
    if s.quantos is not None:
        c = named("Quanto", s.quantos[step])
        direct += np.sqrt(link.variance) * (c.integral_load * net - c.load * by_rate)
        by_rate[:] = c.decay * by_rate - c.duration * net
    trade[:] = (trade * link.growth + direct * link.slope) * link.growth + at_start
    hedge *= link.growth**2

    by_level, by_slope = net * link.by_level + direct, (at_start - net / 2) * link.variance
    right = by_level * (link.cell % 1) + by_slope * link.cells_per_x
    sums, most = (
        (by_level - right, right, by_end + by_start, per_stock),
        constant("MOST_SWEEP_UNITS"),
    )
    for side, units in enumerate(s.scale * np.array(sums[: s.bins.shape[2]])):
        s.events[Event.CAPPED] += np.count_nonzero(np.abs(units) > most)
        rounded = np.rint(np.clip(units, -most, most)).astype(np.int64)
        np.add.at(s.bins[step, :, side], link.cell.astype(int), rounded)


def _respond(s: Any, step: int, seeds: Any) -> None:
    link, rows = _read_link(s, step), s.responses[seeds.block, :, : s.count]
    if seeds.ends_block:
        rows[:HATS], rows[HATS] = 0, 1
    midway = rows[HATS] * link.growth
    rows[HATS] = midway * link.growth
    apart = link.cell / HAT_CELLS - np.arange(HATS)[:, None]
    by_rise = np.where(apart < 0, -1, 1) * link.variance * link.cells_per_x / (2 * HAT_CELLS)
    rows[:HATS] += (np.abs(apart) < 1) * midway * (link.by_level * (1 - np.abs(apart)) + by_rise)
