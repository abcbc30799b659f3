"""What one trade has paid and is watching, in its past and then on the paths."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.future import Future
from gpu_lsv.payoffs.graph import Quantity
from gpu_lsv.payoffs.past import Past
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.underlying import Underlying
from gpu_lsv.payoffs.windows import BarrierKey, Window


class Ledger:
    """Times are years from today. With no `future`, only the past can be looked at, on one path."""

    def __init__(self, terms: Terms, future: Future | None) -> None:
        self.terms, self._future = terms, future
        self.xp: Any = np if future is None else future.xp
        self.count = 1 if future is None else future.count
        self.past = Past(terms, self.xp, self.count)
        self.is_past = future is None or terms.has_past
        self.paid: Array = 0.0
        """Today's value of the payments so far."""
        self.unpaid: list[tuple[float, Array]] = []
        """The time and amount of what the past has fixed, and was not paid before today."""
        self.payments: list[tuple[float, float, Array]] | None = None
        """If this is a list, it gets the fixing time, due time and value of each payment."""
        self.corridors: list[Corridor] = []
        self.is_unforeseen = False
        """Whether it has opened a corridor that the kernels do not watch."""
        self.reads_curves = False
        """Whether it has asked for a rate, or for a discount or a forward after today."""
        self._drops_seen = () if future is None else future.drops
        self._struck: list[Array] = []
        self._struck_forwards: list[float] = []

    @property
    def time(self) -> float:
        return self.past.time if self.is_past else self.future().time + self.terms.now

    @property
    def source(self) -> Past | Future:
        """Where the spots come from at present."""
        return self.past if self.is_past else self.future()

    def future(self, reading: str = "spot") -> Future:
        """The paths, for `reading` what only the model knows."""
        if self._future is None or (self.is_past and self.past.time < 0):
            raise InputError(
                f"it reads path.{reading} on {self.terms.timeline.show(self.time)}, and fixings "
                "hold only prices; read it only where path.time > 0."
            )
        return self._future

    def strike(self) -> None:
        """Keep the spots at the start of a trade that starts later, for its performances."""
        if not self.is_past and self.terms.start > SAME_TIME and self.terms.history.is_basket:
            future = self.future()
            self._struck = [future.spot(asset) for asset in future.assets]
            self._struck_forwards = [future.forward(asset) for asset in future.assets]

    def as_struck(self, underlying: Underlying, *, forwards: bool = False) -> Underlying:
        """The underlying with its initial levels, if those were not known when it was booked."""
        if not underlying.is_struck_later:
            return underlying
        levels: Any = self._struck_forwards if forwards else self._struck
        levels = levels or self.terms.history.spots.tolist()  # theta has passed the start
        return replace(underlying, initial=tuple(underlying.prices(levels.__getitem__)))

    def note_observation(self) -> None:
        """The payoff has seen the dividends so far."""
        self.past.last_observed = self.time
        if not self.is_past:
            self._drops_seen = self.future().drops

    def dividend(self, underlying: Underlying) -> Array:
        """The first observation after today also holds the dividends since the last fixing."""
        last_observed, history = self.past.last_observed, self.terms.history
        past = history.dividend(underlying, last_observed, self.time) if last_observed < 0 else 0.0
        if self.is_past:
            return past
        return past + self.future().dividend(underlying, self._drops_seen)

    def bond(self, maturity: float) -> Array:
        """The value now of 1 paid at `maturity`."""
        if self.is_past and maturity < 0:
            return 1.0
        if self._future is None or (self.is_past and self.time < 0):
            raise InputError(
                f"it reads path.bond on {self.terms.timeline.show(self.time)}, for a payment that "
                "is fixed and not yet made; delay its payments with payment_lag instead."
            )
        return self._future.bond(max(maturity - self.terms.now, 0.0))

    def pay(self, amount: Array) -> None:
        """Fix a payment now. It falls due after the trade's payment lag."""
        time = self.time
        due = self.terms.timeline.payment_time(time)
        if not self.is_past:
            self._add(time, due, amount)
        elif due >= -SAME_TIME:
            self.unpaid.append((due, amount * 1.0))

    def _add(self, time: float, due: float, amount: Array) -> None:
        """A payment that fell due between today and now, as in theta, is kept as cash."""
        discount = self.future().discount()
        value = amount * (discount * self.bond(due) if due > time else discount)
        self.paid = value if isinstance(self.paid, float) and not self.paid else self.paid + value
        if self.payments is not None:
            self.payments.append((time, due, value))

    def leave_the_past(self) -> None:
        """Go on along the paths, with the barriers that are still watched and what is owed."""
        was_past, self.is_past = self.is_past, False
        for corridor in self.corridors if was_past else ():
            corridor._leave_the_past()
        for due, amount in self.unpaid:
            self._add(self.terms.now, due, amount)

    def open_corridor(self, window: Window) -> Corridor:
        """Watch a window from now on."""
        if window.underlying.is_struck_later:
            raise InputError(
                f"it starts after today and watches a {window.underlying.kind} continuously, which "
                "needs initial levels that are known; monitor it daily, or leave start_date out."
            )
        if len(window.underlying.products) > 1:
            raise InputError(
                f"it watches a composite {window.underlying.kind} continuously, whose parts share "
                "their exchange rates, and no bridge here follows that; monitor it daily."
            )
        corridor = Corridor()
        corridor._ledger, corridor._window = self, window
        if not self.is_past:
            corridor._watch()
        self.corridors.append(corridor)
        return corridor

    def closings(self) -> list[int]:
        """The indices of the times at which the open corridors close."""
        return [one._closes for one in self.corridors if one._final is None]

    def close_corridors(self) -> None:
        """Fix the survival of those that close now, and forget all that are closed."""
        for corridor in self.corridors:
            if corridor._final is None and corridor._closes <= self.future().index:
                corridor._final = corridor.survival
        self.corridors = [one for one in self.corridors if one._final is None]


class Corridor:
    """One or two barriers that are watched continuously. `Path.corridor` makes it."""

    _ledger: Ledger
    _window: Window
    _barriers: list[BarrierKey]
    _closes: int
    _began_inside: Array = None
    _final: Array = None

    @property
    def survival(self) -> Array:
        """Each path's chance of having touched neither barrier so far, given its steps."""
        ledger = self._ledger
        if ledger.is_past:
            is_untouched = ledger.past.first_touch(self._window, ledger.time) is None
            return ledger.xp.full(ledger.count, float(is_untouched))
        if self._final is not None:
            return self._final.copy()
        future, (first, *others) = ledger.future(), self._barriers
        if future.index == first.opens:
            return self._inside()
        survival = future.read(Quantity.SURVIVAL, first)
        for barrier in others:
            survival *= future.read(Quantity.SURVIVAL, barrier)
        if self._began_inside is not None:
            survival *= self._began_inside
        if future.index in future.timetable.ex_dates:  # no step has seen this drop yet
            survival *= self._inside()
        return survival

    def _leave_the_past(self) -> None:
        ledger, now = self._ledger, self._ledger.terms.now
        is_untouched = ledger.past.first_touch(self._window, now) is None
        if is_untouched and self._window.closes > now + SAME_TIME:
            self._watch()
        else:
            self._final = ledger.xp.full(ledger.count, float(is_untouched))

    def _watch(self) -> None:
        """Hand the barriers to the kernels, whose times run from the valuation."""
        future, now = self._ledger.future(), self._ledger.terms.now
        window = replace(self._window, opens=future.time, closes=self._window.closes - now)
        self._closes = future.timetable.indices(window.closes)
        self._barriers = window.barriers(future.timetable.times)
        lasts = window.closes > window.opens + SAME_TIME and bool(self._barriers)
        is_watched = lasts and future.watch(window)
        self._ledger.is_unforeseen |= lasts and not is_watched
        # The bridge could spare a path that begins just outside, and so could a bumped spot.
        if future.index or not is_watched or window.distance(future.timetable.dynamics) <= 0:
            self._began_inside = self._inside()
        if not is_watched or self._closes == future.index:
            self._final = self._inside()

    def _inside(self) -> Array:
        window = self._window
        inside = self._ledger.future().inside(window.underlying, window.lower, window.upper)
        return inside.astype(np.float64)
