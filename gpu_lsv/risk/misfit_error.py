"""How far a price is off because the model misses its own surface.

Each trade is regressed on vanillas at a few dates, which gives its static hedge. The model prices
that hedge on fresh paths, and the surface says what it is worth. For a vanilla that is its miss.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.calibration.vanillas import BATCHES, reprice
from gpu_lsv.engine.noise import Stream
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.market.black import otm_price
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.grid import central_variance
from gpu_lsv.pricing.options import RunOptions, seeds_of
from gpu_lsv.pricing.prices import Pricing, trades_of
from gpu_lsv.pricing.sampling import path_values

_STRIKES = np.linspace(-2.5, 2.5, 11)  # in deviations: beyond, too few paths would pay
_REGRESSION_PATHS, _MOST_PATHS = 1 << 14, 1 << 17
_MOST_DATES, _FEWEST_DATES = 16, 3  # over all assets, and for each
_LEAST_RATIO = 1.2  # of a date to the one before; nearer vanillas miss alike
_RIDGE = 1e-6
_CLEAR = 2.0  # standard errors


@dataclass(frozen=True)
class _Delivery:
    """Pays an asset's spot, or with no asset pays 1."""

    expiry: float
    asset: int | None

    def payoff(self, state: Any, path: Any) -> Array:
        return 1.0 if self.asset is None else path.spots[self.asset]


def misfits(model: CalibratedModel, pricing: Pricing, run: RunOptions) -> Floats:
    """The size of each trade's misfit, as far as it stands out from the noise of its paths."""
    times, numbers = pricing.grid.times, range(len(model.assets))
    dates = _dates(pricing, max(_MOST_DATES // len(numbers), _FEWEST_DATES))
    seed, count = seeds_of(run.seed, 6, 1)[0], len(pricing.trades)
    probes = trades_of([_Delivery(t, n) for n in (None, *numbers) for t in dates.tolist()], model)
    few = replace(run, paths=min(_REGRESSION_PATHS, run.paths), seed=seed, label="")
    values = path_values([*pricing.trades, *probes], model, pricing.grid, few)
    discounts, *delivered = values[count:].reshape(-1, dates.size, values.shape[1])

    expiry, options, exact, misses = np.repeat(dates, _STRIKES.size), [], [discounts], []
    for asset, spots in zip(model.assets, delivered, strict=True):
        variance = np.cumsum(central_variance(asset.leverage, times))[index_of(times, dates) - 1]
        k = np.outer(np.sqrt(variance), _STRIKES)[..., None]
        pure = np.exp(asset.curves.log_moneyness(dates[:, None], spots / discounts))
        paid = np.maximum(np.where(k < 0, -1, 1) * (pure[:, None] - np.exp(k)), 0)
        options.append((paid * discounts[:, None]).reshape(expiry.size, -1))
        exact.append(spots)
        k, paths = k.ravel(), min(run.paths, _MOST_PATHS)
        found = reprice(
            asset, expiry, k, times, run.backend, paths=paths, seed=seed, stream=Stream.CHECK
        )
        worth = otm_price(k, asset.surface._implied_vol_at(expiry, k) * np.sqrt(expiry))
        misses.append((found.batches - worth) * model.paid_in.discount(expiry))
    with one_blas_thread():
        hedges = _regression(np.vstack([*options, *exact]), values[:count])
        by_batch = np.hstack(misses) @ hedges[: expiry.size * len(numbers)]
    noise = by_batch.var(axis=0, ddof=1) / BATCHES
    return np.sqrt(np.maximum(by_batch.mean(axis=0) ** 2 - _CLEAR**2 * noise, 0))


def _dates(pricing: Pricing, most: int) -> Floats:
    """The trades' expiries, and halvings of the last, as far as they are well apart."""
    times, kept = pricing.grid.times, list[float]()
    expiries = sorted((one.expiry for one in pricing.trades), reverse=True)
    halvings = times[np.maximum(index_of(times, pricing.last / 2.0 ** np.arange(1, 4)), 1)]
    for date in (*expiries, *halvings.tolist()):
        if all(max(date / other, other / date) > _LEAST_RATIO for other in kept):
            kept.append(date)
    kept.sort()
    return np.array(kept)[np.unique(np.linspace(len(kept) - 1, 0, most).round().astype(int))]


def _regression(regressors: Floats, values: Floats) -> Floats:
    """The coefficients (regressors, trades), from rows of values on the same paths."""
    centered = regressors - regressors.mean(axis=1, keepdims=True)
    scale = np.linalg.norm(centered, axis=1, keepdims=True)
    scale[scale <= 1e-9 * np.linalg.norm(regressors, axis=1, keepdims=True)] = np.inf
    centered /= scale
    gram = centered @ centered.T + _RIDGE * np.eye(len(centered))
    return np.linalg.solve(gram, centered @ (values - values.mean(axis=1, keepdims=True)).T) / scale
