"""What the built-in products have in common."""

from __future__ import annotations

import copy
import datetime
from abc import abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self, cast

from gpu_lsv.arrays import Array
from gpu_lsv.dates.calendars import ROLLS
from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    Schedule,
    Time,
    dates_of,
    require_schedule,
    require_time,
)
from gpu_lsv.dates.timeline import Timeline, require_life, require_settlement
from gpu_lsv.dates.years import SHORTEST
from gpu_lsv.errors import InputError, require_choice, require_number, require_switch, require_text
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.terms import TermSheet
from gpu_lsv.payoffs.underlying import ByAsset, require_by_asset

OPTIONS = ("call", "put")

_LEVELS = (
    "strike",
    "barrier",
    "lower",
    "upper",
    "autocall_barrier",
    "coupon_barrier",
    "protection_barrier",
)


@dataclass(frozen=True, kw_only=True)
class Product(TermSheet):
    """The terms that every product has. A time is years from today, or a date.

    Attributes:
        expiry: the time of the last fixing, in years from today or as a date.
        notional: multiplies every payment.
        name: shows in tables and messages.
        start_date: when the trade starts, by default today. One in the past needs fixings.
        initial: the spot at the start, or each asset's, in place of the fixing of that day.
        calendar: the business days, such as "NYSE", "TARGET" or "NYSE+TARGET".
        roll: how a date moves to a business day: "modified-following", "following", "preceding",
            "modified-preceding" or "unadjusted".
        payment_lag: the business days from each fixing to its payment.
        stub: where a schedule's odd period lies: "short-first", "long-first", "short-last" or
            "long-last". By default it is short, and last if there is a `start_date`.
        end_of_month: whether a schedule that counts from the end of a month keeps to month ends.
        underlying: on a basket, "worst-of", "best-of", "basket" or an asset's name, or "index" or
            "cross" if it has one. On one asset, "VIX" is 100 × the root of its expected variance
            over the next 30 days.
        weights: each asset's share of a "basket", as decimals, equal by default.
        composite: whether assets in other currencies are converted at the day's rate. Otherwise
            they are quantos, whose own price is paid in the basket's currency.
    """

    TYPE: ClassVar[str]
    """Its `type` in a file of products."""
    CHOICES: ClassVar[dict[str, tuple[str, ...]]] = {}
    """The words that each of its fields may hold."""
    SCHEDULE: ClassVar[str | None] = None
    """The field that holds its schedule."""
    ENDING: ClassVar[str] = "ended"
    """What happened to it, once `ended(state)` is true."""

    expiry: Time
    notional: float = 1.0
    name: str = ""
    start_date: Time | None = None
    initial: float | ByAsset | None = None
    calendar: str | None = None
    roll: str = ROLLS[0]
    payment_lag: int = 0
    stub: str | None = None
    end_of_month: bool = False
    underlying: str | None = None
    weights: ByAsset | None = None
    composite: bool = False

    def __post_init__(self) -> None:
        self._set("expiry", require_time("expiry", self.expiry, at_least=SHORTEST))
        if self.start_date is not None:
            self._set("start_date", require_time("start_date", self.start_date))
        require_life(self.start_date, self.expiry, None)
        require_settlement(self.calendar, self.roll, self.payment_lag, self.stub, self.end_of_month)
        require_number("notional", self.notional)
        require_text("name", self.name)
        require_text("underlying", self.underlying or "")
        require_switch("composite", self.composite)
        if isinstance(self.initial, Real):
            require_number("initial", self.initial, above=0)
        elif self.initial is not None:
            self._set("initial", require_by_asset("initial", self.initial, above=0))
        if self.weights is not None:
            self._set("weights", require_by_asset("weights", self.weights, at_least=0))
        for field, words in self.CHOICES.items():
            require_choice(field, getattr(self, field), words)
        self._check()
        if self.is_in_years:
            self._check_times()

    def in_years(self, timeline: Timeline) -> Self:
        twin = self._with(**self._years(timeline))
        twin._check_times()
        return twin

    @property
    def levels(self) -> list[float]:
        given = (getattr(self, field, None) or () for field in _LEVELS)
        return [level for one in given for level in (one if isinstance(one, tuple) else (one,))]

    @property
    def counts_from_start(self) -> bool:
        schedule = getattr(self, self.SCHEDULE or "", None)
        return isinstance(schedule, str | int) and getattr(self, "window", None) is None

    def payoff(self, state: Any, path: Path) -> Array:
        """The cash that each path pays at expiry."""
        return self._scaled(self._unit_payoff(state, path))

    def _scaled(self, amount: Array) -> Array:
        return amount if self.notional == 1 else self.notional * amount

    @abstractmethod
    def _unit_payoff(self, state: Any, path: Path) -> Array:
        """The payoff for a notional of 1."""

    def _check(self) -> None:
        """Refuse bad values in the product's own fields."""

    def _check_times(self) -> None:
        """Refuse what shows only once the times are in years, such as a wrong count of dates."""

    def _years(self, timeline: Timeline) -> dict[str, Any]:
        """The fields that hold times, in years."""
        years: dict[str, Any] = {"expiry": timeline.expiry, "start_date": timeline.start}
        if self.SCHEDULE is not None:
            years[self.SCHEDULE] = timeline.schedule(self.SCHEDULE, getattr(self, self.SCHEDULE))
        return years

    @property
    def is_in_years(self) -> bool:
        """Whether its times are known without today's date."""
        listed = (term if isinstance(term, tuple) else (term,) for term in vars(self).values())
        dated = any(isinstance(one, datetime.date) for term in listed for one in term)
        return self.calendar is None and not (dated or self.stub or self.end_of_month)

    @property
    def _start_time(self) -> float:
        """The start, once it is in years."""
        return cast(float, self.start_date or 0.0)

    def _times(self) -> tuple[float, ...]:
        """The times of its schedule, once they are in years."""
        return dates_of(getattr(self, self.SCHEDULE or ""), self.expiry, self._start_time)

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)

    def _with(self, **changes: object) -> Self:
        """A copy with these attributes, which are not checked again."""
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    def _check_schedule(self, field: str, *, continuous: bool = True) -> None:
        schedule = require_schedule(field, getattr(self, field), self.expiry)
        if schedule == CONTINUOUS and not continuous:
            raise InputError(f"{field} is 'continuous'; give dates, a count or a frequency.")
        self._set(field, schedule)


class Scheduled(Product):
    """A product that observes on the dates of its `SCHEDULE`."""

    @property
    def dates(self) -> Schedule:
        return cast(Schedule, getattr(self, self.SCHEDULE or ""))


def intrinsic(path: Path, option: str, underlying: Array, strike: Array) -> Array:
    """(underlying − strike)⁺ for a call, and (strike − underlying)⁺ for a put."""
    gain = underlying - strike if option == "call" else strike - underlying
    return path.xp.maximum(gain, 0.0, out=gain) if getattr(gain, "ndim", 0) else max(gain, 0.0)
