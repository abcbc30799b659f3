"""Time in years from today: the day count, the one tolerance, and the name of an expiry."""

from __future__ import annotations

import datetime

DAYS_PER_YEAR = 365.0
"""Actual/365 turns dates into years everywhere."""
SAME_TIME = 1e-9
"""Times this close, in years (0.03 s), are one: two roundings of a date must not straddle it."""
SHORTEST = 1e-6
"""The nearest expiry, in years: about half a minute."""
MORNING_LEAD_DAYS = 6.5 / 24
"""How long before the close a US index option settles, if it does so at the open."""

_DAY_ROUNDING = 1e-4  # of a day; years that are written with eight digits still name their date


def expiry_name(years: float, today: datetime.date | str | None) -> str:
    """An expiry as tables name it: "2026-03-20", "2026-03-20 am", or "0.25" if it has no date.

    `today` is the day of the quotes, as a date or as YYYY-MM-DD. An expiry has a date if it lies
    a whole number of days from there, or on the morning of such a day.
    """
    return _date_name(years, today) or f"{years:.4g}"


def time_in_words(years: float, today: datetime.date | str | None) -> str:
    """A time as a sentence names it: by its date, or as "0.25 years" if it has none."""
    return _date_name(years, today) or ("1 year" if years == 1 else f"{years:.4g} years")


def _date_name(years: float, today: datetime.date | str | None) -> str | None:
    if today is not None:
        for lead, suffix in ((0.0, ""), (MORNING_LEAD_DAYS, " am")):
            days = years * DAYS_PER_YEAR + lead
            if abs(days - round(days)) < _DAY_ROUNDING:
                start = datetime.date.fromisoformat(str(today))
                return f"{start + datetime.timedelta(days=round(days))}{suffix}"
    return None
