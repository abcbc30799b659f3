"""When a side exercises: a fitted rule, which is plain arithmetic on the paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError
from gpu_lsv.products.script.calculator import Value, array_of, value_of
from gpu_lsv.products.script.observed import Observed

Powers = tuple[int, ...]
_MOST_JUMPS = 16
"""With more decisions the value meets the exercise smoothly, and a jump there is only noise."""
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

    def at(self, xp: Array, values: Mapping[str, Array]) -> Array:
        """Its value. A feature that is not among `values` is taken at its center."""
        held = []
        for name, low, high, center in self.features:
            value = values.get(name, center)
            own = np if isinstance(value, float) else xp
            held.append(own.minimum(own.maximum(value, low), high) - center)
        return _horner(held, self.coefficients)


def _horner(values: Sequence[Array], terms: Mapping[Powers, float]) -> Array:
    """The terms' powers have no gaps."""
    if not values:
        return terms[()]
    total = None
    for power in range(max(powers[0] for powers in terms), -1, -1):
        inner = _horner(values[1:], {p[1:]: one for p, one in terms.items() if p[0] == power})
        total = inner if total is None else total * values[0] + inner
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
        """The chances of having missed nested barriers since the last date, which a fit draws."""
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
        values = {name: array_of(one) for name, one in self.features(observed, state).items()}
        return value_of(self.gains[decision].at(observed.path.xp, values))

    def chooses(
        self, decision: Decision, observed: Observed, state: Mapping[str, Value], share: Value
    ) -> Value:
        calculate, gain = observed.calculate, self.gain(decision, observed, state)
        if len(self.gains) <= _MOST_JUMPS:
            return calculate(">", gain, 0.0)
        # The same, in a form in which the adjoint sees no jump and so keeps each path's date.
        return calculate("!=", calculate("max", gain, 0.0), 0.0)
