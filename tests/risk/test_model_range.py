"""Prices under a panel of factors."""

import json
from dataclasses import replace

import pytest
from pricing_cases import CASE_A, flat_surface

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

NO_TOUCH = lsv.DoubleNoTouch(expiry=1, lower=80, upper=120)
CALL = lsv.European(expiry=1, option="call", strike=100)
PRODUCTS = '[[product]]\ntype = "double-no-touch"\nexpiry = 0.25\nlower = 85\nupper = 115\n'


@pytest.fixture(scope="module")
def local_vol():
    return lsv.calibrate(flat_surface(), CASE_A, mixing=0, particles=1 << 18, threads=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("range")
    small = {"horizon": 0.25, "particles": 1 << 14, "steps_per_year": 32, "threads": 1}
    lsv.calibrate(lsv.builtin_surface(), CASE_A, **small).save(folder / "model.npz")
    (folder / "products.toml").write_text(PRODUCTS)
    return folder


def command(folder, *flags):
    return main(["price", str(folder), str(folder / "products.toml"), "--paths", "16384", *flags])


def test_each_member_has_its_own_price_and_the_markets_vanillas(local_vol):
    """The no-touches are a PDE's, for case A at the mixings 0, 0.5 and 1."""
    panel = {"half": (CASE_A, 0.5), "whole": CASE_A, "same": (CASE_A, 0)}
    touch, call = local_vol.model_range([NO_TOUCH, CALL], panel=panel, paths=1 << 16)
    assert [one.name for one in touch.model_prices] == ["calibrated", "half", "whole"]
    for one, expected in zip(touch.model_prices, (0.08044, 0.0901, 0.1192), strict=True):
        assert one.price == pytest.approx(expected, abs=0.003)
    assert (touch.low, touch.high) == (touch.price, touch.model_prices[-1].price)
    assert [one.price for one in call.model_prices] == pytest.approx([13.020281] * 3, abs=0.08)
    assert not touch.warnings


def test_a_member_that_misses_the_surface_is_warned_of(local_vol):
    wild = replace(CASE_A, v0=0.04, kappa=0.5, theta=0.04, vol_of_vol=2.5, rho=-0.95)
    found = local_vol.model_range(CALL, panel={"wild": wild}, paths=4096)
    assert any("wild is" in one and "from the surface" in one for one in found.warnings)


@pytest.mark.slow
def test_the_default_panel_is_beside_the_total_error(folder, capsys):
    assert command(folder, "--error-budget", "--json") == 0
    (alone,) = json.loads(capsys.readouterr().out)
    assert command(folder, "--error-budget", "--model-range", "--json") == 0
    (row,) = json.loads(capsys.readouterr().out)
    prices = {one["name"]: one["price"] for one in row["model_prices"]}
    assert list(prices) == [
        *("calibrated", "local-vol", "heston", "bergomi"),
        *("rough-bergomi", "two-factor-bergomi", "guyon-lekeufack"),
    ]
    assert row["total_error"] == alone["total_error"]
    assert row["model_low"] == min(prices.values()) < row["model_high"] == max(prices.values())
    # A factor with noise of its own raises a no-touch. The path-dependent one has none.
    del prices["guyon-lekeufack"]
    assert min(prices, key=prices.get) == "local-vol"


def test_a_users_panel_from_a_file(folder, capsys):
    (folder / "panel.toml").write_text(
        '[[model]]\nfactor = "Local vol"\n[[model]]\nname = "calm"\nfactor = "bergomi"\neta = 0\n'
    )
    assert command(folder, "--model-panel", str(folder / "panel.toml"), "--json") == 0
    _, local, calm = json.loads(capsys.readouterr().out)[0]["model_prices"]
    assert (local["name"], calm["name"]) == ("local-vol", "calm")
    assert calm["price"] == pytest.approx(local["price"], abs=6 * local["std_error"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ('[[product]]\nfactor = "heston"', "has product"),
        ("[[model]]\neta = 1", "Model 1: it names no factor"),
        ('[[model]]\nfactor = "sabre"', "factor is 'sabre'"),
        ('[[model]]\nfactor = "heston"\nhurst = 0.1', "hurst"),
        ('[[model]]\nfactor = "bergomi"\nrho = -2', "rho is -2"),
        ('[[model]]\nfactor = "bergomi"\nmixing = 60', "mixing is 60"),
        ('[[model]]\nfactor = "bergomi"\neta = 1\nEta = 2', "eta is given twice"),
        ('[[model]]\nfactor = "bergomi"\n[[model]]\nfactor = "bergomi"', "Model 2: an earlier"),
    ],
)
def test_a_bad_panel_is_refused(local_vol, tmp_path, text, message):
    (tmp_path / "panel.toml").write_text(text)
    with pytest.raises(lsv.InputError, match=message):
        local_vol.model_range(CALL, panel=tmp_path / "panel.toml")


def test_every_asset_of_a_basket_takes_the_factor(local_vol):
    basket = lsv.Basket(assets={"A": local_vol, "B": local_vol}, correlation=0.5)
    found = basket.model_range(replace(NO_TOUCH, underlying="B"), panel={"A": CASE_A}, paths=32768)
    assert [one.price for one in found.model_prices] == pytest.approx([0.0804, 0.1192], abs=0.005)


@pytest.mark.slow
def test_a_sloping_correlation_stays_under_every_factor(local_vol):
    """Here it is far from the constant one, which would make the put much dearer."""
    sloping = lsv.SlopingCorrelation(level=0.9, slope=-0.3)
    assets = {"A": local_vol, "B": local_vol}
    basket = lsv.Basket(assets=assets, correlation=0, local_correlation=sloping)
    put = replace(CALL, option="put", strike=1, underlying="worst-of")
    panel = {"calm": lsv.Bergomi(kappa=1, eta=0, rho=0)}
    own, calm = basket.model_range(put, panel=panel, paths=4096).model_prices
    assert calm.price == pytest.approx(own.price, abs=6 * own.std_error)
