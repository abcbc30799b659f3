"""The vega chart of a book."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_lsv.report.price_rows import Row
from gpu_lsv.report.risk_tables import PERCENT, tenor_name

if TYPE_CHECKING:
    from gpu_lsv.report.figure import Figure

MOST_TRADES = 8
"""With the book's total, three rows of three panels."""
_COLUMNS, _PANEL_HEIGHT, _WIDTH = 3, 2.5, 10.5
_MOST_TICKS = 9
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")

Buckets = dict[str, dict[float, tuple[float, float]]]
"""Vega and its standard error, by asset and expiry."""


def plot_vega(rows: Sequence[Row]) -> Figure | None:
    """Vega by tenor, for the whole book and for its trades with the most. None if it has none.

    Panels bear a trade's number and type, since a name may be in a script that no font here has.
    """
    from gpu_lsv.report.figure import Figure

    held = [row for row in rows if any(one["vega"] for one in row.get("vega_by_tenor", ()))]
    if not held:
        return None
    largest = sorted(held, key=lambda row: -sum(abs(one["vega"]) for one in row["vega_by_tenor"]))
    shown = sorted(largest[:MOST_TRADES], key=lambda row: row["number"])
    panels = [(f"{row['number']} {row['type']}", _buckets([row])) for row in shown]
    total = _buckets(held)
    if len(held) > 1:
        panels.insert(0, ("whole book", total))
    columns = min(len(panels), _COLUMNS)
    lines = -(-len(panels) // columns)
    figure = Figure(figsize=(_WIDTH, 0.4 + _PANEL_HEIGHT * lines), layout="constrained")
    expiries = sorted({expiry for by_expiry in total.values() for expiry in by_expiry})
    for place, (title, buckets) in enumerate(panels, 1):
        axes = figure.add_subplot(lines, columns, place)
        bars = _draw(axes, buckets, list(total), expiries)
        axes.set_title(title, fontsize=10, parse_math=False)
    if len(total) > 1:
        legend = figure.legend(
            bars, list(total), loc="outside upper center", ncols=8, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    figure.supxlabel("tenor of the quotes", fontsize=10)
    figure.supylabel("value of one vol point", fontsize=10)
    return figure


def _buckets(rows: Sequence[Row]) -> Buckets:
    """Trades share their paths, so the sum of their errors is an upper bound."""
    buckets: Buckets = defaultdict(dict)
    for one in (one for row in rows for one in row["vega_by_tenor"]):
        vega, error = buckets[one.get("asset", "")].get(one["expiry"], (0.0, 0.0))
        buckets[one.get("asset", "")][one["expiry"]] = vega + one["vega"], error + one["std_error"]
    return buckets


def _draw(axes: Any, buckets: Buckets, assets: list[str], expiries: list[float]) -> list[Any]:
    places, width, bars = np.arange(len(expiries)), 0.8 / len(assets), []
    for k, asset in enumerate(assets):
        found = [buckets.get(asset, {}).get(expiry, (0.0, 0.0)) for expiry in expiries]
        vega, error = PERCENT * np.array(found).T
        centres, colour = places - 0.4 + (k + 0.5) * width, _COLOURS[k % len(_COLOURS)]
        bars.append(axes.bar(centres, vega, width, yerr=2 * error, color=colour, ecolor="0.2"))
    every = -(-len(expiries) // _MOST_TICKS)
    axes.set_xticks(places[::every], [tenor_name(expiry) for expiry in expiries[::every]])
    axes.axhline(0, color="0.5", lw=0.6)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    return bars
