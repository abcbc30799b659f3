"""What `gpu-lsv price --out` writes for a book. docs/files.md describes each file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from gpu_lsv import __version__
from gpu_lsv.atomic import PathLike, staged
from gpu_lsv.dates.schedule import is_list, require_time, show_time
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.protocol import kind_of
from gpu_lsv.pricing.cash_flows import CashFlows
from gpu_lsv.pricing.endings import Endings
from gpu_lsv.report.book_plots import MOST_TRADES, vega_chart
from gpu_lsv.report.page import render
from gpu_lsv.report.price_rows import (
    Row,
    by_asset,
    by_expiry,
    by_pair,
    flat_figures,
    listed,
    names_of,
    row_of,
    warnings_of,
)
from gpu_lsv.report.price_tables import price_tables
from gpu_lsv.report.risk_tables import risk_tables
from gpu_lsv.report.spreadsheet import Text, write_csv
from gpu_lsv.risk.results import BasketRisk, Risk

_PAGE_WIDTH = 150  # characters of a table that fit on the page
_VEGA_HEADER = dict.fromkeys(("number", "name", "expiry", "vega", "std_error"))
_LISTS = {
    "tenors": "vega_by_tenor",
    "vega_map": "vega_map",
    "quotes": "vega_by_quote",
    "rho": "rho_by_tenor",
    "ladder": "ladder",
}
"""The files that hold a list of the JSON as it is, if the results have it."""
_ENDINGS_HEADER = dict.fromkeys(("number", "name", "time", "date", "chance", "std_error"))


def write_book(
    folder: PathLike,
    products: Any,
    *results: Any,
    endings: Any = None,
    source: str = "",
    facts: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> list[str]:
    """Write what `gpu-lsv price --out` writes, all or nothing, and return the names of the files.

    Args:
        folder: where book.html, prices.csv and the other CSV files go.
        products: the products that were priced.
        results: what any of `price`, `error_budget`, `greeks`, `risk`, `ladder` and
            `cash_flows` returned for them.
        endings: what `endings` returned for them.
        source: names the book in the page's title.
        facts: further lines for the foot of the page, such as the valuation date.
        warnings: further warnings for the page.
    """
    trades = _listed(products)
    by_trade = [_listed(each) for each in results]
    chances = [None] * len(trades) if endings is None else _listed(endings)
    if not by_trade or any(len(each) != len(trades) for each in (*by_trade, chances)):
        raise InputError(
            f"There are {len(trades)} products; give their results, as lists of that length."
        )
    rows = [
        _identity(number, product) | row_of(own)
        for number, (product, *own) in enumerate(zip(trades, *by_trade, strict=True), 1)
    ]
    ending_rows = [_ending_rows(row, one) for row, one in zip(rows, chances, strict=True)]
    first, names = by_trade[0][0], names_of(trades)
    run = f"{first.paths:,} of {first.steps:,} steps, on {first.backend} in {first.precision}"
    risks = [one for each in by_trade for one in each if isinstance(one, Risk | BasketRisk)]
    chart = vega_chart(rows, max((one.reach for one in risks), default=0.0))
    page = render(
        "book.html",
        {"Vega by expiry": chart} if chart else {},
        source=source,
        tables=[*price_tables(trades, rows), *risk_tables(names, by_trade, MOST_TRADES)],
        width=_PAGE_WIDTH,
        trades=len(trades),
        most_trades=MOST_TRADES,
        endings=[(name, own) for name, own in zip(names, ending_rows, strict=True) if own],
        cash_flows=[
            (name, one.table())
            for each in by_trade
            for name, one in zip(names, each, strict=True)
            if isinstance(one, CashFlows)
        ],
        warnings=[*warnings_of([one for each in by_trade for one in each]), *warnings],
        facts=dict(facts or {}) | {"paths": run, "gpu-lsv": __version__},
    )
    optional = {f"{name}.csv": "number,name," for name in ("assets", "pairs", *_LISTS)}
    with staged(folder, optional) as stage:
        write_csv(stage / "prices.csv", [_price_row(row) for row in rows])
        # These are written even if empty, so that none is left over from another book.
        write_csv(stage / "vega.csv", _lines(rows, by_expiry), _VEGA_HEADER)
        write_csv(stage / "endings.csv", [r for own in ending_rows for r in own], _ENDINGS_HEADER)
        parts = {name: partial(listed, key) for name, key in _LISTS.items()}
        for name, part in ({"assets": by_asset, "pairs": by_pair} | parts).items():
            if lines := _lines(rows, part):
                write_csv(stage / f"{name}.csv", lines)
        (stage / "book.html").write_text(page, encoding="utf-8", errors="replace")
        return sorted(file.name for file in stage.iterdir())


def _listed(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


def _identity(number: int, product: Any) -> Row:
    return {
        "number": number,
        "name": Text(getattr(product, "name", "")),
        "type": Text(kind_of(product)),
        "expiry": show_time(require_time("expiry", product.expiry)),
    }


def _price_row(row: Row) -> Row:
    identity = {key: row[key] for key in ("number", "name", "type", "expiry")}
    return identity | flat_figures(row) | {"ended": row.get("ended")}


def _lines(rows: Sequence[Row], part: Callable[[Row], list[Row]]) -> list[Row]:
    return [
        {"number": row["number"], "name": row["name"]}
        | {key: Text(value) if isinstance(value, str) else value for key, value in line.items()}
        for row in rows
        for line in part(row)
    ]


def _ending_rows(row: Row, endings: Endings | None) -> list[Row]:
    if endings is None:
        return []
    dates = endings.dates or [None] * endings.times.size
    columns = endings.times.tolist(), dates, endings.chance.tolist(), endings.std_error.tolist()
    return [
        dict(zip(_ENDINGS_HEADER, (row["number"], row["name"], *cells), strict=True))
        for cells in zip(*columns, strict=True)
    ]
