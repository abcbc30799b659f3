"""The mixing and Heston's parameters by expiry."""

import numpy as np
import pytest
from pricing_cases import CASE_A, agrees, flat_surface

import gpu_lsv as lsv
from gpu_lsv.api.calibration import mixing_from
from gpu_lsv.cli.factors import parse_params
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.model.dynamics import changed
from gpu_lsv.pricing.options import resolve_options
from gpu_lsv.pricing.prices import price_products

SMALL = {"particles": 4096, "steps_per_year": 8, "threads": 1}
FACTORS = [
    CASE_A,
    lsv.Bergomi(eta=2, kappa=1, rho=-0.7),
    lsv.RoughBergomi(eta=1.5, hurst=0.1, rho=-0.7),
    lsv.RoughBergomi(eta=1.5, hurst=0.1, rho=-0.7, sampler="exact"),
]


def by_expiry(early, late):
    return lsv.ByExpiry(expiry=[0.4, 1], value=[early, late])


def test_piecewise_heston_has_quantlibs_prices():
    heston = lsv.Heston(
        v0=0.04,
        kappa=by_expiry(2, 1),
        theta=by_expiry(0.04, 0.06),
        vol_of_vol=by_expiry(0.6, 0.3),
        rho=by_expiry(-0.3, -0.6),
    )
    curves = lsv.Curves.from_rates(spot=100, rate=0.03, dividend_yield=0.01)
    model = lsv.calibrate(flat_surface(curves=curves), heston, **SMALL | {"steps_per_year": 30})
    one = Leverage(**vars(model.leverage) | {"values": np.ones_like(model.leverage.values)})
    calls = [lsv.European(option="call", strike=strike, expiry=1) for strike in (80, 100, 120)]
    prices = price_products(changed(model, leverage=one), calls, resolve_options("", paths=1 << 19))
    for found, value in zip(prices, (22.855288, 8.480004, 1.894952), strict=True):
        agrees(found, value)


@pytest.mark.parametrize("factor", FACTORS, ids=range(4))
def test_a_mixing_holds_up_to_its_expiry_and_vanillas_reprice(factor):
    model = lsv.calibrate(
        flat_surface(), factor, mixing=by_expiry(0, 0.8), **SMALL | {"particles": 1 << 16}
    )
    spread = model.paths(1000, dates=[0.4, 0.5], threads=1).variance.std(axis=0)
    assert spread[0] < 1e-7 and spread[1] > 0.005
    agrees(
        model.price(lsv.European(option="call", strike=100, expiry=1), paths=1 << 16), 13.0203, 0.04
    )


@pytest.mark.parametrize("factor", FACTORS, ids=range(4))
def test_the_same_value_at_every_expiry_is_that_constant(factor):
    listed, constant = (
        lsv.calibrate(flat_surface(), factor, mixing=mixing, **SMALL).leverage.values
        for mixing in (lsv.ByExpiry(expiry=[0.5, 1], value=[0.6, 0.6]), 0.6)
    )
    assert np.array_equal(listed, constant)


@pytest.mark.parametrize(
    "text",
    [
        "expiry,mixing\n1,0.8\n0.4,0.3\n",
        "Tenor;Mixing\n146D;30%\n365D;80%\n",
        "expiry,mixing (%)\n2025-07-27,30\n2026-03-03,80\n",
    ],
)
def test_a_file_gives_the_mixing(tmp_path, text):
    (tmp_path / "mixing.csv").write_text(text)
    mixing = mixing_from(tmp_path / "mixing.csv", "2025-03-03")
    assert mixing.expiry == pytest.approx([0.4, 1]) and mixing.value == pytest.approx([0.3, 0.8])


def test_bad_values_are_named(tmp_path):
    (tmp_path / "mixing.csv").write_text("expiry,mixing\n0.5,0.3\n1,60\n")
    for mixing, message in (
        (tmp_path / "mixing.csv", "3.*60.*from 0 to 1"),
        ("none.csv", "no such file"),
        (by_expiry(0.5, 1.2), "mixing up to expiry 1 is 1.2"),
    ):
        with pytest.raises(lsv.InputError, match=message):
            lsv.calibrate(flat_surface(), CASE_A, mixing=mixing, **SMALL)
    with pytest.raises(lsv.InputError, match="increasing"):
        lsv.ByExpiry(expiry=[1, 0.5], value=[0, 1])
    with pytest.raises(lsv.InputError, match="varies by expiry"):
        lsv.calibrate(flat_surface(), CASE_A, mixing=by_expiry(0, 1), **SMALL).to_quantlib()


def test_the_command_line_takes_parameters_by_expiry():
    assert parse_params("heston", "kappa=2@0.4/1@1, v0=0.04") == {
        "kappa": by_expiry(2, 1),
        "v0": 0.04,
    }
    with pytest.raises(lsv.InputError, match="values by expiry as"):
        parse_params("heston", "kappa=2/1@1")
