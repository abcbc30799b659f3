"""Baskets with known prices."""

from functools import cache

import numpy as np
from scipy.special import ive

import gpu_lsv as lsv

RATE = 0.03
THREE_STOCKS = {"A": (0.2, 0.01), "B": (0.25, 0.02), "C": (0.3, 0.03)}
"""The vol and the yield of each."""
NOTE = lsv.Autocallable(
    underlying="worst-of",
    observations=6,
    autocall_barrier=1,
    coupon=0.04,
    coupon_barrier=0.7,
    protection_barrier=0.6,
    expiry=3,
)
NOTE_PRICES = {0.5: 0.90235, 0.6: 0.91116}
"""By correlation, each ± 0.00011, from an independent simulation on Sobol paths."""
PUT = lsv.European(underlying="worst-of", option="put", strike=1, notional=100, expiry=1)
STULZ_PRICES = {0: 14.334203, 0.5: 12.751067, 0.9: 10.926474}
"""By correlation, for vols of 20 and 30% and no yields."""


@cache
def flat_asset(vol, dividend_yield=0.0, horizon=1.0, **settings):
    """Black–Scholes with a spot of 100."""
    curves = lsv.Curves.from_rates(spot=100, rate=RATE, dividend_yield=dividend_yield)
    surface = lsv.LocalVolSurface(sigma=lambda t, spot: vol, curves=curves, horizon=horizon)
    factor = lsv.Heston(v0=vol**2, kappa=1, theta=vol**2, vol_of_vol=0.4, rho=-0.7)
    return lsv.calibrate(
        surface, factor, **{"mixing": 0, "particles": 256, "threads": 1} | settings
    )


def three_stocks(mixing):
    """The basket of the note."""
    settings = {"horizon": 3, "mixing": mixing, "particles": 1 << 16}
    assets = {name: flat_asset(*terms, **settings) for name, terms in THREE_STOCKS.items()}
    return lsv.Basket(assets=assets, correlation=0.5)


def driftless_asset(vol, **settings):
    """One whose ln S is a Brownian motion with no drift."""
    return flat_asset(vol, RATE - vol**2 / 2, **settings)


def no_touch_of_the_worst(barrier, vols, correlation):
    """The one-year price on two driftless assets: a Brownian motion in a wedge (Iyengar, 1985)."""
    first, second = -np.log(barrier) / np.array(vols)
    across = (first - correlation * second) / np.sqrt(1 - correlation**2)
    wedge, angle = np.arccos(-correlation), np.arctan2(second, across)
    if barrier > 1:  # both must be above it at once, so the wedge is the rest of the plane
        wedge, angle = 2 * np.pi - wedge, angle % (2 * np.pi) - wedge
    z, n = (across**2 + second**2) / 4, np.arange(1, 200, 2)
    order = n * np.pi / wedge
    terms = np.sin(order * angle) / n * (ive((order + 1) / 2, z) + ive((order - 1) / 2, z))
    return np.exp(-RATE) * np.sqrt(8 * z / np.pi) * terms.sum()
