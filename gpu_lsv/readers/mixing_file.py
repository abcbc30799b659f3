"""The mixing by expiry, from a file."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.keywords import Options
from gpu_lsv.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    read_expiries,
    settle_date,
)
from gpu_lsv.readers.tables.headers import key_of, role_of
from gpu_lsv.readers.tables.locate import locate
from gpu_lsv.readers.tables.sheets import Row

_NAMES = ("mixing", "mixingweight", "mixingfraction", "mixingfactor", "mix")
_EXPECTED = "the mixing needs the columns expiry and mixing."


def read_mixing(source: object, date: str | None, **options: str | None) -> tuple[Floats, Floats]:
    """Increasing expiries in years, and the mixing up to each. `date` is today.

    `options` are those of `read_curve` that say how numbers and dates are written.
    """
    table, _ = locate(source, Context(Options(date=date, **options)), [_header], _EXPECTED)  # type: ignore[arg-type]
    settle_date(table, dated_rows=False)
    dates = expiry_column(table)
    expiry = read_expiries(table, dates)
    dates.require(expiry > 0, "that is not after today. Keep only the expiries to come")
    place = next(i for i, name in enumerate(table.header) if key_of(name) in _NAMES)
    numbers = table.numbers(table.column(place))
    in_percent = ~numbers.percent & ("%" in str(table.header[place]))
    mixing = np.where(in_percent, numbers.values / 100, numbers.values)
    table.column(place).require(
        (mixing >= 0) & (mixing <= 1), "give a value from 0 to 1, or as 60%"
    )
    expiries, first, inverse = np.unique(expiry, return_index=True, return_inverse=True)
    dates.require(
        mixing == mixing[first][inverse], "an earlier row gives it another mixing. Keep one"
    )
    return expiries, mixing[first]


def _header(head: list[Row]) -> tuple[int, str] | None:
    for index, (_, row) in enumerate(head):
        has_expiry = any(role_of(name)[0] in EXPIRY_ROLES for name in row)
        if has_expiry and any(key_of(name) in _NAMES for name in row):
            return index, "mixing"
    return None
