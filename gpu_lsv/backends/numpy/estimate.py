"""The work between two steps: the reference for kernels/estimate.h. `e` is an `Estimate`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import constant, named
from gpu_lsv.backends.numpy.tables import tabulate

_BAND = constant("BAND")
_MOST_COEFFICIENT = 30.0  # only a guard for exp


def estimate_leverage(e: Any) -> None:
    """L = √((σ² − the rates' term) / E[ξ²|x]) at the middle of the step, and its table."""
    at, local_vol = named("Estimation", e.estimations[e.step]), e.local_vol[e.step]
    if at.iterations:
        _estimate_variance(e, int(at.iterations))
    variance = local_vol**2
    if e.rates_term is not None and at.iterations:
        term, last = _rates_term(e, at), e.rates_term[1]
        left, least = variance - term - at.ahead * (term - last), e.least_share * variance
        e.rates_term[:], variance = term, np.maximum(left, least)
        starved = np.convolve(left < least, [0.5, 0.5], "valid")
        e.exceeded[e.step] = np.average(starved, weights=e.moments[:, 0])
    carried_on = e.estimate * (e.estimate / e.last_estimate) ** at.ahead
    e.leverage[e.step] = at.scale * np.sqrt(variance / carried_on)
    e.last_estimate[:], e.bins[:] = e.estimate, 0
    row = named("Tabulation", e.tabulations[e.step])
    tabulate(row, e.leverage[e.step], local_vol, e.nodes, e.table)


def _estimate_variance(e: Any, iterations: int) -> None:
    if not e.moments_given:
        e.moments[:] = e.bins[:, :2] / [e.count_scale, e.weight_scale]
    count, weight = e.moments.T
    if e.splines:
        basis = _dense(e.first_at_middles, e.basis_at_middles, e.splines)
        upper = _dense(np.arange(e.splines), e.penalty, e.splines)
        penalty = upper + np.triu(upper, 1).T
        for _ in range(iterations):
            ratio = weight * np.exp(-(basis @ e.coefficients))
            # Averaging the observed and the expected curvature bounds the step for any outlier.
            curvature = (basis.T * ((ratio + count) / 2)) @ basis + penalty
            gradient = (ratio - count) @ basis - penalty @ e.coefficients
            moved = e.coefficients + np.linalg.solve(curvature, gradient)
            e.coefficients[:] = np.clip(moved, -_MOST_COEFFICIENT, _MOST_COEFFICIENT)
        e.estimate[:] = np.exp(
            _dense(e.first_at_nodes, e.basis_at_nodes, e.splines) @ e.coefficients
        )
    least = e.floor * weight.sum() / count.sum() + 1e-30
    e.floored += np.count_nonzero(e.estimate < least)
    np.maximum(e.estimate, least, out=e.estimate)


def _dense(first: Any, band: Floats, columns: int) -> Floats:
    matrix = np.zeros((len(band), columns + _BAND))
    np.put_along_axis(matrix, first[:, None] + np.arange(_BAND), band, axis=1)
    return matrix[:, :columns]


def _rates_term(e: Any, at: Any) -> Floats:
    x, paths = at.bin_center + at.bin_width * e.nodes, e.moments[:, 0]
    stock = paths * np.exp((x[1:] + x[:-1]) / 2)
    domestic, foreign = e.bins[:, 2:].T / e.rate_scale

    def above(sums: Floats, weights: Floats) -> Floats:
        centered = sums - weights * sums.sum() / weights.sum()
        return np.cumsum(centered[::-1])[::-1][1:]

    tail = np.pad(above(domestic, paths) - np.exp(-x[1:-1]) * above(foreign, stock), 1)
    area = np.pad(np.convolve(tail, [1, 4, 1], "valid") / 6 * (x[2:] - x[:-2]), 1)
    count, term, center = np.convolve(paths, [1, 1]), np.zeros(x.size), e.cells // 2
    for n in (*range(center, e.cells), *range(center - 1, 0, -1)):
        prior = 1 if n == center else constant("RATES_PRIOR")
        inner = term[n - np.sign(n - center)]
        term[n] = (2 * area[n] + prior * inner) / (count[n] + prior)
    term[0], term[-1] = term[1], term[-2]
    return term
