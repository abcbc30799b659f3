"""A matrix of vols: expiries along one edge, and strikes, moneyness or deltas along the other."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.readers.fx.delta_ladder import DELTA_UNITS, wing_names
from gpu_lsv.readers.fx.fx_run import is_fx_run, read_fx_run
from gpu_lsv.readers.matrix.edges import (
    ACROSS_ROLES,
    is_label,
    is_time,
    refuse_unlabelled_vols,
    row_strip,
    turn_upright,
)
from gpu_lsv.readers.points import keep_one_market, live_expiries, unique_quotes
from gpu_lsv.readers.tables import units
from gpu_lsv.readers.tables.contents import name_expiry_dates, settle_underlying
from gpu_lsv.readers.tables.contracts import scaled_strikes
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES
from gpu_lsv.readers.tables.headers import key_of, role_of
from gpu_lsv.readers.tables.table import Numbers, Strip, Table
from gpu_lsv.readers.tables.titles import title_text
from gpu_lsv.spelling import is_missing, spell

_SAME_ATM = 0.05  # relative: the 50-delta strike is near the forward, and not on it


def read_matrix(table: Table) -> Quotes:
    """The quotes in a matrix. Empty cells are counted as dropped."""
    context = table.context
    name_expiry_dates(table)
    corner = turn_upright(table)
    settle_underlying(table)
    if is_fx_run({role for role, _ in table.roles}):
        return read_fx_run(table)
    columns = [column for column, name in enumerate(table.header) if is_label(name)]
    refuse_unlabelled_vols(table, columns)
    if (deltas := _deltas_beside_atm(table, columns)) or _is_by_delta(table, corner):
        columns = deltas or columns
        _name_the_deltas(table, columns, corner)
        return read_fx_run(table)
    labels, strikes = _labels(table, columns)
    keep_one_market(table)
    expiry = live_expiries(table, len(columns))
    cells = [table.numbers(table.column(column), optional=True) for column in columns]
    if all(np.isnan(numbers.values).all() for numbers in cells):
        raise InputError(
            f"{table.name} has no vols in its cells; if they are formulas, save the values."
        )
    vols, _ = units.read_vols(table, cells)
    spot = choose_spot(context, _spot_from_strikes(labels, strikes) or stated_spot(table))
    curves = curves_of(table, expiry, spot)
    grid = _strike_grid(table, corner, labels, strikes, expiry, curves)
    quoted = ~np.isnan(vols)
    context.drop("empty", np.sum(~quoted))
    expiries = np.broadcast_to(expiry[:, None], vols.shape)
    points = expiries[quoted], np.broadcast_to(grid, vols.shape)[quoted], vols[quoted]
    return unique_quotes(context, curves, points)


def _deltas_beside_atm(table: Table, columns: list[int]) -> list[int]:
    """The columns of a ladder of deltas, if a column of ATM vols shows that its 50 is the money.

    That column, and deltas of 0 and 100, which no strike has, are set aside.
    """
    strip = row_strip(table, table.header, table.header_place, columns)
    spellings = zip(columns, map(spell, strip.cells), strict=True)
    labels = {column: each.value for column, each in spellings if each and each.value is not None}
    atm, is_given = table.find_all("atm"), table.context.peek("strike_unit")
    if not ((atm or is_given) and labels) or is_given not in (None, *DELTA_UNITS):
        return []
    whole = 100 if max(labels.values()) > 1 else 1
    middle = [column for column, label in labels.items() if label == whole / 2]
    ladder = np.array(list(labels.values()))
    if not (middle and units.is_ladder_of_deltas(ladder, 0.5 if is_given else 0.3)):
        return []
    if not is_given:
        ratio = table.loose_numbers(middle[0]) / table.loose_numbers(atm[0])
        if np.mean(np.abs(ratio - 1) < _SAME_ATM) <= 0.5:
            return []
    deltas = [column for column, label in labels.items() if 0 < label < whole]
    for column in set(columns) - set(deltas):
        table.rename(column, "set aside")
    return deltas


def _is_by_delta(table: Table, corner: str) -> bool:
    if given := table.context.peek("strike_unit"):
        return given in DELTA_UNITS
    words = " ".join([corner, *title_text(table)]).lower()
    elsewhere = re.search("strike|money", words)
    return bool(re.search("delta|δ", corner.lower()) or ("delta" in words and not elsewhere))


def _name_the_deltas(table: Table, columns: list[int], corner: str) -> None:
    strip = row_strip(table, table.header, table.header_place, columns)
    cells = ["" if key_of(cell).startswith("atm") else cell for cell in strip.cells]
    labels = table.numbers(replace(strip, cells=cells), optional=True)
    names = wing_names(table, labels, " ".join([corner, *title_text(table)]))
    strip.require_once(
        names, "that delta is there twice. Write puts as 25P or -25, and calls as 25C"
    )
    for column, name in zip(columns, names, strict=True):
        table.rename(column, name)


def _labels(table: Table, columns: list[int]) -> tuple[Numbers, Numbers | None]:
    """The labels of the columns and, if a second row of labels is there, their strikes."""
    first = _label_numbers(table, row_strip(table, table.header, table.header_place, columns))
    edge = next(c for role in EXPIRY_ROLES for c in table.find_all(role))
    name = table.rows[0][edge]
    if not (is_missing(name) or role_of(name)[0] in ACROSS_ROLES) or len(table.rows) == 1:
        return first, None
    second = table.numbers(row_strip(table, table.rows[0], table.places[0], columns))
    table.keep_rows(index > 0 for index in range(len(table.rows)))
    if not first.percent.any() and (second.percent.any() or role_of(name)[0] == "moneyness"):
        return second, first
    return first, second


def _label_numbers(table: Table, strip: Strip) -> Numbers:
    """The labels as numbers, with "ATM" as 100%, 1 or 0% to match its neighbours."""
    strip.require(
        ~np.array([is_time(cell) for cell in strip.cells]),
        "give a strike or a moneyness. Label vols by delta as in an FX run: 25P, ATM, 25C",
    )
    at_the_money = np.array([key_of(cell).startswith("atm") for cell in strip.cells])
    cells = ["" if atm else cell for cell, atm in zip(strip.cells, at_the_money, strict=True)]
    labels = table.numbers(replace(strip, cells=cells), optional=True)
    values, percent = labels.values, labels.percent
    if at_the_money.any():
        if not table.context.has("strike_unit"):
            units.refuse_deltas(strip, values[~at_the_money])
        middle = 0.0 if (values < 0).any() else 100.0 if (values > 10).any() else 1.0
        values = np.where(at_the_money, middle, values)
        percent = percent | (at_the_money & percent.any())
    strip.require_once(values, "that label is there twice. Keep one")
    return Numbers(strip=strip, values=values, percent=percent)


def _spot_from_strikes(labels: Numbers, strikes: Numbers | None) -> tuple[float, str] | None:
    if strikes is None:
        return None
    strikes.strip.require(~strikes.percent, "give a strike, not a percentage")
    in_percent = labels.percent.any() or np.abs(labels.values).max() > 10
    ratio = units.moneyness(labels, "percent" if in_percent else "ratio")
    spots = strikes.values / ratio
    typical = float(np.median(spots))
    strikes.strip.require(
        np.abs(spots / typical - 1) < 0.005,
        "a row with no expiry must hold the strikes, in proportion to the moneyness above it",
    )
    return float(spots[np.argmin(np.abs(ratio - 1))]), "the row of strikes"


def _strike_grid(
    table: Table,
    corner: str,
    labels: Numbers,
    strikes: Numbers | None,
    expiry: Floats,
    curves: Curves,
) -> Floats:
    """Absolute strikes, of shape (columns,) or (rows, columns)."""
    details = table.context.details
    if strikes is not None:
        details["strikes given as"] = f"absolute, on {strikes.strip.across}"
        return strikes.values
    relative = "money" in corner.lower() or any(
        key_of(c).startswith("atm") for c in labels.strip.cells
    )
    hint = "moneyness" if relative else "strike" if "strike" in corner.lower() else None
    if re.search(r"(?<![a-z])(log|ln)", corner.lower()):
        hint = "log_moneyness"
    if table.context.has("strike_scale"):
        hint = "strike"
    unit = units.strike_unit(table, labels, curves.spot, hint)
    if unit == "absolute":
        is_named = hint or any(re.match(r"(k|strike)[ _=]*\d", str(c), re.I) for c in table.header)
        if not is_named and units.is_ladder_of_deltas(labels.values, reach=0.5):
            question = "whether its labels are strikes or deltas (call-delta, put-delta)"
            table.context.assume("strike_unit", question, unit, standing="doubtful")
        details["strikes given as"] = "absolute"
        return scaled_strikes(table, table.positive(labels.strip), None)
    forward = curves.forward(expiry)[:, None]
    return units.strikes_from_moneyness(table, labels, unit, corner, curves.spot, forward)
