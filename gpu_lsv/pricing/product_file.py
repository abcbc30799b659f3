"""Products from a TOML file of [[product]] tables."""

from __future__ import annotations

import datetime
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection
from dataclasses import MISSING, fields
from difflib import get_close_matches
from typing import Any

from gpu_lsv.errors import InputError
from gpu_lsv.market.readers.text import FilePath, read_text
from gpu_lsv.pricing.payoff import label_of
from gpu_lsv.pricing.products import PRODUCTS, Product
from gpu_lsv.pricing.schedule import SCHEDULE_WORDS

_SCHEDULES = ("monitoring", "fixings", "resets", "observations")


def read_products(path: FilePath) -> list[Product]:
    """The products in a TOML file, in its order.

    A table's `type` names the product, and its other keys are the fields of that class. Letter
    case, spaces, hyphens and underscores do not matter in keys and in words.
    """
    # Text pasted from a web page has no-break spaces, which TOML does not take for spaces.
    text = read_text(path).replace("\u00a0", " ")
    try:
        return [_product(number, table) for number, table in enumerate(_tables(text), 1)]
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _tables(text: str) -> list[Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"This is not TOML: {error}, in {line[:80]!r}. Begin each product with [[product]], "
            'put words in straight quotes ("call"), and write numbers as 1250.5.'
        ) from None
    for key in document:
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


def _product(number: int, table: Any) -> Product:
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
        kind = PRODUCTS[_match("type is", given["type"], PRODUCTS)]
        label = label_of(number, kind.TYPE, given.get("name"))
        return kind(**_keywords(kind, table))
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _keywords(kind: type[Product], table: dict[str, Any]) -> dict[str, Any]:
    names = ["type", *(field.name for field in fields(kind))]
    words = kind.CHOICES | {"direction": ("up", "down")} | dict.fromkeys(_SCHEDULES, SCHEDULE_WORDS)
    keywords = {}
    for key, value in table.items():
        name = _match("it has a field", key, names)
        if name in keywords:
            raise InputError(f"{name} is given twice; keep one.")
        if name != "name" and name != "type":
            value = _value(name, value)
        is_word = name in words and isinstance(value, str)
        keywords[name] = _match(f"{name} is", value, words[name]) if is_word else value
    needed = [field.name for field in fields(kind) if field.default is MISSING]
    if missing := [name for name in needed if name not in keywords]:
        raise InputError(f"it lacks {', '.join(missing)}; its type needs {', '.join(needed)}.")
    del keywords["type"]
    return keywords


def _value(name: str, value: Any) -> Any:
    """`value`, with a number or a truth value taken out of its quotes."""
    if isinstance(value, list):
        return [_value(name, entry) for entry in value]
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{name} has the date {value}; give a time in years from today, as 0.5.")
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


def _match(subject: str, word: object, choices: Collection[str]) -> str:
    """The one of `choices` that `word` spells."""
    spellings = {_plain(choice): choice for choice in choices}
    if isinstance(word, str) and _plain(word) in spellings:
        return spellings[_plain(word)]
    near = get_close_matches(_plain(word), spellings, n=1)
    advice = f"did you mean {spellings[near[0]]!r}? Choose" if near else "choose"
    raise InputError(f"{subject} {word!r}; {advice} from {', '.join(choices)}.")
