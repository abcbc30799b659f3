"""What a payoff is written on: one asset, or the worst, the best or a weighted sum of several."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import is_list, require_numbers
from gpu_lsv.errors import InputError, require_number

WORST, BEST, BASKET = COMBINATIONS = ("worst-of", "best-of", "basket")
"""The underlyings whose levels are performances: 1.0 is the initial level."""
ALONE = "asset"
VIX = "VIX"
"""On one asset: 100 × the root of the expected variance of the next 30 days."""
VIX_WINDOW = 30 / 365

ByAsset: TypeAlias = Sequence[float] | Mapping[str, float]
"""One number for each asset, in the basket's order or by name."""


@dataclass(frozen=True, kw_only=True)
class Underlying:
    """A combination of weight · S / initial over some of the assets, which are given by number."""

    kind: str = ALONE
    assets: tuple[int, ...] = (0,)
    weights: tuple[float, ...] = (1.0,)
    initial: tuple[float, ...] = (1.0,)
    is_struck_later: bool = False
    """Whether the initial levels are the spots at a start after today, and so differ by path."""

    def terms(self, spot_of: Callable[[int], Array]) -> list[Array]:
        """Each asset's weighted performance."""
        terms = []
        for asset, weight, initial in zip(self.assets, self.weights, self.initial, strict=True):
            # A product is quicker than a quotient, but a spot at its initial level must give 1.
            is_one = isinstance(initial, float) and initial == 1
            term = spot_of(asset) * 1.0 if is_one else spot_of(asset) / initial
            terms.append(term if weight == 1 else weight * term)
        return terms

    def value(self, xp: Any, spot_of: Callable[[int], Array]) -> Array:
        """The level of the underlying, as a new array."""
        combine = {WORST: xp.minimum, BEST: xp.maximum}.get(self.kind, lambda a, b: a + b)
        return reduce(combine, self.terms(spot_of))


def underlying_among(assets: Sequence[str], name: Any, weights: Any, initial: Any) -> Underlying:
    """An underlying of a basket. A named asset with no `initial` is its spot."""
    require_underlying(name, assets)
    if weights is not None and name != BASKET:
        raise InputError(f"it has weights, and its underlying is {name!r}; leave them out.")
    ones = [1.0] * len(assets)
    levels = in_order("initial", ones if initial is None else initial, assets, above=0)
    if name not in COMBINATIONS:
        return Underlying(assets=(assets.index(name),), initial=(levels[assets.index(name)],))
    equal = [1 / len(assets)] * len(assets) if name == BASKET else ones
    shares = in_order("weights", equal if weights is None else weights, assets, at_least=0)
    held = tuple(number for number, share in enumerate(shares) if share)
    if not held:
        raise InputError("weights are all 0; give each asset's share, such as 0.5.")
    return Underlying(
        kind=name,
        assets=held,
        weights=tuple(shares[number] for number in held),
        initial=tuple(levels[number] for number in held),
    )


def refuse_vix(underlying: Underlying, what: str, remedy: str) -> None:
    """Refuse to give of VIX `what` only a spot has."""
    if underlying.kind == VIX:
        raise InputError(f"it needs {what} of VIX, which the model does not hold; {remedy}.")


def performance_named(word: object) -> str | None:
    """The one of `COMBINATIONS` that a word such as "Worst of" spells, if any."""
    letters = "".join(filter(str.isalnum, str(word))).casefold()
    return next((name for name in COMBINATIONS if name.replace("-", "") == letters), None)


def require_by_asset(name: str, values: Any, **bounds: float) -> ByAsset:
    """Return a list of numbers as a tuple, or a table of them as a dict."""
    if not isinstance(values, Mapping):
        return require_numbers(name, values, **bounds)
    return {key: require_number(f"{name} of {key}", one, **bounds) for key, one in values.items()}


def in_order(name: str, values: Any, assets: Sequence[str], **bounds: float) -> tuple[float, ...]:
    """A number for each of `assets`, from a list or a table."""
    listed = values if is_list(values) or isinstance(values, Mapping) else [values]
    checked = require_by_asset(name, listed, **bounds)
    if isinstance(checked, Mapping):
        if set(checked) != set(assets):
            raise InputError(
                f"{name} is given for {', '.join(map(str, checked)) or 'no asset'}; give it for "
                f"each of {', '.join(assets)}."
            )
        return tuple(checked[asset] for asset in assets)
    if len(checked) != len(assets):
        wanted = f"one for each of {', '.join(assets)}" if any(assets) else "one"
        raise InputError(f"{name} has {len(checked)} numbers; give {wanted}.")
    return tuple(checked)


def require_underlying(name: object, assets: Sequence[str]) -> str:
    """Return `name` if the basket has such an underlying."""
    if not isinstance(name, str) or name not in (*COMBINATIONS, *assets):
        given = "it has no underlying" if name is None else f"underlying is {name!r}"
        raise InputError(
            f"{given}; on this basket give {', '.join(COMBINATIONS)}, or one of the assets "
            f"{', '.join(assets)}."
        )
    return name
