"""A booked trade: a payoff with its terms in years, and what has become of it by now."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.underlying import VIX, VIX_WINDOW

PAYMENTS, ENDINGS = "payments", "endings"


@dataclass(frozen=True, kw_only=True)
class Seasoning:
    """What the fixings say of a trade."""

    times: tuple[float, ...] = ()
    """The observations that its state depends on."""
    ending: str | None = None
    """How it ended, if it has."""
    payments: tuple[tuple[float, float], ...] = ()
    """If it has ended, the time and amount of what it has still to pay."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Trade:
    """What the pricer takes. Its own times are years from the valuation, which is `terms.now`."""

    product: Any
    label: str
    """How a message names it."""
    terms: Terms
    past: Seasoning
    notes: tuple[str, ...]
    expiry: float
    """A trade that has ended needs no path, so for it any will do."""
    measure: str = PAYMENTS
    """What is averaged: today's value of its payments, or the chance that it ends early."""
    split: tuple[float, ...] = ()
    """Times that cut the measure into columns, each up to one of them. By default there is one."""

    @property
    def ending(self) -> str | None:
        """How it ended, or None while it is alive."""
        return self.past.ending

    @property
    def is_on_vix(self) -> bool:
        underlying = None if self.ending else self.terms.underlying
        return underlying is not None and underlying.kind == VIX

    @property
    def reach(self) -> float:
        """The last time whose vols it depends on. VIX looks beyond the expiry."""
        return self.expiry + VIX_WINDOW * self.is_on_vix

    @property
    def columns(self) -> int:
        return len(self.split) or 1

    @property
    def every_step(self) -> bool:
        """Whether it observes after each step, and not on `observations`."""
        return self.ending is None and self.terms.every_step

    @property
    def starts_later(self) -> bool:
        return self.terms.start > self.terms.now + SAME_TIME

    @property
    def observations(self) -> tuple[float, ...]:
        """The times of its schedule that are still to come."""
        now, dates = self.terms.now, () if self.ending else self.terms.dates
        return tuple(time - now for time in dates if time > now + SAME_TIME)

    @property
    def dates(self) -> tuple[float, ...]:
        """The times before its expiry at which a step must end."""
        start = [self.terms.start - self.terms.now] * (self.starts_later and not self.ending)
        return (*start, *self.observations, *self.split)
