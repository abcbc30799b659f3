"""American quotes give back the borrow and the European prices."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_samples import black, forwards, vols_at, warned

from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers import read_quotes
from gpu_lsv.readers.chain.american.implied import european_vols
from gpu_lsv.readers.chain.american.lattice import exercise_premium
from gpu_lsv.readers.chain.european_vols import black_prices

# From QuantLib on a 3000 × 3000 grid: spot 100, r = 5%, borrow 2%, vol 30%, a drop of 4 at 0.4.
STRIKES = [80.0, 100.0, 120.0]
AMERICAN = {"call": [22.7774, 11.1296, 5.0354], "put": [3.7796, 12.4001, 26.1622]}
EUROPEAN = {"call": [21.7329, 10.9892, 5.0264], "put": [3.6854, 11.9663, 25.0281]}
MARKET = {"spot": 100, "rate": 0.05, "dividends": Dividends(ex_date=0.4, cash=4)}
NO_DIVIDEND_FORWARDS = [101.504, 102.778, 105.372, 109.808]


def quantlib_price(strike, is_call, days, rate, dividend_yield, vol):
    """An American option on a spot of 100, by Andersen, Lake and Offengenden's integral."""
    ql = pytest.importorskip("QuantLib")
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, count))
            for r in (dividend_yield, rate)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process))
    return option.NPV()


def quantlib_chain(days, rate, dividend_yield, strikes=range(70, 131, 10)):
    rows = [(d, k, side) for d in days for k in strikes for side in "CP"]
    prices = np.round(
        [quantlib_price(k, s == "C", d, rate, dividend_yield, 0.3) for d, k, s in rows], 3
    )
    columns = dict(zip(("days", "strike", "type"), zip(*rows, strict=True), strict=True))
    return columns | {"bid": prices - 0.02, "ask": prices + 0.02}


def european_prices(quotes, side):
    rows = zip(quotes.forward, quotes.strike, quotes.total_vol, strict=True)
    return [np.exp(-0.05) * black(*row, side == "call") for row in rows]


@pytest.mark.parametrize("exercise", ["american", "auto"])
def test_the_table_gives_back_its_borrow_and_european_prices(exercise):
    quotes = read_quotes({"expiry": 1, "strike": STRIKES} | AMERICAN, exercise=exercise, **MARKET)
    assert 0.05 - quotes.curves.log_forwards[0] == pytest.approx(0.02, abs=1e-4)
    for side, prices in EUROPEAN.items():
        assert european_prices(quotes, side) == pytest.approx(prices, abs=0.003)


@pytest.mark.parametrize("side", AMERICAN)
def test_one_side_alone_in_and_out_of_the_money(side):
    table = {"expiry": 1, "strike": STRIKES, "type": side, "price": AMERICAN[side]}
    quotes = read_quotes(table, exercise="american", dividend_yield=0.02, **MARKET)
    assert european_prices(quotes, side) == pytest.approx(EUROPEAN[side], abs=0.003)


def test_european_prices_of_that_market_are_left_alone():
    quotes = read_quotes({"expiry": 1, "strike": STRIKES} | EUROPEAN, **MARKET)
    assert quotes.reading.details["exercise"].startswith("European")
    assert european_prices(quotes, "put") == pytest.approx(EUROPEAN["put"], abs=2e-4)


@settings(max_examples=15)
@given(
    st.integers(3, 900),
    st.floats(0, 0.08),
    st.floats(0, 0.08),
    st.floats(0.15, 0.8),
    st.floats(0, 2),
)
def test_vols_out_of_the_money_match_quantlib(days, rate, dividend_yield, vol, deviations):
    expiry, is_call = days / 365, np.array([False, True])
    strike = 100 * np.exp(np.array([-1, 1]) * deviations * vol * np.sqrt(expiry))
    price = [
        quantlib_price(*o, days, rate, dividend_yield, vol)
        for o in zip(strike, is_call, strict=True)
    ]
    curves = Curves.from_rates(spot=100, rate=rate, dividend_yield=dividend_yield)
    found = european_vols(curves, expiry, strike, is_call, np.array(price))
    assert found == pytest.approx(vol, rel=7e-4)


@pytest.mark.parametrize("drop", [{"cash": 5}, {"proportional": 0.05}])
def test_a_call_is_exercised_just_before_a_dividend_at_expiry(drop):
    """With no rate, that is the only time, so the American call is the European on no dividend."""
    curves = Curves.from_rates(spot=100, dividends=Dividends(ex_date=0.5, **drop))
    strike, total_vol = np.array([100.0]), 0.3 * np.sqrt(0.5)
    price = np.array([black(100, 100, total_vol, True)])
    vol = european_vols(curves, 0.5, strike, strike > 0, price)
    dropped = (
        black(100, 105, total_vol, True) if "cash" in drop else black(95, 100, total_vol, True)
    )
    assert black_prices(curves, 0.5, strike, strike > 0, vol) == pytest.approx(dropped, abs=0.003)


def test_no_premium_without_cause_and_no_vol_at_the_intrinsic_value():
    curves, strike = Curves.from_rates(spot=100, rate=0.05), np.array([150.0])
    assert exercise_premium(curves, 1.0, strike, strike > 0, np.array([0.3])) < 1e-9
    assert np.isnan(european_vols(curves, 1.0, strike, strike < 0, strike - 100))


def test_a_stock_with_no_dividend(sample):
    quotes = sample("american_no_dividend.csv", rate=0.05)
    assert forwards(quotes) == pytest.approx(NO_DIVIDEND_FORWARDS, abs=0.01)
    assert quotes.implied_vol == pytest.approx(0.25, abs=1e-3)
    assert vols_at(quotes, 100) == pytest.approx([0.25] * 4, abs=2e-4)
    assert quotes.reading.warnings == ()


def test_the_rate_is_estimated_with_a_warning(sample):
    quotes = sample("american_no_dividend.csv")
    assert -np.log(quotes.curves.discount(1.0)) == pytest.approx(0.05, abs=0.002)
    assert forwards(quotes) == pytest.approx(NO_DIVIDEND_FORWARDS, abs=0.05)
    assert warned(quotes, "Give --rate")


def test_a_stock_with_high_dividends(sample, samples_folder):
    dividends = samples_folder / "american_high_dividend_dividends.csv"
    quotes = sample("american_high_dividend.csv", rate=0.05, dividends=dividends)
    assert forwards(quotes) == pytest.approx([97.979, 97.457, 96.393, 95.111], abs=0.01)
    assert vols_at(quotes, 100) == pytest.approx([0.2547, 0.2570, 0.2618, 0.2686], abs=2e-4)
    assert quotes.reading.warnings == ()
    assert warned(sample("american_high_dividend.csv", rate=0.05), "discrete dividend")


def test_a_continuous_yield_and_no_spot():
    quotes = read_quotes(quantlib_chain([60, 180, 500], 0.03, 0.07), rate=0.03)
    assert quotes.forward == pytest.approx(100 * np.exp(-0.04 * quotes.expiry), rel=1e-4)
    assert vols_at(quotes, 100) == pytest.approx([0.3] * 3, abs=2e-4)
    assert (quotes.curves.spot, quotes.reading.warnings) == (pytest.approx(100, abs=0.01), ())


def test_american_options_on_futures():
    quotes = read_quotes(quantlib_chain([180, 700], 0.06, 0.06), rate=0.06, underlying="futures")
    assert quotes.forward == pytest.approx(100, abs=0.005)
    assert quotes.implied_vol == pytest.approx(0.3, abs=3e-4)


@pytest.mark.parametrize(
    ("columns", "options", "summary"),
    [
        ({"style": "American", "root": "SPX"}, {}, "American, from column 'style'"),
        ({"exercise_style": "E", "root": "SPY"}, {}, "European, from column"),
        ({"root": "SPY"}, {}, "American, from the root SPY"),
        ({"root": "^OEX"}, {}, "American, from the root OEX"),
        ({"root": "$OEX"}, {"root": "oex"}, "American, from the root OEX"),
        ({"root": "XSP"}, {}, "European, from the root XSP"),
        ({"style": "A"}, {"exercise": "european"}, "European, from --exercise"),
    ],
)
def test_the_flag_beats_a_column_which_beats_the_root(frame, columns, options, summary):
    table = frame("american_no_dividend.csv").iloc[:18].assign(**columns)
    assert read_quotes(table, rate=0.05, **options).reading.details["exercise"].startswith(summary)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "style"), [("american_no_dividend.csv", "American"), ("chain.csv.gz", "European")]
)
def test_noisy_quotes_still_show_their_style(frame, name, style):
    table = frame(name)
    noise = np.random.default_rng(1).uniform(-0.04, 0.04, len(table)).round(2)
    table = table.assign(bid=table.bid + noise, ask=table.ask + noise)
    day = table.expiry.map(lambda text: f"{datetime.date.fromisoformat(text):%y%m%d}")
    symbols = "ABC" + day + table.option_type + table.strike.astype(str)
    for source in (table, table.assign(symbol=symbols)):
        assert read_quotes(source).reading.details["exercise"].startswith(style)


def test_mixed_styles_and_vols_without_prices(frame, read):
    table = frame("american_no_dividend.csv")
    with pytest.raises(InputError, match="both American and European"):
        read_quotes(table.assign(style=["A", "E"] * 36))
    vols = read("T,K,iv\n1,100,.2\n", spot=100, exercise="american")
    assert warned(vols, "--exercise was not used")


def test_deep_puts_show_the_spot_of_a_single_expiry():
    strikes = [*range(80, 121, 10), *range(170, 241, 10)]
    quotes = read_quotes(quantlib_chain([365], 0.05, 0.02, strikes), rate=0.05)
    assert (quotes.curves.spot, *forwards(quotes)) == pytest.approx((100, 103.045), abs=0.01)


def test_american_quotes_read_as_european_show_in_the_rate(sample):
    quotes = sample("american_no_dividend.csv", rate=0.05, exercise="european")
    assert warned(quotes, "give --exercise american")
