"""The correlation that a basket's returns show, which is below that of its Brownian motions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.dates.schedule import Schedule
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.prices import price_products

DEFAULT_PATHS = 1 << 14
"""Enough for a standard error near 0.001 on a year of weekly returns."""
FEWEST_PATHS = 8 * TILE
"""The standard error comes from the spread between tiles of paths."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RealisedCorrelation:
    """The correlation of log-returns, pooled over paths and dates, with dividends added back."""

    assets: tuple[str, ...]
    """The names of the rows and columns."""
    expiry: float
    """The returns run from today to this time, in years."""
    correlation: Floats
    """With shape (assets, assets)."""
    std_error: Floats
    """Of each entry."""

    def __repr__(self) -> str:
        width = max(6, *map(len, self.assets))
        rows = [["", *self.assets]]
        for name, row in zip(self.assets, self.correlation, strict=True):
            rows.append([name, *(f"{value:.3f}" for value in row)])
        title = (
            f"Realised correlation of returns up to {self.expiry:.4g} years, "
            f"± {self.std_error.max():.1g}"
        )
        return "\n".join([title, *("  ".join(cell.rjust(width) for cell in row) for row in rows)])


class _Covariances:
    """A payoff that pays nothing, and keeps each tile's sum over the dates of their covariances."""

    def __init__(self, expiry: float, dates: Schedule, backend: Backend) -> None:
        self.expiry, self.dates, self._backend = expiry, dates, backend
        self.by_tile: list[Floats] = []

    def start(self, path: Path) -> tuple[Array, Array]:
        return path.spots, 0.0

    def observe(self, state: tuple[Array, Array], path: Path) -> tuple[Array, Array]:
        xp, spots = path.xp, path.spots
        returns = xp.log(spots / state[0])
        for row, name in enumerate(path.assets):
            returns[row] += path.on(name).dividend
        returns -= returns.mean(axis=1)[:, None]
        tiles = returns.reshape(len(spots), -1, TILE)
        return spots, state[1] + xp.stack([(tiles * one).sum(axis=2) for one in tiles])

    def payoff(self, state: tuple[Array, Array], path: Path) -> float:
        self.by_tile += list(self._backend.to_host(state[1]).T)
        return 0.0


def realised_correlation_of(
    dynamics: JointDynamics, expiry: float, dates: Schedule, run: RunOptions
) -> RealisedCorrelation:
    """Measure it on fresh paths. `run` must keep all its batches in this process."""
    watcher = _Covariances(expiry, dates, run.backend)
    tiles = price_products(dynamics, watcher, run)[0].paths // TILE
    sums = np.array(watcher.by_tile[-tiles:])  # those before them are the pricer's trial paths
    total = sums.sum(axis=0)
    jackknife = _normalised(total - sums)
    return RealisedCorrelation(
        assets=dynamics.names,
        expiry=expiry,
        correlation=_normalised(total),
        std_error=np.sqrt((tiles - 1) * jackknife.var(axis=0)),
    )


def _normalised(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / (deviation[..., None] * deviation[..., None, :])
