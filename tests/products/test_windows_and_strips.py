"""Window barriers, target forwards, accumulators, and dividends in a variance swap."""

from dataclasses import replace

import numpy as np
import pytest
from dated_cases import FEW, flat_model
from pricing_cases import RATE, RUN, agrees, chance_above, on_every_backend

import gpu_lsv as lsv
from gpu_lsv.products import Accumulator, TargetForward


def test_window_barriers():
    model = flat_model(0.1, spot=1.1, rate=0.03, dividend_yield=0.01)
    call = lsv.Barrier(kind="up-and-out", option="call", strike=1.1, barrier=1.18, expiry=1)
    windows = [replace(call, window=window) for window in ([0, 0.4], [0.25, 0.75])]
    for found, expected in zip(model.price(windows, **RUN), (0.023825, 0.008914), strict=True):
        agrees(found, expected)


@on_every_backend
def test_a_window_over_the_whole_life_changes_nothing(rough_and_ready):
    products = [
        lsv.DoubleBarrier(option="put", strike=100, lower=70, upper=130, rebate=1, expiry=0.5),
        lsv.OneTouch(barrier=115, pay_at="hit", expiry=0.5),
        lsv.NoTouch(barrier=85, monitoring="weekly", expiry=0.5),
    ]
    windows = [replace(one, window=(0, 0.5)) for one in products]
    prices = [one.price for one in rough_and_ready.price(products + windows, **FEW)]
    assert prices[3:] == pytest.approx(prices[:3], rel=1e-12)


@on_every_backend
def test_touches_count_only_in_their_window(black_model):
    touch = lsv.OneTouch(barrier=90, direction="up", window=(0.3, 0.300002), expiry=0.8)
    dated = replace(touch, window=(0.25, 0.35), monitoring=[0.1, 0.3, 0.5])
    late, hit, on_dates = black_model.price([touch, replace(touch, pay_at="hit"), dated], **RUN)
    chance = chance_above(90, 0.3)
    agrees(late, np.exp(-RATE * 0.8) * chance, bias=1e-3)  # the window's own width adds this much
    agrees(on_dates, np.exp(-RATE * 0.8) * chance)
    assert hit.price == pytest.approx(late.price * np.exp(RATE * 0.5), rel=1e-6)
    assert not late.warnings  # today's spot is beyond the barrier, but not in the window


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ([0.5], "two ends"),
        ([0.5, 0.2], "0.2 after 0.5"),
        ([0, 2], "after the exp"),
        ([0.1, 0.2], "no date"),
    ],
)
def test_a_bad_window_is_named(window, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.NoTouch(barrier=120, monitoring=2, window=window, expiry=1)


def test_an_accumulator():
    model = flat_model(0.2, spot=100, rate=0.03, dividend_yield=0.01)
    product = Accumulator(strike=90, barrier=105, fixings=12, loss_multiple=2, expiry=1)
    agrees(model.price(product, **RUN), -8.344, bias=0.018)


@pytest.mark.slow
def test_target_forwards():
    model, terms = flat_model(0.2, spot=1.05, horizon=2), {"option": "call", "strike": 1}
    terms |= {"fixings": 20, "expiry": 600 / 365}
    cases = [
        (TargetForward(target=target, last_coupon=last, loss_multiple=0, **terms), value)
        for target, values in {
            0.3: (0.19548, 0.24453, 0.29778),
            0.7: (0.45055, 0.50608, 0.56439),
        }.items()
        for last, value in zip(("none", "cut", "full"), values, strict=True)
    ]
    cases.append((TargetForward(target=0.3, last_coupon="cut", loss_multiple=2, **terms), -1.3341))
    for found, (_, value) in zip(model.price([c[0] for c in cases], **RUN), cases, strict=True):
        agrees(found, value)


def test_a_target_out_of_reach_leaves_a_strip_of_options(rough_and_ready):
    strip = TargetForward(
        option="put",
        strike=98,
        fixings=2,
        target=1e6,
        last_coupon="none",
        loss_multiple=3,
        expiry=1,
    )
    options = [
        lsv.European(option=option, strike=98, expiry=expiry, notional=notional)
        for option, notional in (("put", 1), ("call", -3))
        for expiry in (0.5, 1)
    ]
    whole, *parts = rough_and_ready.price([strip, *options], **FEW)
    assert whole.price == pytest.approx(sum(part.price for part in parts), rel=1e-9)


@pytest.mark.parametrize("fixings", [4, "continuous"])
def test_a_variance_swap_adds_a_dividend_back_unless_it_says_not(fixings):
    dividends = lsv.Dividends(ex_date=[0.4], cash=[0.0], proportional=[0.1])
    model = flat_model(0.2, spot=100, rate=0.02, dividends=dividends)  # so ln S has no other drift
    book = [
        lsv.VarianceSwap(fixings=fixings, add_dividends=it, expiry=1) for it in (True, None, False)
    ]
    added, unsaid, dropped = model.price(book, paths=1 << 15, threads=1)
    agrees(added, np.exp(-0.02) * 0.04, bias=1e-7)
    agrees(dropped, np.exp(-0.02) * (0.04 + np.log(0.9) ** 2), bias=1e-7)
    assert (unsaid.price, added.warnings) == (added.price, ())
    assert "dividends are added back" in unsaid.warnings[0]
