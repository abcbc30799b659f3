"""The form of a fitted local vol: constant in time between expiries, a spline across strikes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
        return np.exp(self.spline(coefficients, self.index(t), k))

    def table(self, coefficients: Floats, times: ArrayLike, k: ArrayLike) -> Floats:
        """`spline` at each of `times`, for one row of k a time or one row for all."""
        index = np.searchsorted(self.expiries[:-1], np.ravel(times), side="right")
        return self.spline(coefficients, index[:, None], np.asarray(k, float))

    def spline(self, coefficients: Floats, index: int | NDArray[np.intp], k: Floats) -> Floats:
        """The splines of the slices `index` at k, which broadcast together.

        Axes of `coefficients` before (slices, knots) come first in the result too.
        """
        # Padding repeats the end coefficients, so that every cell has its four.
        size = self.knots.size
        padded = coefficients[..., np.clip(np.arange(-2, size + 3), 0, size - 1)]
        padded = padded.reshape(*coefficients.shape[:-2], -1)
        cell, weights = self._cells(index, k)
        first = index * (size + 5) + cell + 1
        terms = [padded.take(first + j, axis=-1) * weights[j] for j in range(4)]
        return terms[0] + terms[1] + terms[2] + terms[3]

    def basis(self, index: int, k: Floats) -> Floats:
        """The matrix that takes a slice's coefficients to ln σ at the points k."""
        cell, weights = self._cells(index, k)
        matrix, points = np.zeros((k.size, self.knots.size)), np.arange(k.size)
        for j in range(4):
            matrix[points, np.clip(cell + j - 1, 0, self.knots.size - 1)] += weights[j]
        return matrix

    def _cells(self, index: int | NDArray[np.intp], k: Floats) -> tuple[Any, list[Floats]]:
        """The last knot at or below each k, and the four B-splines that are not zero there."""
        place = (np.arcsinh(k / self.scales[index]) - self.knots[0]) / KNOT_SPACING
        place = np.minimum(np.maximum(place, -1), self.knots.size)
        cell = np.floor(place)
        u = place - cell
        v = 1 - u
        u2, v2 = u * u, v * v
        weights = [v2 * v / 6, 2 / 3 - u2 * (1 + v) / 2, 2 / 3 - v2 * (1 + u) / 2, u2 * u / 6]
        return cell.astype(np.intp), weights
