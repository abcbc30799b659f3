"""One booked trade with its times in years, its underlying and its initial levels."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import CONTINUOUS, dates_of
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.history import History, level_of
from gpu_lsv.payoffs.underlying import (
    BASKET,
    COMBINATIONS,
    INDEX,
    VIX,
    Underlying,
    converted,
    in_order,
    index_underlying,
    performance_named,
    require_underlying,
    underlying_among,
)

_TIMING = ("start_date", "calendar", "roll", "payment_lag", "stub", "end_of_month")
_WEIGHT_ROUNDING = 1e-3
"""Three weights of 0.3333 are meant to add up to 1."""
_FAR_OFF = 5.0
"""No trade has all its strikes and barriers this many times above or below the spot."""
_NEAR = 2.5
"""Of several strikes and barriers, one lies within this factor of the spot."""


class TermSheet(ABC):
    """What a built-in product tells the booking, beyond what any payoff does."""

    @abstractmethod
    def in_years(self, timeline: Timeline) -> Self:
        """A copy whose times are years from today, which are negative in the past."""

    @property
    @abstractmethod
    def levels(self) -> list[float]:
        """Its strikes and barriers that are above 0."""

    @property
    @abstractmethod
    def counts_from_start(self) -> bool:
        """Whether it has a schedule whose dates depend on when it starts."""

    @property
    def grid_times(self) -> tuple[float, ...]:
        """If it observes after every step, the times at which one must end."""
        return ()

    @property
    def reads_spot(self) -> bool:
        """Whether it needs an underlying on a basket."""
        return True

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of its price should know, once it is in years."""
        return ()

    def check_unknown_start(self) -> None:  # noqa: B027
        """Refuse a trade with past dates and no `start_date`, if its value depends on its start."""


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
        self.is_built_in = isinstance(product, TermSheet)
        self._given_sheet = product if isinstance(product, TermSheet) else None
        self.is_settled = self.timeline.payment_time(self.expiry) < -SAME_TIME
        """Whether its last payment was before today, so that none of its other terms matter."""
        self.product, schedule = product, None
        if self.is_built_in and not self.is_settled:
            self.product = product.in_years(self.timeline)
            self.notes += self.product.notes
            schedule = getattr(self.product, "dates", None)
        elif hasattr(product, "observe") and not self.is_settled:
            schedule = self.timeline.schedule("dates", product.dates)
        self.every_step = isinstance(schedule, str) and schedule == CONTINUOUS
        self.dates = dates_of(schedule or (), self.expiry)
        if self.every_step and self.is_built_in:
            self.dates = self.product.grid_times
        """When it observes. If it observes every step, the times at which a step must end."""
        first = min(0.0, self.expiry, *self.dates)
        self.start = first if self.timeline.start is None else self.timeline.start
        self.start_is_guessed = self.timeline.start is None and first < 0

    def with_product(self, product: Any) -> Terms:
        """The same terms for a variant of the product, which is in years already."""
        twin = copy.copy(self)
        twin.product = product
        return twin

    @property
    def has_past(self) -> bool:
        """Whether it has started or observed by now on other levels than the engine's first."""
        struck_today = self.timeline.start == 0 and 0 in self.history.times
        observed = not self.every_step and any(time <= self.now + SAME_TIME for time in self.dates)
        return self.start < self.now or observed or struck_today or self.initial is not None

    @property
    def has_dates(self) -> bool:
        """Whether its expiry or its start is tied to a day."""
        return self.timeline.expiry_day is not None or self.start < 0

    @property
    def counts_from_start(self) -> bool:
        """Whether its dates depend on when it starts."""
        if self._given_sheet is not None:
            return self._given_sheet.counts_from_start
        return isinstance(getattr(self.product, "dates", None), str | int)

    def watches_whole_day(self, opens: float) -> bool:
        """Whether a corridor that `opens` then counts all that day, as a product's window does."""
        window = getattr(self.product, "window", None) if self.is_built_in else None
        return window is not None and abs(window[0] - opens) <= SAME_TIME

    @cached_property
    def underlying(self) -> Underlying | None:
        """What `path.spot` is. None for a user's payoff that takes a basket as it comes."""
        name, weights = self._name, self._term("weights")
        if self.is_built_in and self._term("composite") and self.history.currencies is None:
            raise InputError(
                "it is composite, and the model has no exchange rate to convert it at; leave that "
                "out, or price it on a basket with a currency and a pair."
            )
        if not self.history.is_basket:
            # A user's payoff may keep a ticker under that name.
            if self.is_built_in and str(name).upper() == VIX and weights is None:
                return Underlying(kind=VIX)
            if (name, weights) != (None, None) and (self.is_built_in or performance_named(name)):
                what = "it has weights" if name is None else f"underlying is {name!r}"
                raise InputError(
                    f"{what}, and the model has one asset; leave that out, or price it on a basket."
                )
            self._note_other_units(Underlying())
            return Underlying()
        if name is None and not (self.is_built_in and self.product.reads_spot):
            return None
        underlying = self.underlying_named(name, weights)
        if underlying.kind == BASKET and abs(sum(underlying.weights) - 1) > _WEIGHT_ROUNDING:
            self.notes.append(
                f"its weights add up to {sum(underlying.weights):g}, so that is the basket's "
                "initial level, and not 1."
            )
        self._note_other_units(underlying)
        return underlying

    def _note_other_units(self, underlying: Underlying) -> None:
        """Term sheets mix performances, percentages and levels of a spot."""
        levels = self.product.levels if self.is_built_in else []
        if not levels:
            return
        if underlying.kind in COMBINATIONS:
            if min(levels) > _FAR_OFF:
                self.notes.append(
                    f"it has the level {min(levels):g}, but those of a {underlying.kind} are "
                    "performances: 1.0 is the initial level."
                )
            return
        spots = self.history.spots if self.initial is None else self.initial
        spot, highest = float(level_of(underlying, spots)), max(levels)
        # One strike may be far out. With more levels, one of them is near the spot.
        is_far = highest < spot / _NEAR or min(levels) > spot * _NEAR
        if highest < min(spot / _FAR_OFF, _FAR_OFF) or (is_far and len(set(levels)) > 1):
            whose = "a named asset" if self.history.is_basket else "one asset"
            self.notes.append(
                f"it has the level {highest:g}, but those of {whose} are levels of its spot, which "
                f"{'is' if self.initial is None else 'began at'} {spot:g}."
            )

    def underlying_named(self, name: Any, weights: Any = None, initial: Any = None) -> Underlying:
        """An underlying of the basket, by default on this trade's initial levels."""
        underlying = self._unstruck(name, weights, initial)
        if underlying.kind not in COMBINATIONS and initial is None:
            return underlying
        if initial is None and self.start > SAME_TIME:
            return replace(underlying, is_struck_later=True)
        assets, pairs = self.history.assets, self.history.pairs
        if initial is None:
            spots = self._performance_base(underlying.reads)
        else:
            spots = np.array(in_order("initial", initial, assets, pairs, above=0))
        if lacking := [assets[row] for row in underlying.reads if np.isnan(spots[row])]:
            raise InputError(
                f"it is composite, and initial lacks the rate {lacking[0]} at the start; give it "
                f"for each of {', '.join(assets)}."
            )
        return replace(underlying, initial=tuple(map(float, underlying.prices(spots.__getitem__))))

    def _unstruck(self, name: Any, weights: Any, initial: Any) -> Underlying:
        history, index = self.history, self.history.index
        if index and name == index.name and name not in history.assets:
            if (weights, initial) != (None, None):
                raise InputError(f"the {name} has its own weights and units; leave them out.")
            underlying = index_underlying(index)
        else:
            require_underlying(name, [*history.assets, *([index.name] if index else ())])
            underlying = underlying_among(history.assets, name, weights, None, history.pairs)
        if history.currencies and self._term("composite"):
            return converted(underlying, history.currencies)
        return underlying

    @property
    def _name(self) -> Any:
        """Of its underlying. One asset beside its exchange rates needs no naming."""
        name, assets, pairs = self._term("underlying"), self.history.assets, self.history.pairs
        others = [asset for number, asset in enumerate(assets) if number not in pairs] or assets
        return others[0] if name is None and pairs and len(others) == 1 else name

    def _term(self, name: str) -> Any:
        """A field of the product. A user's `initial` or `weights` may mean something else."""
        booked = self.timeline.start is not None or self.history.is_basket
        if (
            self.is_built_in
            or name in ("underlying", "composite")
            or (name == "initial" and booked)
        ):
            return getattr(self.product, name, None)
        return getattr(self.product, name, None) if self._term("underlying") == BASKET else None

    @cached_property
    def initial(self) -> Floats | None:
        """The spots at the start if the trade gives them, with NaN for assets it is not on."""
        initial, assets = self._term("initial"), self.history.assets
        if initial is None:
            return None
        if self.start > SAME_TIME:
            raise InputError("it starts after today, so it has no initial level yet; leave it out.")
        name, index = self._name, self.history.index
        if isinstance(initial, Mapping) and list(initial) == [name]:
            initial = initial[name]
        if isinstance(initial, Real) and (name in assets or (index and name == index.name)):
            return self._spots_giving(name, require_number("initial", initial, above=0))
        return np.array(in_order("initial", initial, assets, self.history.pairs, above=0))

    def _spots_giving(self, name: str, level: float) -> Floats:
        """Spots at which an asset, a composite, the index or the cross has this level."""
        own, today = self._unstruck(name, None, None), self.history.spots
        spots = np.where(np.isin(range(today.size), own.reads), today, np.nan)
        if own.kind == INDEX or own.products:
            power = own.products[0][0][1] if own.products else 1
            spots[list(own.assets)] *= (level / level_of(own, today)) ** power
        else:
            spots[own.assets[0]] = level
        return spots

    def spots_at_start(self, rows: Any) -> Floats:
        """The spots at a start that is not after `now`, of which those in `rows` must be known."""
        if self.initial is not None and np.isfinite(self.initial[list(rows)]).all():
            return self.initial
        if self.timeline.start is None and not self.start_is_guessed:
            return self.history.spots
        return self.history.spots_at(self.start, rows, self.timeline)

    def _performance_base(self, rows: tuple[int, ...]) -> Floats:
        if self.start_is_guessed and self.initial is None:
            self.notes.append(
                "it has dates in the past but no initial levels, so today's spots are taken for "
                "them; give initial or start_date."
            )
            return self.history.spots
        if self.initial is not None and self.timeline.start is None:
            return self.initial
        return self.spots_at_start(rows)
