"""The tables of prices, their errors, other models' prices and the model's own Greeks."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import Any

from gpu_lsv.report.book_table import FEW_ROWS, TERMINAL_WIDTH, WHOLE_BOOK, BookTable
from gpu_lsv.report.price_rows import Row, by_asset, by_pair, names_of
from gpu_lsv.text_table import rounded, without_noise

_SOURCES = {
    "std_error": "paths",
    "step_error": "steps",
    "calibration_error": "calibration",
    "misfit_error": "misfit",
    "quote_error": "quotes",
    "exercise_error": "exercise",
    "total_error": "total",
}
_GREEKS = ("delta", "gamma", "vega")
_PRICE_DIGITS = 7  # of a price that has no noise
_ROUNDING = 1e-12  # of a price: a smaller error is that of its sums, and is shown as 0


def price_tables(products: Sequence[Any], rows: Sequence[Row]) -> list[BookTable]:
    """The prices, and a table for each further kind of figure that the `rows` have."""
    names = names_of(products)
    expiries = [f"{p.expiry:.4g}" if isinstance(p.expiry, float) else p.expiry for p in products]
    prices = [[{"expiry": str(t)} | _price(row)] for t, row in zip(expiries, rows, strict=True)]
    if len(rows) > 1:
        total, error = (sum(row[key] for row in rows) for key in ("price", "std_error"))
        prices.append([{"price": _to_the_error(total, error)}])
    models = _table(
        "Prices under other models of the same surface",
        names,
        [_models(row) for row in rows],
        "Their range is what the choice of model is worth. It is no part of the total error.",
    )
    tables = [
        _table("", [*names, WHOLE_BOOK], prices),
        _table(
            "Error budget: each part reads as one standard error of the price",
            names,
            [_budget(row) for row in rows],
            "The total is the root of the sum of their squares.",
        ),
        models.turned("model") if 0 < len(models.rows) <= FEW_ROWS else models,
        _table(
            "Greeks under a fixed leverage, ± one standard error",
            names,
            [[_greeks(one) for one in (row, *by_asset(row)) if "delta" in one] for row in rows],
            "Each is per unit of the spot or of implied vol: divide vega by 100 for one vol point.",
        ),
        _table(
            "Sensitivity to correlation, per unit: divide by 100 for one point",
            names,
            [_correlations(row) for row in rows],
        ),
    ]
    return [table for table in tables if table.rows]


def footer(results: Sequence[Any]) -> str:
    """How the results were made."""
    first = results[0]
    # Products whose spots were bumped by different amounts took different passes.
    names = dict.fromkeys(name for result in results for name in result.counts)
    counts = {name: max(result.counts.get(name, 0) for result in results) for name in names}
    counted = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items() if n)
    repairs = f"{counted}, in {first.paths * first.steps:,} path-steps a pass"
    run = f"{first.paths:,} paths of {first.steps:,} steps on {first.backend} in {first.precision}"
    return f"{run}\n{fill('Counted: ' + (repairs if counted else 'no repairs'), TERMINAL_WIDTH)}"


def _table(
    title: str, names: Sequence[str], lines: Sequence[list[Row]], note: str = ""
) -> BookTable:
    """`lines` has a list for each trade. A line maps the heads of the columns to its cells."""
    heads = list(dict.fromkeys(head for own in lines for line in own for head in line))
    rows = [
        ["" if n else name, *(line.get(head, "") for head in heads)]
        for name, own in zip(names, lines, strict=False)
        for n, line in enumerate(own)
    ]
    left = 1 + any(head in ("asset", "assets") for head in heads)
    return BookTable(title=title, header=[["product", *heads]], rows=rows, left=left, note=note)


def _price(row: Row) -> Row:
    cells = {"price": _to_the_error(row["price"], row["std_error"])}
    cells |= {key: _error(row, key) for key in ("std_error", "total_error") if key in row}
    if "solved" in row:
        is_solved = row["solved"] is not None
        cells["solved"] = (
            without_noise(row["solved"], row["solved_std_error"]) if is_solved else "-"
        )
    if "model_prices" in row:
        error = max(one["std_error"] for one in row["model_prices"])
        ends = (without_noise(row[k], error, with_error=False) for k in ("model_low", "model_high"))
        cells["model range"] = " to ".join(ends)
    return cells


def _to_the_error(price: float, std_error: float) -> str:
    """Down to the last of the error's two digits."""
    return without_noise(price, std_error / 10, with_error=False, most_digits=_PRICE_DIGITS)


def _budget(row: Row) -> list[Row]:
    if "total_error" not in row:
        return []
    return [{head: _error(row, key) for key, head in _SOURCES.items() if key in row}]


def _error(row: Row, key: str) -> str:
    if row[key] is None:
        return "unknown"
    return rounded(row[key], 2) if row[key] > _ROUNDING * abs(row["price"]) else "0"


def _models(row: Row) -> list[Row]:
    prices = row.get("model_prices", ())
    cells = {one["name"]: without_noise(one["price"], one["std_error"]) for one in prices}
    return [cells] if cells else []


def _greeks(row: Row) -> Row:
    cells = {key: without_noise(row[key], row[f"{key}_std_error"]) for key in _GREEKS if key in row}
    return ({"asset": row["asset"]} if "asset" in row else {}) | cells


def _correlations(row: Row) -> list[Row]:
    found = {one["assets"]: (one["sensitivity"], one["std_error"]) for one in by_pair(row)}
    if (whole := row.get("correlation_sensitivity")) is not None:
        found = {"every pair": (whole, row["correlation_sensitivity_std_error"])} | found
    return [{"assets": pair, "sensitivity": without_noise(*one)} for pair, one in found.items()]
