"""Soft limits on a fitted local vol: on its level, and on its growth beyond the quotes.

By Lee's moment formula, implied variance grows at most linearly in |k|, and so does the local
variance of a smile that keeps clear of that bound. Far out |k| is proportional to e^|ξ|, so ln σ
may rise outward by at most ½ for each unit of ξ.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.market.surfaces.slices import KNOT_SPACING, SCALE_IN_DEVIATIONS, Slices
from gpu_lsv.market.surfaces.targets import TargetSmile

_LEE_SLOPE = 0.5
_WING_SLOPE_DEVIATION = 0.05  # over a unit of ξ and of ln t: a tenth of Lee's slope
_MARGIN = 0.3  # in ξ: the last quote's price depends on the local vol this far beyond it
_LEAST, _MOST = 0.1, 20.0  # local vol over the at-the-money vol
_LEVEL_STIFFNESS = 1e3  # of a squared excess of ln σ, against one quote missed by one tolerance
_STEP_STIFFNESS = 60.0  # likewise, times the weight of the roughness, which it must only outweigh
_NEAR = 0.1  # of Lee's slope: a wing this near to it is held back in the search, or it overshoots


class Limits:
    """The cost of going beyond the limits, which is 0 within them."""

    def __init__(self, smiles: list[TargetSmile], slices: Slices) -> None:
        atm_vol = slices.scales / SCALE_IN_DEVIATIONS / np.sqrt(slices.expiries)
        self._bounds = np.log(_LEAST * atm_vol[:, None]), np.log(_MOST * atm_vol[:, None])
        ends = np.arcsinh(np.array([smile.k[[0, -1]] for smile in smiles]) / slices.scales[:, None])
        between = middles_of(slices.knots)
        rise = _LEE_SLOPE * KNOT_SPACING
        left = between < np.minimum(ends[:, :1], 0) - _MARGIN
        right = between > np.maximum(ends[:, 1:], 0) + _MARGIN
        self._step_bounds = np.where(left, -rise, -np.inf), np.where(right, rise, np.inf)
        self._in_wing = left | right
        self._share = np.diff(slices.expiries, prepend=0) / slices.expiries

    def excess(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """How far the coefficients, and their steps from knot to knot, are beyond the limits."""
        steps = np.diff(coefficients)
        return (
            coefficients - np.clip(coefficients, *self._bounds),
            steps - np.clip(steps, *self._step_bounds),
        )

    def cost(self, coefficients: Floats, weight: float) -> float:
        """The weighted squares of the excesses, beside a roughness of this `weight`."""
        level, step = self.excess(coefficients)
        return float(
            _LEVEL_STIFFNESS * np.sum(level**2) + _STEP_STIFFNESS * weight * np.sum(step**2)
        )

    def wing_precision(self) -> Floats:
        """How little a wing's slope wanders at random, as a form in each slice's coefficients.

        Most of what is open in a wing is its growth as a whole, and `room_to_grow` has that.
        """
        slope = np.diff(np.eye(self._in_wing.shape[1] + 1), axis=0) / KNOT_SPACING
        weight = self._in_wing * KNOT_SPACING * self._share[:, None] / _WING_SLOPE_DEVIATION**2
        return (slope.T * weight[:, None]) @ slope

    def room_to_grow(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """What the coefficients would gain if the left wing, or the right, rose at Lee's slope."""
        steps, (least, most) = np.diff(coefficients), self._step_bounds
        left = np.where(np.isfinite(least), np.maximum(steps - least, 0), 0)
        right = np.where(np.isfinite(most), np.maximum(most - steps, 0), 0)
        return (
            np.pad(np.cumsum(left[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1))),
            np.pad(np.cumsum(right, axis=1), ((0, 0), (1, 0))),
        )

    def derivatives(self, coefficients: Floats, weight: float) -> tuple[Floats, Floats]:
        """The gradient of half the `cost`, and for each slice the curvature to search with."""
        level, step = self.excess(coefficients)
        _, near = self.excess(coefficients / (1 - _NEAR))
        identity = np.eye(coefficients.shape[1])
        difference, stiffness = np.diff(identity, axis=0), _STEP_STIFFNESS * weight
        hessian = _LEVEL_STIFFNESS * (level != 0)[:, None] * identity
        hessian += stiffness * (difference.T * (near != 0)[:, None]) @ difference
        return _LEVEL_STIFFNESS * level + stiffness * step @ difference, hessian
