"""Trades with early exercise whose values are known from lattices and finite differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface

UNUSED = lsv.Heston(v0=0.04, kappa=1, theta=0.04, vol_of_vol=0.3, rho=0.0)


class Case(NamedTuple):
    model: Callable[[], lsv.Model | lsv.Basket]
    product: lsv.American | lsv.Script
    value: float
    doubt: float = 0.0
    """Of the value itself."""


def flat(vol: float, horizon: float, **market: float) -> lsv.Surface:
    curves = lsv.Curves.from_rates(**market)
    return lsv.LocalVolSurface(sigma=lambda t, spot: vol, curves=curves, horizon=horizon)


def black(vol: float, horizon: float, **market: float) -> lsv.Model:
    """Steps of any length are exact."""
    surface = flat(vol, horizon, **market)
    return lsv.calibrate(surface, UNUSED, mixing=0, particles=256, steps_per_year=2, threads=1)


def put(spot: float, vol: float, expiry: int, value: float) -> Case:
    """Of Longstaff and Schwartz's table."""
    product = lsv.American(option="put", strike=40, expiry=expiry, exercise_dates=50 * expiry)
    return Case(lambda: black(vol, expiry, spot=spot, rate=0.06), product, value)


def better_of_two(spot: float, value: float) -> Case:
    """Of Andersen and Broadie's table."""

    def model() -> lsv.Basket:
        one = black(0.2, 3, spot=spot, rate=0.05, dividend_yield=0.1)
        return lsv.Basket(assets={"A": one, "B": one}, correlation=0.0)

    terms = {"underlying": "best-of", "initial": [100, 100], "notional": 100, "exercise_dates": 9}
    return Case(model, lsv.American(option="call", strike=1, expiry=3, **terms), value)


def heston_put(spot: float, value: float) -> Case:
    """Of Ikonen and Toivanen's table."""
    factor = lsv.Heston(v0=0.0625, kappa=5, theta=0.16, vol_of_vol=0.9, rho=0.1)

    def model() -> lsv.Model:
        curves = lsv.Curves.from_rates(spot=spot, rate=0.1)
        return lsv.calibrate(heston_surface(factor, curves, 0.25), factor)

    return Case(model, lsv.American(option="put", strike=10, expiry=0.25), value)


def lsv_put(mixing: float, value: float, doubt: float) -> Case:
    factor = lsv.Heston(v0=0.09, kappa=1.5, theta=0.09, vol_of_vol=0.7, rho=-0.7)

    def model() -> lsv.Model:
        return lsv.calibrate(flat(0.3, 1, spot=100, rate=0.05), factor, mixing=mixing)

    return Case(model, lsv.American(option="put", strike=100, expiry=1), value, doubt)


def note(assets: int, value: float, doubt: float) -> Case:
    """Six half-yearly coupons of 4% above 70%, protection at 60%, and five calls at par."""

    def model() -> lsv.Basket:
        markets = [(0.2, 0.01), (0.25, 0.02), (0.3, 0.03)][:assets]
        models = [black(vol, 3, spot=100, rate=0.03, dividend_yield=q) for vol, q in markets]
        if assets == 1:
            return models[0]
        return lsv.Basket(assets=dict(zip("ABC", models, strict=True)), correlation=0.5)

    events = [
        lsv.Event(dates=6, do="if spot >= 0.7 * initial: pay(0.04)"),
        lsv.Event(dates=[0.5, 1.0, 1.5, 2.0, 2.5], do="issuer_call(1)"),
        lsv.Event(dates="expiry", do="pay(spot / initial if spot <= 0.6 * initial else 1)"),
    ]
    underlying = "worst-of" if assets > 1 else None
    return Case(model, lsv.Script(expiry=3, events=events, underlying=underlying), value, doubt)


CASES = {
    "put, 50 dates, spot 36": put(36, 0.2, 1, 4.477811),
    "put, 100 dates, spot 40": put(40, 0.4, 2, 6.917071),
    "put, 50 dates, spot 44": put(44, 0.2, 1, 1.109868),
    "better of two, spot 90": better_of_two(90, 8.0728),
    "better of two, spot 100": better_of_two(100, 13.9018),
    "better of two, spot 110": better_of_two(110, 21.3439),
    "Heston put, spot 9": heston_put(9, 1.10763),
    "Heston put, spot 10": heston_put(10, 0.520038),
    "Heston put, spot 11": heston_put(11, 0.213681),
    "LSV put": lsv_put(1.0, 9.988, 0.003),
    "LSV put, mixing 0": lsv_put(0.0, 9.8701, 0.0),
    "callable note, one asset": note(1, 1.017129, 0.0),
    "callable note, worst of three": note(3, 0.89463, 0.00006),
}
