"""What a column's cells say about its meaning, where its name is missing or misleads."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from gpu_lsv.dates.parsing import date_readings, tenor_years
from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables import roots
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES, is_date_or_tenor
from gpu_lsv.readers.tables.headers import key_of
from gpu_lsv.readers.tables.headings import columns_from_headings
from gpu_lsv.readers.tables.symbols import parse_symbol, side_of
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.spelling import Cell, is_missing, spell, to_cell

_SAMPLE_ROWS = 20
_PARTS_OF_A_QUOTE = ("bid", "ask", "offer", "mid", "spread")
# Prices of one spot that were fetched a few minutes apart differ by less.
_SMALLEST_BASIS = 0.005
_OPTIONAL_ROLES = ("date", "stamp", "spot", "forward", "rate", "yield", "discount")
_TEXT_ROLES = ("", *EXPIRY_ROLES, "stamp", "last_trade", "side", "style", "symbol", "root", "pair")
_SIDE = "c|p|ce|pe|call|put"
_SIDED_STRIKE = re.compile(rf"({_SIDE})? ?([\d.,' ]*\d) ?(?(1)|({_SIDE}))", re.I)


def settle_columns(table: Table) -> None:
    """Name or add the columns that the header leaves in doubt."""
    _join_second_header_row(table)
    columns_from_headings(table, needs_expiry=not (_expiry_columns(table) or _has_symbols(table)))
    _set_aside_columns_without_values(table)
    _sides_from_strikes(table)
    _time_of_last_trade(table)
    name_expiry_dates(table)
    if not _expiry_columns(table):
        _find_expiries(table)


def _expiry_columns(table: Table) -> list[int]:
    return [column for role in EXPIRY_ROLES[:-1] for column in table.find_all(role)]


def _sample(table: Table, column: int) -> list[Cell]:
    return [row[column] for row in table.rows[:_SAMPLE_ROWS] if not is_missing(row[column])]


def _has_symbols(table: Table) -> bool:
    return any(parse_symbol(cell) for row in table.rows[:3] for cell in row)


def _join_second_header_row(table: Table) -> None:
    """Terminals write each quote's name once, above its Bid and Ask, or its Mid and Spread."""
    below = table.rows[0]
    if sum(key_of(cell) in _PARTS_OF_A_QUOTE for cell in below) < 2 or len(table.rows) == 1:
        return
    name: Cell = ""
    for column, part in enumerate(below):
        name = table.header[column] or name
        if key_of(part) in _PARTS_OF_A_QUOTE:
            table.header[column] = f"{name} {str(part).lower().replace('offer', 'ask')}"
        elif table.header[column] == "":
            table.header[column] = part
    table.keep_rows(index > 0 for index in range(len(table.rows)))


def _set_aside_columns_without_values(table: Table) -> None:
    """A service sends fields that it has no value for, and a sheet repeats names above tickers."""
    roles = [role for role, _ in table.roles]
    has_numbers = [any(map(spell, _sample(table, column))) for column in range(len(roles))]
    for column, role in enumerate(roles):
        is_empty = role in _OPTIONAL_ROLES and all(is_missing(row[column]) for row in table.rows)
        is_text = role not in _TEXT_ROLES and _sample(table, column) and not has_numbers[column]
        has_twin = any(has_numbers[other] for other in table.find_all(role))
        if is_empty or (is_text and (has_twin or key_of(table.header[column]) == "settlement")):
            table.rename(column, "set aside")


def _sides_from_strikes(table: Table) -> None:
    """Strikes written as 48.00C and 48.00P, or as C 48.00."""
    for column in table.find_all("strike")[:1]:
        if not _SIDED_STRIKE.fullmatch(str(table.rows[0][column])):
            return
        strip = table.column(column)
        found = [_SIDED_STRIKE.fullmatch(str(cell)) for cell in strip.cells]
        strip.require(np.array(list(map(bool, found))), "other strikes end in C or P, so add one")
        strikes, sides = zip(*((m[2], m[1] or m[3]) for m in found if m), strict=True)
        for other in table.find_all("side")[:1]:
            stated = (side_of(row[other]) for row in table.rows)
            agree = [side in (None, side_of(own)) for side, own in zip(stated, sides, strict=True)]
            strip.require(np.array(agree), "its row names the other side. Correct one of them")
            table.rename(other, "set aside")
        table.rows = [
            (*row[:column], strike, *row[column + 1 :])
            for row, strike in zip(table.rows, strikes, strict=True)
        ]
        table.add_column("option_type", sides)


def _time_of_last_trade(table: Table) -> None:
    """A column named "time" holds years to expiry in a textbook, and a clock in a download."""
    for column in table.find_all("years"):
        cells = _sample(table, column)
        is_clock = any(date_readings(cell) or ":" in str(cell) for cell in cells) or not cells
        is_needed = len(_expiry_columns(table)) == 1 and not (
            table.context.has("expiry") or _has_symbols(table) or table.find_all("bid")
        )
        if key_of(table.header[column]) == "time" and is_clock and not is_needed:
            table.rename(column, "last_trade")


def name_expiry_dates(table: Table) -> None:
    """Find dates of expiry under a name that is not known. They are surer than a count of days."""
    if table.find_all("expiry"):
        return
    counts = _expiry_columns(table)[:1]
    for column, (role, _) in enumerate(table.roles):
        cells = _sample(table, column)
        is_named = re.match("exp|mat", key_of(table.header[column]))
        if (
            role
            or not cells
            or not all(date_readings(c) and (is_named or not spell(c)) for c in cells)
        ):
            continue
        pairs = {(row[column], row[count]) for count in counts for row in table.rows}
        follows_count = 1 < len(pairs) == len(dict(pairs)) == len({count for _, count in pairs})
        if is_named or (
            follows_count and not re.search("pay|settle|deliv", str(table.header[column]).lower())
        ):
            table.rename(column, "expiry")
            return


def _find_expiries(table: Table) -> None:
    """--expiry, or a column of tenors with no name that is known."""
    if table.context.has("expiry") and not _has_symbols(table):
        given = table.context.option("expiry")
        cell = to_cell(given)
        if not (is_date_or_tenor(cell) or spell(cell)):
            raise InputError(
                f"--expiry is {given!r}; give YYYY-MM-DD, a tenor such as 3M, or years."
            )
        table.add_column("expiry [from --expiry]", [cell] * len(table.rows))
        return
    for column, (role, _) in enumerate(table.roles):
        cells = _sample(table, column)
        unnamed = table.header[column] == "" and not any(map(spell, cells))
        is_time = is_date_or_tenor if unnamed else tenor_years
        if not role and cells and all(map(is_time, cells)):
            table.rename(column, "expiry")
            return


def settle_underlying(table: Table) -> None:
    """Decide whether the options are on futures, if the user or the columns say."""
    context = table.context
    given = context.option("underlying")
    names = [key_of(table.header[column]) for column in table.find_all("forward")]
    reason = "as --underlying says" if given == "futures" else None
    if given != "spot" and _forwards_named_as_spot(table):
        reason = reason or "as the underlying's price differs by expiry"
    if given is None and any(name.startswith("fut") for name in names):
        reason = "as the file has a column of them"
    if given is None and (root := _futures_root(table)):
        reason = f"from the root {root}"
    if reason:
        context.on_futures(reason)


def _futures_root(table: Table) -> str | None:
    if table.context.has("root"):
        found = roots.given_roots(table.context)
    else:
        named = table.find_all("root") + table.find_all("symbol")
        found = {roots.plain_root(table.rows[0][column]) for column in named}
        found |= {contract.root for cell in table.rows[0] if (contract := parse_symbol(cell))}
    return min(found & roots.FUTURES_ROOTS, default=None)


def _forwards_named_as_spot(table: Table) -> bool:
    """Rename an "underlying price" that has a level of its own at each expiry."""
    if table.find_all("forward"):
        return False
    spots = [column for column, (role, _) in enumerate(table.roles) if role == "spot"]
    dates = _expiry_columns(table)[:1]
    symbols = [column for column, cell in enumerate(table.rows[0]) if parse_symbol(cell)][:1]
    days = {row[column] for column in table.find_all("date") for row in table.rows}
    for column in spots:
        beside_index = any(key_of(table.header[c]).startswith(("index", "estim")) for c in spots)
        if not key_of(table.header[column]).startswith("und"):
            continue
        levels = defaultdict(list)
        if len({row[column] for row in table.rows}) > 1 and len(days) < 2:
            for row in table.rows:
                contract = parse_symbol(row[symbols[0]]) if symbols and not dates else None
                expiry = row[dates[0]] if dates else contract and contract.expiry
                if (spelling := spell(row[column])) and (spelling.value or 0) > 0:
                    levels[expiry].append(np.log(spelling.value or 1))
        between = np.ptp([np.median(each) for each in levels.values()] or [0])
        within = max(map(np.ptp, levels.values()), default=0)
        if beside_index or between > max(_SMALLEST_BASIS, 4 * within):
            table.rename(column, "forward")
            return True
    return False
