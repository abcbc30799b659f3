"""Markets with known prices, and the engines that know them."""

import numpy as np
import pytest
from scipy.stats import norm

import gpu_lsv as lsv

RATE, YIELD, VOL = 0.05, 0.02, 0.3
CURVES = lsv.Curves.from_rates(spot=100, rate=RATE, dividend_yield=YIELD)
CASE_A = lsv.Heston(v0=0.09, kappa=1, theta=0.06, vol_of_vol=0.4, rho=-0.75)
OWN_HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.06, vol_of_vol=0.5, rho=-0.7)
on_every_backend = pytest.mark.usefixtures("backend")
RUN = {"paths": 1 << 18, "threads": 1}

FIVE_BARRIERS = [
    lsv.DoubleNoTouch(expiry=1, lower=80, upper=120),
    lsv.DoubleNoTouch(expiry=1, lower=70, upper=130),
    lsv.DoubleNoTouch(expiry=1, lower=60, upper=150),
    lsv.Barrier(kind="up-and-out", option="call", strike=100, barrier=130, expiry=1),
    lsv.Barrier(kind="down-and-out", option="put", strike=100, barrier=75, expiry=1),
]


def flat_surface(horizon=1.0, vol=VOL, curves=CURVES):
    return lsv.LocalVolSurface(sigma=lambda t, spot: vol, curves=curves, horizon=horizon)


def agrees(result, expected, bias=0.0, *, resolution=0.03):
    """Within four standard errors, which together must be within `resolution` of the value."""
    value = result.value if isinstance(result, lsv.Estimate) else result.price
    assert abs(value - expected) <= 4 * result.std_error + bias + 1e-9, (result, expected)
    assert 4 * result.std_error <= resolution * abs(expected) + 1e-9, (result, expected)


def black(sign, forward, strike, variance):
    """The undiscounted call (sign 1) or put (sign −1)."""
    d = (np.log(forward / strike) + variance / 2) / np.sqrt(variance)
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - np.sqrt(variance))))


def black_scholes(sign, strike, expiry, spot=100.0, vol=VOL):
    forward = spot * np.exp((RATE - YIELD) * expiry)
    return np.exp(-RATE * expiry) * black(sign, forward, strike, vol**2 * expiry)


def chance_above(level, t):
    return norm.cdf((np.log(100 / level) + (RATE - YIELD - VOL**2 / 2) * t) / (VOL * np.sqrt(t)))


def double_no_touch(lower, upper, expiry, spot=100.0, vol=VOL):
    """By the eigenfunctions of the corridor."""
    width, x = np.log(upper / lower), np.log(spot / lower)
    tilt, n = (RATE - YIELD) / vol**2 - 0.5, np.arange(1, 200)
    wave = n * np.pi / width
    mass = wave * (1 - (-1.0) ** n * np.exp(tilt * width)) / (tilt**2 + wave**2)
    decay = np.exp(-(vol**2) * (wave**2 + tilt**2) * expiry / 2)
    return np.exp(-RATE * expiry - tilt * x) * 2 / width * np.sum(np.sin(wave * x) * mass * decay)


class Peer:
    """QuantLib's Black–Scholes market, in years of 360 days."""

    def __init__(self):
        self.ql = ql = pytest.importorskip("QuantLib")
        self.today, count = ql.Settings.instance().evaluationDate, ql.Actual360()
        self.rates, self.yields = (
            ql.YieldTermStructureHandle(ql.FlatForward(self.today, r, count)) for r in (RATE, YIELD)
        )
        vol = ql.BlackConstantVol(self.today, ql.NullCalendar(), VOL, count)
        self.spot = ql.QuoteHandle(ql.SimpleQuote(100))
        self.process = ql.BlackScholesMertonProcess(
            self.spot, self.yields, self.rates, ql.BlackVolTermStructureHandle(vol)
        )

    def date(self, years):
        assert years * 360 == pytest.approx(round(years * 360))
        return self.today + round(years * 360)

    def terms(self, product):
        ql = self.ql
        side = ql.Option.Call if product.option == "call" else ql.Option.Put
        exercise = ql.EuropeanExercise(self.date(product.expiry))
        return ql.PlainVanillaPayoff(side, product.strike), exercise

    def value(self, instrument, engine, *arguments):
        instrument.setPricingEngine(engine(self.process, *arguments))
        return instrument.NPV()
