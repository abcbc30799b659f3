"""Stochastic short rates, against markets in which the right leverage and prices are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pricing_cases import agrees, black
from rates_cases import (
    EQUITY,
    EQUITY_CURVES,
    FX,
    FX_CURVES,
    STILL,
    HestonHullWhite,
    black_scholes_surface,
    bond_vol,
    central_spots,
)
from scipy.integrate import quad

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
SMALL = {"particles": 4096, "steps_per_year": 4, "threads": 1}
RUN = {"paths": 1 << 16, "threads": 1}
MARKETS = {"equity": (0.2, EQUITY_CURVES, EQUITY), "fx": (0.1, FX_CURVES, FX)}


@pytest.fixture(scope="module")
def models():
    settings = {"mixing": 0, "particles": 1 << 18, "steps_per_year": 8, "threads": 1}
    return {
        name: lsv.calibrate(
            black_scholes_surface(vol, curves, 10, **rates), STILL, **rates, **settings
        )
        for name, (vol, curves, rates) in MARKETS.items()
    }


def payoff(expiry, value):
    return SimpleNamespace(expiry=expiry, payoff=lambda state, path: value(path))


def test_the_markets_are_the_published_ones(models):
    expiry = np.array([1, 5, 10])
    for name, vols in (("equity", [20.155, 20.8467, 21.7815]), ("fx", [9.8872, 9.8809, 10.6183])):
        surface = models[name].surface
        found = surface.implied_vol(expiry, surface.curves.forward(expiry))
        assert 100 * found == pytest.approx(vols, abs=2e-3)


@pytest.mark.parametrize("name", MARKETS)
def test_black_scholes_with_rates_gives_back_its_own_vol(models, name):
    vol, curves, _ = MARKETS[name]
    for t in (0.5, 2, 5, 9.99):
        assert models[name].leverage(t, central_spots(curves, vol, t)) == pytest.approx(
            vol, rel=0.01
        )
    assert models[name].counts["rates_exceed_market"] < 100
    assert not models[name].warnings


def test_calls_have_their_closed_form_prices(models):
    known = {1: (22.34445, 8.887314, 2.569217), 10: (39.26742, 31.260437, 24.967733)}
    calls = [lsv.European(option="call", strike=k, expiry=t) for t in known for k in (80, 100, 120)]
    for found, value in zip(
        models["equity"].price(calls, **RUN), np.ravel([*known.values()]), strict=True
    ):
        agrees(found, value, bias=0.02)  # 2 bp of vol, for the calibration's noise


@pytest.mark.parametrize("name", MARKETS)
def test_bonds_and_forwards_match_the_curves(models, name):
    curves = models[name].curves
    cases = [
        (payoff(10, lambda path: 1.0), curves.discount(10)),
        (payoff(4, lambda path: path.bond(15)), curves.discount(15)),
        (payoff(7, lambda path: path.spot), curves.discount(7) * curves.forward(7)),
        (payoff(6, lambda path: path.short_rate), 0.03 * curves.discount(6)),
    ]
    for found, (_, value) in zip(
        models[name].price([c[0] for c in cases], **RUN), cases, strict=True
    ):
        agrees(found, value)
        assert found.std_error > 0


def test_a_bond_option_has_its_closed_form_with_a_vol_by_expiry():
    rate = lsv.HullWhite(mean_reversion=0.2, vol=lsv.ByExpiry(expiry=[0.7, 3], value=[0.02, 0.005]))
    model = lsv.calibrate(lsv.builtin_surface(EQUITY_CURVES), HESTON, hull_white=rate, **SMALL)
    variance = quad(
        lambda t: (0.02 if t < 0.7 else 0.005) ** 2 * np.exp(-0.4 * (2 - t)), 0, 2, points=[0.7]
    )[0]
    variance *= bond_vol(replace(rate, vol=1e-2), 5) ** 2 * 1e4
    found = model.price(payoff(2, lambda path: path.xp.maximum(path.bond(7) - 0.86, 0)), **RUN)
    agrees(found, np.exp(-0.06) * black(1, np.exp(-0.15), 0.86, variance))


def test_the_check_discounts_by_path(models):
    check = models["equity"].check(paths=1 << 16, threads=1)
    assert check.rms_bp()["model"] < 2 + 2 * check.rms_bp()["noise"]
    blind = replace(models["equity"], hull_white=None).check(paths=1 << 14, threads=1)
    assert blind.rms_bp()["model"] > 80


@pytest.mark.slow
def test_heston_with_rates_has_leverage_one_on_its_own_smile():
    rate = lsv.HullWhite(mean_reversion=0.05, vol=0.01)
    surface = HestonHullWhite(HESTON, rate, EQUITY_CURVES, 5.0)
    strike, forward = np.array([80, 100, 120]), EQUITY_CURVES.forward(5)
    calls = np.exp(-0.15) * black(1, forward, strike, 5 * surface.implied_vol(5, strike) ** 2)
    assert calls == pytest.approx([31.648698, 20.160236, 11.589436], abs=1e-3)
    model = lsv.calibrate(surface, HESTON, hull_white=rate, particles=1 << 19, steps_per_year=30)
    for t in (0.5, 2, 4.99):
        spots = central_spots(EQUITY_CURVES, 0.2, t)[:-2]  # the skew leaves little above these
        assert model.leverage(t, spots) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("foreign", [None, replace(FX["foreign_hull_white"], vol=0)])
def test_a_vol_of_zero_is_the_model_without_rates(foreign):
    rates = {"hull_white": replace(EQUITY["hull_white"], vol=0), "foreign_hull_white": foreign}
    note = lsv.Autocallable(expiry=2, observations=4, autocall_barrier=100, coupon=0.03)
    still, plain = (
        lsv.calibrate(lsv.builtin_surface(EQUITY_CURVES), HESTON, **SMALL | r) for r in (rates, {})
    )
    assert still.price(note, paths=4096).price == plain.price(note, paths=4096).price


@pytest.mark.parametrize(
    "factor", [HESTON, lsv.RoughBergomi(eta=1, hurst=0.2, rho=-0.5)], ids=["heston", "rough"]
)
@pytest.mark.parametrize("estimator", [lsv.Spline(), lsv.Ridge()], ids=["spline", "ridge"])
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
def test_the_kernels_calibrate_and_price_as_numpy_does(backend, factor, estimator):
    options = {"horizon": 1, "particles": 700, "steps_per_year": 3, "estimator": estimator} | FX
    touch = lsv.OneTouch(expiry=1, barrier=1.2, pay_at="hit")
    found, expected = (
        (
            model := lsv.calibrate(lsv.builtin_surface(FX_CURVES), factor, **options, **run),
            model.price(touch, paths=512, **run),
        )
        for run in ({"backend": backend, "precision": "float64"}, {"backend": "numpy"})
    )
    assert found[0].settings.backend == found[1].backend == backend
    assert found[0].leverage.values == pytest.approx(expected[0].leverage.values, rel=1e-5)
    assert found[1].price == pytest.approx(expected[1].price, rel=1e-5)


def test_rates_that_exceed_the_market_are_counted_and_the_expiry_is_named():
    flat = lsv.LocalVolSurface(sigma=lambda t, spot: 0.05, curves=FX_CURVES, horizon=8)
    rate = lsv.HullWhite(mean_reversion=0, vol=0.02)  # alone it gives 5% from 2.5 years on
    model = lsv.calibrate(flat, STILL, mixing=0, hull_white=rate, **SMALL | {"particles": 30_000})
    assert model.counts["rates_exceed_market"] > 0.3 * 30_000 * model.steps
    assert "rates alone" in model.warnings[0] and "the expiry 4 on" in model.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"hull_white": replace(EQUITY["hull_white"], rho=0.8)},
            r"rho 0.8.*from -0.7141 to 0.7141",
        ),
        (
            FX | {"foreign_hull_white": replace(FX["foreign_hull_white"], rho_domestic=-0.6)},
            r"rho_domestic -0.6.*from -0.4394 to 0.7981",
        ),
        ({"hull_white": FX["foreign_hull_white"]}, "give that to foreign_hull_white"),
        ({"hull_white": 0.01}, "give HullWhite"),
        (EQUITY | {"estimator": lsv.HalfStep()}, "spline or the ridge"),
        (EQUITY | {"sums": "dense"}, "sums 'auto' or 'grid'"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.calibrate(lsv.builtin_surface(), HESTON, **SMALL | options)


def test_cash_dividends_and_quantlib_are_refused_and_proportional_dividends_work(models):
    def calibrate(**amounts):
        curves = lsv.Curves.from_rates(spot=100, dividends=lsv.Dividends(ex_date=[0.4], **amounts))
        return lsv.calibrate(lsv.builtin_surface(curves), HESTON, horizon=1, **EQUITY | SMALL)

    with pytest.raises(lsv.InputError, match="cash dividends"):
        calibrate(cash=[2])
    agrees(calibrate(cash=[0], proportional=[0.1]).price(payoff(1, lambda p: p.spot), **RUN), 90)
    with pytest.raises(lsv.InputError, match="stochastic rates"):
        models["equity"].to_quantlib()


def test_the_command_takes_both_rates(tmp_path, capsys):
    quick = [
        "calibrate",
        "--particles",
        "999",
        "--steps-per-year",
        "2",
        "--no-check",
        "--out",
        str(tmp_path),
    ]
    flags = ["--hull-white", "mean_reversion=.03,vol=.01@1/.008@3,rho=.1"]
    assert (
        main(
            [*quick, *flags, "--foreign-hull-white", "mean_reversion=.05,vol=.008,rho_domestic=.2"]
        )
        == 0
    )
    model = lsv.load_model(tmp_path / "model.npz")
    assert model.hull_white.vol == lsv.ByExpiry(expiry=[1, 3], value=[0.01, 0.008])
    assert model.foreign_hull_white == lsv.HullWhite(
        mean_reversion=0.05, vol=0.008, rho_domestic=0.2
    )
    for text, message in (
        ("vol=.01", "lacks mean_reversion"),
        ("mean_reversion=.1,vol=1", "a decimal"),
    ):
        assert main([*quick, "--hull-white", text]) == 2
        assert message in capsys.readouterr().err
