"""The two edges of a matrix: find them, and turn it so that its expiries run down."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES, is_date_or_tenor
from gpu_lsv.readers.tables.headers import role_of
from gpu_lsv.readers.tables.sheets import Row
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.spelling import Cell, Cells, show, spell

ACROSS_ROLES = ("strike", "moneyness", "log_moneyness", "delta")
_CARRY_ROLES = ("forward", "points", "rate", "yield", "discount")
_DELTA_LABEL = re.compile(r"(-?\d\d?) ?(d|delta|δ)", re.I)
_WING_ROLE = re.compile(r"atm|(call|put|rr|bf) \d+")
_LABEL_PREFIX = re.compile(r"^(?:k|t|strike|iv|vol)[ _=]*(?=\d)", re.I)


def matrix_header(head: list[Row]) -> tuple[int, str] | None:
    """The first row that is mostly labels of one kind and is as wide as the data below it."""
    for index, (_, row) in enumerate(head):
        labels = [cell for cell in row if is_label(cell)]
        named = sum(bool(role_of(cell)[0]) for cell in row)
        if len(labels) < 2 or 2 * (len(labels) + named) < _filled(row):
            continue
        if role_of(row[0])[0] in _CARRY_ROLES and not role_of(row[-1])[0] and named == 1:
            continue  # a row of forwards or rates above the header
        below = [_filled(cells) for _, cells in head[index + 1 : index + 4]]
        if _filled(row) + ("" in row) < max(below, default=0):
            continue
        # A row with no name and no empty corner is data: the header is missing.
        starts_as_data = is_label(row[0]) and not named and "" not in row
        if (
            not below
            or starts_as_data
            or (index > 0 and _names_each_column(head[index - 1][1], row))
        ):
            return None
        return index, "vol matrix"
    return None


def _names_each_column(above: Cells, row: Cells) -> bool:
    """Whether `above` is the header of some other layout, of which `row` is the first record."""
    distinct = len(set(above) - {""}) == len(row) > 2
    return distinct and not any(map(is_label, above)) and not role_of(row[0])[0] and row[0] != ""


def _filled(row: Cells) -> int:
    return len(row) - row.count("")


def _bare_label(cell: Cell) -> Cell:
    return _LABEL_PREFIX.sub("", cell) if isinstance(cell, str) else cell


def is_label(cell: Cell) -> bool:
    """Whether a cell could stand on an edge: a number, a delta, ATM, a tenor or a date."""
    cell = _bare_label(cell)
    by_delta = _WING_ROLE.fullmatch(role_of(cell)[0]) or _DELTA_LABEL.fullmatch(str(cell))
    return spell(cell) is not None or bool(by_delta) or is_date_or_tenor(cell)


def turn_upright(table: Table) -> str:
    """Give the matrix a row for each expiry. Returns the words that describe its other edge."""
    _merge_blocks(table)
    by_delta = _strip_delta_signs(table)
    corner = _name_the_corner(table)
    if _expiries_run_across(table):
        edge = next(c for role in (*ACROSS_ROLES, *EXPIRY_ROLES) for c in table.find_all(role))
        columns = [column for column, name in enumerate(table.header) if is_label(name)]
        refuse_unlabelled_vols(table, columns)
        transpose(table, edge, columns)
    return corner + " delta" * by_delta


def _merge_blocks(table: Table) -> None:
    """Bring in forwards or rates that stand in a block of their own, under the same expiries."""
    header = tuple(table.header)
    if not any(map(is_date_or_tenor, header)):
        return
    for title in table.titles:
        fits = _filled(title[1:]) == _filled(header[1:]) > 1 and len(title) <= len(header)
        if fits and role_of(title[0])[0] in _CARRY_ROLES:
            table.rows.append(title + ("",) * (len(header) - len(title)))
            table.places.append(f"the title {show(title[0])}")
    repeats = [index for index, row in enumerate(table.rows[:-1]) if row[1:] == header[1:]]
    for index in repeats:
        if is_label(table.rows[index + 1][0]):  # this block holds the vols
            table.header[0] = table.rows[index][0]
    table.keep_rows(index not in repeats for index in range(len(table.rows)))


def _strip_delta_signs(table: Table) -> bool:
    """Leave 25 of "25Δ", and of "25D" too if the other edge holds the times. True if any were."""

    def bare(edge: Sequence[Cell], other: Sequence[Cell]) -> list[Cell] | None:
        signed = [_DELTA_LABEL.fullmatch(str(cell)) for cell in edge]
        rest = [cell for cell, match in zip(edge, signed, strict=True) if not match]
        could_be_days = all(match[2].lower() == "d" for match in signed if match)
        other_is_time = any(is_time(c) and not _DELTA_LABEL.fullmatch(str(c)) for c in other)
        if not any(signed) or any(map(is_time, rest)) or (could_be_days and not other_is_time):
            return None
        return [match[1] if match else cell for cell, match in zip(edge, signed, strict=True)]

    down = [row[0] for row in table.rows]
    if across := bare(table.header, down):
        table.header = across
    elif labels := bare(down, table.header):
        table.rows = [(label, *row[1:]) for label, row in zip(labels, table.rows, strict=True)]
    return bool(across or labels)


def _name_the_corner(table: Table) -> str:
    """Make sure that the column of row labels is named for what it holds. Returns its old name."""
    named = [c for role in (*EXPIRY_ROLES, *ACROSS_ROLES) for c in table.find_all(role)]
    unknown = [
        column
        for column, name in enumerate(table.header)
        if not is_label(name) and any(is_label(row[column]) for row in table.rows)
        if not role_of(name)[0] or role_of(name)[0] == "vol"
    ]
    if not named and not unknown:
        raise InputError(f"{table.name} has no column of expiries beside its vols; add one.")
    corner = str(table.header[(named or unknown)[0]])
    if not named:  # "Strike \ Expiry" names the rows first
        role = role_of(re.split(r"[\\/|]| vs\.? | x ", corner)[0])[0]
        table.header[unknown[0]] = role if role in (*EXPIRY_ROLES, *ACROSS_ROLES) else "expiry"
        if not role:
            _refuse_unclear_axes(table, unknown[0])
    return corner


def _refuse_unclear_axes(table: Table, column: int) -> None:
    """With bare numbers on both edges, rows are expiries, which span more than strikes do."""
    edges = [[row[column] for row in table.rows], [c for c in table.header if is_label(c)]]
    if any(is_time(cell) for edge in edges for cell in edge):
        return
    down, across = ([s.value for s in map(spell, edge) if s and s.value] or [1.0] for edge in edges)
    if len(down) > 1 and max(down) / min(down) < min(max(across) / min(across), 3):
        raise InputError(
            f"{table.name} does not say which edge holds the expiries; "
            "write expiry or strike above the first column."
        )


def is_time(cell: Cell) -> bool:
    """Whether a cell is a date or a tenor, and not a bare number."""
    return spell(cell) is None and is_date_or_tenor(cell)


def _expiries_run_across(table: Table) -> bool:
    """Dates and tenors show which edge holds the expiries. Failing those, the corner does."""
    edges = [column for role in (*EXPIRY_ROLES, *ACROSS_ROLES) for column in table.find_all(role)]
    dated = [column for column in edges if any(is_time(row[column]) for row in table.rows)]
    if dated and table.roles[dated[0]][0] in ACROSS_ROLES:  # the corner names the header
        table.header[dated[0]] = "expiry"
    if dated:
        return False
    if any(role_of(row[edges[0]])[0] in _CARRY_ROLES for row in table.rows):
        return True  # a row of forwards has one for each expiry
    return any(map(is_time, table.header)) or table.roles[edges[0]][0] in ACROSS_ROLES


def transpose(table: Table, edge: int, columns: list[int]) -> None:
    """Turn a table whose `columns` are expiries. The column `edge` becomes its header."""
    header, rows = table.header, table.rows
    table.across = [table.header_place, *table.places]
    table.header = ["expiry", *(row[edge] for row in rows)]
    table.rows = [(_bare_label(header[c]), *(row[c] for row in rows)) for c in columns]
    table.places = [f"column {show(header[column])}" for column in columns]
    table.header_place = f"column {edge + 1}"


def refuse_unlabelled_vols(table: Table, columns: list[int]) -> None:
    """A damaged label would otherwise take its whole column out of the matrix."""
    if not columns:
        raise InputError(f"{table.name} has no strikes along its edge; add them.")
    for column in range(max(columns[0] - 1, 0), min(columns[-1] + 2, len(table.header))):
        name, size = table.header[column], _typical_size(table, column)
        if column in columns or role_of(name)[0] or np.isnan(size) or (column, name) == (0, ""):
            continue
        neighbour = _typical_size(table, min(columns, key=lambda other: abs(other - column)))
        if columns[0] < column < columns[-1] or neighbour / 3 < size < neighbour * 3:
            raise row_strip(table, table.header, table.header_place, [column]).error(
                0, "give the strike, moneyness or expiry of the vols that it labels"
            )


def _typical_size(table: Table, column: int) -> float:
    """The median of a column's numbers as they are written, or NaN if it has none."""
    spellings = (spell(row[column]) for row in table.rows)
    values = [each.value for each in spellings if each and each.value]
    return float(np.median(values)) if values else np.nan


def row_strip(table: Table, row: Sequence[Cell], place: str, columns: list[int]) -> Strip:
    """The labels in some columns of a row, which stands at `place`."""
    places = [table.across[c] if table.across else f"column {c + 1}" for c in columns]
    cells = [_bare_label(row[column]) for column in columns]
    return Strip(name="", cells=cells, source=table.name, places=places, across=place)
