"""The date and the spot that title rows state."""

from __future__ import annotations

import re
from dataclasses import replace

from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.spelling import Cell, Cells

_DATE = re.compile(
    r"(?<!\d)(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\.?[ -]?[^\W\d]{3,9}\.?[ -]?(?:\d{4}|\d\d(?!:))"
    r"|[^\W\d]{3,9}\.? \d\d?,? \d{4})(?!\d)"
)
# The day on which a file was saved need not be the day of its quotes.
_OTHER_DATE = re.compile(r"export|print|creat|generat|saved|modif|expir|matur|settle", re.I)
# A footer may cite anything, so its date counts only after such words.
_DATE_OF_QUOTES = re.compile(r"\bas (of|at|on)\b|\bdated?\b|download|updated|snapshot", re.I)
_SPOT = re.compile(
    r"(?:^|\t|[#,] ?)(?:spot|last|underlying)(?: (?:price|rate|level|ref))?[ :=\t]+"
    r"(\d[\d.,' ]*?)(?=\t|$|, | [^\W\d])",
    re.I,
)


def title_text(table: Table) -> list[str]:
    """Each title row as one text, with tabs between its cells."""
    return [_line(row) for row in table.titles]


def title_dates(table: Table) -> Strip:
    """The texts above the header that may be the date of the quotes, or else those below it."""
    found = _dates_in(title_text(table))
    if found:
        return _strip(table, found, "the date")
    footer = [_line(row) for _, row in table.notes[-10:]]
    found = _dates_in([line for line in footer if _DATE_OF_QUOTES.search(line)])
    return replace(_strip(table, found, "the date"), places=["in the footer"] * len(found))


def dates_in_line(line: str) -> list[Cell]:
    """The parts of a text that are dates."""
    # An unquoted "June 11, 2022" is split at its comma.
    return [text for text in _DATE.findall(line.replace("\t", " ")) if date_readings(text)]


def _dates_in(lines: list[str]) -> list[Cell]:
    return [date for line in lines if not _OTHER_DATE.search(line) for date in dates_in_line(line)]


def _line(row: Cells) -> str:
    return "\t".join(str(cell) for cell in row if cell != "")[:1000]


def title_spot(table: Table) -> float | None:
    """The spot above the header, as in "Spot, 100", "Last: 3900.86" or "SPX (S&P 500),1290.59"."""
    for row, line in zip(table.titles, title_text(table), strict=True):
        match = _SPOT.search(line) or re.match(r"[A-Z^$]+ \(.+\)\t(\d[\d.,' ]*)(?:\t|$)", line)
        if match:
            # A workbook's number has no decimal mark to doubt.
            cell = next((cell for cell in row if str(cell) == match[1]), match[1])
            return float(table.numbers(_strip(table, [cell], "the spot")).values[0]) or None
    return None


def _strip(table: Table, cells: list[Cell], what: str) -> Strip:
    places = ["above the header"] * len(cells)
    return Strip(name=what, cells=cells, source=table.name, places=places, across=what)
