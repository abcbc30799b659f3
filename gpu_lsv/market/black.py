"""Black's formula for out-of-the-money options, accurate in the far wings.

Prices are undiscounted and divided by the forward. With k = ln(K/F), the option is a put for
k < 0 and a call otherwise. `total_vol` is v = σ√T. Arguments broadcast against each other.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def otm_price(log_moneyness: ArrayLike, total_vol: ArrayLike) -> Floats:
    """min(1, e^k) · (Φ(d) − e^|k| Φ(d − v)), with d = v/2 − |k|/v; 0 at v = 0."""
    k, v = np.asarray(log_moneyness, float), np.asarray(total_vol, float)
    with np.errstate(all="ignore"):
        price = np.exp(np.minimum(k, 0) + _log_share(np.abs(k), v))
    return np.where(v == 0, 0.0, np.where(v > 0, price, np.nan))[()]


def vega(log_moneyness: ArrayLike, total_vol: ArrayLike) -> Floats:
    """∂ price / ∂ total_vol = φ(v/2 − k/v)."""
    k, v = np.asarray(log_moneyness, float), np.asarray(total_vol, float)
    with np.errstate(all="ignore"):
        d = v / 2 - np.where(k == 0, 0.0, k / v)
        return np.exp(-d * d / 2 - _LOG_ROOT_2PI)


def implied_total_vol(log_moneyness: ArrayLike, price: ArrayLike) -> Floats:
    """The v > 0 at which `otm_price` is `price`; NaN unless 0 < price < min(1, e^k)."""
    k, price = np.broadcast_arrays(np.asarray(log_moneyness, float), np.asarray(price, float))
    with np.errstate(all="ignore"):
        log_share = np.log(price) - np.minimum(k, 0)
        solvable = np.isfinite(log_share) & (log_share < 0) & np.isfinite(k)
        total_vol = np.full(k.shape, np.nan)
        total_vol[solvable] = _invert(np.abs(k[solvable]), log_share[solvable])
    return total_vol[()]


def equivalent_total_vol(
    log_moneyness: ArrayLike, total_vol: ArrayLike, other_log_moneyness: ArrayLike, scale: ArrayLike
) -> Floats:
    """The total vol at which the option at `other_log_moneyness` is worth `scale` times this one.

    Both are puts, or both calls. The result is 0 for a vol of 0, and NaN if no vol gives that
    price. Prices are handled as logarithms, so they may be too small for a float.
    """
    k, v, other, scale = np.broadcast_arrays(log_moneyness, total_vol, other_log_moneyness, scale)
    result = np.where(v == 0, 0.0, np.nan)
    with np.errstate(all="ignore"):
        log_price = np.minimum(k, 0) + _log_share(np.abs(k), v) + np.log(scale)
        log_share = log_price - np.minimum(other, 0)
        solvable = (v > 0) & np.isfinite(log_share) & (log_share < 0)
        result[solvable] = _invert(np.abs(other[solvable]), log_share[solvable])
    return result[()]


def _log_share(distance: Floats, v: Floats) -> Floats:
    """ln(Φ(d) − e^|k| Φ(d − v)): the price as a share of its upper bound."""
    from scipy.special import erfcx, ndtr

    d = v / 2 - distance / v
    far = erfcx((v - d) / np.sqrt(2)) / 2
    # Taking e^(−d²/2) out of both terms keeps their difference from underflowing.
    share = np.asarray(np.log(np.maximum(erfcx(-d / np.sqrt(2)) / 2 - far, 0)) - d * d / 2)
    if (in_body := ~(d < 0)).any():  # only the few options nearest the money
        d, far = d[in_body], far[in_body]
        share[in_body] = np.log1p(-np.minimum(ndtr(-d) + np.exp(-d * d / 2) * far, 1))
    return share


def _invert(distance: Floats, log_share: Floats) -> Floats:
    """Newton's method on the log of the price, which is concave in v, from a lower bound."""
    from scipy.special import ndtri_exp

    d = ndtri_exp(log_share)
    v = np.maximum(d + np.sqrt(d * d + 2 * distance), np.exp(log_share + _LOG_ROOT_2PI))
    active = np.arange(v.size)
    for _ in range(60):
        now = v[active]
        reached = _log_share(distance[active], now)
        d = now / 2 - distance[active] / now
        step = (log_share[active] - reached) * np.exp(reached + d * d / 2 + _LOG_ROOT_2PI)
        step = np.where(np.isfinite(step), step, 0.0)
        v[active] = now + step
        active = active[step > 1e-9 * now]
        if not active.size:
            break
    return v
