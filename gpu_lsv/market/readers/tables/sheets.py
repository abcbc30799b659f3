"""Rows of cells from delimited text, a workbook or data in memory."""

from __future__ import annotations

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_lsv.errors import InputError
from gpu_lsv.market.readers import limits
from gpu_lsv.market.readers.context import Context
from gpu_lsv.market.readers.tables.cells import Cell, Cells, ShownAsPercent, clean, to_cell
from gpu_lsv.market.readers.text import decode, read_bytes

Row = tuple[int, Cells]
"""A row's number, as its user would count it, and its cells."""

# The comma comes late: text that another separator splits into a table has decimal commas.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ARRAY_COLUMNS = ("expiry", "strike", "implied_vol")


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """One way to see a source as rows: a worksheet, or a text split at one separator."""

    name: str
    rows: Iterator[Row]
    row_word: str = "row"
    separator: str | None = None
    worksheet: str | None = None
    details: dict[str, str] = field(default_factory=dict)


def sheets_of(source: object, context: Context) -> list[Sheet]:
    """The candidates for the table in `source`. No row is parsed until it is asked for."""
    if not isinstance(source, str | os.PathLike):
        return [_memory_sheet(source)]
    name, content = os.fspath(source), read_bytes(source)
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(content, name, context.option("sheet"))
    text, encoding = decode(content, name, context.option("encoding"))
    if not text.strip():
        raise InputError(f"{name} is empty; export it again.")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[])", text):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table; save it as CSV or .xlsx.")
    _require_size(name, rows=text.count("\n"), cells=max(map(text.count, "\t;|,")))
    lines = text.split("\n")
    if max(map(len, lines)) > limits.MAX_LINE_LENGTH:
        raise InputError(
            f"{name} has a line longer than the limit of {limits.MAX_LINE_LENGTH:,} characters; "
            "save it as CSV, with a line for each row."
        )
    return [
        Sheet(
            name=name,
            rows=_bounded(_text_rows(lines, name, separator), name),
            row_word="line",
            separator=separator,
            details={"file": f"{encoding} text, separated by {word}"},
        )
        for separator, word in _SEPARATORS.items()
        if separator in text or separator == ","
    ]


def _require_size(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (cells, limits.MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {what}; "
                "keep one underlying and one date in it."
            )


def _bounded(rows: Iterable[Row], name: str) -> Iterator[Row]:
    """The rows that hold something, for as long as the limits allow."""
    cells = 0
    for number, row in rows:
        cells += len(row)
        _require_size(name, rows=number, columns=len(row), cells=cells)
        if row.count("") < len(row):
            yield number, row


def _text_rows(lines: list[str], name: str, separator: str) -> Iterator[Row]:
    trimmed = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # An unclosed quotation mark would swallow the rows after it.
            if reader.line_num > number and any(
                cell.endswith("\n") or ("\n" in cell and cell.count(separator) >= len(row))
                for cell in row
                if separator in cell
            ):
                raise csv.Error("a quotation mark is not closed")
            yield number, tuple(map(clean, row))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {number} is not CSV ({error}); check its quotation marks."
        ) from None


def _worksheets(content: bytes, name: str, wanted: str | None) -> list[Sheet]:
    worksheets = _open_workbook(content, name).worksheets
    if wanted is None:
        chosen = [sheet for sheet in worksheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in worksheets if sheet.title.lower() == wanted.lower()]
    if not chosen:
        titles = ", ".join(repr(sheet.title) for sheet in worksheets)
        raise InputError(
            f"{name} has no sheet {wanted or 'in view'}; give --sheet one of {titles}."
        )
    return [
        Sheet(
            name=f"{name}, sheet {sheet.title!r}",
            rows=_bounded(_worksheet_rows(sheet, name), name),
            worksheet=sheet.title,
            details={"file": f"workbook, sheet {sheet.title!r}"},
        )
        for sheet in chosen
    ]


def _open_workbook(content: bytes, name: str) -> Any:
    import openpyxl

    try:
        _require_workbook_size(zipfile.ZipFile(io.BytesIO(content)), name)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise
        raise _damaged(name, error) from None


def _require_workbook_size(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a large workbook before its XML is parsed, which would take minutes."""
    unpacked = sum(entry.file_size for entry in archive.filelist)
    if unpacked > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {unpacked / 1e6:,.0f} MB, above the limit of "
            f"{limits.MAX_UNPACKED_BYTES / 1e6:g} MB; save the sheet of quotes alone, or as CSV."
        )
    for entry in archive.filelist:
        with archive.open(entry) as part:
            _require_size(name, rows=part.read(entry.file_size).count(b"</row>"))


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is a zip archive but not a sound .xlsx workbook ({error}); "
        "unpack it, or save it again as .xlsx or CSV."
    )


def _worksheet_rows(sheet: Any, name: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare a wrong range, which would cut the table
    try:
        for number, row in enumerate(sheet.iter_rows(), start=1):
            cells = [_workbook_cell(cell) for cell in row]
            while cells and cells[-1] == "":
                cells.pop()
            if cells or number > 2**20:  # Excel formats empty rows up to its last, 2**20
                yield number, tuple(cells)
    except Exception as error:
        raise _damaged(name, error) from None


def _workbook_cell(cell: Any) -> Cell:
    value = to_cell(cell.value)
    # A quoted or escaped percent sign in a format is a label and does not scale the number.
    if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return ShownAsPercent(value)
    return value


def _memory_sheet(source: Any) -> Sheet:
    name, columns = _named_columns(source)
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{label} has {len(values)}" for label, values in columns)
        raise InputError(f"The columns differ in length ({sizes}); give one value for each quote.")
    _require_size(name, rows=max(lengths, default=0), columns=len(columns))
    header = tuple(to_cell(label) for label, _ in columns)
    cells = zip(*(map(to_cell, _items(values)) for _, values in columns), strict=True)
    rows = [(-1, header), *enumerate(cells)]
    return Sheet(name=name, rows=_bounded(rows, name))


def _items(values: np.ndarray) -> list[object]:
    if values.dtype.kind in "Mm":  # nanoseconds would come out as integers
        values = values.astype(f"{values.dtype.kind}8[s]")
    return values.tolist()


def _named_columns(source: Any) -> tuple[str, list[tuple[object, np.ndarray]]]:
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return "the DataFrame", _frame_columns(source)
    if isinstance(source, Mapping):
        arrays = {label: np.asarray(_keep_types(values)) for label, values in source.items()}
        if any(values.ndim > 1 for values in arrays.values()):
            raise InputError("A column has more than one dimension; flatten it with ravel().")
        length = max((len(values) for values in arrays.values() if values.ndim), default=1)
        return "the mapping", [
            (label, values if values.ndim else np.full(length, values))
            for label, values in arrays.items()
        ]
    if isinstance(source, np.ndarray) and source.dtype.names:
        return "the array", [(label, source[label].ravel()) for label in source.dtype.names]
    array = np.asarray(_keep_types(source))
    if array.ndim != 2 or array.shape[1] != len(_ARRAY_COLUMNS):
        raise InputError(
            f"The source is of type {type(source).__name__}, with shape {array.shape}; give a "
            "path, a DataFrame, a mapping of columns, an array with named fields, or rows of "
            "expiry, strike and implied vol."
        )
    return "the array", list(zip(_ARRAY_COLUMNS, array.T, strict=True))


def _keep_types(values: Any) -> Any:
    """Stops NumPy from turning a list of numbers and text into text."""
    return values if hasattr(values, "dtype") else np.array(values, dtype=object)


def _frame_columns(frame: Any) -> list[tuple[object, np.ndarray]]:
    index = frame.index
    # An unnamed index of integers only counts rows. Any other labels them, as in a pivot table.
    levels = [
        (name, np.asarray(index.get_level_values(level)))
        for level, name in enumerate(index.names)
        if (name is not None or index.dtype.kind not in "iu") and name not in list(frame.columns)
    ]
    labels = [
        label if not isinstance(label, tuple) else " ".join(map(str, label))
        for label in frame.columns
    ]
    return levels + [(label, np.asarray(frame.iloc[:, i])) for i, label in enumerate(labels)]
