"""The local variance that stochastic rates supply: the reference for kernels/rates_term.h."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import constant


def rates_term(e: Any, center: float, width: float) -> Floats:
    """The term at the nodes. `e` is an `Estimate`, whose bins have this frame."""
    x, paths = center + width * e.nodes, e.moments[:, 0]
    stock = paths * np.exp((x[1:] + x[:-1]) / 2)
    domestic, foreign = e.bins[:, 2:].T / e.rate_scale
    tail = np.pad(_above(domestic, paths) - np.exp(-x[1:-1]) * _above(foreign, stock), 1)

    twice_area, count = _around((tail[1:] + tail[:-1]) * np.diff(x)), _around(paths)
    term, middle, prior = np.zeros(x.size), e.cells // 2, constant("RATES_PRIOR")
    term[middle] = twice_area[middle] / (count[middle] + 1)
    for n in (*range(middle + 1, x.size), *range(middle - 1, -1, -1)):
        term[n] = (twice_area[n] + prior * term[n - np.sign(n - middle)]) / (count[n] + prior)
    return term


def _above(sums: Floats, weights: Floats) -> Floats:
    """At each inner node, the total of the cells above it, with the mean taken out."""
    centered = sums - weights * sums.sum() / weights.sum()
    return np.cumsum(centered[::-1])[::-1][1:]


def _around(by_cell: Floats) -> Floats:
    """At each node, the total of the cells within the window."""
    window = constant("RATES_WINDOW")
    return np.convolve(np.pad(by_cell, window), np.ones(2 * window), "valid")
