"""What `gpu-lsv price` prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpu_lsv.report.price_rows import BUDGET, Row, by_asset, by_pair, flat_figures, names_of, shown
from gpu_lsv.text_table import text_table


def tables(products: Sequence[Any], rows: Sequence[Row]) -> list[str]:
    """The prices with their errors and Greeks, and a basket's Greeks by asset and by pair."""
    prices: list[list[Row]] = []
    for product, row in zip(products, rows, strict=True):
        expiry = f"{product.expiry:.4g}" if isinstance(product.expiry, float) else product.expiry
        prices.append([{"expiry": str(expiry)} | beside_price(row)])
    greeks = [[greeks_in(one) for one in by_asset(row) if "delta" in one] for row in rows]
    parts = prices, greeks, [by_pair(row) for row in rows]
    return [text for lines in parts if (text := _table(names_of(products), lines))]


def beside_price(row: Row) -> Row:
    """The figures of a trade that the tables of risk do not hold."""
    has_greeks = "delta" in row or any("delta" in one for one in row.get("by_asset", ()))
    first = ("price", *BUDGET, "solved", "model_low", "model_high")
    own = {k: v for k, v in flat_figures(row).items() if k.removesuffix("_std_error") in first}
    return own | (greeks_in(flat_figures(row)) if has_greeks else {})


def greeks_in(row: Row) -> Row:
    """What `greeks` gives, among a trade's or an asset's figures."""
    names = ("asset", "delta", "gamma", "vega", "correlation_sensitivity")
    return {key: value for key, value in row.items() if key.removesuffix("_std_error") in names}


def footer(results: Sequence[Any], *, has_vega: bool) -> str:
    """How the results were made."""
    first = results[0]
    # Products whose spots were bumped by different amounts took different passes.
    names = dict.fromkeys(name for result in results for name in result.counts)
    counts = {name: max(result.counts.get(name, 0) for result in results) for name in names}
    counted = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items() if n)
    lines = [
        f"{first.paths:,} paths of {first.steps:,} steps on {first.backend} in {first.precision}",
        f"Counted: {counted}, in {first.paths * first.steps:,} path-steps a pass"
        if counted
        else "Counted: no repairs",
    ]
    if has_vega:
        lines.append("Vega is per unit of implied vol: divide by 100 for one vol point.")
    return "\n".join(lines)


def _table(names: Sequence[str], lines_of_each: Sequence[Sequence[Row]]) -> str:
    keys = list(dict.fromkeys(key for lines in lines_of_each for line in lines for key in line))
    if not keys:
        return ""
    table = [["product", *("std_error" if key.endswith("std_error") else key for key in keys)]]
    for name, lines in zip(names, lines_of_each, strict=True):
        for n, line in enumerate(lines):
            table.append(["" if n else name, *(_cell(key, line.get(key)) for key in keys)])
    return text_table(table)


def _cell(key: str, value: float | str | None) -> str:
    digits = 2 if "error" in key else 6
    return value if isinstance(value, str) else shown(value, digits)
