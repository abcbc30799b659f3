"""The quanto drifts: the reference for kernels/quanto.h. `s` is a `Step`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import NONE, REACH, named
from gpu_lsv.backends.numpy.tables import cell_of


class Blend(NamedTuple):
    """A local correlation's λ, and its factors on the members' own and common noise."""

    lambda_: Floats | float = 0.0
    own: Floats | float = 1.0
    common: Floats | float = 1.0


def spot_direction(s: Any, step: int, number: int) -> Floats:
    """The unit vector over the channels that gives an asset's spot noise W."""
    asset, direction = named("Asset", s.assets[number]), np.zeros(s.channels)
    forecast = named("Forecast", s.forecasts[step, number])
    direction[asset.spot_channel] = forecast.rho_bar
    if asset.factor_channel != NONE:
        direction[asset.factor_channel] = forecast.rho
    return direction


def z_in_frame(x: Floats, frame: Any) -> Floats:
    """Where x lies in a table's frame, within its reach."""
    return np.clip((x - frame.center) * frame.inverse_width, -REACH, REACH)


def foreseen_deviation(s: Any, step: int, number: int) -> Floats:
    """The standard deviation of an asset's x over a step that it has yet to take."""
    asset, forecast = named("Asset", s.assets[number]), named("Forecast", s.forecasts[step, number])
    x, variance = s.state[[asset.row, asset.variance_row], : s.count]
    z = z_in_frame(x, named("Frame", s.frames[step, number]))
    line = s.table[step, asset.first_cell + cell_of(z, asset.cells)]
    return (line[:, 0] + line[:, 1] * z) * np.sqrt(forecast.slope * variance + forecast.constant)


def add_quanto_drifts(s: Any, step: int, blend: Blend, normal: Floats) -> None:
    """Shift each foreign asset's W by −corr(W, X) times the deviation of X."""
    for row, loadings in zip(s.drifts, s.drift_loadings, strict=True):
        drift, c = named("QuantoDrift", row), named("QuantoLoading", loadings)
        correlation = c.constant + c.per_lambda * blend.lambda_
        correlation += c.per_own * blend.own + c.per_common * blend.common
        shift = correlation * foreseen_deviation(s, step, drift.pair)
        normal -= np.outer(spot_direction(s, step, drift.asset), shift)
