"""The products whose payoff is a script."""

from __future__ import annotations

import datetime
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import CONTINUOUS, PERIODS_PER_YEAR, Schedule
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.underlying import COMBINATIONS
from gpu_lsv.products.product import Product
from gpu_lsv.products.script import tree
from gpu_lsv.products.script.agenda import Agenda, ExtraDates, Occurrence
from gpu_lsv.products.script.calculator import COMPARISONS, array_of
from gpu_lsv.products.script.execution import ScriptState
from gpu_lsv.products.script.rule import Decision, Policy
from gpu_lsv.products.script.source import START, Event, Source


@dataclass(frozen=True, kw_only=True)
class Scripted(Product):
    """A product that is written as events."""

    _counts_stops: ClassVar[bool] = True
    _extra: ClassVar[ExtraDates] = ExtraDates()

    @abstractmethod
    def _write(self) -> Source:
        """Its script."""

    @cached_property
    def source(self) -> Source:
        """Its script, parsed."""
        return self._write()

    @cached_property
    def agenda(self) -> Agenda:
        """When its events run. A trade with dates has one only as `in_years` gives it."""
        timeline = Timeline(None, expiry=self.expiry, start_date=self.start_date)
        return Agenda(self.source, timeline, on_days=False, extra=self._extra)

    @cached_property
    def policy(self) -> Policy:
        """Makes the choices of early exercise."""
        assets = (one.asset for one in self.source.nodes if isinstance(one, tree.Spot))
        return Policy(tuple(dict.fromkeys(asset for asset in assets if asset is not None)))

    def with_policy(self, policy: Policy, *, notional: float | None = None) -> Self:
        """A copy whose choices `policy` makes."""
        return self._with(policy=policy, notional=self.notional if notional is None else notional)

    def with_extra_dates(self, extra: ExtraDates) -> Self:
        """A copy that has these, once it is put in years."""
        return self._with(_extra=extra)

    def ending_by_exercise(self) -> Self:
        """A copy that counts as `ended` only where a side has exercised."""
        return self._with(_counts_stops=False)

    @property
    def decisions(self) -> int:
        """How many choices are still to be made, once it is in years."""
        future = (one for one in self.agenda.dates if one.time > SAME_TIME)
        events = Counter(run.event for one in future for run in one.runs)
        return sum(len(self.source.rights(event)) * dates for event, dates in events.items())

    def side_of(self, decision: Decision) -> int:
        """`HOLDER` or `ISSUER`."""
        return self.source.rights(decision.event)[decision.right].side

    def has_notice(self, decision: Decision) -> bool:
        """Whether it is made before its date."""
        return Occurrence(decision.event, decision.i) in self.agenda.notice_times

    def _check(self) -> None:
        _ = self.source

    def _check_times(self) -> None:
        _ = self.agenda

    def _years(self, timeline: Timeline) -> dict[str, Any]:
        agenda = Agenda(self.source, timeline, on_days=not self.is_in_years, extra=self._extra)
        return super()._years(timeline) | {"agenda": agenda}

    @property
    def is_in_years(self) -> bool:
        lists = (one for event in self.source.events for one in (event.dates, event.notice))
        times = (time for one in lists if isinstance(one, tuple) for time in one)
        return super().is_in_years and not any(isinstance(one, datetime.date) for one in times)

    @property
    def has_rights(self) -> bool:
        """Whether either side may end it early."""
        return any(isinstance(one, tree.Exercise) for one in self.source.nodes)

    @property
    def reads_spot(self) -> bool:
        return any(one in (tree.Spot(None), tree.Initial(None)) for one in self.source.nodes)

    @property
    def counts_from_start(self) -> bool:
        source = self.source
        return any(
            isinstance(event.dates, int) or event.dates in (*PERIODS_PER_YEAR, CONTINUOUS, START)
            for number, event in enumerate(source.events)
            if not source.is_only_a_right(number)
        )

    @property
    def notes(self) -> tuple[str, ...]:
        stepwise = (
            f"{self.source.label(number)} is continuous and is not a plain barrier, so it runs "
            "after each time step and misses what happens between them. Compare with more "
            'substeps, or give it the dates of the term sheet, such as "daily".'
            for number in self.source.stepwise
        )
        twice = self.notional != 1 and "notional" in self.source.terms
        doubled = [
            "its payments are multiplied by its notional, and it has a term of that name too."
        ]
        return (*self.agenda.notes, *stepwise, *self.source.idle_names(), *doubled * twice)

    @property
    def levels(self) -> list[float]:
        """The numbers and terms with which it compares the spot itself."""
        found: list[float] = []
        for node in self.source.nodes:
            compares = isinstance(node, tree.Apply) and node.operator in COMPARISONS
            if isinstance(node, tree.Apply) and compares and tree.Spot(None) in node.operands:
                for other in node.operands:
                    if isinstance(other, tree.Name | tree.Entry):
                        term = self.source.terms.get(other.name, ())
                        found += term if isinstance(term, tuple) else [term]
                    elif isinstance(other, tree.Number):
                        found.append(other.value)
        return [level for level in found if level > 0]

    def check_unknown_start(self) -> None:
        if any(event.dates == START for event in self.source.events):
            raise InputError(
                "it has dates in the past, and an event at its start; give start_date."
            )
        assets = {one.asset for one in self.source.nodes if isinstance(one, tree.Initial)}
        if self.initial is None and assets - ({None} if self.underlying in COMBINATIONS else set()):
            raise InputError(
                "it has dates in the past, so its initial level is no longer today's spot; give "
                "initial or start_date."
            )

    @property
    def grid_times(self) -> tuple[float, ...]:
        """The times of its dates, at which a step must end."""
        return tuple(one.time for one in self.agenda.dates)

    @property
    def dates(self) -> Schedule:
        source = self.source
        if "agenda" not in vars(self):  # its dates wait for `in_years`
            return (self.expiry,)
        return CONTINUOUS if source.stepwise or source.barriers.needs_the_time else self.grid_times

    def start(self, path: Path) -> ScriptState:
        return ScriptState(
            self.source,
            self.agenda,
            self.policy,
            path,
            underlying=self.underlying,
            notional=float(self.notional),
        )

    def observe(self, state: ScriptState, path: Path) -> ScriptState:
        state.observe(path)
        return state

    def ended(self, state: ScriptState) -> Array:
        """On each path the chance of it, since a touch between two steps is not certain."""
        if not self._counts_stops:
            return array_of(state.exercised)
        return 1.0 - array_of(state.alive) if self._can_end else 0.0

    @cached_property
    def _can_end(self) -> bool:
        return any(isinstance(one, tree.Stop | tree.Exercise) for one in self.source.nodes)

    def _unit_payoff(self, state: ScriptState, path: Path) -> Array:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Script(Scripted):
    """Any term sheet, written as `events`. Those of one date run in the order given.

    Attributes:
        events: each an `Event`, with its dates and what it does on them.
        terms: numbers, or lists of them, that the events read by name.
        state: the variables that last from one date to the next, with their first values.
    """

    TYPE = "script"

    events: Sequence[Event]
    terms: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    state: Mapping[str, float] = field(default_factory=dict)

    def _write(self) -> Source:
        return Source(self.events, self.terms, self.state, self.expiry)

    def _check(self) -> None:
        source = self.source
        self._set("events", tuple(source.events))
        self._set("terms", source.terms)
        self._set("state", source.state)
