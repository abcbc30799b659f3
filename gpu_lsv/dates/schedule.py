"""Times, which are years or dates, and the schedules on which a payoff looks at the path."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any, TypeAlias, cast

import numpy as np

from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME, SHORTEST
from gpu_lsv.errors import InputError, require_integer, require_number
from gpu_lsv.spelling import clean, spell

Day: TypeAlias = datetime.date | np.datetime64 | str
"""A date, or its text, such as "2026-12-18"."""
Time: TypeAlias = float | Day
"""Years from today, or a date."""
Schedule: TypeAlias = str | int | Sequence[Time]
"""Increasing times, a count of even periods, a frequency, or "continuous"."""

CONTINUOUS = "continuous"
PERIODS_PER_YEAR = {
    "daily": 252,
    "weekly": 52,
    "monthly": 12,
    "quarterly": 4,
    "semiannual": 2,
    "annual": 1,
}
SCHEDULE_WORDS = (CONTINUOUS, *PERIODS_PER_YEAR)

_MOST_DATES = 50_000
_FIRST_YEAR, _LAST_YEAR = 1900, 2199
"""The years that the readers of quotes accept too. Any other is a slip of the keyboard."""


def require_date(name: str, value: object) -> datetime.date:
    """The day that `value` is or spells. A time of day is left off."""
    day = value.astype("datetime64[D]").item() if isinstance(value, np.datetime64) else value
    if isinstance(day, str) and not _is_years(day):
        readings = sorted(set(date_readings(clean(day)).values()))
        if len(readings) == 2:
            raise InputError(
                f"{name} is {value!r}, which is {readings[0]} or {readings[1]}; write it as "
                "YYYY-MM-DD."
            )
        day = readings[0] if readings else None
    if not isinstance(day, datetime.date) or not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise InputError(f"{name} is {value!r}; give a date, such as 2026-12-18.")
    return datetime.date(day.year, day.month, day.day)


def _is_years(text: str) -> bool:
    """Whether a text is a number, unless it is one of eight digits such as 20261218."""
    return spell(clean(text)) is not None and not (len(text) == 8 and text.isdigit())


def require_time(name: str, value: object, *, at_least: float = 0.0) -> float | datetime.date:
    """Return `value` as a date, or as years from today if they are `at_least` that many."""
    if isinstance(value, str) and (_is_years(value) or not date_readings(clean(value))):
        raise InputError(
            f"{name} is {value!r}; give years from today, such as 0.5, or a date, such as "
            "2026-12-18."
        )
    if isinstance(value, datetime.date | np.datetime64 | str):
        return require_date(name, value)
    return require_number(name, value, at_least=at_least)


def years_from(today: datetime.date | None, name: str, time: Time) -> float:
    """A time in years from today, by Actual/365. A date in the past gives a negative one."""
    checked = require_time(name, time)
    if not isinstance(checked, datetime.date):
        return checked
    return (checked - require_today(today, f"{name} has the date {checked}")).days / DAYS_PER_YEAR


def require_today(today: datetime.date | None, need: str) -> datetime.date:
    """Return `today` if it is known. `need` says what asks for it."""
    if today is None:
        raise InputError(
            f"{need}, but the model does not know the day of its quotes; give it as --date "
            "YYYY-MM-DD, or as date= in the library."
        )
    return today


def years_between(earlier: Any, later: Any, today: datetime.date | None) -> float:
    """The years from one checked time to another.

    A date and a number of years cannot be compared until `today` is known. They give NaN, which
    fails every comparison, so no check of their order refuses them yet.
    """
    dated = [isinstance(time, datetime.date) for time in (earlier, later)]
    if all(dated):
        return (later - earlier).days / DAYS_PER_YEAR
    if not any(dated):
        return later - earlier
    if today is None:
        return float("nan")
    return years_from(today, "time", later) - years_from(today, "time", earlier)


def show_time(time: Any) -> str:
    """A checked time as a message gives it."""
    return str(time) if isinstance(time, datetime.date) else f"{time:.10g}"


def require_schedule(
    name: str, value: object, expiry: Time, today: datetime.date | None = None
) -> Schedule:
    """Return `value`, with a list as a tuple, if it is a schedule that ends by `expiry`."""
    if isinstance(value, str) and value in SCHEDULE_WORDS:
        return value
    if isinstance(value, Integral):
        return require_integer(name, value, at_least=1, at_most=_MOST_DATES)
    if not is_list(value):
        raise InputError(
            f"{name} is {value!r}; give a list of dates or of times in years, a whole number of "
            f"evenly spaced dates, or one of {', '.join(SCHEDULE_WORDS)}."
        )
    times = require_times(name, value, today)
    if not 0 < len(times) <= _MOST_DATES:
        raise InputError(f"{name} has {len(times):,} dates; give from 1 to {_MOST_DATES:,}.")
    if years_between(expiry, times[-1], today) > SAME_TIME:
        raise InputError(
            f"{name} has {show_time(times[-1])}, after the expiry {show_time(expiry)}; give dates "
            "or times in years up to the expiry."
        )
    return times


def require_times(
    name: str, values: Any, today: datetime.date | None = None
) -> tuple[float | datetime.date, ...]:
    """Return a list of times as a tuple, if they increase."""
    times = tuple(require_time(f"entry {i} of {name}", one) for i, one in enumerate(values, 1))
    for earlier, later in pairwise(times):
        if years_between(earlier, later, today) <= SAME_TIME:
            raise InputError(
                f"{name} has {show_time(later)} after {show_time(earlier)}; give increasing times."
            )
    return times


def dates_of(schedule: Schedule, expiry: Any, start: float = 0.0) -> tuple[float, ...]:
    """The times of a schedule that is in years.

    Even periods leave out `start`, and "continuous" has no times of its own.
    """
    if isinstance(schedule, str):
        if schedule == CONTINUOUS:
            return ()
        schedule = max(round(PERIODS_PER_YEAR[schedule] * (expiry - start)), 1)
    if isinstance(schedule, int):
        return tuple(np.linspace(start, expiry, schedule + 1)[1:].tolist())
    return tuple(cast(Sequence[float], schedule))


def has_reached(now: float, time: float) -> bool:
    """Whether a time of the grid is at or after `time`, which the grid may have rounded."""
    return now >= time - SHORTEST / 4


def is_list(value: object) -> bool:
    """Whether `value` is a list, a tuple, a range or a vector."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def require_numbers(name: str, values: object, **bounds: float) -> tuple[float, ...]:
    """Return a list of numbers as a tuple, if each is within the bounds of `require_number`."""
    if not is_list(values):
        raise InputError(f"{name} is {values!r}; give a list of numbers.")
    entries = enumerate(values, 1)  # type: ignore[arg-type, var-annotated]
    return tuple(require_number(f"entry {i} of {name}", one, **bounds) for i, one in entries)
