"""A source seen as numbered rows of cells, within the limits on size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits
from gpu_lsv.spelling import Cells

Row = tuple[int, Cells]
"""A row's number, as its user would count it, and its cells."""


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """One way to see a source as rows: a worksheet, or a text split at one separator."""

    name: str
    rows: Iterator[Row]
    row_word: str = "row"
    separator: str | None = None
    worksheet: str | None = None
    details: dict[str, str] = field(default_factory=dict)


def require_size(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a table that is larger than the limits."""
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


def require_unpacked_size(name: str, size: int) -> None:
    """Refuse a compressed file whose content has more bytes than the limit."""
    if size > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 1e6:,.0f} MB, above the limit of "
            f"{limits.MAX_UNPACKED_BYTES / 1e6:g} MB; save the table of quotes alone, or as CSV."
        )


def bounded(rows: Iterable[Row], name: str) -> Iterator[Row]:
    """The rows that hold something, for as long as the limits allow."""
    cells = 0
    for number, row in rows:
        cells += len(row)
        if number > limits.MAX_ROWS or len(row) > limits.MAX_COLUMNS or cells > limits.MAX_CELLS:
            require_size(name, rows=number, columns=len(row), cells=cells)
        if any(row) or row.count("") < len(row):
            yield number, row
