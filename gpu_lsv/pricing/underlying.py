"""What a trade is written on: one asset, or the worst, the best or a weighted sum of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.pricing.schedule import is_list, require_numbers

WORST_OF, BEST_OF, BASKET = PERFORMANCES = ("worst-of", "best-of", "basket")
"""The underlyings whose levels are performances: 1.0 is the initial level."""

ByAsset: TypeAlias = Sequence[float] | Mapping[str, float]
"""One number for each asset, in the basket's order or by name."""


@dataclass(frozen=True, kw_only=True)
class Underlying:
    """`name` is one of `PERFORMANCES` or an asset's. `rows` are the assets that it depends on."""

    name: str
    rows: tuple[int, ...]
    weights: tuple[float, ...] | None = None
    initial: tuple[float, ...] | None = None

    def level(self, spots: Floats) -> Floats:
        """Its level from the spots, whose first axis is the assets. NaN stays NaN."""
        if self.initial is None:
            return spots[self.rows[0]]
        performances = spots.T / np.array(self.initial)
        if self.weights is not None:
            return performances[..., self.rows] @ np.array(self.weights)[list(self.rows)]
        return performances.min(axis=-1) if self.name == WORST_OF else performances.max(axis=-1)

    def extremes(self, closes: Floats, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest level that it is known to have had on each day.

        Assets reach their extremes at different moments, so their lows tell only of the worst,
        and their highs only of the best. For that, one asset's fixing is enough.
        """
        if self.initial is None:
            return lows[self.rows[0]], highs[self.rows[0]]
        level, initial = self.level(closes), np.array(self.initial)[:, None]
        low = np.fmin.reduce(lows / initial) if self.name == WORST_OF else level
        high = np.fmax.reduce(highs / initial) if self.name == BEST_OF else level
        return low, high


def performance_named(word: object) -> str | None:
    """The one of `PERFORMANCES` that a word such as "Worst of" spells, if any."""
    letters = "".join(filter(str.isalnum, str(word))).casefold()
    return next((name for name in PERFORMANCES if name.replace("-", "") == letters), None)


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
    if not isinstance(name, str) or name not in (*PERFORMANCES, *assets):
        given = "it has no underlying" if name is None else f"underlying is {name!r}"
        raise InputError(
            f"{given}; on this basket give {', '.join(PERFORMANCES)}, or one of the assets "
            f"{', '.join(assets)}."
        )
    return name


def underlying_of(name: str, assets: Sequence[str], weights: Any, initial: Any) -> Underlying:
    """An underlying of a basket. `initial` is used by performances alone."""
    require_underlying(name, assets)
    if weights is not None and name != BASKET:
        raise InputError(f"it has weights, and its underlying is {name!r}; leave them out.")
    if name not in PERFORMANCES:
        return Underlying(name=name, rows=(assets.index(name),))
    levels = in_order("initial", initial, assets, above=0)
    if name != BASKET:
        return Underlying(name=name, rows=tuple(range(len(assets))), initial=levels)
    equal = [1 / len(assets)] * len(assets)
    shares = in_order("weights", equal if weights is None else weights, assets, at_least=0)
    if not any(shares):
        raise InputError("weights are all 0; give each asset's share, such as 0.5.")
    rows = tuple(row for row, share in enumerate(shares) if share)
    return Underlying(name=name, rows=rows, weights=shares, initial=levels)
