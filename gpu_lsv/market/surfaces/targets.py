"""Turn quotes into what the fit aims at: points with tolerances, slices, and a first guess."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.market.quotes import CORE_DEVIATIONS, Quotes
from gpu_lsv.market.surfaces.slices import KNOT_SPACING, SCALE_IN_DEVIATIONS, Slices

FITTED_DEVIATIONS = 4.25
"""Quotes further out than this many of their own standard deviations are too cheap to fit."""

_PLAIN_TOLERANCE = 5e-4  # of vol, for a quote with no bid and ask
_LEAST_TOLERANCE = 1e-4
_LEAST_REACH = 2.2  # of the knots in ξ: the wings level off no nearer than 3.5 deviations
_FULL_SMILE = 25  # further quotes of one expiry repeat each other, and share its weight


@dataclass(frozen=True, kw_only=True, eq=False)
class TargetSmile:
    """One expiry's points, sorted by k. A misfit counts as `weight` · loss(misfit/tolerance).

    (`quoted_k`, `quoted_vol`) is the point itself, unless every quote of the expiry is too far
    out: then it is the quote that the point stands in for.
    """

    expiry: float
    k: Floats
    vol: Floats
    tolerance: Floats
    quoted_k: Floats
    quoted_vol: Floats
    weight: float

    def typical_vol(self, k: Floats) -> Floats:
        """The vol at k, read from a running median so that a lone bad quote does not matter."""
        triples = sliding_window_view(np.pad(self.vol, 1, "edge"), 3)
        return np.interp(k, self.k, np.sort(triples)[:, 1])


def tolerances(quotes: Quotes) -> Floats:
    """How far from its vol a quote may be fitted: half its spread, where that is known."""
    half_spread = np.full(len(quotes), np.nan)
    if quotes.ask_vol is not None:
        half_spread = np.abs(quotes.ask_vol - quotes.implied_vol)
    if quotes.bid_vol is not None:
        below = np.abs(quotes.implied_vol - quotes.bid_vol)
        half_spread = (np.fmin(half_spread, below) + np.fmax(half_spread, below)) / 2
    known = np.isfinite(half_spread)
    usual = np.median(half_spread[known]) if known.any() else _PLAIN_TOLERANCE
    deviations = np.abs(quotes.log_moneyness) / quotes.total_vol
    usual = usual * np.clip(deviations / CORE_DEVIATIONS, 1, 2) ** 4
    return np.maximum(np.where(known, half_spread, usual), _LEAST_TOLERANCE)


def too_far(quotes: Quotes) -> NDArray[np.bool_]:
    """Which quotes cannot be fitted by their price."""
    return np.abs(quotes.log_moneyness) > FITTED_DEVIATIONS * quotes.total_vol


def smiles(quotes: Quotes) -> list[TargetSmile]:
    """The quotes by expiry. Those too far out are replaced by one point at the edge of reach."""
    all_k, all_tolerances, all_far = quotes.log_moneyness, tolerances(quotes), too_far(quotes)
    order = np.lexsort((quotes.implied_vol, all_k, quotes.expiry))
    result = []
    for rows in np.split(order, np.flatnonzero(np.diff(quotes.expiry[order])) + 1):
        expiry, far = float(quotes.expiry[rows[0]]), all_far[rows]
        points = np.array([all_k[rows], quotes.implied_vol[rows], all_tolerances[rows]])
        kept = np.vstack([points, points[:2]])[:, ~far]
        for side in (-1, 1):
            beyond = np.flatnonzero(far & (side * points[0] > 0))
            if beyond.size:
                nearest = points[:, beyond[0 if side > 0 else -1]]
                edge = _edge_point(points, nearest, expiry)
                # Beside real quotes, a stand-in that chased the far one would bend the wing.
                kept = np.column_stack([kept, [*edge, *(nearest if far.all() else edge)[:2]]])
        k, vol, tolerance, quoted_k, quoted_vol = kept[:, np.argsort(kept[0], kind="stable")]
        result.append(
            TargetSmile(
                expiry=expiry,
                k=k,
                vol=vol,
                tolerance=tolerance,
                quoted_k=quoted_k,
                quoted_vol=quoted_vol,
                weight=min(1.0, _FULL_SMILE / k.size),
            )
        )
    return result


def _edge_point(points: Floats, far_point: Floats, expiry: float) -> Floats:
    """The (k, vol, tolerance) at which the line through the quotes leaves the fitted range."""
    k = np.linspace(0, 1, 200) * min(abs(far_point[0]), 10 * far_point[1] * np.sqrt(expiry))
    k *= np.sign(far_point[0])
    vol = np.interp(k, points[0], points[1])
    last = np.flatnonzero(np.abs(k) <= FITTED_DEVIATIONS * vol * np.sqrt(expiry))[-1]
    return np.array([k[last], vol[last], 4 * far_point[2]])


def first_guess(smiles: list[TargetSmile]) -> tuple[Slices, Floats]:
    """Slices that cover the smiles, and coefficients that fit them roughly."""
    from scipy.optimize import isotonic_regression

    expiries = np.array([smile.expiry for smile in smiles])
    atm_vol = np.array([smile.typical_vol(np.zeros(1))[0] for smile in smiles])
    variance = np.exp(isotonic_regression(np.log(atm_vol**2 * expiries)).x)
    scales = SCALE_IN_DEVIATIONS * np.sqrt(variance)

    ends = np.arcsinh(np.array([smile.k[[0, -1]] for smile in smiles]) / scales[:, None])
    first = np.floor(min(ends.min(), -_LEAST_REACH) / KNOT_SPACING) - 3
    last = np.ceil(max(ends.max(), _LEAST_REACH) / KNOT_SPACING) + 3
    knots = KNOT_SPACING * np.arange(first, last + 1)

    forward_variance = np.diff(variance, prepend=0) / np.diff(expiries, prepend=0)
    level = np.sqrt(np.clip(forward_variance, atm_vol**2 / 4, 4 * atm_vol**2))
    vols = np.array(
        [s.typical_vol(a * np.sinh(knots)) for s, a in zip(smiles, scales, strict=True)]
    )
    # Local vol has about twice the skew of implied vol near the money, and less in the wings.
    blur = np.exp(-(((knots[:, None] - knots) / (2 * KNOT_SPACING)) ** 2) / 2)
    shape = 1.5 * np.log(vols / atm_vol[:, None]) @ (blur / blur.sum(axis=0))
    return Slices(expiries=expiries, scales=scales, knots=knots), np.log(level)[:, None] + shape
