"""E[ξ²|X] by regression on binned particles. The array code here never waits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats, middles_of
from gpu_lsv.backends.layout import constant
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells
from gpu_lsv.leverage.estimators.kinds import Ridge, Spline

_BAND = constant("BAND")
_SLOPE_PENALTY = 0.02  # beside that on curvature; it flattens the fit where there are no particles
_OUTERMOST_CENTER = 8.0  # in deviations; the centers are densest in the middle
_LEAST_EIGENVALUE = 1e-10  # as a share of the largest; below it a direction is rounding noise
_COARSE_WINDOWS = 64  # across the cells, so about a sixteenth of a deviation in the middle


class Regression(ABC):
    """A fit that is repeated at every step, on the same cells."""

    @abstractmethod
    def fit(self, count: Array, weight: Array) -> Array:
        """E[ξ²|X] at the nodes, from each cell's number of particles and sum of ξ²."""


def spline_arguments(spline: Spline, cells: int) -> dict[str, Any]:
    """The fields of `Estimate` with which the kernels fit a `Spline`."""
    splines, nodes = spline.pieces + _BAND - 1, np.linspace(0, spline.pieces, cells + 1)
    arguments: dict[str, Any] = {"splines": splines}
    for name, points in (("nodes", nodes), ("middles", middles_of(nodes))):
        first = np.minimum(points.astype(int), spline.pieces - 1)
        # Cubic B-splines on the integers. Spline k is centered on k − 1.
        distance = np.abs((points - first + 1)[:, None] - np.arange(_BAND))
        basis = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        arguments |= {f"first_at_{name}": first, f"basis_at_{name}": basis}
    slope, curvature = (np.diff(np.eye(splines), order, axis=0) for order in (1, 2))
    penalty = spline.smoothness * (curvature.T @ curvature + _SLOPE_PENALTY * slope.T @ slope)
    each = np.arange(splines)[:, None]
    return arguments | {
        "support": np.searchsorted(first, each + np.array([1 - _BAND, 1])),
        "penalty": np.pad(penalty, ((0, 0), (0, _BAND)))[each, each + np.arange(_BAND)],
    }


class RidgeRegression(Regression):
    """See `Ridge`. In an orthonormal basis of the centers' span, the penalty is the identity."""

    def __init__(self, xp: Any, cells: Cells, ridge: Ridge, particles: int) -> None:
        self._xp = xp
        nodes = cells.host_nodes * DEVIATIONS_PER_WIDTH
        centers = np.sinh(np.linspace(-1, 1, ridge.centers) * np.arcsinh(_OUTERMOST_CENTER / 2)) * 2

        def kernel(points: Floats) -> Floats:
            return np.exp(-((np.subtract.outer(points, centers) / ridge.length) ** 2) / 2)

        values, vectors = np.linalg.eigh(kernel(centers))
        kept = values > _LEAST_EIGENVALUE * values[-1]
        whiten = vectors[:, kept] / np.sqrt(values[kept])
        self._at_nodes = xp.asarray(kernel(nodes) @ whiten)
        self._at_middles = xp.asarray(kernel(middles_of(nodes)) @ whiten)
        penalty = 1.0 if ridge.penalty is None else ridge.penalty * particles
        self._penalty = xp.asarray(penalty * np.eye(kept.sum()))

    def fit(self, count: Array, weight: Array) -> Array:
        basis, mean = self._at_middles, weight.sum() / count.sum()
        normal = (basis.T * count) @ basis + self._penalty
        return mean + self._at_nodes @ self._xp.linalg.solve(
            normal, (weight - mean * count) @ basis
        )


class CoarseAverage(Regression):
    """A wide moving average, shrunk toward the mean by one particle: what δ pulls toward."""

    def __init__(self, xp: Any, cells: Cells) -> None:
        lag = np.subtract.outer(np.arange(cells.count + 1), np.arange(cells.count) + 0.5)
        self._window = xp.asarray(
            np.exp(-((lag / (cells.count / _COARSE_WINDOWS)) ** 2).clip(max=400) / 2)
        )

    def fit(self, count: Array, weight: Array) -> Array:
        mean = weight.sum() / count.sum()
        return (self._window @ weight + mean) / (self._window @ count + 1)
