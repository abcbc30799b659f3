"""Delta, gamma and vega against closed forms, and their standard errors against their spread."""

from dataclasses import replace

import numpy as np
import pytest
from pricing_cases import (
    CASE_A,
    CURVES,
    OWN_HESTON,
    RUN,
    VOL,
    agrees,
    black_scholes,
    double_no_touch,
    flat_surface,
)

import gpu_lsv as lsv
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.dynamics.heston_formula import heston_price

TERMS = {"option": "call", "strike": 105, "expiry": 0.75}
CALL = lsv.European(**TERMS)


def derivatives(value):
    down, middle, up = (value(100 + move) for move in (-0.01, 0, 0.01))
    return (up - down) / 0.02, (up - 2 * middle + down) / 1e-4


@pytest.mark.slow
def test_black_scholes(black_model):
    corridor = {"lower": 75, "upper": 112, "expiry": 0.25}
    formulas = [
        lambda spot, vol=VOL: black_scholes(1, 105, 0.75, spot, vol),
        lambda spot, vol=VOL: double_no_touch(**corridor, spot=spot, vol=vol),
    ]
    products = [CALL, lsv.DoubleNoTouch(**corridor)]
    found = black_model.greeks(products, paths=1 << 21, threads=1)
    for greeks, formula in zip(found, formulas, strict=True):
        delta, gamma = derivatives(formula)
        vega = (formula(100, VOL + 1e-4) - formula(100, VOL - 1e-4)) / 2e-4
        # Central differences over a tenth of a deviation err by about a thousandth.
        agrees(greeks.delta, delta, bias=1e-3 * abs(delta))
        agrees(greeks.gamma, gamma, resolution=0.08)  # a barrier's gains little from Sobol points
        agrees(greeks.vega, vega, bias=1e-3 * abs(vega))


@pytest.mark.slow
def test_with_leverage_one_delta_and_gamma_are_hestons(heston_model):
    def formula(spot):
        forward = CURVES.forward(0.75) * spot / 100
        return (
            CURVES.discount(0.75) * forward * heston_price(OWN_HESTON, 0.75, np.log(105 / forward))
        )

    greeks = heston_model.greeks(CALL, vega=False, spot_bump=0.01, **RUN)
    delta, gamma = derivatives(formula)
    agrees(greeks.delta, delta)
    agrees(greeks.gamma, gamma, resolution=0.05)
    assert greeks.vega is None


@pytest.mark.slow
def test_a_vanilla_has_blacks_vega_on_a_smile_after_loading(tmp_path):
    surface = lsv.builtin_surface()
    settings = {"horizon": 0.5, "particles": 1 << 15, "steps_per_year": 40, "threads": 1}
    lsv.calibrate(surface, CASE_A, **settings).save(tmp_path / "model.npz")
    strikes = np.array([75.0, 100.0, 115.0])
    puts = [lsv.European(option="put", strike=strike, expiry=0.5) for strike in strikes]
    found = lsv.load_model(tmp_path / "model.npz").greeks(puts, **RUN)
    total_vol = surface.implied_vol(0.5, strikes) * np.sqrt(0.5)
    d = np.log(100 / strikes) / total_vol + total_vol / 2
    for greeks, vega in zip(found, 100 * np.exp(-(d**2) / 2) / np.sqrt(4 * np.pi), strict=True):
        agrees(greeks.vega, vega)


@pytest.mark.slow
def test_the_standard_errors_match_the_spread_over_seeds():
    """With so few particles, most of vega's noise is the calibration's."""
    model = lsv.calibrate(flat_surface(0.25), CASE_A, particles=256, steps_per_year=4, threads=1)
    product = lsv.VarianceSwap(fixings="continuous", expiry=0.25)
    runs = [model.greeks(product, paths=1 << 16, seed=seed, threads=1) for seed in range(20)]
    for name in ("delta", "gamma", "vega"):
        values, errors = np.array(
            [[getattr(r, name).value, getattr(r, name).std_error] for r in runs]
        ).T
        ratio = values.std(ddof=1) / np.sqrt(np.mean(errors**2))
        assert ratio == pytest.approx(1, abs=3.3 / np.sqrt(2 * 19)), name


def test_the_price_is_that_of_the_pricer_and_bumps_suit_each_product(rough_and_ready):
    near = lsv.NoTouch(barrier=100.5, expiry=0.5)
    products, run = [CALL, near, replace(CALL, expiry=0.01)], {"paths": 4096, "threads": 1}
    found = rough_and_ready.greeks(products, vega=False, **run)
    prices = rough_and_ready.price(products, **run)
    assert [one.price.value for one in found] == [one.price for one in prices]
    assert [one.spot_bump for one in found] == [0.02, 0.00125, 0.0025]
    crossing = rough_and_ready.greeks(near, vega=False, spot_bump=0.01, **run)
    assert "crosses a barrier" in crossing.warnings[0]


def test_todays_fixing_does_not_move_with_the_spot(black_model):
    struck = lsv.ForwardStart(option="call", reset=0, moneyness=1.05, expiry=0.75)
    first, second = black_model.greeks([CALL, struck], vega=False, paths=4096, threads=1)
    assert second.delta.value == pytest.approx(first.delta.value, rel=1e-9)


@pytest.mark.parametrize(
    ("product", "like"),
    [
        (lsv.Barrier(kind="down-and-out", barrier=100, **TERMS), None),
        (lsv.Barrier(kind="up-and-out", barrier=99.999, window=[0, 0.5], **TERMS), None),
        (lsv.Barrier(kind="down-and-out", barrier=100.001, monitoring=[0, 0.5], **TERMS), None),
        (lsv.DoubleNoTouch(lower=100, upper=130, expiry=0.75), None),
        (lsv.NoTouch(barrier=100, expiry=0.75), None),
        (lsv.OneTouch(barrier=100, expiry=0.75), None),
        (lsv.OneTouch(barrier=100, pay_at="hit", expiry=0.75), None),
        (lsv.Barrier(kind="down-and-in", barrier=100, **TERMS), CALL),
        (lsv.DoubleBarrier(kind="knock-in", lower=80, upper=100, **TERMS), CALL),
    ],
)
def test_a_barrier_that_is_touched_today_stays_touched(black_model, product, like):
    run = {"vega": False, "spot_bump": 0.01, "paths": 1024, "threads": 1}
    found, call = black_model.greeks([product, CALL], **run)
    assert found.delta.value == pytest.approx(call.delta.value if like else 0, abs=1e-9)
    assert found.gamma.value == pytest.approx(call.gamma.value if like else 0, abs=1e-9)


def test_vega_recalibrates_with_the_models_own_sums(monkeypatch):
    settings = {"particles": 256, "steps_per_year": 4, "sums": "dense", "threads": 1}
    model = lsv.calibrate(flat_surface(0.25), CASE_A, estimator=lsv.NadarayaWatson(), **settings)
    used, build = [], Calibration.__init__

    def spy(self, surface, factor, times, backend, settings, **rest):
        used.append((settings.sums, settings.estimator))
        build(self, surface, factor, times, backend, settings, **rest)

    monkeypatch.setattr(Calibration, "__init__", spy)
    model.greeks(replace(CALL, expiry=0.25), vol_shift=0.01, paths=256, threads=1)
    assert set(used) == {("dense", model.settings.estimator)}


@pytest.mark.parametrize("bump", ["spot_bump", "vol_shift"])
def test_a_bump_in_percent_is_refused(black_model, bump):
    with pytest.raises(lsv.InputError, match=bump):
        black_model.greeks(CALL, **{bump: 1})
