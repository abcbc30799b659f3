"""What a payoff is written on: one asset, or the worst, the best or a weighted sum of several."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError, require_choice
from gpu_lsv.leverage.frozen import JointDynamics
from gpu_lsv.pricing.schedule import require_numbers

WORST, BEST, BASKET = COMBINATIONS = ("worst-of", "best-of", "basket")
ALONE = "asset"


@dataclass(frozen=True, kw_only=True)
class Underlying:
    """A combination of weight · S / initial over some of the assets, which are given by number."""

    kind: str = ALONE
    assets: tuple[int, ...] = (0,)
    weights: tuple[float, ...] = (1.0,)
    initial: tuple[float, ...] = (1.0,)

    def terms(self, spot_of: Callable[[int], Array]) -> list[Array]:
        """Each asset's weighted performance."""
        terms = []
        for asset, weight, initial in zip(self.assets, self.weights, self.initial, strict=True):
            term = spot_of(asset) / initial
            terms.append(term if weight == 1 else weight * term)
        return terms

    def value(self, xp: Any, spot_of: Callable[[int], Array]) -> Array:
        """The level of the underlying, as a new array."""
        combine = {WORST: xp.minimum, BEST: xp.maximum}.get(self.kind, lambda a, b: a + b)
        return reduce(combine, self.terms(spot_of))


def underlying_of(
    dynamics: JointDynamics,
    name: str,
    weights: Sequence[float] | None,
    initial: Sequence[float] | None,
) -> Underlying:
    """Check the arguments of `Path.on`."""
    require_choice("underlying", name, (*COMBINATIONS, *dynamics.names))
    if (weights is None) == (name == BASKET):
        remedy = "give them, one for each asset" if weights is None else "leave them out"
        raise InputError(f"underlying is {name!r}, and weights belong to 'basket'; {remedy}.")
    count = len(dynamics.assets)
    shares = _one_each("weights", [1.0] * count if weights is None else weights, count, at_least=0)
    if initial is None:
        initial = [one.curves.spot if name in COMBINATIONS else 1.0 for one in dynamics.assets]
    levels = _one_each("initial", initial, count, above=0)
    if name in COMBINATIONS:
        assets = tuple(number for number in range(count) if shares[number])
    else:
        name, assets = ALONE, (dynamics.names.index(name),)
    if not assets:
        raise InputError("weights are all 0; give at least one asset a weight.")
    return Underlying(
        kind=name,
        assets=assets,
        weights=tuple(shares[number] for number in assets),
        initial=tuple(levels[number] for number in assets),
    )


def _one_each(name: str, values: object, count: int, **bounds: float) -> tuple[float, ...]:
    numbers = require_numbers(name, values, **bounds)
    if len(numbers) != count:
        raise InputError(f"{name} has {len(numbers)} entries for {count} assets; give one each.")
    return numbers
