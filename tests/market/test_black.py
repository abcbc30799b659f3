import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_lsv.market.black import implied_total_vol, otm_price, vega

deviations = st.floats(-30, 30)
total_vols = st.floats(-8, 1.5).map(np.exp)


def exact_price(k, v):
    k, v, sign = mpmath.mpf(k), mpmath.mpf(v), -1 if k < 0 else 1
    d = v / 2 - k / v
    return sign * (mpmath.ncdf(sign * d) - mpmath.exp(k) * mpmath.ncdf(sign * (d - v)))


@given(deviations, total_vols)
def test_price_and_vega_match_sixty_digit_arithmetic(z, v):
    with mpmath.workdps(60):
        price = exact_price(z * v, v)
        slope = mpmath.diff(lambda u: exact_price(z * v, u), v)
    assert otm_price(z * v, v) == pytest.approx(float(price), rel=1e-9, abs=0)
    assert vega(z * v, v) == pytest.approx(float(slope), rel=1e-9, abs=0)


@given(deviations, total_vols)
def test_the_vol_comes_back(z, v):
    assert implied_total_vol(z * v, otm_price(z * v, v)) == pytest.approx(v, rel=1e-9)


def test_a_one_day_option_far_out_of_the_money():
    k, v = np.log(1.12), 0.1 / np.sqrt(365)
    assert 100 * otm_price(k, v) == pytest.approx(7.5e-106, rel=0.01, abs=0)
    assert implied_total_vol(k, 7.5e-108) * np.sqrt(365) == pytest.approx(0.1, abs=1e-6)


def test_impossible_prices_have_no_vol():
    vols = implied_total_vol([0, 0, 0, -1, 0, np.nan, 0.1], [0, -1, 1, 0.4, np.nan, 0.1, 0.05])
    assert np.isnan(vols).tolist() == [True] * 6 + [False]


def test_no_vol_gives_no_price():
    assert otm_price([-1, 0, 1], 0).tolist() == [0, 0, 0]
