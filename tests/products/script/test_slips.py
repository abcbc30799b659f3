"""Slips that Python would take for something else, and other ways to write a barrier."""

import datetime

import pytest
from dated_cases import FEW, TODAY, dated, flat_model

import gpu_lsv as lsv


def script(*events, expiry=1.0, **fields):
    booked = [lsv.Event(dates=dates, do=do) for dates, do in events]
    return lsv.Script(expiry=expiry, events=booked, **fields)


@pytest.fixture(scope="module")
def model():
    return dated(flat_model(0.3, spot=100, rate=0.05, steps_per_year=12), TODAY)


@pytest.mark.parametrize(
    ("do", "remedy"),
    [
        ("pay(100% - spot / initial)", "write 5% as 0.05"),
        ("pay(max(spot - 1,000, 0))", "a comma parts two values"),
        ("pay(max(spot / initial, 0,9))", "a comma parts two values"),
        ("if spot > initial:\n    stop()\n    pay(1)", "line 3.*before stop"),
        ("pay(notional)", "multiplied by the notional"),
        ("pay(TRUE)", "did you mean 'true'"),
        ("pay(levels[i - 1])", "count from 0"),
    ],
)
def test_a_slip_is_refused(model, do, remedy):
    with pytest.raises(lsv.InputError, match=remedy):
        model.price(script((2, do), terms={"levels": [1, 2]}), **FEW)


def test_what_only_looks_like_a_slip_is_priced(model):
    do = "if i > 0: pay(levels[i - 1] + max(0,0.5) + 7 % 4 + levels[-1 if spot > 0 else 0])"
    found = model.price(script((2, do), terms={"levels": [1, 2]}), **FEW)
    assert found.price == pytest.approx(6.5 * model.curves.discount(1.0)) and not found.warnings


def test_a_bare_1_is_not_taken_for_the_expiry():
    with pytest.raises(lsv.InputError, match=r"give \[1\]"):
        script((1, "pay(1)"), expiry=2)


@pytest.mark.parametrize(
    ("do", "fields", "words"),
    [
        ("HIT = hit or spot < 60\npay(1 - hit)", {"state": {"hit": False}}, "assigns HIT"),
        ("pay(1.05)", {"terms": {"coupon": 0.05}}, "no event reads the term coupon"),
        ("pay(notional)", {"terms": {"notional": 100}, "notional": 100}, "of that name too"),
    ],
)
def test_a_name_that_does_nothing_or_counts_twice_is_warned_of(model, do, fields, words):
    (warning,) = model.price(script(("expiry", do), **fields), **FEW).warnings
    assert words in warning


def test_one_date_may_have_one_day_of_notice():
    day, notice = datetime.date(2026, 6, 5), datetime.date(2026, 5, 5)
    call = lsv.Event(dates=day, do="issuer_call(1)", notice=notice)
    assert lsv.Script(expiry=day, events=[call]).events[0].notice == (notice,)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ('min(spots["A"], spots["B"]) < 80', 'spots["A"] < 80 or spots["B"] < 80'),
        ('120 <= max(spots["A"], spots["B"])', 'spots["A"] >= 120 or spots["B"] >= 120'),
        ('not min(spots["A"], spots["B"]) > 80', 'spots["A"] <= 80 or spots["B"] <= 80'),
        ('spots["A"] / initials["A"] - 1 < -0.2', 'spots["A"] < 80'),
    ],
)
def test_a_barrier_on_the_least_or_on_a_return_is_bridged(model, written, plain):
    basket = lsv.Basket(assets={"A": model, "B": model}, correlation=0.5)
    notes = [
        script(("continuous", f"if {x}: stop()"), ("expiry", "pay(1)")) for x in (written, plain)
    ]
    first, second = basket.price(notes, **FEW)
    assert first.price == pytest.approx(second.price, rel=1e-5) and not first.warnings
