"""The mixing by expiry, from a file."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES, expiry_column, read_expiries, settle_date
from gpu_lsv.readers.tables.headers import columns_named, role_of
from gpu_lsv.readers.tables.locate import header_where, locate
from gpu_lsv.readers.tables.units import as_decimals
from gpu_lsv.spelling import Cells

_NAMES = "mixing mixingweight mixingfraction mixingfactor mix"
_EXPECTED = "the mixing needs the columns expiry and mixing."


def read_mixing(source: object, date: str | None, **options: str | None) -> tuple[Floats, Floats]:
    """Increasing expiries in years, and the mixing up to each. `date` is today.

    `options` are those of `read_curve` that say how numbers and dates are written.
    """
    context = Context(date=date, **options)
    table, _ = locate(source, context, [header_where(_is_header, "mixing")], _EXPECTED)
    settle_date(table, dated_rows=False)
    dates = expiry_column(table)
    expiry = read_expiries(table, dates)
    dates.require(expiry > 0, "that is not after today. Keep only the expiries to come")
    column = table.named(_NAMES)
    assert column is not None  # the header has it
    mixing = as_decimals(table.numbers(column), "percent" if "%" in str(column.name) else "decimal")
    column.require((mixing >= 0) & (mixing <= 1), "give a value from 0 to 1, or as 60%")
    dates.require_once(expiry, "an earlier row gives it another mixing. Keep one", mixing)
    expiries, first = np.unique(expiry, return_index=True)
    return expiries, mixing[first]


def _is_header(row: Cells) -> bool:
    has_expiry = any(role_of(name)[0] in EXPIRY_ROLES for name in row)
    return has_expiry and bool(columns_named(row, _NAMES))
