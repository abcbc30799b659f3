"""What `gpu-lsv price` prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpu_lsv.pricing.payoff import kind_of
from gpu_lsv.report.price_rows import BUDGET, Row, by_asset, by_expiry, by_pair, flat_figures, shown

_GREEKS = ("delta", "gamma", "vega")


def tables(products: Sequence[Any], rows: Sequence[Row]) -> list[str]:
    """The prices, and a table for each kind of risk that the rows hold."""
    names = [f"{n} {kind_of(one)} {one.name}".strip() for n, one in enumerate(products, 1)]
    prices: list[list[Row]] = []
    risks: list[list[Row]] = []
    for product, row in zip(products, rows, strict=True):
        figures = flat_figures(row)
        beside_price = ("price", *BUDGET, *(_GREEKS if "delta" in row else ()))
        first = {k: v for k, v in figures.items() if k.removesuffix("_std_error") in beside_price}
        expiry = f"{product.expiry:.4g}" if isinstance(product.expiry, float) else product.expiry
        prices.append([{"expiry": str(expiry)} | first])
        risks.append([{key: value for key, value in figures.items() if key not in first}])
    details = [[part(row) for row in rows] for part in (by_asset, by_pair, _held_buckets)]
    return [text for lines in (prices, risks, *details) if (text := _table(names, lines))]


def footer(results: Sequence[Any], *, has_vega: bool) -> str:
    """How the results were made."""
    first = results[0]
    # Products whose spots were bumped by different amounts took different passes.
    names = dict.fromkeys(name for result in results for name in result.counts)
    counts = {name: max(result.counts.get(name, 0) for result in results) for name in names}
    counted = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items() if n)
    lines = [
        f"{first.paths:,} paths of {first.steps:,} steps on {first.backend} in {first.precision}",
        f"Counted: {counted or 'no repairs'}",
    ]
    if has_vega:
        lines.append("Vega is per unit of implied vol: divide by 100 for one vol point.")
    return "\n".join(lines)


def _held_buckets(row: Row) -> list[Row]:
    """Expiries after a trade's own hold exactly nothing."""
    return [one for one in by_expiry(row) if one["vega"] or one.get("skew")]


def _table(names: Sequence[str], lines_of_each: Sequence[Sequence[Row]]) -> str:
    keys = list(dict.fromkeys(key for lines in lines_of_each for line in lines for key in line))
    if not keys:
        return ""
    table = [["product", *("std_error" if key.endswith("std_error") else key for key in keys)]]
    for name, lines in zip(names, lines_of_each, strict=True):
        for n, line in enumerate(lines):
            table.append(["" if n else name, *(_cell(key, line.get(key)) for key in keys)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )


def _cell(key: str, value: float | str | None) -> str:
    digits = 2 if "error" in key else 4 if key == "expiry" else 6
    return value if isinstance(value, str) else shown(value, digits)
