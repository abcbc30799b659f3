"""Dates and tenors, however they are spelled."""

from __future__ import annotations

import datetime
import re
import unicodedata
from functools import lru_cache

from gpu_lsv.dates.years import DAYS_PER_YEAR
from gpu_lsv.errors import InputError
from gpu_lsv.spelling import Cell, spell

_TIME = re.compile(r"(?:[ ,@t]|at )+\d{1,2}:\d\d.*|\s*\([^()]*\)$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_TENOR_PART = (
    r"(\d+(?:[.,]\d+)?)[ -]?(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?)"
)
_TENOR_YEARS = {"d": (1, DAYS_PER_YEAR), "w": (7, DAYS_PER_YEAR), "m": (1, 12), "y": (1, 1)}
_SHORT_TENORS = {"on": "1d", "o/n": "1d", "overnight": "1d", "sw": "1w", "s/w": "1w"}
# German, French, Spanish, Italian and Dutch months, where they begin unlike the English ones.
_FOREIGN_MONTHS = {
    "jan": "janv|januar|ene|gen",
    "feb": "fev|februar",
    "mar": "mars|marz|mrz|mrt",
    "apr": "avr|abr",
    "may": "mai|mag|mei",
    "jun": "juin|juni|giu",
    "jul": "juil|juli|lug",
    "aug": "aou|ago",
    "oct": "okt|ott",
    "dec": "dez|dic",
}
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.date(1970, 1, 1)
_UNIX_UNITS = (1, 1e3, 1e6, 1e9)  # in a second
_MONTH_ALONE = re.compile(
    r"(?P<name>[^\W\d]{3,9})\.?[ '/-]{0,2}(?P<year>\d{4}|\d\d)|(?P<first>20\d\d)[ /-]?"
    r"(?P<second>\d\d|[^\W\d]{3,9})(?:\.0)?|(?P<month>\d\d?)[/-](?P<last>20\d\d)"
)
_ORDINALS = ("first", "second", "third", "fourth", "last")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def tenor_years(cell: Cell) -> float | None:
    """Years in a tenor such as ON, 1W, 3 months or 1Y6M: days over 365, and months over 12."""
    text = str(cell).lower()
    text = _SHORT_TENORS.get(text, text)
    if len(text) > 30 or not re.fullmatch(f"(?:{_TENOR_PART} ?)+", text):
        return None
    return sum(
        float(count.replace(",", ".")) * _TENOR_YEARS[unit[0]][0] / _TENOR_YEARS[unit[0]][1]
        for count, unit in re.findall(_TENOR_PART, text)
    )


@lru_cache(maxsize=4096)
def date_readings(cell: Cell) -> dict[str, datetime.date]:
    """The date in a cell under each order that allows one: both, one or, if it is none, neither."""
    spelling = spell(cell)
    if spelling is not None:
        return _either_order(_date_from_number(spelling.with_point or spelling.with_comma or 0))
    text = _TIME.sub("", str(cell)[:80].lower()).strip()
    if match := _YEAR_FIRST.fullmatch(text):
        return _either_order(_date(*map(int, match.groups())))
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if year < 100:
            year += 2000 if year < 80 else 1900
        day_first, month_first = _date(year, second, first), _date(year, first, second)
        if match[2] == "." and day_first:  # no country writes the month first with points
            return _either_order(day_first)
        readings = {"day-first": day_first, "month-first": month_first}
        return {order: date for order, date in readings.items() if date}
    return _either_order(_date_with_month_name(text))


@lru_cache(maxsize=4096)
def month_alone(cell: Cell) -> datetime.date | None:
    """The first day of a month that is written with no day: June-2025, JUN25 or 2025-06."""
    match = _MONTH_ALONE.fullmatch(str(cell)[:30].lower())
    if not match:
        return None
    month = match["name"] or match["second"] or match["month"]
    year = int(match["year"] or match["first"] or match["last"])
    year += 2000 * (year < 100)
    if month.isdigit():
        return _date(year, int(month), 1)
    middle = _date_with_month_name(f"15 {month} {year}")
    return middle and middle.replace(day=1)


def require_expiry_rule(name: str, rule: object) -> tuple[int, int]:
    """The place in the month (from 0, and −1 for the last) and the weekday that a rule names."""
    ordinal, _, weekday = str(rule).lower().replace(" ", "-").partition("-")
    if ordinal not in _ORDINALS or weekday not in _WEEKDAYS:
        raise InputError(
            f"{name} is {rule!r}; give one of {', '.join(_ORDINALS)} and a weekday, as in "
            "third-wednesday."
        )
    return -1 if ordinal == "last" else _ORDINALS.index(ordinal), _WEEKDAYS.index(weekday)


def day_by_rule(month: datetime.date, rule: str) -> datetime.date:
    """The day that a rule such as "third-friday" names, in the month that begins on `month`."""
    place, weekday = require_expiry_rule("The rule", rule)
    first = month + datetime.timedelta(days=(weekday - month.weekday()) % 7)
    days = [first + datetime.timedelta(weeks=week) for week in range(5)]
    return [day for day in days if day.month == month.month][place]


def time_of_day(cell: Cell) -> float | None:
    """Days since midnight UTC, in a Unix time or in an ISO date with its time."""
    if (spelling := spell(cell)) is not None:
        seconds = [(spelling.value or 0) / per_second for per_second in _UNIX_UNITS]
        return next((s % 86_400 / 86_400 for s in seconds if 5e8 <= s < 5e9), None)
    try:
        moment = datetime.datetime.fromisoformat(str(cell))
    except ValueError:
        return None
    midnight = datetime.datetime.combine(moment.date(), datetime.time(), datetime.UTC)
    moment = moment.replace(tzinfo=moment.tzinfo or datetime.UTC)
    return (moment - midnight) / datetime.timedelta(days=1) if ":" in str(cell) else None


@lru_cache(maxsize=4096)
def utc_hour(cell: Cell) -> float | None:
    """The hour of a Unix time, or of an ISO time that is marked as UTC."""
    is_utc = spell(cell) is not None or str(cell).upper().endswith(("Z", "+00:00"))
    days = time_of_day(cell) if is_utc else None
    return None if days is None else round(24 * days, 6)


def _either_order(date: datetime.date | None) -> dict[str, datetime.date]:
    return {"day-first": date, "month-first": date} if date else {}


def _date(year: int, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(year, month, day) if 1900 <= year < 2200 else None
    except ValueError:
        return None


def _date_from_number(number: float) -> datetime.date | None:
    """A spreadsheet's serial number, YYYYMMDD, or Unix time in seconds or their fractions."""
    if 25_000 <= number < 80_000:
        return _SPREADSHEET_EPOCH + datetime.timedelta(days=int(number))
    if 1e7 <= number < 1e8 and number.is_integer():
        return _date(int(number // 10_000), int(number // 100 % 100), int(number % 100))
    for per_second in _UNIX_UNITS:
        if 5e8 <= number / per_second < 5e9:
            return _UNIX_EPOCH + datetime.timedelta(seconds=number / per_second)
    return None


def _date_with_month_name(text: str) -> datetime.date | None:
    if not (re.search(r"[^\W\d]{3}", text) and re.search(r"\d\D+\d", text)):
        return None
    from dateutil import parser

    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    for english, foreign in _FOREIGN_MONTHS.items():
        text = re.sub(rf"(?<![a-z])(?:{foreign})[a-z]*", english, text)
    try:
        # dateutil fills gaps from a default. Two defaults disagree unless the date is whole.
        first, second = (
            parser.parse(text, default=default, ignoretz=True).date()
            for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2))
        )
    except (ValueError, OverflowError):
        return None
    return _date(first.year, first.month, first.day) if first == second else None
