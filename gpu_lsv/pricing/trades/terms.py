"""One booked trade with its times in years, its underlying and its initial levels."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import CONTINUOUS, ROUNDING, dates_of
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.history import History
from gpu_lsv.payoffs.underlying import (
    BASKET,
    COMBINATIONS,
    Underlying,
    in_order,
    require_underlying,
    underlying_among,
)
from gpu_lsv.products import Product

_TIMING = ("start_date", "calendar", "roll", "payment_lag")
_WEIGHT_ROUNDING = 1e-3
"""Three weights of 0.3333 are meant to add up to 1."""
_FAR_OFF = 5.0
"""No trade has all its strikes and barriers this many times above or below the spot."""


class Terms:
    """What does not change from one batch of paths to the next. Times are years from today.

    `now` is the time of the valuation, which is after today only for theta.
    """

    def __init__(self, product: Any, history: History, now: float) -> None:
        self.history, self.now = history, now
        timing = {name: getattr(product, name, None) for name in _TIMING}
        given = {name: value for name, value in timing.items() if value is not None}
        self.timeline = Timeline(history.today, expiry=product.expiry, **given)
        self.notes = self.timeline.notes
        self.expiry = self.timeline.expiry
        self.is_built_in = isinstance(product, Product)
        self.is_settled = self.timeline.payment_time(self.expiry) < -ROUNDING
        """Whether its last payment was before today, so that none of its other terms matter."""
        self.product, schedule = product, None
        if self.is_built_in and not self.is_settled:
            self.product = product.in_years(self.timeline)
            schedule = getattr(self.product, "dates", None)
        elif hasattr(product, "observe") and not self.is_settled:
            schedule = self.timeline.schedule("dates", product.dates)
        self.every_step = isinstance(schedule, str) and schedule == CONTINUOUS
        self.dates: tuple[float, ...] = (
            getattr(self.product, "grid_times", ())
            if self.every_step
            else dates_of(schedule or (), self.expiry)
        )
        """When it observes. If it observes every step, the times at which a step must end."""
        first = min(0.0, self.expiry, *self.dates)
        self.start = first if self.timeline.start is None else self.timeline.start
        self.start_is_guessed = self.timeline.start is None and first < 0

    @property
    def has_past(self) -> bool:
        """Whether it has started or observed by now on other levels than the engine's first."""
        struck_today = self.timeline.start == 0 and 0 in self.history.times
        observed = not self.every_step and any(time <= self.now + ROUNDING for time in self.dates)
        return self.start < self.now or observed or struck_today or self.initial is not None

    @property
    def has_dates(self) -> bool:
        """Whether its expiry or its start is tied to a day."""
        return self.timeline.expiry_day is not None or self.start < 0

    @cached_property
    def underlying(self) -> Underlying | None:
        """What `path.spot` is. None for a user's payoff that takes a basket as it comes."""
        name, weights = self._term("underlying"), self._term("weights")
        if not self.history.is_basket:
            if self.is_built_in and (name, weights) != (None, None):
                what = "it has weights" if name is None else f"underlying is {name!r}"
                raise InputError(
                    f"{what}, and the model has one asset; leave that out, or price it on a basket."
                )
            return Underlying()
        if name is None and not self.is_built_in:
            return None
        underlying = self.underlying_named(name, weights)
        if underlying.kind == BASKET and abs(sum(underlying.weights) - 1) > _WEIGHT_ROUNDING:
            self.notes.append(
                f"its weights add up to {sum(underlying.weights):g}, so that is the basket's "
                "initial level, and not 1."
            )
        if self.is_built_in and self.product.levels:
            self._note_other_units(underlying, self.product.levels)
        return underlying

    def _note_other_units(self, underlying: Underlying, levels: list[float]) -> None:
        """A book on a basket mixes performances with levels of a spot."""
        spot = self.history.spots[underlying.assets[0]]
        if underlying.kind in COMBINATIONS and min(levels) > _FAR_OFF:
            self.notes.append(
                f"it has the level {min(levels):g}, but those of a {underlying.kind} are "
                "performances: 1.0 is the initial level."
            )
        elif underlying.kind not in COMBINATIONS and max(levels) < min(spot / _FAR_OFF, _FAR_OFF):
            self.notes.append(
                f"it has the level {max(levels):g}, but those of a named asset are levels of its "
                f"spot, which is {spot:g}."
            )

    def underlying_named(self, name: Any, weights: Any = None, initial: Any = None) -> Underlying:
        """An underlying of the basket, by default on this trade's initial levels."""
        assets = self.history.assets
        if require_underlying(name, assets) in COMBINATIONS and initial is None:
            initial = self._performance_base
        return underlying_among(assets, name, weights, initial)

    def _term(self, name: str) -> Any:
        """A field of the product. A user's `initial` or `weights` may mean something else."""
        booked = self.timeline.start is not None or self.history.is_basket
        if self.is_built_in or name == "underlying" or (name == "initial" and booked):
            return getattr(self.product, name, None)
        return getattr(self.product, name, None) if self._term("underlying") == BASKET else None

    @cached_property
    def initial(self) -> Floats | None:
        """The spots at the start if the trade gives them, with NaN for assets it is not on."""
        initial, assets = self._term("initial"), self.history.assets
        if initial is None:
            return None
        if self.start > ROUNDING:
            raise InputError("it starts after today, so it has no initial level yet; leave it out.")
        name = self._term("underlying")
        if isinstance(initial, Mapping) and list(initial) == [name]:
            initial = initial[name]
        if isinstance(initial, Real) and name in assets:
            level = require_number("initial", initial, above=0)
            return np.array([level if asset == name else np.nan for asset in assets])
        return np.array(in_order("initial", initial, assets, above=0))

    def spots_at_start(self, rows: Any) -> Floats:
        """The spots at a start that is not after `now`, of which those in `rows` must be known."""
        if self.initial is not None and np.isfinite(self.initial[list(rows)]).all():
            return self.initial
        if self.timeline.start is None and not self.start_is_guessed:
            return self.history.spots
        return self.history.spots_at(self.start, rows, self.timeline)

    @cached_property
    def _performance_base(self) -> Floats:
        if self.start > ROUNDING:
            raise InputError(
                f"it starts on {self.timeline.show(self.start)}, after today, and performances "
                "need initial levels that are known; leave start_date out to strike it today."
            )
        if self.start_is_guessed and self.initial is None:
            self.notes.append(
                "it has dates in the past but no initial levels, so today's spots are taken for "
                "them; give initial or start_date."
            )
            return self.history.spots
        return self.spots_at_start(range(len(self.history.assets)))
