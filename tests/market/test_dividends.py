from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_lsv.errors import InputError
from gpu_lsv.market.black import otm_price
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.essvi import builtin_surface
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.market.surfaces.surface import LocalVolSurface

BP = 1e-4
MIXED = Dividends(ex_date=[1.4, 0.4], cash=[2, 3], proportional=[0.02, 0.01])
CURVES = Curves.from_rates(spot=100, rate=0.05, dividends=MIXED)


def flat(curves, horizon=1):
    return LocalVolSurface(sigma=lambda t, s: 0.3, curves=curves, horizon=horizon)


@pytest.mark.parametrize(
    ("dividends", "forward", "floor", "calls"),
    [
        (Dividends(ex_date=0.4, cash=4), 101.005292, 0, [23.169509, 11.883450, 5.490408]),
        (
            Dividends(ex_date=[0.4, 1.4], cash=4),
            101.005292,
            3.920795,
            [22.844453, 11.439008, 5.11515],
        ),
        (MIXED, 100.984475, 2.000405, [22.986139, 11.645348, 5.291805]),
    ],
)
def test_calls_on_a_pure_stock_of_flat_vol(dividends, forward, floor, calls):
    curves = Curves.from_rates(spot=100, rate=0.05, dividends=dividends)
    assert (curves.forward(1), curves.floor(1)) == pytest.approx((forward, floor), abs=1e-6)
    strike = np.array([80, 100, 120])
    out = forward * otm_price(np.log(strike / forward), flat(curves).implied_vol(1, strike))
    price = np.exp(-0.05) * (out + np.maximum(forward - strike, 0))
    assert price == pytest.approx(calls, abs=2e-5)


@pytest.mark.parametrize("t", [0.4 - 9e-10, 0.4, 0.4 + 9e-10])
def test_the_spot_drops_by_its_dividend_on_the_ex_date(t):
    x = np.array([-2, 0, 0.5])
    assert CURVES.spot_at(t, x) == pytest.approx(CURVES.spot_at(t, x, before=True) * 0.99 - 3)
    assert CURVES.log_moneyness(t, CURVES.spot_at(t, x, True), True) == pytest.approx(x)
    assert CURVES.log_moneyness(t, [0, CURVES.floor(t)]).tolist() == [-np.inf, -np.inf]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.floats(0.01, 3), st.floats(0, 5), st.floats(0, 0.1)), min_size=1, max_size=6
    ),
    st.floats(-0.1, 0.1),
)
def test_forwards_give_back_the_borrow(rows, borrow):
    ex_date, cash, proportional = zip(*rows, strict=True)
    dividends = Dividends(ex_date=ex_date, cash=cash, proportional=proportional)
    true = Curves.from_rates(spot=100, rate=0.03, dividend_yield=borrow, dividends=dividends)
    expiry = np.array([0.25, 1, 2])
    implied = Curves.from_forwards(
        spot=100, expiry=expiry, forward=true.forward(expiry), dividends=dividends
    )
    assert implied.log_forwards == pytest.approx((0.03 - borrow) * expiry, abs=1e-9)


def test_pure_quotes_have_the_flat_vol_and_turn_back_even_where_prices_underflow():
    expiry, strike = np.array([1e-3, 1e-3, 0.4, 1, 2]), np.array([50, 200, 90, 100, 130])
    vol = flat(CURVES, 2).implied_vol(expiry, strike)
    quotes = Quotes(expiry=expiry, strike=strike, implied_vol=vol, bid_vol=0 * vol, curves=CURVES)
    pure = quotes.pure()
    assert pure.implied_vol == pytest.approx(0.3, abs=0.01 * BP)
    assert pure.log_moneyness == pytest.approx(CURVES.log_moneyness(expiry, strike))
    assert pure.bid_vol.tolist() == [0] * 5
    assert quotes.black_vol(pure.implied_vol) == pytest.approx(vol, abs=1e-10)
    assert pure.pure() is pure


def test_the_fit_finds_the_flat_pure_stock_and_sees_no_calendar_arbitrage():
    surface = fit_surface(flat(CURVES, 2).own_quotes(np.array([0.39, 0.41, 2])))
    assert surface.local_vol_table([0.1, 0.4, 1.5], [-0.5, 0, 0.5]) == pytest.approx(0.3, abs=BP)
    assert surface.local_vol(1, 80) == pytest.approx(0.3 * (1 - 2.000405 / 80), abs=BP)
    assert surface.fitted_vol == pytest.approx(surface.quotes.implied_vol, abs=0.1 * BP)
    assert surface.breakpoints.tolist() == [0.39, 0.4, 0.41, 1.4, 2]
    assert surface.arbitrage == ()


def test_the_builtin_formula_is_that_of_the_pure_stock():
    surface, plain = builtin_surface(CURVES), builtin_surface().quotes
    assert surface.quotes.pure().implied_vol == pytest.approx(plain.implied_vol)
    assert surface.quotes.pure().log_moneyness == pytest.approx(plain.log_moneyness)
    assert surface.breakpoints.tolist() == [0.25, 0.4, 0.5, 1, 1.4, 2, 3]


def with_dividends(**schedule):
    return Curves.from_rates(spot=100, dividends=Dividends(**schedule))


def quote(strike, vol=0.3):
    return Quotes(expiry=[1], strike=[strike], implied_vol=[vol], curves=CURVES)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: with_dividends(ex_date=0.5, cash=120), "120 at the ex-date 0.5 is at or above"),
        (lambda: with_dividends(ex_date=[1, 2, 3], cash=60), "up to the ex-date 2 are worth 120"),
        (lambda: with_dividends(ex_date=[1, -0.1], cash=1), "-0.1 in row 2; .* in the past"),
        (lambda: with_dividends(ex_date=[1, 2], cash=[1]), "1 values for 2 rows"),
        (lambda: with_dividends(ex_date=1, cash=-1), "cash is -1"),
        (lambda: with_dividends(ex_date=1, proportional=2), "0.02 for 2%"),
        (lambda: quote(2), "strike 2 at 1 years is at or below 2.0004"),
        (lambda: quote(2.1, vol=3).pure(), "costs more than it can ever pay"),
        (lambda: flat(CURVES).implied_vol(1, 1.5), "strike 1.5 at 1 years"),
        (lambda: Curves.from_rates(spot=100, rate=3), "0.03 for 3%"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@pytest.mark.parametrize(
    "change", [{"spot": 101}, {"dividends": None}, {"log_forwards": [0]}, {"log_discounts": [0]}]
)
def test_a_local_vol_surface_refuses_quotes_on_other_curves(change):
    market = {"sigma": lambda t, s: 0.3, "horizon": 1, "quotes": quote(100)}
    assert LocalVolSurface(curves=replace(CURVES), **market).quotes is market["quotes"]
    with pytest.raises(InputError, match="other curves than the surface"):
        LocalVolSurface(curves=replace(CURVES, **change), **market)
