"""The work between two steps: the reference for kernels/estimate.h. `e` is an `Estimate`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import constant, named
from gpu_lsv.backends.numpy.rates_term import rates_term
from gpu_lsv.backends.numpy.tables import tabulate

_BAND = constant("BAND")
_MOST_COEFFICIENT = 30.0  # only a guard for exp


def estimate_leverage(e: Any, step: int) -> None:
    """L = √((σ² − the rates' term) / E[ξ²|x]) at the middle of the step, and its table."""
    at, local_vol = named("Estimation", e.estimations[step]), e.local_vol[step]
    if at.iterations:
        _estimate_variance(e, int(at.iterations))
    variance = local_vol**2
    if e.rates_term is not None and at.iterations:
        term, last = rates_term(e, at.bin_center, at.bin_width), e.rates_term[1]
        left, least = variance - term - at.ahead * (term - last), e.least_share * variance
        e.rates_term[:], variance = term, np.maximum(left, least)
        starved = np.convolve(left < least, [0.5, 0.5], "valid")
        e.exceeded[step] = np.average(starved, weights=e.moments[:, 0])
    carried_on = e.estimate * (e.estimate / e.last_estimate) ** at.ahead
    e.leverage[step] = at.scale * np.sqrt(variance / carried_on)
    e.last_estimate[:], e.bins[:] = e.estimate, 0
    row = named("Tabulation", e.tabulations[step])
    tabulate(row, e.leverage[step], local_vol, e.nodes, e.table)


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
