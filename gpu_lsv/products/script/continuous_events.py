"""Finds the continuous events that are barriers, so that a bridge watches them between steps.

A bridge gives the chance of a first touch. That settles an event if it does nothing until the spot
crosses a level, and nothing more when the spot crosses it again. These forms are such events:

    hit = hit or spot < level             alive = alive and lower < spot < upper
    if spot > level: best = max(best, x)  if spot > level: pay(x); stop()
    if not hit and spot > level: pay(x); hit = true
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gpu_lsv.products.script import tree
from gpu_lsv.products.script.tree import Apply, Assign, Branch, Expression, Name, Statement

_TRUE, _FALSE = tree.Number(1.0), tree.Number(0.0)
_CLOCK = {"time", "i"}


@dataclass(frozen=True, kw_only=True)
class Barriers:
    """The barrier events of a script, by their number, with `Touch` for their comparisons."""

    events: Mapping[int, tuple[Statement, ...]]
    touches: tuple[tree.Touch, ...]
    switches: frozenset[str]
    """The variables which, if a dated event changes them, make another touch count."""
    needs_the_time: bool
    """Whether it matters when, or in which order, the touches between two dates came."""


class _NoBarrier(Exception):
    pass


def barriers_among(continuous: Mapping[int, tuple[Statement, ...]]) -> Barriers:
    """Those of a script's continuous events that are barriers."""
    everything = [one for statements in continuous.values() for one in statements]
    events, switches, has_guards = {}, set[str](), False
    for number, statements in continuous.items():
        reader = _Reader(everything)
        try:
            events[number] = reader.block(statements, ())
        except _NoBarrier:
            continue
        switches |= reader.switches | tree.names_written(statements)
        has_guards |= reader.has_guards
    kept = [one for statements in events.values() for one in statements]
    touches = tuple(dict.fromkeys(one for one in tree.walk(kept) if isinstance(one, tree.Touch)))
    sides = {(touch.asset, touch.is_lower) for touch in touches}
    is_timed = tree.holds(kept, tree.Pay) or "time" in tree.names_read(kept)
    return Barriers(
        events=events,
        touches=touches,
        switches=frozenset(switches),
        needs_the_time=is_timed or (has_guards and len(sides) > 1),
    )


def _effect(assign: Assign) -> Expression | str:
    """What an assignment drives its variable to: a value, or "max" or "min" of it and another."""
    value = assign.value
    if isinstance(value, Apply) and Name(assign.name) in value.operands:
        latches: dict[str, Expression | str] = {
            "or": _TRUE,
            "and": _FALSE,
            "max": "max",
            "min": "min",
        }
        return latches.get(value.operator, value)
    return value


class _Reader:
    """Rewrites one event, or raises `_NoBarrier`. A gate is a condition without a spot."""

    def __init__(self, continuous: Sequence[Statement]) -> None:
        self._effects: dict[str, set[Expression | str]] = defaultdict(set)
        for node in tree.walk(continuous):
            if isinstance(node, Assign):
                self._effects[node.name].add(_effect(node))
        self._moving = {*self._effects, *_CLOCK}
        self.switches: set[str] = set()
        self.has_guards = False

    def block(
        self, block: Sequence[Statement], gates: Sequence[Expression]
    ) -> tuple[Statement, ...]:
        return tuple(self._statement(one, [*gates]) for one in block)

    def _statement(self, node: Statement, gates: list[Expression]) -> Statement:
        match node:
            case Assign(name=name, value=Apply(operator="or" | "and" as word, operands=operands)):
                if Name(name) not in operands or len(self._effects[name]) > 1:
                    raise _NoBarrier
                rewritten = (
                    one if one == Name(name) else self._condition(one, word == "or", [])
                    for one in operands
                )
                return replace(node, value=Apply(word, tuple(rewritten)))
            case Branch(test=test, then=then, otherwise=()) if not tree.holds([test], tree.Spot):
                self._gate(test, True, gates)
                return replace(node, then=self.block(then, gates))
            case Branch(test=test, then=then, otherwise=otherwise):
                rest = self.block(otherwise, gates)
                test = self._condition(test, True, gates)
                self._require_once(then, gates)
                return Branch(node.line, test, then, rest)
        raise _NoBarrier

    def _condition(self, node: Expression, acts_if: bool, gates: list[Expression]) -> Expression:
        """A condition that is `acts_if` only on a touch. Its gates are added to `gates`."""
        match node:
            case Apply(operator="not", operands=(inner,)):
                return Apply("not", (self._condition(inner, not acts_if, gates),))
            case Apply(operator="or" | "and" as word, operands=operands):
                if (word == "or") == acts_if:  # any of them will do, so none guards the others
                    return Apply(word, tuple(self._condition(x, acts_if, []) for x in operands))
                watched = [one for one in operands if tree.holds([one], tree.Spot)]
                if len(watched) != 1:
                    raise _NoBarrier
                for one in operands:
                    if one is not watched[0]:
                        self._gate(one, acts_if, gates)
                touch = self._condition(watched[0], acts_if, gates)
                return Apply(word, tuple(touch if x is watched[0] else x for x in operands))
            case Apply(operator="<" | "<=" as sign, operands=(below, above)):
                return self._touch(below, above, sign == "<", acts_if)
            case Apply(operator=">" | ">=" as sign, operands=(above, below)):
                return self._touch(below, above, sign == ">", acts_if)
        raise _NoBarrier

    def _touch(
        self, below: Expression, above: Expression, strict: bool, acts_if: bool
    ) -> Expression:
        spot_is_below = tree.holds([below], tree.Spot)
        spot, level = (below, above) if spot_is_below else (above, below)
        match spot:
            case Apply(operator="min" | "max" as pick, operands=several):  # any or all of them
                sign = ("<" if spot_is_below else ">") + "=" * (not strict)
                each = tuple(Apply(sign, (one, level)) for one in several)
                word = "or" if (pick == "min") == spot_is_below else "and"
                return self._condition(Apply(word, each), acts_if, [])
            case Apply(operator="-", operands=(whole, tree.Number() as shift)):  # a return
                moved = Apply("+", (level, shift))
                below, above = (whole, moved) if spot_is_below else (moved, whole)
                return self._touch(below, above, strict, acts_if)
        match spot:  # a performance, as in spot / initial < 0.6
            case Apply(operator="/", operands=(tree.Spot() as inner, tree.Initial() as initial)):
                spot, level = inner, Apply("*", (level, initial))
        if not isinstance(spot, tree.Spot):
            raise _NoBarrier
        self._require_still(level)
        touch = tree.Touch(spot.asset, spot_is_below == acts_if, level, strict == acts_if)
        return touch if acts_if else Apply("not", (touch,))

    def _gate(self, node: Expression, opens_if: bool, gates: list[Expression]) -> None:
        """A touch may shut a gate. It may not open one, since later touches would then count."""
        match node:
            case Apply(operator="not", operands=(inner,)):
                self._gate(inner, not opens_if, gates)
            case Apply(operator="or" | "and" as word, operands=both) if (word == "and") == opens_if:
                for one in both:
                    self._gate(one, opens_if, gates)
            case Name(name=name) if self._effects.get(name) == {_FALSE if opens_if else _TRUE}:
                gates.append(node)
                self.has_guards = True
            case _:
                self._require_still(node)

    def _require_still(self, node: Expression) -> None:
        """It may change only on dates."""
        if tree.holds([node], tree.Spot) or tree.names_read([node]) & self._moving:
            raise _NoBarrier
        self.switches |= tree.names_read([node])

    def _require_once(self, body: Sequence[Statement], gates: Sequence[Expression]) -> None:
        """A second touch must find the trade ended, a gate shut, or nothing left to change."""
        if tree.holds(body, tree.Spot) or "i" in tree.names_read(body):
            raise _NoBarrier
        for one in body:
            shuts = (
                isinstance(one, Assign) and Name(one.name) in gates and one.value in (_TRUE, _FALSE)
            )
            if shuts or isinstance(one, tree.Stop):
                return
        for one in body:
            if not isinstance(one, Assign) or len(self._effects[one.name]) > 1:
                raise _NoBarrier
            value = one.value
            is_latch = isinstance(value, Apply) and _effect(one) != value
            for part in value.operands if isinstance(value, Apply) and is_latch else (value,):
                if part != Name(one.name):
                    self._require_still(part)
