"""What the quotes leave open of the local vol, as the table that a saved model keeps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.surfaces.surface import Surface, table_axes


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
