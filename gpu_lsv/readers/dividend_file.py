"""A schedule of dividends from a file of ex-dates and amounts."""

from __future__ import annotations

import datetime

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.expiries import read_expiries, settle_date
from gpu_lsv.readers.tables.headers import columns_named, unit_of
from gpu_lsv.readers.tables.locate import header_where, locate
from gpu_lsv.readers.tables.roots import keep_one_underlying
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.readers.tables.units import read_rates
from gpu_lsv.spelling import Cell, Cells, spell

# Of two columns with one meaning, the earlier name wins. Record and payment dates are not here.
_NAMES = {
    "ex_date": "exdate exdividenddate exdivdate exeffdate exdividend exdiv exdates exday ex "
    "years days months time t expiry date",
    "cash": "cash cashamount cashdividend amount dividendamount grossamount dividend dividends "
    "dividendpershare dps div",
    "proportional": "proportional proportionaldividend proportion prop percent pct",
}
_EXPECTED = "dividends need the columns ex_date and cash, and may have proportional."


def read_dividends(
    source: object,
    *,
    date: datetime.date | str | None = None,
    rate_unit: str | None = None,
    expiry_unit: str | None = None,
    date_order: str | None = None,
    decimal_mark: str | None = None,
) -> Dividends:
    """Dividends from a table with the columns `ex_date`, and `cash` or `proportional` or both.

    An ex-date is a date or years from today. Cash is per share, in the currency of the spot, and
    a proportional dividend is a share of the spot, as 0.02 or 2%. Rows of one date are added.

    Args:
        source: a file saved in any way that quotes can be, a DataFrame or a mapping of columns.
        date: today, if ex-dates are dates.
        rate_unit: "decimal" or "percent", for proportional dividends.
        expiry_unit: "years", "months" or "days", for ex-dates that are bare numbers.
        date_order: "day-first" or "month-first", for dates such as 03/04/2026.
        decimal_mark: "point" or "comma", for numbers such as 1,234.
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    return dividends_in(source, Context(**keywords))


def dividends_in(source: object, context: Context, spot: float = np.inf) -> Dividends:
    """The dividends in a source, each of which must be below `spot`."""
    table, _ = locate(source, context, [header_where(_is_header, "dividends")], _EXPECTED)
    keep_one_underlying(table)
    if context.has("date"):
        table.titles.clear()  # the day on which the schedule was drawn up does not matter
    settle_date(table, dated_rows=False)
    dates = table.column(columns_named(table.header, _NAMES["ex_date"])[0])
    today = context.date or "today"
    past = (
        f"that is in the past (on or before {today}), so the spot has already dropped. Keep only "
        "the dividends to come"
    )
    dates.require(np.array([not _is_negative(cell) for cell in dates.cells]), past)
    ex_date = read_expiries(table, dates)
    dates.require(ex_date > 0, past)
    cash, proportional = _cash(table, spot), _proportional(table)
    dates.require(
        ~(np.isnan(cash) & np.isnan(proportional)), "its row has no amount. Give one, or remove it"
    )
    rows = np.nan_to_num(np.column_stack([ex_date, cash, proportional]))
    if len(np.unique(rows, axis=0)) < len(rows):
        context.warnings.append("A row is there twice, and both were counted; keep one.")
    return Dividends(ex_date=ex_date, cash=rows[:, 1], proportional=rows[:, 2])


def _is_negative(cell: Cell) -> bool:
    spelling = spell(cell)
    return spelling is not None and (spelling.with_point or spelling.with_comma or 0) < 0


def _is_header(row: Cells) -> bool:
    dates, cash, shares = (columns_named(row, names) for names in _NAMES.values())
    return bool(dates and (cash or shares))


def _cash(table: Table, spot: float) -> Floats:
    if (column := table.named(_NAMES["cash"])) is None:
        return np.full(len(table.rows), np.nan)
    cash = table.numbers(column, optional=True)
    table.doubt_name(column, r"(?-i:GBp)|\b(cents|pence|gbx)\b", "cash in the unit of the strikes")
    is_share = cash.percent | (unit_of(column.name) == "percent")
    column.require(~is_share, "give cash here, and percentages in a column named proportional")
    column.require(~(cash.values < 0), "give a dividend of 0 or more")
    column.require(
        ~(cash.values >= spot),
        f"that is at or above the spot, {spot:.6g}. Give it per share, in the currency of the "
        "strikes and not in cents or pence",
    )
    return cash.values


def _proportional(table: Table) -> Floats:
    if (column := table.named(_NAMES["proportional"])) is None:
        return np.full(len(table.rows), np.nan)
    shares = table.numbers(column, optional=True)
    column.require(~(shares.values < 0), "give a dividend of 0 or more")
    return read_rates(table, [shares])[0]
