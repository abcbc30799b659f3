"""What a saved model keeps of a fit: its local vol, and what the quotes leave open of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.adjoint import FitRecord, record_of
from gpu_lsv.market.surfaces.slices import Slices
from gpu_lsv.market.surfaces.surface import Surface, table_axes


class SavedFit(Surface):
    """A fitted surface from its `record`, with the very local vols that the fit gave."""

    quotes: Quotes

    def __init__(self, quotes: Quotes, record: FitRecord) -> None:
        shape = record.expiries.size, record.knots.size
        if record.coefficients.shape != shape or record.scales.shape != shape[:1]:
            raise InputError(f"The surface has the wrong shape, {record.coefficients.shape}.")
        super().__init__(curves=quotes.curves, horizon=float(record.expiries[-1]), quotes=quotes)
        self.record = record
        self._slices = Slices(expiries=record.expiries, scales=record.scales, knots=record.knots)

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        return self._slices.vol(self.record.coefficients, t, np.asarray(log_moneyness, float))

    def local_vol_table(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        return np.exp(self._slices.table(self.record.coefficients, times, log_moneyness))

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        return dupire.implied_vols(self.local_vol_at, self._slices.expiries, expiry, log_moneyness)


def fit_record(surface: Surface) -> FitRecord | None:
    """The record of a surface that was fitted, here or before it was saved. Otherwise None."""
    return surface.record if isinstance(surface, SavedFit) else record_of(surface)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedUncertainty:
    """Directions δ of ln σ, as in `Uncertainty`, with the shape (directions, periods, nodes).

    δ is constant in time up to each of `breakpoints`, and linear between that period's `nodes`.
    """

    breakpoints: Floats
    nodes: Floats
    directions: Array

    def __post_init__(self) -> None:
        shape = (self.breakpoints.size, self.nodes.shape[-1])
        if self.nodes.shape != shape or self.directions.shape[1:] != shape:
            raise InputError(f"The uncertainty has the wrong shape, {self.directions.shape}.")

    def __len__(self) -> int:
        return len(self.directions)

    def __call__(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        """δ with the shape (directions, times, nodes). x has one row, or one for each time."""
        times, x = table_axes(times, log_moneyness)
        periods, table = (
            np.searchsorted(self.breakpoints[:-1], times, "right"),
            np.empty((len(self), *x.shape)),
        )
        for period in np.unique(periods):
            for found, direction in zip(table, self.directions[:, period], strict=True):
                found[periods == period] = np.interp(
                    x[periods == period], self.nodes[period], direction
                )
        return table


def saved_uncertainty(surface: Surface) -> SavedUncertainty | None:
    """A surface's own, or None if it is exact."""
    found = surface.uncertainty()
    if found is None:
        return None
    ends = found.breakpoints
    middles = ends - np.diff(ends, prepend=0) / 2
    # It is an error's size, so single precision is ample, and halves the file.
    directions = found(middles, found.nodes).astype(np.float32)
    return SavedUncertainty(breakpoints=ends, nodes=found.nodes, directions=directions)
