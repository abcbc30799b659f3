"""Long columns of numbers as text, by array arithmetic: ten times as fast as formatting each."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats

Characters = NDArray[np.uint8]
"""A row of ASCII for each number, in which a 0 stands for no character."""

_GROUP = 4  # digits that are looked up at once
_GROUPS = np.frombuffer(b"".join(b"%04d" % number for number in range(10**_GROUP)), np.uint32)
_MOST_DIGITS = 18  # that a 64-bit integer holds


def characters(values: Floats, digits: int) -> Characters:
    """`values` with one count of decimals, which gives each at least `digits` significant ones."""
    if values.min() > 0 and np.isfinite(values.max()):
        decimals = max(digits - 1 - int(np.floor(np.log10(values.min()))), 1)
        whole = max(int(np.floor(np.log10(values.max()))), 0) + 2  # one is for rounding up
        if whole + decimals <= _MOST_DIGITS:
            return _fixed_point(values, whole, decimals)
    return padded([f"{value:.{digits}g}" for value in values.tolist()])


def _fixed_point(values: Floats, whole: int, decimals: int) -> Characters:
    rest = np.rint(values * 10.0**decimals).astype(np.int64)
    groups = np.empty((values.size, -(-(whole + decimals) // _GROUP)), np.uint32)
    for place in reversed(range(groups.shape[1])):
        higher = rest // 10**_GROUP
        groups[:, place], rest = _GROUPS[rest - higher * 10**_GROUP], higher
    text = groups.view(np.uint8)[:, -(whole + decimals) :]
    leading = text[:, : whole - 1]
    leading *= np.logical_or.accumulate(leading != ord("0"), axis=1)
    return np.hstack([text[:, :whole], _column(".", values.size), text[:, whole:]])


def padded(texts: list[str]) -> Characters:
    """Texts of any lengths as rows of characters."""
    return np.array(texts, dtype=bytes).view(np.uint8).reshape(len(texts), -1)


def csv_lines(columns: list[Characters]) -> bytes:
    """The columns side by side, with commas between them and a line for each row."""
    rows = len(columns[0])
    parts = [part for column in columns for part in (column, _column(",", rows))]
    table = np.hstack([*parts[:-1], _column("\n", rows)])
    return table[table != 0].tobytes()


def _column(character: str, rows: int) -> Characters:
    return np.full((rows, 1), ord(character), np.uint8)
