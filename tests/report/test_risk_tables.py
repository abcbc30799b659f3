"""Risk as it is printed, and as it is written to files."""

import csv
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.cli.main import main
from gpu_lsv.report.book_table import TERMINAL_WIDTH, BookTable
from gpu_lsv.report.price_tables import price_tables
from gpu_lsv.risk.tenors import tenor_name, tenor_names
from gpu_lsv.text_table import without_noise

BOOK = "".join(
    f'[[product]]\ntype="european"\noption="call"\nstrike=100\nexpiry=0.25\nnotional={size}\n'
    for size in (3000, -1000)
)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.34217, 0.0041, "-0.342 ± 0.004"),
        (123_456.7, 960, "123,000 ± 1,000"),
        (-0.0004, 0.02, "0.00 ± 0.02"),
        (2.5, 0, "2.50000"),
        (0, 0, "0"),
        (3.14e-17, 2.2e-17, "3.1e-17 ± 2e-17"),
        (1, float("inf"), "1 ± inf"),
    ],
)
def test_digits_that_are_noise_are_not_shown(value, error, text):
    assert without_noise(value, error) == text


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1e9))
def test_rounding_moves_a_figure_by_less_than_its_error(value, error):
    shown = without_noise(value, error, with_error=False)
    assert abs(float(shown.replace(",", "")) - value) <= max(error, 1e-5 * abs(value))


def test_tenors_have_the_names_of_the_market():
    names = [tenor_name(days / 365) for days in (1, 7, 31, 98, 371, 553, 924)]
    assert names == ["1D", "1W", "1M", "3M", "1Y", "18M", "2.5Y"]


@pytest.mark.parametrize(
    ("last", "names"),
    [(2, ["1Y", "18M", ">18M"]), (2.4, ["1Y", "18M", "2.5Y"]), (1.5, ["1Y", "18M"]), (0.1, ["1Y"])],
)
def test_no_tenor_is_named_far_beyond_the_last_expiry(last, names):
    assert list(tenor_names([1, 1.5, 2.5, 3.5], last).values()) == names


def test_a_printed_risk_names_its_tenors_with_their_dates(black_model):
    call = lsv.European(option="call", strike=100, expiry="2026-04-06")
    buckets = ["2026-04-06", "2026-07-06"]
    risk = black_model.risk(call, expiries=buckets, date="2026-01-05", paths=1024, threads=1)
    assert repr(risk).splitlines()[-1].split()[:2] == ["3M", "2026-04-06"]


def test_a_wide_table_is_folded_and_loses_no_cell():
    heads, cells = ([f"{kind} of column {k}" for k in range(12)] for kind in ("head", "cell"))
    text = str(BookTable(title="", header=[["product", *heads]], rows=[["1 call", *cells]]))
    assert max(map(len, text.splitlines())) <= TERMINAL_WIDTH
    assert all(f" {one}" in text for one in (*heads, *cells))
    assert text.count("1 call") == text.count("product") == 3


def test_a_turned_table_keeps_each_colour_with_its_cell():
    header = [["", "", "1M", "3M"], ["product", "asset", "Feb", "Apr"]]
    table = BookTable(
        title="", header=header, rows=[["1", "A", "a", "b"]], left=2, heat={(0, 3): 1}
    )
    turned = table.turned("tenor", "expiry")
    assert turned.header == [["", "", "1"], ["tenor", "expiry", "A"]]
    assert (turned.rows, turned.heat) == ([["1M", "Feb", "a"], ["3M", "Apr", "b"]], {(1, 2): 1})


@pytest.mark.slow
def test_the_command_prints_cash_and_writes_every_list(black_model, tmp_path, capsys):
    black_model.save(tmp_path / "model.npz")
    (tmp_path / "book.toml").write_text(BOOK)
    command = ["price", str(tmp_path), str(tmp_path / "book.toml"), "--paths", "8192", "--quiet"]
    command += ["--vega-by-quote", "--spot-ladder", "-0.1,0", "--date", "2026-01-05"]
    assert main([*command, "--json", "--out", str(tmp_path)]) == 0
    rows = json.loads(capsys.readouterr().out)
    for name, key, columns in (
        ("tenors", "vega_by_tenor", ["expiry", "vega"]),
        ("vega_map", "vega_map", ["expiry", "moneyness", "vega"]),
        ("quotes", "vega_by_quote", ["expiry", "strike", "vega"]),
        ("rho", "rho_by_tenor", ["expiry", "rho"]),
        ("ladder", "ladder", ["spot_move", "vol_move", "price"]),
    ):
        assert list(rows[0][key][0]) == [*columns, "std_error"]
        lines = csv.DictReader((tmp_path / f"{name}.csv").read_text("utf-8-sig").splitlines())
        assert [float(line[columns[-1]]) for line in lines] == [
            one[columns[-1]] for row in rows for one in row[key]
        ]
    assert "Vega map of whole book" in (tmp_path / "book.html").read_text("utf-8")

    assert main(command) == 0
    cash = capsys.readouterr().out.partition("Cash for a rise")[2]
    total = next(line for line in cash.splitlines() if line.startswith("whole book"))
    delta = float(total.split()[2].replace(",", ""))
    assert delta == pytest.approx(2000 * 0.547, rel=0.01)  # Black's, for 1% of a spot of 100
    assert main([*command, "--vol-ladder=five"]) == 2
    assert "give decimals" in capsys.readouterr().err


def test_the_rounding_of_a_fixed_payment_is_not_shown_as_an_error():
    row = {"price": 99.25, "std_error": 2e-15, "step_error": 0.01, "total_error": 0.01}
    _, budget = price_tables([lsv.Futures(expiry=1.0)], [row])
    assert budget.rows == [["1 future", "0", "0.01", "0.01"]]
