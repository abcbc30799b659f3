"""Vols on a ladder of deltas, in a matrix or a list, renamed as the columns of an FX run.

Such a ladder is quoted by its options out of the money: the 75-delta call stands for the 25-delta
put, and the 50 for ATM. For plain forward deltas that is exact. A premium-adjusted call's delta
may never reach 75, so there it is the only reading. A list of other deltas than whole percents
is no ladder: each is that of its own option.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.curves import Curves
from gpu_lsv.readers.fx.conventions import read_conventions
from gpu_lsv.readers.fx.fx_run import blaming
from gpu_lsv.readers.points import keep_one_market
from gpu_lsv.readers.tables.expiries import expiry_column
from gpu_lsv.readers.tables.headers import key_of
from gpu_lsv.readers.tables.symbols import side_of
from gpu_lsv.readers.tables.table import Mask, Numbers, Table

DELTA_UNITS = ("call-delta", "put-delta")


def wing_names(table: Table, labels: Numbers, name: str, is_put: Mask | None = None) -> list[str]:
    """A name such as "put25", "atm" or "call10" for each delta. NaN is at the money.

    Deltas are those of calls, unless they are negative, or the user, `name` or `is_put` says not.
    """
    size = _in_percent(labels)
    labels.strip.require(
        (size >= 1) & (size <= 99) & _is_whole(size), "give a delta in whole percent, from 1 to 99"
    )
    call_deltas = np.where(_of_puts(table, labels, name, is_put), 100 - size, size)
    table.context.details["strikes given as"] += "; 50 is ATM"
    return [
        "atm" if delta == 50 else f"call{delta}" if delta < 50 else f"put{100 - delta}"
        for delta in call_deltas.round().astype(int)
    ]


def _in_percent(labels: Numbers) -> Floats:
    size = np.abs(labels.values)
    return np.nan_to_num(size * (100 if np.nanmax(size, initial=0) < 1 else 1), nan=50)


def _is_whole(size: Floats) -> Mask:
    return np.asarray(np.abs(size - size.round()) < 1e-6)


def _of_puts(table: Table, labels: Numbers, name: str, is_put: Mask | None) -> Mask:
    given = table.context.option("strike_unit")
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
    )
    return is_put


def _listed_deltas(table: Table) -> tuple[Numbers, Mask | None]:
    """A list's deltas, with NaN for "ATM", and which rows are puts if a column says."""
    strip = table.find("delta") or table.find("strike") or table.need("moneyness")
    at_the_money = np.array([key_of(cell).startswith("atm") for cell in strip.cells])
    cells = [0 if atm else cell for cell, atm in zip(strip.cells, at_the_money, strict=True)]
    labels = table.numbers(replace(strip, cells=cells))
    sides = [side_of(cell) for cell in column.cells] if (column := table.find("side")) else [None]
    if column:  # at the money, either side will do
        sides = [bool(atm) or side for side, atm in zip(sides, at_the_money, strict=True)]
    is_put = None if None in sides else ~np.array(sides)
    return replace(labels, values=np.where(at_the_money, np.nan, labels.values)), is_put


def is_on_a_ladder(table: Table) -> bool:
    """Whether a list's deltas are whole percents, and not each option's own, such as 0.2531."""
    return bool(_is_whole(_in_percent(_listed_deltas(table)[0])).all())


def strikes_of_own_deltas(table: Table, curves: Curves, expiry: Floats, vol: Floats) -> Floats:
    """The strike at which each row's option has its delta."""
    labels, is_put = _listed_deltas(table)
    size = _in_percent(labels) / 100
    labels.strip.require((size > 0) & (size < 1), "give a delta whose size is between 0 and 1")
    delta = np.where(_of_puts(table, labels, str(labels.strip.name), is_put), -size, size)
    conventions = read_conventions(table, float(expiry.max()), has_strangles=False)
    k, total_vol = np.empty(len(expiry)), vol * np.sqrt(expiry)
    for row, time in enumerate(expiry):
        with blaming(table, row):
            k[row] = (
                conventions.atm_strike(curves, time, total_vol[row])
                if np.isnan(labels.values[row])
                else conventions.rule(curves, time).strike(delta[row], total_vol[row])
            )
    return curves.forward(expiry) * np.exp(k)


def spread_list_by_delta(table: Table) -> None:
    """Turn rows of expiry, delta and vol into a row for each expiry and a column for each delta."""
    keep_one_market(table)
    labels, is_put = _listed_deltas(table)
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
