"""A column of dates, all in one order of day and month."""

from __future__ import annotations

import datetime
from collections.abc import Iterable

from gpu_lsv.dates.parsing import date_readings, utc_hour
from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.symbols import parse_symbol
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.spelling import Cell

_FRIDAY = 4
_FURTHEST_EAST = 13  # hours ahead of UTC, as Wellington is in summer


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
    dates: dict[Cell, datetime.date | None] = {}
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
    if any(utc_hour(cell) is not None for cell in dates):
        offset = _utc_offset(table)
        dates = {cell: day and _local_day(cell, day, offset) for cell, day in dates.items()}
    return [dates[cell] for cell in strip.cells]


def _local_day(cell: Cell, day: datetime.date, offset: float) -> datetime.date:
    hour = utc_hour(cell)
    return day if hour is None else day + datetime.timedelta(days=(hour + offset) // 24)


def _utc_offset(table: Table) -> float:
    """The market's hours ahead of UTC. A midnight east of Greenwich is the day before in UTC."""
    if table.context.has("utc_offset"):
        return float(table.context.option("utc_offset"))
    expiries, quoted = (
        {row[column] for column in table.find_all(role) for row in table.rows}
        for role in ("expiry", "date")
    )
    zones = _zones_at_midnight(expiries)
    if not zones or max(zones) - min(zones) > 1:  # summer time moves a zone by an hour
        return 0.0
    east = max(zones | {zone for zone in _zones_at_midnight(quoted) if zone <= min(zones) + 1})
    in_utc = {cell: day for cell in expiries for day in date_readings(cell).values()}
    listed = {symbol.expiry for cell in table.rows[0] if (symbol := parse_symbol(cell))}

    def demerits(offset: float) -> tuple[int, int, int]:
        days = {_local_day(cell, day, offset) for cell, day in in_utc.items()}
        weekdays = [day.weekday() for day in days]
        return sum(day > _FRIDAY for day in weekdays), len(listed - days), -weekdays.count(_FRIDAY)

    likely, other = sorted((0.0, east), key=demerits)
    if demerits(likely)[:2] < demerits(other)[:2]:  # a weekend or a symbol rules the other out
        return likely
    question = f"whether its expiries are midnights at UTC+{east:g} or hours of the day before"
    return float(table.context.assume("utc_offset", question, likely, other, standing="doubtful"))


def _zones_at_midnight(cells: set[Cell]) -> set[float]:
    """The hours ahead of UTC at which the cells are midnights; none unless all are, in the east."""
    zones = {24 - hour for hour in map(utc_hour, cells) if hour is not None}
    return zones if all(zone <= _FURTHEST_EAST and zone % 0.5 == 0 for zone in zones) else set()


def _other_dates(table: Table) -> set[Cell]:
    columns = [c for role in ("expiry", "date", "last_trade") for c in table.find_all(role)]
    return {row[column] for row in table.rows for column in columns}


def _possible_orders(readings: Iterable[dict[str, datetime.date]]) -> list[str]:
    found = [reading for reading in readings if reading]
    return [order for order in ("day-first", "month-first") if all(order in r for r in found)]
