"""Tables of SVI, SSVI and SABR parameters, against QuantLib's formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_lsv as lsv

ql = pytest.importorskip("QuantLib")
T = np.array([0.25, 2.0])
FORWARD = np.array([101.0, 106.0])
RAW = {"a": 0.02 * T, "b": 0.1 * np.sqrt(T), "rho": -0.6, "m": 0.03, "sigma": 0.2 * np.sqrt(T)}


def read(columns, **options):
    return lsv.read_quotes({"expiry": T, "forward": FORWARD} | columns, spot=100, **options)


def assert_svi(quotes, a, b, rho, m, sigma):
    for t, forward, *row in np.broadcast(T, FORWARD, a, b, sigma, rho, m):
        smile, section = quotes.select(quotes.expiry == t), ql.SviSmileSection(t, forward, row)
        assert smile.implied_vol == pytest.approx([section.volatility(k) for k in smile.strike])
        assert smile.strike.min() < 0.8 * forward < 1.15 * forward < smile.strike.max()


def test_the_three_forms_of_svi():
    """One smile in its raw, natural and jump-wings parameters."""
    a, b, rho, m, sigma = RAW.values()
    root = np.sqrt(1 - rho**2)
    omega, w = 2 * b * sigma / root, a + b * (np.hypot(m, sigma) - rho * m)
    natural = {"Δ": a - omega * root**2 / 2, "μ": m + rho * sigma / root, "ρ": rho}
    natural |= {"ω": omega, "ζ": root / sigma}
    wings = {"v": w / T, "psi": b / 2 * (rho - m / np.hypot(m, sigma)) / np.sqrt(w)}
    wings |= {"p": b * (1 - rho) / np.sqrt(w), "c": b * (1 + rho) / np.sqrt(w)}
    for columns in (RAW, natural, wings | {"v_tilde": (a + b * sigma * root) / T}):
        quotes = read(columns)
        assert_svi(quotes, **RAW)
        assert quotes.reading.warnings == ()


def test_svi_of_a_years_variance_is_told_or_found_out():
    annual = RAW | {"a": RAW["a"] / T, "b": RAW["b"] / T}
    atm = read(RAW).implied_vol[read(RAW).log_moneyness == 0]
    for quotes in (read(annual, smile_form="annual-variance"), read(annual | {"atm": atm})):
        assert_svi(quotes, **RAW)
        assert quotes.reading.warnings == ()
    assert_svi(read(annual), **RAW)
    assert "--smile-form annual-variance, since total-variance" in read(annual).reading.warnings[0]


THETA = 0.04 * T


@pytest.mark.parametrize(
    ("columns", "form", "phi"),
    [
        ({"theta": THETA, "phi": 3.0}, None, 3.0),
        ({"ATM vol": 20, "psi": 3 * THETA}, None, 3.0),
        ({"theta": THETA, "eta": 1.1, "gamma": 0.4}, None, 1.1 / THETA**0.4 / (1 + THETA) ** 0.6),
        ({"theta": THETA, "eta": 1.1, "gamma": 0.4}, "power-law", 1.1 / THETA**0.4),
        ({"theta": THETA, "lambda": 1.0}, None, (1 - (1 - np.exp(-THETA)) / THETA) / THETA),
    ],
)
def test_ssvi(columns, form, phi):
    quotes = read(columns | {"rho": -0.6}, smile_form=form)
    assert_svi(quotes, THETA * 0.32, THETA * phi / 2, -0.6, 0.6 / phi, 0.8 / phi)


@settings(max_examples=20)
@given(st.floats(0.1, 0.5), st.floats(0, 1), st.floats(-0.9, 0.9), st.floats(0, 1))
def test_sabr(vol, beta, rho, nu):
    alpha = vol * FORWARD ** (1 - beta)
    quotes = read({"alpha": alpha, "beta": beta, "rho": rho, "volvol": nu})
    points = zip(quotes.strike, quotes.forward, quotes.expiry, np.repeat(alpha, 25), strict=True)
    expected = [ql.sabrVolatility(*point, beta, nu, rho) for point in points]
    assert quotes.implied_vol == pytest.approx(expected, rel=1e-6)
    atm = quotes.implied_vol[quotes.log_moneyness == 0]
    by_atm = read({"atm_vol": atm, "beta": beta, "rho": rho, "nu": nu}, vol_unit="decimal")
    assert by_atm.implied_vol == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": [-0.5, -1.2]}, "row 1, column 'rho' is -1.2; give rho between -1 and 1"),
        ({"b": -0.1}, "give b of 0 or more"),
        ({"a": -1.0}, "no positive, finite variance as raw SVI"),
        ({"expiry": [1, 1]}, "an earlier row has that expiry"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(lsv.InputError, match=message):
        read(RAW | change)
