"""Fixings from files, tables and mappings."""

import contextlib
from datetime import date

import numpy as np
import pytest
from dated_cases import FEW, day
from hypothesis import given
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.readers.fixings import read_fixings

PRICES = {date(2025, 12, 30): 1234.5, date(2026, 1, 2): 1250.25}


def prices(source, **reading):
    found = read_fixings(source, **reading).by_asset
    return {name: {day: one.price for day, one in days.items()} for name, days in found.items()}


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "fixings.csv").write_text(text, encoding)
        return tmp_path / "fixings.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "date,price\n2025-12-30,1234.5\n2026-01-02,1250.25\n",
        "Closes\n\nFixing Date;Level (EUR)\n02.01.2026;1.250,25\n01.01.2026;\n30.12.2025;1.234,5\n",
        'Date,Open,Adj Close,Close\n12/30/2025,1,2,"$1,234.50"\n01/02/2026,1,2,"$1,250.25"\n',
        "price\tdate\n1234.5\t30-Dec-25\n1250.25\t2-Jan-26\n1250.25\t2-Jan-26\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings_that_mean_the_same(file, text, encoding):
    assert prices(file(text, encoding)) == {"": PRICES}


def test_several_assets_in_rows_or_in_columns(file):
    expected = {"NA": PRICES, "7203": {date(2026, 1, 2): 7.5}}
    rows = "date,asset,price\n2025-12-30,NA,1234.5\n2026-01-02,NA,1250.25\n2026-01-02,7203,7.5\n"
    assert prices(file(rows)) == expected
    assert prices(file("date,NA,7203\n2025-12-30,1234.5,\n2026-01-02,1250.25,7.5\n")) == expected
    assert prices(expected) == expected


def test_pandas_and_mappings():
    pandas = pytest.importorskip("pandas")
    series = pandas.Series(list(PRICES.values()), index=pandas.to_datetime(list(PRICES)))
    columns = {"date": list(PRICES), "price": list(PRICES.values())}
    texts = {str(day): price for day, price in PRICES.items()}
    for source in (series, series.to_frame("close"), pandas.DataFrame(columns), columns, texts):
        assert prices(source) == {"": PRICES}
    assert prices({"Date": list(PRICES), "Close": list(PRICES.values())}) == {"": PRICES}
    assert prices({"DAY": PRICES}) == {"DAY": PRICES}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,what\n2026-01-02,1\n", "need the columns date and price"),
        ("date,adj close\n2026-01-02,1\n", "need the columns date and price"),
        ("date,price\n2026-01-02,1\n2026-01-02,2\n", "line 3.*another row gives 1 for 2026-01-02"),
        ("date,price\n01/02/2026,1\n", "--date-order"),
        ("date,price\n2026-02-30,1\n", "line 2.*give a date"),
        ("date,price\n2026-01-02,-1\n", "above 0"),
        ("date,price\n2026-01-02,98%\n", "not a percentage"),
        ("date,price,price\n2026-01-02,1,2\n", "2 columns named"),
        ("date,price,low\n2026-01-02,1,2\n", "above the day's price"),
        ("date,price,asset\n2026-01-02,1,A\n2026-01-05,1,\n", "name the asset"),
        ("date,A,B\n2026-01-02,1,2\n", "prices of A, B, and the model has one asset"),
    ],
)
def test_a_bad_file_is_named(black, file, text, message):
    with pytest.raises(lsv.InputError, match=message):
        black.price(lsv.European(option="put", strike=1, expiry=1), fixings=file(text), **FEW)


def test_a_days_high_touches_a_continuous_barrier_alone(black, file):
    text = "date,close,high,low\n2025-12-31,100,140,99\n2026-01-02,100,125,99\n"
    terms = {"start_date": day(-5), "calendar": "NYSE", "expiry": day(7)}
    book = [
        lsv.NoTouch(barrier=125, **terms),
        lsv.NoTouch(barrier=125, monitoring="daily", **terms),
        lsv.NoTouch(barrier=135, **terms),  # the first day's high may be from before the trade
    ]
    found = [one.price for one in black.price(book, fixings=file(text), **FEW)]
    assert found == pytest.approx([0, 1, 1], abs=0.002)


def test_a_past_dividend_is_added_back_unless_the_swap_says_not(black, file):
    text = "date,price,dividend\n2025-12-30,100,\n2025-12-31,96,4\n2026-01-02,96,\n"
    terms = {"start_date": day(-6), "fixings": [day(-3)], "annualisation": 1, "expiry": 0.5}
    book = [lsv.VarianceSwap(add_dividends=added, **terms) for added in (True, False)]
    found = [one.price for one in black.price(book, fixings=file(text), **FEW)]
    assert found == pytest.approx([0, black.curves.discount(0.5) * np.log(0.96) ** 2])


CELLS = st.sampled_from(
    ["2026-01-02", "1/2/26", "45000", "1.5", "1,5", "", "NA", "0", "1e999", "x"]
)
NAMES = st.sampled_from(["price", "asset", "low", "high", "dividend", "A", "date", ""])


@given(st.lists(NAMES, min_size=1, max_size=3), st.lists(st.lists(CELLS, max_size=4), max_size=3))
def test_any_table_gives_positive_prices_or_a_message(tmp_path_factory, names, rows):
    path = tmp_path_factory.getbasetemp() / "odd_fixings.csv"
    path.write_text("\n".join(";".join(row) for row in [["date", *names], *rows]))
    with contextlib.suppress(lsv.InputError):
        assert all(0 < p < np.inf for days in prices(path).values() for p in days.values())
