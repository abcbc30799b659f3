"""The tables inside a JSON document.

A service wraps its records in objects of its own naming, so the document is searched and no path
is assumed. A record also takes the plain values of the objects around it, such as its expiry.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.headers import key_of, role_of
from gpu_lsv.readers.tables.sheets import Row, Sheet, bounded, require_size
from gpu_lsv.spelling import to_cell

Record = dict[str, Any]
_SIDES = {"call": "call", "calls": "call", "ce": "call", "put": "put", "puts": "put", "pe": "put"}
_DEEPEST = 12  # levels that are searched; services nest five or six deep


def json_sheets(text: str, name: str) -> list[Sheet]:
    """Every table in a document, or in a document on each line. The longest comes first."""
    # Each value but the last is followed by a comma, so this bounds them before they are built.
    require_size(name, cells=text.count(","))
    document = _parse(text, name)
    if isinstance(document, list) and document and all(isinstance(r, list) for r in document):
        rows = ((number, tuple(map(to_cell, row))) for number, row in enumerate(document))
        return [Sheet(name=name, rows=bounded(rows, name), details={"file": "JSON"})]
    tables: dict[tuple[int, str], list[Record]] = defaultdict(list)
    for depth, record in _records(document, {}, 0):
        # Lists at one depth are parts of one table if their records hold the same things.
        held = {role_of(key)[0] for key in record} & {"strike", "symbol", "cash"}
        tables[depth, " ".join(sorted(held))].append(record)
    found = sorted(tables.values(), key=len, reverse=True) + list(_keyed_tables(document))
    if not found:
        raise InputError(f"{name} is JSON with no list of records; save the quotes as one.")
    return [
        Sheet(name=name, rows=bounded(_rows(t), name), row_word="record", details={"file": "JSON"})
        for t in found
    ]


def _parse(text: str, name: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return json.loads("[" + ",\n".join(filter(str.strip, text.split("\n"))) + "]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not sound JSON ({error}); download it again.") from None


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _holds_records(node: Any, depth: int = 0) -> bool:
    if isinstance(node, list):
        return bool(node) and not _is_plain(node[0])
    return (
        isinstance(node, dict)
        and depth < _DEEPEST
        and any(_holds_records(value, depth + 1) for value in node.values())
    )


def _records(node: Any, around: Record, depth: int) -> Iterator[tuple[int, Record]]:
    """Each record below `node` with its depth. `around` has the values that it inherits."""
    if depth > _DEEPEST or _is_plain(node):
        return
    if isinstance(node, list):
        for item in node:
            if isinstance(item, dict) and not _holds_records(item) and not _as_columns(item):
                yield depth, _inheriting(_flat(item), around)
            else:
                yield from _records(item, around, depth + 1)
        return
    around = _inheriting({key: value for key, value in node.items() if _is_plain(value)}, around)
    if records := _as_columns(node):
        yield from ((depth, _inheriting(record, around)) for record in records)
        return
    for key, value in node.items():
        named: Record = {}
        if side := _SIDES.get(key_of(key)):
            named = {"option_type": side}
        elif not key.replace(".", "").isdigit() and date_readings(key):
            named = {"expiry": key}
        yield from _records(value, _inheriting(named, around), depth + 1)


def _inheriting(record: Record, around: Record) -> Record:
    """A record with those values from around it whose meaning it does not have already."""
    if not around:
        return record
    own = {role_of(key)[0] for key in record}
    return record | {k: v for k, v in around.items() if role_of(k)[0] not in own | {""}}


def _as_columns(node: Record) -> list[Record]:
    """The records of an object that holds "columns" and "data", or a list for each column."""
    names, data = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(data, list):
        return [dict(zip(map(str, names), r, strict=False)) for r in data if isinstance(r, list)]
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    plain = all(_is_plain(values[0]) for values in lists.values())
    if len(lists) < 2 or not plain or len(set(map(len, lists.values()))) > 1:
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _flat(record: Record) -> Record:
    """A record's plain values, and those of the objects in it: "bid", or "call bid"."""
    flat = {key: value for key, value in record.items() if _is_plain(value)}
    for outer, inner in record.items():
        if not isinstance(inner, dict):
            continue
        side = _SIDES.get(key_of(outer))
        for key, value in inner.items():
            if not _is_plain(value):
                continue
            joined = f"{side or outer} {key}"
            # In {"underlying": {"price": 5}}, the price is not the option's.
            apart = role_of(joined)[0] or "underlying" in outer.lower()
            flat.setdefault(joined if apart or (key in flat and not side) else key, value)
    return flat


def _keyed_tables(document: Any) -> Iterator[list[Record]]:
    """An object of objects, as pandas writes it: by column and then by row, or the reverse."""
    if not isinstance(document, dict) or not document:
        return
    if all(isinstance(v, dict) and all(map(_is_plain, v.values())) for v in document.values()):
        by_row: dict[str, Record] = defaultdict(dict)
        for column, values in document.items():
            for row, value in values.items():
                by_row[row][column] = value
        yield list(by_row.values())
        yield list(document.values())


def _rows(records: list[Record]) -> Iterator[Row]:
    names = list(dict.fromkeys(chain.from_iterable(records)))
    yield -1, tuple(map(to_cell, names))
    for number, record in enumerate(records, start=1):
        yield number, tuple(to_cell(record.get(name)) for name in names)
