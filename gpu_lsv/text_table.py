"""The one way in which a table is printed."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows of cells in aligned columns: the first `left` flush left, and the rest flush right.

    A row may stop short of the last columns.
    """
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    lines = (
        "  ".join(
            cell.ljust(widths[column]) if column < left else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
