"""The mixing that is fitted to touches, and what is said of those that it cannot fit."""

from dataclasses import replace

import pytest
from pricing_cases import CASE_A, flat_surface

import gpu_lsv as lsv

CORRIDOR = lsv.DoubleNoTouch(lower=80, upper=120, expiry=1)
DRAFT = {"particles": 1 << 14, "steps_per_year": 12, "threads": 1}


@pytest.mark.slow
def test_the_corridors_price_by_mixing_and_back():
    """The prices come from a finite-difference leverage and QuantLib's engine, to ± 0.0005."""
    settings = {"particles": 1 << 19, "steps_per_year": 40, "threads": 1}
    for mixing, value in {0: 0.08044, 0.25: 0.0830, 0.5: 0.0901, 0.75: 0.1023, 1: 0.1192}.items():
        model = lsv.calibrate(
            flat_surface(), CASE_A, mixing=mixing, **settings | {"particles": 1 << 17}
        )
        found = model.price(CORRIDOR, paths=1 << 19, threads=1)
        assert found.price == pytest.approx(value, abs=0.0005 + 3 * found.std_error)
    model = lsv.calibrate(flat_surface(), CASE_A, touches=[(CORRIDOR, 0.0901)], **settings)
    assert model.mixing.value == pytest.approx([0.5], abs=0.05)
    assert abs(model.touches[0].residual) < 4 * 2**0.5 * model.touches[0].std_error
    assert not model.warnings


@pytest.mark.slow
def test_touches_give_back_the_mixing_that_made_them():
    factor, mixing = (
        replace(CASE_A, vol_of_vol=0.9),
        lsv.ByExpiry(expiry=[0.2, 1], value=[0.8, 0.45]),
    )
    settings = {"particles": 1 << 19, "steps_per_year": 30, "threads": 1}
    products = [
        lsv.DoubleNoTouch(lower=88, upper=112, expiry=0.2),
        lsv.DoubleNoTouch(lower=75, upper=130, expiry=1, notional=1e6),
        lsv.OneTouch(barrier=125, expiry=1),
    ]
    truth = lsv.calibrate(flat_surface(), factor, mixing=mixing, seed=1, **settings)
    prices = [one.price for one in truth.price(products, paths=1 << 20, seed=1, threads=1)]
    touches = list(zip(products, prices, strict=True))[::-1]
    model = lsv.calibrate(flat_surface(), factor, touches=touches, **settings)
    assert model.mixing.expiry.tolist() == [0.2, 1]
    assert model.mixing.value == pytest.approx(mixing.value, abs=0.05)
    assert not model.warnings


def test_a_touch_out_of_reach_is_named_with_its_range(tmp_path):
    path = tmp_path / "touches.toml"
    path.write_text(
        '[[product]]\ntype = "double-no-touch"\nname = "dear"\nlower = 80\nupper = 120\n'
        "expiry = 1\nmarket_price = 0.2\n"
    )
    model = lsv.calibrate(flat_surface(), CASE_A, touches=path, **DRAFT)
    (touch,), (warning,) = model.touches, model.warnings
    assert (touch.lowest, touch.highest) == pytest.approx((0.08044, 0.1192), abs=0.008)
    assert touch.mixing == 1
    assert touch.residual == pytest.approx(0.1192 - 0.2, abs=0.004)
    assert "'dear'" in warning
    assert f"out of reach, since mixings from 0 to 1 give {touch.lowest:.5g} to" in warning


def test_touches_that_disagree_share_the_miss():
    model = lsv.calibrate(
        flat_surface(), CASE_A, touches=[(CORRIDOR, 0.09), (CORRIDOR, 0.11)], **DRAFT
    )
    assert [one.residual for one in model.touches] == pytest.approx([0.01, -0.01], abs=0.003)
    assert ["no one mixing fits" in warning for warning in model.warnings] == [True, True]


def test_a_touch_that_says_nothing_of_the_mixing_is_warned_of():
    surface, remote = flat_surface(0.1), lsv.OneTouch(barrier=1e4, expiry=0.1)
    model = lsv.calibrate(surface, CASE_A, touches=[(remote, 0)], **DRAFT)
    assert "hardly depend on the mixing" in model.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"touches": [(CORRIDOR, 9.01)]}, "Product 1.*market_price is 9.01"),
        ({"touches": [(CORRIDOR, float("nan"))]}, "market_price"),
        ({"touches": [CORRIDOR]}, "list of .product, market_price"),
        ({"touches": []}, "empty"),
        ({"touches": [(lsv.European(option="put", strike=90, expiry=1), 5)]}, "has no barrier"),
        ({"touches": [(replace(CORRIDOR, expiry=2), 0.1)]}, "beyond the calibrated horizon"),
        ({"touches": [(replace(CORRIDOR, lower=0.8, upper=1.2), 0.1)]}, "at or beyond a barrier"),
        ({"touches": [(CORRIDOR, 0.09)], "mixing": 0.5}, "mixing is 0.5"),
    ],
)
def test_bad_touches_are_refused(options, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.calibrate(flat_surface(), CASE_A, **DRAFT | {"particles": 256}, **options)
