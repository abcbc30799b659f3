"""The correlation of a system's normals.

An asset's factor has the driver B = ρ W + ρ̄ Z, where W moves its spot and Z is the factor's own
noise. The Ws of different assets are correlated, and so are the Zs, but no W with any Z. So each
asset keeps the law that it was calibrated under. A step draws B first and then the rest of W, which
is ρ̄ W − ρ Z. A short rate is correlated with W through that rest alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.hull_white import HullWhite

_ZERO_PIVOT = 1e-12  # what rounding leaves of a normal that earlier ones determine


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlation:
    """Between the assets: of their `spots`, and of their `factors`' own noise."""

    spots: Floats
    factors: Floats


def cholesky_factors(
    channels: Sequence[tuple[int, str]],
    rho: Floats,
    assets: Correlation | None,
    rates: Sequence[HullWhite],
) -> tuple[Floats, Any]:
    """The distinct factors as lower triangles by rows, and where each step's begins.

    A channel is the number of its asset or its rate, with its name. `rho` is (steps, assets).
    """
    distinct, of_step = np.unique(rho, axis=0, return_inverse=True)
    lower = np.tril_indices(len(channels))
    triangles = [_cholesky(_matrix(channels, one, assets, rates))[lower] for one in distinct]
    return np.concatenate(triangles), of_step.ravel() * lower[0].size


def _matrix(
    channels: Sequence[tuple[int, str]],
    rho: Floats,
    assets: Correlation | None,
    rates: Sequence[HullWhite],
) -> Floats:
    number, name = (np.array(column) for column in zip(*channels, strict=True))
    rho_bar, matrix = np.sqrt(1 - rho**2), np.eye(len(channels))
    if assets is not None:
        is_driver, is_rest, pairs = name == "factor", name == "spot", np.ix_(number, number)
        on_spot = is_driver * rho[number] + is_rest * rho_bar[number]
        on_own = is_driver * rho_bar[number] - is_rest * rho[number]
        own = np.outer(on_own, on_own) + np.outer(name == "second", name == "second")
        matrix = np.outer(on_spot, on_spot) * assets.spots[pairs] + own * assets.factors[pairs]
    for which, rate in enumerate(rates):
        driver, rest = channels.index((which, "rate")), channels.index((0, "spot"))
        matrix[driver, rest] = rate.rho and rate.rho / rho_bar[0]
        for part in ("rate", "rate's integral") if which else ():
            matrix[channels.index((1, part)), channels.index((0, part))] = rate.rho_domestic
    return matrix


def _cholesky(matrix: Floats) -> Floats:
    """From the lower triangle. Unlike LAPACK's, it takes a singular matrix too."""
    factor = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        if column[0] > _ZERO_PIVOT:
            factor[k:, k] = column / np.sqrt(column[0])
    # What rounding leaves in place of a 0 could be subnormal in float32, which is very slow.
    return np.where(np.abs(factor) < _ZERO_PIVOT, 0.0, factor)
