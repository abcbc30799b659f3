"""Risk as a trader reads it: cash for a usual move, by tenor and date, with the book's totals."""

from __future__ import annotations

import datetime
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from gpu_lsv.dates.years import DAYS_PER_YEAR, expiry_name
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.report.book_table import FEW_ROWS, WHOLE_BOOK, BookTable
from gpu_lsv.risk.results import AssetRisk, BasketRisk, Ladder, Risk
from gpu_lsv.risk.tenors import tenor_names
from gpu_lsv.text_table import without_noise

PERCENT, BASIS_POINT = 0.01, 1e-4
_CLEAR = 2.0  # standard errors: a smaller bucket gets no colour, and in a map is a dot
_MOST_QUOTES = 10
_TENOR = ("tenor", "expiry")
_FINEST_BUCKET = 1e-3  # of the largest: buckets of one figure need no digits that it hides

Figures = Mapping[Any, Estimate | None]
Line = tuple[str, str, Figures]
"""A trade's name, an asset's or "", and its figures by column."""
Heads = Mapping[Any, list[str]]
"""The lines of text that head each figure."""


def risk_tables(
    names: Sequence[str], results: Iterable[Sequence[Any]], maps: int = 0
) -> list[BookTable]:
    """The tables of any `Risk` and `Ladder` among the lists of `results`, which have one a trade.

    The book's vega map comes with those of the `maps` trades that have the most vega.
    """
    tables = []
    for own in results:
        if isinstance(own[0], Risk | BasketRisk):
            tables += _of_risks(names, own, maps)
        elif isinstance(own[0], Ladder):
            tables.append(_of_ladders(names, own))
    return tables


def _of_risks(
    names: Sequence[str], risks: Sequence[Risk | BasketRisk], maps: int
) -> list[BookTable]:
    today, last = risks[0].date, max(risk.reach for risk in risks)

    def heads(lines: Sequence[Line]) -> Heads:
        """The assets of a basket may each have their own tenors."""
        named = {t: name for *_, own in lines for t, name in tenor_names(own, last).items()}
        return {t: [named[t], expiry_name(t, today)] for t in sorted(named)}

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
    note += " The book's errors are upper bounds." * (len(names) > 1)
    return [
        _by_column("Cash for a rise of each size, ± one standard error", market, note),
        _by_column("Cash for a day, and for a rise of each size", carry),
        _by_bucket("Vega by tenor: cash for one vol point", vegas, heads(vegas), _TENOR),
        _by_bucket("Rho by tenor: cash for one basis point", rhos, heads(rhos), _TENOR),
        *(
            _map(line, heads(vegas))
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


def _by_column(title: str, lines: Sequence[Line], note: str = "") -> BookTable:
    """A row for each line and for the book's totals, and a column for each figure."""
    lines = _with_totals(lines)
    keys = list(dict.fromkeys(key for _, _, own in lines for key in own if own[key]))
    left = 1 + any(asset for _, asset, _ in lines)
    rows = [
        [name, asset][:left] + [_shown(one) if one else "" for one in map(own.get, keys)]
        for name, asset, own in lines
    ]
    header = [["product", "asset"][:left] + keys]
    return BookTable(title=title, header=header, rows=rows, left=left, note=note)


def _by_bucket(
    title: str, lines: Sequence[Line], buckets: Heads, axis: Sequence[str], part: str = "asset"
) -> BookTable:
    """One figure in `buckets`, with colours. `axis` names their heads, and `part` the labels."""
    lines = _with_totals(lines)
    left, is_few = 1 + any(label for _, label, _ in lines), len(lines) <= FEW_ROWS
    header = [[""] * left + list(heads) for heads in zip(*buckets.values(), strict=True)]
    header[-1][:left] = ["product", part][:left]
    rows, heat = [], {}
    for row, (name, label, own) in enumerate(lines):
        largest = max(abs(one.value) for one in own.values() if one)
        how = {"finest": largest * _FINEST_BUCKET, "with_error": is_few}
        rows.append([name, label][:left])
        for column, one in enumerate(map(own.get, buckets), left):
            rows[-1].append(_shown(one, **how) if one else "")
            if one and _is_clear(one):
                heat[row, column] = one.value / largest
    note = "" if is_few else "Each figure stops at the first digit of its error."
    table = BookTable(title=title, header=header, rows=rows, left=left, note=note, heat=heat)
    return table.turned(*axis) if is_few else table


def _map(line: Line, heads: Heads) -> BookTable:
    name, asset, cells = line
    clear = {key: one for key, one in cells.items() if one and _is_clear(one)}
    largest = max((abs(one.value) for one in clear.values()), default=0.0)
    tenors = sorted({t for (t, _), one in cells.items() if one and one.value} & set(heads))
    strikes, rows, heat = sorted({moneyness for _, moneyness in cells}), [], {}
    for row, tenor in enumerate(tenors):
        rows.append(list(heads[tenor]))
        for moneyness in strikes:
            one = clear.get((tenor, moneyness))
            if one is None or abs(one.value) < largest * _FINEST_BUCKET:
                rows[-1].append(".")
                continue
            heat[row, len(rows[-1])] = one.value / largest
            rows[-1].append(_shown(one, with_error=False, finest=largest * _FINEST_BUCKET))
    return BookTable(
        title=f"Vega map of {', '.join(filter(None, [name, asset]))}: cash for one vol point",
        header=[[*_TENOR, *(f"{100 * moneyness:g}%" for moneyness in strikes)]],
        rows=rows,
        left=2,
        heat=heat,
        note="Strikes are shares of the forward; the outer two take all beyond. A dot is noise.",
    )


def _largest_quotes(line: Line, today: datetime.date | None) -> BookTable:
    name, asset, vegas = line
    held = {quote: one for quote, one in vegas.items() if one}
    largest = sorted(held, key=lambda quote: -abs(held[quote].value))[:_MOST_QUOTES]
    return BookTable(
        title=f"The quotes with the most vega for {', '.join(filter(None, [name, asset]))}",
        header=[["expiry", "strike", "vega 1 point"]],
        rows=[[expiry_name(t, today), f"{k:.6g}", _shown(held[t, k])] for t, k in sorted(largest)],
        note=f"The JSON and quotes.csv have all {len(held):,}.",
    )


def _of_ladders(names: Sequence[str], ladders: Sequence[Ladder]) -> BookTable:
    lines: list[Line] = []
    for name, one in zip(names, ladders, strict=True):
        by_vol: dict[str, dict[float, Estimate]] = defaultdict(dict)
        for (spot, vol), price in one.ladder.items():
            # The error of today's price is in every point, and so not in a change.
            error = math.sqrt(max(price.std_error**2 - one.price.std_error**2, 0))
            change = Estimate(value=price.value - one.price.value, std_error=error)
            by_vol[f"vol {100 * vol:+g}"][spot] = change
        lines += [(name, vol, own) for vol, own in by_vol.items()]
    spots = {spot: [f"spot {100 * spot:+g}%"] for spot in lines[0][2]}
    title = "Ladder: the change in value at sticky strike, with vols moved by so many points"
    return _by_bucket(title, lines, spots, [""], part="")


def _shown(one: Estimate, **how: Any) -> str:
    return without_noise(one.value, one.std_error, **how)


def _is_clear(one: Estimate) -> bool:
    return abs(one.value) > _CLEAR * one.std_error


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


def _with_totals(lines: Sequence[Line]) -> Sequence[Line]:
    return [*lines, *_totals(lines)] if len({name for name, _, _ in lines}) > 1 else lines
