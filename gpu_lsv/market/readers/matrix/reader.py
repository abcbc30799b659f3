"""A matrix of vols: expiries along one edge, and strikes or moneyness along the other."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.market.readers.points import live_expiries, unique_quotes
from gpu_lsv.market.readers.tables import units
from gpu_lsv.market.readers.tables.cells import Cell, Cells, is_missing, show, spell
from gpu_lsv.market.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    has_dated_rows,
    is_date_or_tenor,
    settle_date,
)
from gpu_lsv.market.readers.tables.headers import key_of, role_of
from gpu_lsv.market.readers.tables.sheets import Row
from gpu_lsv.market.readers.tables.table import Numbers, Strip, Table

_ACROSS_ROLES = ("strike", "moneyness")
_LABEL_PREFIX = re.compile(r"^(?:k|t|strike|iv|vol)[ _=]*(?=\d)", re.I)


def matrix_header(head: list[Row]) -> tuple[int, str] | None:
    """The first row that is mostly labels of one kind and is as wide as the data below it."""
    for index, (_, row) in enumerate(head):
        labels = [cell for cell in row if _is_label(cell)]
        named = sum(bool(role_of(cell)[0]) for cell in row)
        if len(labels) < 2 or 2 * (len(labels) + named) < _filled(row):
            continue
        below = [_filled(cells) for _, cells in head[index + 1 : index + 4]]
        if _filled(row) + ("" in row) < max(below, default=0):
            continue
        # A row with no name and no empty corner is data: the header is missing.
        if not below or len(labels) == len(row) >= max(below):
            return None
        return index, "vol matrix"
    return None


def _filled(row: Cells) -> int:
    return len(row) - row.count("")


def _bare_label(cell: Cell) -> Cell:
    return _LABEL_PREFIX.sub("", cell) if isinstance(cell, str) else cell


def _is_label(cell: Cell) -> bool:
    cell = _bare_label(cell)
    return spell(cell) is not None or role_of(cell)[0] == "atm" or is_date_or_tenor(cell)


def read_matrix(table: Table) -> Quotes:
    """The quotes in a matrix. Empty cells are counted as dropped."""
    context = table.context
    corner = _name_the_corner(table)
    if _expiries_run_across(table):
        _transpose(table)
    columns = [column for column, name in enumerate(table.header) if _is_label(name)]
    _refuse_unlabelled_vols(table, columns)
    labels, strikes = _labels(table, columns)
    settle_date(table, dated_rows=has_dated_rows(table))
    expiry = live_expiries(table, expiry_column(table), len(columns))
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


def _name_the_corner(table: Table) -> str:
    """Make sure that the column of row labels is named for what it holds. Returns its old name."""
    named = [c for role in (*EXPIRY_ROLES, *_ACROSS_ROLES) for c in table.find_all(role)]
    unknown = [
        column
        for column, name in enumerate(table.header)
        if not _is_label(name) and any(_is_label(row[column]) for row in table.rows)
        if not role_of(name)[0] or role_of(name)[0] == "vol"
    ]
    if not named and not unknown:
        raise InputError(f"{table.name} has no column of expiries beside its vols; add one.")
    corner = str(table.header[(named or unknown)[0]])
    if "delta" in corner.lower():
        raise InputError(
            f"{table.name} is labelled by delta; give strikes or moneyness, or name the columns "
            "as in an FX run: 25P, ATM, 25C."
        )
    if not named:  # "Strike \ Expiry" names the rows first
        role = role_of(re.split(r"[\\/|]| vs\.? | x ", corner)[0])[0]
        table.header[unknown[0]] = role if role in (*EXPIRY_ROLES, *_ACROSS_ROLES) else "expiry"
        if not role:
            _refuse_unclear_axes(table, unknown[0])
    return corner


def _refuse_unclear_axes(table: Table, column: int) -> None:
    """With bare numbers on both edges, rows are expiries, which span more than strikes do."""
    edges = [[row[column] for row in table.rows], [c for c in table.header if _is_label(c)]]
    if any(_is_time(cell) for edge in edges for cell in edge):
        return
    down, across = ([s.value for s in map(spell, edge) if s and s.value] or [1.0] for edge in edges)
    if len(down) > 1 and max(down) / min(down) < min(max(across) / min(across), 3):
        raise InputError(
            f"{table.name} does not say which edge holds the expiries; "
            "write expiry or strike above the first column."
        )


def _is_time(cell: Cell) -> bool:
    return spell(cell) is None and is_date_or_tenor(cell)


def _expiries_run_across(table: Table) -> bool:
    """Dates and tenors show which edge holds the expiries. Failing those, the corner does."""
    edges = [column for role in (*EXPIRY_ROLES, *_ACROSS_ROLES) for column in table.find_all(role)]
    dated = [column for column in edges if any(_is_time(row[column]) for row in table.rows)]
    if dated and table.roles[dated[0]][0] in _ACROSS_ROLES:  # the corner names the header
        table.header[dated[0]] = "expiry"
    if dated:
        return False
    return any(map(_is_time, table.header)) or table.roles[edges[0]][0] in _ACROSS_ROLES


def _transpose(table: Table) -> None:
    """Turn a matrix whose columns are expiries. Its rows become columns, a forward row too."""
    edge = next(c for role in (*_ACROSS_ROLES, *EXPIRY_ROLES) for c in table.find_all(role))
    columns = [column for column, name in enumerate(table.header) if _is_label(name)]
    _refuse_unlabelled_vols(table, columns)
    header, rows = table.header, table.rows
    table.across = [table.header_place, *table.places]
    table.header = ["expiry", *(row[edge] for row in rows)]
    table.rows = [(_bare_label(header[c]), *(row[c] for row in rows)) for c in columns]
    table.places = [f"column {show(header[column])}" for column in columns]
    table.header_place = f"column {edge + 1}"


def _refuse_unlabelled_vols(table: Table, columns: list[int]) -> None:
    """A damaged label would otherwise take its whole column out of the matrix."""
    if not columns:
        raise InputError(f"{table.name} has no strikes along its edge; add them.")
    for column in range(max(columns[0] - 1, 0), min(columns[-1] + 2, len(table.header))):
        name, size = table.header[column], _typical_size(table, column)
        if column in columns or role_of(name)[0] or np.isnan(size) or (column, name) == (0, ""):
            continue
        neighbour = _typical_size(table, min(columns, key=lambda other: abs(other - column)))
        if columns[0] < column < columns[-1] or neighbour / 3 < size < neighbour * 3:
            raise _row_strip(table, table.header, table.header_place, [column]).error(
                0, "give the strike, moneyness or expiry of the vols that it labels"
            )


def _typical_size(table: Table, column: int) -> float:
    """The median of a column's numbers as they are written, or NaN if it has none."""
    spellings = (spell(row[column]) for row in table.rows)
    values = [each.value for each in spellings if each and each.value]
    return float(np.median(values)) if values else np.nan


def _row_strip(table: Table, row: Sequence[Cell], place: str, columns: list[int]) -> Strip:
    places = [table.across[c] if table.across else f"column {c + 1}" for c in columns]
    cells = [_bare_label(row[column]) for column in columns]
    return Strip(name="", cells=cells, source=table.name, places=places, across=place)


def _labels(table: Table, columns: list[int]) -> tuple[Numbers, Numbers | None]:
    """The labels of the columns and, if a second row of labels is there, their strikes."""
    first = _label_numbers(table, _row_strip(table, table.header, table.header_place, columns))
    edge = next(c for role in EXPIRY_ROLES for c in table.find_all(role))
    name = table.rows[0][edge]
    if not (is_missing(name) or role_of(name)[0] in _ACROSS_ROLES) or len(table.rows) == 1:
        return first, None
    second = table.numbers(_row_strip(table, table.rows[0], table.places[0], columns))
    table.keep_rows(index > 0 for index in range(len(table.rows)))
    if not first.percent.any() and (second.percent.any() or role_of(name)[0] == "moneyness"):
        return second, first
    return first, second


def _label_numbers(table: Table, strip: Strip) -> Numbers:
    """The labels as numbers, with "ATM" as 100%, 1 or 0% to match its neighbours."""
    strip.require(
        ~np.array([_is_time(cell) for cell in strip.cells]),
        "give a strike or a moneyness. Label vols by delta as in an FX run: 25P, ATM, 25C",
    )
    at_the_money = np.array([key_of(cell).startswith("atm") for cell in strip.cells])
    cells = ["" if atm else cell for cell, atm in zip(strip.cells, at_the_money, strict=True)]
    labels = table.numbers(replace(strip, cells=cells), optional=True)
    values, percent = labels.values, labels.percent
    if at_the_money.any():
        middle = 0.0 if (values < 0).any() else 100.0 if (values > 10).any() else 1.0
        values = np.where(at_the_money, middle, values)
        percent = percent | (at_the_money & percent.any())
    strip.require(
        np.isin(np.arange(len(values)), np.unique(values, return_index=True)[1]),
        "that label is there twice. Keep one",
    )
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
    unit = units.strike_unit(table, labels, curves.spot, hint)
    if unit == "absolute":
        details["strikes given as"] = "absolute"
        return table.positive(labels.strip)
    base = units.moneyness_base(table, corner)
    details["strikes given as"] = f"{unit} of the {base}"
    ratio = units.moneyness(labels, unit)
    return ratio * (curves.spot if base == "spot" else curves.forward(expiry)[:, None])
