"""Expiries and strikes from a table's columns, held against those in its option symbols."""

from __future__ import annotations

import datetime

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.expiries import require_dates
from gpu_lsv.readers.tables.headers import key_of
from gpu_lsv.readers.tables.symbols import OptionSymbol, parse_symbol
from gpu_lsv.readers.tables.table import Strip, Table

Contracts = list[OptionSymbol | None]
THOUSANDTHS = 0.001
"""The scale of strikes that are written as in the OCC's symbols."""
_DAYS_APART = 2  # a symbol may bear the Saturday after the last day, or the day after it


def symbol_columns(table: Table) -> list[int]:
    """The columns that hold option symbols."""
    return [
        column
        for column, (role, _) in enumerate(table.roles)
        if role in ("symbol", "") and key_of(table.header[column]) != "setaside"
        if any(parse_symbol(row[column]) for row in table.rows[:20])
    ]


def contracts_of(table: Table, limit: int | None = None) -> Contracts:
    """What each row's symbol says. Side by side, either symbol of the row will do."""
    rows = table.rows[:limit]
    contracts: Contracts = [None] * len(rows)
    for column in symbol_columns(table):
        table.used.add(column)
        contracts = [c or parse_symbol(row[column]) for c, row in zip(contracts, rows, strict=True)]
    return contracts


def all_contracts(table: Table, contracts: Contracts, missing: str) -> list[OptionSymbol]:
    """The contracts, which every row must have because the column `missing` is not there."""
    if not any(contracts):
        flag = "give --expiry YYYY-MM-DD, or " * (missing == "expiry")
        raise InputError(
            f"{table.name} has no {missing} column, and no symbols such as SPXW260320C07000000 "
            f"that hold it; {flag}add the column, or name it with --columns {missing}=NAME."
        )
    if None in contracts:
        raise InputError(
            f"{table.name}, {table.places[contracts.index(None)]} has no option symbol that can "
            f"be read; correct it, or add a column for the {missing}."
        )
    return [contract for contract in contracts if contract]


def warn_of_conflicts(table: Table, what: str, agree: list[bool], outcome: str = "") -> None:
    """Say on how many rows a column contradicts the symbols, and which was believed."""
    if not all(agree):
        table.context.warnings.append(
            f"On {agree.count(False):,} of the rows, first {table.places[agree.index(False)]}, the "
            f"{what} differs from that in the option's symbol. "
            + (
                outcome
                or f"The {what} column was used; --columns {what.replace(' ', '_')}= sets it aside."
            )
        )


def expiry_dates(table: Table, column: Strip, contracts: Contracts) -> list[datetime.date]:
    """The column's dates. Where a symbol has another it wins, as no spreadsheet rewrites one."""
    try:
        dates = require_dates(table, column)
    except InputError:
        # The symbols settle the order of day and month, even if it changes from row to row.
        cells = zip(contracts, column.cells, strict=True)
        if not all(contract and date_readings(cell) for contract, cell in cells):
            raise
        readings = [list(date_readings(cell).values()) for cell in column.cells]
        dates = [
            c.expiry if c and c.expiry in found else found[0]
            for c, found in zip(contracts, readings, strict=True)
        ]
    agree = [
        not contract or abs((contract.expiry - date).days) <= _DAYS_APART
        for contract, date in zip(contracts, dates, strict=True)
    ]
    if all(agree):
        return dates
    used = [
        d if ok or not c else c.expiry for c, d, ok in zip(contracts, dates, agree, strict=True)
    ]
    first = agree.index(False)
    warn_of_conflicts(
        table,
        "expiry",
        agree,
        f"The symbol's date was used: {used[first]} for {dates[first]}. To trust the column, set "
        "the symbols aside with --columns symbol=",
    )
    return used


def scaled_strikes(table: Table, strike: Floats, level: float | None) -> Floats:
    """Strikes times --strike-scale, or in thousandths if the file's own `level` shows them so.

    `level` is a spot, a forward or a symbol's strike: any price that lies among the true strikes.
    """
    if table.context.has("strike_scale"):
        return rescale(table, strike, table.context.option("strike_scale"), "from --strike-scale")
    if level and 1 / 3 < THOUSANDTHS * np.median(strike) / level < 3:
        return rescale(table, strike, THOUSANDTHS, f"as the file's {level:.6g} shows")
    return strike


def rescale(table: Table, strike: Floats, scale: float, reason: str) -> Floats:
    """The strikes times `scale`, which the summary states."""
    table.context.details["strike scale"] = f"{scale:g}, {reason}"
    return strike / (1 / scale)  # 80100 / 1000 is exactly 80.1, and 80100 × 0.001 is not
