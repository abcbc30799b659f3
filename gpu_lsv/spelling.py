"""One cell of a table, and the number that it spells."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from numbers import Real

import numpy as np

from gpu_lsv.arrays import Floats

Cell = str | float
"""Text, or a number that a workbook or an array stored as one. An empty cell is ""."""
Cells = tuple[Cell, ...]
"""A row. The garbage collector skips tuples of text, so long files still read in linear time."""

_MISSING = {"", "-", "--", "---", "—", "–", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none"}
_DECORATED = re.compile(r"([+-]?) ?[$€£¥]? ?([\d.,][\d.,' ]*?)(e[+-]?\d{1,3})? ?(%|[$€£¥])?")
_PLAIN = re.compile(r"\d+(?:\.(?:\d{1,2}|\d{4,}))?")
_PLAIN_LINES = re.compile(f"(?:{_PLAIN.pattern}\n)*+")
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
# A first group of "0" cannot be thousands, so 0,123 and 0.123 are both decimals.
_WITH_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d\d)*(?:[,' ]\d{3})+)(?:\.\d*)?")
_WITH_COMMA = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?")


class ShownAsPercent(float):
    """A workbook's 0.2 that is formatted to read 20%."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Spelling:
    """A number as read with either decimal mark; None where the text rules that mark out."""

    with_point: float | None
    with_comma: float | None
    percent: bool = False  # the values above are already divided by 100

    @property
    def mark(self) -> str | None:
        """The decimal mark that this number proves, if any."""
        if self.with_comma is None:
            return "point"
        return "comma" if self.with_point is None else None

    @property
    def value(self) -> float | None:
        """The number, or None if it depends on the decimal mark, as 1,234 does."""
        values = {self.with_point, self.with_comma} - {None}
        return values.pop() if len(values) == 1 else None


def clean(text: str) -> str:
    """Trim a text, and replace full-width characters and no-break spaces by plain ones."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip()


def to_cell(value: object) -> Cell:
    """A value from a workbook, a DataFrame or an array, as a cell."""
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, float | Real | Decimal) and not isinstance(value, bool):
        return math.inf if isinstance(value, int) and value.bit_length() > 1000 else float(value)
    if isinstance(value, datetime.date):
        return value.isoformat().partition("T")[0]
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 86_400:.8f} days"
    if isinstance(value, bytes):
        return clean(value.decode("utf-8", "replace"))
    return "" if value is None else str(value)


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or one of the usual ways to say "no value"."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell.lower() in _MISSING or cell.lower().startswith(("#n/a", "<na>"))


def show(cell: Cell) -> str:
    """A cell as a message quotes it."""
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return repr(cell if len(cell) <= 40 else cell[:40] + "...") if cell else "empty"


def spell(cell: Cell) -> Spelling | None:
    """The finite number in a cell, or None if it holds none."""
    if isinstance(cell, str):
        return _spell_text(cell) if len(cell) <= 60 else None
    if not math.isfinite(cell):
        return None
    return Spelling(with_point=cell, with_comma=cell, percent=isinstance(cell, ShownAsPercent))


def is_percentage(cell: Cell) -> bool:
    """Whether a number has a percent sign, or is shown with one."""
    return "%" in cell if isinstance(cell, str) else isinstance(cell, ShownAsPercent)


def plain_numbers(cells: Sequence[Cell]) -> tuple[Floats, Floats] | None:
    """`spell` with each decimal mark for a whole column at once, if all of it is as plain as 12.5.

    NaN stands for None. Nearly every column of a large file is read in this way.
    """
    try:
        if not _PLAIN_LINES.fullmatch("\n".join(cells) + "\n"):  # type: ignore[arg-type]
            return None
        values = np.fromiter(map(float, cells), float)
    except (TypeError, ValueError):  # a workbook's numbers, or a cell of several lines
        return None
    return values, np.where(["." in cell for cell in cells], np.nan, values)  # type: ignore[operator]


@lru_cache(maxsize=4096)
def _spell_text(text: str) -> Spelling | None:
    if _PLAIN.fullmatch(text):
        return Spelling(with_point=float(text), with_comma=None if "." in text else float(text))
    text = text.lower().replace("−", "-").replace("–", "-").replace("’", "'")
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    match = _DECORATED.fullmatch(text)
    if not match or not match[2].strip(".,' "):
        return None
    sign, digits, exponent, suffix = match.groups("")

    def read(pattern: re.Pattern[str], mark: str, grouping: str) -> float | None:
        if not pattern.fullmatch(digits) or (exponent and grouping in digits):
            return None
        bare = digits.replace(grouping, "").replace(" ", "").replace("'", "").replace(mark, ".")
        # Moving the exponent gives exactly the float that the decimal spelling would.
        number = float(f"{sign}{bare}e{int(exponent[1:] or 0) - 2 * (suffix == '%')}")
        return number if math.isfinite(number) else None

    with_point, with_comma = read(_WITH_POINT, ".", ","), read(_WITH_COMMA, ",", ".")
    if with_point is None and with_comma is None:
        return None
    return Spelling(with_point=with_point, with_comma=with_comma, percent=suffix == "%")
