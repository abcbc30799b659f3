"""A zero curve from a file of expiries and rates."""

from __future__ import annotations

import datetime

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike
from gpu_lsv.market.curves import ZeroCurve
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    has_dated_rows,
    read_expiries,
    settle_date,
)
from gpu_lsv.readers.tables.headers import role_of
from gpu_lsv.readers.tables.locate import header_where, locate
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.readers.tables.units import read_rates
from gpu_lsv.spelling import Cells

_LONGEST_YEARS = 250
_EXPECTED = "a curve needs the columns expiry and zero_rate, or expiry and discount_factor."


def read_curve(
    path: PathLike,
    *,
    date: datetime.date | str | None = None,
    rate_unit: str | None = None,
    expiry_unit: str | None = None,
    date_order: str | None = None,
    decimal_mark: str | None = None,
) -> ZeroCurve:
    """Continuous zero rates from a table with the columns `expiry` and `zero_rate`.

    Expiries are years, tenors or dates, and discount factors may replace the rates.

    Args:
        path: a file saved in any way that quotes can be.
        date: today, if expiries are dates and the file does not state it.
        rate_unit: "decimal" or "percent", if the numbers leave it in doubt.
        expiry_unit: "years", "months" or "days", for expiries that are bare numbers.
        date_order: "day-first" or "month-first", for dates such as 03/04/2026.
        decimal_mark: "point" or "comma", for numbers such as 1,234.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    return curve_in(path, Context(**keywords))


def curve_in(path: PathLike, context: Context) -> ZeroCurve:
    """The curve in a file, with the reading recorded in `context`."""
    table, _ = locate(path, context, [header_where(_is_header, "curve")], _EXPECTED)
    settle_date(table, dated_rows=has_dated_rows(table))
    column = expiry_column(table)
    expiry = read_expiries(table, column, longest=_LONGEST_YEARS)
    column.require(expiry >= 0, f"that is before {context.date}. Check --date")
    rate = _zero_rates(table, expiry)
    column.require_once(expiry, "an earlier row gives it another rate. Keep one", rate)
    return ZeroCurve(expiry=expiry, zero_rate=rate)


def _is_header(row: Cells) -> bool:
    roles = {role_of(name)[0] for name in row}
    return bool(roles & set(EXPIRY_ROLES) and roles & {"rate", "discount"})


def _zero_rates(table: Table, expiry: Floats) -> Floats:
    if column := table.find("rate"):
        return read_rates(table, [table.numbers(column)])[0]
    column = table.need("discount")
    log_discount = np.log(table.positive(column))
    rate = np.divide(-log_discount, expiry, out=np.zeros_like(expiry), where=expiry > 0)
    column.require(np.abs(rate) < 1, "give today's value of 1 paid at the expiry")
    return rate
