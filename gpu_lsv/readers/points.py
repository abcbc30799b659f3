"""Steps that every layout of vols shares, from its rows to finished quotes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.contracts import contracts_of, expiry_dates
from gpu_lsv.readers.tables.expiries import (
    expiry_column,
    has_dated_rows,
    read_expiries,
    settle_date,
)
from gpu_lsv.readers.tables.roots import keep_one_underlying
from gpu_lsv.readers.tables.table import Table


def keep_one_market(table: Table) -> None:
    """Leave the rows of one underlying and one day."""
    keep_one_underlying(table)
    settle_date(table, dated_rows=has_dated_rows(table))


def live_expiries(table: Table, quotes_per_row: int = 1) -> Floats:
    """Years to expiry for each row, after rows whose date has passed are taken out of the table."""
    column, contracts = expiry_column(table), contracts_of(table)
    if any(contracts) and date_readings(column.cells[0]):
        column = replace(column, cells=list(map(str, expiry_dates(table, column, contracts))))
    expiry = read_expiries(table, column)
    if "dates" not in table.context.details["expiries given as"]:
        column.require(expiry > 0, "give an expiry above 0")
    if not (expiry > 0).any():
        raise InputError(
            f"Every expiry in {table.name} is on or before {table.context.date}; check --date."
        )
    table.context.drop("expired", quotes_per_row * np.sum(expiry <= 0))
    table.keep_rows(expiry > 0)
    return expiry[expiry > 0]


def unique_quotes(
    context: Context,
    curves: Curves,
    points: tuple[Floats, Floats, Floats],
    spread: tuple[Floats, Floats] | None = None,
) -> Quotes:
    """Quotes from (expiry, strike, vol) in the order given, without rows that repeat another."""
    expiry, strike, vol = points
    keep = np.sort(np.unique(np.column_stack(points), axis=0, return_index=True)[1])
    context.drop("duplicate", len(expiry) - len(keep))
    places, counts = np.unique(np.column_stack(points[:2])[keep], axis=0, return_counts=True)
    if twice := places[counts > 1].tolist():
        context.warnings.append(
            f"{len(twice)} of the points, first expiry {twice[0][0]:.4g} and strike "
            f"{twice[0][1]:g}, are quoted more than once with different vols. All were kept."
        )
    return Quotes(
        expiry=expiry[keep],
        strike=strike[keep],
        implied_vol=vol[keep],
        curves=curves,
        bid_vol=spread[0][keep] if spread else None,
        ask_vol=spread[1][keep] if spread else None,
    )
