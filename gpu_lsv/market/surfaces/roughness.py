"""What the fit believes of a local vol before it sees the quotes.

The roughness of ln σ is a quadratic form in the spline coefficients, with three parts. Read as
−2 ln(probability), it is a Gaussian prior, and that is how `quote_noise` and `uncertainty` use it.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.surfaces.slices import KNOT_SPACING, Slices

PARTS = ("across strikes", "change of shape", "change of level")

# Weights at smoothness 1, against one quote missed by one tolerance.
_BEND = 0.1  # ∫∫ (∂²/∂ξ²)² dξ d ln t
_SLOPE = 0.05  # ∫∫ (∂/∂ξ)² dξ d ln t, which levels the wings
_SHAPE_CHANGE = 0.3  # ∫∫ (∂²/∂ξ ∂ln t)² dξ d ln t
_LEVEL_CHANGE = 1.0  # ∫ mean (∂/∂ln t)² d ln t: weak, since weekends and events are real


class Roughness:
    """The three parts of `PARTS`. A method's `weights` multiply them, one number each."""

    def __init__(self, slices: Slices) -> None:
        size, edges = slices.knots.size, np.append(0.0, slices.expiries)
        slope = np.diff(np.eye(size), axis=0) / KNOT_SPACING
        bend = np.diff(np.eye(size)[[0, *range(size), -1]], 2, axis=0) / KNOT_SPACING**2
        self._forms = np.array(
            [
                KNOT_SPACING * (_BEND * bend.T @ bend + _SLOPE * slope.T @ slope),
                KNOT_SPACING * _SHAPE_CHANGE * slope.T @ slope,
                _LEVEL_CHANGE * np.eye(size) / size,
            ]
        )
        # Close expiries bring as many quotes as distant ones, so their share of ln t has a floor.
        self._share = np.maximum(np.diff(edges) / edges[1:], 0.1)
        gap = np.diff(np.log(edges[1:] + edges[:-1]))
        self._closeness = np.append(0.0, 1 / np.maximum(gap, 0.01))

    def matrices(self, weights: Floats) -> tuple[Floats, Floats]:
        """For each slice, the forms in its coefficients and in their change from the one before."""
        across, shape, level = weights[:, None, None] * self._forms
        return self._share[:, None, None] * across, self._closeness[:, None, None] * (shape + level)

    def of(self, coefficients: Floats) -> Floats:
        """The three parts, unweighted."""
        change = np.diff(coefficients, axis=0, prepend=coefficients[:1])
        across = (coefficients.T * self._share) @ coefficients
        return self._traces(across, (change.T * self._closeness) @ change)

    def expected(self, covariance: Floats, change_covariance: Floats) -> Floats:
        """The mean of `of`, for each slice's covariance and that of its change."""
        across = np.tensordot(self._share, covariance, 1)
        return self._traces(across, np.tensordot(self._closeness, change_covariance, 1))

    def expected_of_prior(self, weights: Floats) -> Floats:
        """The mean of `of` under the prior alone.

        In the eigenvectors of the differences through time, the prior falls apart into one small
        matrix for each eigenvalue.
        """
        count = self._share.size
        change = np.diff(np.eye(count), axis=0, prepend=np.eye(count)[:1]) / np.sqrt(self._share)
        rates = np.linalg.eigvalsh((change.T * self._closeness) @ change)
        rates[0] = 0
        across, shape, level = weights[:, None, None] * self._forms
        precision = across + rates[:, None, None] * (shape + level)
        precision[0] += across[0, 0]  # pins the overall level, which no part sees
        covariance = np.linalg.inv(precision)
        return self._traces(covariance.sum(axis=0), np.tensordot(rates, covariance, 1))

    def _traces(self, across: Floats, through: Floats) -> Floats:
        return (self._forms * np.array([across, through, through])).sum(axis=(1, 2))
