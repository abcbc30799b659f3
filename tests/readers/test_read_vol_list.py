import datetime

import numpy as np
import pandas as pd
import pytest
from reader_samples import CURVE, VOL_LIST, assert_same_quotes

from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import ZeroCurve
from gpu_lsv.readers import read_curve, read_quotes

HEADER = "expiry,strike,implied_vol\n"


def test_values_are_read_exactly_and_summarised(read):
    quotes = read(VOL_LIST, spot=2000, rate=0.04, dividend_yield=0.01)
    assert quotes.expiry.tolist() == [0.25] * 3 + [1.5] * 3
    assert quotes.strike.tolist() == [1800.5, 2000, 2200] * 2
    assert quotes.implied_vol.tolist() == [0.245, 0.2, 0.185, 0.23, 0.205, 0.19]
    assert quotes.curves.forward(1.5) == pytest.approx(2000 * np.exp(0.045))
    assert quotes.curves.discount(1.5) == pytest.approx(np.exp(-0.06))
    for words in ("vol list", "2000, from --spot", "decimal", "6 quotes at 2 expiries"):
        assert words in str(quotes.reading)
    assert quotes.reading.warnings == ()


@pytest.mark.parametrize("bad", ["-0.2", "0", "nan", "inf", "", "#N/A", "abc", "20", "1e999"])
def test_a_bad_vol_is_an_error_that_names_its_line(read, bad):
    with pytest.raises(InputError, match="line 3, column 'implied_vol'"):
        read(VOL_LIST.replace("2000,0.2\n", f"2000,{bad}\n"), spot=2000)


@pytest.mark.parametrize(
    "row",
    ["0,2000,.2", "-1,2000,.2", "nan,2000,.2", "#REF!,2000,.2", "1,-5,.2", "1,,.2", "1", "1;5;.2"],
)
def test_a_bad_expiry_or_strike_is_an_error(read, row):
    with pytest.raises(InputError, match="line 8"):
        read(VOL_LIST + row, spot=2000)


@pytest.mark.parametrize(
    ("rows", "flag", "settled", "point"),
    [
        ("1,100,1.5", "--vol-unit", {"vol_unit": "percent"}, (1, 100, 0.015)),
        ("1,100,1.5", "--vol-unit", {"vol_unit": "decimal"}, (1, 100, 1.5)),
        ("73,100,.2", "--expiry-unit", {"expiry_unit": "days"}, (0.2, 100, 0.2)),
        ("18,100,.2", "--expiry-unit", {"expiry_unit": "months"}, (1.5, 100, 0.2)),
        ("1,0.9,.2", "--strike-unit", {"strike_unit": "ratio"}, (1, 90, 0.2)),
        ("03/04/2026,100,.2", "--date-order", {"date_order": "day-first"}, (63 / 365, 100, 0.2)),
        ("03/04/2026,100,.2", "--date-order", {"date_order": "month-first"}, (33 / 365, 100, 0.2)),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, rows, flag, settled, point):
    with pytest.raises(InputError, match=flag):
        read(HEADER + rows, spot=100, date="2026-01-30")
    quotes = read(HEADER + rows, spot=100, date="2026-01-30", **settled)
    assert (quotes.expiry[0], quotes.strike[0], quotes.implied_vol[0]) == pytest.approx(point)


def test_a_ladder_of_whole_years_is_read_with_a_warning(read):
    quotes = read(HEADER + "1,100,.2\n5,100,.2\n20,100,.2\n", spot=100)
    assert quotes.expiry.tolist() == [1, 5, 20]
    assert "--expiry-unit" in quotes.reading.warnings[0]


def test_a_rate_in_the_titles_is_pointed_out(read):
    assert "give --rate" in read("Spot,2000\nRate,4%\n" + VOL_LIST).reading.warnings[0]


def test_a_name_in_percent_over_decimals_is_not_guessed(read):
    with pytest.raises(InputError, match=r"named as percent.*--vol-unit"):
        read(VOL_LIST.replace("implied_vol", "IV (%)"), spot=2000)


def test_a_single_smile_takes_a_forward(read):
    smile = HEADER + "2,90,.3\n2,110,.25\n"
    quotes = read(smile, forward=105, rate=0.03)
    assert quotes.forward == pytest.approx(105)
    assert quotes.curves.spot == pytest.approx(105 * np.exp(-0.06))
    with pytest.raises(InputError, match="--forward is one number"):
        read(VOL_LIST, forward=2000)
    with pytest.raises(InputError, match="give --spot"):
        read(smile)


def test_our_own_fit_table_is_read_back(read):
    quotes = read(
        "expiry,strike,forward,market_vol,surface_vol,model_vol,std_error,bid_vol,ask_vol\n"
        "0.5,100,101,1.2,1.3,1.4,0.001,1.1,1.25\n1,100,102.01,1.1,1.3,1.4,0.001,,\n"
    )
    assert quotes.implied_vol.tolist() == [1.2, 1.1]
    np.testing.assert_equal([quotes.bid_vol, quotes.ask_vol], [[1.1, np.nan], [1.25, np.nan]])
    assert quotes.forward == pytest.approx([101, 102.01])
    assert quotes.curves.spot == pytest.approx(100)


def test_bid_and_ask_vols_alone_give_their_mid(read):
    text = "T,K,Bid IV,Ask IV\n1,100,19,21\n"
    assert read(text, spot=100).implied_vol == pytest.approx(0.2)
    with pytest.raises(InputError, match="above the ask"):
        read(text + "1,110,22,21\n", spot=100)


def test_moneyness_of_the_forward(read):
    quotes = read("tenor,K/F,vol\n1Y,0.9,.2\n1Y,1.1,.2\n", spot=50, rate=0.1)
    assert quotes.log_moneyness == pytest.approx(np.log([0.9, 1.1]))


def test_repeats_and_expired_rows_are_counted(read):
    quotes = read(
        "expiry,strike,type,iv\n2026-01-30,90,P,.5\n2027-01-30,90,C,.4\n2027-01-30,90,P,.3\n"
        "2027-01-30,110,C,.2\n2027-01-30,110,C,.2\n2027-01-30,110,C,.21\n",
        spot=100,
        date=datetime.date(2026, 1, 30),
    )
    assert quotes.implied_vol.tolist() == [0.3, 0.2, 0.21]
    assert quotes.reading.dropped == {"expired": 1, "in the money": 1, "duplicate": 1}
    assert "more than once" in quotes.reading.warnings[0]


def test_a_history_needs_a_day_and_a_mix_of_tickers_needs_a_root(read):
    text = "date,ticker,days,strike,iv\n" + "".join(
        f"2026-01-{day},{ticker},73,{strike},.{day}\n"
        for day in (29, 30)
        for ticker, strike in (("AAA", 100), ("BBB", 50))
    )
    with pytest.raises(InputError, match="--root"):
        read(text, spot=50, date="2026-01-29")
    with pytest.raises(InputError, match=r"2 days.*--date"):
        read(text, spot=50, root="BBB")
    quotes = read(text, spot=50, root="bbb", date="2026-01-29")
    assert (quotes.expiry[0], quotes.strike[0], quotes.implied_vol[0]) == (0.2, 50, 0.29)
    assert quotes.reading.dropped == {"another root": 2, "another date": 1}


def test_no_option_is_ignored_silently(read):
    for option in ({"fx_atm": "forward"}, {"sheet": "a"}, {"root": "A"}, {"moneyness": "spot"}):
        with pytest.raises(InputError, match="does not apply"):
            read(VOL_LIST, spot=2000, **option)
    unit = read(VOL_LIST, spot=2000, rate_unit="percent").reading.warnings[0]
    assert "--rate-unit was not used" in unit
    dated = read(VOL_LIST, spot=2000, date="2026-01-30").reading
    assert (dated.date, dated.warnings) == ("2026-01-30", ())
    text = "expiry,strike,vol,forward,repo\n1,100,.2,101,.01\n"
    warnings = read(text, spot=100, rate=0.02, dividend_yield=0.5).reading.warnings
    assert "--dividend-yield was not used" in warnings[0]
    assert "'repo' was not read" in warnings[1]


@pytest.mark.parametrize(
    "option",
    [
        {"spot": -1},
        {"spot": np.nan},
        {"rate": 5},
        {"rate": [1]},
        {"date": "soon"},
        {"vol_unit": "bp"},
    ],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        read(VOL_LIST, **{"spot": 2000, **option})


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.to_numpy(),
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: frame.to_records(index=False),
        lambda frame: frame.to_dict("list"),
        lambda frame: dict(frame.items()),
        lambda frame: frame.astype(str),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.set_index(["expiry", "strike"]),
        lambda frame: frame.pivot(index="expiry", columns="strike", values="implied_vol"),
        lambda frame: frame.pivot(index="strike", columns="expiry", values="implied_vol"),
    ],
)
def test_data_in_memory_gives_the_files_result(save, convert):
    path = save(VOL_LIST)
    found = read_quotes(convert(pd.read_csv(path)), spot=2000)
    assert_same_quotes(found, read_quotes(path, spot=2000))


@pytest.mark.parametrize(
    "expiry",
    [
        pd.to_datetime(["2027-01-30"] * 2),
        pd.Series(pd.to_datetime(["2027-01-30 23:00"] * 2).tz_localize("America/New_York")),
        np.array(["2027-01-30"] * 2, dtype="datetime64[ns]"),
        pd.to_timedelta([365, 365], unit="D"),
        1.0,
    ],
)
def test_typed_expiries(expiry):
    columns = {"expiry": expiry, "strike": [90, 110], "vol": [0.2, 0.2]}
    for source in (columns, pd.DataFrame(columns)):
        quotes = read_quotes(source, spot=100, date=pd.Timestamp("2026-01-30"))
        assert quotes.expiry.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones((3, 4)), r"shape \(3, 4\)"),
        (None, "NoneType"),
        ({"expiry": [1], "strike": [1, 2], "vol": [0.2]}, "differ in length"),
        (pd.DataFrame({"expiry": 1, "strike": [1, 2], "vol": [0.2, None]}), "row 1, column 'vol'"),
    ],
)
def test_bad_data_in_memory(source, message):
    with pytest.raises(InputError, match=message):
        read_quotes(source, spot=1)


@pytest.mark.parametrize(
    "text",
    [
        CURVE,
        "Tenor;Zero Rate (%)\n3M;3,1\n1Y;3,5\n5Y;4,25\n",
        "Maturity\tRate\n5\t4.25%\n0.25\t3.1%\n1\t3.5%\n",
        "tenor,date,rate\n3M,2026-04-30,3.1\n1Y,2027-01-29,3.5\n5Y,2031-01-30,4.25\n",
        f"T,DF\n.25,{np.exp(-0.031 / 4)}\n1,{np.exp(-0.035)}\n5,{np.exp(-0.2125)}\n",
    ],
)
def test_curves(save, text):
    curve = read_curve(save(text))
    assert curve.expiry.tolist() == [0.25, 1, 5]
    assert curve.zero_rate == pytest.approx([0.031, 0.035, 0.0425], rel=1e-12)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0.3\n2,0.5", "--rate-unit"),
        ("1,0.03\n2,0.031\n3,3.2", "--rate-unit"),
        ("1,0.03\n1,0.04", "line 3"),
        ("1,0.03\n2,", "line 3"),
        ("3,.03\n6,.03\n12,.03", "--expiry-unit"),
        ("2027-01-30,0.03", "--date"),
    ],
)
def test_bad_curves(save, rows, message):
    with pytest.raises(InputError, match=message):
        read_curve(save("expiry,zero_rate\n" + rows))


def test_the_rate_is_a_curve_or_its_file(read, save):
    dated = save("date,zero_rate\n2027-01-30,0.035\n2031-01-29,0.0425\n", "dated.csv")
    curve = ZeroCurve(expiry=[1, 5], zero_rate=[0.035, 0.0425])
    for rate in (curve, save(CURVE, "curve.csv"), str(dated)):
        quotes = read(
            HEADER + "73,100,.2", spot=100, rate=rate, date="2026-01-30", expiry_unit="days"
        )
        assert quotes.curves.discount([1, 5]) == pytest.approx(np.exp([-0.035, -0.2125]))
