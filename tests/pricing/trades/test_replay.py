"""Seasoned trades, each against a fresh one that pays the same or a value worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from dated_cases import FEW, TODAY, dated, day, flat_model, weekdays
from pricing_cases import RATE, RUN, VOL, agrees

import gpu_lsv as lsv
from gpu_lsv.products import Accumulator, TargetForward

END = {"expiry": day(182)}
DATES = [day(n) for n in (-182, -91, 91, 182)]
NOTE = lsv.Autocallable(
    observations=DATES,
    autocall_barrier=[130, 125, 120, 115],
    coupon=0.02,
    coupon_barrier=95,
    memory=True,
    protection_barrier=70,
    strike=110,
    **END,
)
KNOCK_OUT = lsv.Barrier(
    kind="up-and-out", option="call", strike=100, barrier=130, start_date=day(-21), **END
)
DISCOUNT = np.exp(-RATE * 182 / 365)


def prices(model, products, fixings, **run):
    return [one.price for one in model.price(products, fixings=fixings, **FEW | run)]


def past(*levels):
    return dict(zip(DATES, levels, strict=False))


def test_the_geometric_asian_with_three_past_fixings(black):
    fixings = {day(-219): 95, day(-146): 102, day(-73): 98}
    dates = [*fixings, *(day(73 * n) for n in range(1, 6))]
    asian = lsv.Asian(option="call", strike=100, fixings=dates, average="geometric", expiry=1)
    found = black.price(asian, fixings=fixings, **RUN)
    agrees(found, 4.502837)
    assert found.warnings == ()


def test_a_note_remembers_its_missed_coupons_and_its_place_on_the_ladder(lsv_model, backend):
    fresh = replace(NOTE, observations=DATES[2:], autocall_barrier=[120, 115])
    first, second = (lsv.Digital(option="call", strike=95, expiry=t) for t in DATES[2:])
    late = lsv.Autocallable(
        observations=DATES[2:], autocall_barrier=95, coupon=1, **END
    )  # pays 1 more than with no coupon, once, at the first fixing of 95 or above
    book = [NOTE, fresh, late, replace(late, coupon=0), first, second]
    paid, alone, *_ = prices(lsv_model, book, past(100, 100), backend=backend)
    assert paid == pytest.approx(alone, rel=1e-12)
    for levels, missed in (((100, 90), 1), ((90, 90), 2), ((90, 100), 0)):
        owed, _, with_one, without, *_ = prices(lsv_model, book, past(*levels), backend=backend)
        assert owed - alone == pytest.approx(missed * 0.02 * (with_one - without), abs=1e-12)


def test_the_strike_is_the_initial_level_and_not_the_spot(lsv_model):
    unstruck, start = replace(NOTE, strike=None), day(-273)
    book = [NOTE, replace(unstruck, initial=110), replace(unstruck, start_date=start)]
    assert len(set(prices(lsv_model, book, past(100, 100) | {start: 110}))) == 1
    with pytest.raises(lsv.InputError, match="give strike, initial or start_date"):
        prices(lsv_model, [unstruck], past(100, 100))


def test_returns_run_from_the_last_fixing(black):
    fixings, start = past(80, 125) | {day(-273): 100}, {"start_date": day(-273)}
    cliquet = lsv.Cliquet(resets=DATES[:3], local_floor=-0.1, local_cap=0.1, **start, **END)
    calls = [lsv.European(option="call", strike=k, expiry=DATES[2]) for k in (112.5, 137.5)]
    struck = lsv.ForwardStart(option="call", reset=DATES[1], moneyness=0.9, expiry=DATES[2])
    swap = lsv.VarianceSwap(fixings=DATES[:3], **start, **END)
    value, low, high, forward_start = prices(black, [cliquet, *calls, struck], fixings)
    growth = np.exp(RATE * 91 / 365)
    assert value / DISCOUNT == pytest.approx(-0.1 + 0.1 - 0.1 + growth * (low - high) / 125)
    assert forward_start == low
    h = 91 / 365
    last = (np.log(100 / 125) + (0.03 - VOL**2 / 2) * h) ** 2 + VOL**2 * h
    squares = np.log(0.8) ** 2 + np.log(125 / 80) ** 2 + last
    by_years, by_count = black.price([swap, replace(swap, annualisation=4)], fixings=fixings, **RUN)
    agrees(by_years, DISCOUNT * squares / (364 / 365))
    agrees(by_count, DISCOUNT * squares * 4 / 3)


def test_continuous_sums_take_each_past_day(black):
    fixings, terms = weekdays(-21, ago_5=110), {"start_date": day(-21), "fixings": "continuous"}
    swap = lsv.VarianceSwap(**terms, **END)
    asian = lsv.Asian(option="call", strike=0, **terms, **END)
    fresh = replace(asian, start_date=None)
    variance, mean, later = np.array(prices(black, [swap, asian, fresh], fixings)) / DISCOUNT
    assert variance * 203 / 365 == pytest.approx(2 * np.log(1.1) ** 2 + VOL**2 * 182 / 365, 1e-5)
    assert mean * 203 == pytest.approx(21 * 100 + 10 + 182 * later)


def test_a_barrier_that_was_never_touched_goes_on_as_new(lsv_model):
    hit = lsv.OneTouch(barrier=130, pay_at="hit", start_date=day(-21), **END)
    for product in (KNOCK_OUT, hit, replace(KNOCK_OUT, monitoring="daily")):
        book = [product, replace(product, start_date=None)]
        seasoned, fresh = lsv_model.price(
            book, fixings=weekdays(-21, ago_5=129) | {TODAY: 100}, **FEW
        )
        assert (seasoned.price, seasoned.warnings) == (pytest.approx(fresh.price, rel=1e-12), ())


@pytest.mark.parametrize("monitoring", ["continuous", "daily"])
def test_a_barrier_that_was_touched_needs_no_later_fixing(lsv_model, monitoring):
    terms = {"monitoring": monitoring, "start_date": day(-21), **END}
    knock_out = replace(KNOCK_OUT, rebate=2, **terms)
    touch = lsv.OneTouch(barrier=130, **terms)
    book = [
        lsv.European(option="call", strike=100, **END),
        replace(knock_out, kind="up-and-in"),
        knock_out,
        touch,
        replace(touch, pay_at="hit"),
        lsv.DoubleNoTouch(lower=50, upper=130, **terms),
    ]
    fixings = {day(-21): 100, day(-20): 100, day(-19): 130}
    call, *found = lsv_model.price(book, fixings=fixings, **FEW)
    assert [p.price for p in found] == pytest.approx([call.price, 2 * DISCOUNT, DISCOUNT, 0, 0])
    assert all(len(p.warnings) == 1 and "on 2025-12-17" in p.warnings[0] for p in found)
    assert ["has ended" in p.warnings[0] for p in found] == [False, True, True, True, True]


def test_a_touch_outside_the_window_does_not_count(lsv_model):
    fixings, plain = weekdays(-21, ago_19=140), replace(KNOCK_OUT, start_date=None)
    book = [
        *(replace(plain, window=(day(a), day(b))) for a, b in ((-14, -7), (-14, 91), (-21, 91))),
        lsv.European(option="call", strike=100, **END),
        replace(plain, window=(TODAY, day(91))),
    ]
    closed, still_open, touched, call, fresh = prices(lsv_model, book, fixings)
    assert (closed, still_open, touched) == pytest.approx((call, fresh, 0), rel=1e-12)


def test_a_notes_protection_stays_lost(lsv_model):
    note = replace(NOTE, start_date=day(-182), protection_monitoring="continuous")
    lost = replace(note, protection_monitoring="expiry", protection_barrier=110)
    found, same = lsv_model.price([note, lost], fixings=weekdays(-182, ago_5=70), **FEW)
    assert found.price == pytest.approx(same.price, rel=1e-12)
    assert "barrier was touched on 2025-12-31" in found.warnings[0]


def test_a_target_counts_past_gains_and_not_past_losses(lsv_model):
    terms = {"option": "call", "strike": 100, "last_coupon": "cut", "loss_multiple": 2, **END}
    book = [
        TargetForward(fixings=DATES, target=20, **terms),
        TargetForward(fixings=DATES[2:], target=8, **terms),
    ]
    seasoned, fresh = prices(lsv_model, book, past(112, 90))
    assert seasoned == pytest.approx(fresh, rel=1e-12)
    assert "reached its target" in lsv_model.price(book[0], fixings=past(112, 108)).warnings[0]


def test_what_is_fixed_and_not_yet_paid_is_kept(black):
    """Wednesday 31 December is paid on Monday the 5th, today, and Friday the 2nd on Tuesday."""
    fixings = {day(-6): 101, day(-5): 102, day(-3): 104}
    terms = {"calendar": "NYSE", "payment_lag": 2}
    strip = Accumulator(strike=100, barrier=110, fixings=[*fixings, day(182)], **terms, **END)
    call = lsv.European(option="call", strike=100, expiry=day(-3), **terms)
    book = [strip, replace(strip, fixings=[day(182)]), call, replace(call, expiry=day(-6))]
    seasoned, fresh, unpaid, paid = black.price(book, fixings=fixings, **FEW)
    tomorrow = np.exp(-RATE / 365)
    assert seasoned.price - fresh.price == pytest.approx(2 + 4 * tomorrow)
    assert (unpaid.price, paid.price) == pytest.approx((4 * tomorrow, 0))
    assert "expired on 2026-01-02. Its price is that of 4 on 2026-01-06" in unpaid.warnings[0]


def test_an_ended_trade_says_so_and_moves_no_other_price(lsv_model):
    call = lsv.European(option="call", strike=100, expiry=0.3)
    far = replace(NOTE, expiry=day(3000))  # beyond the horizon
    book = [call, far, replace(call, expiry=day(-1))]
    other, called, expired = lsv_model.price(book, fixings=past(130), **FEW)
    assert other.price == pytest.approx(lsv_model.price(call, **FEW).price, rel=1e-14)
    assert (called.price, called.ended, expired.price) == (0, "was called on 2025-07-07", 0)
    assert called.warnings == (
        "Product 2 (autocallable): the trade has ended: it was called on 2025-07-07. Nothing is "
        "left to pay.",
    )
    assert "it expired on 2026-01-04" in expired.warnings[0]
    greeks = lsv_model.greeks(far, fixings=past(130), vega=False, **FEW)
    assert greeks.delta.value == 0


def test_a_trade_that_is_over_needs_neither_a_start_nor_fixings(black):
    over = [replace(NOTE, observations=dates, expiry=day(-3)) for dates in (4, "quarterly")]
    assert [one.ended for one in black.price(over, **FEW)] == 2 * ["expired on 2026-01-02"]
    with pytest.raises(lsv.InputError, match=r"counts from the start.*give start_date"):
        black.price(replace(over[0], payment_lag=2), **FEW)


def test_todays_fixing_is_the_one_given_or_else_the_spot(black):
    call = lsv.European(option="call", strike=90, expiry=TODAY)
    asian = lsv.Asian(option="call", strike=0, fixings=[0], expiry=0.5)
    assert prices(black, [call, asian], {TODAY: 97}) == pytest.approx([7, 97 * np.exp(-RATE / 2)])
    found = black.price(call, **FEW)
    assert found.price == pytest.approx(10)
    assert "the spot stands in" in found.warnings[1]


@pytest.mark.parametrize("spot", [85, 105, 140])
def test_a_value_continues_across_a_fixing_date(spot):
    """A minute before the fixing is a time in years, and the fixing itself is today's date."""
    model = dated(flat_model(VOL, spot=spot, rate=RATE), TODAY)

    def book(fixing):
        dates = [DATES[1], fixing, *DATES[2:]]
        return [
            replace(NOTE, observations=dates),
            lsv.Asian(option="call", strike=90, fixings=dates, **END),
            lsv.Cliquet(resets=dates, local_cap=0.1, **END),
            lsv.VarianceSwap(fixings=dates, **END),
            lsv.NoTouch(barrier=130, monitoring=dates, **END),
            Accumulator(strike=95, barrier=130, fixings=dates, loss_multiple=2, **END),
            TargetForward(
                option="call", strike=90, target=30, last_coupon="cut", fixings=dates, **END
            ),
        ]

    fixings = {DATES[1]: 93, TODAY: spot}
    found = model.price(book(2e-6) + book(TODAY), fixings=fixings, paths=1 << 14, threads=1)
    values = [one.price for one in found]
    assert values[:7] == pytest.approx(values[7:], rel=2e-3, abs=1e-4)


class Lookback:
    """Writes to its arrays, as a user's payoff may."""

    start_date, expiry, dates, calendar = "2025-12-15", "2026-03-16", "monthly", "NYSE"

    def start(self, path):
        return {"low": path.spot, "corridor": path.corridor(upper=150)}

    def observe(self, state, path):
        path.xp.minimum(state["low"], path.spot, out=state["low"])
        return state

    def payoff(self, state, path):
        return (path.spot - state["low"]) * state["corridor"].survival


def test_a_users_payoff_is_seasoned_too(lsv_model, backend):
    class Fresh(Lookback):
        start_date, dates = None, ("2026-01-15", "2026-02-17", "2026-03-16")

        def start(self, path):
            return super().start(path) | {"low": path.xp.full(path.count, 91.0)}

    book = [Lookback(), Fresh()]
    seasoned, fresh = prices(lsv_model, book, weekdays(-21, ago_21=91), backend=backend)
    assert seasoned == fresh > 10
    assert prices(lsv_model, book, weekdays(-21, ago_5=150), backend=backend)[0] == 0


@pytest.mark.parametrize(
    ("product", "fixings", "message"),
    [
        (NOTE, None, r"^Product 1 \(autocallable\): it needs the fixing of 2025-07-07.*--fixings"),
        (NOTE, past(100), "fixing of 2025-10-06, which fixings lacks"),
        (KNOCK_OUT, past(100), "fixing of 2025-12-16, as it has been watched continuously"),
        (replace(KNOCK_OUT, calendar="NYSE"), weekdays(-14), "fixing of 2025-12-16"),
        (Lookback(), weekdays(-14), "fixing of 2025-12-15"),
        (lsv.VarianceSwap(start_date=day(-21), **END), weekdays(-20), "fixing of 2025-12-15"),
    ],
)
def test_a_missing_fixing_is_named(black, product, fixings, message):
    with pytest.raises(lsv.InputError, match=message):
        black.price(product, fixings=fixings, **FEW)


@pytest.mark.parametrize(
    ("product", "fixings", "message"),
    [
        (KNOCK_OUT, weekdays(-14), "4 of the 14 weekdays since have no fixing"),
        (replace(KNOCK_OUT, start_date=None), weekdays(-14), "were not used"),
        (lsv.European(option="put", strike=100, **END), weekdays(-14), "no product has a date"),
        (NOTE, past(100, 100, 100), "1 days after today"),
        (NOTE, past(1.0, 0.98), "in the spot's unit"),
        (lsv.Cliquet(resets=DATES, **END), past(100, 100), "started on its first date, 2025-07-07"),
    ],
)
def test_doubtful_fixings_draw_a_warning(black, product, fixings, message):
    (warning,) = black.price(product, fixings=fixings, **FEW).warnings
    assert message in warning
