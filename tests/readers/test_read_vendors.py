"""Chains and lists in the layouts of public sources, and other files of the same families."""

import numpy as np
import pandas as pd
import pytest
from reader_samples import assert_base_market, assert_same_quotes, forwards, vols_at, warned

from gpu_lsv.errors import InputError
from gpu_lsv.readers import read_quotes

TODAY = "2025-03-03"
BASE = {"spot": 100, "rate": 0.04, "dividend_yield": 0.01}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("close_with_junk_iv.csv", {}),
        ("optionmetrics.csv", {}),
        ("month_only_expiry.csv", {"date": TODAY}),
        ("log_moneyness.csv", BASE),
    ],
)
def test_files_of_the_base_market(sample, name, options):
    assert_base_market(sample(name, **options))


@pytest.mark.parametrize(
    ("name", "options"),
    [("one_expiry_chain.csv", {}), ("barchart_stacked.csv", {"expiry": "2026-03-20"})],
)
def test_one_expiry_assumes_no_yield_and_says_so(sample, name, options):
    quotes = sample(name, **options)
    assert (quotes.reading.date, quotes.reading.warnings) == (TODAY, ())
    assert (quotes.curves.spot, *forwards(quotes)) == pytest.approx((100, 104.275), abs=0.01)
    assert quotes.curves.discount(1.0) == pytest.approx(np.exp(-0.04), abs=2e-4)
    assert vols_at(quotes, 104.275) == pytest.approx([0.25], abs=2e-4)
    assert "assumed yield of 0" in quotes.reading.details["spot"]
    assert sample(name, spot=100, **options).reading.warnings == ()
    paying = sample(name, dividend_yield=0.02, **options)
    assert paying.curves.spot == pytest.approx(100 * np.exp(0.02 * 382 / 365), abs=0.01)
    assert paying.reading.warnings == ()


def test_calls_beside_puts_with_no_expiry(sample, frame):
    options = {"expiry": "2025-06-20", "date": TODAY}
    quotes = sample("nse_option_chain.csv", **options)
    assert forwards(quotes) == pytest.approx([22364.3], abs=0.1)
    assert vols_at(quotes, 22364.3) == pytest.approx([0.14], abs=1e-4)
    with pytest.raises(InputError, match="--expiry YYYY-MM-DD"):
        sample("nse_option_chain.csv", date=TODAY)
    table = frame("nse_option_chain.csv", thousands=",")
    last = pd.DataFrame(
        {"LTP": table["BID"] + 0.5, "STRIKE": table["STRIKE"], "LTP.1": table["LTP.1"]}
    )
    assert read_quotes(last, **options).implied_vol == pytest.approx(quotes.implied_vol)
    with_vols = last.join(table[["IV", "IV.1"]]).assign(expiry="2025-06-20")
    assert read_quotes(with_vols, date=TODAY).implied_vol == pytest.approx(quotes.implied_vol)


def test_calls_above_puts_under_headings(read, sample, frame):
    table = frame("one_expiry_chain.csv")
    blocks = [
        f"{heading}\n"
        + table[table.option_type == heading[0]][["strike", "bid", "ask"]].to_csv(index=False)
        for heading in ("Calls", "Puts")
    ]
    quotes = read("\n".join(blocks) + "Data as of 3 March 2025\n", expiry="2026-03-20")
    assert_same_quotes(quotes, sample("one_expiry_chain.csv"))


def test_expiry_is_for_a_file_that_has_none(read, sample):
    assert read("strike,iv\n90,.3\n110,.2\n", spot=100, expiry="6M").expiry.tolist() == [0.5, 0.5]
    with pytest.raises(InputError, match="--expiry YYYY"):
        read("strike,iv\n90,.3\n110,.2\n", spot=100)
    with pytest.raises(InputError, match="--expiry is 'soon'"):
        read("strike,iv\n90,.3\n110,.2\n", spot=100, expiry="soon")
    with pytest.raises(InputError, match="--expiry does not apply"):
        sample("one_expiry_chain.csv", expiry="2026-03-20")


def test_symbols_correct_a_swapped_day_and_month(sample, frame):
    quotes = sample("swapped_expiry.csv")
    assert (365 * np.unique(quotes.expiry)).round().tolist() == [109, 130, 200, 382]
    assert quotes.forward == pytest.approx(100, abs=0.005)
    assert vols_at(quotes, 100) == pytest.approx([0.25] * 4, abs=2e-4)
    assert warned(quotes, "2025-07-11 for 2025-11-07")
    assert 249 / 365 in sample("swapped_expiry.csv", columns="symbol=").expiry
    mixed = frame("swapped_expiry.csv").replace(
        {"2025-06-20": "20/06/2025", "2025-11-07": "07/11/2025", "2025-09-19": "09/19/2025"}
    )
    assert_same_quotes(read_quotes(mixed), quotes)


def test_symbols_correct_a_list_of_vols_too(read):
    text = "symbol,expiry,strike,iv\nTST250711C00100000,2025-11-07,100,.2\n"
    assert read(text, spot=100, date=TODAY).expiry.tolist() == [130 / 365]


@pytest.mark.parametrize("spelling", ["%b-%y", "%b%y", "%Y-%m", "%Y%m", "%m/%Y", "%B %Y"])
def test_months_expire_on_third_fridays(frame, spelling):
    table = frame("month_only_expiry.csv")
    table["Expiry"] = pd.to_datetime(table["Expiry"], format="%B-%Y").dt.strftime(spelling)
    quotes = read_quotes(table, date=TODAY)
    assert_base_market(quotes)
    assert "third Fridays, 2025-06-20" in str(quotes.reading)


def test_strikes_in_thousandths_need_a_witness_or_the_flag(frame):
    table = frame("optionmetrics.csv")
    bare = table.drop(columns="forward_price")
    with pytest.raises(InputError, match=r"--strike-scale 0\.001"):
        read_quotes(bare)
    assert_base_market(read_quotes(bare, strike_scale=0.001))
    assert_base_market(read_quotes(bare, spot=100))
    day = table.exdate.str.replace("-", "").str[2:]
    for digits in (table.strike_price.astype(str), table.strike_price.astype(str).str.zfill(8)):
        quotes = read_quotes(bare.assign(symbol="TST " + day + table.cp_flag + digits))
        assert_base_market(quotes)
        assert quotes.reading.warnings == ()
    assert_base_market(read_quotes(table.drop(columns=["best_bid", "best_offer"]), rate=0.04))
    cents = bare.assign(strike_price=bare.strike_price / 10)
    with pytest.raises(InputError, match=r"--strike-scale 0\.01\."):
        read_quotes(cents)


def test_junk_vols_with_the_side_in_the_symbol(frame):
    table = frame("close_with_junk_iv.csv")
    day, side = (
        table.expiration_date.str.replace("-", "").str[2:],
        table.pop("contract_type").str[0],
    )
    assert_base_market(
        read_quotes(table.assign(symbol="T" + day + side + table.strike_price.astype(str)))
    )


def test_sound_vols_beside_prices_are_used_and_checked(frame):
    table = frame("optionmetrics.csv")
    table = table.assign(strike=table.strike_price / 1000, last=table.best_bid + 0.02)
    table = table[["date", "exdate", "cp_flag", "strike", "last", "impl_volatility"]]
    quotes = read_quotes(table, **BASE)
    assert (quotes.reading.layout, quotes.reading.warnings) == ("vol list", ())
    assert_base_market(read_quotes(table))
    high = table.assign(impl_volatility=1.2 * table.impl_volatility)
    assert warned(read_quotes(high, **BASE), "vols are 1.20 times those of its prices")
    assert_base_market(read_quotes(high, columns="price=last,implied_vol="))
    torn = table.assign(
        impl_volatility=table.impl_volatility * np.where(table.cp_flag == "C", 2, 1)
    )
    assert_base_market(read_quotes(torn, spot=100))


@pytest.mark.parametrize(
    ("name", "sign", "options"),
    [
        ("k", 1, {}),
        ("ln(K/F)", 1, {}),
        ("log(F/K)", -1, {}),
        ("moneyness", 1, {"strike_unit": "log"}),
    ],
)
def test_other_names_for_log_moneyness(frame, name, sign, options):
    table = frame("log_moneyness.csv")
    table[name] = sign * table.pop("logm")
    assert_base_market(read_quotes(table, **BASE, **options))


def test_log_moneyness_of_the_spot_and_in_a_matrix(read):
    options = {"spot": 100, "rate": 0.05}
    assert read("T,ln(K/S),iv\n1,0,.2\n", **options).strike == pytest.approx([100])
    matrix = read("Tenor \\ log-moneyness,-0.1,0,0.1\n1Y,22,20,19\n", **options)
    assert matrix.log_moneyness == pytest.approx([-0.1, 0, 0.1])
    with pytest.raises(InputError, match="--strike-unit log"):
        read("T,moneyness,iv\n1,-0.1,.2\n1,0.1,.2\n", **options)
