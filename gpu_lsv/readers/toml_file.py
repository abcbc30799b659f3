"""TOML as people write it, for the files of products, baskets and panels of models."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from gpu_lsv.atomic import PathLike
from gpu_lsv.errors import InputError, match_word, plain_word
from gpu_lsv.readers.text import read_text


def read_toml(path: PathLike, advice: str) -> dict[str, Any]:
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


def tables_of(value: Any, header: str, noun: str) -> list[dict[str, Any]]:
    """The tables under a `header` such as [[product]], each of which a message calls a `noun`."""
    tables = value if isinstance(value, list) else [value]
    for number, table in enumerate(tables, 1):
        if not isinstance(table, dict):
            raise InputError(
                f"{noun} {number}: {table!r} is not a table; begin each with a line {header}."
            )
    return tables


def keys_among(
    table: dict[str, Any], names: Collection[str], short: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The table with each key as the one of `names` that it spells, or that it is `short` for."""
    found = {}
    for key, value in table.items():
        name = (short or {}).get(plain_word(key), "")
        name = name if name in names else match_word("it has a field", key, names)
        if name in found:
            raise InputError(f"{name} is given twice; keep one.")
        found[name] = value
    return found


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
