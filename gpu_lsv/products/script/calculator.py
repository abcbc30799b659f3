"""A script's arithmetic, on numbers that all paths share and on values that differ by path.

A truth is 0 or 1. What is known is worked out at once, so that a date costs the paths only what
depends on them.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np

from gpu_lsv.arrays import Array


@dataclass(frozen=True, eq=False, slots=True)
class PerPath:
    """An array, or its stand-in while a payoff is traced. Two are equal only if they are one."""

    array: Array
    is_truth: bool = False
    is_finite: bool = True
    """False if it came through an operation, such as log, that fails on some arguments."""


Value: TypeAlias = float | PerPath

_OPERATORS: dict[str, Callable[[Array, Array], Array]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "//": operator.floordiv,
    "**": operator.pow,
}
COMPARISONS: dict[str, Callable[[Array, Array], Array]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_IN_XP = {"min": "minimum", "max": "maximum"}
_PARTIAL = ("log", "sqrt", "exp")
_LARGEST_POWER = 1024
"""A whole power up to this is a product, which a negative base may take."""


def value_of(array: Array) -> Value:
    """What a path gave, which on past fixings is one number."""
    return float(array) if isinstance(array, Real | np.bool_) else PerPath(array)


def array_of(value: Value) -> Array:
    """What a path takes."""
    return value.array if isinstance(value, PerPath) else value


def is_truth(value: Value) -> bool:
    """Whether it is 0 or 1 on every path."""
    return value.is_truth if isinstance(value, PerPath) else value in (0.0, 1.0)


def is_finite(value: Value) -> bool:
    """Whether it is surely a number on every path."""
    return value.is_finite if isinstance(value, PerPath) else math.isfinite(value)


class Calculator:
    """The operations of one date. The same one on the same operands gives the same object."""

    def __init__(self, xp: Array) -> None:
        self._xp = xp
        self._done: dict[tuple[object, ...], PerPath] = {}

    def __call__(self, name: str, *operands: Value) -> Value:
        """An operator, a comparison, a function of the language, or "where"."""
        if not any(isinstance(one, PerPath) for one in operands):
            return float(_evaluate(np, name, [np.float64(array_of(one)) for one in operands]))
        simpler = self._simplified(name, operands)
        if simpler is not None:
            return simpler
        key = (name, *operands)
        if key not in self._done:
            kept = operands[1:] if name == "where" else operands
            divides = name in ("/", "%", "//") and (
                isinstance(operands[1], PerPath) or operands[1] == 0
            )
            compares, keeps_truths = name in COMPARISONS, name in ("*", "min", "max", "where")
            negates = name == "-" and operands[0] == 1.0
            may_fail = divides or name in _PARTIAL or not all(map(is_finite, kept))
            self._done[key] = PerPath(
                _evaluate(self._xp, name, [array_of(one) for one in operands]),
                is_truth=compares or ((keeps_truths or negates) and all(map(is_truth, kept))),
                is_finite=compares or not may_fail,
            )
        return self._done[key]

    def total(self, values: Iterable[Value]) -> Value:
        """Their sum."""
        found: Value = 0.0
        for value in values:
            found = self("+", found, value)
        return found

    def ratio(self, part: Value, whole: Value) -> Value:
        """part / whole, which is 0 where both are."""
        found = self("/", part, self("+", whole, self("==", whole, 0.0)))
        if isinstance(whole, PerPath) and isinstance(found, PerPath):
            found = replace(found, is_finite=True)
            if isinstance(part, PerPath):  # a lone barrier's weight is then its survival itself
                self._done["*", whole, found] = part
        return found

    def truth(self, value: Value) -> Value:
        """Whether it is not 0."""
        return value if is_truth(value) else self("!=", value, 0.0)

    def negation(self, value: Value) -> Value:
        """`not value`."""
        return self("-", 1.0, self.truth(value))

    def share_of(self, share: Value, amount: Value) -> Value:
        """share × amount, which is 0 where the share is, whatever the amount is there."""
        if is_finite(amount):
            return self("*", share, amount)
        if is_truth(share):
            return self("where", share, amount, 0.0)
        return self("*", share, self("where", self(">", share, 0.0), amount, 0.0))

    def _simplified(self, name: str, operands: tuple[Value, ...]) -> Value | None:
        first, last = operands[0], operands[-1]
        if name == "where":
            if not isinstance(first, PerPath):
                return operands[1] if first else last
            return last if operands[1] == last else first if operands[1:] == (1.0, 0.0) else None
        if name == "**":
            return self._power(first, last)
        if (name in ("+", "-") and last == 0.0) or (name in ("*", "/") and last == 1.0):
            return first
        if (name, first) in (("+", 0.0), ("*", 1.0)):
            return last
        if name == "*" and 0.0 in operands and all(map(is_finite, operands)):
            return 0.0
        if name == "max" and all(map(is_truth, operands)) and {0.0, 1.0} & {first, last}:
            return 1.0 if 1.0 in operands else first if last == 0.0 else last
        return None

    def _power(self, base: Value, exponent: Value) -> Value:
        if exponent == 0.5:
            return self("sqrt", base)
        if isinstance(exponent, PerPath) or exponent % 1 or not abs(exponent) <= _LARGEST_POWER:
            return self("exp", self("*", exponent, self("log", base)))
        power: Value = 1.0
        for bit in f"{abs(int(exponent)):b}":
            power = self("*", power, power)
            power = self("*", power, base) if bit == "1" else power
        return self("/", 1.0, power) if exponent < 0 else power


def _evaluate(xp: Array, name: str, operands: list[Array]) -> Array:
    # A branch is worked out on every path, also on those that do not take it.
    with np.errstate(all="ignore"):
        if name in COMPARISONS:
            return COMPARISONS[name](*operands) * 1.0
        if name in _OPERATORS:
            return _OPERATORS[name](*operands)
        return getattr(xp, _IN_XP.get(name, name))(*operands)
