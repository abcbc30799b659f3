"""Deltas, theta, rho and the buckets against closed forms, with every other capability."""

import datetime
import json
from dataclasses import replace

import numpy as np
import pytest
from basket_cases import PUT, RATE, flat_asset
from pricing_cases import CASE_A, CURVES, agrees, black, double_no_touch, flat_surface
from scipy.stats import multivariate_normal, norm

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface

CALL = lsv.European(option="call", strike=100, expiry=1)
BLACK = {"delta_sticky_strike": 0.586851, "vega": 37.901, "theta": -6.7947, "rho": 45.665}
SMALL = {"paths": 1 << 17, "threads": 1}


def slope(value, at, step=1e-5):
    return (value(at + step) - value(at - step)) / (2 * step)


def is_nil(estimate, scale, bias=0.0):
    assert abs(estimate.value) <= 4 * estimate.std_error + bias + 1e-9
    assert estimate.std_error <= 0.02 * scale


def black_risk(model, strike, expiry, **growth):
    """A call's risk if it keeps its Black vol, on the curves of `from_rates(**growth)`."""
    vol = float(model.surface.implied_vol(expiry, strike))

    def price(spot=100.0, rate=growth["rate"], vol=vol, elapsed=0.0):
        terms = growth | {"spot": spot, "rate": rate}
        if paid := terms.get("dividends"):
            terms["dividends"] = lsv.Dividends(ex_date=paid.ex_date - elapsed, cash=paid.cash)
        curves, left = lsv.Curves.from_rates(**terms), expiry - elapsed
        return float(curves.discount(left) * black(1, curves.forward(left), strike, vol**2 * left))

    return {
        "delta_sticky_strike": slope(lambda spot: price(spot=spot), 100),
        "vega": slope(lambda vol: price(vol=vol), vol),
        "theta": slope(lambda elapsed: price(elapsed=elapsed), 0),
        "rho": slope(lambda rate: price(rate=rate), growth["rate"]),
    }


@pytest.fixture(scope="module")
def flat_risk(black_model):
    forward_start = lsv.ForwardStart(option="call", reset=0.5, moneyness=1, expiry=1)
    corridor = lsv.DoubleNoTouch(lower=70, upper=130, expiry=1)
    products = [CALL, forward_start, corridor, replace(CALL, expiry=0.25)]
    return black_model.risk(products, paths=1 << 19, threads=1)


def test_a_call_has_blacks_risk_with_all_its_vega_at_its_expiry(flat_risk):
    risk = flat_risk[0]
    for name, value in BLACK.items():
        agrees(getattr(risk, name), value)
    agrees(risk.delta_sticky_delta, BLACK["delta_sticky_strike"])
    assert list(risk.vega_by_expiry) == [0.125, 0.25, 0.5, 1]
    agrees(risk.vega_by_expiry[1], BLACK["vega"])
    agrees(risk.skew_by_expiry[1], BLACK["vega"] * -0.03)  # ln(K/F) = −0.03
    for expiry in (0.125, 0.25, 0.5):
        is_nil(risk.vega_by_expiry[expiry], BLACK["vega"])
        is_nil(risk.skew_by_expiry[expiry], BLACK["vega"])


def test_a_forward_start_is_short_the_vol_of_its_reset(flat_risk):
    agrees(flat_risk[1].price, 8.968228)
    agrees(flat_risk[1].vega_by_expiry[0.5], -27.222)
    agrees(flat_risk[1].vega_by_expiry[1], 54.444)
    # Only the yield up to the reset is earned, so theta is small beside its noise.
    agrees(flat_risk[1].theta, 0.02 * 8.968228, bias=0.01, resolution=0.2)


def test_a_corridor_has_the_risk_of_its_formula(flat_risk):
    agrees(flat_risk[2].theta, -slope(lambda t: double_no_touch(70, 130, t), 1), resolution=0.04)
    agrees(flat_risk[2].vega, slope(lambda vol: double_no_touch(70, 130, 1, vol=vol), 0.3))


def test_the_buckets_add_up_and_are_empty_after_the_expiry(flat_risk):
    for risk in flat_risk:
        assert sum(one.value for one in risk.vega_by_expiry.values()) == pytest.approx(
            risk.vega.value
        )
    assert flat_risk[3].vega_by_expiry[1] == lsv.Estimate(value=0, std_error=0)


def test_the_figures_are_plain_data_under_the_commands_names(flat_risk):
    figures = json.loads(json.dumps(flat_risk[0].figures()))
    assert figures["theta_std_error"] == flat_risk[0].theta.std_error
    assert set(figures["vega_by_expiry"][0]) == {"expiry", "vega", "std_error"}
    assert set(figures["skew_by_expiry"][0]) == {"expiry", "skew", "std_error"}


@pytest.mark.parametrize("expiries", [[1, 0.5], [0, 1], [], "1y"])
def test_bad_buckets_are_refused(black_model, expiries):
    with pytest.raises(lsv.InputError, match="expiries"):
        black_model.risk(CALL, expiries=expiries)


@pytest.mark.slow
def test_the_two_deltas_differ_by_the_skew_on_a_saved_model(tmp_path):
    settings = {"particles": 1 << 17, "steps_per_year": 30, "threads": 1}
    lsv.calibrate(heston_surface(CASE_A, CURVES, 1.0), CASE_A, **settings).save(tmp_path / "m.npz")
    model = lsv.load_model(tmp_path / "m.npz")
    risk = model.risk(CALL, expiries=[1], paths=1 << 18, threads=1)
    agrees(risk.delta_sticky_delta, 0.663034)
    agrees(risk.delta_sticky_strike, 0.585269)
    parallel = model.greeks(CALL, seed=1, **SMALL).vega
    agrees(risk.vega_by_expiry[1], parallel.value, bias=4 * parallel.std_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("growth", "options"),
    [
        (
            {"rate": 0.05, "dividends": lsv.Dividends(ex_date=[0.4, 1.4, 2.4], cash=5)},
            {"mixing": lsv.ByExpiry(expiry=[0.3, 1], value=[1, 0.4])},
        ),
        (
            {"rate": 0.03, "dividend_yield": 0.01},
            {"hull_white": lsv.HullWhite(mean_reversion=0.05, vol=0.03, rho=0.4)},
        ),
    ],
    ids=["cash dividends and mixing by expiry", "stochastic rates"],
)
def test_a_call_on_a_smile_has_blacks_risk(growth, options):
    surface = lsv.LocalVolSurface(
        sigma=lambda t, spot: 0.25 + 0.1 * np.tanh((100 - spot) / 30),
        curves=lsv.Curves.from_rates(spot=100, **growth),
        horizon=1,
    )
    model = lsv.calibrate(
        surface, CASE_A, particles=1 << 16, steps_per_year=24, threads=1, **options
    )
    risk = model.risk(replace(CALL, strike=105), expiries=[1], paths=1 << 19, threads=1)
    for name, value in black_risk(model, 105, 1, **growth).items():
        agrees(getattr(risk, name), value, bias=0.003 * abs(value))  # so few steps and particles


@pytest.mark.slow
def test_a_seasoned_trade_has_the_risk_of_what_is_left():
    """Half of the average is fixed at 90, so it is half a call struck at 110."""
    today, settings = (
        datetime.date(2026, 1, 5),
        {"particles": 256, "steps_per_year": 8, "mixing": 0},
    )
    model = lsv.calibrate(flat_surface(), CASE_A, date=today, threads=1, **settings)
    past, expiry = datetime.date(2025, 12, 1), datetime.date(2027, 1, 5)
    asian = lsv.Asian(option="call", strike=100, fixings=[past, expiry], expiry=expiry)
    dead = lsv.NoTouch(
        barrier=95, direction="down", start_date=past, monitoring=[past], expiry=expiry
    )
    found, ended = model.risk([asian, dead], fixings={past: 90}, expiries=[1], **SMALL)
    for name, value in black_risk(model, 110, 1, rate=0.05, dividend_yield=0.02).items():
        agrees(getattr(found, name), value / 2)
        assert getattr(ended, name).value == 0
    assert ended.ended


def worst_of_put(first=100.0, vol=0.3, correlation=0.5, rate=RATE, expiry=1.0):
    """Stulz's formula, for a strike of 100 and the vols 20% and `vol`."""
    spots, deviations = np.array([first, 100]), np.array([0.2, vol]) * np.sqrt(expiry)
    spread = np.sqrt(deviations @ deviations - 2 * correlation * deviations.prod())
    d = (np.log(spots / 100) + rate * expiry) / deviations + deviations / 2

    def both_below(a, b, rho):
        return multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([a, b])

    price = 100 * np.exp(-rate * expiry) * (1 - both_below(*(d - deviations), correlation))
    for i, j in ((0, 1), (1, 0)):
        is_worse = np.log(spots[j] / spots[i]) / spread - spread / 2
        tilt = (correlation * deviations[j] - deviations[i]) / spread
        price -= spots[i] * (norm.cdf(is_worse) - both_below(d[i], is_worse, tilt))
    return price


def two_assets(correlation):
    assets = {"A": flat_asset(0.2, steps_per_year=4), "B": flat_asset(0.3, steps_per_year=4)}
    return lsv.Basket(assets=assets, correlation=correlation)


@pytest.mark.slow
def test_a_worst_of_has_the_risk_of_stulzs_formula():
    assert worst_of_put() == pytest.approx(12.751067)
    risk, greeks = (
        two_assets(0.5).risk(PUT, expiries=[1], **SMALL),
        two_assets(0.5).greeks(PUT, spot_bump=0.005, **SMALL),
    )
    delta = slope(lambda spot: worst_of_put(first=spot), 100, 0.1)
    agrees(risk.by_asset["A"].delta_sticky_strike, delta)
    agrees(greeks.by_asset["A"].delta, delta)
    for found in (risk, greeks):
        agrees(found.by_asset["B"].vega, slope(lambda vol: worst_of_put(vol=vol), 0.3, 1e-3))
        expected = slope(lambda correlation: worst_of_put(correlation=correlation), 0.5, 1e-3)
        agrees(found.correlation_sensitivity, expected)
    agrees(risk.theta, -slope(lambda expiry: worst_of_put(expiry=expiry), 1, 1e-3))
    agrees(risk.rho, slope(lambda rate: worst_of_put(rate=rate), RATE, 1e-3))
    assert risk.correlation_by_pair == {("A", "B"): risk.correlation_sensitivity}
    assert [row["asset"] for row in risk.figures()["vega_by_expiry"]] == ["A", "B"]


def test_a_correlation_of_one_moves_only_down():
    found = two_assets(1).greeks(PUT, vega=False, paths=4096, threads=1)
    assert found.correlation_sensitivity.value < 0
    assert "one-sided" in found.warnings[0]


@pytest.mark.slow
def test_backends_agree_and_threads_change_no_bit():
    model = lsv.calibrate(flat_surface(0.25), CASE_A, particles=512, steps_per_year=4, threads=1)
    run = {"expiries": [0.25], "paths": 2048, "precision": "float64"}
    one, two, reference = (
        model.risk(replace(CALL, expiry=0.25), **run, **where).figures()
        for where in ({"threads": 1}, {"threads": 2}, {"backend": "numpy"})
    )
    assert one == two
    for name in BLACK:
        assert one[name] == pytest.approx(reference[name], abs=0.01 * one[f"{name}_std_error"])
