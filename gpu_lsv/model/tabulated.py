"""A model's own table of local vols, as a surface that it can be calibrated to again."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.surface import Surface, table_axes
from gpu_lsv.model.dynamics import Dynamics, nodes_of


class TabulatedSurface(Surface):
    """The market of a model's local vols. On other `times`, each step has their mean variance."""

    def __init__(
        self, dynamics: Dynamics, times: Floats | None = None, quotes: Quotes | None = None
    ) -> None:
        leverage = self._leverage = dynamics.leverage
        super().__init__(curves=dynamics.curves, horizon=leverage.horizon, quotes=quotes)
        self._origins = self.curves.log_pure_forward(middles_of(leverage.times))
        self._nodes = nodes_of(dynamics)
        self.times = leverage.times if times is None else times

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        j = int(self._leverage.slice_at(t))
        x = np.asarray(log_moneyness, float)
        return np.interp(x, self._nodes[j], self._leverage.local_vol[j])

    def local_vol_table(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        leverage, (times, x) = self._leverage, table_axes(times, log_moneyness)
        steps = np.searchsorted(self.times[1:-1], times, side="right")
        begin, end = self.times[steps], self.times[steps + 1]
        first, last = leverage.slice_at(begin), np.searchsorted(leverage.times[1:-1], end)
        variance = np.zeros(x.shape)
        for ahead in range(int((last - first).max()) + 1):
            slices = np.minimum(first + ahead, last)
            overlap = np.minimum(leverage.times[slices + 1], end)
            overlap -= np.maximum(leverage.times[slices], begin)
            share = (first + ahead <= last) * overlap / (end - begin)
            at = slices[:, None]
            vol = leverage.read(leverage.local_vol, at, x + self._origins[at])
            variance += share[:, None] * vol**2
        return np.sqrt(variance)

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        return dupire.implied_vols(self.local_vol_at, self._leverage.times, expiry, log_moneyness)
