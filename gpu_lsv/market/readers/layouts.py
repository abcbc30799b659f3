"""Recognise a source's layout by its columns, and read it."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace

import numpy as np

from gpu_lsv.market.curves import ZeroCurve
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.readers.chain.book import price_roles
from gpu_lsv.market.readers.chain.reader import read_chain
from gpu_lsv.market.readers.context import Context
from gpu_lsv.market.readers.fx.reader import is_fx_run, read_fx_run
from gpu_lsv.market.readers.matrix.reader import matrix_header, read_matrix
from gpu_lsv.market.readers.options import Options
from gpu_lsv.market.readers.plain import is_vol_list, read_vol_list
from gpu_lsv.market.readers.tables.headers import role_of
from gpu_lsv.market.readers.tables.locate import locate
from gpu_lsv.market.readers.tables.sheets import Row
from gpu_lsv.market.readers.tables.symbols import parse_symbol, side_of
from gpu_lsv.market.readers.tables.table import Table
from gpu_lsv.market.readers.tables.titles import title_text
from gpu_lsv.market.readers.text import FilePath

_READERS = {
    "vol list": read_vol_list,
    "option chain": read_chain,
    "vol matrix": read_matrix,
    "FX run": read_fx_run,
}
_MARKET_COLUMN = re.compile(
    r"fwd|forward|future|div|yield|rate|repo\b|spot|\d.?(rr|bf)|(rr|bf).?\d", re.I
)
_RATE_IN_TITLE = re.compile(r"(?<!spot )\b(rate|dividend|yield)[ :=\t]+-?[\d.]", re.I)
_EXPECTED = (
    "name the columns expiry, strike and implied_vol (a list of vols); or expiry, strike, "
    "option_type, bid and ask (a chain); or tenor, atm, rr25 and bf25 (an FX run); or give "
    "expiry and then strikes as the header (a matrix)."
)


def read_quotes(
    source: object,
    *,
    spot: float | None = None,
    rate: float | ZeroCurve | FilePath | None = None,
    dividend_yield: float | None = None,
    dividends: Dividends | FilePath | None = None,
    date: datetime.date | str | None = None,
    forward: float | None = None,
    vol_unit: str | None = None,
    rate_unit: str | None = None,
    expiry_unit: str | None = None,
    strike_unit: str | None = None,
    moneyness: str | None = None,
    date_order: str | None = None,
    decimal_mark: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    root: str | None = None,
    fx_delta: str | None = None,
    fx_forward_delta_after: float | None = None,
    fx_premium_adjusted: bool | None = None,
    fx_atm: str | None = None,
    fx_strangle: str | None = None,
) -> Quotes:
    """Read a list of vols, an option chain, a vol matrix or an FX run.

    The layout is recognised by its columns, and `quotes.reading` says what was understood. Each
    keyword is a flag of the command line; messages use the flag's spelling.

    Args:
        source: the path of a delimited text or .xlsx file, a DataFrame, a mapping of columns, an
            array with named fields, or rows of (expiry, strike, implied vol).
        spot: the underlying's price, if the source has neither it nor forwards.
        rate: a continuous rate as a decimal, a `ZeroCurve`, or a curve file. In FX, the domestic.
        dividend_yield: a continuous yield as a decimal. In FX, the foreign rate.
        date: the day of the quotes, if expiries are dates and the source does not state it.
        forward: the forward of a single smile, in place of `spot`.
        vol_unit, rate_unit: "decimal" or "percent", for the numbers in files.
        expiry_unit: "years", "months" or "days", for expiries that are bare numbers.
        strike_unit: "absolute", or moneyness as "percent" (90) or "ratio" (0.9).
        moneyness: what moneyness is relative to, "spot" (the default) or "forward".
        date_order: "day-first" or "month-first", for dates such as 03/04/2026.
        decimal_mark: "point" or "comma", for numbers such as 1,234.
        encoding: the text's encoding, if it is not recognised.
        sheet: the worksheet, if several hold quotes.
        root: the roots or tickers to keep, separated by commas.
        fx_delta: "spot" (the default) or "forward".
        fx_forward_delta_after: years beyond which spot deltas give way to forward deltas.
        fx_premium_adjusted: whether deltas include the premium. By default they do not.
        fx_atm: "delta-neutral" (the default), "forward" or "spot".
        fx_strangle: "broker" (the default) or "smile".
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    context = Context(Options(**keywords))
    table, layout = locate(source, context, [_named_header, matrix_header], _EXPECTED)
    quotes = _READERS[layout](table)
    if layout != "option chain":  # parity supersedes a chain's own forwards and rates
        _warn_of_unread_market_data(table)
    _summarise(table, quotes)
    return replace(quotes, reading=context.finish(layout))


def _named_header(head: list[Row]) -> tuple[int, str] | None:
    for index, (_, row) in enumerate(head):
        roles = [role_of(name)[0] for name in row]
        if is_fx_run(set(roles)):
            return index, "FX run"
        prices = price_roles(roles)
        # Beside a column of vols, prices are used only if they have a spread and a known side.
        if is_vol_list(set(roles)) and not (
            prices == ("bid", "ask") and _shows_sides(roles, head[index + 1 :])
        ):
            return index, "vol list"
        if prices:
            return index, "option chain"
    return None


def _shows_sides(roles: list[str], rows: list[Row]) -> bool:
    cells = [(role, cell) for _, row in rows for role, cell in zip(roles, row, strict=False)]
    return (
        roles.count("bid") == 2
        or "call bid" in roles
        or any(role == "side" and side_of(cell) is not None for role, cell in cells)
        or any(role == "symbol" and parse_symbol(cell) for role, cell in cells)
    )


def _warn_of_unread_market_data(table: Table) -> None:
    """Point out columns and titles that look as if they should have counted."""
    warnings = table.context.warnings
    for column, name in enumerate(table.header):
        if column not in table.used and _MARKET_COLUMN.search(str(name)):
            warnings.append(
                f"The column {name!r} was not read. If it should be, give it a name such as spot, "
                "forward, rate, dividend_yield, rr25 or bf25."
            )
    for line in title_text(table):
        if _RATE_IN_TITLE.search(line) and not table.context.has("rate"):
            warnings.append(
                f"The title {line.expandtabs(1)!r} was not read; give --rate and --dividend-yield."
            )


def _summarise(table: Table, quotes: Quotes) -> None:
    details = table.context.details
    unused = [
        str(name) for c, name in enumerate(table.header) if c not in table.used and name != ""
    ]
    if unused:
        details["columns not used"] = ", ".join(dict.fromkeys(unused))
    times = np.unique(quotes.expiry)
    details["kept"] = f"{len(quotes):,} quotes at " + (
        f"{len(times)} expiries, from {times[0]:.4g} to {times[-1]:.4g} years"
        if len(times) > 1
        else f"one expiry, {times[0]:.4g} years"
    )
