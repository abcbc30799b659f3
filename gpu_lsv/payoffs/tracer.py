"""Turns a book into its program, by running each payoff once on arrays that record."""

from __future__ import annotations

import copy
import gc
import weakref
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.numpy.program import Operation
from gpu_lsv.payoffs.account import Account
from gpu_lsv.payoffs.bytecode import Bytecode
from gpu_lsv.payoffs.future import Future, Timetable
from gpu_lsv.payoffs.graph import SUBTRACT, Graph, Quantity
from gpu_lsv.payoffs.traced import Recorder, Traced, Untraceable
from gpu_lsv.payoffs.traced_functions import FLOAT, Value
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.payoffs.windows import Window

_COUNTS = (251, 509)
"""Of paths, as a payoff is told. They are primes, which no array of its own has for its length."""
_LEAST_STEPS_SAVED = 8
"""Ended paths are set aside only for so many steps at a time, since that has its own cost."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """One trade's part of a program. Numbers are nodes of the graph."""

    columns: list[int]
    """One for each of the trade's columns. By default that is today's value of all that it pays."""
    payments: list[tuple[float, float, int]]
    """The fixing time and the due time of each, in years from today, and today's value."""
    windows: list[Window]
    ended: list[tuple[int, int]]
    """The index of each of its stops, and whether a path has ended by then."""
    reads_curves: bool
    """Whether its amounts depend on rates or forwards, which it holds as constants."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """A book as straight-line operations, which are known before any path is drawn."""

    graph: Graph
    recordings: dict[Trade, Recording]
    untraced: dict[Trade, str]
    """The trades that run as array code, with what each does that no program can."""
    needed: list[tuple[int, int]]
    """Times, and from each on whether any trade still needs a path."""

    @cached_property
    def bytecode(self) -> Bytecode:
        """The columns of the recordings are left in the first registers, in their order."""
        columns = [node for one in self.recordings.values() for node in one.columns]
        return Bytecode(self.graph, columns, self.needed)


class Tracer(Future):
    """Paths that have not been drawn. What is read of them is a node of `graph`."""

    def __init__(self, timetable: Timetable, graph: Graph, count: int) -> None:
        super().__init__(timetable)
        self.xp, self.count, graph.now = Recorder(graph, count), count, 0
        self.windows: list[Window] = []

    def read(self, quantity: Quantity, of: Hashable = 0) -> Array:
        graph = self.xp.graph
        starts_at_zero = self.index == 0 and quantity is not Quantity.VARIANCE
        node = graph.zero if starts_at_zero else graph.observe(quantity, of)
        return Traced(self.xp, Value(node, FLOAT))

    def watch(self, window: Window) -> bool:
        self.windows.append(window)
        return True

    def _advance(self, index: int) -> None:
        self.xp.graph.now = index


def trace_book(trades: Sequence[Trade], timetable: Timetable) -> Program:
    """The program of those trades that can be traced."""
    graph, recordings, untraced = Graph(), {}, {}
    with np.errstate(all="ignore"):  # the pricer names a trade whose value is not finite
        for trade in trades:
            trace = _record if trade.terms.is_built_in else _record_users
            try:
                recordings[trade] = trace(trade, timetable, graph)
            except Untraceable as reason:
                untraced[trade] = str(reason)
    # Under stochastic rates, even a payment that is fixed needs the path's discount factor.
    all_may_end = not untraced and not timetable.rates
    needed = _needed(graph, list(recordings.values())) if all_may_end else []
    return Program(graph=graph, recordings=recordings, untraced=untraced, needed=needed)


def _record(trade: Trade, timetable: Timetable, graph: Graph) -> Recording:
    return _walk(trade, Tracer(timetable, graph, _COUNTS[0]))


def _walk(trade: Trade, tracer: Tracer) -> Recording:
    account, ended = Account(trade, tracer), []
    payments = account.ledger.payments = []

    def node(array: Array) -> int:
        return tracer.xp.value_of(array).node

    account.open()
    while (stop := account.next_stop) is not None:
        tracer.move_to(stop)
        account.visit()
        # A user's `ended` is not checked, so no price may depend on it.
        is_done = account.next_stop is None or trade.ending is not None
        ended.append((stop, node(is_done or (trade.terms.is_built_in and account.ended()))))
    return Recording(
        columns=[node(column) for column in account.columns],
        payments=[(time, due, node(value)) for time, due, value in payments],
        windows=tracer.windows,
        ended=ended,
        reads_curves=account.ledger.reads_curves,
    )


def _record_users(trade: Trade, timetable: Timetable, graph: Graph) -> Recording:
    """A user's payoff may do anything, so a copy is tried first, and the two must agree."""
    terms = copy.copy(trade.terms)
    with suppress(Exception):  # what cannot be copied is tried as it is
        terms.product = copy.deepcopy(terms.product)
    found = []
    for own, count in zip((replace(trade, terms=terms), trade), _COUNTS, strict=True):
        tracer = Tracer(timetable, graph, count)
        recorder, made = tracer.xp, list[weakref.ref[Traced]]()
        recorder.made = made
        try:
            found.append(_walk(own, tracer))
        except Exception as error:  # a fault of its own shows again when it runs as array code
            reason = f"raises {type(error).__name__} on arrays that only record"
            raise Untraceable(recorder.refusal or reason) from None
        del tracer
        if recorder.refusal:
            raise Untraceable(recorder.refusal)
        if _are_kept(made):
            raise Untraceable("keeps arrays outside its state")
    if (found[0].columns, found[0].windows) != (found[1].columns, found[1].windows):
        raise Untraceable("does not do the same each time, or on batches of another size")
    return found[1]


def _are_kept(arrays: Sequence[weakref.ref[Traced]]) -> bool:
    """Whether any of the arrays outlives the trace. A corridor and its ledger form a cycle."""
    for generation in range(3):
        if all(one() is None for one in arrays):
            return False
        gc.collect(generation)
    return any(one() is not None for one in arrays)


def _needed(graph: Graph, recordings: Sequence[Recording]) -> list[tuple[int, int]]:
    stops = sorted(
        (time, number, node) for number, one in enumerate(recordings) for time, node in one.ended
    )
    ended, needed = [graph.zero] * len(recordings), []
    for (time, number, node), (following, *_) in pairwise(stops):
        ended[number], graph.now = node, time
        if following - time >= _LEAST_STEPS_SAVED and graph.zero not in ended:
            all_ended = reduce(lambda a, b: graph.apply(Operation.MULTIPLY, a, b), ended)
            needed.append((time, graph.apply(SUBTRACT, graph.one, all_ended)))
    return [(time, node) for time, node in needed if node not in graph.constants]
