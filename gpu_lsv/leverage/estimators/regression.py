"""E[ξ²|X] by regression on binned particles. All of it is array code that never waits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells
from gpu_lsv.leverage.estimators.options import Ridge, Spline

_STARTING_STEPS, _STARTING_ITERATIONS = 8, 4


class Regression(ABC):
    """A fit that is repeated at every step, on the same cells."""

    @abstractmethod
    def fit(self, count: Array, weight: Array) -> Array:
        """E[ξ²|X] at the nodes, from each cell's number of particles and sum of ξ²."""


class SplineRegression(Regression):
    """See `Spline`. The fit moves little between steps, so one Newton step keeps up with it."""

    def __init__(self, xp: Any, cells: Cells, spline: Spline) -> None:
        self._xp, self._fits = xp, 0
        nodes = np.linspace(0, spline.pieces, cells.count + 1)
        self._at_nodes = xp.asarray(_basis(nodes, spline.pieces))
        self._at_middles = xp.asarray(_basis((nodes[1:] + nodes[:-1]) / 2, spline.pieces))
        first, second = (np.diff(np.eye(spline.pieces + 3), order, axis=0) for order in (1, 2))
        # The slight penalty on slope flattens the fit where there are no particles at all.
        self._penalty = xp.asarray(spline.smoothness * (second.T @ second + 0.02 * first.T @ first))
        self._coefficients = xp.zeros(spline.pieces + 3)

    def fit(self, count: Array, weight: Array) -> Array:
        xp, basis = self._xp, self._at_middles
        self._fits += 1
        for _ in range(_STARTING_ITERATIONS if self._fits <= _STARTING_STEPS else 1):
            ratio = weight * xp.exp(-(basis @ self._coefficients))
            # Averaging the observed and the expected curvature bounds the step for any outlier.
            curvature = (basis.T * ((ratio + count) / 2)) @ basis + self._penalty
            gradient = (ratio - count) @ basis - self._penalty @ self._coefficients
            moved = self._coefficients + xp.linalg.solve(curvature, gradient)
            # Only a guard for exp: the lower end is far below the floor, which is counted.
            self._coefficients = xp.clip(moved, -30.0, 30.0)
        return xp.exp(self._at_nodes @ self._coefficients)


def _basis(points: Floats, pieces: int) -> Floats:
    """Cubic B-splines on the integers, at points between 0 and `pieces`."""
    distance = np.abs(points[:, None] - np.arange(-1, pieces + 2))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


class RidgeRegression(Regression):
    """See `Ridge`. In an orthonormal basis of the centers' span, the penalty is the identity."""

    def __init__(self, xp: Any, cells: Cells, ridge: Ridge, particles: int) -> None:
        self._xp = xp
        nodes = cells.host_nodes * DEVIATIONS_PER_WIDTH
        centers = np.sinh(np.linspace(-1, 1, ridge.centers) * np.arcsinh(4.0)) * 2

        def kernel(points: Floats) -> Floats:
            return np.exp(-((np.subtract.outer(points, centers) / ridge.length) ** 2) / 2)

        values, vectors = np.linalg.eigh(kernel(centers))
        kept = values > 1e-10 * values[-1]
        whiten = vectors[:, kept] / np.sqrt(values[kept])
        self._at_nodes = xp.asarray(kernel(nodes) @ whiten)
        self._at_middles = xp.asarray(kernel((nodes[1:] + nodes[:-1]) / 2) @ whiten)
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
        self._window = xp.asarray(np.exp(-((lag / (cells.count / 64)) ** 2).clip(max=400) / 2))

    def fit(self, count: Array, weight: Array) -> Array:
        mean = weight.sum() / count.sum()
        return (self._window @ weight + mean) / (self._window @ count + 1)
