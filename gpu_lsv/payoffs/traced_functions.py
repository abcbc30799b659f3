"""NumPy's functions in terms of a program's few operations, with NumPy's rules for their types."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from gpu_lsv.backends.numpy.program import Operation
from gpu_lsv.payoffs.graph import ADD, DIVIDE, MULTIPLY, SUBTRACT, Graph

BOOL, INT, FLOAT = range(3)
"""The kinds of number, each of which holds those before it. A program keeps all as float64."""


class Value(NamedTuple):
    """A node, and the kind of number that NumPy would hold in its place."""

    node: int
    kind: int


def cast(g: Graph, a: Value, kind: int) -> Value:
    """As `astype`."""
    if kind >= a.kind:
        return Value(a.node, kind)
    if kind == BOOL:
        return _not(g, _not(g, a))
    return Value(_times(g, _sign(g, a), _floor(g, _abs(g, a))).node, INT)


def where(g: Graph, condition: Value, a: Value, b: Value) -> Value:
    """As `numpy.where`."""
    return _apply(Operation.WHERE, g, condition, a, b, kind=max(a.kind, b.kind))


def _apply(operation: int, g: Graph, *values: Value, kind: int | None = None) -> Value:
    nodes, kinds = zip(*values, strict=True)
    return Value(g.apply(operation, *nodes), max(kinds) if kind is None else kind)


_minus, _times = partial(_apply, SUBTRACT), partial(_apply, MULTIPLY)
_least, _most = partial(_apply, Operation.MINIMUM), partial(_apply, Operation.MAXIMUM)
_over, _exp, _log, _sqrt, _floor = (
    partial(_apply, operation, kind=FLOAT)
    for operation in (DIVIDE, Operation.EXP, Operation.LOG, Operation.SQRT, Operation.FLOOR)
)
_less, _at_most, _equal = (
    partial(_apply, operation, kind=BOOL)
    for operation in (Operation.LESS, Operation.AT_MOST, Operation.EQUAL)
)


def _number(g: Graph, number: float) -> Value:
    return Value(g.constant(float(number)), INT if isinstance(number, int) else FLOAT)


def _plus(g: Graph, a: Value, b: Value) -> Value:
    return _most(g, a, b) if a.kind == b.kind == BOOL else _apply(ADD, g, a, b)


def _negative(g: Graph, a: Value) -> Value:
    return _times(g, a, _number(g, -1))


def _abs(g: Graph, a: Value) -> Value:
    return _most(g, a, _negative(g, a))


def _sign(g: Graph, a: Value) -> Value:
    zero = _number(g, 0)
    return _minus(g, _less(g, zero, a), _less(g, a, zero), kind=a.kind)


def _not(g: Graph, a: Value) -> Value:
    if a.kind == BOOL:
        return _minus(g, _number(g, 1), a, kind=BOOL)
    return _equal(g, a, _number(g, 0))


def _and(g: Graph, a: Value, b: Value) -> Value:
    return _times(g, cast(g, a, BOOL), cast(g, b, BOOL))


def _or(g: Graph, a: Value, b: Value) -> Value:
    return _most(g, cast(g, a, BOOL), cast(g, b, BOOL))


def _xor(g: Graph, a: Value, b: Value) -> Value:
    return _not(g, _equal(g, cast(g, a, BOOL), cast(g, b, BOOL)))


def _floor_divide(g: Graph, a: Value, b: Value) -> Value:
    return Value(_floor(g, _over(g, a, b)).node, max(a.kind, b.kind, INT))


def _power(g: Graph, a: Value, b: Value) -> Value | None:
    """A power whose base and exponent both vary may have a negative base, so it has no rule."""
    exponent, kind = g.constants.get(b.node), max(a.kind, b.kind, INT)
    if exponent is None or not math.isfinite(exponent):
        return _exp(g, _times(g, b, _log(g, a))) if g.constants.get(a.node, 0) > 0 else None
    if exponent < 0:
        reciprocal = _power(g, a, _number(g, -exponent))
        return reciprocal and _over(g, _number(g, 1), reciprocal)
    if exponent % 1:
        return _sqrt(g, a) if exponent == 0.5 else _exp(g, _times(g, b, _log(g, a)))
    found = Value(g.one, kind)
    for bit in f"{int(exponent):b}":
        found = _times(g, found, found)
        found = _times(g, found, a) if bit == "1" else found
    return found


def _tanh(g: Graph, a: Value) -> Value:
    one = _number(g, 1)
    return _minus(g, one, _over(g, _number(g, 2), _plus(g, _exp(g, _plus(g, a, a)), one)))


def _of_truths(rule: Callable[..., Value]) -> Callable[..., Value | None]:
    """On whole numbers, NumPy's `&`, `|`, `^` and `~` work bit by bit, which a program cannot."""
    return lambda g, *values: None if any(v.kind != BOOL for v in values) else rule(g, *values)


UFUNCS: dict[str, Callable[..., Value | None]] = {
    "add": _plus,
    "subtract": lambda g, a, b: None if a.kind == b.kind == BOOL else _minus(g, a, b),
    "multiply": _times,
    "divide": _over,
    "floor_divide": _floor_divide,
    "remainder": lambda g, a, b: _minus(g, a, _times(g, b, _floor_divide(g, a, b))),
    "power": _power,
    "square": lambda g, a: _times(g, a, a),
    "negative": _negative,
    "positive": lambda g, a: a,
    "abs": _abs,
    "fabs": _abs,
    "sign": _sign,
    "floor": _floor,
    "ceil": lambda g, a: _negative(g, _floor(g, _negative(g, a))),
    "minimum": _least,
    "maximum": _most,
    "exp": _exp,
    "expm1": lambda g, a: _minus(g, _exp(g, a), _number(g, 1)),
    "log": _log,
    "log1p": lambda g, a: _log(g, _plus(g, a, _number(g, 1))),
    "sqrt": _sqrt,
    "tanh": _tanh,
    "less": _less,
    "less_equal": _at_most,
    "greater": lambda g, a, b: _less(g, b, a),
    "greater_equal": lambda g, a, b: _at_most(g, b, a),
    "equal": _equal,
    "not_equal": lambda g, a, b: _not(g, _equal(g, a, b)),
    "isnan": lambda g, a: _not(g, _equal(g, a, a)),
    "isfinite": lambda g, a: _less(g, _abs(g, a), _number(g, math.inf)),
    "logical_and": _and,
    "logical_or": _or,
    "logical_xor": _xor,
    "logical_not": _not,
    "bitwise_and": _of_truths(_and),
    "bitwise_or": _of_truths(_or),
    "bitwise_xor": _of_truths(_xor),
    "invert": _of_truths(_not),
}
"""By the name of NumPy's function. None says that a program cannot do it for these operands."""


def _fold(
    rule: Callable[..., Value], start: float | None, g: Graph, rows: Sequence[Value]
) -> Value:
    return reduce(partial(rule, g), rows if start is None else [_number(g, start), *rows])


REDUCTIONS: dict[str, Callable[[Graph, Sequence[Value]], Value]] = {
    "min": partial(_fold, _least, None),
    "max": partial(_fold, _most, None),
    "sum": partial(_fold, _plus, 0),
    "prod": partial(_fold, _times, 1),
    "any": partial(_fold, _or, 0),
    "all": partial(_fold, _and, 1),
    "mean": lambda g, rows: _over(g, _fold(_plus, 0, g, rows), _number(g, len(rows))),
}
"""Over the rows of an array."""
