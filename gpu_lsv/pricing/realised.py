"""The correlation that a basket's returns show, which is below that of its Brownian motions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import TILE, whole_tiles
from gpu_lsv.dates.schedule import Schedule, dates_of
from gpu_lsv.dates.years import SAME_TIME, SHORTEST, time_in_words
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.book import require_reach
from gpu_lsv.pricing.grid import dated_times
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.text_table import text_table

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
    warnings: tuple[str, ...] = ()
    """What a reader should know."""

    def __repr__(self) -> str:
        rows = [["", *self.assets]]
        for name, row in zip(self.assets, self.correlation, strict=True):
            rows.append([name, *(f"{value:.3f}" for value in row)])
        title = (
            f"Realised correlation of returns up to {time_in_words(self.expiry, None)}, "
            f"± {self.std_error.max():.1g}"
        )
        return "\n".join([title, text_table(rows), *self.warnings])


def realised_correlation_of(
    dynamics: JointDynamics, expiry: float, dates: Schedule, run: RunOptions
) -> RealisedCorrelation:
    """Measure it on fresh paths, all in this process. The `dates` are in years."""
    require_reach(dynamics.horizon, expiry)
    if max(dates_of(dates, expiry) or [expiry]) < SHORTEST:
        raise InputError("dates holds no time after today, so there is no return; add a later one.")
    times = dated_times(dynamics, [*dates_of(dates, expiry), expiry], run.substeps)
    every_step = times[times <= expiry + SAME_TIME]
    stops = np.unique(index_of(times, dates_of(dates, expiry) or every_step))
    noise = Noise(seed=run.seed, stream=Stream.PRICING)
    paths = max(whole_tiles(run.paths), FEWEST_PATHS)
    simulator, size = Simulator(dynamics, times, run.backend, noise), run.backend.batch
    batches = (Batch(simulator, at, min(size, paths - at)) for at in range(0, paths, size))
    sums = np.concatenate([run.backend.to_host(_covariances(one, stops)).T for one in batches])
    tiles = len(sums)
    total = sums.sum(axis=0)
    jackknife = _normalised(total - sums)
    return RealisedCorrelation(
        assets=dynamics.names,
        expiry=expiry,
        correlation=_normalised(total),
        std_error=np.sqrt((tiles - 1) * jackknife.var(axis=0)),
    )


def _covariances(batch: Batch, stops: np.ndarray) -> Array:
    """Each tile's sum over the returns, with shape (assets, assets, tiles)."""
    xp, last, total = batch.xp, None, 0.0
    for stop in [0, *stops[stops > 0].tolist()]:
        batch.move_to(stop)
        level = xp.stack([xp.log(batch.spot(n)) + batch.drops[n] for n in batch.assets])
        if last is not None:
            returns = level - last
            tiles = (returns - returns.mean(axis=1)[:, None]).reshape(len(level), -1, TILE)
            total += xp.stack([(tiles * one).sum(axis=2) for one in tiles])
        last = level
    return total


def _normalised(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / (deviation[..., None] * deviation[..., None, :])
