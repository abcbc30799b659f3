"""Vols on a ladder of deltas, in a matrix or a list, renamed as the columns of an FX run.

Such a ladder is quoted by its options out of the money: the 75-delta call stands for the 25-delta
put, and the 50 for ATM. For plain forward deltas that is exact. A premium-adjusted call's delta
may never reach 75, so there it is the only reading.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.readers.points import keep_one_market
from gpu_lsv.readers.tables.expiries import expiry_column
from gpu_lsv.readers.tables.symbols import side_of
from gpu_lsv.readers.tables.table import Mask, Numbers, Table

DELTA_UNITS = ("call-delta", "put-delta")


def wing_names(table: Table, labels: Numbers, name: str, is_put: Mask | None = None) -> list[str]:
    """A name such as "put25", "atm" or "call10" for each delta. NaN is at the money.

    Deltas are those of calls, unless they are negative, or the user, `name` or `is_put` says not.
    """
    given = table.context.option("strike_unit")
    size = np.abs(labels.values)
    size = np.nan_to_num(size * (100 if np.nanmax(size, initial=0) < 1 else 1), nan=50)
    labels.strip.require(
        (size >= 1) & (size <= 99) & (np.abs(size - size.round()) < 1e-6),
        "give a delta in whole percent, from 1 to 99",
    )
    of_puts = given == "put-delta" if given else "put" in name.lower()
    if is_put is None and not (of_puts or "call" in name.lower() or (labels.values < 0).any()):
        table.context.assume("strike_unit", "whose deltas it has", "call-delta", standing="usual")
    is_put = (labels.values < 0) | (of_puts if is_put is None else is_put)
    table.context.details["strikes given as"] = (
        "deltas of puts"
        if is_put.all()
        else "deltas of calls and of puts"
        if is_put.any()
        else "deltas of calls"
    ) + "; 50 is ATM"
    call_deltas = np.where(is_put, 100 - size, size).round().astype(int)
    return [
        "atm" if delta == 50 else f"call{delta}" if delta < 50 else f"put{100 - delta}"
        for delta in call_deltas
    ]


def spread_list_by_delta(table: Table) -> None:
    """Turn rows of expiry, delta and vol into a row for each expiry and a column for each delta."""
    keep_one_market(table)
    labels = table.numbers(table.find("delta") or table.find("strike") or table.need("moneyness"))
    sides = [side_of(cell) for cell in column.cells] if (column := table.find("side")) else [None]
    is_put = None if None in sides else ~np.array(sides)
    names = wing_names(table, labels, str(labels.strip.name), is_put)
    expiries, vols = expiry_column(table).cells, table.need("vol").cells
    # Where a call and a put share a point, the one out of the money comes last and is kept.
    order = np.argsort(-np.abs(labels.values), kind="stable")
    grid = {(expiries[row], names[row]): vols[row] for row in order}
    table.context.drop("duplicate", len(names) - len(grid))
    first_rows = {expiries.index(expiry) for expiry in set(expiries)}
    table.keep_rows(row in first_rows for row in range(len(expiries)))
    for name in dict.fromkeys(names):
        table.add_column(name, [grid.get((expiries[row], name), "") for row in sorted(first_rows)])
