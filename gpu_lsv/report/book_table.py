"""A table of a book's figures. The terminal and the page show the same ones."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from textwrap import fill

from gpu_lsv.text_table import text_table

WHOLE_BOOK = "whole book"
TERMINAL_WIDTH = 100
FEW_ROWS = 4
"""Up to so many trades stand side by side, with their tenors, moves or models running down."""
_GAP = 2  # characters between two columns


@dataclass(frozen=True, kw_only=True)
class BookTable:
    """Cells as text. The first `left` columns name a row, and `heat` is from −1 to 1 by cell."""

    title: str
    header: list[list[str]]
    rows: list[list[str]]
    left: int = 1
    note: str = ""
    heat: dict[tuple[int, int], float] = field(default_factory=dict)

    def turned(self, *heads: str) -> BookTable:
        """With rows and columns swapped. `heads` name what the lines of the header held."""
        lines = [list(column) for column in zip(*self.header, *self.rows, strict=True)]
        header, rows, left = lines[: self.left], lines[self.left :], len(heads)
        for line in header:
            line[:left] = heads if line is header[-1] else [""] * left
        heat = {(column - self.left, row + left): one for (row, column), one in self.heat.items()}
        return replace(self, header=header, rows=rows, left=left, heat=heat)

    def blocks(self, width: int) -> list[list[int]]:
        """The columns in groups of at most `width` characters, each led by the rows' names."""
        sizes = [max(map(len, own)) + _GAP for own in zip(*self.header, *self.rows, strict=True)]
        names = list(range(self.left))
        blocks = [[*names, self.left]]
        for column in range(self.left + 1, len(sizes)):
            if sum(sizes[k] for k in (*blocks[-1], column)) - _GAP > width:
                blocks.append(names.copy())
            blocks[-1].append(column)
        return blocks

    def __str__(self) -> str:
        rows = [*self.header, *self.rows]
        blocks = (
            text_table([[row[k] for k in columns] for row in rows], self.left)
            for columns in self.blocks(TERMINAL_WIDTH)
        )
        parts = self.title, "\n\n".join(blocks), fill(self.note, TERMINAL_WIDTH)
        return "\n".join(filter(None, parts))
