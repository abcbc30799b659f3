"""The chance that a trade which can end early, such as an autocallable, ends on each date."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.trade import ENDINGS, Trade
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import columns_of
from gpu_lsv.products.monitoring import Monitored
from gpu_lsv.text_table import text_table

DEFAULT_PATHS = 1 << 17
"""Enough for a standard error of at most 0.002 on a chance."""
MOST_DATES = 40
"""The dates of a longer schedule are taken in groups, so that its table can be read."""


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
    warnings: tuple[str, ...] = ()
    """What a reader should know."""

    def __repr__(self) -> str:
        when = self.dates or [f"{time:.4g}" for time in self.times]
        rows = zip(when, self.chance, self.std_error, strict=True)
        cells = [[str(day), f"{chance:.4f} ± {error:.4f}"] for day, chance, error in rows]
        table = text_table([*cells, ["never", f"{self.survival:.4f}"]], left=2)
        return "\n".join([table, *self.warnings])


def endings_of(joint: JointDynamics, book: Book, run: RunOptions) -> list[Endings | None]:
    """The endings of each trade, or None if it has no dates left on which it can end."""
    split = [_by_date(one) if _can_end(one) else None for one in book.trades]
    ending = list(filter(None, split))
    columns, warnings = columns_of(joint, ending, ENDINGS, run) if ending else ({}, ())
    return [_endings(one, *columns[one], warnings) if one else None for one in split]


def _endings(trade: Trade, chance: Floats, std_error: Floats, warnings: tuple[str, ...]) -> Endings:
    timeline = trade.terms.timeline
    return Endings(
        times=np.array(trade.split),
        dates=tuple(map(timeline.day, trade.split)) if timeline.today else None,
        chance=chance,
        std_error=std_error,
        survival=max(1 - float(chance.sum()), 0.0),
        warnings=warnings,
    )


def _can_end(trade: Trade) -> bool:
    on_dates = trade.observations and not trade.every_step
    has_ending = callable(getattr(trade.product, "ended", None))
    return bool(on_dates) and has_ending and not isinstance(trade.product, Monitored)


def _by_date(trade: Trade) -> Trade:
    stride = -(-len(trade.observations) // MOST_DATES)
    return replace(trade, measure=ENDINGS, split=trade.observations[::-stride][::-1])
