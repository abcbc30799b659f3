"""A column of dates, all in one order of day and month."""

from __future__ import annotations

import datetime
from collections.abc import Iterable

from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.spelling import Cell


class AmbiguousDateError(InputError):
    """A date such as 03/04/2026, with nothing to tell the day from the month."""


def read_dates(table: Table, strip: Strip) -> list[datetime.date | None]:
    """The date in each cell of a strip, or None. All follow one order of day and month."""
    readings = {cell: date_readings(cell) for cell in set(strip.cells)}
    given = table.context.option("date_order")
    orders = [given] if given else _possible_orders(readings.values())
    if len(orders) == 2 and any(len(set(found.values())) == 2 for found in readings.values()):
        orders = _possible_orders(map(date_readings, _other_dates(table)))
        orders = orders or ["day-first", "month-first"]
    dates = {}
    for cell in dict.fromkeys(strip.cells):
        found = sorted({readings[cell][order] for order in orders if order in readings[cell]})
        if len(found) == 2:
            message = strip.error(
                strip.cells.index(cell),
                f"that is {found[0]} or {found[1]}. "
                "Give --date-order day-first or --date-order month-first",
            )
            raise AmbiguousDateError(str(message))
        if not found and len(readings[cell]) == 1:
            conflict = f"--date-order {given}" if given else "other dates in the file"
            raise strip.error(
                strip.cells.index(cell),
                f"its order of day and month contradicts {conflict}. Write dates as YYYY-MM-DD",
            )
        dates[cell] = found[0] if found else None
    return [dates[cell] for cell in strip.cells]


def _other_dates(table: Table) -> set[Cell]:
    columns = [c for role in ("expiry", "date", "last_trade") for c in table.find_all(role)]
    return {row[column] for row in table.rows for column in columns}


def _possible_orders(readings: Iterable[dict[str, datetime.date]]) -> list[str]:
    found = [reading for reading in readings if reading]
    return [order for order in ("day-first", "month-first") if all(order in r for r in found)]
