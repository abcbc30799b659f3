"""Least squares for one decision: the gain from exercising, given what is known when it is made."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.products.script.rule import Feature, Gain, Powers

_MOST_FEATURES = 8
_HIGHEST_POWER = 5
_PATHS_PER_TERM = 50
"""With fewer, a polynomial follows the noise."""
_TAIL = 0.002
"""The share of the paths beyond each limit of a feature. A polynomial is not trusted out there."""
_NEAR = 0.2
"""The share of the paths, nearest to the boundary, on which a refit dwells."""
_REACH = 1.5
"""Within so many times their distance, it takes every path."""
_SAMPLE_PER_TERM = 1000
_REFITS = 2
_SURVEY = 4096
"""So many paths are enough to choose the features and their limits."""


@dataclass(frozen=True, kw_only=True)
class DecisionFit:
    """A decision's expected gain, and how the realised gain scatters about it."""

    gain: Gain
    hedges: tuple[Gain, ...]
    """For each asset, the part of the realised gain that goes with one unit of its martingale."""
    deviation: float
    """Of the realised gain, once it is hedged."""


def regress(
    values: Mapping[str, Floats], gains: Floats, moves: Floats, most_terms: int
) -> tuple[DecisionFit, np.ndarray]:
    """The regression, and its gain on each path.

    `values` are the features by name, with the most telling first. `moves`, with shape (assets,
    paths), are martingales' changes from the decision to the trade's end. They have no mean, so as
    regressors they take up noise and leave the expected gain as it is.

    Only the sign of the gain matters. So the fit is repeated with weights that fall away from its
    zero, and the one that earns most on these paths is kept.
    """
    features, scales, columns, binary = _standardised(values)
    powers = _powers(binary, min(most_terms, max(gains.size // _PATHS_PER_TERM, 1)))
    hedge_powers = [one for one in powers if sum(one[:2]) == sum(one) <= 1 + (len(moves) == 1)]
    hedge_powers = hedge_powers if gains.size >= _PATHS_PER_TERM * len(moves) else []
    terms = len(powers)
    design = np.empty((terms + len(moves) * len(hedge_powers), gains.size), np.float32)
    _fill_monomials(design, powers, columns)
    for row, (move, one) in enumerate(itertools.product(moves, hedge_powers), terms):
        np.multiply(move, design[powers.index(one)], out=design[row])

    # Far from the boundary a sample of the paths will do, with each standing for `stride`.
    stride = 1 + gains.size // (_SAMPLE_PER_TERM * terms)
    solution = _least_squares(design[:, ::stride], gains[::stride], 1.0)
    hedge, deviation = solution[terms:], np.std(gains[::stride] - solution @ design[:, ::stride])
    fitted = solution[:terms].astype(np.float32) @ design[:terms]
    best = solution, fitted
    for _ in range(_REFITS if 0 < (fitted > 0).sum() < fitted.size else 0):
        width = np.quantile(np.abs(fitted[::stride]), _NEAR) + 1e-30
        is_near = np.abs(fitted) < _REACH * width
        is_used = is_near.copy()
        is_used[::stride] = True
        rows = np.flatnonzero(is_used)
        weights = np.where(is_near[rows], 1, stride) / (1 + (fitted[rows] / width) ** 2.0)
        solution = _least_squares(design.take(rows, axis=1), gains[rows], weights)
        fitted = solution[:terms].astype(np.float32) @ design[:terms]
        rows = np.flatnonzero((fitted > 0) != (best[1] > 0))
        if (gains[rows] - solution[terms:] @ design[terms:, rows]) @ np.sign(fitted[rows]) > 0:
            best = solution, fitted

    def polynomial(of: Sequence[Powers], coefficients: Floats) -> Gain:
        unscaled = (
            c / np.prod(scales ** np.array(p)) for p, c in zip(of, coefficients, strict=True)
        )
        return Gain(
            features=features, coefficients=dict(zip(of, map(float, unscaled), strict=True))
        )

    hedges = tuple(
        polynomial(hedge_powers, one) for one in np.split(hedge, len(moves) or 1) if one.size
    )
    gain = polynomial(powers, best[0][:terms])
    return DecisionFit(gain=gain, hedges=hedges, deviation=float(deviation)), best[1]


def _standardised(
    values: Mapping[str, Floats],
) -> tuple[tuple[Feature, ...], Floats, list[Floats], list[bool]]:
    """The features that vary and add something, their deviations and columns, and the flags."""
    features, scales, columns, binary = list[Feature](), [], [], []
    spanned: list[Floats] = []
    for name, all_paths in values.items():
        some = all_paths[:: 1 + all_paths.size // _SURVEY].astype(np.float64)
        if not np.isfinite(all_paths).all() or len(features) == _MOST_FEATURES:
            continue
        center, scale = float(some.mean()), float(some.std())
        if scale <= 1e-5 * abs(center):  # the paths' own precision
            continue
        new = (some - center) / scale
        for earlier in spanned:
            new = new - earlier * (new @ earlier)
        if new.std() < 1e-3:
            continue
        spanned.append(new / np.linalg.norm(new))
        is_flag = bool(((some == some.min()) | (some == some.max())).all())
        low, high = np.quantile(some, [0, 1] if is_flag else [_TAIL, 1 - _TAIL]).tolist()
        features.append(Feature(name, low, high, center))
        columns.append((np.clip(all_paths, low, high) - center) / scale)
        scales.append(scale)
        binary.append(is_flag)
    return tuple(features), np.array(scales), columns, binary


def _powers(binary: Sequence[bool], most: int) -> list[Powers]:
    """The simplest monomials. The first feature counts least, and a flag next to nothing."""
    costs = [0.6 if is_flag else 1 + 0.3 * min(place, 3) for place, is_flag in enumerate(binary)]

    def within(place: int, room: float) -> Iterator[Powers]:
        if place == len(binary):
            yield ()
            return
        for power in range(min(int(room / costs[place]), 1 if binary[place] else 99) + 1):
            yield from ((power, *rest) for rest in within(place + 1, room - power * costs[place]))

    return sorted(within(0, _HIGHEST_POWER), key=lambda powers: np.dot(powers, costs))[:most]


def _fill_monomials(
    design: np.ndarray, powers: Sequence[Powers], columns: Sequence[Floats]
) -> None:
    """Each is an earlier one times a feature."""
    design[0] = 1.0
    for row, one in enumerate(powers[1:], 1):
        place = next(place for place, power in enumerate(one) if power)
        parent = powers.index((*one[:place], one[place] - 1, *one[place + 1 :]))
        np.multiply(design[parent], columns[place], out=design[row])


def _least_squares(design: np.ndarray, target: Floats, weights: Floats | float) -> Floats:
    """By the normal equations, scaled, and without the directions that rounding has lost."""
    roots = np.sqrt(np.broadcast_to(weights, target.shape), dtype=np.float64)
    weighted = design * roots
    gram, moments = weighted @ weighted.T, weighted @ (target * roots)
    scale = np.sqrt(np.diag(gram)) + 1e-300
    return np.linalg.lstsq(gram / scale / scale[:, None], moments / scale, rcond=1e-9)[0] / scale
