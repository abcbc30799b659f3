"""The skew-stickiness ratio, the volatility of volatility and the forward skew."""

import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface

HESTON = lsv.Heston(v0=0.09, kappa=2.0, theta=0.09, vol_of_vol=0.3, rho=-0.7)


@pytest.fixture(scope="module")
def model():
    surface = heston_surface(HESTON, lsv.Curves.from_rates(spot=100), 0.6)
    return lsv.calibrate(surface, HESTON, particles=1 << 16, steps_per_year=50, threads=1)


@pytest.fixture(scope="module")
def found(model):
    return model.smile_dynamics(paths=1 << 15, threads=1)


def agrees(figure, expected):
    """Within three errors, which are small, and the 3% that first-order formulas leave."""
    size = abs(expected)
    return abs(figure.value - expected) < 3 * figure.std_error + 0.03 * size < 0.2 * size


def test_heston_has_the_figures_of_first_order(found):
    """With a = (1 − e^(−κT)) / κT, a swap's vol has the vol ν a / 2σ (Bergomi and Guyon)."""
    assert list(found.tenors) == ["1M", "3M", "6M"]
    for tenor, own in zip(found.tenors.values(), found.model, strict=True):
        reverted = HESTON.kappa * tenor
        share = -np.expm1(-reverted) / reverted
        assert agrees(own.vol_of_vol, HESTON.vol_of_vol * share / (2 * 0.3))
        assert agrees(own.stickiness, share * reverted / (1 - share))


def test_local_vol_is_stickier_and_its_forward_skew_fades(found):
    own, local = found.model[-1], found.local_vol[-1]
    assert local.stickiness.value > 2 > own.stickiness.value
    assert own.forward_skew is None  # the horizon ends first
    assert abs(found.local_vol[1].forward_skew.value) < abs(found.model[1].forward_skew.value)


def test_the_forward_skew_is_that_of_the_forward_smile(model, found):
    span = 0.075
    smile = model.forward_smile(
        reset=found.reset, expiry=found.reset + 0.25, moneyness=np.exp([-span, span]), paths=1 << 16
    )
    skew = found.model[1].forward_skew
    assert skew.std_error < 0.015
    assert skew.value == pytest.approx(
        np.diff(smile.implied_vol)[0] / (2 * span), abs=3 * skew.std_error
    )


def test_a_flat_smile_has_no_ratio_and_no_moves(black_model):
    for own in black_model.smile_dynamics(paths=256).model:
        assert own.stickiness is None
        assert own.vol_of_vol.value == pytest.approx(0, abs=1e-4)
