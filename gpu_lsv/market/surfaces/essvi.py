"""The built-in market: the eSSVI fit of Farkas, Ferrari and Ulrych to SPX on 23 June 2020.

    w = θ/2 · (1 + ρφk + √((φk + ρ)² + 1 − ρ²))
    φ = η θ^(−λ) (1 + θ)^(λ−1),    ρ = ρm + (ρ0 − ρm) e^(−aθ)

w is the total implied variance at k = ln(K/F), and θ = w(0) is linear in T between expiries.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.market.curves import Curves, linear_from_zero
from gpu_lsv.market.surfaces.surface import Surface

_ETA, _LAMBDA, _RHO_LONG, _RHO_SHORT, _DECAY = 0.9664, 0.4963, -0.7633, -0.2269, 340.68
_EXPIRIES = np.array([0.25, 0.5, 1.0, 2.0, 3.0])
_THETAS = np.array([0.2652, 0.2717, 0.2545, 0.2381, 0.2298]) ** 2 * _EXPIRIES
_THETA_RATES = np.diff(_THETAS, prepend=0) / np.diff(_EXPIRIES, prepend=0)


def builtin_surface(curves: Curves | None = None) -> Surface:
    """The eSSVI surface with its 205 quotes and analytic local vol, in forward moneyness.

    The default `curves` have spot 100 and zero rates. With cash dividends, the formula gives the
    vols of the pure stock.
    """
    return _Essvi(curves or Curves.from_rates(spot=100.0))


class _Essvi(Surface):
    def __init__(self, curves: Curves) -> None:
        reach = 0.2 + 0.4 * _EXPIRIES
        k = np.linspace(-np.minimum(reach, 0.6), np.minimum(reach, 0.4), 41, axis=1).ravel()
        super().__init__(curves=curves, horizon=float(_EXPIRIES[-1]))
        self._quote_itself(self._quotes_at(np.repeat(_EXPIRIES, 41), k))

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        theta = linear_from_zero(expiry, _EXPIRIES, _THETAS)
        return np.sqrt(_total_variance(theta, log_moneyness)[0] / expiry)

    def local_vol_table(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        return self.local_vol_at(np.reshape(times, (-1, 1)), log_moneyness)

    def local_vol_at(self, t: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        """σ² = ∂w/∂T / ((1 − k w′/2w)² − w′² (1/w + 1/4)/4 + w″/2)."""
        # Held flat beyond |k| = 5: near T = 0.06 the formula has a calendar arbitrage at k > 10.
        k = np.clip(np.asarray(log_moneyness, float), -5, 5)
        theta = linear_from_zero(np.maximum(t, 1e-12), _EXPIRIES, _THETAS)
        rate = _THETA_RATES[np.searchsorted(_EXPIRIES[:-1], t, side="right")]
        w, slope, curvature = _total_variance(theta, k)
        # A complex step gives ∂w/∂θ to rounding error.
        by_theta = _total_variance(theta * (1 + 1e-20j), k)[0].imag / (1e-20 * theta)
        density = (1 - k * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 0.25) / 4 + curvature / 2
        return np.sqrt(by_theta * rate / density)


def _total_variance(theta: Any, k: Floats) -> tuple[Any, Any, Any]:
    """w and its first two derivatives in k."""
    phi = _ETA * theta**-_LAMBDA * (1 + theta) ** (_LAMBDA - 1)
    rho = _RHO_LONG + (_RHO_SHORT - _RHO_LONG) * np.exp(-_DECAY * theta)
    root = np.sqrt((phi * k + rho) ** 2 + 1 - rho**2)
    return (
        theta / 2 * (1 + rho * phi * k + root),
        theta / 2 * phi * (rho + (phi * k + rho) / root),
        theta / 2 * phi**2 * (1 - rho**2) / root**3,
    )
