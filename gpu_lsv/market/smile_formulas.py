"""Smiles in closed form: total variance w = σ²T, or the vol, at k = ln(K/F)."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats


def raw_svi(k: Floats, a: Floats, b: Floats, rho: Floats, m: Floats, sigma: Floats) -> Floats:
    """w = a + b (ρ (k − m) + √((k − m)² + σ²))."""
    return a + b * (rho * (k - m) + np.hypot(k - m, sigma))


def ssvi(k: Floats, theta: Floats, rho: Floats, phi: Floats) -> Floats:
    """w = θ/2 (1 + ρφk + √((φk + ρ)² + 1 − ρ²)), where θ is w at the money."""
    return theta / 2 * (1 + rho * phi * k + np.sqrt((phi * k + rho) ** 2 + 1 - rho**2))


def jump_wings_svi(
    k: Floats, theta: Floats, psi: Floats, put_wing: Floats, call_wing: Floats, least: Floats
) -> Floats:
    """w from its values at the money and at its `least`, its skew ψ and its wings' slopes.

    NaN if they describe no SVI smile. With no skew the smile's curvature is left open.
    """
    b = np.sqrt(theta) * (put_wing + call_wing) / 2
    rho = 1 - put_wing * np.sqrt(theta) / b
    cosine = rho - 2 * psi * np.sqrt(theta) / b  # m / √(m² + σ²)
    sine, root = np.sqrt(1 - cosine**2), np.sqrt(1 - rho**2)
    radius = (theta - least) / (b * (1 - rho * cosine - sine * root))
    return raw_svi(k, least - b * radius * sine * root, b, rho, radius * cosine, radius * sine)


def sabr_vol(
    k: Floats, expiry: Floats, level: Floats, beta: Floats, rho: Floats, nu: Floats
) -> Floats:
    """Hagan's lognormal expansion. `level` is α F^(β − 1), the vol at the money to first order."""
    local = level * np.exp((beta - 1) * k / 2)
    z = -nu * k / local
    is_tiny = np.abs(z) < 1e-7  # z/x(z) is 0/0 there
    safe = np.where(is_tiny, 1.0, z)
    x = np.log((np.sqrt(1 - 2 * rho * safe + safe**2) + safe - rho) / (1 - rho))
    bend = ((1 - beta) * k) ** 2
    drift = ((1 - beta) * local) ** 2 / 24 + rho * beta * nu * local / 4
    drift = drift + (2 - 3 * rho**2) * nu**2 / 24
    skew = np.where(is_tiny, 1 - rho * z / 2, safe / x)
    return local * skew * (1 + drift * expiry) / (1 + bend / 24 + bend**2 / 1920)
