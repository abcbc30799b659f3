"""When a side exercises: a fitted rule, which is plain arithmetic on the paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpu_lsv.errors import InputError
from gpu_lsv.products.script.calculator import Calculator, Value
from gpu_lsv.products.script.observed import Observed

Powers = tuple[int, ...]
_LEADING = 3
"""So many of the market's features count for more than the script's state."""


class Decision(NamedTuple):
    """One right on one date: the event, its `i`, and which of the event's rights it is."""

    event: int
    i: int
    right: int


class Feature(NamedTuple):
    """A quantity as the regression reads it: held within `low` and `high`, less `center`."""

    name: str
    low: float
    high: float
    center: float


@dataclass(frozen=True, kw_only=True)
class Gain:
    """What the deciding side expects to gain by exercising: a polynomial in the features."""

    features: tuple[Feature, ...]
    coefficients: Mapping[Powers, float]

    def at(self, calculate: Calculator, values: Mapping[str, Value]) -> Value:
        """Its value. A feature that is not among `values` is taken at its center."""
        held = [
            calculate("-", calculate("min", calculate("max", values[name], low), high), center)
            if name in values
            else 0.0
            for name, low, high, center in self.features
        ]
        return _horner(calculate, held, self.coefficients)


def _horner(calculate: Calculator, values: Sequence[Value], terms: Mapping[Powers, float]) -> Value:
    if not values:
        return terms.get((), 0.0)
    total: Value = 0.0
    for power in range(max((powers[0] for powers in terms), default=-1), -1, -1):
        inner = {powers[1:]: one for powers, one in terms.items() if powers[0] == power}
        total = calculate(
            "+", calculate("*", total, values[0]), _horner(calculate, values[1:], inner)
        )
    return total


class Policy:
    """Makes a script's choices. This one has no rule: it serves for the past alone."""

    def __init__(self, named: tuple[str, ...] = ()) -> None:
        self.named = named
        """The assets that the script reads by name."""

    def chooses(
        self, decision: Decision, observed: Observed, state: Mapping[str, Value], share: Value
    ) -> Value:
        """1 on the paths where the side exercises. `share` is the weight of those that may."""
        if not observed.is_past:
            raise InputError(
                "its exercise rule has not been fitted; price it with a model's methods."
            )
        return 0.0

    def offered(self, decision: Decision, observed: Observed, amount: Value, share: Value) -> None:
        """Told on the date of each right, before the amount is paid where it was chosen."""

    def misses(self, chances: list[Value], observed: Observed) -> list[Value]:
        """The chances of having missed nested barriers since the last look, which a fit draws."""
        return chances

    def features(self, observed: Observed, state: Mapping[str, Value]) -> dict[str, Value]:
        """The market's and the script's, by name, with the most telling first."""
        market = list(observed.features(self.named).items())
        own = [(f"state {name}", value) for name, value in state.items()]
        return dict([*market[:_LEADING], *own, *market[_LEADING:]])


class Rule(Policy):
    """Exercises wherever the fitted gain is above 0."""

    def __init__(self, named: tuple[str, ...], gains: Mapping[Decision, Gain]) -> None:
        super().__init__(named)
        self.gains = gains

    def gain(self, decision: Decision, observed: Observed, state: Mapping[str, Value]) -> Value:
        """0 for a decision that is past, or that no path of the fit reached."""
        if decision not in self.gains:
            return 0.0
        return self.gains[decision].at(observed.calculate, self.features(observed, state))

    def chooses(
        self, decision: Decision, observed: Observed, state: Mapping[str, Value], share: Value
    ) -> Value:
        return observed.calculate(">", self.gain(decision, observed, state), 0.0)
