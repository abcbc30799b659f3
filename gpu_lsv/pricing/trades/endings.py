"""The chance that a trade which can end early, such as an autocallable, ends on each date."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.dates.schedule import SHORTEST
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.trades.book import Book, Entry
from gpu_lsv.pricing.trades.replay import past_times
from gpu_lsv.pricing.trades.trade import LiveTrade
from gpu_lsv.products.monitoring import Monitored

DEFAULT_PATHS = 1 << 17
"""Enough for a standard error of at most 0.002 on a chance."""
MOST_DATES = 40
"""Each date reruns the product up to it, so the dates of a longer schedule are taken in groups."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Endings:
    """When a trade ends, under the pricing measure. The chances add up to 1."""

    times: Floats
    """Its dates to come, in years from today. Of more than 40, every so many."""
    dates: tuple[datetime.date, ...] | None
    """The nearest days to those, if today is known."""
    chance: Floats
    """That it ends early at each time, or since the one before."""
    std_error: Floats
    """Of each chance."""
    survival: float
    """The chance that it runs to its expiry without being ended by its own terms."""

    def __repr__(self) -> str:
        when = self.dates or [f"{time:10.4g}" for time in self.times]
        rows = zip(when, self.chance, self.std_error, strict=True)
        lines = [f"{day}  {chance:.4f} ± {error:.4f}" for day, chance, error in rows]
        return "\n".join([*lines, f"{'never':>10}  {self.survival:.4f}"])


class _EndsBetween:
    """Is worth the chance that a trade ends after its date number `after`, and by `last`."""

    def __init__(self, trade: LiveTrade, after: int, last: int) -> None:
        self._trade, self._after = trade, trade.future[after] if after >= 0 else -np.inf
        self.TYPE, self.name, self.expiry = trade.TYPE, trade.name, trade.future[last]
        self.expiry_day = None
        self.dates = tuple(time for time in trade.grid_times if time <= self.expiry)

    def start(self, path: Path) -> tuple[Any, Array]:
        """The trade's state, and whether it had ended before the dates that count."""
        return self._trade.start(path, muted=True), 0.0

    def observe(self, state: tuple[Any, Array], path: Path) -> tuple[Any, Array]:
        inner = self._trade.observe(state[0], path)
        is_before = abs(path.time - self._after) < SHORTEST / 4
        return inner, self._ended(inner) if is_before else state[1]

    def payoff(self, state: tuple[Any, Array], path: Path) -> Array:
        return (self._ended(state[0]) - state[1]) / path.discount

    def _ended(self, inner: Any) -> Array:
        return 1.0 * self._trade.terms.product.ended(inner[0].state)


def endings_of(book: Book, price: Callable[[list[Any]], Sequence[Any]]) -> list[Endings | None]:
    """The endings of each trade, or None if it has no dates left on which it can end.

    `price` gives the `Price` of each of a list of payoffs.
    """
    groups = [_payoffs(entry) for entry in book.entries]
    payoffs = [payoff for group in groups for payoff in group]
    prices = iter(price(payoffs) if payoffs else ())
    found: list[Endings | None] = []
    for entry, group in zip(book.entries, groups, strict=True):
        own = [next(prices) for _ in group]
        times, timeline = [payoff.expiry for payoff in group], entry.terms.timeline
        endings = Endings(
            times=np.array(times),
            dates=tuple(map(timeline.day, times)) if timeline.today else None,
            chance=np.array([one.price for one in own]),
            std_error=np.array([one.std_error for one in own]),
            survival=max(1 - sum(one.price for one in own), 0.0),
        )
        found.append(endings if group else None)
    return found


def _payoffs(entry: Entry) -> list[_EndsBetween]:
    terms = entry.terms
    on_dates = not terms.every_step and not isinstance(terms.product, Monitored)
    if entry.ending or not on_dates or not callable(getattr(terms.product, "ended", None)):
        return []
    trade = LiveTrade(terms, past_times(terms))
    count = len(trade.future)
    lasts = range(count - 1, -1, -max(-(-count // MOST_DATES), 1))[::-1]
    return [_EndsBetween(trade, *pair) for pair in zip([-1, *lasts], lasts, strict=False)]
