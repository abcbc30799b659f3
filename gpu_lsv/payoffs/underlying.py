"""What a payoff is written on: one asset, or the worst, the best or a weighted sum of several."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeAlias

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import is_list, require_numbers
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.model.currencies import Currencies, Powers
from gpu_lsv.model.local_correlation import Composition

WORST, BEST, BASKET = COMBINATIONS = ("worst-of", "best-of", "basket")
"""The underlyings whose levels are performances: 1.0 is the initial level."""
ALONE = "asset"
VIX = "VIX"
"""On one asset: 100 × the root of the expected variance of the next 30 days."""
VIX_WINDOW = 30 / 365
INDEX, PRODUCT = "index", "converted price"
"""A sum of spots in its own units, and a composite or a cross."""
SUMS = (BASKET, INDEX)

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
    products: tuple[Powers, ...] = ()
    """For a composite or a cross: the product of spots that takes the place of each asset's."""

    @property
    def reads(self) -> tuple[int, ...]:
        """Its assets, and the exchange rates that convert them."""
        rates = (asset for product in self.products for asset, _ in product)
        return tuple(dict.fromkeys((*self.assets, *rates)))

    def prices(self, spot_of: Callable[[int], Array]) -> list[Array]:
        """Each asset's spot, converted if it is to be."""
        if not self.products:
            return [spot_of(asset) for asset in self.assets]
        return [
            math.prod(spot_of(asset) if power > 0 else 1 / spot_of(asset) for asset, power in one)
            for one in self.products
        ]

    def terms(self, spot_of: Callable[[int], Array]) -> list[Array]:
        """Each asset's weighted performance."""
        terms = []
        prices = self.prices(spot_of)
        for price, weight, initial in zip(prices, self.weights, self.initial, strict=True):
            # A product is quicker than a quotient, but a spot at its initial level must give 1.
            is_one = isinstance(initial, float) and initial == 1
            term = price * 1.0 if is_one else price / initial
            terms.append(term if weight == 1 else weight * term)
        return terms

    def value(self, xp: Any, spot_of: Callable[[int], Array]) -> Array:
        """The level of the underlying, as a new array."""
        combine = {WORST: xp.minimum, BEST: xp.maximum}.get(self.kind, lambda a, b: a + b)
        return reduce(combine, self.terms(spot_of))


def underlying_among(
    assets: Sequence[str], name: Any, weights: Any, initial: Any, pairs: Collection[int] = ()
) -> Underlying:
    """An underlying of a basket. A named asset with no `initial` is its spot.

    The exchange rates among the assets, whose numbers are `pairs`, are in no combination.
    """
    require_underlying(name, assets)
    if weights is not None and name != BASKET:
        raise InputError(f"it has weights, and its underlying is {name!r}; leave them out.")
    ones = [1.0] * len(assets)
    levels = in_order("initial", ones if initial is None else initial, assets, pairs, above=0)
    if name not in COMBINATIONS:
        return Underlying(assets=(assets.index(name),), initial=(levels[assets.index(name)],))
    if len(pairs) == len(assets):
        raise InputError(f"underlying is {name!r}, of which no pair is a part; name one of them.")
    equal = [1 / (len(assets) - len(pairs))] * len(assets) if name == BASKET else ones
    shares = in_order("weights", equal if weights is None else weights, assets, pairs, at_least=0)
    if weights is not None and any(shares[number] > 0 for number in pairs):
        raise InputError("weights gives a pair a share, and none is part of a sum; leave it out.")
    held = tuple(number for number, share in enumerate(shares) if share and number not in pairs)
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


def index_underlying(index: Composition) -> Underlying:
    """A basket's index or cross, in its own units."""
    if index.is_cross:
        legs = tuple(zip(index.members, map(int, index.units), strict=True))
        return Underlying(kind=PRODUCT, assets=index.members[:1], products=(legs,))
    ones = (1.0,) * len(index.members)
    return Underlying(kind=INDEX, assets=index.members, weights=index.units, initial=ones)


def converted(underlying: Underlying, currencies: Currencies) -> Underlying:
    """The same on prices in the currency of the payments. Its initial levels stay as they are."""
    products = tuple(((asset, 1), *currencies.conversion(asset)) for asset in underlying.assets)
    if underlying.kind == PRODUCT or currencies.pairs.keys() & underlying.assets:
        raise InputError("it is composite, and its underlying is an exchange rate; leave that out.")
    if all(len(product) == 1 for product in products):
        return underlying
    kind = PRODUCT if underlying.kind == ALONE else underlying.kind
    return replace(underlying, kind=kind, products=products)


def performance_named(word: object) -> str | None:
    """The one of `COMBINATIONS` that a word such as "Worst of" spells, if any."""
    letters = "".join(filter(str.isalnum, str(word))).casefold()
    return next((name for name in COMBINATIONS if name.replace("-", "") == letters), None)


def require_by_asset(name: str, values: Any, **bounds: float) -> ByAsset:
    """Return a list of numbers as a tuple, or a table of them as a dict."""
    if not isinstance(values, Mapping):
        return require_numbers(name, values, **bounds)
    return {key: require_number(f"{name} of {key}", one, **bounds) for key, one in values.items()}


def in_order(
    name: str, values: Any, assets: Sequence[str], pairs: Collection[int] = (), /, **bounds: float
) -> tuple[float, ...]:
    """A number for each of `assets`, from a list or a table. If it omits `pairs`, they get NaN."""
    listed = values if is_list(values) or isinstance(values, Mapping) else [values]
    checked = require_by_asset(name, listed, **bounds)
    if pairs and len(checked) < len(assets):
        others = [asset for number, asset in enumerate(assets) if number not in pairs]
        given = dict(zip(others, in_order(name, checked, others, **bounds), strict=True))
        return tuple(given.get(asset, math.nan) for asset in assets)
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
