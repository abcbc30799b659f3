"""The date of the quotes, and expiries as years from it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.parsing import date_readings, day_by_rule, month_alone, tenor_years, time_of_day
from gpu_lsv.dates.years import DAYS_PER_YEAR, SHORTEST
from gpu_lsv.errors import InputError
from gpu_lsv.readers.context import Standing
from gpu_lsv.readers.tables.dates import AmbiguousDateError, read_dates
from gpu_lsv.readers.tables.evidence import DAYS_APART, TRADING_DAYS, compare_day_counts
from gpu_lsv.readers.tables.headers import key_of, role_of, unit_of
from gpu_lsv.readers.tables.symbols import parse_symbol
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.readers.tables.titles import title_dates
from gpu_lsv.spelling import Cell, is_missing, spell, to_cell

EXPIRY_ROLES = ("expiry", "years", "months", "days", "date")
_PER_YEAR = {
    "years": 1.0,
    "months": 12.0,
    "weeks": DAYS_PER_YEAR / 7,
    "trading days": TRADING_DAYS,
    "days": DAYS_PER_YEAR,
    "hours": 24 * DAYS_PER_YEAR,
}
# The rules of the large exchanges of the United States and Europe, Asia, and coins.
_LISTED_RULES = (
    "third-friday",
    "third-wednesday",
    "third-thursday",
    "second-thursday",
    "second-friday",
    "fourth-wednesday",
    "last-tuesday",
    "last-thursday",
    "last-friday",
)
_FRIDAY = 4
_MOST_DAYS = 40_000  # over a century


def is_date_or_tenor(cell: Cell) -> bool:
    return tenor_years(cell) is not None or bool(date_readings(cell) or month_alone(cell))


def given_date(value: object, order: str | None) -> datetime.date:
    """The date that --date spells."""
    readings = date_readings(to_cell(value))
    dates = {date for name, date in readings.items() if order in (None, name)}
    if len(dates) != 1:
        raise InputError(f"--date is {value!r}; give it as YYYY-MM-DD.")
    return dates.pop()


def settle_date(table: Table, *, dated_rows: bool) -> None:
    """Find the date of the quotes: --date, else a column of dates or of times, else a title.

    With `dated_rows`, a "date" column says when each row was quoted, and other days are dropped.
    """
    context = table.context
    if context.has("date"):
        context.date = given_date(context.peek("date"), context.option("date_order"))
    column = table.find("date") if dated_rows else None
    if column is not None:
        _keep_one_day(table, column)
    elif context.date is None:
        _take_date_from_stamps(table)
        if context.date is None:
            _take_date_from_titles(table)
    else:
        stamps = {d for cell in title_dates(table).cells for d in date_readings(cell).values()}
        if stamps and context.date not in stamps | set(map(_last_weekday, stamps)):
            context.warnings.append(
                f"The quotes are taken to be of {context.date}, though the title rows say "
                f"{' or '.join(sorted(map(str, stamps)))}."
            )
    _take_time_of_day(table)


def _take_date_from_stamps(table: Table) -> None:
    """Times of several days may be those of the last trades, so only one day's are believed."""
    for column in table.find_all("stamp")[:1]:
        cells = {row[column] for row in table.rows if not is_missing(row[column])}
        days = {day for cell in cells for day in date_readings(cell).values()}
        if len(days) == 1:
            table.context.date = days.pop()
            table.context.details["date from"] = table.column(column).across


def _take_time_of_day(table: Table) -> None:
    for column in table.find_all("date") + table.find_all("stamp"):
        cell = table.rows[-1][column]
        if table.context.time_of_day is None and table.context.date in date_readings(cell).values():
            table.context.time_of_day = time_of_day(cell)


def _take_date_from_titles(table: Table) -> None:
    try:
        stamps = set(read_dates(table, strip := title_dates(table)))
    except AmbiguousDateError:
        return  # the date may not be needed; if it is, `years_until` asks for it
    if len(stamps) == 1 and (stamp := stamps.pop()):
        table.context.date = _last_weekday(stamp)
        place = "the title rows" if strip.places[0] == "above the header" else "the footer"
        weekend = f", whose {stamp:%A} {stamp} is not a trading day" * (stamp.weekday() > _FRIDAY)
        table.context.details["date from"] = place + weekend


def _last_weekday(date: datetime.date) -> datetime.date:
    return date - datetime.timedelta(days=max(date.weekday() - _FRIDAY, 0))


def _keep_one_day(table: Table, column: Strip) -> None:
    context = table.context
    context.option("date")
    dates = require_dates(table, column)
    days = sorted(set(dates))
    if context.date is None and len(days) == 1:
        context.date = days[0]
        context.details["date from"] = column.across
    if context.date not in days:
        span = f"{len(days)} days, from {days[0]} to {days[-1]}" if days[1:] else str(days[0])
        raise InputError(
            f"{table.name}, {column.across} dates the quotes on {span}; choose among them with "
            "--date YYYY-MM-DD, or remove the column if it means something else."
        )
    context.drop("another date", len(dates) - dates.count(context.date))
    table.keep_rows(date == context.date for date in dates)


def require_dates(table: Table, strip: Strip) -> list[datetime.date]:
    """The dates in a strip that holds nothing else."""
    dates = read_dates(table, strip)
    if None in dates:
        raise strip.error(dates.index(None), "give a date with its day, such as 2026-03-20")
    return [date for date in dates if date]


def has_dated_rows(table: Table) -> bool:
    """Whether a "date" column means the day of the quote, and not the expiry."""
    expiries = [column for role in EXPIRY_ROLES[:-1] for column in table.find_all(role)]
    if not expiries or not table.find_all("date"):
        return False
    date = table.find_all("date")[0]
    pairs = {(row[expiries[0]], row[date]) for row in table.rows}
    # As in "1M, 27 Feb 2026": each expiry has a date of its own.
    one_each = 1 < len(pairs) == len({e for e, _ in pairs}) == len({d for _, d in pairs})
    return not (one_each and key_of(table.header[date]) == "date")


def expiry_column(table: Table) -> Strip:
    """The column of expiries. Without the date of the quotes, one that needs none is preferred."""
    roles = [role for role in EXPIRY_ROLES if table.find_all(role)]
    if not roles:
        raise InputError(
            f"{table.name} has no expiry column; add one, in years, tenors or dates, "
            "name it with --columns expiry=NAME, or give --expiry YYYY-MM-DD."
        )
    if table.context.date is None:
        first = {role: table.rows[0][table.find_all(role)[0]] for role in roles}
        roles.sort(key=lambda role: bool(date_readings(first[role]) or month_alone(first[role])))
        if roles[0] == "days" and "expiry" in roles:
            return _counts_from_today(table)
    return _with_days(table, table.need(roles[0]))


def _counts_from_today(table: Table) -> Strip:
    """The counts of days beside dates. Some include today, and some leave out the last day."""
    strip = table.need("days")
    dates, counts = (table.find_all(role)[0] for role in ("expiry", "days"))
    starts = [
        {day - datetime.timedelta(days=count) for day in date_readings(cell).values()}
        for cell, written in {(row[dates], row[counts]) for row in table.rows}
        if (spelling := spell(written)) and (count := spelling.value or 0.0).is_integer()
        if 0 < count < _MOST_DAYS
    ]
    starts = [found for found in starts if found]
    if not starts:
        return strip
    if all(len(found) == 1 for found in starts):
        first, last = min(days := set.union(*starts)), max(days)
        if (last - first).days > DAYS_APART and unit_of(table.header[counts]) != "trading days":
            raise InputError(
                f"{table.name}: the counts in column {table.header[counts]!r} lead back from the "
                f"expiries to days from {first} to {last}, so they are no calendar days from one "
                "day; give the day of the quotes as --date YYYY-MM-DD."
            )
    for start in sorted(set.intersection(*starts))[:1]:
        beside = [start + datetime.timedelta(days=step) for step in (-1, 1)]
        others = [day for day in beside if day.weekday() <= _FRIDAY]
        # Counts that lead back to a Monday cannot be short, since nothing is quoted on a Sunday.
        standing: Standing = (
            "doubtful" if start.weekday() > _FRIDAY else "open" if start.weekday() else "usual"
        )
        question = f"on which day it was quoted, and its counts of days lead back to a {start:%A}"
        today = table.context.assume("date", question, start, *others, standing=standing)
        if today != start:
            days_left = table.numbers(strip).values + (start - today).days
            return replace(strip, cells=days_left.tolist())
    return strip


def _with_days(table: Table, column: Strip) -> Strip:
    """A column that holds nothing but months, as dates: its symbols', or else those of a rule."""
    if not all(map(month_alone, column.cells)):
        return column
    context = table.context
    symbols = [next(filter(None, map(parse_symbol, row)), None) for row in table.rows]
    if all(symbols):
        return replace(column, cells=[str(symbol.expiry) for symbol in symbols if symbol])
    rule = context.assume(
        "expiry_rule",
        "on which day of the month its options expire",
        *_LISTED_RULES,
        standing="doubtful" if context.futures else "open",  # theirs seldom follow a weekday
    )
    days = {
        cell: str(day_by_rule(m, rule)) for cell in set(column.cells) if (m := month_alone(cell))
    }
    listed = sorted(set(days.values()))
    ordinal, weekday = re.split("[- ]", rule.lower())
    context.details["months"] = (
        f"taken to expire on their {ordinal} {weekday.title()}s, {', '.join(listed[:4])}"
        + ", ..." * bool(listed[4:])
    )
    return replace(column, cells=[days[cell] for cell in column.cells])


def read_expiries(table: Table, strip: Strip, *, longest: float = 50) -> Floats:
    """Years to each expiry, from numbers, tenors or dates. Only a date can give zero or less."""
    dates = read_dates(table, strip)
    tenors = {cell: tenor_years(cell) for cell in set(strip.cells)}
    years = np.array([tenors[cell] for cell in strip.cells], dtype=float)
    dated = np.array([date is not None for date in dates])
    counted = ~dated & np.isnan(years)
    kinds = ["tenors"] if (~dated & ~counted).any() else []
    if counted.any():
        spelled = np.array([spell(cell) is not None for cell in strip.cells])
        strip.require(spelled | ~counted, "give years, a tenor such as 3M, or a whole date")
        if dated.any():
            raise strip.error(int(np.argmax(counted)), "the other expiries are dates, so give one")
        cells = [cell if wanted else "" for cell, wanted in zip(strip.cells, counted, strict=True)]
        counts = table.numbers(replace(strip, cells=cells), optional=True).values
        unit = _expiry_unit(table, strip, counts, longest)
        years[counted] = counts[counted] / _PER_YEAR[unit]
        kinds.append(unit)
    if dated.any():
        years[dated] = years_until(table, [date for date in dates if date])
        kinds.append("dates, actual/365")
    strip.require(dated | (years >= 0), "give an expiry above 0")
    strip.require((years <= 0) | (years > SHORTEST), "give an expiry of a minute or more")
    strip.require(years <= longest, f"that is over {longest:g} years away. Check --expiry-unit")
    table.context.details["expiries given as"] = " and ".join(kinds)
    return years


def _expiry_unit(table: Table, strip: Strip, counts: Floats, longest: float) -> str:
    stated = (table.context.option("expiry_unit"), unit_of(strip.name))
    unit = next((unit for unit in stated if unit in _PER_YEAR), None)
    role = role_of(strip.name)[0]
    if unit or role in ("months", "days") or "year" in str(strip.name).lower():
        return unit or (role if role in _PER_YEAR else "years")
    seen = set(counts[~np.isnan(counts)].tolist())
    whole = all(count.is_integer() for count in seen)
    like_months = {6, 12} <= seen and 5 not in seen
    like_years = 1 in seen and bool(seen & {5, 10})
    long = whole and max(seen) > longest / 5
    if max(seen) > longest or (not (long and like_years) and (long or (whole and like_months))):
        raise strip.error(
            int(np.nanargmax(counts)),
            "that could be years, months or days. Give --expiry-unit years, months or days",
        )
    # A run of years goes through 5 on its way to 6, and one that goes far has a short end too.
    skips_five = whole and max(seen) > 5 and 5 not in seen and not like_years
    if long or skips_five or (max(seen) > longest / 5 and min(seen) > 1):
        question = f"whether expiries up to {max(seen):g} are in years"
        return str(table.context.assume("expiry_unit", question, "years", standing="doubtful"))
    return "years"


def years_until(table: Table, dates: Sequence[datetime.date]) -> Floats:
    """Actual/365 from the date of the quotes to each date."""
    table.context.option("date")
    start = table.context.date
    if start is None:
        raise InputError(
            f"{table.name} gives expiries as dates but not the day of its quotes; "
            f"give --date YYYY-MM-DD.{_date_hint(table)}"
        )
    years = (np.array([date.toordinal() for date in dates]) - start.toordinal()) / DAYS_PER_YEAR
    if len(years) == len(table.rows) and table.find_all("expiry"):
        compare_day_counts(table, years)
    return years


def _date_hint(table: Table) -> str:
    if stamps := title_dates(table).cells:
        return f" The title rows, with {' and '.join(map(repr, stamps))}, do not settle it."
    cells = {row[column] for column in table.find_all("last_trade") for row in table.rows}
    readings = [set(date_readings(cell).values()) for cell in cells]
    days = [found.pop() for found in readings if len(found) == 1]
    return f" Its latest trade is on {max(days)}." if days else ""
