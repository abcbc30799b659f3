"""Lines that head a section of rows with its side or its expiry, turned into columns."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from gpu_lsv.readers.tables.symbols import side_of
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.readers.tables.titles import dates_in_line
from gpu_lsv.spelling import Cell, Cells, spell

_DAY_COUNT = re.compile(r"\((\d+) ?(?:d|days?|dte)?\)|\b(\d+) (?:days?|dte)\b", re.I)


def columns_from_headings(table: Table, *, needs_expiry: bool) -> None:
    """Calls above puts, or one expiry above the next, each under a line that says which it is."""
    if needs_expiry and not table.context.has("expiry"):
        _take_dated_lines_as_notes(table)
        # A lone date above the header is the day of the quotes.
        if any(_date_in(_text(row)) for start, row in table.notes if start < len(table.rows)):
            _spread(table, "days_to_expiry", _count_in)
            if _spread(table, "expiry", _date_in) == "title":
                table.titles.pop()
    if not table.find_all("side") and len(table.find_all("bid")) < 2:
        _spread(table, "option_type", _side_in)


def _take_dated_lines_as_notes(table: Table) -> None:
    """A line that begins with a digit, or has several cells, has passed for a row of data."""
    named = [column for column, (role, _) in enumerate(table.roles) if role]
    is_data = [
        any(spell(row[column]) for column in named) or not _date_in(_text(row))
        for row in table.rows
    ]
    before = np.cumsum([0, *is_data]).tolist()
    lines = [(index, row) for index, row in enumerate(table.rows) if not is_data[index]]
    if any(is_data):
        table.notes = [(before[start], row) for start, row in table.notes + lines]
        table.keep_rows(is_data)


def _spread(table: Table, name: str, read: Callable[[str], Cell | None]) -> str | None:
    """Add the column `name` if every row is under a heading. Returns where the first one stands."""
    below = {start: cell for start, row in table.notes if (cell := read(_text(row)))}
    above = read(_text(table.titles[-1])) if table.titles else None
    headings = {0: above} | below if above else below
    if 0 not in headings:
        return None
    starts = sorted(headings)
    section = np.searchsorted(starts, np.arange(len(table.rows)), side="right") - 1
    table.add_column(name, [headings[starts[index]] for index in section])
    return "note" if 0 in below else "title"


def _text(row: Cells) -> str:
    return " ".join(str(cell) for cell in row if cell != "")[:200]


def _side_in(line: str) -> Cell | None:
    word = line.lower().removesuffix(" options").rstrip(":")
    return word if side_of(word) is not None and not spell(word) else None


def _date_in(line: str) -> Cell | None:
    return next(iter(dates_in_line(line)), None)


def _count_in(line: str) -> Cell | None:
    match = _DAY_COUNT.search(line) if _date_in(line) else None
    return match and (match[1] or match[2])
