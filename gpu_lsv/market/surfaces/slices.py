"""The form of a fitted local vol: constant in time between expiries, a spline across strikes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats

KNOT_SPACING = 0.15
SCALE_IN_DEVIATIONS = 0.8
"""A slice's scale, in at-the-money standard deviations at its expiry."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Slices:
    """On slice i, which ends at `expiries[i]`, ln σ is a cubic B-spline in ξ = asinh(k/scales[i]).

    The scales grow with the distribution, so that one set of `knots` (evenly spaced in ξ) serves
    every slice, and a smile that keeps its shape keeps its coefficients. The end coefficients
    repeat for ever, so σ levels off with two continuous derivatives.
    """

    expiries: Floats
    scales: Floats
    knots: Floats

    def index(self, t: float) -> int:
        """The slice that holds just after `t`. The last one never ends."""
        return int(np.searchsorted(self.expiries[:-1], t, side="right"))

    def vol(self, coefficients: Floats, t: float, k: Floats) -> Floats:
        """σ(t, k), for coefficients of shape (slices, knots)."""
        index = self.index(t)
        columns, weights = self._splines(index, k)
        return np.exp((coefficients[index][columns] * weights).sum(axis=-1))

    def basis(self, index: int, k: Floats) -> Floats:
        """The matrix that takes a slice's coefficients to ln σ at the points k."""
        columns, weights = self._splines(index, k)
        matrix = np.zeros((k.size, self.knots.size))
        np.add.at(matrix, (np.arange(k.size)[:, None], columns), weights)
        return matrix

    def _splines(self, index: int, k: Floats) -> tuple[NDArray[np.intp], Floats]:
        """The four B-splines that are not zero at each k, and their values."""
        place = (np.arcsinh(k / self.scales[index]) - self.knots[0]) / KNOT_SPACING
        cell, u = np.divmod(np.clip(place, -1, self.knots.size)[..., None], 1)
        columns = np.clip(cell.astype(np.intp) + np.arange(-1, 3), 0, self.knots.size - 1)
        v = 1 - u
        weights = [v**3, 4 - 3 * u**2 * (1 + v), 4 - 3 * v**2 * (1 + u), u**3]
        return columns, np.concatenate(weights, axis=-1) / 6
