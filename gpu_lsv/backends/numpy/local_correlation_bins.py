"""What a local correlation's calibration and check record: the reference for
kernels/local_correlation_bins.h. `s` is a `Step`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import Event, constant, enumeration, named
from gpu_lsv.backends.numpy.local_correlation import IndexView, blend_correlation, positions
from gpu_lsv.backends.numpy.quanto import (
    Blend,
    add_quanto_drifts,
    foreseen_deviation,
    spot_direction,
    z_in_frame,
)
from gpu_lsv.backends.numpy.tables import cell_of


def couple_assets(s: Any, step: int, normal: Floats) -> None:
    """What the state does to a step's correlated normals, in place."""
    blend = Blend() if s.index is None else blend_correlation(s, step, normal)
    if s.records_index:
        _prepare_recording(s, step, normal)
    if s.drift_count:
        add_quanto_drifts(s, step, blend, normal)


def record_index(s: Any, step: int) -> None:
    """Bin the step just taken, for the calibration or for the check."""
    index, paths = IndexView(s, step), s.first + np.arange(s.count)
    replicate = paths // s.replicate_size - s.first // s.replicate_size
    rows, bins = s.state[index.layout.recording_row :, : s.count], s.gain_bins[:, step]
    if _is_calibration(index):
        cell, sums = _covariances(s, index, (rows[: s.asset_count] + positions(s)) / 2)
        np.add.at(bins, (replicate, 4 * cell), 1)
        for column, values in enumerate(sums, 1):
            np.add.at(bins, (replicate, 4 * cell + column), _rounded(s, index.step.units * values))
        return
    x = positions(s)
    levels, scale = [*x, IndexView(s, step + 1).position(x)], constant("STRIKE_BIN_SCALE")
    for level, x in enumerate(levels):
        cell = rows[2 * level].astype(int) + level * index.layout.cells
        np.add.at(bins, (replicate, cell), _rounded(s, index.step.units * rows[2 * level + 1]))
        first, end = s.first_level_strike[step * len(levels) + level :][:2]
        if first < end:
            place = (replicate, first + np.searchsorted(s.strikes[first:end], x))
            for column, units in enumerate((1, scale, _rounded(s, scale * np.exp(x)))):
                np.add.at(s.strike_bins[..., column], place, units)


def _is_calibration(index: IndexView) -> bool:
    return bool(index.layout.recording == enumeration("Recording").COVARIANCES)


def _rounded(s: Any, units: Floats) -> Any:
    most = constant("INDEX_BIN_MOST_UNITS")
    s.events[Event.CAPPED] += np.count_nonzero(np.abs(units) > most)
    return np.rint(np.clip(units, -most, most)).astype(np.int64)


def _prepare_recording(s: Any, step: int, normal: Floats) -> None:
    index, x = IndexView(s, step), positions(s)
    rows = s.state[index.layout.recording_row :, : s.count]
    if _is_calibration(index):
        rows[: s.asset_count] = x
        return
    gains = np.empty_like(x)
    for number, own in enumerate(x):
        z = z_in_frame(own, named("Frame", s.frames[step, number]))
        noise = spot_direction(s, step, number) @ normal
        gains[number] = foreseen_deviation(s, step, number) * noise
        rows[2 * number : 2 * number + 2] = cell_of(z, index.layout.cells), gains[number]
    level = index.position(x)
    shares = 1.0 if index.layout.is_cross else np.exp(x - level)
    rows[2 * len(x) : 2 * len(x) + 2] = index.cell(level), index.member.weight @ (shares * gains)


def _covariances(s: Any, index: IndexView, middles: Floats) -> tuple[Any, list[Floats]]:
    """The cell at the middle of the step; a, b, and what the change of the weights added."""
    level, terms = index.position(middles), index.terms(middles)
    deviation = np.sqrt(s.state[named("Asset", s.assets).step_variance_row, : s.count])
    deviation *= index.member.weight[:, None]
    if not index.layout.is_cross:
        deviation *= terms / np.exp(level)
    a = (deviation * (s.spot_correlation @ deviation)).sum(axis=0)
    drift = index.member.weight_change @ terms + index.step.offset_change
    return index.cell(level), [a, deviation.sum(axis=0) ** 2 - a, drift]
