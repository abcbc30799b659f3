"""Files as people save them give the clean file's result, or an error that names the cause."""

import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reader_samples import SAMPLES, VOL_LIST, assert_same_quotes, rows_as_csv, rows_of

from gpu_lsv.dates.parsing import date_readings, tenor_years
from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits, read_quotes, read_text
from gpu_lsv.spelling import spell

NUMBER = re.compile(r"-?\d+(\.\d+)?")


def respelled(text, thousands, mark, delimiter):
    def respell(cell):
        if not NUMBER.fullmatch(cell):
            return cell
        return f"{float(cell):,}".translate({ord(","): thousands, ord("."): mark})

    return rows_as_csv([map(respell, row) for row in rows_of(text)], delimiter)


def workbook(text, titles=("Quotes",)):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    for title in titles:
        sheet = book.create_sheet(title)
        for row in rows_of(text):
            sheet.append([None, *(float(c) if NUMBER.fullmatch(c) else c or None for c in row)])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


RESAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: respelled(text, "", ".", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: ("Société Générale\n" + respelled(text, "\xa0", ",", ";")).encode(
        "cp1252"
    ),
    "cp1251": lambda text: ("Котировки опционов\n" + respelled(text, "\xa0", ",", ";")).encode(
        "cp1251"
    ),
    "cp932": lambda text: ("日経平均オプション\n" + text).encode("cp932"),
    "old line ends": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: text.replace("\n", "\r\n,,\r\n \r\n"),
    "thousands commas": lambda text: respelled(text, ",", ".", ","),
    "thousands points": lambda text: "sep=;\n" + respelled(text, ".", ",", ";"),
    "swiss thousands": lambda text: respelled(text, "'", ".", ";"),
    "quoted decimal commas": lambda text: respelled(text, "", ",", ","),
    "capitals": str.upper,
    "small letters": str.lower,
    "reversed columns": lambda text: rows_as_csv(row[::-1] for row in rows_of(text)),
    "notes": lambda text: f"# Exported: 2021-10-12\n{text}Total,1,2\nSource: our desk\n",
    "workbook": workbook,
}


@pytest.mark.parametrize("resaving", RESAVINGS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_resaving_changes_nothing(read, sample, resaving):
    text, options = SAMPLES[sample]
    found = read(RESAVINGS[resaving](text), **options)
    assert_same_quotes(found, read(text, **options))
    assert found.reading.warnings == ()


@pytest.mark.parametrize(
    "header", ["Maturity,Strike Price,Implied Volatility", "T,K,sigma", "Expiry (y),STRIKE,IV"]
)
def test_synonyms(read, header):
    text = VOL_LIST.replace("expiry,strike,implied_vol", header)
    assert_same_quotes(read(text, spot=2000), read(VOL_LIST, spot=2000))


@pytest.mark.parametrize(
    "text",
    [
        "expiry  strike  vol\n  0.2   100    20%\n",
        "| expiry | strike | vol |\n|---|---|---|\n| 0.2 | $100 | 20 % |\n",
        "expiry,strike,vol\ndays,USD,%\n73,１００,2e1\n",
    ],
)
def test_other_tables(read, text):
    quotes = read(text, spot=100)
    assert (quotes.expiry[0], quotes.strike[0], quotes.implied_vol[0]) == (0.2, 100, 0.2)


def test_a_mark_before_three_digits_follows_the_other_numbers(read):
    assert read("expiry;strike;vol\n1;1.250;20,5\n", spot=1250).strike == 1250
    assert read("expiry;strike;vol\n1;1.250;20.5\n", spot=1.25).strike == 1.25
    text = "expiry;strike;vol\n1;1.250;20\n"
    with pytest.raises(InputError, match=r"'1\.250'.*--decimal-mark"):
        read(text, spot=1250)
    assert read(text, spot=1250, decimal_mark="comma").strike == 1250
    with pytest.raises(InputError, match="contradicts --decimal-mark"):
        read(VOL_LIST, spot=2000, decimal_mark="comma")


def test_one_plain_date_settles_the_order_of_the_rest(read):
    text = "expiry,strike,vol\n03/04/2026,100,.2\n"
    options = {"spot": 100, "date": "2026-03-01"}
    assert read(text + "20/04/2026,100,.2", **options).expiry[0] == 33 / 365
    assert read(text + "04/20/2026,100,.2", **options).expiry[0] == 3 / 365
    with pytest.raises(InputError, match="contradicts other dates"):
        read(text + "04/20/2026,100,.2\n21/04/2026,100,.2", **options)


@given(st.floats(-1e9, 1e9), st.integers(0, 6), st.sampled_from([",.", ".,", " ,", " .", "'."]))
def test_any_number_in_any_locale(number, digits, marks):
    text = f"{number:,.{digits}f}".translate({ord(","): marks[0], ord("."): marks[1]})
    spelling = spell(text)
    found = spelling.with_point if marks[1] == "." else spelling.with_comma
    assert found == round(number, digits)
    assert spelling.value in (None, found)


@pytest.mark.parametrize("text", ["1,2,3", "1.2.3", "12 34", "1_000", "0x10", ".", "1e", "--1"])
def test_things_that_are_not_numbers(text):
    assert spell(text) is None


@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2060, 1, 1)),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d.%m.%Y",
            "%d %b %Y",
            "%d-%b-%y",
            "%d%b%y",
            "%B %d, %Y",
            "%a %b %d %Y",
            "%Y-%m-%dT16:00:00Z",
            "%d %B %Y 4:00 PM",
        ]
    ),
)
def test_any_date_in_any_plain_spelling(date, spelling):
    assert set(date_readings(date.strftime(spelling)).values()) == {date}


@pytest.mark.parametrize(
    "cell", ["20. März 2026", "20 mars 2026", 46101.0, "1773964800", "20-Mrz-26"]
)
def test_other_dates(cell):
    assert set(date_readings(cell).values()) == {datetime.date(2026, 3, 20)}


@pytest.mark.parametrize("cell", ["Mar-26", "March 2026", "2026-02-30", "3M", "2026"])
def test_part_of_a_date_is_not_completed(cell):
    assert date_readings(cell) == {}


def test_tenors():
    found = [tenor_years(text) for text in ("O/N", "2W", "18m", "1Y6M", "3 Months", "1,5 yr", "M")]
    assert found == [1 / 365, 14 / 365, 1.5, 1.5, 0.25, 1.5, None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("expiry,strike,implied_vol\n", "no rows"),
        ("0.5,100,0.2\n0.5,110,0.19\n", "no header"),
        ("1M,100,0.2\n1M,110,0.19\n", "no header"),
        ("expiry,strike,zzz\n1,100,.2\n", "'zzz'.*implied_vol"),
        ("expiry,strike,vol\n1,1,200.5,.2\n", "line 2 has 4 fields"),
        ("expiry,strike,vol,\n1,100,20,5,\n", "line 2 has 5 fields"),
        ("expiry,strike,vol\n1,1e308,.2\n", "line 2.*below 1e"),
        ("expiry,strike,vol,vol\n1,100,.2,.3\n", "2 columns named 'vol'"),
        ('expiry,strike,vol,note\n1,100,.2,"a\n1,110,.2,b\n', "line 2.*quotation"),
        ("<html><body>Forbidden</body></html>", "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx"),
        (bytes(range(256)) * 4, "binary"),
        (VOL_LIST.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04 cut short", "not a sound .xlsx"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, spot=100)


def test_a_workbook_with_two_tables_needs_a_sheet(read):
    content = workbook(VOL_LIST, ["SPX", "NDX"])
    with pytest.raises(InputError, match=r"'SPX', 'NDX'.*--sheet"):
        read(content, spot=2000)
    assert "'NDX'" in read(content, spot=2000, sheet="ndx").reading.details["file"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_read_text(save, encoding):
    text = 'name = "Crédit à 5 €"\nexpiry = 1.0\n'
    assert read_text(save(text.replace("\n", "\r\n").encode(encoding))) == text


def test_read_text_of_other_scripts_and_of_no_file(save, tmp_path):
    text = "# Барьерный опцион на индекс, срок один год\n"
    path = save(text.encode("cp1251"))
    assert read_text(path) == read_text(path, encoding="cp1251") == text
    for missing, message in ((tmp_path / "none", "does not exist"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_text(missing)


def test_limits(read, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_quotes(tmp_path / "large.csv")
    with pytest.raises(InputError, match="limit of 500,000 rows"):
        read(VOL_LIST + "1,100,.2\n" * limits.MAX_ROWS)
    with pytest.raises(InputError, match="limit of 1,000 columns"):
        read("expiry,strike,vol" + ",x" * limits.MAX_COLUMNS)
    with pytest.raises(InputError, match="line longer"):
        read("x" * 200_000)


def test_a_workbook_is_measured_before_it_is_parsed(read, monkeypatch):
    content = io.BytesIO(workbook(VOL_LIST))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/large.xml", "<row></row>" * (limits.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 500,000 rows"):
        read(content.getvalue())
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to 6 MB"):
        read(content.getvalue())
