"""Prices that depend on the joint law of spot and volatility, against published values."""

import numpy as np
import pytest
from pricing_cases import (
    CASE_A,
    CURVES,
    FIVE_BARRIERS,
    OWN_HESTON,
    RUN,
    agrees,
    flat_surface,
    on_every_backend,
)

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_price

TOLERANCES = [0.001, 0.001, 0.001, 0.015, 0.015]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"mixing": 1}, [0.1194, 0.4042, 0.7200, 2.038, 1.717]),
        ({"mixing": 0, "quality": "draft"}, [0.08044, 0.37163, 0.70272, 1.4568, 1.7563]),
    ],
)
@pytest.mark.slow
def test_five_barriers_with_the_default_paths(settings, expected):
    model = lsv.calibrate(flat_surface(), CASE_A, threads=1, **settings)
    prices = model.price(FIVE_BARRIERS, threads=1)
    for found, value, tolerance in zip(prices, expected, TOLERANCES, strict=True):
        assert found.price == pytest.approx(value, abs=tolerance)
        assert found.std_error < tolerance / 3
        assert not found.warnings


@pytest.mark.slow
def test_forward_smile():
    heston = lsv.Heston(v0=0.09, kappa=2, theta=0.06, vol_of_vol=0.6, rho=-0.75)
    model = lsv.calibrate(flat_surface(2), heston, particles=1 << 18, steps_per_year=50, threads=1)
    strikes = [0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5]
    smile = model.forward_smile(reset=1, expiry=2, moneyness=strikes, paths=1 << 21, threads=1)
    table = [0.3466, 0.3307, 0.3150, 0.3004, 0.2873, 0.2729, 0.2652]
    assert smile.implied_vol.tolist() == pytest.approx(table, abs=25e-4)
    assert smile.std_error.max() < 5e-4


def test_heston_under_its_own_local_vol_has_leverage_one(heston_model):
    times = [0.02, 0.1, 0.25, 0.5, 0.75, 0.99]
    paths = heston_model.paths(1 << 15, dates=times, threads=1)
    for t, spots in zip(times, paths.spot.T, strict=True):
        central = np.quantile(spots, np.linspace(0.025, 0.975, 39))
        assert heston_model.leverage(t, central) == pytest.approx(1, abs=0.02)


def test_heston_under_its_own_local_vol_has_hestons_prices(heston_model):
    options = [
        lsv.European(option="put" if strike < 100 else "call", strike=strike, expiry=expiry)
        for expiry, strikes in ((0.137, (88, 97, 108)), (1, (60, 90, 105, 135)))
        for strike in strikes
    ]
    swap = lsv.VarianceSwap(expiry=1, fixings="continuous")
    *prices, variance = heston_model.price([*options, swap], paths=1 << 19, threads=1)
    for option, found in zip(options, prices, strict=True):
        forward, discount = CURVES.forward(option.expiry), CURVES.discount(option.expiry)
        k = np.log(option.strike / forward)
        agrees(found, discount * forward * heston_price(OWN_HESTON, option.expiry, k))
    h = OWN_HESTON
    mean = h.theta + (h.v0 - h.theta) * -np.expm1(-h.kappa) / h.kappa
    agrees(variance, CURVES.discount(1) * mean, bias=2e-5)  # half a bp of vol: the leverage's noise


def test_a_barrier_under_heston_matches_quantlibs_pde(heston_model, peer):
    ql, h = peer.ql, OWN_HESTON
    product = lsv.Barrier(kind="up-and-out", option="call", strike=90, barrier=115, expiry=0.5)
    process = ql.HestonProcess(
        peer.rates, peer.yields, peer.spot, h.v0, h.kappa, h.theta, h.vol_of_vol, h.rho
    )
    option = ql.BarrierOption(ql.Barrier.UpOut, 115, 0, *peer.terms(product))

    def solve(steps):
        option.setPricingEngine(ql.FdHestonBarrierEngine(ql.HestonModel(process), steps, 200, 50))
        return option.NPV()

    # The engine is of first order in time on this payoff.
    agrees(heston_model.price(product, paths=1 << 19, threads=1), 2 * solve(120) - solve(60))


@pytest.mark.slow
def test_a_bridge_allows_for_a_steep_local_vol():
    """With σ = 30 / S and no carry the spot is a Brownian motion, which reflection prices.

    A bridge with no shift of the barrier is over seven standard errors off.
    """
    from scipy.stats import norm

    surface = lsv.LocalVolSurface(
        sigma=lambda t, spot: 30 / np.clip(spot, 10, 1000),
        curves=lsv.Curves.from_rates(spot=100),
        horizon=1,
    )
    model = lsv.calibrate(surface, CASE_A, mixing=0, particles=256, steps_per_year=48, threads=1)
    touches = [lsv.OneTouch(barrier=barrier, expiry=1) for barrier in (70, 130)]
    for found in model.price(touches, paths=1 << 21, threads=1):
        agrees(found, 2 * norm.cdf(-1))


@on_every_backend
def test_the_forward_smile_of_black_scholes_is_flat(black_model):
    smile = black_model.forward_smile(reset=0.31, expiry=0.9, **RUN)
    assert smile.implied_vol.count() == 9
    assert np.all(np.abs(smile.implied_vol - 0.3) < 4 * smile.std_error)
    assert smile.std_error.max() < 0.002


def test_a_forward_strike_that_no_path_reaches_is_masked(black_model):
    smile = black_model.forward_smile(reset=0.5, expiry=0.6, moneyness=[1, 5], **RUN)
    assert smile.implied_vol.mask.tolist() == [False, True]
    assert "moneyness 5" in smile.warnings[0]
    assert "unresolved" in repr(smile)
