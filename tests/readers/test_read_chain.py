import datetime

import numpy as np
import pandas as pd
import pytest
import reader_samples as samples
from hypothesis import given
from hypothesis import strategies as st
from reader_samples import (
    EXPIRIES,
    RATE,
    SPOT,
    TODAY,
    as_csv,
    assert_same_quotes,
    options,
    true_forward,
    true_vol,
    years,
)
from scipy.stats import siegelslopes

from gpu_lsv.errors import InputError
from gpu_lsv.readers import read_quotes
from gpu_lsv.readers.chain.parity import Pairs, median_line
from gpu_lsv.readers.tables.symbols import parse_symbol

NO_SYMBOLS = ["expiration", "strike", "option_type", "bid", "ask"]
MANY_EXPIRIES = [TODAY + datetime.timedelta(days) for days in (3, 7, 14, 28, 63, 182, 364, 728)]


@pytest.fixture
def read_chain(read):
    return lambda records, columns=None, **more: read(as_csv(records, columns), date=TODAY, **more)


def assert_true_market(quotes):
    assert quotes.forward == pytest.approx(true_forward(quotes.expiry), rel=1e-6)
    assert quotes.curves.discount(quotes.expiry) == pytest.approx(
        np.exp(-RATE * quotes.expiry), rel=1e-5
    )
    assert quotes.implied_vol == pytest.approx(true_vol(quotes.expiry, quotes.strike), abs=2e-5)


def test_prices_give_back_the_market_that_made_them(read_chain):
    quotes = read_chain(options())
    assert_true_market(quotes)
    assert quotes.curves.spot == pytest.approx(SPOT, rel=1e-6)
    assert np.unique(quotes.expiry).tolist() == [years(expiry) for expiry in EXPIRIES]
    assert (len(quotes), quotes.reading.dropped) == (27, {"in the money": 27})
    t, strike = quotes.expiry[0], quotes.strike[0]
    prices = [
        np.exp(-RATE * t) * samples.black(true_forward(t), strike, vols[0] * np.sqrt(t), False)
        for vols in (quotes.bid_vol, quotes.ask_vol)
    ]
    assert prices == pytest.approx(samples.bid_and_ask(t, strike, False), abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        samples.cboe_new(),
        samples.cboe_old(),
        as_csv(options(), NO_SYMBOLS),
        as_csv(options(), ["contractSymbol", "bid", "ask"]),
        as_csv(options()[::-1]),
        samples.side_by_side(
            "[EXPIRE_DATE],[C_BID],[C_ASK],[STRIKE],[P_BID],[P_ASK]\n",
            lambda e, k, call, put: [e, *call, k, *put],
        ),
        samples.side_by_side(
            ",Puts,,,Calls,\nDTE,Bid,Ask,Strike,Bid,Ask\n",
            lambda e, k, call, put: [(e - TODAY).days, *put, k, *call],
        ),
    ],
    ids=[
        "cboe",
        "old cboe",
        "no symbols",
        "symbols alone",
        "reversed",
        "named sides",
        "puts first",
    ],
)
def test_every_arrangement_gives_the_same_quotes(read, read_chain, text):
    assert_same_quotes(read(text, date=TODAY), read_chain(options()))


def test_a_dataframe_with_twin_columns(save, read_chain):
    frame = pd.read_csv(save(samples.cboe_new(), "cboe.csv"), skiprows=3)
    assert_same_quotes(read_quotes(frame, date=TODAY), read_chain(options()))


def test_a_weekend_stamp_and_a_stale_header_spot(read):
    quotes = read(samples.cboe_new())
    assert quotes.reading.date == "2026-01-30"
    assert quotes.curves.spot == pytest.approx(SPOT, rel=1e-6)
    assert "1990.25" in quotes.reading.details["spot"]


def test_the_date_is_asked_for_or_taken_from_a_column(read):
    with pytest.raises(InputError, match="give --date"):
        read(as_csv(options()))
    assert_true_market(read(as_csv([{**row, "quote_date": TODAY} for row in options()])))


def test_symbols_settle_the_order_of_day_and_month(read_chain):
    records = [{**r, "expiration": "03/04/2026"} for r in options([datetime.date(2026, 4, 3)])]
    assert_true_market(read_chain(records))
    with pytest.raises(InputError, match="--date-order"):
        read_chain(records, NO_SYMBOLS)


@pytest.mark.parametrize(
    "text",
    [
        "SPXW  220617P03912500",
        "O:SPXW220617P03912500",
        ".SPXW220617P3912.5",
        "22 Jun 3912.50 (SPXW2217R3912.5-E)",
        "SPXW US 06/17/22 P3912.5 Index",
    ],
)
def test_symbols(text):
    assert parse_symbol(text) == ("SPXW", datetime.date(2022, 6, 17), False, 3912.5)


def test_morning_and_evening_roots_are_separate_expiries(read_chain):
    records = options(root="SPX", lead=6.5 / 24) + options(root="SPXW")
    quotes = read_chain(records)
    assert len(np.unique(quotes.expiry)) == 6
    assert_true_market(quotes)
    assert read_chain(records, root="SPXW").reading.dropped["another root"] == 54


def test_other_underlyings_and_adjusted_roots(read_chain):
    with pytest.raises(InputError, match=r"ABC, XYZ.*--root"):
        read_chain(options() + options(root="ABC"))
    quotes = read_chain(options() + options(strikes=[2150, 2275], root="XYZ1", shift=1.1))
    assert quotes.reading.dropped["second root at one expiry"] == 12
    assert_true_market(quotes)


def test_every_option_is_kept_or_counted(read_chain):
    records = options()
    records[9]["bid"] = 0
    records[10]["bid"] = ""
    records[11]["ask"] = 0
    records[12]["bid"] = records[12]["ask"] + 1
    records[8].update(bid=3000, ask=3001)
    records += [
        records[30],
        *({**r, "expiration": TODAY, "contractSymbol": ""} for r in records[:2]),
    ]
    quotes = read_chain(records)
    assert quotes.reading.dropped == {
        "expired": 2,
        "zero bid": 2,
        "no ask": 1,
        "crossed": 1,
        "duplicate": 1,
        "in the money": 27,
        "outside the price bounds": 1,
    }
    assert len(quotes) + sum(quotes.reading.dropped.values()) == len(records)
    assert_true_market(quotes)


@pytest.mark.parametrize("seed", range(4))
def test_noise_and_stale_quotes_leave_the_curves_tame(read_chain, seed):
    random = np.random.default_rng(seed)
    records = options(MANY_EXPIRIES, range(1850, 2151, 10))
    for record in records:
        deep = (record["strike"] < SPOT) == (record["option_type"] == "call")
        error = random.uniform(-0.2, 0.2) + 15 * (deep and random.random() < 0.2)
        record.update(bid=max(record["bid"] + error, 0), ask=record["ask"] + error)
    curves = read_chain(records).curves
    # A mid's noise is 0.12, so a forward from ten pairs has a standard error of 0.05.
    assert curves.forward(curves.times) == pytest.approx(true_forward(curves.times), abs=0.2)
    forward_rates = -np.diff(curves.log_discounts, prepend=0) / np.diff(curves.times, prepend=0)
    assert forward_rates == pytest.approx(RATE, abs=0.01)


@pytest.mark.parametrize(("position", "shift"), [(0, 0.99), (3, 1.01), (3, 0.99), (7, 1.1)])
def test_an_expiry_quoted_at_another_spot_is_dropped(read_chain, position, shift):
    fresh = MANY_EXPIRIES[:position] + MANY_EXPIRIES[position + 1 :]
    quotes = read_chain(options(fresh) + options([MANY_EXPIRIES[position]], shift=shift))
    assert quotes.curves.times.tolist() == [years(expiry) for expiry in fresh]
    assert "out of line" in quotes.reading.warnings[0]
    assert_true_market(quotes)


@given(st.lists(st.floats(0, 100), min_size=2, max_size=12))
def test_the_median_line_is_scipys(calls):
    strike = np.arange(len(calls)) ** 1.5
    pairs = Pairs(expiry=1, strike=strike, call=np.array(calls), put=strike, half_spread=strike)
    assert median_line(pairs) == pytest.approx(tuple(siegelslopes(pairs.difference, strike)))


def test_a_dividend_is_not_a_stale_expiry(read_chain):
    quotes = read_chain(options(MANY_EXPIRIES[:3]) + options(MANY_EXPIRIES[3:], shift=0.97))
    assert len(quotes.curves.times) == len(MANY_EXPIRIES)


def test_one_wrong_slope_does_not_bend_the_discount_curve(read_chain):
    records = options(MANY_EXPIRIES)
    for record in records:
        if record["expiration"] == MANY_EXPIRIES[5].isoformat():
            record.update(bid=0.95 * record["bid"], ask=0.95 * record["ask"])
    curves = read_chain(records).curves
    assert -curves.log_discounts / curves.times == pytest.approx(RATE, abs=5e-4)


def test_an_expiry_without_pairs_takes_its_neighbours_forward(read_chain):
    outside = [
        record
        for record in options(EXPIRIES[1:])
        if (record["strike"] > 2010) == (record["option_type"] == "call")
    ]
    quotes = read_chain(options([EXPIRIES[0], datetime.date(2026, 9, 18)]) + outside)
    assert "interpolated" in quotes.reading.warnings[0]
    assert quotes.reading.dropped["no forward"] == 9
    assert_true_market(quotes)


def test_calls_alone_need_the_rates_and_a_wrong_forward_shows(read_chain):
    calls = [record for record in options() if record["option_type"] == "call"]
    with pytest.raises(InputError, match="--spot and --rate"):
        read_chain(calls)
    market = {"rate": RATE, "dividend_yield": samples.DIVIDEND_YIELD}
    assert_true_market(read_chain(calls, spot=SPOT, **market))
    outside = [
        record
        for record in options(EXPIRIES[1:2], range(1900, 2101, 25))
        if (record["strike"] > 2010) == (record["option_type"] == "call")
    ]
    assert read_chain(outside, spot=SPOT, **market).reading.warnings == ()
    assert "do not meet" in read_chain(outside, spot=SPOT - 10, **market).reading.warnings[0]


def test_prices_without_a_spread(read):
    text = samples.side_by_side(
        "expiry,strike,call,put\n", lambda e, k, call, put: [e, k, np.mean(call), np.mean(put)]
    )
    quotes = read(text, date=TODAY)
    assert_true_market(quotes)
    assert quotes.bid_vol is None


def test_options_that_the_user_gives(read_chain):
    quotes = read_chain(options(), spot=1980, rate=0.05, dividend_yield=0.1)
    assert (quotes.curves.spot, quotes.curves.discount(0.5)) == pytest.approx(
        (1980, np.exp(-0.025))
    )
    assert quotes.forward == pytest.approx(true_forward(quotes.expiry), rel=2e-4)
    assert [warning.split()[0] for warning in quotes.reading.warnings] == [
        "--dividend-yield",
        "--spot",
    ]
    with pytest.raises(InputError, match="--spot is 200 "):
        read_chain(options(), spot=200)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {"option_type": "put" if r["option_type"] == "call" else "call"}, "swapped"),
        (lambda r: {"strike": 1000 * r["strike"]}, "one unit"),
        (lambda r: {"bid": 0}, "54 zero bid"),
        (lambda r: {"bid": "about 5"}, "line 2, column 'bid'"),
        (lambda r: {"option_type": r["option_type"].replace("put", "pu")}, "line 11.*call or put"),
    ],
)
def test_a_broken_chain_says_why(read_chain, change, message):
    with pytest.raises(InputError, match=message):
        read_chain([{**record, **change(record)} for record in options()], NO_SYMBOLS)
