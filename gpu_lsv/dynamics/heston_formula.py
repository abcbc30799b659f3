"""European prices and the local vol of the Heston model, from its characteristic function.

With x = ln(S/F) and M(p) = E e^(px), every integral runs along p = ½ + iy (Lewis), by the
trapezoid rule. Its step and its end are set from the model's own tails.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.market.black import implied_total_vol, otm_price
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.surface import Surface

if TYPE_CHECKING:
    from gpu_lsv.dynamics.heston import Heston

_NEGLIGIBLE = 30.0  # e^(−30) of a tail or of an integrand is left out
_LEAST_PRICE = 1e-11
_MOST_NODES = 2**18
_NODE_COUNTS = np.geomspace(16, _MOST_NODES, 57)


class Parameters(NamedTuple):
    """Heston's parameters, constant in time: numbers, or columns with one row for each model."""

    v0: Any
    kappa: Any
    theta: Any
    vol_of_vol: Any
    rho: Any


def constant_parameters(heston: Heston) -> Parameters:
    """The parameters of `heston`, unless they change by expiry, which the formulas do not allow."""
    values = [getattr(heston, name) for name in Parameters._fields]
    for name, value in zip(Parameters._fields, values, strict=True):
        if isinstance(value, ByExpiry):
            raise InputError(
                f"{name} changes by expiry, and Heston's formula and fit need constant parameters; "
                "give one number for it, or give all five parameters so that none is fitted."
            )
    return Parameters(*values)


def heston_price(heston: Heston, expiry: ArrayLike, log_moneyness: ArrayLike) -> Floats:
    """The out-of-the-money price at k = ln(K/F), undiscounted and per unit of forward."""
    return heston_prices([constant_parameters(heston)], expiry, log_moneyness)[0]


def heston_prices(
    models: Sequence[Parameters],
    expiry: ArrayLike,
    log_moneyness: ArrayLike,
    negligible: float = _NEGLIGIBLE,
) -> Floats:
    """`heston_price` under each of some nearly equal `models`, along a new first axis.

    All use the integration nodes of the first, so that their differences are smooth. A share
    e^(−`negligible`) of each tail and integrand is left out.
    """
    expiry, k = np.broadcast_arrays(np.asarray(expiry, float), np.asarray(log_moneyness, float))
    price = np.empty((len(models), *k.shape))
    for t in np.unique(expiry):
        due, years = expiry == t, require_number("expiry", t, above=0)
        price[:, due] = _smile_prices(models, years, k[due], negligible)
    return price


def heston_implied_vol(heston: Heston, expiry: ArrayLike, log_moneyness: ArrayLike) -> Floats:
    """The Black vol of `heston_price`; NaN where that is below 1e-11, and so not resolved."""
    price = heston_price(heston, expiry, log_moneyness)
    resolved = np.where(price > _LEAST_PRICE, price, np.nan)
    return implied_total_vol(log_moneyness, resolved) / np.sqrt(expiry)


def heston_surface(heston: Heston, curves: Curves, horizon: float) -> Surface:
    """The market that `heston` itself makes. Calibrated to it, `heston` has leverage 1."""
    return _HestonSurface(heston, curves, require_number("horizon", horizon, above=0))


class _HestonSurface(Surface):
    def __init__(self, heston: Heston, curves: Curves, horizon: float) -> None:
        super().__init__(curves=curves, horizon=horizon)
        self._heston, self._parameters = heston, constant_parameters(heston)
        self._quote_itself()

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        """√E[V | x], held flat where the density is below 1e-9 of its peak."""
        from scipy.interpolate import CubicSpline

        t = max(t, 1e-10)
        left, right = _reach(self._parameters, t)
        y = _frequencies(self._parameters, t, left + right)
        log_moment, variance = _log_moment(self._parameters, t, 0.5 + 1j * y)
        size = 2 ** int(np.log2(y.size) + 3)
        shifted = np.exp(log_moment + 1j * y * left)
        density, weighted = np.fft.hfft([shifted, shifted * variance], size)
        x = np.arange(size) * (left + right) / size - left
        resolved = (density > 1e-9 * density.max()) & (weighted > 1e-11 * weighted.max())
        resolved[[0, -1]] = False
        peak = int(density.argmax())
        body = slice(peak - np.argmin(resolved[peak::-1]) + 1, peak + np.argmin(resolved[peak:]))
        spline = CubicSpline(x[body], np.log(weighted[body] / density[body]) / 2)
        return np.exp(spline(np.clip(log_moneyness, x[body][0], x[body][-1])))

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        vol = heston_implied_vol(self._heston, expiry, log_moneyness)
        far = np.isnan(vol)
        if far.any():
            expiry, k = expiry[far], log_moneyness[far]
            vol[far] = dupire.implied_vols(self.local_vol_at, dupire.fine_times(expiry), expiry, k)
        return vol


def _smile_prices(models: Sequence[Parameters], t: float, k: Floats, negligible: float) -> Floats:
    """Black's price, plus the transform of the difference, which has no poles near the line."""
    reach = max(_reach(models[0], t, negligible))
    y = _frequencies(models[0], t, reach + min(np.abs(k).max(), reach), negligible)
    log_moment, _ = _log_moment(Parameters(*np.transpose(models)[..., None]), t, 0.5 + 1j * y)
    total_variance = -8 * log_moment[:, :1].real
    excess = (np.exp(-total_variance * (y**2 + 0.25) / 2) - np.exp(log_moment)) / (y**2 + 0.25)
    integral = _fourier_sum(excess, k * y[1]) * y[1]
    price = otm_price(k, np.sqrt(total_variance)) + np.exp(k / 2) * integral / np.pi
    return np.where(np.abs(k) > reach, 0.0, np.maximum(price, 0))


def _fourier_sum(terms: Any, angle: Floats) -> Floats:
    """Re Σₙ terms[:, n] e^(−i n angle). Writing n = a·m + b leaves only 2√n exponentials."""
    count = terms.shape[1]
    m = int(np.sqrt(count)) + 1
    square = np.zeros((len(terms), m * m), complex)
    square[:, :count] = terms
    phase = -1j * np.outer(np.arange(m), angle)
    return (square.reshape(-1, m, m) @ np.exp(phase) * np.exp(m * phase)).sum(axis=1).real


def _log_moment(heston: Parameters, t: float, p: Any) -> tuple[Any, Any]:
    """ln M(p), and E[V e^(px)] / M(p), in a form that holds as vol_of_vol goes to 0."""
    from scipy.special import expm1, log1p

    kappa, eta = np.maximum(heston.kappa, 1e-9), np.maximum(heston.vol_of_vol, 1e-9)
    a = p * (1 - p)
    beta = kappa - heston.rho * eta * p
    root = np.sqrt(beta**2 + eta**2 * a)
    limit = -a / (beta + root)
    ramp = -expm1(-root * t) / root
    z = limit * eta**2 * ramp / 2
    by_v0 = -a * ramp / (2 + 2 * z)
    drift = kappa * heston.theta
    log_moment = drift * limit * (t - ramp * log1p(z) / z) + heston.v0 * by_v0
    return log_moment, (drift * ramp + heston.v0 * np.exp(-root * t) / (1 + z)) / (1 + z)


def _reach(heston: Parameters, t: float, negligible: float = _NEGLIGIBLE) -> tuple[float, float]:
    """How far left and right of 0 the density times e^(x/2) matters, by Chernoff's bound."""
    tilt = 0.49 * 1.3 ** np.arange(70)
    p = 0.5 + np.array([-tilt, tilt])
    beta = heston.kappa - heston.rho * heston.vol_of_vol * p
    with np.errstate(all="ignore"):
        square = beta**2 + heston.vol_of_vol**2 * p * (1 - p)
        root = np.sqrt(np.abs(square))
        growing = np.where(root < -beta, np.log((beta - root) / (beta + root)), np.inf)
        explosion = np.where(square < 0, 2 * np.arctan2(root, -beta), growing) / root
        bound = (_log_moment(heston, t, p + 0j)[0].real + negligible) / tilt
    left, right = np.where((t < 0.99 * explosion) & (bound > 0), bound, np.inf).min(axis=1)
    return float(left), float(right)


def _frequencies(
    heston: Parameters, t: float, period: float, negligible: float = _NEGLIGIBLE
) -> Floats:
    """y = 0, 2π/period, … until |M| is negligible."""
    counts = _NODE_COUNTS
    decay = _log_moment(heston, t, 0.5 + 2j * np.pi * counts / period)[0].real
    count = counts[decay < -negligible].min(initial=_MOST_NODES)
    return np.arange(int(count), dtype=np.float64) * (2 * np.pi / period)
