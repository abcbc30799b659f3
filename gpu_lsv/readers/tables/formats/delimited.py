"""Rows from text whose fields are set apart by a separator."""

from __future__ import annotations

import csv
from collections.abc import Iterator

from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits
from gpu_lsv.readers.tables.sheets import Row, Sheet, bounded, require_size
from gpu_lsv.spelling import clean

# The comma comes late: text that another separator splits into a table has decimal commas.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def text_sheets(text: str, name: str, encoding: str) -> list[Sheet]:
    """The text as split at each separator that it holds."""
    # Every cell but a row's last ends in a separator, so short text need not be counted.
    cells = max(map(text.count, "\t;|,")) if len(text) > limits.MAX_CELLS else 0
    require_size(name, rows=text.count("\n"), cells=cells)
    lines = text.split("\n")
    if max(map(len, lines)) > limits.MAX_LINE_LENGTH:
        raise InputError(
            f"{name} has a line longer than the limit of {limits.MAX_LINE_LENGTH:,} characters; "
            "save it as CSV, with a line for each row."
        )
    return [
        Sheet(
            name=name,
            rows=bounded(_text_rows(lines, name, separator, text.isascii()), name),
            row_word="line",
            separator=separator,
            details={"file": f"{encoding} text, separated by {word}"},
        )
        for separator, word in _SEPARATORS.items()
        if separator in text or separator == ","
    ]


def _text_rows(lines: list[str], name: str, separator: str, is_ascii: bool) -> Iterator[Row]:
    trimmed = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True)
    tidy = str.strip if is_ascii else clean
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
            yield number, tuple(map(tidy, row))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {number} is not CSV ({error}); check its quotation marks."
        ) from None
