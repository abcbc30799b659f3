"""The check must be able to fail, and its noise must be the real noise."""

from dataclasses import replace

import numpy as np
import pytest
from reference_cases import FLAT_HESTON, flat_surface

import gpu_lsv as lsv
from gpu_lsv.calibration.check import _warnings
from gpu_lsv.dynamics.heston_formula import heston_price
from gpu_lsv.market.black import otm_price, vega


@pytest.fixture(scope="module")
def model():
    return lsv.calibrate(flat_surface(), FLAT_HESTON, particles=1 << 18, steps_per_year=24)


def with_leverage(model, values):
    return replace(model, leverage=replace(model.leverage, values=values))


@pytest.mark.slow
def test_it_finds_hestons_prices_under_a_leverage_of_one(model):
    check = with_leverage(model, np.ones_like(model.leverage.values)).check(paths=1 << 21)
    quotes, rows = check.quotes, check.resolved
    k, root_time = quotes.log_moneyness, np.sqrt(quotes.expiry)
    total_vol = check.model_vol.filled(0.3) * root_time
    miss = otm_price(k, total_vol) - heston_price(FLAT_HESTON, quotes.expiry, k)
    assert rows.sum() >= 12
    assert (np.abs(miss) < 4 * check.std_error * root_time * vega(k, total_vol))[rows].all()


def test_it_sees_a_leverage_that_is_one_percent_off(model):
    assert not model.check(paths=1 << 18).warnings
    check = with_leverage(model, 1.01 * model.leverage.values).check(paths=1 << 18)
    assert check.rms_bp()["model"] == pytest.approx(30, abs=8)
    assert check.warnings[0].startswith("Poor fit")


@pytest.mark.slow
def test_its_standard_errors_match_the_spread_over_seeds(model):
    checks = [model.check(paths=1 << 13, seed=seed, threads=1) for seed in range(200)]
    central = np.abs(model.quotes.log_moneyness) < 1.5 * model.quotes.total_vol
    spread = np.std([check.model_vol[central] for check in checks], axis=0, ddof=1)
    claimed = np.mean([check.std_error[central] for check in checks], axis=0)
    assert np.abs(np.log(spread / claimed)).max() < 4 / np.sqrt(2 * (len(checks) - 1))


def test_the_hedge_cuts_the_noise(model):
    check, quotes = model.check(paths=1 << 16), model.quotes
    row = np.flatnonzero((quotes.expiry == 1) & (quotes.strike == 100))[0]
    k = quotes.log_moneyness[row]
    spot = np.exp(0.3 * np.random.default_rng(0).normal(size=1 << 16) - 0.045)
    plain = np.maximum(np.exp(k) - spot, 0).std() / 256 / vega(k, 0.3)
    assert check.std_error[row] < plain / 2.5


def test_halving_reveals_steps_that_are_too_long():
    surface = lsv.builtin_surface()
    coarse = lsv.calibrate(surface, FLAT_HESTON, mixing=0, particles=16, steps_per_year=2).check()
    rms = coarse.rms_bp()
    assert rms["shift"] > 5 * rms["shift_noise"]
    assert "raise the steps per year" in coarse.warnings[0]


def test_a_fit_that_halved_steps_would_spoil_is_warned_of(model):
    check = model.check(paths=1 << 18)
    spoilt = replace(check, halved_vol=check.halved_vol + 0.004)
    assert "with halved steps" in _warnings(spoilt)[0]


def test_it_shows_as_text_and_in_a_notebook(model):
    check = model.check(paths=1 << 15)
    total = f"{check.rms_bp()['total']:.1f}"
    assert str(check).splitlines()[5].split()[::4] == ["all", total]
    assert f"<td>{total}</td>" in check._repr_html_()
    assert lsv.plot_errors(check)._repr_png_().startswith(b"\x89PNG")


def test_a_draft_is_no_poor_fit_for_being_one():
    wild = lsv.Heston(v0=0.09, kappa=1, theta=0.06, vol_of_vol=1, rho=-0.75)
    model = lsv.calibrate(flat_surface(), wild, quality="draft", steps_per_year=32)
    check = model.check()
    assert not check.warnings
    assert "Poor fit" in _warnings(replace(check, tolerance_bp=10))[0]


def test_paths_may_be_written_as_a_whole_float(model):
    assert model.check(paths=1e4).paths == model.check(paths=10_000).paths
    with pytest.raises(lsv.InputError, match=r"paths is 10000\.5"):
        model.check(paths=10000.5)
