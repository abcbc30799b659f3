"""Calibrations judged on fresh paths, by another engine, or against published values."""

import numpy as np
import pytest
import quantlib_peer
from reference_cases import (
    FLAT_HESTON,
    FLAT_LEVERAGE,
    FLAT_SPOTS,
    TABLE_HESTON,
    TABLES,
    flat_surface,
)

import gpu_lsv as lsv
from gpu_lsv.cli.factors import default_factor

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def flat():
    return flat_surface()


@pytest.fixture(scope="module")
def flat_model(flat):
    model = lsv.calibrate(flat, FLAT_HESTON, backend="cpu")
    assert model.settings.backend == "cpu"
    return model


def leverage_error(model):
    ratios = [model.leverage(t, FLAT_SPOTS) / values for t, values in FLAT_LEVERAGE.items()]
    return np.abs(np.array(ratios) - 1).max()


def test_the_flat_case_has_the_published_leverage(flat_model):
    assert leverage_error(flat_model) < 0.02


def test_quantlib_reprices_the_flat_case_from_leverage_csv(flat_model, tmp_path):
    lsv.write_results(tmp_path, flat_model)
    leverage = quantlib_peer.read_leverage(tmp_path / "leverage.csv")
    errors = np.abs(quantlib_peer.errors_bp(leverage, grid=(150, 301, 61)))
    assert errors.mean() < 1.5
    assert errors.max() < 5


@pytest.mark.parametrize(
    "estimator",
    [
        lsv.HalfStep(),
        lsv.HalfStep(c_min=0.08),
        lsv.NadarayaWatson(),
        lsv.NadarayaWatson(kernel="gaussian"),
        lsv.Ridge(),
    ],
    ids=str,
)
def test_every_estimator_finds_the_same_leverage(flat, estimator):
    model = lsv.calibrate(
        flat, FLAT_HESTON, estimator=estimator, particles=1 << 20, steps_per_year=24
    )
    assert leverage_error(model) < 0.03
    assert model.check(paths=1 << 18).rms_bp()["model"] < 10
    assert (model.counts["c_min_violations"] > 0) == isinstance(estimator, lsv.HalfStep)


@pytest.mark.parametrize("name", ["heston", "bergomi", "two-factor-bergomi", "rough-bergomi"])
def test_every_factor_reprices_the_builtin_surface(name):
    model = lsv.calibrate(lsv.builtin_surface(), default_factor(name, {}), particles=1 << 19)
    check = model.check(paths=1 << 18)
    assert check.resolved.all()
    assert check.rms_bp(check.resolved)["total"] < 15
    assert not check.warnings


def test_the_step_is_of_weak_order_two():
    """Local volatility has no estimate in it, so what is left is the error of the step."""
    curves = lsv.Curves.from_rates(spot=1)
    surface = lsv.LocalVolSurface(
        sigma=lambda t, spot: 0.4 - 0.3 * np.tanh(2 * np.log(spot)), curves=curves, horizon=1.0
    )
    quotes = surface.quotes.select((surface.quotes.expiry == 1) & surface.quotes.core)
    surface = lsv.LocalVolSurface(sigma=surface.sigma, curves=curves, horizon=1.0, quotes=quotes)
    rms = [
        lsv.calibrate(surface, TABLE_HESTON, mixing=0, particles=16, steps_per_year=steps)
        .check(paths=1 << 22)
        .rms_bp()
        for steps in (4, 16)
    ]
    # Four times the steps divide the error by 16 at order two, and by 4 at order one.
    assert rms[1]["model"] < rms[0]["model"] / 16 + 3 * rms[1]["noise"] < rms[0]["model"] / 4


@pytest.mark.parametrize("name", TABLES)
def test_the_classic_tables_reprice_at_default_settings(market_data, name):
    surface = lsv.fit_surface(lsv.read_quotes(market_data / name, **TABLES[name]))
    check = lsv.calibrate(surface, TABLE_HESTON).check(paths=1 << 18)
    assert check.resolved[check.quotes.core].all()
    assert check.rms_bp()["total"] < 10
