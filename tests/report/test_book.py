"""The files that are written for a book."""

import csv
import io
from dataclasses import replace
from html import escape

import pytest
from dated_cases import FEW, TODAY, day
from hypothesis import given
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.report.book_files import write_book
from gpu_lsv.report.spreadsheet import as_text

NOTE = lsv.Autocallable(
    observations=[day(73), day(146)], autocall_barrier=100, coupon=0.1, expiry=0.4
)


def read(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def test_the_files_hold_the_results_and_names_stay_text(black_model, tmp_path):
    names = ['=HYPERLINK("x")', "<script>alert(1)</script> {{ 7 * 7 }}", "Nestlé, 日経"]
    products = [replace(NOTE, name=name, notional=-1) for name in names]
    prices = black_model.price(products, date=TODAY, **FEW)
    endings = black_model.endings(products, date=TODAY, **FEW)
    (tmp_path / "ladder.csv").write_text("number,name,spot,price\n1,an earlier book,90,1\n")
    written = write_book(tmp_path, products, prices, endings=endings, source="<i>.toml")
    assert written == sorted(file.name for file in tmp_path.iterdir())
    assert written == ["book.html", "endings.csv", "prices.csv", "vega.csv"]
    rows = read(tmp_path / "prices.csv")
    assert [row["name"] for row in rows] == [f"'{names[0]}", *names[1:]]
    assert [float(row["price"]) for row in rows] == [one.price for one in prices]
    first = read(tmp_path / "endings.csv")[0]
    assert (first["date"], float(first["chance"])) == ("2026-03-19", endings[0].chance[0])
    page = (tmp_path / "book.html").read_text("utf-8")
    assert "<script" not in page and "<i>" not in page
    assert escape(names[1]) in page and f"{endings[0].chance[0]:.1%}" in page


def test_results_of_another_book_are_refused(black_model, tmp_path):
    with pytest.raises(lsv.InputError, match="There are 2 products"):
        write_book(tmp_path, [NOTE, NOTE], black_model.price(NOTE, date=TODAY, **FEW))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "name", ["+1+1", " -2", "@SUM(A1)", "\t=1", "007", "1-2", "Mar-26", "1E5", "true"]
)
def test_what_a_spreadsheet_would_run_or_convert_is_guarded(name):
    assert as_text(name).startswith("'")


@pytest.mark.parametrize("name", ["T-1042", "March note", "3y worst-of", "e", ""])
def test_other_names_are_left_as_they_are(name):
    assert as_text(name) == name


@given(st.text(st.sampled_from('=+-@;,"\t\r\n a1')))
def test_no_cell_is_a_formula_under_any_separator(name):
    line = io.StringIO()
    csv.writer(line).writerow([1, as_text(name), 2])
    for separator in ",;\t":
        (row,) = csv.reader(io.StringIO(line.getvalue()), delimiter=separator)
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)
