"""The options of a chain, one entry each, from either arrangement of its columns."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.readers.tables import roots
from gpu_lsv.market.readers.tables.dates import DAYS_PER_YEAR, AmbiguousDateError, date_readings
from gpu_lsv.market.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    has_dated_rows,
    read_expiries,
    require_dates,
    settle_date,
    years_until,
)
from gpu_lsv.market.readers.tables.headers import key_of, role_of
from gpu_lsv.market.readers.tables.symbols import Contract, parse_symbol, side_of
from gpu_lsv.market.readers.tables.table import Mask, Table


@dataclass(frozen=True, kw_only=True)
class Book:
    """Parallel arrays with an entry for each option. A price that is not there is NaN."""

    expiry: Floats
    strike: Floats
    is_call: Mask
    bid: Floats
    ask: Floats
    root: NDArray[np.str_]

    @property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    def select(self, rows: NDArray[np.bool_ | np.intp]) -> Book:
        return Book(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})


def price_roles(roles: list[str]) -> tuple[str, str] | None:
    """The roles that give a chain's bid and ask, if the header is that of a chain."""
    for bid, ask in (("bid", "ask"), ("price", "price")):
        paired = {f"{side} {role}" for side in ("call", "put") for role in (bid, ask)} <= set(roles)
        listed = bid in roles and ask in roles
        sided = "side" in roles or "symbol" in roles or roles.count("bid") == 2
        if (paired or (listed and sided)) and ("strike" in roles or "symbol" in roles):
            return bid, ask
    return None


def read_book(table: Table) -> Book:
    """Every option of the chosen underlying and day, expired and unquoted ones included."""
    settle_date(table, dated_rows=has_dated_rows(table) or _dated_beside_symbols(table))
    contracts = _contracts(table)
    strike = _strikes(table, contracts)
    root = _roots(table, contracts)
    expiry = _expiries(table, contracts, root)
    sides = _prices(table, contracts, strike)
    book = Book(
        expiry=np.tile(expiry, len(sides)),
        strike=np.tile(strike, len(sides)),
        root=np.tile(root, len(sides)),
        is_call=np.concatenate([side[0] for side in sides]),
        bid=np.concatenate([side[1] for side in sides]),
        ask=np.concatenate([side[2] for side in sides]),
    )
    return book.select(np.array(roots.wanted_roots(table.name, book.root.tolist(), table.context)))


def _dated_beside_symbols(table: Table) -> bool:
    """Whether a "date" column is the day of the quote: it is not the expiry in the symbols."""
    return any(
        contract is not None and contract.expiry not in date_readings(row[column]).values()
        for column in table.find_all("date")
        for contract, row in zip(_contracts(table, limit=20), table.rows, strict=False)
    )


def _contracts(table: Table, limit: int | None = None) -> list[Contract | None]:
    """What each row's symbol says. Side by side, either symbol of the row will do."""
    columns = [
        column
        for column, (role, _) in enumerate(table.roles)
        if role in ("symbol", "") and any(parse_symbol(row[column]) for row in table.rows[:20])
    ]
    table.used.update(columns)
    return [
        next(filter(None, (parse_symbol(row[column]) for column in columns)), None)
        for row in table.rows[:limit]
    ]


def _all_contracts(table: Table, contracts: list[Contract | None], missing: str) -> list[Contract]:
    if not any(contracts):
        raise InputError(
            f"{table.name} has no {missing} column, and no symbols such as SPXW260320C07000000 "
            "that hold it; add the column."
        )
    if None in contracts:
        raise InputError(
            f"{table.name}, {table.places[contracts.index(None)]} has no option symbol that can "
            f"be read; correct it, or add a column for the {missing}."
        )
    return [contract for contract in contracts if contract]


def _warn_of_conflicts(table: Table, what: str, agree: list[bool]) -> None:
    if not all(agree):
        table.context.warnings.append(
            f"On {agree.count(False):,} of the rows, first {table.places[agree.index(False)]}, the "
            f"{what} differs from that in the option's symbol. The {what} column was used."
        )


def _strikes(table: Table, contracts: list[Contract | None]) -> Floats:
    column = table.find("strike")
    if column is None:
        return np.array([each.strike for each in _all_contracts(table, contracts, "strike")])
    strike = table.positive(column)
    agree = [not c or abs(c.strike - k) < 0.01 for c, k in zip(contracts, strike, strict=True)]
    _warn_of_conflicts(table, "strike", agree)
    return strike


def _roots(table: Table, contracts: list[Contract | None]) -> NDArray[np.str_]:
    if any(contracts):
        return np.array([contract.root if contract else "" for contract in contracts])
    return np.array(roots.root_cells(table) or [""] * len(contracts))


def _expiries(table: Table, contracts: list[Contract | None], root: NDArray[np.str_]) -> Floats:
    """Years from the close on the day of the quotes to each option's settlement."""
    dates = _expiry_dates(table, contracts)
    if dates is None:
        return read_expiries(table, expiry_column(table))
    years = years_until(table, [roots.settlement_day(date) for date in dates])
    # A file that calls every option SPX, weeklies too, names the underlying and not the root.
    listed_roots = any(contracts) or len(set(root)) > 1
    morning = np.isin(root, list(roots.MORNING_ROOTS)) & listed_roots
    for column, name in enumerate(table.header):
        if key_of(name) in ("settlement", "settlementtype", "ampm", "amsettlement"):
            cells = table.column(column).cells
            morning |= [str(cell).lower() in ("am", "a.m.") for cell in cells]
    table.context.details["expiries given as"] = "dates, actual/365" + (
        "; those that settle in the morning are 6.5 hours shorter" if morning.any() else ""
    )
    return years - morning * roots.MORNING_LEAD_DAYS / DAYS_PER_YEAR


def _expiry_dates(table: Table, contracts: list[Contract | None]) -> list[datetime.date] | None:
    """Each row's expiry date, or None if the table counts years or days instead."""
    roles = EXPIRY_ROLES[:-1] if any(contracts) else EXPIRY_ROLES
    if not any(table.find_all(role) for role in roles):
        return [contract.expiry for contract in _all_contracts(table, contracts, "expiry")]
    column = expiry_column(table)
    if not any(map(date_readings, column.cells[:20])):
        if all(contracts) and role_of(column.name)[0] == "expiry" and table.context.date:
            return [contract.expiry for contract in contracts if contract]
        return None
    try:
        dates = require_dates(table, column)
    except AmbiguousDateError:
        if not all(contracts):
            raise
        return [contract.expiry for contract in contracts if contract]
    agree = [not c or abs((c.expiry - d).days) <= 2 for c, d in zip(contracts, dates, strict=True)]
    _warn_of_conflicts(table, "expiry", agree)
    return dates


def _prices(
    table: Table, contracts: list[Contract | None], strike: Floats
) -> list[tuple[Mask, Floats, Floats]]:
    """(is_call, bid, ask) for each row: once if a row is one option, and twice if it is two."""
    roles = price_roles([role for role, _ in table.roles]) or ("bid", "ask")
    calls = np.ones(len(strike), dtype=bool)

    def read(columns: list[int]) -> list[Floats]:
        numbers = [table.numbers(table.column(column), optional=True) for column in columns]
        for each in numbers:
            each.strip.require(~each.percent, "give a price, or name the column bid_vol or ask_vol")
        return [each.values for each in numbers]

    if all(table.find_all(f"{side} {role}") for side in ("call", "put") for role in roles):
        bids, asks = (
            read([table.find_all(f"{side} {role}")[0] for side in ("call", "put")])
            for role in roles
        )
        return [(calls, bids[0], asks[0]), (~calls, bids[1], asks[1])]
    bids, asks = (read(table.find_all(role)) for role in roles)
    if len(bids) == len(asks) == 1:
        return [(_sides(table, contracts), bids[0], asks[0])]
    if len(bids) != 2 or len(asks) != 2:
        raise InputError(
            f"{table.name} has {len(bids)} bid and {len(asks)} ask columns; "
            "keep one of each, or one of each for calls and for puts."
        )
    first = calls if _falls_with(strike, asks[0] - asks[1]) else ~calls
    table.context.details["arrangement"] = "calls beside puts" if first[0] else "puts beside calls"
    return [(first, bids[0], asks[0]), (~first, bids[1], asks[1])]


def _falls_with(strike: Floats, difference: Floats) -> bool:
    """Call minus put falls with the strike, which tells the sides apart whatever their labels."""
    known = ~np.isnan(difference)
    order = np.argsort(strike[known], kind="stable")
    low, high = np.array_split(difference[known][order], 2)
    return len(high) == 0 or bool(np.median(low) >= np.median(high))


def _sides(table: Table, contracts: list[Contract | None]) -> Mask:
    columns = [
        column
        for _, column in sorted(
            (rank, c) for c, (role, rank) in enumerate(table.roles) if role == "side"
        )
        if any(side_of(row[column]) is not None for row in table.rows[:20])
    ]
    if not columns:
        return np.array([each.is_call for each in _all_contracts(table, contracts, "option_type")])
    column = table.column(columns[0])
    sides = [side_of(cell) for cell in column.cells]
    column.require(np.array([side is not None for side in sides]), "give call or put")
    agree = [not c or c.is_call == side for c, side in zip(contracts, sides, strict=True)]
    _warn_of_conflicts(table, "option type", agree)
    return np.array(sides)
