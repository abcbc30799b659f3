import datetime

import numpy as np
import openpyxl
import pytest
from reader_samples import MATRIX

from gpu_lsv.errors import InputError
from gpu_lsv.readers import read_quotes

PERCENT = "6M,24,20,18\n2Y,23,21,19\n"
DECIMAL = "0.5,.24,.2,.18\n2,.23,.21,.19\n"


def assert_the_matrix(quotes):
    assert quotes.expiry == pytest.approx([0.5] * 3 + [2] * 3)
    assert quotes.strike == pytest.approx([1800, 2000, 2200] * 2)
    assert quotes.implied_vol == pytest.approx([0.24, 0.2, 0.18, 0.23, 0.21, 0.19])


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,90%,100%,110%\n" + PERCENT,
        "Tenor,90%,100%,110%\n" + DECIMAL,
        ",90,100,110\n" + PERCENT,
        "T,0.9,1,1.1\n" + DECIMAL,
        ",1800,2000,2200\n" + DECIMAL,
        "Expiry \\ Strike,K=1800,K=2000,K=2200\n" + DECIMAL,
        "Strike,1800,2000,2200\n" + PERCENT,
        "Tenor,90%,ATM,110%\n" + PERCENT,
        "Tenor,-10%,ATM,+10%\n" + PERCENT,
        "Close,1990,2010\nTenor,90%,100%,110%\n" + PERCENT,
        "Strike,6M,2Y\n1800,24,23\n2000,20,21\n2200,18,19\n",
        "Strike/Expiry,0.5,2\n1800,24,23\n2000,20,21\n2200,18,19\n",
        ",6M,2Y\nForward,2010,2050\n90%,24%,23%\n100%,20%,21%\n110%,18%,19%\n",
        "Tenor,Date,90%,100%,110%\n6M,2026-07-30,24,20,18\n2Y,2028-01-31,23,21,19\n",
    ],
)
def test_every_arrangement(read, text):
    assert_the_matrix(read(text, spot=2000))


@pytest.mark.parametrize(
    "head",
    [
        "Tenor,90%,100%,110%\n,1800,2000,2200\n",
        "Tenor,1800,2000,2200\nMoneyness,90%,100%,110%\n",
        "Spot,2000\nTenor,90%,100%,110%\n",
    ],
)
def test_the_file_gives_the_spot(read, head):
    quotes = read(head + PERCENT)
    assert_the_matrix(quotes)
    assert quotes.curves.spot == 2000


def test_forwards_and_what_moneyness_refers_to(read):
    quotes = read(MATRIX, spot=2000, rate=0.03)
    assert quotes.forward[::3] == pytest.approx([2004.5, 2025.25, 2102.75])
    assert quotes.curves.discount(2) == pytest.approx(np.exp(-0.06))
    assert quotes.strike[-1] == pytest.approx(2200)
    assert read(MATRIX, moneyness="forward").strike[-1] == pytest.approx(1.1 * 2102.75)
    assert read("Vols by K/F\n" + MATRIX).strike[-1] == pytest.approx(1.1 * 2102.75)
    discount = read(MATRIX, spot=2000, dividend_yield=0.01).curves.discount(2)
    assert discount == pytest.approx(2000 * np.exp(-0.02) / 2102.75)


def test_a_workbook_with_dates_and_percent_formats(tmp_path):
    book = openpyxl.Workbook()
    for row in [["As of", datetime.date(2026, 1, 30)], [], [None, 0.9, 1, 1.1]]:
        book.active.append(row)
    book.active.append([datetime.datetime(2027, 1, 30), 1.5, 1.4, 1.3])
    for row in book.active["B3:D4"]:
        for cell in row:
            cell.number_format = "0.0%"
    book.save(tmp_path / "matrix.xlsx")
    quotes = read_quotes(tmp_path / "matrix.xlsx", spot=1.05)
    assert quotes.expiry.tolist() == [1, 1, 1]
    assert quotes.strike == pytest.approx([0.945, 1.05, 1.155])
    assert quotes.implied_vol.tolist() == [1.5, 1.4, 1.3]


def test_gaps_and_past_expiries_are_counted(read):
    text = ",90%,100%,110%\n2026-01-30,30,30,30\n2026-06-18,#N/A,20,\n"
    quotes = read(text, spot=50, date="2026-01-30")
    assert (quotes.strike.tolist(), quotes.reading.dropped) == ([50], {"expired": 3, "empty": 2})


def test_strikes_or_moneyness_near_100_are_not_guessed(read):
    text = "Tenor,90,100,110\n" + PERCENT
    with pytest.raises(InputError, match="--strike-unit"):
        read(text, spot=104)
    assert read(text, spot=104, strike_unit="percent").strike[1] == 104
    assert read(text, spot=104, strike_unit="absolute").strike[1] == 100
    assert read(text, spot=100).strike[1] == 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX.replace("20.5", "-20.5"), "line 3, column '100%'"),
        (MATRIX.replace("20.5", "0.205"), "line 3, column '100%'.*one unit"),
        (MATRIX.replace("110%", "11O%"), "line 1 is '11O%'"),
        (MATRIX.replace("110%", "100%"), "twice"),
        (MATRIX.replace("1M", ""), "must hold the strikes"),
        (MATRIX.replace("6M", "Jul-26"), "whole date"),
        (MATRIX.replace("2004.5", "4.5"), "not points"),
        (",0.25,1,5\n0.9,24,23,22\n1.1,20,21,22\n", "which edge"),
        ("Tenor,25D,50D,75D\n" + PERCENT, "by delta"),
        ("Delta,25,50,75\n" + PERCENT, "by delta"),
    ],
)
def test_a_broken_matrix_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, spot=2000)
