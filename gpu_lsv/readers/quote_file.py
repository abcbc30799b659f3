"""Recognise a source's layout by its columns, and read it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_lsv.atomic import PathLike
from gpu_lsv.dates.years import expiry_name
from gpu_lsv.market.curves import ZeroCurve
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers import smile_parameters
from gpu_lsv.readers.assumptions import Attempt, weigh
from gpu_lsv.readers.chain.listing import price_roles
from gpu_lsv.readers.chain.option_chain import read_chain
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.fx.fx_run import is_fx_run, read_fx_run
from gpu_lsv.readers.matrix.edges import matrix_header
from gpu_lsv.readers.matrix.vol_matrix import read_matrix
from gpu_lsv.readers.plain import (
    is_vol_list,
    name_sides_as_vols,
    read_vol_list,
    reason_to_use_prices,
)
from gpu_lsv.readers.sense import check_sense
from gpu_lsv.readers.tables.contents import settle_columns, settle_underlying
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES
from gpu_lsv.readers.tables.headers import role_of
from gpu_lsv.readers.tables.locate import Recogniser, locate
from gpu_lsv.readers.tables.sheets import Row
from gpu_lsv.readers.tables.symbols import parse_symbol, side_of
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.readers.tables.titles import title_text

_READERS = {
    "vol list": read_vol_list,
    "option chain": read_chain,
    "vol matrix": read_matrix,
    "FX run": read_fx_run,
    smile_parameters.LAYOUT: smile_parameters.read_smile_parameters,
}
_MARKET_COLUMN = re.compile(
    r"fwd|forward|future|div|yield|rate|repo\b|spot|\d.?(rr|bf)|(rr|bf).?\d", re.I
)
_RATE_IN_TITLE = re.compile(r"(?<!spot )\b(rate|dividend|yield)[ :=\t]+-?[\d.]", re.I)
_EXPECTED = (
    "name the columns expiry, strike and implied_vol (a list of vols); or expiry, strike, "
    "option_type, bid and ask (a chain); or tenor, atm, rr25 and bf25 (an FX run); or give "
    "expiry and then strikes as the header (a matrix); or name the parameters of SVI, SSVI or SABR."
)


def read_quotes(
    source: object,
    *,
    spot: float | None = None,
    rate: float | ZeroCurve | PathLike | None = None,
    dividend_yield: float | None = None,
    dividends: Dividends | PathLike | None = None,
    date: datetime.date | str | None = None,
    forward: float | None = None,
    exercise: str | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str | int] | str | None = None,
    expiry: datetime.date | str | float | None = None,
    strike_scale: float | None = None,
    price_unit: str | None = None,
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
    fx_point: float | None = None,
    expiry_rule: str | None = None,
    smile_form: str | None = None,
    utc_offset: float | None = None,
) -> Quotes:
    """Read a list of vols, an option chain, a vol matrix, an FX run or smile parameters.

    The layout is recognised by its columns, and `quotes.reading` says what was understood. Each
    keyword is a flag of the command line; messages use the flag's spelling.

    Args:
        source: the path of a text, workbook, JSON or Parquet file, which may be compressed; a
            DataFrame, a mapping of columns, an array with named fields, or rows of (expiry,
            strike, implied vol).
        spot: the underlying's price, if the source has neither it nor forwards.
        rate: a continuous rate as a decimal, a `ZeroCurve`, or a curve file. In FX, the domestic.
        dividend_yield: a continuous yield as a decimal. In FX, the foreign rate, and beside
            `dividends`, the borrow.
        dividends: discrete dividends, as `Dividends` or as a file that `read_dividends` reads.
        date: the day of the quotes, if expiries are dates and the source does not state it.
        forward: the forward of a single smile, in place of `spot`.
        exercise: "european", "american" or "auto" (the default), which goes by a column of
            styles, else by the options' root, else by the prices. Vols come out European.
        underlying: "futures" if each expiry has its own, or "spot". By default it is found out.
        columns: the source's name or number (from 1) for each meaning, as {"strike": "K_PX"} or
            "strike=K_PX,expiry=EXP". An empty name sets the columns of that meaning aside.
        expiry: a date, a tenor or years, if the source does not state its one expiry.
        strike_scale: what the strikes are multiplied by: 0.001 if 80000 stands for 80.
        price_unit: "currency", or "coin" for prices in units of the underlying.
        vol_unit, rate_unit: "decimal" or "percent", for the numbers in files.
        expiry_unit: "years", "months" or "days", for expiries that are bare numbers.
        strike_unit: "absolute"; moneyness as "percent" (90), "ratio" (0.9) or "log" (−0.1); or
            "call-delta" or "put-delta".
        moneyness: what moneyness is relative to: "spot" (the default) or "forward" (that of "log").
        date_order: "day-first" or "month-first", for dates such as 03/04/2026.
        decimal_mark: "point" or "comma", for numbers such as 1,234.
        encoding: the text's encoding, if it is not recognised.
        sheet: the worksheet, or the file in a zip archive, if several hold quotes.
        root: the roots or tickers to keep, separated by commas.
        fx_delta: "spot" (the default) or "forward".
        fx_forward_delta_after: years beyond which spot deltas give way to forward deltas.
        fx_premium_adjusted: whether deltas include the premium. By default they do not.
        fx_atm: "delta-neutral" (the default), "forward" or "spot".
        fx_strangle: "broker" (the default) or "smile".
        fx_point: one forward point, in the spot's units. By default 0.0001, or 0.01 above 50.
        expiry_rule: the day of a month that is given with none: "first" to "fourth" or "last",
            and a weekday, as in "third-wednesday". By default "third-friday".
        smile_form: what raw SVI gives, "total-variance" (the default) or "annual-variance"; or
            SSVI's φ from η and γ, "bounded-power-law" (the default) or "power-law".
        utc_offset: the hours by which the market's clock is ahead of UTC, for dates that are
            given as Unix times or in UTC: 9 for Tokyo.
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    context = Context(**keywords)
    recognisers: list[Recogniser] = [
        smile_parameters.parameter_header,
        smile_parameters.turned_parameter_header,
        _named_header,
        matrix_header,
        partial(_named_header, is_whole=False),
    ]
    table, layout = locate(source, context, recognisers, _EXPECTED, offer_columns=True)
    best, verdicts = weigh(partial(_attempt, table, layout))
    return replace(best.quotes, reading=best.context.finish(best.layout, verdicts))


def _attempt(found: Table, layout: str, trials: Mapping[str, object]) -> Attempt:
    """One reading of a table, which is left as it was found."""
    context = found.context.branch(trials)
    table = found.copy(context)
    if layout == smile_parameters.LAYOUT:
        smile_parameters.turn_parameters_upright(table)
    if layout != "vol matrix":  # its columns are known only once it is upright
        settle_columns(table)
        settle_underlying(table)
    if layout == "option chain" and name_sides_as_vols(table):
        layout = "vol list"
    elif layout == "vol list" and (reason := reason_to_use_prices(table)):
        layout = "option chain"
        context.details["read from"] = f"the prices, not the vols, {reason}"
    quotes = _READERS[layout](table)
    if layout != "option chain":  # parity supersedes a chain's own forwards and rates
        _warn_of_unread_market_data(table)
        if context.option("exercise") == "american":
            context.overrule("exercise", "there are no prices, and vols are taken as European")
    context.option("date")  # needed or not here, it is the model's today
    check_sense(table, quotes, by_delta="delta" in context.details)
    _summarise(table, quotes)
    return Attempt(quotes, layout, context)


def _named_header(head: list[Row], is_whole: bool = True) -> tuple[int, str] | None:
    """The first header of known names. One that is not whole lacks the expiry or the side."""
    for index, (_, row) in enumerate(head):
        roles = [role_of(name)[0] for name in row]
        if is_fx_run(set(roles)):
            return index, "FX run"
        prices = price_roles(row)
        has_vols = is_vol_list(set(roles) - {"delta"} if prices else set(roles))
        has_vols &= bool(set(roles) & set(EXPIRY_ROLES)) or not (is_whole or prices)
        has_vols &= not (prices and roles.count("vol") == 2)  # calls beside puts
        # Beside a column of vols, prices are used only if they have a spread and a known side.
        if has_vols and not (prices == ("bid", "ask") and _shows_sides(roles, head[index + 1 :])):
            return index, "vol list"
        if prices or ({"strike", "bid", "ask"} <= set(roles) and not (is_whole and "vol" in roles)):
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
        is_wanted = not str(name).lower().startswith("set aside") and "spread" not in str(name)
        if column not in table.used and is_wanted and _MARKET_COLUMN.search(str(name)):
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
    first, last = (expiry_name(time, table.context.date) for time in times[[0, -1]])
    unit = " years" * ("-" not in last)
    details["kept"] = f"{len(quotes):,} quotes at " + (
        f"{len(times)} expiries, from {first} to {last}{unit}"
        if len(times) > 1
        else f"one expiry, {first}{unit}"
    )
