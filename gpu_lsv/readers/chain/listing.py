"""The options of a chain, one entry each, from either arrangement of its columns."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.parsing import date_readings, time_of_day
from gpu_lsv.dates.years import DAYS_PER_YEAR, MORNING_LEAD_DAYS
from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables import roots
from gpu_lsv.readers.tables.contracts import (
    Contracts,
    all_contracts,
    contracts_of,
    expiry_dates,
    scaled_strikes,
    symbol_columns,
    warn_of_conflicts,
)
from gpu_lsv.readers.tables.evidence import stated_deltas
from gpu_lsv.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    has_dated_rows,
    read_expiries,
    settle_date,
    years_until,
)
from gpu_lsv.readers.tables.headers import key_of, original_name, role_of
from gpu_lsv.readers.tables.symbols import is_dashed, side_of
from gpu_lsv.readers.tables.table import Mask, Table
from gpu_lsv.spelling import Cell, spell


@dataclass(frozen=True, kw_only=True)
class Listing:
    """Parallel arrays with an entry for each option. A price that is not there is NaN."""

    expiry: Floats
    strike: Floats
    is_call: Mask
    bid: Floats
    ask: Floats
    root: NDArray[np.str_]
    stated_vol: Floats  # the file's own, in its own unit
    stated_forward: Floats
    stated_delta: Floats  # its size

    @property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    def select(self, rows: NDArray[np.bool_ | np.intp]) -> Listing:
        return Listing(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})


def price_roles(header: Sequence[Cell]) -> tuple[str, str] | None:
    """The roles that give a chain's bid and ask, if the header is that of a chain."""
    ranked = [role_of(name) for name in header]
    roles = [role for role, _ in ranked]
    for bid, ask in (("bid", "ask"), ("price", "price")):
        paired = {f"{side} {role}" for side in ("call", "put") for role in (bid, ask)} <= set(roles)
        listed = bid in roles and ask in roles
        twins = roles.count("bid") == 2 or any(ranked.count(r) == 2 for r in ranked if r[0] == bid)
        sided = "side" in roles or "symbol" in roles or twins
        if (paired or (listed and sided)) and ("strike" in roles or "symbol" in roles):
            return bid, ask
    return None


def read_listing(table: Table) -> Listing:
    """Every option of the chosen underlying and day, expired and unquoted ones included."""
    settle_date(table, dated_rows=has_dated_rows(table) or _dated_beside_symbols(table))
    contracts = contracts_of(table)
    strike = _strikes(table, contracts)
    root = _roots(table, contracts)
    expiry = _expiries(table, contracts, root)
    sides = _prices(table, contracts, strike)
    chain = Listing(
        expiry=np.tile(expiry, len(sides)),
        strike=np.tile(strike, len(sides)),
        root=np.tile(root, len(sides)),
        is_call=np.concatenate([side[0] for side in sides]),
        bid=np.concatenate([side[1] for side in sides]),
        ask=np.concatenate([side[2] for side in sides]),
        stated_vol=_stated_vols(table, len(sides)),
        stated_delta=_stated_deltas(table, sides[0][0], len(sides)),
        stated_forward=np.tile(_stated_forwards(table), len(sides)),
    )
    wanted = roots.wanted_roots(table.name, chain.root.tolist(), table.context)
    table.keep_rows(wanted[: len(table.rows)])  # another underlying has a spot of its own
    return chain.select(np.array(wanted))


def _dated_beside_symbols(table: Table) -> bool:
    """Whether a "date" column is the day of the quote: it is not the expiry in the symbols."""
    return any(
        contract is not None and contract.expiry not in date_readings(row[column]).values()
        for column in table.find_all("date")
        for contract, row in zip(contracts_of(table, limit=20), table.rows, strict=False)
    )


def _strikes(table: Table, contracts: Contracts) -> Floats:
    column = table.find("strike")
    if column is None:
        known = all_contracts(table, contracts, "strike")
        return scaled_strikes(table, np.array([contract.strike for contract in known]), None)
    written = table.positive(column)
    in_symbols = np.array([contract.strike if contract else np.nan for contract in contracts])
    level = float(np.nanmedian(in_symbols)) if any(contracts) else None
    strike = scaled_strikes(table, written, level)
    differs = np.fmin(np.abs(in_symbols - strike), np.abs(in_symbols - written)) >= 0.01
    warn_of_conflicts(table, "strike", (~differs).tolist())
    return strike


def _stated_vols(table: Table, count: int) -> Floats:
    """The file's own vols, in any unit, for each of the `count` options on a row."""
    columns = table.find_all("call vol")[:1] + table.find_all("put vol")[:1]
    # In a chain, "Vol" is as often the volume.
    columns = columns or [c for c in table.find_all("vol") if key_of(table.header[c]) != "vol"]
    if len(columns) not in (1, count):
        return np.full(count * len(table.rows), np.nan)
    return np.concatenate(
        [table.loose_numbers(column) for column in columns] * (count // len(columns))
    )


def _stated_deltas(table: Table, first_is_call: Mask, count: int) -> Floats:
    """The file's own deltas, if it has one for each of the `count` options on a row."""
    columns = [column for column, (role, _) in enumerate(table.roles) if role == "delta"]
    if len(columns) != count:
        return np.full(count * len(table.rows), np.nan)
    if key_of(table.header[columns[0]]) == ("putdelta" if first_is_call[0] else "calldelta"):
        columns.reverse()
    return np.concatenate([stated_deltas(table, column) for column in columns])


def _stated_forwards(table: Table) -> Floats:
    columns = table.find_all("forward")[:1]
    table.used.update(columns)
    return table.loose_numbers(columns[0]) if columns else np.full(len(table.rows), np.nan)


def _roots(table: Table, contracts: Contracts) -> NDArray[np.str_]:
    if any(contracts):
        return np.array([contract.root if contract else "" for contract in contracts])
    return np.array(roots.root_cells(table) or [""] * len(contracts))


def _expiries(table: Table, contracts: Contracts, root: NDArray[np.str_]) -> Floats:
    """Years from the close on the day of the quotes to each option's settlement."""
    dates = _expiry_dates(table, contracts)
    if dates is None:
        return read_expiries(table, expiry_column(table))
    last_days = {date: roots.settlement_day(date) for date in set(dates)}
    years = years_until(table, [last_days[date] for date in dates])
    if (gained := _days_gained_by_the_clock(table)) is not None:
        table.context.details["expiries given as"] = "dates and times, actual/365"
        return years + gained / DAYS_PER_YEAR
    # A file that calls every option SPX, weeklies too, names the underlying and not the root.
    listed_roots = any(contracts) or len(np.unique(root)) > 1
    morning = np.isin(root, list(roots.MORNING_ROOTS)) & listed_roots
    for column, name in enumerate(map(original_name, table.header)):
        if key_of(name) in ("settlement", "settlementtype", "ampm", "amsettlement"):
            cells = table.column(column).cells
            early = ("am", "a.m.", *("1", "1.0", "true") * (key_of(name) == "amsettlement"))
            morning |= [str(cell).lower() in early for cell in cells]
    table.context.details["expiries given as"] = "dates, actual/365" + (
        "; those that settle in the morning are 6.5 hours shorter" if morning.any() else ""
    )
    return years - morning * MORNING_LEAD_DAYS / DAYS_PER_YEAR


def _expiry_dates(table: Table, contracts: Contracts) -> list[datetime.date] | None:
    """Each row's expiry date, or None if the table counts years or days instead."""
    roles = EXPIRY_ROLES[:-1] if any(contracts) else EXPIRY_ROLES
    if not any(table.find_all(role) for role in roles):
        return [contract.expiry for contract in all_contracts(table, contracts, "expiry")]
    column = expiry_column(table)
    if any(map(date_readings, column.cells[:20])):
        return expiry_dates(table, column, contracts)
    if not (all(contracts) and role_of(column.name)[0] == "expiry" and table.context.date):
        return None
    return [contract.expiry for contract in contracts if contract]


def _days_gained_by_the_clock(table: Table) -> float | None:
    """Coins trade around the clock, so the hours of the quote and of the expiry both count."""
    quoted, row = table.context.time_of_day, table.rows[0]
    if quoted is None:
        return None
    stamped = [
        time_of_day(row[column]) for column in table.find_all("expiry") if spell(row[column])
    ]
    if any(is_dashed(row[column]) for column in symbol_columns(table)):
        stamped.append(roots.COIN_EXPIRY_DAYS)
    return next((expires - quoted for expires in stamped if expires), None)


def _prices(
    table: Table, contracts: Contracts, strike: Floats
) -> list[tuple[Mask, Floats, Floats]]:
    """(is_call, bid, ask) for each row: once if a row is one option, and twice if it is two."""
    roles = price_roles(table.header) or ("bid", "ask")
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


def _sides(table: Table, contracts: Contracts) -> Mask:
    columns = [
        column
        for _, column in sorted(
            (rank, c) for c, (role, rank) in enumerate(table.roles) if role == "side"
        )
        if any(side_of(row[column]) is not None for row in table.rows[:20])
    ]
    if not columns:
        return np.array([each.is_call for each in all_contracts(table, contracts, "option_type")])
    column = table.column(columns[0])
    sides = [side_of(cell) for cell in column.cells]
    column.require(np.array([side is not None for side in sides]), "give call or put")
    agree = [not c or c.is_call == side for c, side in zip(contracts, sides, strict=True)]
    warn_of_conflicts(table, "option type", agree)
    return np.array(sides)
