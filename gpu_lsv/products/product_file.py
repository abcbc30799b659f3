"""Products from a TOML file of [[product]] tables."""

from __future__ import annotations

from dataclasses import MISSING, fields
from difflib import get_close_matches
from typing import Any

from gpu_lsv.atomic import PathLike
from gpu_lsv.dates.calendars import ROLLS
from gpu_lsv.dates.schedule import SCHEDULE_WORDS
from gpu_lsv.errors import InputError, match_word, naming, plain_word, require_number
from gpu_lsv.payoffs.protocol import label_of
from gpu_lsv.payoffs.underlying import performance_named
from gpu_lsv.products import PRODUCTS, Accumulator, Product, Script, TargetForward
from gpu_lsv.products.script.source import EVENT_WORDS, Event
from gpu_lsv.readers.toml_file import keys_among, plain_value, read_toml, tables_of

_WORDS = {"direction": ("up", "down"), "roll": ROLLS}
_TEXTS = ("type", "name", "underlying", "calendar")
"""The fields in which "7203" is no number."""
_SHORT = {"start": "start_date", "event": "events"}
_MARKET_PRICE = "market_price"


def read_products(path: PathLike) -> list[Product]:
    """The products in the TOML file at `path`, in its order.

    A table's `type` names the product, and its other keys are the fields of that class. Letter
    case, spaces, hyphens and underscores do not matter in keys and in words.
    """
    return [product for product, _ in _read(path, quoted=False)]


def read_quoted_products(path: PathLike) -> list[tuple[Product, float]]:
    """The products in the file at `path`, each with its `market_price`, which all must have.

    That is today's value of the product as it is written, with its notional.
    """
    return _read(path, quoted=True)


def _read(path: PathLike, *, quoted: bool) -> list[tuple[Product, Any]]:
    document = read_toml(path, "Begin each product with [[product]]")
    with naming(path):
        return [_product(n, table, quoted) for n, table in enumerate(_tables(document), 1)]


def _tables(document: dict[str, Any]) -> list[Any]:
    for key in document:
        if plain_word(key) in ("event", "events"):
            raise InputError(f"[[{key}]] is outside any product; write [[product.event]].")
        if plain_word(key) not in ("product", "products"):
            raise InputError(
                f"{key!r} is outside any product; put every field under a line [[product]]."
            )
    if len(document) > 1:
        # TOML gathers the tables by spelling, which would change the order of the results.
        raise InputError(f"It has both {' and '.join(document)}; write [[product]] throughout.")
    tables: Any = next(iter(document.values()), [])
    if not tables:
        raise InputError("It holds no product; begin each with a line [[product]].")
    return tables_of(tables, "[[product]]", "Product")


def _product(number: int, table: dict[str, Any], quoted: bool) -> tuple[Product, Any]:
    with naming(f"Product {number}"):
        given = {plain_word(key): value for key, value in table.items()}
        if "type" not in given:
            near = get_close_matches("type", table, n=1)
            raise InputError(
                f"it has no type{f' (is {near[0]!r} misspelt?)' if near else ''}; add one of "
                f"{', '.join(PRODUCTS)}."
            )
        kind = PRODUCTS[match_word("type is", given["type"], PRODUCTS)]
    with naming(label_of(number, kind.TYPE, given.get("name"))):
        if not quoted and plain_word(_MARKET_PRICE) in given:
            raise InputError(
                f"it has a {_MARKET_PRICE}, which only `calibrate --touches` reads; leave it out."
            )
        keywords = _keywords(kind, table, (_MARKET_PRICE,) if quoted else ())
        price = require_number(_MARKET_PRICE, keywords.pop(_MARKET_PRICE)) if quoted else None
        return kind(**keywords), price


def _keywords(kind: type[Product], table: dict[str, Any], extra: tuple[str, ...]) -> dict[str, Any]:
    names = ["type", *(field.name for field in fields(kind)), *extra]
    words = kind.CHOICES | _WORDS | {kind.SCHEDULE or "": SCHEDULE_WORDS}
    keywords = {}
    for name, value in keys_among(table, names, _SHORT).items():
        if name == "events":
            value = _events(value)
        elif name not in _TEXTS:
            value = plain_value(name, value)
        if name == "underlying":
            value = performance_named(value) or value
        is_word = name in words and isinstance(value, str)
        keywords[name] = match_word(f"{name} is", value, words[name]) if is_word else value
    fixings = keywords.get("fixings")
    if kind in (TargetForward, Accumulator) and isinstance(fixings, list) and fixings:
        keywords.setdefault("expiry", fixings[-1])  # a strip has nothing after its last fixing
    if kind is Script and "events" not in keywords:
        raise InputError("it has no event; add a line [[product.event]], with dates and do.")
    required = (one for one in fields(kind) if one.default is one.default_factory is MISSING)
    needed = [*(field.name for field in required), *extra]
    if missing := [name for name in needed if name not in keywords]:
        raise InputError(f"it lacks {', '.join(missing)}; its type needs {', '.join(needed)}.")
    del keywords["type"]
    return keywords


def _events(tables: Any) -> list[Event]:
    events = []
    for number, table in enumerate(tables_of(tables, "[[product.event]]", "event"), 1):
        with naming(f"event {number}"):
            events.append(_event(table))
    return events


def _event(table: dict[str, Any]) -> Event:
    for key in table:
        if plain_word(key) in {plain_word(field.name) for field in fields(Script)} - {"name"}:
            raise InputError(f"{key} belongs to the product; move it above the first event.")
    keywords = {
        name: value if name in ("do", "name") else plain_value(name, value)
        for name, value in keys_among(table, [field.name for field in fields(Event)]).items()
    }
    if missing := [name for name in ("dates", "do") if name not in keywords]:
        raise InputError(f"it lacks {' and '.join(missing)}; an event needs dates and do.")
    if isinstance(dates := keywords["dates"], str):
        is_a_day = any(letter.isdigit() for letter in dates)
        keywords["dates"] = [dates] if is_a_day else match_word("dates is", dates, EVENT_WORDS)
    return Event(**keywords)
