"""What a payoff observes up to today: the fixings, which are the same on every path."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.payoffs.history import level_of
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.underlying import Underlying, refuse_vix
from gpu_lsv.payoffs.windows import Window


class Past:
    """One trade's fixings at `time`, in years from today, as arrays of `xp` for `count` paths."""

    def __init__(self, terms: Terms, xp: Any, count: int) -> None:
        self.terms, self.xp, self.count = terms, xp, count
        self.time = self.last_observed = terms.start
        self.is_at_the_start = True
        self.stand_in: Floats | None = None
        """Spots that take the place of this time's fixings."""
        self.has_read_spot = False

    def spots(self, assets: Sequence[int]) -> Floats:
        """Every asset's spot, of which those of `assets` must be known."""
        self.has_read_spot = True
        if self.stand_in is not None:
            return self.stand_in
        if self.is_at_the_start:
            return self.terms.spots_at_start(assets)
        return self.terms.history.spots_at(self.time, assets, self.terms.timeline)

    def fixing(self, underlying: Underlying) -> float:
        """The underlying now, as a number."""
        refuse_vix(underlying, "a past fixing", "leave out start_date, initial and past dates")
        return float(level_of(underlying, self.spots(underlying.reads)))

    def spot(self, asset: int) -> Array:
        return self.xp.full(self.count, float(self.spots([asset])[asset]))

    def level(self, underlying: Underlying) -> Array:
        return self.xp.full(self.count, self.fixing(underlying))

    def inside(self, underlying: Underlying, lower: float | None, upper: float | None) -> Array:
        level = self.fixing(underlying)
        return self.xp.full(self.count, (lower or 0.0) < level < (upper or math.inf))

    def step_variance(self, underlying: Underlying) -> Array:
        """The squared return since the last observation, with dividends added back."""
        terms, history = self.terms, self.terms.history
        if self.last_observed <= terms.start:
            before = terms.spots_at_start(underlying.reads)
        elif self.last_observed >= 0:
            before = history.spots
        else:
            before = history.spots_at(self.last_observed, underlying.reads, terms.timeline)
        move = np.log(self.fixing(underlying) / level_of(underlying, before))
        dividend = history.dividend(underlying, self.last_observed, self.time)
        return self.xp.full(self.count, float(move + dividend) ** 2)

    def first_touch(self, window: Window, time: float) -> float | None:
        """When one of the window's barriers was first touched, if that was by `time`."""
        history, last = self.terms.history, min(time, window.closes)
        whole_day = self.terms.watches_whole_day(window.opens)
        touch = None
        if window.opens < 0 or whole_day:
            touch = history.first_touch(window, last, whole_day=whole_day)
        spot = level_of(window.underlying, history.spots)
        is_inside = (window.lower or 0.0) < spot < (window.upper or math.inf)
        return max(window.opens, 0.0) if touch is None and last >= 0 and not is_inside else touch
