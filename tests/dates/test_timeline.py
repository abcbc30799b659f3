"""Calendars, schedules and payment lags, against QuantLib's."""

import datetime
from datetime import date

import numpy as np
import pytest
from dated_cases import TODAY
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.dates.calendars import ROLLS, business_days
from gpu_lsv.dates.schedule import years_from
from gpu_lsv.dates.timeline import STUBS, Timeline
from gpu_lsv.dates.years import expiry_name

ql = pytest.importorskip("QuantLib")
NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)
PEERS = {
    "NYSE": NYSE,
    "TARGET": ql.TARGET(),
    "LSE": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "JPX": ql.Japan(),
    "TSX": ql.Canada(ql.Canada.TSX),
    "ASX": ql.Australia(ql.Australia.ASX),
    "FED": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "UK": ql.UnitedKingdom(),
    "CH": ql.Switzerland(),
    "CA": ql.Canada(),
    "SE": ql.Sweden(),
    "JP": ql.Japan(),
    "DE": ql.Germany(ql.Germany.Settlement),
    "NO": ql.Norway(),
    "NZ": ql.NewZealand(),
    "FI": ql.Finland(),
    "nyse + target": ql.JointCalendar(NYSE, ql.TARGET()),
    "weekdays": ql.WeekendsOnly(),
}
CONVENTIONS = [ql.ModifiedFollowing, ql.Following, ql.Preceding, ql.ModifiedPreceding]
PERIODS = {"weekly": "1W", "monthly": "1M", "quarterly": "3M", "semiannual": "6M", "annual": "1Y"}
DAYS = st.dates(date(2023, 1, 1), date(2028, 12, 31))


@pytest.mark.parametrize(
    ("name", "counts"), [("NYSE", [250, 251, 251]), ("TARGET", [255, 256, 258])]
)
def test_the_business_days_of_three_years(name, counts):
    days = business_days(name, 2025, 2027).between(date(2024, 12, 31), date(2027, 12, 31))
    assert [sum(day.year == year for day in days) for year in (2025, 2026, 2027)] == counts


@pytest.mark.parametrize("name", PEERS)
def test_every_business_day_is_quantlibs(name):
    first, last = date(2020, 1, 1), date(2032, 12, 31)
    theirs = PEERS[name].businessDayList(ql.Date.from_date(first), ql.Date.from_date(last))
    ours = business_days(name, 2020, 2032).between(date(2019, 12, 31), last)
    assert ours == [day.to_date() for day in theirs]


@settings(max_examples=150)
@given(
    DAYS,
    st.integers(20, 1200),
    st.sampled_from(["NYSE", "TARGET"]),
    st.sampled_from(list(PERIODS)),
    st.integers(0, 3),
    st.booleans(),
)
def test_schedules_are_quantlibs(start, days, name, frequency, rule, has_start):
    calendar, expiry = PEERS[name], start + datetime.timedelta(days=days)
    if not has_start:
        start = calendar.adjust(ql.Date.from_date(start)).to_date()
    terms = {"expiry": expiry, "calendar": name, "roll": ROLLS[rule]}
    line = Timeline(TODAY, start_date=start, **terms) if has_start else Timeline(start, **terms)
    theirs = ql.Schedule(
        ql.Date.from_date(start),
        ql.Date.from_date(expiry),
        ql.Period(PERIODS[frequency]),
        calendar,
        CONVENTIONS[rule],
        CONVENTIONS[rule],
        ql.DateGeneration.Forward if has_start else ql.DateGeneration.Backward,
        False,
    )
    expected = sorted({day.to_date() for day in theirs})[1:]
    assert [line.day(time) for time in line.schedule("dates", frequency)] == expected


MONTH_ENDS = DAYS.map(lambda day: ql.Date.endOfMonth(ql.Date.from_date(day)).to_date())


@settings(max_examples=300)
@given(
    st.lists(DAYS | MONTH_ENDS, min_size=2, max_size=2).map(sorted),
    st.sampled_from(list(PERIODS)),
    st.sampled_from(STUBS),
    st.integers(0, 3),
    st.booleans(),
)
def test_stubs_and_ends_of_months_are_quantlibs(life, frequency, stub, rule, end_of_month):
    """QuantLib has short stubs, and says which period is odd. A long one joins its neighbour."""
    start, expiry = life
    assume((expiry - start).days > 20)
    is_first = stub.endswith("first")
    theirs = ql.Schedule(
        *map(ql.Date.from_date, life),
        ql.Period(PERIODS[frequency]),
        NYSE,
        CONVENTIONS[rule],
        CONVENTIONS[rule],
        ql.DateGeneration.Backward if is_first else ql.DateGeneration.Forward,
        end_of_month,
    )
    expected = sorted({day.to_date() for day in theirs})
    if stub.startswith("long") and len(expected) > 2:
        step = ql.Period(PERIODS[frequency]) * (len(expected) - 1) * (-1 if is_first else 1)
        anchor = ql.Date.from_date(expiry if is_first else start)
        whole = anchor + step
        if end_of_month and frequency != "weekly" and NYSE.isEndOfMonth(anchor):
            whole = ql.Date.endOfMonth(whole)
        if NYSE.adjust(whole, CONVENTIONS[rule]).to_date() != expected[0 if is_first else -1]:
            del expected[1 if is_first else -2]
    terms = {"calendar": "NYSE", "roll": ROLLS[rule], "stub": stub, "end_of_month": end_of_month}
    line = Timeline(TODAY, start_date=start, expiry=expiry, **terms)
    assert [line.day(time) for time in line.schedule("dates", frequency)] == expected[1:]


@pytest.mark.parametrize(
    ("stub", "months"), list(zip(STUBS, [[2, 5, 8], [5, 8], [4, 7, 8], [4, 8]], strict=True))
)
def test_the_four_stubs(stub, months):
    line = Timeline(TODAY, start_date="2025-01-15", expiry="2025-08-15", stub=stub, roll=ROLLS[-1])
    days = [line.day(time) for time in line.schedule("dates", "quarterly")]
    assert days == [date(2025, month, 15) for month in months]


def test_australia_has_its_bank_holiday_and_the_kings_birthday():
    days = business_days("AU", 2026, 2026).between(date(2026, 1, 1), date(2026, 12, 31))
    assert not {date(2026, 6, 8), date(2026, 8, 3), date(2026, 10, 5)} & set(days)


def test_a_calendar_says_what_it_may_lack():
    def notes(calendar, expiry):
        return " ".join(Timeline(TODAY, expiry=expiry, calendar=calendar).notes)

    assert "announces closures year by year" in notes("SSE", "2045-06-15")
    assert "only the public holidays of the whole country" in notes("ES", "2026-06-15")
    assert notes("SSE", "2026-06-15") == notes("NYSE+UK+JPX+TARGET", "2045-06-15") == ""


def test_an_expiry_is_named_by_its_date_where_it_has_one():
    assert expiry_name(3 / 365, "2022-06-10") == "2022-06-13"
    assert expiry_name((7 - 6.5 / 24) / 365, date(2022, 6, 10)) == "2022-06-17 am"
    assert (expiry_name(0.25, "2022-06-10"), expiry_name(3 / 365, None)) == ("0.25", "0.008219")


@given(DAYS, st.integers(1, 10), st.sampled_from(["NYSE", "TARGET"]))
def test_payment_lags_are_quantlibs(fixing, lag, name):
    line = Timeline(TODAY, expiry=10, calendar=name, payment_lag=lag)
    paid = PEERS[name].advance(ql.Date.from_date(fixing), lag, ql.Days).to_date()
    assert line.day(line.payment_time(years_from(TODAY, "fixing", fixing))) == paid


def test_daily_is_every_business_day_after_the_start():
    line = Timeline(TODAY, start_date="2025-12-31", expiry="2026-12-31", calendar="NYSE")
    times = line.schedule("dates", "daily")
    assert (len(times), line.day(times[0])) == (251, date(2026, 1, 2))


def test_times_in_years_take_no_notice_of_today():
    assert Timeline(TODAY, expiry=0.5).schedule("dates", "daily") == pytest.approx(
        np.arange(1, 127) / 252
    )


def test_a_count_falls_on_days_once_the_trade_has_a_start_date():
    line = Timeline(TODAY, start_date="2025-12-08", expiry="2026-02-02")
    assert [365 * time for time in line.schedule("dates", 4)] == pytest.approx([-14, 0, 14, 28])


def test_a_rolled_date_and_a_short_period_are_named():
    line = Timeline(TODAY, start_date="2025-10-02", expiry="2026-04-03", calendar="NYSE")
    line.schedule("resets", "quarterly")
    assert "2026-04-03 is no business day of NYSE, so it is rolled to 2026-04-06" in line.notes[0]
    assert "short period from 2026-04-02 to 2026-04-06" in line.notes[1]


@pytest.mark.parametrize(
    ("terms", "schedule", "message"),
    [
        ({"calendar": "Traget"}, 1, "did you mean 'TARGET'"),
        ({"calendar": "Xetra", "start_date": "2010-01-04"}, 1, "known from 2016"),
        ({"calendar": "NYSE"}, ["2026-01-10", "2026-01-11"], "two dates that fall on 2026-01-12"),
        ({"calendar": "NYSE"}, 300, "different business days"),
        ({"start_date": "2025-06-02"}, ["2025-05-30"], "before the start_date 2025-06-02"),
        ({"start_date": "2027-06-02"}, 1, "give one before the expiry 2026-12-18"),
        ({}, ["2026-06-01", 0.1], "0.1 after 2026-06-01"),
        ({}, [0.99], "after the expiry 2026-12-18"),
        ({}, ["03/04/2026"], "2026-03-04 or 2026-04-03"),
        ({"stub": "front"}, 1, "choose one of short-first"),
        ({"end_of_month": "yes"}, 1, "give true or false"),
        ({"payment_lag": 0.5}, 1, "payment_lag is 0.5"),
    ],
)
def test_bad_terms_are_named(terms, schedule, message):
    with pytest.raises(lsv.InputError, match=message):
        Timeline(TODAY, expiry="2026-12-18", **terms).schedule("dates", schedule)


@pytest.mark.parametrize("lag", [np.int64(2), 2.0])
def test_a_payment_lag_may_come_from_a_table_of_numbers(lag):
    found, expected = (Timeline(TODAY, expiry=1, payment_lag=one) for one in (lag, 2))
    assert found.payment_time(0.5) == expected.payment_time(0.5) > 0.5


def test_a_future_has_no_payment_lag_to_discount_over():
    with pytest.raises(lsv.InputError, match="margined daily"):
        lsv.Futures(expiry=1, payment_lag=2)
