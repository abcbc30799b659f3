"""Runs an event's statements on all paths at once.

Nothing here branches on a path's value. Both sides of an `if` are run, each for its share of the
paths, so the same walk serves array code, the tracer and past fixings.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import cast

from gpu_lsv.errors import InputError
from gpu_lsv.products.script import tree
from gpu_lsv.products.script.agenda import Occurrence
from gpu_lsv.products.script.calculator import PerPath, Value, array_of, is_truth
from gpu_lsv.products.script.observed import Observed
from gpu_lsv.products.script.rule import Decision, Policy
from gpu_lsv.products.script.source import Source

Variables = dict[str, Value]


@dataclass(kw_only=True)
class Outcome:
    """One way in which the continuous barriers may have been touched, with the state it leads to.

    Between two steps a touch is only a chance, so a path is in several outcomes at once. A script
    with no such barrier has one.
    """

    variables: Variables
    weight: Value
    """The chance on each path of this outcome, with the trade alive."""
    notices: dict[Decision, Value] = field(default_factory=dict)
    """Whether notice was given of an exercise that is still to come."""
    touched: frozenset[object] = frozenset()
    """The barriers whose touch it has already acted on."""


class _Mistake(InputError):
    """An error that has its event and line already."""


@dataclass(kw_only=True)
class Interpreter:
    """One run of one event in one outcome, which it changes."""

    source: Source
    observed: Observed
    outcome: Outcome
    occurrence: Occurrence
    policy: Policy
    scale: Value
    """Multiplies every payment."""
    has_notice: bool = False
    touches: Collection[tree.Touch] = ()
    """Those that hold, in a barrier event."""
    exercised: Value = 0.0
    """The weight that this run has ended by exercise."""
    _is_certain: bool = True
    """Whether every path is at this point of the script, so that a bad number is a mistake."""

    def run(self, statements: Sequence[tree.Statement]) -> None:
        """Run them, and forget the variables that are not state."""
        variables = dict(self.outcome.variables)
        self._block(statements, variables, 1.0)
        self.outcome.variables = {name: variables[name] for name in self.source.state}

    def _block(self, block: Sequence[tree.Statement], variables: Variables, taken: Value) -> None:
        for statement in block:
            if self.outcome.weight == 0.0:
                return
            self._is_certain = taken == 1.0 and self.outcome.weight == 1.0
            try:
                self._statement(statement, variables, taken)
            except _Mistake:
                raise
            except InputError as error:
                mistake = self.source.mistake(self.occurrence.event, statement.line, str(error))
                raise _Mistake(str(mistake)) from None

    def _statement(self, node: tree.Statement, variables: Variables, taken: Value) -> None:
        """`taken` is 1 on the paths that reach it."""
        calculate = self.observed.calculate
        match node:
            case tree.Assign(name=name, value=value):
                variables[name] = self.value(value, variables)
            case tree.Pay(amount=amount):
                self._pay(taken, self.value(amount, variables))
            case tree.Stop():
                self._stop(taken)
            case tree.Exercise():
                self._exercise(node, variables, taken)
            case tree.Branch(test=test, then=then, otherwise=otherwise):
                holds = calculate.truth(self.value(test, variables))
                if not isinstance(holds, PerPath):
                    self._block(then if holds else otherwise, variables, taken)
                    return
                yes, no = dict(variables), dict(variables)
                self._block(then, yes, calculate("*", taken, holds))
                if otherwise:
                    self._block(otherwise, no, calculate("*", taken, calculate.negation(holds)))
                for name, new in (no | yes).items():
                    variables[name] = calculate("where", holds, new, no.get(name, new))

    def _pay(self, taken: Value, amount: Value) -> None:
        calculate = self.observed.calculate
        paid = calculate.share_of(calculate("*", self.outcome.weight, taken), amount)
        if 0.0 not in (paid, self.scale):
            self.observed.path.pay(array_of(calculate("*", paid, self.scale)))

    def _stop(self, taken: Value) -> None:
        calculate = self.observed.calculate
        self.outcome.weight = calculate("*", self.outcome.weight, calculate.negation(taken))

    def _exercise(self, node: tree.Exercise, variables: Variables, taken: Value) -> None:
        calculate, outcome = self.observed.calculate, self.outcome
        decision = Decision(*self.occurrence, node.number)
        amount, share = self.value(node.amount, variables), calculate("*", outcome.weight, taken)
        if self.has_notice:
            chosen = outcome.notices.pop(decision, 0.0)
        else:
            state = {name: variables[name] for name in self.source.state} | {"=amount": amount}
            chosen = self.policy.chooses(decision, self.observed, state, share)
        self.policy.offered(decision, self.observed, amount, share)
        exercised = calculate("*", taken, chosen)
        self.exercised = calculate("+", self.exercised, calculate("*", outcome.weight, exercised))
        self._pay(exercised, amount)
        self._stop(exercised)

    def value(self, node: tree.Expression, variables: Variables) -> Value:
        """An expression, on every path."""
        match node:
            case tree.Number(value=number):
                return number
            case tree.Name(name="time"):
                return float(self.observed.path.time)
            case tree.Name(name="i"):
                return float(self.occurrence.i)
            case tree.Name(name=name):
                return (
                    variables[name] if name in variables else cast(float, self.source.terms[name])
                )
            case tree.Spot(asset=asset):
                return self.observed.spot(asset)
            case tree.Initial(asset=asset):
                return self.observed.initial[asset]
            case tree.Touch():
                return float(node in self.touches)
            case tree.Entry(name=name, index=index):
                return self._entry(name, self.value(index, variables), _looks_back(index))
            case tree.Apply(operator="if", operands=(test, then, otherwise)):
                return self._choice(self.value(test, variables), then, otherwise, variables)
            case tree.Apply(operator="and" | "or" as word, operands=operands):
                return self._logical(word, operands, variables)
        assert isinstance(node, tree.Apply)
        return self._apply(node.operator, [self.value(one, variables) for one in node.operands])

    def _apply(self, name: str, operands: list[Value]) -> Value:
        calculate = self.observed.calculate
        if name == "not":
            return calculate.negation(operands[0])
        many = len(operands) > 1
        found = reduce(partial(calculate, name), operands) if many else calculate(name, operands[0])
        if self._is_certain and isinstance(found, float) and not math.isfinite(found):
            shown = [f"{one:g}" if isinstance(one, float) else "x" for one in operands]
            formula = f"{name}({', '.join(shown)})" if name.isalpha() else f" {name} ".join(shown)
            raise InputError(f"{formula} is no finite number; guard it with an if.")
        return found

    def _doubtful(self, node: tree.Expression, variables: Variables) -> Value:
        """An expression that only some paths need."""
        was_certain, self._is_certain = self._is_certain, False
        found = self.value(node, variables)
        self._is_certain = was_certain
        return found

    def _choice(
        self, test: Value, then: tree.Expression, otherwise: tree.Expression, variables: Variables
    ) -> Value:
        calculate = self.observed.calculate
        if not isinstance(test, PerPath):
            return self.value(then if test else otherwise, variables)
        sides = self._doubtful(then, variables), self._doubtful(otherwise, variables)
        return calculate("where", calculate.truth(test), *sides)

    def _logical(
        self, word: str, operands: Sequence[tree.Expression], variables: Variables
    ) -> Value:
        """As in Python: the first operand that decides, or the last."""
        calculate, found = self.observed.calculate, self.value(operands[0], variables)
        for operand in operands[1:]:
            if not isinstance(found, PerPath):
                if bool(found) == (word == "or"):
                    break
                found = self.value(operand, variables)
                continue
            other = self._doubtful(operand, variables)
            if is_truth(found) and is_truth(other):
                found = calculate("*" if word == "and" else "max", found, other)
            else:
                sides = (other, found) if word == "and" else (found, other)
                found = calculate("where", calculate.truth(found), *sides)
        return found

    def _entry(self, name: str, index: Value, looks_back: bool) -> Value:
        calculate = self.observed.calculate
        entries = cast(tuple[float, ...], self.source.terms[name])
        if isinstance(index, PerPath):
            found: Value = math.nan
            index = calculate(
                "where",
                calculate("<", index, 0.0),
                calculate("+", index, float(len(entries))),
                index,
            )
            for place, entry in enumerate(entries):
                found = calculate("where", calculate("==", index, float(place)), entry, found)
            return found
        if index < 0 and looks_back:  # as in Python it would be the last entry
            raise InputError(
                f"entry {index:g} of {name} is asked for; both i and the entries count from 0, so "
                f"{name}[i] is that of this date."
            )
        if index % 1 or not -len(entries) <= index < len(entries):
            raise InputError(
                f"{name} has {len(entries)} entries, numbered from 0, and entry {index:g} is asked "
                "for; give one for each date."
            )
        return entries[int(index)]


def _looks_back(index: tree.Expression) -> bool:
    """Whether it is such as i - 1."""
    is_difference = isinstance(index, tree.Apply) and index.operator == "-"
    return is_difference and cast(tree.Apply, index).operands[0] == tree.Name("i")
