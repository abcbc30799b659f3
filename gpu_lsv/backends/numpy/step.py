"""One step of the particles: the reference for kernels/step.h. `s` is a `Step`.

Each component's own update is beside its class in `gpu_lsv.dynamics`, and comes in `s.updates`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import NONE, REACH, Event, factor_rows, fields_of, named
from gpu_lsv.backends.numpy import collectors
from gpu_lsv.backends.numpy.brownian import draw_step
from gpu_lsv.backends.numpy.tables import cell_of


class Increments(NamedTuple):
    """What the spot needs of a factor's step."""

    expected: Floats
    """E[integrated | the past]."""
    integrated: Floats
    """∫ξ² dt."""
    driven: Floats
    """∫ξ dB."""


@dataclass(kw_only=True)
class SpotInputs:
    """What the other components and the leverage rule hand to the spot."""

    leverage: Floats
    slope: Floats
    """dL/dx."""
    curvature: Floats
    """L (L″ − L′) / 4."""
    factor: Increments
    normal: Floats
    carry: Floats | float = 0.0
    """What stochastic rates add to x over the step."""
    foreseen_carry: Floats | float = 0.0
    ladder: Any = None
    held_normal: Any = None


class Updates(NamedTuple):
    """The NumPy functions of a system's components."""

    factors: Sequence[tuple[str, Callable[..., Increments]]]
    """For each asset: the struct of its factor's coefficients, and the function."""
    spot: Callable[..., Any]
    rate: Callable[..., tuple[Floats, Floats]]
    feedbacks: Sequence[Callable[..., Any] | None]
    """For each asset: `Plan.feedback`."""


def take_steps(s: Any) -> None:
    """The noise, each component in turn, then the collectors."""
    for step in range(s.first_step, s.end_step):
        normal = draw_step(s, step)
        moved, needed = s, _needed(s)
        if needed is not None:
            moved = SimpleNamespace(**vars(s) | {"state": s.state[:, needed], "count": needed.size})
            normal = normal[:, needed]
        for number in range(s.asset_count):
            cell, gain = _move_asset(moved, number, step, normal)
        if needed is not None:
            s.state[:, needed] = moved.state
        collectors.record(s, step, cell, gain)


def _needed(s: Any) -> Any:
    """The paths that some trade still needs, or None if all must move."""
    others = (s.fixed, s.strike_bins, s.psi, s.ladder)
    if (
        s.instructions is None
        or s.alive_row == NONE
        or s.bin_cells
        or any(o is not None for o in others)
    ):
        return None
    return np.flatnonzero(s.state[s.alive_row, : s.count])


def _move_asset(s: Any, number: int, step: int, normal: Floats) -> tuple[Any, Floats]:
    """Returns the cell in which each particle began the step, and its gain."""
    asset, coefficients = named("Asset", s.assets[number]), s.coefficients[step]
    state, frame = s.state[:, : s.count], named("Frame", s.frames[step, number])
    x, before = state[asset.row], state[asset.row].copy()

    z = (x - frame.center) * frame.inverse_width
    s.events[Event.OUTSIDE] += np.count_nonzero(np.abs(z) > REACH)
    z = np.clip(z, -REACH, REACH)
    cell = cell_of(z, asset.cells)
    table = s.table.reshape(-1, 4)[step * s.cells_per_step + asset.first_cell :]
    at_center, gradient, slope, curvature = table[cell].T
    leverage = at_center + gradient * z

    struct, move_factor = s.updates.factors[number]
    own = coefficients[asset.factor_coefficients :]
    second = 0.0 if asset.second_channel == NONE else normal[asset.second_channel]
    factor = move_factor(
        named(struct, own),
        state[factor_rows(asset)],
        own[len(fields_of(struct)) :],
        normal[asset.factor_channel],
        second,
    )
    feed_returns = None
    if feedback := s.updates.feedbacks[number]:
        rows = state[factor_rows(asset)]
        factor, feed_returns = feedback(own, rows, normal[asset.factor_channel], leverage, factor)
    inputs = SpotInputs(
        leverage=leverage if s.psi is None else leverage / np.sqrt(s.psi[: s.count]),
        slope=slope,
        curvature=curvature,
        factor=factor,
        normal=normal[asset.spot_channel],
    )
    for which, sign in enumerate((1, -1)[: s.rate_count]):
        rate = named("Rate", s.rates[which])
        accrued, foreseen = s.updates.rate(
            named("ShortRate", coefficients[rate.coefficients :]),
            state[rate.row : rate.integral_row + 1],
            normal[rate.channel : rate.channel + 2],
            leverage * np.sqrt(factor.integrated),
        )
        inputs.carry += sign * accrued
        inputs.foreseen_carry += sign * foreseen
    if s.ladder is not None:
        inputs.ladder, inputs.held_normal = (
            named("Ladder", s.ladder[step]),
            normal[asset.held_channel],
        )

    spot = named("Spot", coefficients[asset.spot_coefficients :])
    moved = s.updates.spot(spot, x, inputs, s.events)
    own_shift = feed_returns(spot, x - before, inputs) if feed_returns else 0.0
    if s.ladder is not None:
        s.sources[:, : s.count] = moved.sources
    if asset.last_step_row != NONE:
        state[asset.last_step_row] = before + moved.bridge_shift + own_shift
        state[asset.step_variance_row] = moved.variance
    return cell, moved.gain
