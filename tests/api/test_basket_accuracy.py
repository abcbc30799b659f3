"""Baskets against closed forms, against their assets alone, and against plain simulations."""

from dataclasses import replace

import numpy as np
import pytest
from basket_cases import (
    NOTE,
    NOTE_PRICES,
    PUT,
    RATE,
    STULZ_PRICES,
    THREE_STOCKS,
    driftless_asset,
    flat_asset,
    no_touch_of_the_worst,
)
from pricing_cases import RUN, agrees, black

import gpu_lsv as lsv
from gpu_lsv import Basket

HESTONS = (
    lsv.Heston(v0=0.06, kappa=1.5, theta=0.06, vol_of_vol=0.5, rho=-0.7),
    lsv.Heston(v0=0.04, kappa=2.5, theta=0.07, vol_of_vol=0.7, rho=-0.3),
)
CURVES = [
    lsv.Curves.from_rates(spot=s, rate=RATE, dividend_yield=q) for s, q in ((100, 0), (40, 0.02))
]
SMILES = (
    lambda t, spot: 0.25 - 0.12 * np.tanh(2 * np.log(spot / 100)),
    lambda t, spot: 0.2 + 0.05 * t + 0.1 * np.tanh(2 * np.log(spot / 40)) ** 2,
)
WORST_CALL = lsv.European(underlying="worst-of", option="call", strike=1, notional=100, expiry=1)


def two_smiles(**settings):
    return {
        name: lsv.calibrate(
            lsv.LocalVolSurface(sigma=sigma, curves=curves, horizon=1),
            factor,
            threads=1,
            **settings,
        )
        for name, sigma, curves, factor in zip("AB", SMILES, CURVES, HESTONS, strict=True)
    }


@pytest.mark.parametrize("correlation", STULZ_PRICES)
def test_a_put_on_the_worse_of_two_is_stulzs(correlation):
    assets = {"A": flat_asset(0.2, steps_per_year=2), "B": flat_asset(0.3, steps_per_year=3)}
    agrees(
        Basket(assets=assets, correlation=correlation).price(PUT, **RUN), STULZ_PRICES[correlation]
    )


@pytest.mark.slow
def test_the_note_on_the_worst_of_three():
    assets = {
        a: flat_asset(*terms, horizon=3, steps_per_year=2) for a, terms in THREE_STOCKS.items()
    }
    for correlation, value in NOTE_PRICES.items():
        found = Basket(assets=assets, correlation=correlation).price(NOTE, paths=1 << 20, threads=1)
        agrees(found, value, bias=0.0002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("barrier", "correlation"), [(0.75, -0.5), (0.75, 0.5), (0.75, 0.95), (1.04, 0), (1.04, 0.6)]
)
def test_a_continuous_barrier_on_the_worst_is_within_half_a_percent(barrier, correlation):
    vols = (0.3, 0.32)
    assets = {name: driftless_asset(vol) for name, vol in zip("AB", vols, strict=True)}
    product = lsv.NoTouch(underlying="worst-of", barrier=barrier, expiry=1)
    found = Basket(assets=assets, correlation=correlation).price(product, paths=1 << 20, threads=1)
    assert found.std_error < 0.002 * found.price
    assert found.price == pytest.approx(
        no_touch_of_the_worst(barrier, vols, correlation), rel=0.005
    )


@pytest.mark.slow
def test_each_asset_reprices_its_surface_as_it_does_alone():
    """They differ in factor, mixing, dividends and time grid."""
    dividends = lsv.Dividends(ex_date=[0.4], cash=[2.0])
    paying = lsv.Curves.from_rates(spot=50, rate=RATE, dividends=dividends)
    surfaces = [
        lsv.builtin_surface(CURVES[0]),
        lsv.LocalVolSurface(sigma=lambda t, spot: 0.3, curves=paying, horizon=1),
    ]
    run = {"horizon": 1, "particles": 1 << 17, "threads": 1}
    assets = {
        "A": lsv.calibrate(surfaces[0], HESTONS[0], **run),
        "B": lsv.calibrate(
            surfaces[1], lsv.Bergomi(eta=2, kappa=2, rho=-0.8), mixing=0.6, steps_per_year=37, **run
        ),
    }
    basket = Basket(assets=assets, correlation=0.9)
    for (name, model), surface in zip(assets.items(), surfaces, strict=True):
        forward = float(model.curves.forward(1))
        strikes, signs = forward * np.array([0.7, 0.85, 1, 1.2]), np.array([-1, -1, 1, 1])
        variance = surface.implied_vol(1, strikes) ** 2
        exact = np.exp(-RATE) * black(signs, forward, strikes, variance)
        options = [
            lsv.European(option="call" if sign > 0 else "put", strike=strike, expiry=1)
            for sign, strike in zip(signs, strikes, strict=True)
        ]
        alone = model.price(options, **RUN)
        inside = basket.price([replace(one, underlying=name) for one in options], **RUN)
        for one, other, value in zip(inside, alone, exact, strict=True):
            noise = 4 * np.hypot(one.std_error, other.std_error)
            assert one.price == pytest.approx(other.price, abs=noise)
            assert one.price == pytest.approx(value, abs=noise)


def test_an_asset_that_is_listed_twice_is_that_asset(rough_and_ready):
    basket = Basket(
        assets={"A": rough_and_ready, "B": rough_and_ready}, correlation=1, factor_correlation=1
    )
    alone = [
        lsv.Barrier(kind="down-and-in", option="put", strike=100, barrier=80, expiry=0.5),
        lsv.NoTouch(barrier=120, expiry=0.5),
    ]
    twice = [replace(alone[0], strike=1, barrier=0.8, notional=100), replace(alone[1], barrier=1.2)]
    run = {"paths": 1 << 15, "threads": 1}
    book = [
        replace(one, underlying=name) for name in ("worst-of", "best-of", "basket") for one in twice
    ]
    found = basket.price([*(replace(one, underlying="A") for one in alone), *book], **run)
    prices = [one.price for one in found]
    assert prices[2:] == pytest.approx(3 * prices[:2], rel=1e-3)
    for one, other in zip(found, rough_and_ready.price(alone, **run), strict=False):
        assert one.price == pytest.approx(
            other.price, abs=4 * np.hypot(one.std_error, other.std_error)
        )


def plain_simulation(vol_of, correlation, own_correlation, steps=250, paths=100_000):
    """Euler steps of both spots and variances. Returns the worst performance after a year."""
    random, h = np.random.default_rng(1), 1 / steps
    x, variance = np.zeros((2, paths)), np.array([[one.v0] for one in HESTONS]) * np.ones(paths)

    def pair(rho):
        first, second = random.standard_normal((2, paths // 2)) * np.sqrt(h)
        half = np.array([first, rho * first + np.sqrt(1 - rho**2) * second])
        return np.hstack([half, -half])

    for t in (np.arange(steps) + 0.5) * h:
        dw, dz = pair(correlation), pair(own_correlation)
        for i, (heston, curves) in enumerate(zip(HESTONS, CURVES, strict=True)):
            xi = np.sqrt(np.maximum(variance[i], 0))
            vol = vol_of(i, t, curves.forward(t) * np.exp(x[i]), xi)
            x[i] += vol * dw[i] - vol**2 * h / 2
            db = heston.rho * dw[i] + np.sqrt(1 - heston.rho**2) * dz[i]
            variance[i] += heston.kappa * (heston.theta - xi**2) * h + heston.vol_of_vol * xi * db
    growth = np.array([[curves.forward(1) / curves.spot] for curves in CURVES])
    return (growth * np.exp(x)).min(axis=0)


def compare(basket, worst):
    """Returns the standard errors of the comparison."""
    noises = []
    for found, sign in zip(basket.price([PUT, WORST_CALL], **RUN), (-1, 1), strict=True):
        pairs = 100 * np.exp(-RATE) * np.maximum(sign * (worst - 1), 0).reshape(2, -1).mean(axis=0)
        noises.append(np.hypot(found.std_error, pairs.std() / np.sqrt(pairs.size)))
        assert found.price == pytest.approx(pairs.mean(), abs=3.5 * noises[-1])
    return noises


@pytest.mark.slow
def test_local_vols_agree_with_a_plain_simulation():
    basket = Basket(assets=two_smiles(mixing=0, particles=256), correlation=0.6)
    compare(basket, plain_simulation(lambda i, t, spot, xi: SMILES[i](t, spot), 0.6, 0))


@pytest.mark.slow
def test_stochastic_vols_agree_with_a_plain_simulation():
    assets = two_smiles(particles=1 << 16)
    leverages = [model.leverage for model in assets.values()]
    worst = plain_simulation(lambda i, t, spot, xi: leverages[i](t, spot) * xi, 0.8, -0.8)
    basket = Basket(assets=assets, correlation=0.8, factor_correlation=-0.8)
    noise, _ = compare(basket, worst)
    together = replace(basket, factor_correlation=None).price(PUT, **RUN).price
    assert basket.price(PUT, **RUN).price - together > 7 * noise  # so the test sees that input
