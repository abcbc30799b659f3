"""Futures and options on VIX."""

from dataclasses import replace

import numpy as np
import pytest
from pricing_cases import flat_surface

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.pricing.vix import VixPaths

HESTON = lsv.Heston(v0=0.09, kappa=1.5, theta=0.09, vol_of_vol=0.7, rho=-0.7)
FUTURE = lsv.Futures(expiry=0.25, underlying="VIX")
CALL = lsv.European(expiry=0.25, option="call", strike=30, underlying="VIX")
SMALL = {"particles": 1 << 14, "steps_per_year": 48, "threads": 1}


@pytest.fixture(scope="module")
def model():
    surface = heston_surface(HESTON, lsv.Curves.from_rates(spot=100), 0.35)
    return lsv.calibrate(surface, HESTON, **SMALL | {"particles": 1 << 17})


def test_heston_has_its_closed_form(model):
    """By quadrature over the non-central chi-squared law of V."""
    future, call = model.price([FUTURE, CALL], paths=1 << 17)
    assert future.price == pytest.approx(26.976025, abs=0.03)
    assert call.price == pytest.approx(4.089593, abs=0.03)
    assert max(future.std_error, call.std_error) < 0.01


@pytest.mark.slow
def test_the_stated_error_holds_the_noise_of_the_regression():
    """Under heavy tails that noise is many times the paths'. One large regression is the truth."""
    wild = lsv.Bergomi(kappa=6, eta=7, rho=-0.9)
    small = SMALL | {"steps_per_year": 24, "horizon": 0.25 + 30 / 365}
    model = lsv.calibrate(lsv.builtin_surface(), wild, **small)
    found = [model.price(FUTURE, paths=1 << 18, seed=seed) for seed in range(5)]
    prices, errors = np.array([(one.price, one.std_error) for one in found]).T
    error = np.sqrt(np.mean(errors**2))
    assert 0.2 < prices.std(ddof=1) / error < 2.2  # 99% of an F with 4 and 35 degrees of freedom
    times = model.leverage.times
    truth = VixPaths(model, times, states=1 << 20).sample(int(index_of(times, 0.25))).mean()
    assert prices.mean() == pytest.approx(truth, abs=3 * error * np.sqrt(1 / 5 + 1 / 4))


@pytest.mark.slow
def test_a_missed_target_error_is_warned_of(model):
    found = model.price(FUTURE, target_error=1e-3, paths=4096)
    assert found.paths == 4096
    assert "the target is 0.001" in found.warnings[0]


@pytest.mark.slow
def test_every_backend_runs_the_same_function(model, backend):
    running = {"paths": 1024, "precision": "float64"}
    found, expected = (model.price(CALL, backend=name, **running) for name in (backend, "numpy"))
    assert (found.backend, found.price) == (backend, pytest.approx(expected.price, rel=1e-6))


def test_a_future_is_not_discounted_and_an_option_is():
    surface = flat_surface()
    flat = lsv.calibrate(surface, HESTON, mixing=0, horizon=0.5, **SMALL | {"particles": 256})
    spot, future, call = flat.price(
        [lsv.Futures(expiry=0.25), FUTURE, replace(CALL, strike=20)], paths=4096
    )
    assert spot.price == pytest.approx(surface.curves.forward(0.25), abs=4 * spot.std_error)
    assert future.price == pytest.approx(30, rel=1e-4)
    assert call.price == pytest.approx(10 * surface.curves.discount(0.25), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "factor",
    [
        replace(HESTON, vol_of_vol=1.1),
        lsv.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.8),
        lsv.GuyonLekeufack(r20=0.1, r21=0.1),
    ],
    ids=lambda factor: type(factor).__name__,
)
def test_under_a_real_leverage_it_agrees_with_nested_paths(factor):
    model = lsv.calibrate(lsv.builtin_surface(), factor, horizon=0.25 + 30 / 365, **SMALL)
    times, outer, inner = model.leverage.times, 2048, 256
    index = int(index_of(times, 0.25))
    fresh = VixPaths(model, times, states=outer, seed=1)
    state = fresh.state_at(index)
    fitted = VixPaths(model, times).function(index)(np, fresh.inputs(state, index))
    ahead = fresh.variance_ahead(np.repeat(state, inner, axis=1), index)
    nested = 100 * np.sqrt(ahead.reshape(outer, inner).mean(axis=1))
    for strike in (0, 30, 45):
        gap = np.maximum(fitted - strike, 0) - np.maximum(nested - strike, 0)
        assert abs(gap.mean()) < 0.05
    assert np.corrcoef(fitted, nested)[0, 1] > 0.995


@pytest.mark.slow
def test_vega_sees_the_thirty_days_after_the_expiry():
    """At a flat vol and mixing 0, VIX is 100 times that vol."""
    flat = lsv.calibrate(flat_surface(), HESTON, mixing=0, **SMALL | {"particles": 256})
    greeks = flat.greeks(FUTURE, paths=1024)
    assert greeks.vega.value == pytest.approx(100, rel=0.01)
    assert greeks.delta.value == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("product", "message"),
    [
        (replace(CALL, expiry=0.3), "looks 30 days further"),
        (lsv.OneTouch(expiry=0.25, barrier=40, underlying="VIX"), "monitor it daily"),
        (replace(CALL, expiry="2026-01-05", start_date="2026-01-02"), "past fixing of VIX"),
    ],
)
def test_what_the_model_does_not_hold_is_refused(model, product, message):
    with pytest.raises(lsv.InputError, match=message):
        model.price(product, paths=256, date="2026-01-05")


def test_a_users_factor_is_refused():
    own = lsv.calibrate(flat_surface(), lsv.BoundedFactor(), horizon=0.5, particles=256)
    with pytest.raises(lsv.InputError, match="built-in factor"):
        own.price(FUTURE, paths=256)
