"""A script on its way along a batch of paths: its outcomes, its barriers and its next date."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from gpu_lsv.dates.schedule import has_reached
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.ledger import Corridor
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.underlying import COMBINATIONS
from gpu_lsv.products.script import tree
from gpu_lsv.products.script.agenda import Agenda, EventDate, Occurrence
from gpu_lsv.products.script.calculator import Calculator, PerPath, Value, value_of
from gpu_lsv.products.script.interpreter import Interpreter, Outcome
from gpu_lsv.products.script.observed import Observed
from gpu_lsv.products.script.rule import Decision, Policy
from gpu_lsv.products.script.source import Source

MOST_OUTCOMES = 64
"""Every event is run in each, so this bounds the cost of a script with continuous barriers."""
_BEYOND = 1e-12
"""A strict comparison moves its level by this share, so that a fixing on the level is no touch."""


@dataclass(kw_only=True, eq=False)
class Watch:
    """One level that is watched continuously."""

    touches: frozenset[tree.Touch]
    """The comparisons that hold beyond it, with those of nearer levels."""
    corridor: Corridor
    survival: Value = 1.0
    """At the last observation."""


class ScriptState:
    """The state of a script, as the payoff protocol hands it on."""

    def __init__(
        self,
        source: Source,
        agenda: Agenda,
        policy: Policy,
        path: Path,
        *,
        underlying: str | None,
        notional: float,
    ) -> None:
        self._source, self._agenda, self._underlying = source, agenda, underlying
        self.policy, self._notional = policy, notional
        self.outcomes = [Outcome(variables=dict(source.state), weight=1.0)]
        self.initial: dict[str | None, Value] = {}
        self.ladders: list[list[Watch]] = []
        """For each side of each underlying, its levels from the nearest outwards."""
        self.alive: Value = 1.0
        """The chance on each path that the trade has not ended."""
        self.exercised: Value = 0.0
        """The chance that a side has ended it."""
        self.discount: Value = 1.0
        """At the last observation."""
        self._next, self._steps, self._watched_until = 0, 0, agenda.dates[-1].time
        self._begin(Observed(path, underlying, self.initial))

    def _begin(self, observed: Observed) -> None:
        source, path = self._source, observed.path
        wanted = {one.asset for one in source.nodes if isinstance(one, tree.Initial)}
        if self._underlying in COMBINATIONS:
            self.initial[None] = 1.0
        for asset in wanted - self.initial.keys():
            view = observed.view(asset)
            # Up to today the forward is the spot, as one number, which a barrier needs.
            is_known = observed.is_past or path.time <= SAME_TIME
            self.initial[asset] = value_of(view.forward if is_known else view.spot)
        if source.barriers.needs_the_time:
            self.discount = value_of(path.discount)
        self._watch(observed)
        if source.stepwise or source.barriers.needs_the_time:
            self._advance(observed, has_stepped=False)

    def observe(self, path: Path) -> None:
        """Act on the touches since the last observation, and then run the events that are due."""
        self._advance(Observed(path, self._underlying, self.initial), has_stepped=True)

    def _advance(self, observed: Observed, *, has_stepped: bool) -> None:
        source, dates = self._source, self._agenda.dates
        self._act_on_touches(observed)
        due: list[EventDate] = []
        # A start in the past is followed by an observation on its own date, with that day's fixing.
        while (has_stepped or observed.path.time >= 0) and self._next < len(dates):
            if not has_reached(observed.path.time, dates[self._next].time):
                break
            due.append(dates[self._next])
            self._next += 1
        stepwise = [Occurrence(number, self._steps) for number in source.stepwise] * has_stepped
        self._steps += has_stepped
        runs = sorted([*stepwise, *(run for one in due for run in one.runs)])
        for outcome in self.outcomes:
            for occurrence in runs:
                interpreter = self._interpreter(observed, outcome, occurrence)
                interpreter.run(source.statements[occurrence.event])
                self.exercised = observed.calculate("+", self.exercised, interpreter.exercised)
            for occurrence in (notice for one in due for notice in one.notices):
                for right in source.rights(occurrence.event):
                    decision = Decision(*occurrence, right.number)
                    outcome.notices[decision] = self.policy.chooses(
                        decision, observed, outcome.variables, outcome.weight
                    )
        self._merge(observed.calculate)
        if due and self._next < len(dates) and has_reached(due[-1].time, self._watched_until):
            self._watch(observed)
            if source.barriers.needs_the_time:
                self._act_on_touches(observed)
        self.alive = observed.calculate.total(one.weight for one in self.outcomes)

    def _interpreter(
        self,
        observed: Observed,
        outcome: Outcome,
        occurrence: Occurrence,
        touches: Collection[tree.Touch] = (),
        interest: Value = 1.0,
    ) -> Interpreter:
        return Interpreter(
            source=self._source,
            observed=observed,
            outcome=outcome,
            occurrence=occurrence,
            policy=self.policy,
            scale=observed.calculate("*", interest, self._notional),
            has_notice=occurrence in self._agenda.notice_times,
            touches=touches,
        )

    def _watch(self, observed: Observed) -> None:
        """Open the barriers, up to the next date that may change their levels or their flags."""
        source, later = self._source, self._agenda.dates[self._next :]
        self.ladders = []
        if not source.barriers.touches or not self.outcomes:
            return
        resets = {
            number
            for number, statements in enumerate(source.statements)
            if tree.names_written(statements) & source.barriers.switches
        }
        ends = (one.time for one in later if any(run.event in resets for run in one.runs))
        self._watched_until = next(ends, later[-1].time)
        levels = {touch: self._level(observed, touch) for touch in source.barriers.touches}
        nearest: dict[tuple[str | None, bool], float] = {}
        for asset, is_lower in dict.fromkeys((one.asset, one.is_lower) for one in levels):
            own = {t: x for t, x in levels.items() if (t.asset, t.is_lower) == (asset, is_lower)}
            ladder: list[Watch] = []
            for level in sorted(set(own.values()), reverse=is_lower):
                beyond = frozenset(
                    t for t, x in own.items() if x == level or (x > level) == is_lower
                )
                trials = (replace(one, weight=1.0) for one in self.outcomes)
                matters = any(self._touch(observed, one, beyond, interest=0.0) for one in trials)
                if matters and (level > 0 or not is_lower):
                    sides = (level, None) if is_lower else (None, level)
                    corridor = observed.view(asset).corridor(*sides, until=self._watched_until)
                    ladder.append(Watch(touches=beyond, corridor=corridor))
                    nearest.setdefault((asset, is_lower), level)
            self.ladders += [ladder] * bool(ladder)
        for (asset, is_lower), lower in nearest.items():
            if is_lower and lower < (upper := nearest.get((asset, False), 0.0)):
                # Nothing reads this one. It has the steps cut short enough for a narrow range.
                observed.view(asset).corridor(lower, upper, until=self._watched_until)
        for outcome in self.outcomes:
            outcome.touched = frozenset()

    def _level(self, observed: Observed, touch: tree.Touch) -> float:
        events = self._source.barriers.events
        number = next(n for n, statements in events.items() if touch in tree.walk(statements))
        with self._source.naming(number):
            level, *others = {
                self._interpreter(observed, one, Occurrence(number, 0)).value(
                    touch.level, one.variables
                )
                for one in self.outcomes
            }
            if others or isinstance(level, PerPath):
                raise InputError(
                    "the level of a continuous barrier must be known today, and this one depends "
                    'on a later spot; watch it on dates, such as "daily".'
                )
        return level * (1 + touch.is_strict * (-_BEYOND if touch.is_lower else _BEYOND))

    def _act_on_touches(self, observed: Observed) -> None:
        calculate = observed.calculate
        interest: Value = 1.0
        if self._source.barriers.needs_the_time:  # a touch is paid midway between two observations
            before, self.discount = self.discount, value_of(observed.path.discount)
            interest = calculate("sqrt", calculate("/", before, self.discount))
        for ladder in self.ladders:
            misses = []
            for watch in ladder:
                before, watch.survival = watch.survival, observed.read(watch.corridor.survival)
                misses.append(calculate.ratio(watch.survival, before))
            misses = self.policy.misses(misses, observed)
            self.outcomes = [
                part
                for outcome in self.outcomes
                for part in self._split(observed, outcome, ladder, misses, interest)
            ]
            self._merge(calculate)

    def _split(
        self,
        observed: Observed,
        outcome: Outcome,
        ladder: Sequence[Watch],
        misses: Sequence[Value],
        interest: Value,
    ) -> list[Outcome]:
        """An outcome, by the furthest level that was touched since the last observation."""
        calculate, parts = observed.calculate, [outcome]
        missed_nearer: Value = 0.0
        for watch, missed in zip(ladder, misses, strict=True):
            last = parts[-1]
            if watch in outcome.touched or last.weight == 0.0:
                continue
            # Whoever touches this level has touched the nearer ones, so it comes out of the last.
            stays = calculate.ratio(
                calculate("-", missed, missed_nearer), calculate("-", 1.0, missed_nearer)
            )
            staying = calculate("*", last.weight, stays)
            weight, touched = calculate("-", last.weight, staying), last.touched | {watch}
            part = replace(last, weight=weight, notices=dict(last.notices), touched=touched)
            if self._touch(observed, part, watch.touches, interest):
                last.weight, missed_nearer = staying, missed
                parts.append(part)
        return parts

    def _touch(
        self, observed: Observed, outcome: Outcome, touches: Collection[tree.Touch], interest: Value
    ) -> bool:
        """Run the barrier events, and say whether they did anything.

        One that pays also stops or shuts a gate, so the weight and the state tell.
        """
        before = outcome.weight, outcome.variables
        for number, statements in self._source.barriers.events.items():
            occurrence = Occurrence(number, 0)
            self._interpreter(observed, outcome, occurrence, touches, interest).run(statements)
        return (outcome.weight, outcome.variables) != before

    def _merge(self, calculate: Calculator) -> None:
        """Outcomes with the same state are one, and an outcome that has ended is dropped."""
        merged: dict[object, Outcome] = {}
        for outcome in self.outcomes:
            if outcome.weight != 0.0:
                key = (*outcome.variables.values(), *outcome.notices.items())
                same = merged.setdefault(key, outcome)
                if same is not outcome:
                    same.weight = calculate("+", same.weight, outcome.weight)
                    same.touched &= outcome.touched
        self.outcomes = list(merged.values())
        if len(self.outcomes) > MOST_OUTCOMES:
            raise InputError(
                f"its state depends on when a continuous barrier was touched in more than "
                f"{MOST_OUTCOMES} ways; end the trade at the touch with stop(), or watch the "
                'barrier on dates, such as "daily".'
            )

    def values(self) -> list[Value]:
        """All that it holds which may differ from path to path."""
        found = [self.alive, self.exercised, self.discount, *self.initial.values()]
        for outcome in self.outcomes:
            found += [outcome.weight, *outcome.variables.values(), *outcome.notices.values()]
        return found + [watch.survival for ladder in self.ladders for watch in ladder]
