"""Takes a trade through its life: over its past fixings, and then along the paths.

It is the one caller of a payoff's methods. On a tracer that records the trade's program, on a batch
it runs the payoff as array code, and with no paths it finds what has become of the trade by today.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpu_lsv.arrays import Array
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import naming
from gpu_lsv.payoffs.future import Future
from gpu_lsv.payoffs.ledger import Ledger
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.trade import ENDINGS, Trade


class Replay:
    """A payoff's `state`, as its methods leave it."""

    def __init__(self, terms: Terms, future: Future | None) -> None:
        self.terms, self.ledger = terms, Ledger(terms, future)
        self.path = Path._of(self.ledger)
        self.state: Any = None
        self.started = False

    def start(self) -> None:
        """Start the trade, in the past or on the paths."""
        self.ledger.strike()
        if hasattr(self.terms.product, "start"):
            self.state = self.terms.product.start(self.path)
        self.started, self.ledger.past.is_at_the_start = True, False

    def observe(self) -> None:
        """Show the trade the fixings or the paths of the present time."""
        self.state = self.terms.product.observe(self.state, self.path)
        self.ledger.note_observation()

    def observe_past(self, time: float) -> None:
        """Show the trade the fixings of one time."""
        terms, past = self.terms, self.ledger.past
        # A continuous path arrives at the spot, whatever today's fixing was.
        is_at_the_spot = terms.every_step and time >= 0 and terms.expiry > SAME_TIME
        past.time, past.stand_in = time, terms.history.spots if is_at_the_spot else None
        self.observe()
        past.stand_in = None

    def expire(self) -> None:
        """Make the last payment."""
        self.path.pay(self.terms.product.payoff(self.state, self.path))


class Account(Replay):
    """One trade on the paths of `future`. It is done when it has no `next_stop`."""

    def __init__(self, trade: Trade, future: Future) -> None:
        super().__init__(trade.terms, future)
        self.trade, self._future, indices = trade, future, future.timetable.indices
        self._expiry: int = indices(trade.expiry)
        self._begins = min(indices(trade.terms.start - trade.terms.now), self._expiry)
        dated = {min(j, self._expiry) for j in indices(trade.observations)}
        self._observed_at = (
            set(range(self._begins + 1, self._expiry + 1)) if trade.every_step else dated
        )
        self._cuts: list[int] = indices(trade.split or [trade.expiry])[::-1]
        self._stops = sorted({self._begins, *self._observed_at, *self._cuts, self._expiry})[::-1]
        self._counted: Array = 0.0
        self.columns: list[Array] = []
        """What each of the trade's columns has come to on each path."""

    @property
    def paid(self) -> Array:
        """Today's value of all that it has paid."""
        return self.ledger.paid

    @property
    def next_stop(self) -> int | None:
        """The index of the next time at which it must see the paths."""
        return min(self._stops[-1:] + self.ledger.closings(), default=None) if self._stops else None

    def open(self) -> None:
        """Bring the trade from its start up to now."""
        trade, ledger = self.trade, self.ledger
        with naming(self.trade.label):
            if trade.ending is None and not trade.starts_later:
                self.start()
            for time in trade.past.times:
                self.observe_past(time)
            ledger.unpaid += trade.past.payments
            ledger.leave_the_past()

    def visit(self) -> None:
        """Do what falls due at the time that the paths have reached, which is `next_stop`."""
        index, is_alive = self._future.index, self.trade.ending is None
        with naming(self.trade.label):
            if is_alive and not self.started and index >= self._begins:
                self.start()
            if is_alive and index in self._observed_at:
                self.observe()
            if is_alive and index == self._expiry:
                self.expire()
            self.ledger.close_corridors()
            while self._cuts and self._cuts[-1] <= index:
                so_far = 1.0 * self.ended() if self.trade.measure == ENDINGS else self.paid
                self.columns.append(so_far - self._counted if self.columns else so_far)
                self._counted = so_far
                self._cuts.pop()
        if self._stops[-1] == index:
            self._stops.pop()
        if not self._stops:
            self.state = None

    def ended(self) -> Array:
        """Whether all of a path's payments are fixed, as far as the payoff says."""
        ended = getattr(self.terms.product, "ended", None)
        return ended(self.state) if callable(ended) and self.started else False


def settle(accounts: Sequence[Account], future: Future) -> None:
    """Take the accounts together along the paths, to the last expiry."""
    for account in accounts:
        account.open()
    while stops := {one: stop for one in accounts if (stop := one.next_stop) is not None}:
        future.move_to(min(stops.values()))
        for account, stop in stops.items():
            if stop == future.index:
                account.visit()
