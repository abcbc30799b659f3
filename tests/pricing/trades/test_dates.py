"""Dates in place of years, today's date, payment lags and trades that start later."""

import datetime
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from dated_cases import FEW, TODAY, day
from pricing_cases import RATE, RUN, VOL, YIELD, agrees, black_scholes
from product_cases import one_of_each
from rates_cases import EQUITY_CURVES, STILL, black_scholes_surface

import gpu_lsv as lsv
from gpu_lsv.pricing.book import book_of
from gpu_lsv.pricing.options import resolve_options
from gpu_lsv.pricing.prices import price_products
from gpu_lsv.products import Accumulator

CALL = lsv.European(option="call", strike=100, expiry=day(365))


@pytest.mark.parametrize(
    "time",
    [
        day,
        lambda n: day(n).isoformat(),
        lambda n: f"{day(n):%d %b %Y}",
        lambda n: np.datetime64(day(n)),
        lambda n: datetime.datetime.combine(day(n), datetime.time(16)),
        lambda n: day(n) if n != 73 else 0.2,
    ],
)
def test_dates_give_the_prices_of_their_years(lsv_model, rough_and_ready, time):
    in_years = rough_and_ready.price(one_of_each(lambda n: n / 365), **FEW)
    on_dates = lsv_model.price(one_of_each(time), **FEW)
    assert [p.price for p in on_dates] == pytest.approx([p.price for p in in_years], rel=1e-9)


def test_every_product_goes_on_from_a_still_past_on_every_backend(lsv_model, backend):
    """A start three days ago at today's spot changes only what is averaged over time."""
    fresh = one_of_each(day)
    kept = [one for one in fresh if not isinstance(getattr(one, "fixings", ()), str | int)]
    kept = [one for one in kept if one.TYPE not in ("cliquet", "double-barrier")]
    lagged = [one if one.TYPE == "future" else replace(one, payment_lag=1) for one in kept]
    seasoned = [replace(one, start_date=day(-3)) for one in lagged]
    found = lsv_model.price(seasoned + lagged, fixings={day(-3): 100}, backend=backend, **FEW)
    first, second = np.reshape([one.price for one in found], (2, -1))
    assert (found[0].backend, first) == (backend, pytest.approx(second, rel=1e-9))


def test_the_model_keeps_the_day_of_its_quotes(tmp_path):
    (tmp_path / "quotes.csv").write_text("expiry,strike,implied_vol\n2026-07-06,100,0.2\n")
    quotes = lsv.read_quotes(tmp_path / "quotes.csv", spot=100, date="2026-01-05")
    factor = lsv.Heston(v0=0.04, kappa=1, theta=0.04, vol_of_vol=0.3, rho=0)
    model = lsv.calibrate(lsv.fit_surface(quotes), factor, particles=256, steps_per_year=2)
    model.save(tmp_path / "model.npz")
    assert lsv.load_model(tmp_path / "model.npz").date == TODAY


def test_a_model_with_no_day_asks_for_one(black_model, black):
    assert black_model.date is None
    with pytest.raises(lsv.InputError, match=r"expiry has the date 2027-01-05.*--date"):
        black_model.price(CALL, **FEW)
    found = black_model.price(CALL, date="2026-01-05", **FEW)
    assert (found.price, found.warnings) == (black.price(CALL, **FEW).price, ())


def test_another_day_than_the_quotes_is_taken_with_a_warning(black):
    found = black.price(CALL, date=day(73), **FEW)
    assert found.price == black.price(replace(CALL, expiry=0.8), **FEW).price
    assert "Today is taken to be 2026-03-19, but the quotes are of 2026-01-05" in found.warnings[0]


def test_an_expiry_beyond_the_horizon_is_named_by_its_date(black):
    with pytest.raises(lsv.InputError, match=r"expiry is 2027-01-06, in 1.00274 years, beyond"):
        black.price(replace(CALL, expiry=day(366)), **FEW)


def test_the_forward_smile_and_stored_paths_take_dates(black):
    smile = black.forward_smile(reset=day(73), expiry="2027-01-05", moneyness=1, **FEW)
    assert (smile.reset, smile.expiry) == (0.2, 1)
    assert black.paths(4, dates=[TODAY, 0.1, day(73)]).times.tolist() == [0, 0.1, 0.2]
    with pytest.raises(lsv.InputError, match="2026-01-02, which is before today"):
        black.paths(4, dates=[day(-3)])


def test_a_payment_lag_discounts_over_the_holidays(lsv_model):
    """Two days after Thursday 2 April is Tuesday in New York, and Wednesday under TARGET."""
    call = replace(CALL, expiry="2026-04-02")
    lagged = [replace(call, payment_lag=2, calendar=name) for name in (None, "NYSE", "TARGET")]
    plain, *prices = lsv_model.price([call, *lagged], **FEW)
    discounts = np.exp(-RATE * np.array([4, 5, 6]) / 365)
    assert [p.price / plain.price for p in prices] == pytest.approx(discounts, rel=1e-12)


def test_lags_and_hits_under_stochastic_rates():
    rate = lsv.HullWhite(mean_reversion=0.05, vol=0.03, rho=0.6)
    surface = black_scholes_surface(0.2, EQUITY_CURVES, 2, rate)
    settings = {"mixing": 0, "particles": 4096, "steps_per_year": 6, "threads": 1}
    model = lsv.calibrate(surface, STILL, hull_white=rate, **settings)
    terms = {"expiry": day(728), "payment_lag": 260}  # 52 weeks
    bond = lsv.Digital(option="call", strike=0, **terms)
    hit = lsv.OneTouch(barrier=5, direction="up", pay_at="hit", window=(day(364), 1.5), **terms)
    found = model.price([bond, hit], date=TODAY, paths=1 << 15, threads=1)
    for one, days in zip(found, (1092, 728), strict=True):
        agrees(one, EQUITY_CURVES.discount(days / 365), bias=5e-5)


def test_a_trade_may_start_later(black):
    swap = lsv.VarianceSwap(start_date=0.4, fixings="continuous", expiry=1)
    cliquet = lsv.Cliquet(start_date=day(147), resets=[day(365)], local_floor=0, expiry=day(365))
    listed = replace(cliquet, resets=[day(147), day(365)])
    variance, *options = black.price([swap, cliquet, listed], **RUN)
    assert variance.price == pytest.approx(np.exp(-RATE) * VOL**2, rel=1e-5)
    agrees(options[0], np.exp(-RATE * 147 / 365) * black_scholes(1, 1, 218 / 365, spot=1))
    assert options[1].price == options[0].price


def test_a_book_one_week_later_keeps_what_fell_due_in_between(black):
    strip = Accumulator(strike=90, barrier=1e6, fixings=[day(2), 0.5], expiry=0.5)
    short = replace(CALL, strike=95, expiry=1 / 365)
    book = book_of([strip, short, CALL], today=TODAY, spots=100.0).later(7 / 365)
    found, left = price_products(black, book.trades, resolve_options("", **RUN)), 0.5 - 7 / 365
    agrees(found[0], 10 + 100 * np.exp(-YIELD * left) - 90 * np.exp(-RATE * left))
    assert found[1].price == pytest.approx(5)
    agrees(found[2], black_scholes(1, 100, 358 / 365))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"observe": print, "dates": None}, "would never be observed"),
        ({"observe": print, "dates": []}, "has 0 dates"),
        ({"observe": None, "dates": 3}, "cannot be called"),
        ({"start": TODAY}, "call a day start_date"),
    ],
)
def test_a_part_of_a_payoff_that_would_never_run_is_refused(black_model, parts, message):
    with pytest.raises(lsv.InputError, match=message):
        black_model.price(SimpleNamespace(expiry=1, payoff=lambda state, path: 1, **parts), **FEW)
