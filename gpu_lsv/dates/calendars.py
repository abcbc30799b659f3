"""Business days: NumPy's arithmetic, on the holidays of the `holidays` package."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from gpu_lsv.errors import InputError

WEEKDAYS = "weekdays"
"""The calendar with no holidays, which serves a trade that names none."""
ROLLS = ("modified-following", "following", "preceding", "modified-preceding", "unadjusted")

_ALIASES = {
    "TARGET": "XECB",
    "TARGET2": "XECB",
    "T2": "XECB",
    "NASDAQ": "XNAS",
    "XETRA": "XETR",
    "EURONEXT": "ENX",
    "SIFMA": "XSIF",
    "UK": "GB",
}
_SATURDAY_AND_SUNDAY = {5, 6}
_YEARS_OF_A_HABIT = 5  # so many years of decreed closures in a row show that more will follow


class _Centre(NamedTuple):
    """Where a country's banks settle, and the days on which they close beyond public holidays."""

    region: str | None = None
    category: str | None = None  # of the `holidays` package
    exchange: str | None = None
    dates: tuple[tuple[int, int], ...] = ()  # month and day


# A country alone has only the holidays that all its regions share: Britain's lack Easter Monday.
_CENTRES = {
    "AU": _Centre("NSW", "bank"),
    "CA": _Centre("ON", "government", exchange="XTSE"),
    "CH": _Centre("ZH", dates=((1, 2),)),
    "DE": _Centre("HE", dates=((12, 24),)),
    "FI": _Centre(),
    "GB": _Centre("ENG"),
    "HK": _Centre(category="optional"),
    "JP": _Centre(category="bank"),
    "NO": _Centre(dates=((12, 24),)),
    "NZ": _Centre("WGN"),
    "SE": _Centre(category="de_facto"),
    "US": _Centre(),
}


@dataclass(frozen=True, eq=False)
class BusinessDays:
    """The days on which a market is open."""

    days: np.busdaycalendar
    gaps: tuple[tuple[int, str], ...] = ()
    """What the calendar may lack, each with the first year that this bears on."""

    def roll(self, day: datetime.date, convention: str) -> datetime.date:
        """`day` if it is a business day, or else the one that a convention of `ROLLS` takes."""
        if convention == "unadjusted":
            return day
        rule: Any = convention.replace("-", "")
        return cast(datetime.date, np.busday_offset(day, 0, rule, busdaycal=self.days).item())

    def advance(self, day: datetime.date, count: int) -> datetime.date:
        """The `count`-th business day after `day`, for a count of 1 or more."""
        later = np.busday_offset(day, count, "preceding", busdaycal=self.days)
        return cast(datetime.date, later.item())

    def ends_month(self, day: datetime.date) -> bool:
        """Whether no business day of its month comes after `day`."""
        return self.advance(day, 1).month != day.month

    def between(self, after: datetime.date, last: datetime.date) -> list[datetime.date]:
        """The business days later than `after`, up to and with `last`."""
        days = np.arange(np.datetime64(after) + 1, np.datetime64(last) + 1)
        return days[np.is_busday(days, busdaycal=self.days)].tolist()


@lru_cache(maxsize=64)
def business_days(name: str, first_year: int, last_year: int) -> BusinessDays:
    """A calendar over some years. With "NYSE+TARGET", a business day is one of both."""
    weekend, closed, gaps = set(), set(), list[tuple[int, str]]()
    years = range(first_year, last_year + 1)
    for part, market in require_calendar(name).items():
        if market is None:
            weekend |= _SATURDAY_AND_SUNDAY
            continue
        centre = _CENTRES.get(_ALIASES.get(part, part), _Centre())
        categories = ("public", centre.category) if centre.category else None
        known = market(years=years, subdiv=centre.region, categories=categories)
        if first_year < known.start_year or last_year > known.end_year:
            raise InputError(
                f"the holidays of {part} are known from {known.start_year} to {known.end_year}, "
                f"and the trade runs from {first_year} to {last_year}; list its dates, and leave "
                "the calendar out."
            )
        weekend |= set(known.weekend)
        closed |= set(known) | set(_market(centre.exchange)(years=years) if centre.exchange else ())
        closed |= {datetime.date(year, *date) for year in years for date in centre.dates}
        gaps += _gaps(part, known)
    open_days = [weekday not in weekend for weekday in range(7)]
    return BusinessDays(np.busdaycalendar(weekmask=open_days, holidays=sorted(closed)), tuple(gaps))


def _gaps(part: str, known: Any) -> Iterator[tuple[int, str]]:
    """The closures that the holidays `known` of a market cannot be trusted to have."""
    code = _ALIASES.get(part, part)
    if code not in _CENTRES and not getattr(known, "market", None):
        gap = (
            f"{part} has only the public holidays of the whole country, and its banks may close "
            "on more days; name its exchange as the calendar, or list the dates."
        )
        yield 0, gap
    decreed = set(getattr(known, "special_public_holidays", ()))
    if decreed and all(max(decreed) - back in decreed for back in range(_YEARS_OF_A_HABIT)):
        gap = (
            f"{part} announces closures year by year, and they are known only to {max(decreed)}; "
            "later years have just its regular holidays, so list the dates that matter."
        )
        yield max(decreed) + 1, gap


def require_calendar(name: object) -> dict[str, Any]:
    """The class of holidays of each part of a name. That of "weekdays" is None."""
    if not isinstance(name, str):
        raise InputError(f'calendar is {name!r}; give a name such as "NYSE" or "TARGET".')
    parts = [part.strip().upper() for part in name.split("+")]
    return {part: None if part == WEEKDAYS.upper() else _market(part) for part in parts}


def _market(part: str) -> Any:
    import holidays
    from holidays.registry import COUNTRIES, FINANCIAL

    exchanges = [code for entry in FINANCIAL.values() for code in entry[1:]]
    countries = [entry[1] for entry in COUNTRIES.values()]
    code = _ALIASES.get(part, part)
    if code not in (*exchanges, *countries):
        near = get_close_matches(part, [*_ALIASES, *exchanges, WEEKDAYS.upper()], n=1)
        raise InputError(
            f"calendar {part!r} is not known; {f'did you mean {near[0]!r}? G' if near else 'g'}ive "
            f'"TARGET", "{WEEKDAYS}", a country\'s two letters, or one of '
            f'{", ".join(sorted(exchanges))}. Join several with "+".'
        )
    return getattr(holidays, code)
