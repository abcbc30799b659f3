"""Products from a TOML file of [[product]] tables."""

from __future__ import annotations

import os
import re
import tomllib
import unicodedata
from collections.abc import Collection
from dataclasses import MISSING, fields
from difflib import get_close_matches
from typing import Any

from gpu_lsv.dates.calendars import ROLLS
from gpu_lsv.dates.schedule import SCHEDULE_WORDS
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.protocol import label_of
from gpu_lsv.payoffs.underlying import performance_named
from gpu_lsv.products import PRODUCTS, Accumulator, Product, Script, TargetForward
from gpu_lsv.products.script.source import EVENT_WORDS, Event
from gpu_lsv.readers.text import FilePath, read_text

_WORDS = {"direction": ("up", "down"), "roll": ROLLS}
_TEXTS = ("type", "name", "underlying", "calendar")
"""The fields in which "7203" is no number."""
_SHORT = {"start": "start_date", "event": "events"}
_MARKET_PRICE = "market_price"


def read_products(path: FilePath) -> list[Product]:
    """The products in the TOML file at `path`, in its order.

    A table's `type` names the product, and its other keys are the fields of that class. Letter
    case, spaces, hyphens and underscores do not matter in keys and in words.
    """
    return [product for product, _ in _read(path, quoted=False)]


def read_quoted_products(path: FilePath) -> list[tuple[Product, float]]:
    """The products in the file at `path`, each with its `market_price`, which all must have.

    That is today's value of the product as it is written, with its notional.
    """
    return _read(path, quoted=True)


def _read(path: FilePath, *, quoted: bool) -> list[tuple[Product, Any]]:
    document = read_toml(path, "Begin each product with [[product]]")
    try:
        tables = enumerate(_tables(document), 1)
        return [_product(number, table, quoted) for number, table in tables]
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def read_toml(path: FilePath, advice: str) -> dict[str, Any]:
    """The document in a TOML file. `advice` begins the remedy if it is none."""
    # Text pasted from a web page has no-break spaces, which TOML does not take for spaces.
    text = read_text(path).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"{os.fspath(path)}: This is not TOML: {error}, in {line[:80]!r}. {advice}, "
            'put words in straight quotes ("call"), and write numbers as 1250.5 and dates as '
            "2026-12-18."
        ) from None


def _tables(document: dict[str, Any]) -> list[Any]:
    for key in document:
        if _plain(key) in ("event", "events"):
            raise InputError(f"[[{key}]] is outside any product; write [[product.event]].")
        if _plain(key) not in ("product", "products"):
            raise InputError(
                f"{key!r} is outside any product; put every field under a line [[product]]."
            )
    if len(document) > 1:
        # TOML gathers the tables by spelling, which would change the order of the results.
        raise InputError(f"It has both {' and '.join(document)}; write [[product]] throughout.")
    tables: Any = next(iter(document.values()), [])
    if not tables:
        raise InputError("It holds no product; begin each with a line [[product]].")
    return tables if isinstance(tables, list) else [tables]


def _product(number: int, table: Any, quoted: bool) -> tuple[Product, Any]:
    label = f"Product {number}"
    try:
        if not isinstance(table, dict):
            raise InputError(f"{table!r} is not a table; begin each with a line [[product]].")
        given = {_plain(key): value for key, value in table.items()}
        if "type" not in given:
            near = get_close_matches("type", table, n=1)
            raise InputError(
                f"it has no type{f' (is {near[0]!r} misspelt?)' if near else ''}; add one of "
                f"{', '.join(PRODUCTS)}."
            )
        kind = PRODUCTS[match_word("type is", given["type"], PRODUCTS)]
        label = label_of(number, kind.TYPE, given.get("name"))
        if not quoted and _plain(_MARKET_PRICE) in given:
            raise InputError(
                f"it has a {_MARKET_PRICE}, which only `calibrate --touches` reads; leave it out."
            )
        keywords = _keywords(kind, table, (_MARKET_PRICE,) if quoted else ())
        price = require_number(_MARKET_PRICE, keywords.pop(_MARKET_PRICE)) if quoted else None
        return kind(**keywords), price
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _keywords(kind: type[Product], table: dict[str, Any], extra: tuple[str, ...]) -> dict[str, Any]:
    names = ["type", *(field.name for field in fields(kind)), *extra]
    words = kind.CHOICES | _WORDS | {kind.SCHEDULE or "": SCHEDULE_WORDS}
    keywords = {}
    for key, value in table.items():
        name = _SHORT.get(_plain(key), "")
        name = name if name in names else match_word("it has a field", key, names)
        if name in keywords:
            raise InputError(f"{name} is given twice; keep one.")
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
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        try:
            events.append(_event(table))
        except InputError as error:
            raise InputError(f"event {number}: {error}") from None
    return events


def _event(table: Any) -> Event:
    if not isinstance(table, dict):
        raise InputError(f"{table!r} is not a table; begin each with a line [[product.event]].")
    keywords = {}
    for key, value in table.items():
        if _plain(key) in {_plain(field.name) for field in fields(Script)} - {"name"}:
            raise InputError(f"{key} belongs to the product; move it above the first event.")
        name = match_word("it has a field", key, [field.name for field in fields(Event)])
        if name in keywords:
            raise InputError(f"{name} is given twice; keep one.")
        keywords[name] = value if name in ("do", "name") else plain_value(name, value)
    if missing := [name for name in ("dates", "do") if name not in keywords]:
        raise InputError(f"it lacks {' and '.join(missing)}; an event needs dates and do.")
    if isinstance(dates := keywords["dates"], str):
        is_a_day = any(letter.isdigit() for letter in dates)
        keywords["dates"] = [dates] if is_a_day else match_word("dates is", dates, EVENT_WORDS)
    return Event(**keywords)


def plain_value(name: str, value: Any) -> Any:
    """`value`, with a number or a truth value taken out of its quotes."""
    if isinstance(value, list):
        return [plain_value(name, entry) for entry in value]
    if isinstance(value, dict):
        return {key: plain_value(name, entry) for key, entry in value.items()}
    if isinstance(value, str):
        text = value.strip().lower()
        if re.fullmatch(r"[+-]?\d{1,18}", text):
            return int(text)
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text):
            return float(text)
        return {"true": True, "false": False}.get(text, value)
    if isinstance(value, int) and abs(value) > 2**63:
        raise InputError(f"{name} is too large a number; check it.")
    return value


def _plain(word: object) -> str:
    return re.sub(r"[\s_\-‐‑–—]", "", unicodedata.normalize("NFKC", str(word))).casefold()


def match_word(subject: str, word: object, choices: Collection[str]) -> str:
    """The one of `choices` that `word` spells."""
    spellings = {_plain(choice): choice for choice in choices}
    if isinstance(word, str) and _plain(word) in spellings:
        return spellings[_plain(word)]
    near = get_close_matches(_plain(word), spellings, n=1)
    advice = f"did you mean {spellings[near[0]]!r}? Choose" if near else "choose"
    raise InputError(f"{subject} {word!r}; {advice} from {', '.join(choices)}.")
