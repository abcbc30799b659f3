"""A header with its rows, and columns of numbers from them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.headers import columns_named, renamed, role_of
from gpu_lsv.spelling import (
    Cell,
    Cells,
    is_missing,
    is_percentage,
    plain_numbers,
    show,
    spell,
)

Mask = NDArray[np.bool_]
_LARGEST = 1e15  # beyond any price; some feeds write 1e308 for "no value"


@dataclass(frozen=True, kw_only=True)
class Strip:
    """Cells that are read together, a column or part of a row, and where each one stands."""

    name: Cell
    cells: Sequence[Cell]
    source: str
    places: Sequence[str]  # "line 7"
    across: str  # "column 'strike'"

    def place(self, index: int) -> str:
        return f"{self.source}, {self.places[index]}, {self.across}"

    def error(self, index: int, remedy: str) -> InputError:
        return InputError(f"{self.place(index)} is {show(self.cells[index])}; {remedy}.")

    def require(self, good: Mask, remedy: str) -> None:
        """Refuse the first cell that is not `good`."""
        if not good.all():
            raise self.error(int(np.argmin(good)), remedy)

    def require_once(self, keys: ArrayLike, remedy: str, values: Floats | None = None) -> None:
        """Refuse a cell whose key an earlier one has, unless their `values` agree."""
        _, first, group = np.unique(np.asarray(keys), return_index=True, return_inverse=True)
        own = np.arange(group.size) if values is None else values
        self.require(own == own[first][group], remedy)


@dataclass(frozen=True, kw_only=True)
class Numbers:
    """A strip's values, NaN where missing. Those with a percent sign are divided by 100."""

    strip: Strip
    values: Floats
    percent: Mask


@dataclass(kw_only=True)
class Table:
    """Rows of equal length under a header, with the title rows above it."""

    name: str
    titles: list[Cells]
    header: list[Cell]
    header_place: str
    rows: list[Cells]
    places: list[str]
    context: Context
    notes: list[tuple[int, Cells]] = field(default_factory=list)  # each after so many rows of data
    comma_separated: bool = False
    across: list[str] | None = None  # where each column stands, once the table has been turned
    used: set[int] = field(default_factory=set)

    @property
    def roles(self) -> list[tuple[str, int]]:
        return [role_of(name) for name in self.header]

    def copy(self, context: Context) -> Table:
        """The same cells for another reading, which may rename, add and drop what it likes."""
        lists = ("titles", "header", "rows", "places", "notes")
        own: dict[str, Any] = {name: list(getattr(self, name)) for name in lists}
        return replace(self, context=context, used=set(self.used), **own)

    def find_all(self, role: str) -> list[int]:
        """The columns that bear the best name for a role."""
        roles = self.roles
        best = min((rank for found, rank in roles if found == role), default=None)
        return [column for column, found in enumerate(roles) if found == (role, best)]

    def find(self, role: str) -> Strip | None:
        """The column in a role, if there is one."""
        return self._one_of(self.find_all(role))

    def named(self, names: str) -> Strip | None:
        """The column that has the earliest of `names`, if there is one."""
        return self._one_of(columns_named(self.header, names))

    def _one_of(self, columns: list[int]) -> Strip | None:
        if any(row[column] != row[columns[0]] for column in columns[1:] for row in self.rows):
            raise InputError(
                f"{self.name} has {len(columns)} columns named {show(self.header[columns[0]])}, "
                "with different values; keep one."
            )
        return self.column(columns[0]) if columns else None

    def need(self, role: str) -> Strip:
        """The column in a role, which must be there."""
        strip = self.find(role)
        if strip is None:
            raise InputError(f"{self.name} has no {role} column; add one.")
        return strip

    def column(self, column: int) -> Strip:
        self.used.add(column)
        name = self.header[column]
        across = f"column {show(name) if name != '' else column + 1}"
        return Strip(
            name=name,
            cells=list(map(itemgetter(column), self.rows)),
            source=self.name,
            places=self.places,
            across=self.across[column] if self.across else across,
        )

    def doubt_name(self, strip: Strip, words: str, reading: str) -> None:
        """Warn if a column's name has any of `words`, which do not go with its `reading`."""
        if re.search(words, str(strip.name), re.I):
            self.context.warnings.append(
                f"The column {strip.name!r} was read as {reading}. If it is not that, convert it; "
                "if it is, rename it."
            )

    def rename(self, column: int, meaning: str) -> None:
        """Give a column the role of the name `meaning`. Messages still show its own name."""
        self.header[column] = renamed(self.header[column], meaning)

    def add_column(self, name: Cell, cells: Iterable[Cell]) -> None:
        """Append a column of what the source says elsewhere than in its rows."""
        self.header.append(name)
        self.rows = [(*row, cell) for row, cell in zip(self.rows, cells, strict=True)]
        if self.across:
            self.across.append(show(name))

    def keep_rows(self, keep: Iterable[bool]) -> None:
        kept = [index for index, wanted in enumerate(keep) if wanted]
        self.rows = [self.rows[index] for index in kept]
        self.places = [self.places[index] for index in kept]

    def numbers(self, strip: Strip, *, optional: bool = False) -> Numbers:
        """The numbers in a strip. Text is an error, and so is a gap unless `optional`."""
        with_point, with_comma, percent = _spellings(strip, optional)
        # A number that only one mark can spell proves that mark. One like 1,234 follows the rest.
        proofs = {
            "point": np.isnan(with_comma) & ~np.isnan(with_point),
            "comma": np.isnan(with_point) & ~np.isnan(with_comma),
        }
        proven = [mark for mark, proof in proofs.items() if proof.any()]
        doubtful = np.abs(with_point - with_comma) > 0
        if mark := self.context.option("decimal_mark"):
            other = proofs["comma" if mark == "point" else "point"]
            strip.require(~other, f"that contradicts --decimal-mark {mark}")
        elif len(proven) == 1:
            mark = proven[0]
        elif doubtful.any():
            mark = self._decimal_mark(strip, int(np.argmax(doubtful)))
        if mark == "comma":
            self.context.details["decimal mark"] = mark
        by_comma = proofs["comma"] | (doubtful & (mark == "comma"))
        values = np.where(by_comma, with_comma, with_point)
        return Numbers(strip=strip, values=values, percent=percent)

    def positive(self, strip: Strip, *, optional: bool = False) -> Floats:
        """The numbers in a strip of prices or levels: above zero, and not percentages."""
        numbers = self.numbers(strip, optional=optional)
        strip.require(~(numbers.values <= 0), "give a number above 0")
        strip.require(~numbers.percent, "give a level, not a percentage")
        return numbers.values

    def loose_numbers(self, column: int, *, signed: bool = False) -> Floats:
        """A column that only serves as a check. Text is NaN, as is 0 or less unless `signed`."""
        cells = [row[column] for row in self.rows]
        comma = self.context.details.get("decimal mark") == "comma"
        values = None
        with suppress(ValueError):
            values = None if comma else np.fromiter(map(float, cells), float)
        if values is None:
            spellings = {cell: spell(cell) for cell in set(cells)}
            comma = comma or {s.mark for s in spellings.values() if s and s.mark} == {"comma"}
            numbers = {
                c: s and (s.with_comma if comma else s.with_point) for c, s in spellings.items()
            }
            values = np.array([numbers[cell] for cell in cells], dtype=float)
        return np.where((signed | (values > 0)) & (np.abs(values) < _LARGEST), values, np.nan)

    def _decimal_mark(self, strip: Strip, index: int) -> str:
        """The mark that the rest of the table shows, for a number such as 1,234."""
        marks = self._marks_in_rows or ({"point"} if self.comma_separated else set())
        if len(marks) != 1:
            raise strip.error(
                index,
                "its mark could set off decimals or thousands, and the other numbers do not "
                "settle that. Give --decimal-mark point or --decimal-mark comma",
            )
        return next(iter(marks))

    @cached_property
    def _marks_in_rows(self) -> set[str]:
        cells = {cell for row in self.rows for cell in row if isinstance(cell, str)}
        return {s.mark for s in map(spell, cells) if s is not None and s.mark is not None}


def _spellings(strip: Strip, optional: bool) -> tuple[Floats, Floats, Mask]:
    """Each cell read with a decimal point and with a decimal comma, and whether it has a "%"."""
    if (plain := plain_numbers(strip.cells)) is not None:
        with_point, with_comma, percent = *plain, np.zeros(len(strip.cells))
    else:
        readings = {cell: _reading(strip, cell, optional) for cell in dict.fromkeys(strip.cells)}
        found = np.array([readings[cell] for cell in strip.cells], dtype=float).reshape(-1, 2)
        with_point, with_comma = found.T
        # Equal cells are read once, but a workbook's 0.2 may be shown as 20% in only some of them.
        percent = np.array([is_percentage(cell) for cell in strip.cells])
    size = np.abs(np.fmax(with_point, with_comma))
    strip.require(~(size > _LARGEST), f"give a number below {_LARGEST:g}")
    return with_point, with_comma, percent.astype(bool)


def _reading(strip: Strip, cell: Cell, optional: bool) -> tuple[float | None, float | None]:
    if spelling := spell(cell):
        return spelling.with_point, spelling.with_comma
    if not (optional and is_missing(cell)):
        raise strip.error(strip.cells.index(cell), "give a finite number")
    return None, None
