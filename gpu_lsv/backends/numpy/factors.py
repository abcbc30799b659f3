"""The steps of the built-in factors in NumPy: the reference for kernels/scheme.h.

Each updates the factor's rows of the state, and returns E[I | the past], I = ∫ξ² dt and ∫ξ dB.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats

Increments = tuple[Floats, Floats, Floats]


def heston_step(variance: Floats, f: Floats, uniform: Floats, normal: Floats) -> Increments:
    """Andersen's quadratic-exponential step, with the coefficients of `Heston.plan`."""
    mean = f[0] * variance + f[1]
    psi = (f[2] * variance + f[3]) / mean**2

    # Andersen's a (b + Z)² is mean · (α + βZ)², which stays defined as ψ → 0.
    alpha_squared = np.sqrt(1 - np.minimum(psi, 1.5) / 2)
    alpha, gamma = np.sqrt(alpha_squared), 1 / np.sqrt(2 + 2 * alpha_squared)
    beta = gamma * np.sqrt(psi)
    ratio = (alpha + beta * normal) ** 2
    innovation = gamma * (2 * alpha * normal + beta * (normal**2 - 1))

    wide = psi > 1.5
    positive = 2 / (psi[wide] + 1)
    ratio[wide] = np.maximum(np.log(positive / (1 - uniform[wide])), 0) / positive
    innovation[wide] = (ratio[wide] - 1) / np.sqrt(psi[wide])

    expected = f[4] * variance + f[5]
    variance[:] = mean * ratio
    return expected, expected + f[6] * (variance - mean), np.sqrt(expected) * innovation


def lognormal_step(
    rows: Floats, f: Floats, root_h: float, z0: Floats, z3: Floats, *, first_order: bool
) -> Increments:
    """ξ = floor + exp(level + Σ modes), with the coefficients of `lognormal_plan`."""
    variance, modes = rows[0], rows[1:]
    decay, average, load0, load3 = f[8:].reshape(-1, 4).T
    floor, end_level, average_level, end0, end3, within0, within3, norm = f[:8]

    xi = np.sqrt(variance) if first_order else floor + np.exp(average_level + average @ modes)
    variance[:] = (floor + np.exp(end_level + decay @ modes + end0 * z0 + end3 * z3)) ** 2
    modes[:] = decay[:, None] * modes + np.outer(load0, z0) + np.outer(load3, z3)

    expected, move = (xi * root_h) ** 2, within0 * z0 + within3 * z3
    integrated = expected * (1 + move) ** 2 / (1 + within0**2 + within3**2)
    return expected, integrated, xi * root_h * norm * (z0 + move * z0 - within0)
