"""What `gpu-lsv price --out` writes for a book. docs/files.md describes each file."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.resources import files
from typing import Any

from gpu_lsv import __version__
from gpu_lsv.atomic import PathLike, staged
from gpu_lsv.dates.schedule import is_list, require_time, show_time
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.protocol import kind_of
from gpu_lsv.pricing.cash_flows import CashFlows
from gpu_lsv.pricing.endings import Endings
from gpu_lsv.report.book_plots import MOST_TRADES, plot_vega
from gpu_lsv.report.price_rows import (
    BUDGET,
    Row,
    by_asset,
    by_expiry,
    by_pair,
    flat_figures,
    listed,
    names_of,
    row_of,
    shown,
    warnings_of,
)
from gpu_lsv.report.price_tables import greeks_in
from gpu_lsv.report.risk_tables import risk_tables
from gpu_lsv.report.spreadsheet import Text, write_csv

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
    page = _page(
        rows,
        ending_rows,
        source=source,
        risk_tables=risk_tables(names, by_trade, MOST_TRADES),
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


def _greeks_table(rows: list[Row], part: Callable[[Row], list[Row]]) -> Any:
    """The names of the model's own Greeks, and each trade's lines of them."""
    lines = [(row, line) for row in rows for line in map(greeks_in, part(row)) if "delta" in line]
    keys = dict.fromkeys(key for _, line in lines for key in line if f"{key}_std_error" in line)
    return (list(keys), lines) if keys else None


def _page(rows: list[Row], ending_rows: list[list[Row]], **context: Any) -> str:
    """The page needs no network and runs no script. Every piece of text is escaped."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["figure"] = partial(shown, grouping=",")
    template = files("gpu_lsv.report").joinpath("book.html").read_text(encoding="utf-8")
    figures = [flat_figures(row) for row in rows]
    keys = list(dict.fromkeys(key for own in figures for key in own))
    chart = plot_vega(rows)
    return environment.from_string(template).render(
        trades=list(zip(rows, figures, ending_rows, strict=True)),
        total=sum(row["price"] for row in rows),
        budget=[key for key in BUDGET if key in keys],
        greeks=[
            table for part in (lambda row: [row], by_asset) if (table := _greeks_table(rows, part))
        ],
        chart=chart and b64encode(chart.png()).decode(),
        most_trades=MOST_TRADES,
        **context,
    )
