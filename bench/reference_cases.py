"""The cases that the benchmarks and the tests share, with their published values."""

from __future__ import annotations

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import otm_price

# The setting of QuantLib's own test of its particle calibrator.
FLAT_SPOT, FLAT_RATE, FLAT_YIELD, FLAT_VOL = 100.0, 0.05, 0.02, 0.3
FLAT_HESTON = lsv.Heston(v0=0.09, kappa=1.0, theta=0.06, vol_of_vol=0.4, rho=-0.75)
# QuantLib's PDE calibrator and an independent particle run agree on these to 0.6%.
FLAT_SPOTS = [70, 85, 100, 115, 130]
FLAT_LEVERAGE = {
    0.5: [0.707, 0.917, 1.198, 1.541, 1.820],
    0.99: [0.814, 1.053, 1.352, 1.666, 1.919],
}

TABLE_HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
TABLES = {
    "sx5e_2010-03-01_andreasen_huge.csv": {"spot": 2772.7},
    "spx_1995-10_kahale.csv": {"spot": 590, "rate": 0.06, "dividend_yield": 0.0262},
}


def flat_quotes() -> lsv.Quotes:
    """Six strikes at three expiries, where the out-of-the-money price is above 0.02."""
    curves = lsv.Curves.from_rates(spot=FLAT_SPOT, rate=FLAT_RATE, dividend_yield=FLAT_YIELD)
    expiry, strike = np.repeat([0.25, 0.5, 1], 6), np.tile([50, 80, 100, 120, 150, 200], 3)
    quotes = lsv.Quotes(expiry=expiry, strike=strike, implied_vol=[FLAT_VOL] * 18, curves=curves)
    price = otm_price(quotes.log_moneyness, quotes.total_vol) * quotes.forward
    return quotes.select(price * curves.discount(expiry) > 0.02)


def flat_surface() -> lsv.Surface:
    """The flat 30% market, fitted to its quotes as a user's would be."""
    return lsv.fit_surface(flat_quotes())


def by_zone(errors: Floats) -> list[float]:
    """RMS over the left wing, the centre and the right wing of the built-in surface's quotes."""
    k = lsv.builtin_surface().quotes.log_moneyness.reshape(5, -1)
    left, right = (k < 0.4 * k[:, :1]).ravel(), (k > 0.4 * k[:, -1:]).ravel()
    return [float(np.sqrt(np.mean(errors[zone] ** 2))) for zone in (left, ~left & ~right, right)]
