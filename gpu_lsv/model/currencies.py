"""The currencies of a basket's assets, and the exchange rates that lead from one to another."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gpu_lsv.errors import InputError

Powers: TypeAlias = tuple[tuple[int, int], ...]
"""A product of spots: each asset's number, with its power of 1 or −1."""


class CurrencyPair(NamedTuple):
    """So much of `domestic` for one of `foreign`: EURUSD is USD for one EUR."""

    foreign: str
    domestic: str

    def __str__(self) -> str:
        return self.foreign + self.domestic


@dataclass(frozen=True, kw_only=True, eq=False)
class Currencies:
    """The currency of the `payments`, that of each asset's model, and the assets that are pairs.

    A pair's model is in its domestic currency. One chain of pairs at most joins two currencies.
    """

    payments: str
    of_assets: tuple[str, ...]
    pairs: Mapping[int, CurrencyPair]

    def conversion(self, asset: int) -> Powers:
        """The rates that turn a unit of an asset's currency into that of the payments."""
        powers = self.route(self.of_assets[asset], self.payments)
        assert powers is not None
        return powers

    def rate_exposure(self, asset: int) -> int:
        """How the payments' rate enters an asset's growth: 1, 0, or −1 as a pair's foreign rate."""
        is_foreign = asset in self.pairs and self.pairs[asset].foreign == self.payments
        return -1 if is_foreign else int(self.of_assets[asset] == self.payments)

    def route(self, source: str, target: str) -> Powers | None:
        """The value in `target` of one unit of `source`, or None if no pairs join them."""
        reached: dict[str, Powers] = {source: ()}
        for _ in self.pairs:
            for number, pair in self.pairs.items():
                for (start, end), power in ((pair, 1), (pair[::-1], -1)):
                    if start in reached and end not in reached:
                        reached[end] = (*reached[start], (number, power))
        return reached.get(target)


def require_currency(name: str, value: object) -> str:
    """A code of three letters, in capitals."""
    if not isinstance(value, str) or not re.fullmatch("[A-Za-z]{3}", value.strip()):
        raise InputError(f'{name} is {value!r}; give a code of three letters, such as "USD".')
    return value.strip().upper()


def require_pair(name: str, value: object) -> CurrencyPair:
    """Two codes, as "EURUSD" or "EUR/USD"."""
    found = isinstance(value, str) and re.fullmatch(
        r"([A-Z]{3})[-/._ ]?([A-Z]{3})", value.strip().upper()
    )
    if not found or found[1] == found[2]:
        raise InputError(
            f'{name} is {value!r}; give two currencies, such as "EURUSD" for USD per EUR.'
        )
    return CurrencyPair(found[1], found[2])


def currencies_of(
    names: Sequence[str],
    payments: object,
    by_asset: Mapping[str, object],
    pairs: Mapping[str, object],
) -> Currencies | None:
    """Check what a basket says of currencies. An asset that names none is in that of `payments`."""
    for field, given in (("currencies", by_asset), ("pairs", pairs)):
        if not isinstance(given, Mapping) or not set(given) <= set(names):
            raise InputError(
                f"{field} is {given!r}; give them by name, for any of {', '.join(names)}."
            )
    own = {name: require_currency(f"The currency of {name}", one) for name, one in by_asset.items()}
    quoted = {name: require_pair(f"The pair of {name}", one) for name, one in pairs.items()}
    for name, pair in quoted.items():
        if own.setdefault(name, pair.domestic) != pair.domestic:
            raise InputError(
                f"{name} has the currency {own[name]}, but {pair} is a price in {pair.domestic}; "
                "leave its currency out."
            )
    if payments is None:
        if not own:
            return None
        if quoted or len(set(own.values())) > 1:
            raise InputError(
                "The basket does not say in which currency it pays; give one at its top, as "
                f'currency = "{list(own.values())[-1]}".'
            )
        payments = next(iter(own.values()))
    paid = require_currency("currency", payments)
    of_assets, joined = tuple(own.get(name, paid) for name in names), dict[int, CurrencyPair]()
    currencies = Currencies(payments=paid, of_assets=of_assets, pairs=joined)
    for name, pair in quoted.items():
        if others := currencies.route(*pair):
            raise InputError(
                f"{name} is {pair}, which {' and '.join(names[n] for n, _ in others)} already "
                "give; leave it out, or make it the [cross] that the correlation is fitted to."
            )
        joined[names.index(name)] = pair
    for name, currency in zip(names, of_assets, strict=True):
        if currencies.route(currency, paid) is None:
            raise InputError(
                f"{name} is in {currency} and the payments are in {paid}, but no pair joins them; "
                f'add an asset with pair = "{currency}{paid}", and a model or a vol.'
            )
    return currencies
