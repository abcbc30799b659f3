"""Checks a correlation matrix between named assets, and finds the nearest one if it is none."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import is_list
from gpu_lsv.errors import InputError, require_number

_ROUNDING = 1e-10
"""An eigenvalue or an asymmetry this small is the arithmetic's, not the user's."""
_SHOWN_DECIMALS = 4
_MOST_ITERATIONS = 2000
_LEAST_SHARE = 0.1
"""An asset is blamed if its entry in the offending direction is this share of the largest."""


def require_correlation(name: str, value: Any, assets: Sequence[str]) -> Floats:
    """The matrix that `value` gives: one number for all pairs, or a row for each asset."""
    matrix = _matrix(name, value, assets)
    problem = _problem(matrix, assets)
    if problem is not None:
        raise InputError(
            f"{name} is no correlation matrix: {problem}. The nearest that is one, for "
            f"{', '.join(assets)}, is {_shown(nearest_correlation(matrix))}."
        )
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    matrix.flags.writeable = False
    return matrix


def _matrix(name: str, value: Any, assets: Sequence[str]) -> Floats:
    size = len(assets)
    if hasattr(value, "columns") and set(value.columns) == set(value.index) == set(assets):
        value = value.loc[list(assets), list(assets)]  # a DataFrame says its own order
    rows = np.asarray(value).tolist() if hasattr(value, "shape") else value
    if not is_list(rows):
        return np.where(np.eye(size, dtype=bool), 1.0, require_number(name, rows))
    if len(rows) != size or not all(is_list(row) and len(row) == size for row in rows):
        raise InputError(
            f"{name} is not {size} by {size}; give one number for all pairs, or a row of {size} "
            f"for each of {', '.join(assets)}."
        )
    return np.array(
        [
            [require_number(f"{name} of {a} and {b}", row[j]) for j, b in enumerate(assets)]
            for a, row in zip(assets, rows, strict=True)
        ]
    )


def _problem(matrix: Floats, assets: Sequence[str]) -> str | None:
    for i, asset in enumerate(assets):
        if abs(matrix[i, i] - 1) > _ROUNDING:
            return f"that of {asset} with itself is {matrix[i, i]:g}, not 1"
    for (i, a), (j, b) in combinations(enumerate(assets), 2):
        if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
            return f"it gives {a} and {b} both {matrix[i, j]:.10g} and {matrix[j, i]:.10g}"
        if abs(matrix[i, j]) > 1 + _ROUNDING:
            return f"that of {a} and {b} is {matrix[i, j]:g}, not a decimal from -1 to 1"
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -_ROUNDING:
        return None
    weights = np.abs(vectors[:, values < -_ROUNDING]).max(axis=1)
    blamed = [a for a, w in zip(assets, weights, strict=True) if w > _LEAST_SHARE * weights.max()]
    return (
        f"those between {', '.join(blamed)} cannot all hold at once (it has the eigenvalue "
        f"{values[0]:.3g})"
    )


def nearest_correlation(matrix: Floats) -> Floats:
    """The correlation matrix that is nearest in the Frobenius norm (Higham, 2002).

    It projects in turn on the positive matrices, with Dykstra's correction, and on those with a
    unit diagonal.
    """
    unit, correction = (matrix + matrix.T) / 2, np.zeros_like(matrix)
    for _ in range(_MOST_ITERATIONS):
        corrected = unit - correction
        values, vectors = np.linalg.eigh(corrected)
        positive = (vectors * np.maximum(values, 0)) @ vectors.T
        correction, before, unit = positive - corrected, unit, positive.copy()
        np.fill_diagonal(unit, 1.0)
        if max(np.abs(unit - before).max(), np.abs(unit - positive).max()) < _ROUNDING / 100:
            break
    return unit


def _shown(matrix: Floats) -> str:
    """The matrix in few decimals, drawn just enough towards 0 to be one still when it is pasted."""
    identity, shrink = np.eye(len(matrix)), 0.0
    while True:
        shrunk = (1 - shrink) * (matrix + matrix.T) / 2 + shrink * identity
        rounded = np.round(np.clip(shrunk, -1, 1), _SHOWN_DECIMALS) + 0.0
        if np.linalg.eigvalsh(rounded)[0] >= -_ROUNDING:
            return str(rounded.tolist())
        shrink = min(max(2 * shrink, 10.0**-_SHOWN_DECIMALS / 2), 1.0)
