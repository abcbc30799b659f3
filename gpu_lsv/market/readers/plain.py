"""One implied vol a row: expiry, strike and implied_vol."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.market.readers.points import live_expiries, unique_quotes
from gpu_lsv.market.readers.tables import units
from gpu_lsv.market.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    has_dated_rows,
    settle_date,
)
from gpu_lsv.market.readers.tables.roots import keep_one_underlying
from gpu_lsv.market.readers.tables.symbols import side_of
from gpu_lsv.market.readers.tables.table import Mask, Table


def is_vol_list(roles: set[str]) -> bool:
    has_vol = "vol" in roles or {"bid_vol", "ask_vol"} <= roles
    return has_vol and bool(roles & {"strike", "moneyness"}) and bool(roles & set(EXPIRY_ROLES))


def read_vol_list(table: Table) -> Quotes:
    """The quotes in a list of vols. A bad value is an error, never a dropped row."""
    context = table.context
    keep_one_underlying(table)
    settle_date(table, dated_rows=has_dated_rows(table))
    expiry = live_expiries(table, expiry_column(table))
    vol, spread = _vols(table)
    curves = curves_of(table, expiry, choose_spot(context, stated_spot(table)))
    strike = _strikes(table, expiry, curves)
    keep = _one_side(table, expiry, strike, curves)
    return unique_quotes(
        context,
        curves,
        (expiry[keep], strike[keep], vol[keep]),
        (spread[0][keep], spread[1][keep]) if spread else None,
    )


def _vols(table: Table) -> tuple[Floats, tuple[Floats, Floats] | None]:
    mid = table.find("vol")
    if mid is not None:
        vols, unit = units.read_vols(table, [table.numbers(mid)])
    if not (table.find_all("bid_vol") and table.find_all("ask_vol")):
        return vols[:, 0], None
    bids, asks = (
        table.numbers(table.need(role), optional=mid is not None) for role in ("bid_vol", "ask_vol")
    )
    if mid is None:
        both, unit = units.read_vols(table, [bids, asks])
        vols = both.mean(axis=1, keepdims=True)
    bid, ask = units.as_decimals(bids, unit), units.as_decimals(asks, unit)
    bids.strip.require(~(bid < 0), "give a vol of 0 or more")
    bids.strip.require(~(bid > ask), "that is above the ask. Correct the row")
    # The slack allows for a mid that was rounded to fewer digits than its bid and ask.
    bids.strip.require(~(bid > 1.01 * vols[:, 0]), "that is above the vol. Correct the row")
    asks.strip.require(~(ask < 0.99 * vols[:, 0]), "that is below the vol. Correct the row")
    return vols[:, 0], (bid, ask)


def _strikes(table: Table, expiry: Floats, curves: Curves) -> Floats:
    role = "strike" if table.find_all("strike") else "moneyness"
    labels = table.numbers(table.need(role))
    unit = units.strike_unit(table, labels, curves.spot, role)
    if unit == "absolute":
        return table.positive(labels.strip)
    if (labels.values <= 0).any() and not labels.percent.all():
        raise InputError(
            f"{labels.strip.place(int(np.argmin(labels.values)))} is not above 0; "
            "give moneyness as K/S or K/F, not as its logarithm."
        )
    base = units.moneyness_base(table, str(labels.strip.name))
    table.context.details["strikes given as"] = f"{unit} of the {base}"
    return units.moneyness(labels, unit) * (
        curves.spot if base == "spot" else curves.forward(expiry)
    )


def _one_side(table: Table, expiry: Floats, strike: Floats, curves: Curves) -> Mask:
    """Which rows to keep: of a call and a put at one point, the one that is out of the money."""
    columns = table.find_all("side")
    sides = [side_of(row[columns[0]]) for row in table.rows] if columns else [None]
    if None in sides:
        return np.ones(len(expiry), dtype=bool)
    table.used.add(columns[0])
    outside = np.array(sides) == (strike >= curves.forward(expiry))
    point = np.unique(np.column_stack([expiry, strike]), axis=0, return_inverse=True)[1].ravel()
    keep = outside | ~np.isin(point, point[outside])
    table.context.drop("in the money", np.sum(~keep))
    return keep
