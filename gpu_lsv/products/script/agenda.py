"""When a script's events run, in years from today."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from gpu_lsv.dates.schedule import CONTINUOUS, PERIODS_PER_YEAR
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME, SHORTEST
from gpu_lsv.errors import InputError
from gpu_lsv.products.script import tree
from gpu_lsv.products.script.source import EXPIRY, START, Source

MOST_OPERATIONS = 1_000_000
"""Of a whole script: each event's names, numbers and operators times its dates."""
MOST_DECISIONS = 10_000
"""Each takes a regression."""
_AMERICAN_DATES = 128
"""Continuous exercise has so many even dates, times the root of its years if they are more than 1.

An option then loses about 0.05% between them, since its value too grows with that root.
"""
_AT_ONCE = 10 * SHORTEST
"""Its first date, five minutes from now, which stands for now and lets a moved spot reach it."""


class Occurrence(NamedTuple):
    """One date of one event: the event's number, and `i`."""

    event: int
    i: int


class ExtraDates(NamedTuple):
    """What the model changes in the even dates of continuous exercise."""

    ex_dates: tuple[float, ...] = ()
    first: float = 0.0
    """Earlier dates are left out."""


@dataclass(kw_only=True)
class EventDate:
    """What happens at one time."""

    time: float
    runs: list[Occurrence] = field(default_factory=list)
    notices: list[Occurrence] = field(default_factory=list)
    """The later occurrences whose exercise is decided now."""


class Agenda:
    """A script's event dates, in order. The last is at the expiry."""

    def __init__(
        self, source: Source, timeline: Timeline, *, on_days: bool, extra: ExtraDates
    ) -> None:
        """`on_days` says whether the trade is written in dates, so that it has business days."""
        self.eves = [time - _AT_ONCE for time in extra.ex_dates]
        """Continuous exercise also has the last moment before each dividend."""
        self._source, self._timeline, self._on_days = source, timeline, on_days
        self.notes: list[str] = []
        self._lookups = Counter(one.name for one in source.nodes if isinstance(one, tree.Entry))
        self._operations = self._decisions = 0
        self._first_right = max(extra.first - SAME_TIME, SAME_TIME)
        self.times: list[tuple[float, ...]] = []
        """Of each event."""
        self.notice_times: dict[Occurrence, float] = {}
        entries: list[tuple[float, bool, Occurrence]] = []
        for number in range(len(source.events)):
            with source.naming(number):
                self.times.append(self._times_of(number))
                self._add_to_size(number)
                entries += self._entries(number)
        self.dates: list[EventDate] = []
        for time, is_notice, occurrence in sorted(entries):
            event_date = self._event_date(time)
            (event_date.notices if is_notice else event_date.runs).append(occurrence)
        self._event_date(timeline.expiry).time = timeline.expiry
        for event_date in self.dates:
            event_date.runs.sort()

    def _event_date(self, time: float) -> EventDate:
        if not self.dates or time > self.dates[-1].time + SHORTEST / 4:
            self.dates.append(EventDate(time=time))
        return self.dates[-1]

    def _times_of(self, number: int) -> tuple[float, ...]:
        timeline, dates = self._timeline, self._source.events[number].dates
        if dates == EXPIRY:
            return (timeline.expiry,)
        if dates == START:
            return (timeline.start or 0.0,)
        if dates != CONTINUOUS:
            return cast(tuple[float, ...], timeline.schedule("dates", dates))
        first = max(timeline.start or 0.0, 0.0)
        life = timeline.expiry - first
        if not self._source.rights(number) or life <= 0:
            return ()
        count = min(round(_AMERICAN_DATES * max(life, 1) ** 0.5), int(life / _AT_ONCE / 2))
        even = np.maximum(np.linspace(first, timeline.expiry, count + 1), _AT_ONCE)[:-1].tolist()
        eves = [time for time in self.eves if max(first, SHORTEST) < time < timeline.expiry]
        apart = (time for time in even if all(abs(time - eve) > SHORTEST for eve in eves))
        return tuple(sorted({*apart, *eves, timeline.expiry}))

    def _entries(self, number: int) -> list[tuple[float, bool, Occurrence]]:
        source, times = self._source, self.times[number]
        self._note_unused_entries(number)
        # A trade that is booked today has not been exercised, so such dates need no fixing.
        is_idle_in_the_past = source.is_only_a_right(number)
        first = self._first_right if source.events[number].dates == CONTINUOUS else SAME_TIME
        runs = [
            (time, False, Occurrence(number, i))
            for i, time in enumerate(times)
            if time > first or not is_idle_in_the_past
        ]
        if not source.rights(number):
            return runs
        notices = self._notices(number, times) if source.events[number].notice else times
        for i, (notice, time) in enumerate(zip(notices, times, strict=True)):
            if notice < time - SHORTEST:
                self.notice_times[Occurrence(number, i)] = notice
                runs += [(notice, True, Occurrence(number, i))] * (notice > SAME_TIME)
            if notice <= SAME_TIME and time >= -SAME_TIME:
                self.notes.append(
                    f"the choice whether to end it on {self._timeline.show(time)} falls on "
                    f"{self._timeline.show(notice)}, and it is taken to go on. If it was "
                    "exercised, book what it pays."
                )
        return runs

    def _notices(self, number: int, times: Sequence[float]) -> list[float]:
        timeline, notice = self._timeline, self._source.events[number].notice
        if isinstance(notice, int):
            earliest = -np.inf if timeline.start is None else timeline.start
            return [max(self._before(time, notice), earliest) for time in times]
        if len(notice) != len(times):
            raise InputError(
                f"notice has {len(notice)} days for {len(times)} dates; give one for each."
            )
        notices = [timeline.years("notice", one) for one in notice]
        timeline.require_within("notice", notices[0], notices[-1])
        for early, time in zip(notices, times, strict=True):
            if early > time + SAME_TIME:
                raise InputError(
                    f"notice has {timeline.show(early)} for the date {timeline.show(time)}; give a "
                    "day on or before it."
                )
        return notices

    def _before(self, time: float, days: int) -> float:
        """The time so many business days earlier."""
        timeline = self._timeline
        if not self._on_days:
            return time - days / PERIODS_PER_YEAR["daily"]
        eve = time - 1 / DAYS_PER_YEAR
        room = (2 * days + 30) / DAYS_PER_YEAR  # for weekends and the longest holidays
        return timeline.years("notice", timeline.open_days(eve - room, eve)[-days])

    def _note_unused_entries(self, number: int) -> None:
        """A list with more levels than dates is a sign that the schedule is not the one meant."""
        source, dates = self._source, len(self.times[number])
        for node in tree.walk(source.statements[number]):
            if isinstance(node, tree.Entry) and node.index == tree.Name("i") and dates:
                size = len(cast(tuple[float, ...], source.terms[node.name]))
                if size > dates and self._lookups[node.name] == 1:
                    self.notes.append(
                        f"{node.name} has {size} entries, and {source.label(number)} has {dates} "
                        "dates, so the last are not used."
                    )

    def _add_to_size(self, number: int) -> None:
        """Refuse a script that is too large, before any work is spent on it."""
        source, dates = self._source, len(self.times[number])
        if source.events[number].dates == CONTINUOUS and not dates:
            life = self._timeline.expiry - (self._timeline.start or 0.0)
            dates = max(round(PERIODS_PER_YEAR["daily"] * life), 1)
        for node in tree.walk(source.statements[number]):
            self._operations += dates
            if isinstance(node, tree.Entry) and self._may_differ_by_path(node.index):
                self._operations += dates * len(cast(tuple[float, ...], source.terms[node.name]))
        self._decisions += dates * len(source.rights(number))
        for size, most, what in (
            (self._operations, MOST_OPERATIONS, "operations"),
            (self._decisions, MOST_DECISIONS, "rights to exercise"),
        ):
            if size > most:
                raise InputError(
                    f"with it the script has {size:,} {what} over all its dates, and the most is "
                    f"{most:,}; use fewer dates, or split the trade."
                )

    def _may_differ_by_path(self, node: tree.Expression) -> bool:
        fixed = {"i", "time", *self._source.terms}
        return tree.holds([node], tree.Spot, tree.Initial) or not tree.names_read([node]) <= fixed
