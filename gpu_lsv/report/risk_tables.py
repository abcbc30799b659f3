"""Risk as a trader reads it: cash for a usual move, by tenor and date, with the book's totals.

The terminal and the page show the same tables.
"""

from __future__ import annotations

import datetime
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gpu_lsv.dates.years import DAYS_PER_YEAR, expiry_name
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.risk.model_range import ModelRange
from gpu_lsv.risk.results import AssetRisk, BasketRisk, Ladder, Risk
from gpu_lsv.text_table import text_table

PERCENT, BASIS_POINT = 0.01, 1e-4
WHOLE_BOOK = "whole book"
_MOST_DIGITS = 5
_CLEAR = 2.0  # standard errors: a smaller cell of a map is shown as a dot
_MOST_QUOTES = 10

Figures = Mapping[Any, Estimate | None]
Line = tuple[str, str, Figures]
"""A trade's name, an asset's or "", and its figures by column."""


@dataclass(frozen=True, kw_only=True)
class RiskTable:
    """Cells as text. The first `left` columns name a row, and `heat` is from −1 to 1 by cell."""

    title: str
    header: list[list[str]]
    rows: list[list[str]]
    left: int = 1
    note: str = ""
    heat: dict[tuple[int, int], float] = field(default_factory=dict)

    def __str__(self) -> str:
        table = text_table([*self.header, *self.rows], self.left)
        return "\n".join(filter(None, [self.title, table, self.note]))


def without_noise(one: Estimate, *, with_error: bool = True, finest: float = 0) -> str:
    """The value down to the first digit of its error or of `finest`, as in "-0.342 ± 0.004"."""
    least = max(one.std_error, abs(one.value) * 10.0**-_MOST_DIGITS, finest)
    if not (one.value or one.std_error):
        return "0"
    place = -math.floor(math.log10(float(f"{least:.0e}")))
    value, error = (f"{round(x, place) + 0.0:,.{max(place, 0)}f}" for x in (one.value, least))
    return f"{value} ± {error}" if with_error and one.std_error > least / 2 else value


def tenor_name(years: float) -> str:
    """The nearest round number of days, weeks, months or years, as "3M"."""
    days, months = years * DAYS_PER_YEAR, years * 12
    if days < 25:
        return f"{round(days / 7)}W" if days > 5.5 else f"{max(round(days), 1)}D"
    return f"{round(2 * years) / 2:g}Y" if months > 23 or round(months) == 12 else f"{months:.0f}M"


def risk_tables(
    names: Sequence[str], results: Iterable[Sequence[Any]], maps: int = 0
) -> list[RiskTable]:
    """The tables of any `Risk` and `Ladder` among the lists of `results`, which have one a trade.

    The book's vega map comes with those of the `maps` trades that have the most vega.
    """
    tables = []
    for own in results:
        if isinstance(own[0], ModelRange):
            tables.append(_of_models(names, own))
        if isinstance(own[0], Risk | BasketRisk):
            tables += _of_risks(names, own, maps)
        elif isinstance(own[0], Ladder):
            tables.append(_of_ladders(names, own))
    return tables


def _of_models(names: Sequence[str], ranges: Sequence[ModelRange]) -> RiskTable:
    rows = [
        [name, *(without_noise(Estimate(price, error)) for _, price, error in one.model_prices)]
        for name, one in zip(names, ranges, strict=True)
    ]
    return RiskTable(
        title="Prices under other models of the same surface",
        header=[["trade", *(one.name for one in ranges[0].model_prices)]],
        rows=rows,
        note="Their range is what the choice of model is worth. It is no part of the total error.",
    )


def _of_risks(
    names: Sequence[str], risks: Sequence[Risk | BasketRisk], maps: int
) -> list[RiskTable]:
    today = risks[0].date
    assets: list[tuple[str, str, AssetRisk]] = [
        (name, asset, own)
        for name, risk in zip(names, risks, strict=True)
        for asset, own in (risk.by_asset if isinstance(risk, BasketRisk) else {"": risk}).items()
    ]
    market = [(name, asset, _in_cash(own)) for name, asset, own in assets]
    carry = [(name, "", _carry_in_cash(risk)) for name, risk in zip(names, risks, strict=True)]
    vegas = [(name, asset, _times(own.vega_by_tenor, PERCENT)) for name, asset, own in assets]
    rhos = [(n, "", _times(r.rho_by_tenor, BASIS_POINT)) for n, r in zip(names, risks, strict=True)]
    grids = [(name, asset, _times(own.vega_map, PERCENT)) for name, asset, own in assets]
    largest = sorted(grids, key=lambda line: -sum(abs(one.value) for one in line[2].values()))
    shown = [*_totals(grids), *largest[:maps]] if len(names) > 1 else grids
    quoted = [
        (name, asset, _total(({(t, k): vega} for t, k, vega in own.vega_by_quote), PERCENT))
        for name, asset, own in assets
        if own.vega_by_quote is not None
    ]
    note = "Delta is at sticky strike, and gamma is its change after that move."
    return [
        _by_column("Cash for a rise of each size, ± one standard error", market, note),
        _by_column("Cash for a day, and for a rise of each size", carry),
        _by_tenor("Vega by tenor: cash for one vol point", vegas, today),
        _by_tenor("Rho by tenor: cash for one basis point", rhos, today),
        *(
            _map(line, today)
            for line in shown
            if any(one and one.value for one in line[2].values())
        ),
        *(_largest_quotes(line, today) for line in (_totals(quoted) if len(names) > 1 else quoted)),
    ]


def _in_cash(own: AssetRisk) -> Figures:
    move = PERCENT * own.spot
    return {
        "delta 1%": _scaled(own.delta_sticky_strike, move),
        "sticky-delta 1%": _scaled(own.delta_sticky_delta, move),
        "gamma 1%": _scaled(own.gamma_sticky_strike, move**2),
        "vega 1 point": _scaled(own.vega, PERCENT),
        "yield 1 bp": own.dividend_rho and _scaled(own.dividend_rho, BASIS_POINT),
        "dividends 1%": own.dividend_delta and _scaled(own.dividend_delta, PERCENT),
    }


def _carry_in_cash(risk: Risk | BasketRisk) -> Figures:
    correlation = risk.correlation_sensitivity if isinstance(risk, BasketRisk) else None
    return {
        "theta to tomorrow": risk.theta_one_day,
        "theta a day now": _scaled(risk.theta, 1 / DAYS_PER_YEAR),
        "rho 1 bp": _scaled(risk.rho, BASIS_POINT),
        "correlation 1 point": correlation and _scaled(correlation, PERCENT),
    }


def _by_column(title: str, lines: Sequence[Line], note: str = "", columns: Any = None) -> RiskTable:
    """A row for each line, and the book's totals. `columns` are the heads of each figure."""
    if len({name for name, _, _ in lines}) > 1:
        lines = [*lines, *_totals(lines)]
        note = f"{note} The book's errors are upper bounds.".strip() if note else ""
    columns = columns or {key: [key] for _, _, own in lines for key in own if own[key]}
    left = 1 + any(asset for _, asset, _ in lines)
    header = [[""] * left + list(heads) for heads in zip(*columns.values(), strict=True)]
    header[-1][:left] = ["product", "asset"][:left]
    rows = []
    for name, asset, own in lines:
        # Buckets of one figure need no digits that its largest one hides.
        finest = max(abs(one.value) for one in own.values() if one) / 1000 if len(header) > 1 else 0
        cells = [without_noise(one, finest=finest) if (one := own.get(k)) else "" for k in columns]
        rows.append([name, asset][:left] + cells)
    return RiskTable(title=title, header=header, rows=rows, left=left, note=note)


def _by_tenor(title: str, lines: Sequence[Line], today: datetime.date | None) -> RiskTable:
    """Tenors after the last expiry hold exactly nothing, and are left out."""
    held = {
        t for _, _, own in lines for t, one in own.items() if one and (one.value or one.std_error)
    }
    tenors = sorted(held or lines[0][2])
    return _by_column(
        title, lines, columns={t: [tenor_name(t), expiry_name(t, today)] for t in tenors}
    )


def _map(line: Line, today: datetime.date | None) -> RiskTable:
    name, asset, cells = line
    clear = {k: one for k, one in cells.items() if one and abs(one.value) > _CLEAR * one.std_error}
    largest = max((abs(one.value) for one in clear.values()), default=0.0)
    tenors = sorted({t for (t, _), one in cells.items() if one and (one.value or one.std_error)})
    strikes, rows, heat = sorted({moneyness for _, moneyness in cells}), [], {}
    for row, tenor in enumerate(tenors):
        rows.append([tenor_name(tenor), expiry_name(tenor, today)])
        for moneyness in strikes:
            one = clear.get((tenor, moneyness))
            if one is None or abs(one.value) < largest / 1000:
                rows[-1].append(".")
                continue
            heat[row, len(rows[-1])] = one.value / largest
            rows[-1].append(without_noise(one, with_error=False, finest=largest / 1000))
    return RiskTable(
        title=f"Vega map of {', '.join(filter(None, [name, asset]))}: cash for one vol point",
        header=[["tenor", "expiry", *(f"{100 * moneyness:g}%" for moneyness in strikes)]],
        rows=rows,
        left=2,
        heat=heat,
        note="Strikes are shares of the forward; the outer two take all beyond. A dot is noise.",
    )


def _largest_quotes(line: Line, today: datetime.date | None) -> RiskTable:
    name, asset, vegas = line
    held = {quote: one for quote, one in vegas.items() if one}
    largest = sorted(held, key=lambda quote: -abs(held[quote].value))[:_MOST_QUOTES]
    return RiskTable(
        title=f"The quotes with the most vega for {', '.join(filter(None, [name, asset]))}",
        header=[["expiry", "strike", "vega 1 point"]],
        rows=[
            [expiry_name(t, today), f"{k:.6g}", without_noise(held[t, k])]
            for t, k in sorted(largest)
        ],
        note=f"The JSON and quotes.csv have all {len(held):,}.",
    )


def _of_ladders(names: Sequence[str], ladders: Sequence[Ladder]) -> RiskTable:
    lines: list[Line] = []
    for name, one in zip(names, ladders, strict=True):
        by_vol: dict[str, dict[float, Estimate]] = defaultdict(dict)
        for (spot, vol), price in one.ladder.items():
            # The error of today's price is in every point, and so not in a change.
            error = math.sqrt(max(price.std_error**2 - one.price.std_error**2, 0))
            change = Estimate(value=price.value - one.price.value, std_error=error)
            by_vol[f"{100 * vol:+g}"][spot] = change
        lines += [(name, vol, own) for vol, own in by_vol.items()]
    columns = {spot: [f"spot {100 * spot:+g}%"] for spot in lines[0][2]}
    table = _by_column("Ladder: the change in value, at sticky strike", lines, columns=columns)
    table.header[0][1] = "vol points"
    return table


def _scaled(one: Estimate, size: float) -> Estimate:
    return Estimate(value=one.value * size, std_error=one.std_error * size)


def _times(figures: Mapping[Any, Estimate], size: float) -> dict[Any, Estimate]:
    return {key: _scaled(one, size) for key, one in figures.items()}


def _total(parts: Iterable[Figures], size: float = 1) -> Figures:
    """Trades share their paths, so the sum of their errors is an upper bound."""
    values, errors = defaultdict[Hashable, float](float), defaultdict[Hashable, float](float)
    for key, one in ((key, one) for part in parts for key, one in part.items() if one):
        values[key] += size * one.value
        errors[key] += size * one.std_error
    return {key: Estimate(value=values[key], std_error=errors[key]) for key in values}


def _totals(lines: Sequence[Line]) -> list[Line]:
    return [
        (WHOLE_BOOK, asset, _total(own for _, other, own in lines if other == asset))
        for asset in dict.fromkeys(asset for _, asset, _ in lines)
    ]
