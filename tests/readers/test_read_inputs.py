"""Files in public layouts that leave something open. Each gives its right values, or a warning.

Unless a test says otherwise, the day is 2026-03-02, the spot 100, and the vol 25% − 0.1 ln(K/F).
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
TODAY = "2026-03-02"


def given(name, **options):
    return lsv.read_quotes(INPUTS / name, **options)


def days(quotes):
    return (365 * np.unique(quotes.expiry)).round(6).tolist()


def forwards(quotes):
    return quotes.curves.forward(np.unique(quotes.expiry))


def rate(quotes):
    return -np.log(quotes.curves.discount(quotes.expiry.max())) / quotes.expiry.max()


def flags(quotes):
    """The flag that each warning ends with."""
    return [warning.split()[-1].rstrip(".") for warning in quotes.reading.warnings]


def assert_usual_smile(quotes, level=0.25):
    assert quotes.implied_vol == pytest.approx(level - 0.1 * quotes.log_moneyness, abs=5e-4)


def test_dates_win_over_a_count_that_includes_today():
    quotes = given("day_count_off_by_one.csv")
    assert (days(quotes), flags(quotes)) == ([4, 18, 46], [])
    assert rate(quotes) == pytest.approx(0.03, abs=5e-4)
    assert_usual_smile(quotes)


def test_dates_under_any_name_are_found_by_their_count():
    table = pd.read_csv(INPUTS / "day_count_off_by_one.csv").rename(columns={"expirDate": "Ende"})
    assert days(lsv.read_quotes(table)) == [4, 18, 46]


def test_a_count_that_contradicts_the_dates_is_warned_of_unless_it_counts_trading_days():
    table = pd.read_csv(INPUTS / "day_count_off_by_one.csv")
    (warning,) = lsv.read_quotes(table.assign(dte=table.dte + 6)).reading.warnings
    assert "by the column 'dte'. Check --date" in warning
    assert flags(lsv.read_quotes(table.assign(dte=table.dte.map({5: 4, 19: 14, 47: 33})))) == []


def test_a_count_that_leads_back_to_a_sunday_asks_for_the_date():
    table = pd.read_csv(INPUTS / "day_count_off_by_one.csv").drop(columns="tradeDate")
    assert flags(lsv.read_quotes(table)) == ["--date"]
    assert flags(lsv.read_quotes(table.assign(dte=table.dte - 1))) == []


@pytest.mark.parametrize("name", ["delta_columns.csv", "ask_vol_only_rows.csv"])
def test_the_tests_of_a_reading_follow_a_decimal_comma(read, name):
    text = (INPUTS / name).read_text().replace(",", ";").replace(".", ",")
    assert read(text, date=TODAY).strike == pytest.approx(given(name, date=TODAY).strike)


def test_a_ladder_of_deltas_never_passes_for_moneyness():
    table = pd.read_csv(INPUTS / "delta_columns.csv").assign(atmiv=0.3)
    with pytest.raises(lsv.InputError, match="look like deltas"):
        lsv.read_quotes(table)
    assert len(lsv.read_quotes(table, strike_unit="call-delta")) == 15


def test_months_with_no_day_ask_for_the_rule():
    assert flags(given("months_third_wednesday.csv")) == ["--expiry-rule"]
    quotes = given("months_third_wednesday.csv", expiry_rule="third-wednesday")
    assert (days(quotes), flags(quotes)) == ([16, 44, 107], [])
    assert_usual_smile(quotes)
    assert days(given("months_third_wednesday.csv", expiry_rule="last-monday")) == [28, 56, 119]
    with pytest.raises(lsv.InputError, match="--expiry-rule is 'fifth-day'; give one of first"):
        given("months_third_wednesday.csv", expiry_rule="fifth-day")


@pytest.mark.parametrize("column", ["dte", "iv"])
def test_the_files_own_figures_settle_the_rule(column):
    table = pd.read_csv(INPUTS / "months_third_wednesday.csv")
    own = {
        "dte": table.contract_month.map({"2026-03": 16, "2026-04": 44, "2026-06": 107}),
        "iv": 0.25 - 0.1 * np.log(table.strike / 100.1),
    }
    quotes = lsv.read_quotes(table.assign(**{column: own[column]}))
    assert (days(quotes), flags(quotes)) == ([16, 44, 107], [])
    assert quotes.reading.assumptions["--expiry-rule"].startswith("third-wednesday, by the test")


def test_the_rule_is_a_flag(tmp_path, capsys):
    line = ["surface", str(INPUTS / "months_third_wednesday.csv"), "--out", str(tmp_path)]
    assert main([*line, "--expiry-rule", "third-wednesday"]) == 0
    printed = capsys.readouterr()
    assert "\n2026-03-18  " in printed.out
    assert "--expiry-rule" not in printed.err
    assert "<td>2026-06-17</td>" in (tmp_path / "report.html").read_text("utf-8")


def test_a_ladder_whose_50_is_the_money_is_one_of_deltas():
    quotes = given("delta_columns.csv")
    smile = quotes.select(quotes.expiry == 1)
    assert smile.implied_vol == pytest.approx([0.31, 0.275, 0.25, 0.235, 0.23])
    deltas = norm.cdf(smile.total_vol / 2 - smile.log_moneyness / smile.total_vol)
    assert deltas == pytest.approx([0.9, 0.75, 0.5, 0.25, 0.1])
    assert (days(quotes), flags(quotes)) == ([30, 91, 365], [])
    wider = pd.read_csv(INPUTS / "delta_columns.csv").assign(vol100=0.4, vol0=0.3)
    assert lsv.read_quotes(wider).strike == pytest.approx(quotes.strike)


def test_puts_on_a_stock_are_american():
    quotes = given("broker_american_puts.json", date=TODAY, rate=0.05)
    assert quotes.implied_vol == pytest.approx(0.25, abs=1e-3)
    assert (len(quotes), flags(quotes)) == (14, [])


def test_puts_with_no_symbol_ask_for_the_exercise():
    puts = pd.DataFrame(pd.read_json(INPUTS / "broker_american_puts.json").puts.tolist())
    quotes = lsv.read_quotes(puts.drop(columns="symbol"), date=TODAY, rate=0.05, spot=100)
    assert "--exercise" in flags(quotes)


@pytest.mark.parametrize("options", [{}, {"spot": 100}])
def test_settlement_prices_give_the_forwards(options):
    quotes = given("settlement_column_ignored.csv", **options)
    assert forwards(quotes) == pytest.approx([101.002, 104.081, 108.329], abs=2e-3)
    assert_usual_smile(quotes)


def test_a_point_of_unknown_size_is_warned_of_or_shown_by_both_rates():
    name = "fx_points_in_whole_units.csv"
    assert flags(given(name)) == ["--fx-point"]
    for options in ({"fx_point": 1}, {"rate": 0.1}):
        quotes = given(name, **options)
        assert (forwards(quotes)[-1], flags(quotes)) == (pytest.approx(955.65), [])


@pytest.mark.parametrize("name", ["one_future_read_as_spot.csv", "strike_with_side_suffix.csv"])
def test_one_expiry_may_be_on_a_future(name):
    assert flags(given(name, expiry=0.5)) == ["--underlying"]
    quotes = given(name, expiry=0.5, underlying="futures")
    assert (quotes.curves.spot, *forwards(quotes)) == pytest.approx((60, 60), abs=1e-3)
    assert rate(quotes) == pytest.approx(0.04, abs=2e-4)
    assert_usual_smile(quotes, 0.3)


def test_a_strikes_suffix_is_its_side():
    table = pd.read_csv(INPUTS / "strike_with_side_suffix.csv")
    quotes = lsv.read_quotes(table.drop(columns="Type"), expiry=0.5)
    assert_usual_smile(quotes, 0.3)
    with pytest.raises(lsv.InputError, match="its row names the other side"):
        lsv.read_quotes(table.assign(Type="Call"), expiry=0.5)


def test_long_tenors_take_forward_deltas_where_spot_deltas_are_an_arbitrage():
    quotes = given("fx_long_tenors_forward_delta.csv")
    assert flags(quotes) == ["--fx-forward-delta-after"]
    expiry = np.unique(quotes.expiry)
    neutral = forwards(quotes) * np.exp(0.13**2 * expiry / 2)
    assert lsv.fit_surface(quotes).implied_vol(expiry, neutral) == pytest.approx(0.13, abs=4e-4)
    assert flags(given("fx_long_tenors_forward_delta.csv", fx_forward_delta_after=2)) == []


def test_each_underlying_has_its_own_spot():
    quotes = given("two_underlyings_with_spots.csv", root="XYZ")
    expected = (100, 100.033, 100.148, 100.379)
    assert (quotes.curves.spot, *forwards(quotes)) == pytest.approx(expected, abs=1e-3)
    assert_usual_smile(quotes)


def test_bids_and_asks_are_vols_if_the_prices_beside_them_say_so():
    quotes = given("ask_vol_only_rows.csv", date=TODAY)
    assert (quotes.reading.dropped, flags(quotes)) == ({"no bid": 8}, [])
    assert forwards(quotes) == pytest.approx(4100.5)
    assert quotes.ask_vol - quotes.bid_vol == pytest.approx(0.004)
    assert_usual_smile(quotes)
    table = pd.read_csv(INPUTS / "ask_vol_only_rows.csv").drop(columns="CallMid")
    assert flags(lsv.read_quotes(table, date=TODAY)) == ["--columns"]


def test_prices_with_no_side_do_not_pass_for_vols():
    table = pd.read_csv(INPUTS / "one_future_read_as_spot.csv").head(10).drop(columns="Type")
    with pytest.raises(lsv.InputError, match="no option_type column"):
        lsv.read_quotes(table.assign(expiry=0.5), spot=60)


@pytest.mark.parametrize("options", [{"date": TODAY}, {}])
def test_expiries_in_headings(options):
    quotes = given("expiry_in_heading_rows.csv", **options)
    assert (days(quotes), flags(quotes)) == ([18, 109, 291], [])
    assert forwards(quotes) == pytest.approx([100.099, 100.599, 101.607], abs=1e-3)


def test_a_heading_may_stand_above_each_header(read):
    header, *lines = (INPUTS / "expiry_in_heading_rows.csv").read_text().splitlines()
    text = "\n".join(f"Expiry {line[:9]}\n{header}" if ";" in line else line for line in lines)
    assert days(read(text, date=TODAY)) == [18, 109, 291]


def test_a_block_of_tickers_is_set_aside():
    quotes = given("fx_tickers_beside_run.csv", spot=900, rate=0.05, dividend_yield=0.04)
    assert quotes.implied_vol[2::5] == pytest.approx([0.12, 0.122, 0.124, 0.126])
    assert flags(quotes) == []


def test_sabr_parameters():
    quotes = given("sabr_parameters.csv")
    assert quotes.implied_vol[quotes.log_moneyness == 0] == pytest.approx(3 * [0.252], abs=2e-4)
    assert flags(quotes) == []


def wild_market(vol, interest):
    """Calls and puts of two expiries with their own vols and deltas."""
    t, k, sign = (x.ravel() for x in np.meshgrid([91 / 365, 1], np.linspace(-1, 1, 9), [1, -1]))
    v, forward = vol * np.sqrt(t), 100 * np.exp(interest * t)
    strike, d = forward * np.exp(k * v), v / 2 - k
    price = sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - v)))
    price *= np.exp(-interest * t)
    expiry = np.datetime64(TODAY) + (365 * t).round().astype(int)
    columns = {"strike": strike, "cp": sign, "bid": price - 0.01, "ask": price + 0.01}
    columns |= {"iv": vol, "delta": sign * norm.cdf(sign * d)}
    return pd.DataFrame({"quote_date": TODAY, "expiry": expiry} | columns)


@pytest.mark.parametrize(("vol", "interest"), [(0.3, 0.33), (3.7, 0.03)])
def test_a_wild_rate_or_vol_that_the_prices_confirm_draws_no_warning(vol, interest):
    table = wild_market(vol, interest)
    bare, mids = table.drop(columns="iv"), table.assign(price=table.bid + 0.01)
    for quotes in (
        lsv.read_quotes(table),
        lsv.read_quotes(bare),
        lsv.read_quotes(bare, rate=interest),
        lsv.read_quotes(mids.drop(columns=["bid", "ask"]), spot=100, rate=interest),
    ):
        assert quotes.reading.warnings == ()
        assert (rate(quotes), *quotes.implied_vol[:1]) == pytest.approx((interest, vol), abs=1e-3)


def test_a_files_deltas_show_a_missing_rate():
    table = wild_market(0.2, 0.06).drop(columns=["bid", "ask"])
    assert lsv.read_quotes(table, spot=100, rate=0.06).reading.warnings == ()
    (warning,) = lsv.read_quotes(table, spot=100).reading.warnings
    assert "deltas are 0.0" in warning


@pytest.mark.parametrize(("name", "count"), [("spx", 6749), ("vix", 515)])
def test_gatherals_files_are_read_as_they_are(market_data, name, count):
    path = market_data / f"gatheral_{name}_2023-02-15.csv"
    quotes, rows = lsv.read_quotes(path, date="2023-02-15"), pd.read_csv(path).dropna()
    assert len(quotes) == count
    assert quotes.implied_vol == pytest.approx((rows.Bid + rows.Ask).to_numpy() / 2)
    assert quotes.forward == pytest.approx(rows.Fwd.to_numpy())
    assert ("underlying" in quotes.reading.details) == bool(flags(quotes)) == (name == "vix")
