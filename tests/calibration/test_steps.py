"""The steps that a problem chooses, and the accuracy that they buy."""

from dataclasses import replace

import numpy as np
import pytest
from reference_cases import FLAT_HESTON

import gpu_lsv as lsv
from gpu_lsv.cli.factors import default_factor, factor_for
from gpu_lsv.engine.timegrid import graded_times

NEAR_ZERO = replace(FLAT_HESTON, vol_of_vol=1.0)
ROUGH = default_factor("rough-bergomi", {})


def market(sigma=lambda t, spot: 0.3, horizon=1.0):
    return lsv.LocalVolSurface(sigma=sigma, curves=lsv.Curves.from_rates(spot=100), horizon=horizon)


def times_of(surface, factor, **options):
    return lsv.calibrate(surface, factor, **{"particles": 256} | options).leverage.times


def test_an_easy_problem_keeps_the_pace_of_its_quality():
    surface = market()
    for quality, pace in (("draft", 32), ("standard", 100)):
        fixed = graded_times(1.0, pace, surface.breakpoints)
        assert times_of(surface, FLAT_HESTON, quality=quality).size == pytest.approx(
            fixed.size, abs=3
        )


def test_a_variance_near_zero_gets_steps_once_it_is_there():
    surface = market()
    easy, hard = (times_of(surface, NEAR_ZERO, mixing=mixing) for mixing in (0, 1))
    assert np.sum(hard < 0.05) == pytest.approx(np.sum(easy < 0.05), abs=2)
    assert np.sum(hard > 0.25) > 2.5 * np.sum(easy > 0.25)


def test_a_steep_local_vol_gets_steps_while_it_is_steep():
    def sigma(t, spot):
        return 0.3 - 0.2 * np.tanh(20 * np.log(spot / 100)) * (t > 0.5)

    times = times_of(market(sigma), FLAT_HESTON, mixing=0)
    assert np.sum(times > 0.75) > 2 * np.sum(times_of(market(), FLAT_HESTON) > 0.75)


def test_a_rough_factor_gets_more_steps_than_a_smooth_one():
    surface = market()
    assert times_of(surface, ROUGH).size > 1.3 * times_of(surface, replace(ROUGH, hurst=0.5)).size


def test_the_grid_is_the_same_for_any_seed_effort_estimator_and_backend():
    surface, options = market(), {"horizon": 0.25, "quality": "draft"}
    expected = times_of(surface, NEAR_ZERO, **options)
    for other in (
        {"seed": 5, "particles": 999, "threads": 2, "estimator": lsv.Ridge()},
        {"backend": "numpy"},
    ):
        assert np.array_equal(times_of(surface, NEAR_ZERO, **options | other), expected)


def test_a_users_own_steps_per_year_fixes_the_grid():
    surface = market(horizon=2.0)
    times = times_of(surface, NEAR_ZERO, steps_per_year=20)
    assert np.array_equal(times, graded_times(2.0, 20, surface.breakpoints))


def assert_within(check, bp, rows=None):
    rms = check.rms_bp(rows)
    assert rms["noise"] < bp
    assert rms["model"] < np.hypot(bp, 1.5 * rms["noise"])


@pytest.mark.slow
def test_a_variance_near_zero_is_within_4_bp():
    model = lsv.calibrate(market(), NEAR_ZERO, horizon=0.5, particles=1 << 20)
    assert_within(model.check(paths=1 << 19), 4)


@pytest.mark.slow
def test_rough_bergomi_is_within_4_bp():
    model = lsv.calibrate(lsv.builtin_surface(), ROUGH, horizon=1, particles=1 << 19)
    assert_within(model.check(), 4)


@pytest.mark.slow
def test_a_chain_is_within_3_bp_under_a_week_too(market_data):
    quotes = lsv.read_quotes(market_data / "cboe_spx_2022-06-11_new.csv")
    surface = lsv.fit_surface(quotes, horizon=0.1)
    model = lsv.calibrate(surface, factor_for("heston", {}, surface)[0], particles=1 << 19)
    check = model.check()
    assert_within(check, 3)
    assert_within(check, 3, check.quotes.core & (check.quotes.expiry < 7 / 365))


@pytest.mark.slow
def test_a_rough_barrier_hardly_moves_with_the_pricing_steps():
    """One shift of the barrier for all paths leaves these 2% and more from their limits."""
    model = lsv.calibrate(
        lsv.builtin_surface(), ROUGH, horizon=1, particles=1 << 17, steps_per_year=50
    )
    products = [
        lsv.Barrier(option="call", strike=100, barrier=115, kind="up-and-out", expiry=1.0),
        lsv.Barrier(option="put", strike=100, barrier=80, kind="down-and-out", expiry=1.0),
    ]
    coarse, fine = (model.price(products, paths=1 << 20, substeps=parts) for parts in (1, 6))
    for one, other in zip(coarse, fine, strict=True):
        noise = np.hypot(one.std_error, other.std_error)
        assert abs(one.price - other.price) < 0.003 * other.price + 3 * noise < 0.02 * other.price
