"""Past prices of the assets, from a file, a table or a mapping."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.dates.schedule import is_list, require_date
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.dates import read_dates
from gpu_lsv.readers.tables.headers import columns_named, key_of
from gpu_lsv.readers.tables.locate import header_where, locate
from gpu_lsv.readers.tables.sheets import Row
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.spelling import Cells, is_missing, spell

# Of two columns in one role, the one whose name comes first here is taken. A close that is
# adjusted for dividends is no fixing, so it has no role.
_NAMES = {
    "date": "date fixingdate observationdate tradedate pricedate day dates datetime timestamp",
    "price": "price fixing fixingprice fixings prices close closingprice closeprice closelast "
    "pxlast last lastprice level spot settle value rate",
    "asset": "asset underlying ticker symbol assets name pair",
    "low": "low pxlow lowprice",
    "high": "high pxhigh highprice",
    "dividend": "dividend dividends",
}
_NO_ASSETS = {"open", "volume", "adjclose", "adjustedclose", "bid", "ask", "change", "index", ""}
_EXPECTED = "fixings need the columns date and price, and for a basket also asset."


class Fixing(NamedTuple):
    """One asset on one day: its fixing, its range, and the cash dividend that went ex."""

    price: float
    low: float
    high: float
    dividend: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fixings:
    """Past fixings, from `read_fixings`.

    Attributes:
        by_asset: each asset's fixings by date. An asset that the source does not name is "".
        source: names the file in messages.
        warnings: what was doubtful in it.
    """

    by_asset: dict[str, dict[datetime.date, Fixing]]
    source: str = "fixings"
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        spans = (
            f"{asset + ': ' if asset else ''}{len(days):,} from {min(days)} to {max(days)}"
            for asset, days in self.by_asset.items()
        )
        return f"Fixings({'; '.join(spans)})"


def read_fixings(
    source: Any,
    *,
    date_order: str | None = None,
    decimal_mark: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Fixings:
    """Past fixings, in units of the spot, for the `fixings` of `Model.price`.

    Args:
        source: a file or a DataFrame with the columns date and price, and asset for a basket, or
            with date and a column for each asset. Optional columns low and high serve continuous
            barriers, and dividend serves variance swaps. It may also be a mapping or a Series from
            dates to prices, or a mapping from assets to those.
        date_order, decimal_mark, encoding, sheet: as in `read_quotes`.
    """
    if isinstance(source, Fixings):
        return source
    if hasattr(source, "columns") and hasattr(source, "reset_index"):
        dated = columns_named(source.columns, _NAMES["date"])
        source = source if dated else source.rename_axis("date").reset_index()
    elif _is_mapping(source) and not _is_table(source):
        return _from_mapping(source)
    elif not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"fixings is {source!r}; give a file, or a mapping from dates to prices.")
    context = Context(
        date_order=date_order, decimal_mark=decimal_mark, encoding=encoding, sheet=sheet
    )
    long_header = header_where(_is_long_header, "a row for each fixing")
    table, _ = locate(source, context, [long_header, _wide_header], _EXPECTED)
    by_asset = _from_table(table)
    warnings = context.finish("file of fixings").warnings
    return Fixings(by_asset=by_asset, source=table.name, warnings=warnings)


def _is_mapping(source: Any) -> bool:
    return hasattr(source, "items") and hasattr(source, "keys")


def _is_table(source: Any) -> bool:
    """Whether a mapping holds columns by their names."""
    lists = (name for name, value in source.items() if is_list(value))
    return isinstance(source, Mapping) and bool(columns_named(lists, _NAMES["date"]))


def _from_mapping(source: Any) -> Fixings:
    nested = any(_is_mapping(value) for _, value in source.items())
    by_asset: dict[str, dict[datetime.date, Fixing]] = {}
    for asset, prices in source.items() if nested else [("", source)]:
        if not _is_mapping(prices):
            raise InputError(f"fixings of {asset} is {prices!r}; give prices by their dates.")
        for key, value in prices.items():
            day = require_date("a date of fixings", key)
            price = require_number(
                f"the fixing of {asset} {day}".replace("  ", " "), value, above=0
            )
            days = by_asset.setdefault(str(asset), {})
            if days.setdefault(day, Fixing(price, price, price)).price != price:
                raise InputError(f"fixings has two prices for {day}; keep one.")
    return Fixings(by_asset=by_asset)


def _is_long_header(row: Cells) -> bool:
    return bool(columns_named(row, _NAMES["date"]) and columns_named(row, _NAMES["price"]))


def _wide_header(head: list[Row]) -> tuple[int, str] | None:
    for index, (_, row) in enumerate(head[:-1]):
        numbers = any(spell(cell) for cell in head[index + 1][1][1:])
        if columns_named(row[:1], _NAMES["date"]) and _asset_columns(row) and numbers:
            return index, "a column for each asset"
    return None


def _asset_columns(header: Any) -> list[int]:
    known = _NO_ASSETS | {name for names in _NAMES.values() for name in names.split()}
    return [column for column, name in enumerate(header) if key_of(name) not in known]


def _from_table(table: Table) -> dict[str, dict[datetime.date, Fixing]]:
    dates = table.named(_NAMES["date"])
    assert dates is not None  # both recognisers ask for it
    days = read_dates(table, dates)
    dates.require(np.array([day is not None for day in days]), "give a date, such as 2026-03-20")
    by_asset: dict[str, dict[datetime.date, Fixing]] = {}
    for prices, assets, fixings in _series(table):
        for index, (asset, day, fixing) in enumerate(zip(assets, days, fixings, strict=True)):
            if day is None or np.isnan(fixing.price):  # an empty price is a holiday
                continue
            earlier = by_asset.setdefault(asset, {}).setdefault(day, fixing)
            if earlier != fixing:
                raise prices.error(
                    index,
                    f"another row gives {earlier.price:.10g} for {f'{asset} on ' * bool(asset)}"
                    f"{day}. Keep one, or tell the assets apart in a column named asset",
                )
    if not by_asset:
        raise InputError(f"{table.name} holds no price; {_EXPECTED}")
    return by_asset


def _series(table: Table) -> list[tuple[Strip, list[str], list[Fixing]]]:
    """Each column of prices, with the asset and the fixing of every row."""
    prices, rows = table.named(_NAMES["price"]), len(table.rows)
    if prices is None:
        columns = _asset_columns(table.header)
        if len(columns) > 1:  # beside its members, "index" may be a level and no count of rows
            levels = columns_named(table.header, "index")
            columns += [column for column in levels if (table.loose_numbers(column) > rows).all()]
        strips = map(table.column, columns)
        return [(one, [_name(one.name)] * rows, _fixings(table, one, False)) for one in strips]
    names = table.named(_NAMES["asset"])
    if names is not None:
        named = [
            cell != "" and not (isinstance(cell, float) and is_missing(cell))
            for cell in names.cells
        ]
        names.require(np.array(named), "name the asset in every row")
    assets = [""] * rows if names is None else [_name(cell) for cell in names.cells]
    return [(prices, assets, _fixings(table, prices, True))]


def _name(cell: Any) -> str:
    """A ticker such as 7203, which a workbook holds as a number."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _fixings(table: Table, prices: Strip, with_extras: bool) -> list[Fixing]:
    table.doubt_name(prices, r"(?<![a-z])adj", "the prices as they were fixed")
    price = low = high = table.positive(prices, optional=True)
    dividend = np.zeros(price.size)
    if with_extras and (strip := table.named(_NAMES["low"])):
        low = table.positive(strip, optional=True)
        strip.require(~(low > price), "that is above the day's price. Check the row")
    if with_extras and (strip := table.named(_NAMES["high"])):
        high = table.positive(strip, optional=True)
        strip.require(~(high < price), "that is below the day's price. Check the row")
    if with_extras and (strip := table.named(_NAMES["dividend"])):
        cash = table.numbers(strip, optional=True)
        strip.require(~(cash.values < 0) & ~cash.percent, "give the cash amount, 0 or more")
        dividend = np.nan_to_num(cash.values)
    columns = np.column_stack([price, np.fmin(low, price), np.fmax(high, price), dividend])
    return [Fixing(*row) for row in columns.tolist()]
