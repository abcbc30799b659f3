"""A script's events, terms and state, checked and parsed."""

from __future__ import annotations

import datetime
import keyword
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    SCHEDULE_WORDS,
    Schedule,
    Time,
    is_list,
    require_numbers,
    require_schedule,
    require_times,
)
from gpu_lsv.errors import InputError, require_integer, require_number, require_text
from gpu_lsv.products.script import tree
from gpu_lsv.products.script.continuous_events import barriers_among
from gpu_lsv.products.script.parser import RESERVED, at_line, lines_of, parse

START, EXPIRY = "start", "expiry"
EVENT_WORDS = (*SCHEDULE_WORDS, START, EXPIRY)
MOST_EVENTS = 1_000
MOST_TEXT = 200_000
"""In characters, of all events."""
MOST_BARRIERS = 32
MOST_NAMES = 1_000
"""Of terms, and of variables in the state."""
MOST_ENTRIES = 50_000
"""Of a term that is a list: one for each date of the longest schedule."""
_LONGEST_NOTICE = 260
"""A year of business days."""
_SUMMARY = 44
"""In characters."""


@dataclass(frozen=True, kw_only=True)
class Event:
    """What a script does on some dates.

    Attributes:
        dates: any schedule, or "start" or "expiry". With "continuous", a comparison of the spot
            with a level is a continuous barrier, and a right to exercise is American.
        do: the statements, in a small subset of Python that is parsed and never executed.
        notice: if it has `issuer_call` or `holder_exercise`, how many business days before each
            date that side must decide, or a list with the day of notice for each date.
        name: shows in messages and in the table of cash flows.
    """

    dates: Schedule
    do: str
    notice: int | Sequence[Time] = 0
    name: str = ""


class Source:
    """What a script says, apart from when. Events are numbered from 0."""

    def __init__(
        self,
        events: Sequence[Event],
        terms: Mapping[str, object],
        state: Mapping[str, object],
        expiry: Time,
    ) -> None:
        self.terms = {name: _term(name, one) for name, one in _table("terms", terms).items()}
        self.state = {name: _number(name, one) for name, one in _table("state", state).items()}
        for name in self.terms.keys() & self.state.keys():
            raise InputError(f"{name} is in both terms and state; keep it in state if it changes.")
        if not is_list(events) or not 0 < len(events) <= MOST_EVENTS:
            found = f"{len(events):,} events" if is_list(events) else f"the events {events!r}"
            raise InputError(
                f"it has {found}; give a list of 1 to {MOST_EVENTS:,}, each a [[product.event]]."
            )
        if (size := sum(len(str(getattr(one, "do", ""))) for one in events)) > MOST_TEXT:
            raise InputError(
                f"it has {size:,} characters, and the most is {MOST_TEXT:,}; split it."
            )
        self.events = list(events)
        self.statements: list[tuple[tree.Statement, ...]] = []
        self._rights: list[list[tree.Exercise]] = []
        for number, event in enumerate(events):
            with self.naming(number):
                self.events[number] = _checked(event, expiry)
                self.statements.append(parse(event.do, self.terms, self.state))
                nodes = tree.walk(self.statements[number])
                self._rights.append([one for one in nodes if isinstance(one, tree.Exercise)])
                self._check_exercise(number)
        everything = [one for statements in self.statements for one in statements]
        if not tree.holds(everything, tree.Pay, tree.Exercise):
            raise InputError("no event pays anything; add pay(x) to one.")
        self.nodes = tuple(tree.walk(everything))
        self.barriers = barriers_among({n: self.statements[n] for n in self._continuous()})
        if len(self.barriers.touches) > MOST_BARRIERS:
            raise InputError(
                f"it has {len(self.barriers.touches)} continuous barriers, and the most is "
                f'{MOST_BARRIERS}; watch some on dates, such as "daily".'
            )
        self.stepwise = [n for n in self._continuous() if n not in self.barriers.events]
        """The continuous events that are neither barriers nor rights, and run after each step."""

    def idle_names(self) -> list[str]:
        """Warnings of what is given or assigned and never read, which is mostly a slip."""
        read = tree.names_read([one for statements in self.statements for one in statements])
        notes = [f"no event reads the term {name}." for name in self.terms if name not in read]
        for number, statements in enumerate(self.statements):
            kept = tree.names_read(statements) | self.state.keys()
            notes += [
                f"{self.label(number)} assigns {name} and does not read it. To keep it for later "
                "events, give it in `state`."
                for name in sorted(tree.names_written(statements) - kept)
            ]
        return notes

    def _continuous(self) -> list[int]:
        numbers = (n for n, event in enumerate(self.events) if event.dates == CONTINUOUS)
        return [number for number in numbers if not self.rights(number)]

    def rights(self, number: int) -> list[tree.Exercise]:
        """The rights to exercise in an event."""
        return self._rights[number]

    def is_only_a_right(self, number: int) -> bool:
        """Whether an event does nothing unless someone exercises."""
        statements = self.statements[number]
        acts = tree.holds(statements, tree.Pay, tree.Stop)
        changes = tree.names_written(statements) & self.state.keys()
        return bool(self.rights(number)) and not acts and not changes

    def _check_exercise(self, number: int) -> None:
        event, rights = self.events[number], self.rights(number)
        if event.notice and not rights:
            raise InputError(
                "it has a notice, but no issuer_call or holder_exercise; leave it out."
            )
        if rights and event.dates == CONTINUOUS:
            if event.notice:
                raise InputError('continuous exercise has no notice; give dates, such as "daily".')
            if not self.is_only_a_right(number) or "i" in tree.names_read(self.statements[number]):
                raise InputError(
                    "it is continuous, and does more than give a right to exercise; move the rest, "
                    "and any use of i, to an event of its own."
                )

    def label(self, number: int) -> str:
        """How a message names an event."""
        name = getattr(self.events[number], "name", "")
        return f"event {number + 1}{f' ({name!r})' if name and isinstance(name, str) else ''}"

    def summary(self, number: int) -> str:
        """How a table names an event: by its name, or by the start of its text."""
        event = self.events[number]
        return event.name or textwrap.shorten(event.do, _SUMMARY, placeholder=" ...")

    @contextmanager
    def naming(self, number: int) -> Iterator[None]:
        """Put an event's name before any error."""
        try:
            yield
        except InputError as error:
            joint = "," if re.match(r"line \d", str(error)) else ":"
            raise InputError(f"{self.label(number)}{joint} {error}") from None

    def mistake(self, number: int, line: int, problem: str) -> InputError:
        """An error that shows only as a line of an event is run."""
        lines = lines_of(self.events[number].do)
        return InputError(f"{self.label(number)}, {at_line(lines, line, problem)}")


def _checked(event: Event, expiry: Time) -> Event:
    if not isinstance(event, Event):
        raise InputError(f"it is {event!r}; give Event(dates=..., do=...).")
    require_text("do", event.do)
    require_text("name", event.name)
    dates, notice = event.dates, event.notice
    is_one_time = isinstance(dates, Real) and not isinstance(dates, Integral) and float(dates) % 1
    if is_one_time or isinstance(dates, datetime.date | np.datetime64):
        dates = [dates]  # type: ignore[list-item]
    elif isinstance(dates, Integral) and dates == 1 and expiry != 1:
        raise InputError(
            'dates is 1, which is a count; give [1] for a year from today, or "expiry".'
        )
    if not (isinstance(dates, str) and dates in (START, EXPIRY)):
        dates = require_schedule("dates", dates, expiry)
    if isinstance(notice, datetime.date | np.datetime64):
        notice = [notice]
    if is_list(notice):
        notice = require_times("notice", notice)
    else:
        notice = require_integer("notice", notice, at_least=0, at_most=_LONGEST_NOTICE)
    return Event(dates=dates, do=event.do, notice=notice, name=event.name)


def _table(field: str, table: Mapping[str, object]) -> Mapping[str, object]:
    if not isinstance(table, Mapping):
        raise InputError(f"{field} is {table!r}; give a table, such as {{ coupon = 0.04 }}.")
    if len(table) > MOST_NAMES:
        raise InputError(f"{field} has {len(table):,} names; give at most {MOST_NAMES:,}.")
    for name in table:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"{field} has {name!r}; give a name of letters, digits and _.")
        if name in RESERVED or keyword.iskeyword(name):
            raise InputError(f"{field} has {name!r}, a word of the language; choose another name.")
    return table


def _number(name: str, value: object) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        raise InputError(f"{name} is {value!r}; give a decimal, such as 0.05 for 5%.")
    return float(value) if isinstance(value, bool | np.bool_) else require_number(name, value)


def _term(name: str, value: object) -> float | tuple[float, ...]:
    if not is_list(value):
        return _number(name, value)
    entries = require_numbers(name, value)
    if not 0 < len(entries) <= MOST_ENTRIES:
        raise InputError(f"{name} has {len(entries):,} entries; give 1 to {MOST_ENTRIES:,}.")
    return entries
