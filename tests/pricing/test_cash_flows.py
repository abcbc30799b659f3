"""What was booked, date by date."""

import datetime

import numpy as np
import pytest
from dated_cases import TODAY, dated, day, flat_model, weekdays
from pricing_cases import RATE, VOL, YIELD, chance_above
from product_cases import one_of_each

import gpu_lsv as lsv

RUN = {"paths": 1 << 14, "threads": 1}


@pytest.fixture(scope="module")
def model():
    return dated(flat_model(VOL, spot=100, rate=RATE, dividend_yield=YIELD), TODAY)


def test_the_values_add_up_to_the_price_of_every_product(model, backend):
    products, run = one_of_each(day), {"paths": 1024, "threads": 1, "backend": backend}
    for flows, price in zip(
        model.cash_flows(products, **run), model.price(products, **run), strict=True
    ):
        assert sum(one.present_value for one in flows.flows) == pytest.approx(price.price, rel=1e-5)
        assert "total" in repr(flows)


def test_dates_are_rolled_and_each_has_its_events_and_its_expected_payment(model):
    note = lsv.Script(
        start_date="2025-10-03",
        expiry="2026-07-03",
        calendar="NYSE",
        payment_lag=2,
        notional=100,
        events=[
            lsv.Event(dates="daily", do="if spot < 1: stop()", name="default"),
            lsv.Event(dates="quarterly", do="pay(0.03)\nif spot > 110: stop()", name="coupon"),
        ],
    )
    found = model.cash_flows(note, fixings=weekdays(-94), **RUN)
    coupons = [one for one in found.flows if "coupon" in one.events]
    days = [(one.date.isoformat(), one.payment_date.isoformat()) for one in coupons]
    assert days == [  # a Saturday, Good Friday, and the eve of a Saturday's Independence Day
        ("2026-01-05", "2026-01-07"),
        ("2026-04-06", "2026-04-08"),
        ("2026-07-06", "2026-07-08"),
    ]
    called = chance_above(110, 91 / 365)
    assert [one.amount for one in coupons] == pytest.approx([3, 3, 3 * (1 - called)], abs=0.03)
    assert coupons[1].present_value == pytest.approx(3 * np.exp(-RATE * 93 / 365))
    assert coupons[1].ending_chance == pytest.approx(called, abs=0.01)
    assert (found.flows[0].date, found.flows[0].amount) == (datetime.date(2025, 10, 3), None)
    table = found.table().splitlines()
    assert len(table) < 20 < len(found.flows)
    assert table[2].split()[:6] == ["2025-10-06", "to", "2025-11-05", "(23)", "default", "past"]


def test_an_ended_trade_shows_what_it_still_owes(model):
    put = lsv.European(option="put", strike=105, expiry=day(-3), payment_lag=5)
    found = model.cash_flows(put, fixings={day(-3): 101.0}, **RUN)
    assert [(one.payment_date, one.amount) for one in found.flows] == [(day(4), 4.0)]
    assert found.ended == "expired on 2026-01-02"
