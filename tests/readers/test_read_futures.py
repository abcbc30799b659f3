"""Options on futures, and prices in coin."""

import numpy as np
import pytest
from reader_samples import assert_same_quotes, forwards, vols_at, warned

from gpu_lsv.errors import InputError
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers import read_quotes

VIX_FUTURES, VIX_VOLS = [16.5, 17.9, 18.6, 18.9, 19.6], [1.0, 0.85, 0.72, 0.65, 0.55]
COIN_FUTURES = [80599.5, 81103.4, 82120.8]


def assert_vix(quotes):
    assert forwards(quotes) == pytest.approx(VIX_FUTURES, abs=0.005)
    assert vols_at(quotes, VIX_FUTURES) == pytest.approx(VIX_VOLS, abs=0.003)
    assert [("one process" in warning) for warning in quotes.reading.warnings] == [True]


def assert_coin(quotes, tolerance=0.05):
    assert forwards(quotes) == pytest.approx(COIN_FUTURES, abs=tolerance)
    assert vols_at(quotes, COIN_FUTURES) == pytest.approx([0.6] * 3, abs=5e-4)
    assert warned(quotes, "one process")


def test_each_expiry_has_its_own_future(sample):
    assert_vix(sample("vix_chain.csv"))
    assert sample("vix_chain.csv", spot=13).curves.spot == 13


def test_a_root_of_futures_may_have_a_vendors_mark(frame):
    quotes = read_quotes(frame("vix_chain.csv").assign(root="^VIX"), root="^VIX")
    assert quotes.reading.details["underlying"].endswith("from the root VIX")


def test_futures_show_in_the_forwards_or_in_a_column(frame):
    table = frame("vix_chain.csv").drop(columns="root")
    assert_vix(read_quotes(table))
    level = table.expiry.map(dict(zip(table.expiry.unique(), VIX_FUTURES, strict=True)))
    for name in ("underlying_price", "futures_price"):
        quotes = read_quotes(table.assign(**{name: level}))
        assert_vix(quotes)
        assert "one spot" not in quotes.reading.details["underlying"]
    outside = table.assign(future=level)[(table.strike > level) == (table.option_type == "C")]
    assert_vix(read_quotes(outside, rate=0.04))
    assert warned(read_quotes(table, underlying="spot"), "--underlying futures")
    assert warned(read_quotes(table.assign(future=1.05 * level)), "the file's forward is")


def test_a_list_of_vols_on_futures(read):
    text = "T,strike,iv,underlying_price\n0.1,30,1.1,40\n0.1,50,1.3,40\n0.5,25,.7,26\n"
    quotes = read(text, rate=0.04, vol_unit="decimal")
    assert (quotes.forward.round(9).tolist(), quotes.curves.spot) == ([40, 40, 26], 40)
    flat = read("T,strike,iv\n2,70,.3\n", spot=70, rate=0.04, underlying="futures")
    assert flat.forward == pytest.approx(70)


def test_futures_pay_no_dividends(sample):
    with pytest.raises(InputError, match="Futures pay no dividends"):
        sample("vix_chain.csv", dividends=Dividends(ex_date=0.1, cash=1))


def test_prices_in_coin(sample):
    quotes = sample("deribit.csv")
    assert_coin(quotes)
    assert (quotes.curves.spot, quotes.reading.dropped["no ask"]) == (80_000, 1)
    assert quotes.curves.discount(quotes.expiry) * quotes.forward == pytest.approx(80_000)
    discounted = sample("deribit.csv", rate=0.05)
    assert discounted.implied_vol == pytest.approx(quotes.implied_vol)
    assert discounted.curves.discount(1.0) == pytest.approx(np.exp(-0.05))
    with pytest.raises(InputError, match="only as European"):
        sample("deribit.csv", exercise="american")


def test_other_files_in_coin(sample, frame):
    table = frame("deribit.csv")
    prices = ["best_bid_price", "best_ask_price"]
    summary = table[["instrument_name", "timestamp", "underlying_price", "index_price", *prices]]
    assert_same_quotes(read_quotes(summary), sample("deribit.csv"))
    # A price is rounded to 0.0001 coin, which is 8 dollars.
    assert_coin(read_quotes(table[["instrument_name", *prices]], date="2025-03-03"), tolerance=8)
    assert_coin(read_quotes(summary[table.option_type == "call"]))
    marks = table[["instrument_name", "timestamp", "mark_price", "mark_iv"]]
    assert_coin(read_quotes(marks), tolerance=0.2)
    one = read_quotes(table[table.instrument_name.str.contains("JUN25")])
    assert (one.curves.spot, *forwards(one)) == pytest.approx((80_000, 80599.5))
    dollars = summary.assign(**{name: 80_000 * table[name] for name in prices})
    assert_coin(read_quotes(dollars), tolerance=8)


def test_the_hour_of_a_coin_quote_counts(frame):
    table = frame("deribit.csv")
    later = table.assign(timestamp=table.timestamp + 12 * 3_600_000)
    for source in (later, later.drop(columns="expiration_timestamp")):
        assert read_quotes(source).expiry[0] == pytest.approx(108.5 / 365)
