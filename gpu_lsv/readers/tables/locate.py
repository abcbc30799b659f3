"""Find the table in a source: its sheet or separator, its header, and its rows of data."""

from __future__ import annotations

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, islice

from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.expiries import is_date_or_tenor
from gpu_lsv.readers.tables.formats.detect import sheets_of
from gpu_lsv.readers.tables.headers import is_unit, original_name, role_of, unit_of
from gpu_lsv.readers.tables.naming import (
    missing_names,
    parse_columns,
    suggested_columns,
    with_named_columns,
)
from gpu_lsv.readers.tables.sheets import Row, Sheet
from gpu_lsv.readers.tables.symbols import side_of
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.spelling import Cells, show, spell

Recogniser = Callable[[list[Row]], tuple[int, str] | None]
"""Given the first rows, the index of the header among them and the name of the layout."""

_Head = tuple[Sheet, list[Row]]
"""A sheet and its first rows."""

_SUMMARY_WORDS = {"total", "totals", "sum", "average", "grandtotal"}


@dataclass(frozen=True, kw_only=True)
class _Found:
    sheet: Sheet
    head: list[Row]
    header: int
    layout: str


def header_where(is_header: Callable[[Cells], object], layout: str) -> Recogniser:
    """Recognises a `layout` by the first row that passes a test."""
    return lambda head: next(
        ((i, layout) for i, (_, row) in enumerate(head) if is_header(row)), None
    )


def locate(
    source: object,
    context: Context,
    recognisers: list[Recogniser],
    expected: str,
    *,
    offer_columns: bool = False,
) -> tuple[Table, str]:
    """The table in `source` and its layout, by the first recogniser that sees one.

    If none does, the message ends with `expected` and, with `offer_columns`, a --columns to try.
    """
    heads: list[_Head] = []
    errors = []
    for sheet in sheets_of(source, context):
        try:
            heads.append((sheet, list(islice(sheet.rows, limits.MAX_TITLE_ROWS))))
        except InputError as error:  # the wrong separator can make sound text look malformed
            errors.append(error)
    if context.has("columns"):
        heads = _with_columns_named(heads, parse_columns(context.option("columns")), errors)
    for recognise in recognisers:
        found = [
            _Found(sheet=sheet, head=head, header=seen[0], layout=seen[1])
            for sheet, head in heads
            if (seen := recognise(head))
        ]
        if found:
            _refuse_several_sheets(found)
            return _table(found[0], context), found[0].layout
    raise errors[0] if errors else _unrecognised(heads, expected, offer_columns)


def _refuse_several_sheets(found: list[_Found]) -> None:
    titles = [repr(each.sheet.worksheet) for each in found if each.sheet.worksheet]
    if len(titles) > 1:
        raise InputError(
            f"The workbook has tables on the sheets {', '.join(titles)}; choose one with --sheet."
        )


def _with_columns_named(
    heads: list[_Head], columns: dict[str, str], errors: list[InputError]
) -> list[_Head]:
    named = [(s, rows) for s, head in heads if (rows := with_named_columns(head, columns))]
    if named or not (closest := _closest_header(heads)):
        return named or heads
    sheet, (number, header), _ = closest
    raise (
        errors[0]
        if errors
        else InputError(
            f"--columns names {', '.join(map(repr, missing_names(header, columns)))}, which "
            f"{sheet.name}, {_place(sheet, number)} does not have; it reads {_listed(header)}."
        )
    )


def _closest_header(heads: list[_Head]) -> tuple[Sheet, Row, list[Cells]] | None:
    """The row that is most like a header, and the rows below it."""

    def merit(candidate: tuple[Sheet, list[Row], int]) -> tuple[bool, bool, int, int]:
        sheet, head, index = candidate
        row = head[index][1]
        widest_below = max((len(below) for _, below in head[index + 1 : index + 4]), default=0)
        is_full = len(row) > 1 and 2 * (len(row) - row.count("")) > widest_below
        known = sum(bool(role_of(cell)[0]) and side_of(cell) is None for cell in row)
        # Spaces split any title into words, so they come last.
        return is_full, sheet.separator != " ", known, min(len(row), widest_below or len(row))

    candidates = [(sheet, head, index) for sheet, head in heads for index in range(len(head))]
    if not candidates:
        return None
    sheet, head, index = max(candidates, key=merit)
    return sheet, head[index], [row for _, row in head[index + 1 :] if len(row) > 1]


def _listed(header: Cells) -> str:
    return ", ".join(map(show, header[:40])) + (", ..." if header[40:] else "")


def _unrecognised(heads: list[_Head], expected: str, offer_columns: bool) -> InputError:
    if not (closest := _closest_header(heads)):
        return InputError(f"{heads[0][0].name} is empty; {expected}")
    sheet, (number, header), rows = closest
    if offer_columns:
        expected += (
            " Or say which column is which, by name or number, starting from "
            f"--columns {suggested_columns(header, rows)}"
        )
    return InputError(
        f"{sheet.name} has no header that can be used. The closest, {_place(sheet, number)}, "
        f"reads {_listed(header)}; {expected}"
    )


def _place(sheet: Sheet, number: int) -> str:
    return f"{sheet.row_word} {number}" if number >= 0 else "the column names"


def _table(found: _Found, context: Context) -> Table:
    sheet = found.sheet
    header_number, names = found.head[found.header]
    rows, notes = _data_rows(
        chain(found.head[found.header + 1 :], sheet.rows), names, sheet, context
    )
    header = names
    if rows and all(map(is_unit, rows[0][1])):
        header = _with_units(names, rows.pop(0)[1])
    if not rows:
        raise InputError(f"{sheet.name} has a header but no rows below it; export it again.")
    width = _width(rows, header, sheet, context)
    context.details.update(sheet.details)
    numbers = [number for number, _ in rows]
    return Table(
        name=sheet.name,
        titles=[row for _, row in found.head[: found.header]],
        header=list(_padded(header, width)),
        header_place=_place(sheet, header_number),
        rows=[_padded(row, width) for _, row in rows],
        places=[_place(sheet, number) for number, _ in rows],
        notes=[(bisect(numbers, number), row) for number, row in notes],
        context=context,
        comma_separated=sheet.separator == ",",
    )


def _padded(row: Cells, width: int) -> Cells:
    return row if len(row) == width else row[:width] + ("",) * (width - len(row))


def _with_units(names: Cells, units: Cells) -> Cells:
    return tuple(
        f"{name} ({unit})" if unit_of(unit) and role_of(name)[0] else name
        for name, unit in zip(names, _padded(units, len(names)), strict=True)
    )


def _data_rows(
    rows: chain[Row], header: Cells, sheet: Sheet, context: Context
) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the others: comments, notes, totals and repeats of the header."""
    data, notes = [], []
    unnamed = tuple(map(original_name, header))  # as it stood before --columns
    for number, row in rows:
        if row in (header, unnamed) or (number >= 0 and _is_note(row)):
            notes.append((number, row))
        else:
            data.append((number, row))
    if skipped := [number for number, _ in notes]:
        listed = ", ".join(map(str, skipped[:8])) + (", ..." if skipped[8:] else "")
        context.details["notes skipped"] = f"{len(skipped)} ({sheet.row_word} {listed})"
    return data, notes


def _is_note(row: Cells) -> bool:
    first = row[0] or next(cell for cell in row if cell != "")
    if not isinstance(first, str) or first[0].isdigit():
        return False
    if first.lower().rstrip(":") in _SUMMARY_WORDS:
        return True
    if first.startswith("#"):  # a comment, unless it is a spreadsheet's #N/A or #REF!
        return not re.match(r"#(N/A|[A-Z/0]+[!?]|#+$)", first)
    if (row[0] and row[-1] and len(row) > 1) or row.count("") < len(row) - 1:
        return False
    # A row saved with another separator is also one cell, but it is not a note.
    if re.search(r"[\t;,|] ?[\d.]+[\t;,|] ?[\d.]", first):
        return False
    return spell(first) is None and not is_date_or_tenor(first)


def _width(rows: list[Row], header: Cells, sheet: Sheet, context: Context) -> int:
    """The number of columns. In text, a row of another length has probably slipped sideways."""
    if sheet.separator is None:
        return max(len(header), *(len(row) for _, row in rows))
    width = len(header)
    named = max(column for column, name in enumerate(header) if name != "") + 1
    for number, row in rows:
        if len(row) > width and any(cell != "" for cell in row[named:]):
            raise InputError(
                f"{sheet.name}, line {number} has {len(row)} fields but the header has {width}; "
                "name every column, and put quotation marks around values that hold a separator, "
                'such as "1,234.5" or "0,25".'
            )
    usual = min(Counter(len(row) for _, row in rows).most_common(1)[0][0], width)
    if short := [number for number, row in rows if len(row) < usual]:
        if sheet.separator == " ":
            raise InputError(
                f"{sheet.name}, line {short[0]} has too few fields, and spaces do not show which "
                "is missing; write NA in the gap, or separate the fields by commas."
            )
        context.warnings.append(
            f"{len(short)} of the lines, first line {short[0]}, have fewer fields than the rest. "
            "The last fields were taken as empty; check that the file is whole."
        )
    return width
