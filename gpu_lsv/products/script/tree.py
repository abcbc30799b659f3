"""A checked script as plain data. The parser makes it, and nothing else of the text is kept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

HOLDER, ISSUER = 1, -1
"""Who may exercise, as the sign of what that side gains when the trade pays."""


@dataclass(frozen=True)
class Number:
    """A literal. True is 1 and False is 0."""

    value: float


@dataclass(frozen=True)
class Name:
    """A term, a variable, `time` or `i`."""

    name: str


@dataclass(frozen=True)
class Entry:
    """An entry of a term that is a list."""

    name: str
    index: Expression


@dataclass(frozen=True)
class Spot:
    """An asset's spot now, or with None the level of the trade's underlying."""

    asset: str | None


@dataclass(frozen=True)
class Initial:
    """The same at the trade's start."""

    asset: str | None


@dataclass(frozen=True)
class Apply:
    """An operator or a function, by its name in `Calculator`. "if" has the condition first."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Touch:
    """In a continuous event, a comparison that holds once a spot has gone beyond `level`."""

    asset: str | None
    is_lower: bool
    level: Expression
    is_strict: bool


Expression: TypeAlias = Number | Name | Entry | Spot | Initial | Apply | Touch


@dataclass(frozen=True)
class Assign:
    """`name = value`."""

    line: int
    name: str
    value: Expression


@dataclass(frozen=True)
class Branch:
    """`if`, with an `elif` as a branch in `otherwise`."""

    line: int
    test: Expression
    then: tuple[Statement, ...]
    otherwise: tuple[Statement, ...]


@dataclass(frozen=True)
class Pay:
    """`pay(amount)`."""

    line: int
    amount: Expression


@dataclass(frozen=True)
class Stop:
    """`stop()`."""

    line: int


@dataclass(frozen=True)
class Exercise:
    """`holder_exercise(amount)` or `issuer_call(amount)`. `number` counts them in the event."""

    line: int
    side: int
    amount: Expression
    number: int


Statement: TypeAlias = Assign | Branch | Pay | Stop | Exercise
Node: TypeAlias = Expression | Statement


def walk(nodes: Sequence[Node]) -> Iterator[Node]:
    """The nodes and all that they hold, in the order of the text."""
    for node in nodes:
        yield node
        match node:
            case Entry(index=inner) | Assign(value=inner) | Pay(amount=inner):
                yield from walk([inner])
            case Exercise(amount=inner) | Touch(level=inner):
                yield from walk([inner])
            case Apply(operands=operands):
                yield from walk(operands)
            case Branch(test=test, then=then, otherwise=otherwise):
                yield from walk([test, *then, *otherwise])


def names_read(nodes: Sequence[Node]) -> set[str]:
    """The terms and variables that they read, with `time` and `i`."""
    return {node.name for node in walk(nodes) if isinstance(node, Name | Entry)}


def names_written(nodes: Sequence[Node]) -> set[str]:
    """The variables that they assign."""
    return {node.name for node in walk(nodes) if isinstance(node, Assign)}


def holds(nodes: Sequence[Node], *kinds: type) -> bool:
    """Whether a node of one of these kinds is among them, at any depth."""
    return any(isinstance(node, kinds) for node in walk(nodes))
