"""How wide the kernel of each jump is, from the gaps of some trial paths.

The kernel averages the density of the gap times the size of the jump, so it must be narrow beside
the distance over which those change. That is the gap's deviation up to its date, or less where
another jump is close: the same barrier a day later, or a second one on the same date.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats

_WIDTH = 0.35  # of that distance: under a normal law a digital's vega then errs by 0.05%
_NEAREST_SHARE = 1 / 32  # of the trial paths: those that stand for the paths at a jump
_SAME_JUMP = 0.02  # in deviations: a jump that is closer is the same one, written another way
_NORMAL_SPREAD = 2.563  # between the quantiles at 10% and 90%, in deviations
_ATOM = 0.002  # of the paths: so many on the very threshold are no accident


def kernel_widths(gaps: Floats) -> Floats:
    """The half-width for each row of `gaps` (jumps, paths)."""
    if not len(gaps):
        return np.empty(0)
    gaps = np.where(np.isfinite(gaps), gaps, np.nan)
    gaps[np.isnan(gaps).all(axis=1)] = 0
    deviation = _deviations(gaps)
    scaled, nearest = gaps / deviation[:, None], max(int(_NEAREST_SHARE * gaps.shape[1]), 2)
    scaled = np.ascontiguousarray(np.nan_to_num(scaled, nan=1e6).T)
    clear = np.ones(len(gaps))
    for jump, own in enumerate(scaled.T):
        at_jump = scaled[np.argpartition(np.abs(own), nearest)[:nearest]]
        squares, products = np.einsum("ij,ij->j", at_jump, at_jump), at_jump[:, jump] @ at_jump
        apart = np.sqrt(np.maximum(squares + squares[jump] - 2 * np.abs(products), 0) / nearest)
        clear[jump] = apart[apart > _SAME_JUMP].min(initial=1)
    return _WIDTH * deviation * clear


def barrier_widths(gaps: Floats) -> Floats:
    """The same for barriers. Their gaps end sharply at the distance that paths start from."""
    if not len(gaps):
        return np.empty(0)
    start = gaps.max(axis=1)
    return _WIDTH * np.minimum(_deviations(gaps), np.where(start > 0, start, np.inf))


def _deviations(gaps: Floats) -> Floats:
    # A tail would swell the deviation, and an atom would shrink the spread of the quantiles.
    spread = np.diff(np.nanquantile(gaps, [0.1, 0.9], axis=1), axis=0)[0] / _NORMAL_SPREAD
    deviation = np.nanstd(gaps, axis=1)
    deviation = np.where(spread > 0, np.minimum(spread, deviation), deviation)
    return np.where(deviation > 0, deviation, 1)  # a gap that never moves adds nothing


def has_atom(gaps: Floats) -> bool:
    """Whether many paths sit on a threshold that others come to from one side only.

    `max(S − K, 0) > 0` does that. A kernel would see half of such a jump.
    """
    on, below, above = (np.mean(side, axis=1) for side in (gaps == 0, gaps < 0, gaps > 0))
    return bool(np.any((on > _ATOM) & ((below > 0) != (above > 0))))
