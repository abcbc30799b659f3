"""Booked trades as the payoffs that the engine prices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import CONTINUOUS, ROUNDING, has_reached
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.payoff import kind_of
from gpu_lsv.pricing.trades.replay import begin, observe_past
from gpu_lsv.pricing.trades.terms import Terms
from gpu_lsv.pricing.trades.trade_path import Life, TradePath


class LiveTrade:
    """What is left of a trade, in years from now.

    A product's state is its own affair, so it cannot be copied from one path to many. Each batch
    replays the `past` observations to make it anew.
    """

    def __init__(self, terms: Terms, past: tuple[float, ...]) -> None:
        self.terms, self.past = terms, past
        self.TYPE, self.name = kind_of(terms.product), getattr(terms.product, "name", "")
        self.expiry, self.expiry_day = terms.expiry - terms.now, terms.timeline.expiry_day
        self.future = tuple(time for time in terms.dates if time > terms.now + ROUNDING)
        """The dates of its schedule that are still to come, in years from today."""
        self._starts_later = terms.start > terms.now + ROUNDING
        self._observes_its_start = bool(self.future) and has_reached(terms.start, self.future[0])
        adds_start = self._starts_later and not self._observes_its_start
        stops = (terms.start, *self.future) if adds_start else self.future
        self.grid_times = tuple(time - terms.now for time in stops)
        self.dates = CONTINUOUS if terms.every_step else self.grid_times or (self.expiry,)

    def start(self, path: Path, *, muted: bool = False) -> tuple[Life, TradePath]:
        life = Life(terms=self.terms, simulated=path, muted=muted)
        view = TradePath(life, self.terms.underlying)
        life.replaying = self.terms.has_past
        if not self._starts_later:
            begin(life, view)
        for time in self.past:
            observe_past(life, view, time)
        life.replaying = False
        for corridor in life.corridors:
            corridor.go_on()
        for due, amount in life.payments:
            _pay_later(path, due - self.terms.now, amount)
        return life, view

    def observe(self, state: tuple[Life, TradePath], path: Path) -> tuple[Life, TradePath]:
        life, view = state
        life.simulated = path
        if not life.started:
            if not has_reached(view.time, self.terms.start):
                return state
            begin(life, view)
            if self.terms.every_step or not self._observes_its_start:
                return state
        if self.future or self.terms.every_step:
            life.state = self.terms.product.observe(life.state, view)
            life.last_look = view.time
        return state

    def payoff(self, state: tuple[Life, TradePath], path: Path) -> Array:
        life, view = state
        life.simulated = path
        view.pay(self.terms.product.payoff(life.state, view))
        return 0.0


@dataclass(frozen=True, kw_only=True)
class EndedTrade:
    """A trade whose payments are all fixed. It needs no path, so any `expiry` will do."""

    TYPE: str
    name: Any
    expiry: float
    payments: tuple[tuple[float, float], ...]
    """The time in years from now, and the amount."""

    def start(self, path: Path) -> None:
        for wait, amount in self.payments:
            _pay_later(path, wait, amount)

    def payoff(self, state: None, path: Path) -> Array:
        return 0.0


def _pay_later(path: Path, wait: float, amount: Array) -> None:
    """A payment that fell due between today and now, as in theta, is kept as cash."""
    path.pay(amount * path.bond(wait) if wait > 0 else amount)
