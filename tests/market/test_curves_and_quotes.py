import numpy as np
import pytest

from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves, ZeroCurve
from gpu_lsv.market.quotes import Quotes, Reading

FLAT = Curves.from_rates(spot=100)
ROWS = {"expiry": [2, 1, 1], "strike": [100, 170, 90], "implied_vol": [0.3, 0.2, 0.25]}


def test_flat_rates():
    curves, t = Curves.from_rates(spot=50, rate=0.05, dividend_yield=0.02), np.array([0, 0.3, 7])
    assert curves.forward(t) == pytest.approx(50 * np.exp(0.03 * t))
    assert curves.discount(t) == pytest.approx(np.exp(-0.05 * t))


def test_a_zero_curve_has_flat_forward_rates_between_and_beyond_its_nodes():
    zeros = ZeroCurve(expiry=[2, 0, 1], zero_rate=[0.03, 0.5, 0.01])
    curves = Curves.from_rates(spot=1, rate=zeros)
    assert -np.log(curves.discount([0.5, 1.5, 2, 3])) == pytest.approx([0.005, 0.035, 0.06, 0.11])


def test_forwards_may_repeat_but_not_disagree():
    curves = Curves.from_forwards(spot=100, expiry=[2, 1, 2], forward=[110, 99, 110], discount=1)
    assert curves.forward([0, 1, 2]) == pytest.approx([100, 99, 110])
    with pytest.raises(InputError, match="forward is 111 in row 3"):
        Curves.from_forwards(spot=100, expiry=[2, 1, 2], forward=[110, 99, 111], discount=1)


def test_times_must_increase():
    with pytest.raises(InputError, match="times is 1 in row 2"):
        Curves(spot=1, times=[2, 1], log_forwards=[0, 0], log_discounts=[0, 0])


def test_quotes_keep_their_order_and_select_every_column():
    quotes = Quotes(**ROWS, curves=FLAT, bid_vol=[0.29, 0.1, np.nan], ask_vol=[0.31, 0.3, 0.26])
    assert quotes.core.tolist() == [True, False, True]
    core = quotes.select(quotes.core)
    assert (len(core), core.strike.tolist(), core.ask_vol.tolist()) == (2, [100, 90], [0.31, 0.26])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"implied_vol": [0.2, -0.2, 0.2]}, "implied_vol is -0.2 in row 2"),
        ({"strike": [1, 2, np.nan]}, "strike is nan in row 3"),
        ({"expiry": [0, 1, 1]}, "expiry is 0 in row 1"),
        ({"expiry": np.array(["2026-01-01"] * 3, "datetime64[D]")}, "not a list of numbers"),
        ({"strike": [1, 2]}, "2 values for 3 rows"),
        ({"expiry": []}, "empty"),
        ({"bid_vol": [0.1, 0.3, 0.1], "ask_vol": [0.4, 0.2, 0.4]}, "row 2; it is above ask_vol"),
    ],
)
def test_bad_quotes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Quotes(**ROWS | change, curves=FLAT)


def test_a_reading_prints_what_was_understood():
    reading = Reading(layout="chain", details={"spot": "100"}, dropped={"crossed": 2, "expired": 0})
    assert str(reading).splitlines() == ["layout   chain", "spot     100", "dropped  2 crossed"]
