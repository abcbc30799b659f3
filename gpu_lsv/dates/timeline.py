"""Turns one trade's dates, schedules and payment lag into years from today."""

from __future__ import annotations

import datetime
from functools import cached_property
from itertools import count, pairwise, takewhile
from typing import Any

from gpu_lsv.dates.calendars import ROLLS, WEEKDAYS, BusinessDays, business_days, require_calendar
from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    PERIODS_PER_YEAR,
    Schedule,
    Time,
    dates_of,
    require_schedule,
    require_time,
    require_today,
    show_time,
    years_between,
    years_from,
)
from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME, SHORTEST
from gpu_lsv.errors import InputError, require_choice, require_integer, require_switch

LATEST_EXPIRY = 150.0
"""In years. A larger number is a count of days, or a date without its hyphens."""
_LONGEST_LAG = 260
"""A year of business days."""
STUBS = ("short-first", "long-first", "short-last", "long-last")
"""Where the odd period of a schedule lies, and whether it stands alone or joins its neighbour."""
_SHORT_STUB_DAYS = 7
"""A shorter period in a monthly or slower schedule comes of a date that was rolled by hand."""


def require_settlement(
    calendar: object, roll: object, payment_lag: object, stub: object, end_of_month: object
) -> None:
    """Refuse a bad calendar, rolling convention, payment lag, stub or end-of-month rule."""
    if stub is not None:
        require_choice("stub", stub, STUBS)
    require_switch("end_of_month", end_of_month)
    if calendar is not None:
        require_calendar(calendar)
    require_choice("roll", roll, ROLLS)
    require_integer("payment_lag", payment_lag, at_least=0, at_most=_LONGEST_LAG)


def require_life(start_date: Any, expiry: Any, today: datetime.date | None) -> None:
    """Refuse an expiry that is too far off, or that is not after the start. Both are checked."""
    if years_between(0.0, expiry, today) > LATEST_EXPIRY:
        raise InputError(
            f"expiry is {show_time(expiry)}; give a time in years from today, as 0.5, or a date, "
            "as 2026-12-18."
        )
    if start_date is not None and years_between(start_date, expiry, today) < SHORTEST:
        raise InputError(
            f"start_date is {show_time(start_date)}; give one before the expiry "
            f"{show_time(expiry)}."
        )


class Timeline:
    """A trade's life on a calendar. Times are years from `today` by Actual/365.

    The arguments are the fields of `Product`. `notes` gathers what a reader should know, such as
    the dates that were rolled.

    A frequency counts whole periods back from the expiry if the `stub` is first, and on from the
    start if it is last. Quarterly from 15 January to 15 August has, between those two:

        short-first  15 February, 15 May       short-last  15 April, 15 July
        long-first   15 May                    long-last   15 April

    With no `stub`, it is short-last if there is a `start_date`, and short-first if not. With
    `end_of_month`, a count from the last business day of a month keeps to the ends of months.
    """

    def __init__(
        self,
        today: datetime.date | None,
        *,
        expiry: Time,
        start_date: Time | None = None,
        calendar: str | None = None,
        roll: str = ROLLS[0],
        payment_lag: int = 0,
        stub: str | None = None,
        end_of_month: bool = False,
    ) -> None:
        require_settlement(calendar, roll, payment_lag, stub, end_of_month)
        for need, given in (
            ("a calendar", calendar is not None),
            ("a payment_lag", payment_lag),
            ("a stub", stub),
            ("end_of_month", end_of_month),
        ):
            if given:
                require_today(today, f"it has {need}")
        self.today, self.calendar, self.payment_lag = today, calendar, int(payment_lag)
        self.notes: list[str] = []
        self._roll, self._stub, self._end_of_month = roll, stub, end_of_month
        self._expiry = require_time("expiry", expiry, at_least=SHORTEST)
        self._start = None if start_date is None else require_time("start_date", start_date)
        require_life(self._start, self._expiry, today)
        self.expiry = self.years("expiry", self._expiry)
        self.start = None if self._start is None else self.years("start_date", self._start)
        """None if the trade gives no start."""

    @property
    def expiry_day(self) -> datetime.date | None:
        """The expiry after rolling, if it was given as a date."""
        return self.day(self.expiry) if isinstance(self._expiry, datetime.date) else None

    def years(self, name: str, time: Time) -> float:
        """A time in years. A date is rolled to a business day if the trade names a calendar."""
        years = years_from(self.today, name, time)
        if self.calendar is None or not isinstance(require_time(name, time), datetime.date):
            return years
        day = self.day(years)
        rolled = self._days_around(day, day).roll(day, self._roll)
        if rolled != day:
            self._note(f"{day} is no business day of {self.calendar}, so it is rolled to {rolled}.")
        return years_from(self.today, name, rolled)

    def schedule(self, name: str, schedule: Schedule) -> str | tuple[float, ...]:
        """The times of a schedule, or "continuous"."""
        schedule = require_schedule(name, schedule, self._expiry, self.today)
        if schedule == CONTINUOUS:
            return CONTINUOUS
        if not isinstance(schedule, str | int):
            times = tuple(self.years(name, time) for time in schedule)
        elif self.start is None and self.expiry <= 0:
            raise InputError(
                f"{name} is {schedule!r}, which counts from the start, and it expires on "
                f"{self.show(self.expiry)}; give start_date."
            )
        elif self._falls_on_days(schedule):
            days = self._generate(name, schedule)
            times = (*(years_from(self.today, name, day) for day in days), self.expiry)
        else:
            times = dates_of(schedule, self.expiry, self.start or 0.0)
        for earlier, later in pairwise(times):
            if later - earlier <= SAME_TIME:
                raise InputError(
                    f"{name} has two dates that fall on {self.show(later)}; give at most one for "
                    "each business day."
                )
        self.require_within(name, times[0], times[-1])
        return times

    def require_within(self, name: str, first: float, last: float) -> None:
        """Refuse times before the trade's start or after its expiry."""
        if self.start is not None and first < self.start - SAME_TIME:
            raise InputError(
                f"{name} has {self.show(first)}, before the start_date {self.show(self.start)}; "
                "give times from the start on."
            )
        if last > self.expiry + SAME_TIME:
            raise InputError(
                f"{name} has {self.show(last)}, after the expiry {self.show(self.expiry)}; give "
                "times up to the expiry."
            )

    def payment_time(self, time: float) -> float:
        """When an amount that is fixed at `time` is paid."""
        if not self.payment_lag:
            return time
        day = self.day(time)
        paid = self._days_around(day, day).advance(day, self.payment_lag)
        return years_from(self.today, "payment", paid)

    def day(self, time: float) -> datetime.date:
        """The date nearest to a time."""
        today = require_today(self.today, "it has dates")
        return today + datetime.timedelta(days=round(time * DAYS_PER_YEAR))

    def show(self, time: float) -> str:
        """A time as a message gives it: as a date if it is one."""
        days = time * DAYS_PER_YEAR
        if self.today is None or abs(days - round(days)) > SAME_TIME * DAYS_PER_YEAR:
            return f"{time:.6g} years"
        return str(self.day(time))

    def open_days(self, after: float, last: float) -> list[datetime.date]:
        """The business days later than the time `after`, up to and with `last`."""
        first_day, last_day = self.day(after), self.day(max(after, last))
        return self._days_around(first_day, last_day).between(first_day, last_day)

    def _days_around(self, first: datetime.date, last: datetime.date) -> BusinessDays:
        """The calendar, with room for a roll or a lag that crosses New Year."""
        room = datetime.timedelta(days=14 + 2 * self.payment_lag)
        days = business_days(self.calendar or WEEKDAYS, (first - room).year, (last + room).year)
        for from_year, gap in days.gaps:
            if last.year >= from_year:
                self._note(gap)
        return days

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _falls_on_days(self, schedule: str | int) -> bool:
        """Whether a count or a frequency gives dates, and not equal fractions of a year."""
        if self.calendar is not None or isinstance(self._start, datetime.date):
            return True
        has_rule = self._stub is not None or self._end_of_month
        return isinstance(schedule, str) and (has_rule or isinstance(self._expiry, datetime.date))

    @cached_property
    def _unrolled_life(self) -> tuple[datetime.date, datetime.date]:
        start = years_from(self.today, "start_date", self._start or 0.0)
        return self.day(start), self.day(years_from(self.today, "expiry", self._expiry))

    def _generate(self, name: str, schedule: str | int) -> list[datetime.date]:
        """The business days of a count or a frequency that lie strictly inside the life."""
        first, last = self.day(self.start or 0.0), self.day(self.expiry)
        if last <= first:
            return []
        days = self._days_around(first, last)
        if schedule == "daily":
            return [day for day in days.between(first, last) if day < last]
        if isinstance(schedule, int):
            steps = (round((last - first).days * n / schedule) for n in range(1, schedule))
            even = [days.roll(first + datetime.timedelta(days=n), self._roll) for n in steps]
            if len({first, *even, last}) <= schedule:
                raise InputError(
                    f"{name} is {schedule}, and so many evenly spaced dates do not fall on "
                    'different business days; give fewer, "daily", or a list.'
                )
            return even
        rolled = {days.roll(day, self._roll) for day in self._periods(schedule, days)}
        inside = sorted(day for day in rolled if first < day < last)
        for begin, end in pairwise([first, *inside, last]) if inside and not self._stub else ():
            if self._start and schedule != "weekly" and (end - begin).days < _SHORT_STUB_DAYS:
                self.notes.append(
                    f"{name} has a short period from {begin} to {end}; if that is not meant, give "
                    'stub = "long-last", or list the dates.'
                )
        return inside

    def _periods(self, frequency: str, days: BusinessDays) -> list[datetime.date]:
        """The ends of the whole periods inside the life, before they are rolled."""
        from dateutil.relativedelta import relativedelta

        first, last = self._unrolled_life
        stub = self._stub or ("short-first" if self._start is None else "short-last")
        anchor, far_end, sign = (last, first, -1) if stub.endswith("first") else (first, last, 1)
        months = 12 // PERIODS_PER_YEAR[frequency]
        period = relativedelta(weeks=1) if frequency == "weekly" else relativedelta(months=months)
        if self._end_of_month and months and days.ends_month(anchor):
            period += relativedelta(day=31)  # or the month's last, if it is shorter
        ends = (anchor + period * (sign * n) for n in count(1))
        inside = list(takewhile(lambda day: first < day < last, ends))
        # The count may reach the far end itself, or a day that is rolled to it: then none is odd.
        beyond = anchor + period * (sign * (len(inside) + 1))
        reached = {days.roll(day, self._roll) for day in (*inside[-1:], beyond)}
        is_even = days.roll(far_end, self._roll) in reached
        return inside[:-1] if stub.startswith("long") and not is_even else inside
