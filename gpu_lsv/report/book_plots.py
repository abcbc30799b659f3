"""The vega chart of a book."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpu_lsv.report.book_table import WHOLE_BOOK
from gpu_lsv.report.chart import COLORS, Axis, Chart, Panel, Series, whiskers
from gpu_lsv.report.chart import Row as PanelRow
from gpu_lsv.report.price_rows import Row
from gpu_lsv.report.risk_tables import PERCENT
from gpu_lsv.risk.tenors import tenor_names

MOST_TRADES = 8
"""With the book's total, three rows of three panels."""
_COLUMNS, _PANEL_HEIGHT = 3, 260
_MOST_TICKS = 8
_BARS_WIDTH = 0.8  # of the gap between two tenors
_GREY = "#444444"

Buckets = dict[str, dict[float, tuple[float, float]]]
"""Vega and its standard error, by asset and expiry."""


def vega_chart(rows: Sequence[Row], last: float) -> Chart | None:
    """Vega by tenor up to `last` years, for the book and its trades with the most, if it has any.

    Panels bear a trade's number and type, since a name may be in a script that no font here has.
    """
    held = [row for row in rows if any(one["vega"] for one in row.get("vega_by_tenor", ()))]
    if not held:
        return None
    largest = sorted(held, key=lambda row: -sum(abs(one["vega"]) for one in row["vega_by_tenor"]))
    shown = sorted(largest[:MOST_TRADES], key=lambda row: row["number"])
    parts = [(f"{row['number']} {row['type']}", _buckets([row])) for row in shown]
    total = _buckets(held)
    if len(held) > 1:
        parts.insert(0, (WHOLE_BOOK, total))
    tenors = {t: name for own in total.values() for t, name in tenor_names(own, last).items()}
    panels = [_panel(*part, list(total), dict(sorted(tenors.items()))) for part in parts]
    columns = min(len(panels), _COLUMNS)
    lines = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    return Chart([PanelRow(panels=one, columns=columns, height=_PANEL_HEIGHT) for one in lines])


def _buckets(rows: Sequence[Row]) -> Buckets:
    """Trades share their paths, so the sum of their errors is an upper bound."""
    buckets: Buckets = defaultdict(dict)
    for one in (one for row in rows for one in row["vega_by_tenor"]):
        vega, error = buckets[one.get("asset", "")].get(one["expiry"], (0.0, 0.0))
        buckets[one.get("asset", "")][one["expiry"]] = vega + one["vega"], error + one["std_error"]
    return buckets


def _panel(title: str, buckets: Buckets, assets: list[str], tenors: dict[float, str]) -> Panel:
    places, width, series = np.arange(len(tenors)), _BARS_WIDTH / len(assets), []
    for k, asset in enumerate(assets):
        found = [buckets.get(asset, {}).get(tenor, (0.0, 0.0)) for tenor in tenors]
        vega, error = PERCENT * np.array(found).T
        centres = places - _BARS_WIDTH / 2 + (k + 0.5) * width
        edges = (centres[:, None] + [-width / 2, width / 2, np.nan]).ravel()
        bars = Series(
            style="band",
            x=edges,
            y=np.zeros(edges.size),
            upper=np.repeat(vega, 3),
            color=COLORS[k % len(COLORS)],
            label=asset or None,
        )
        series += [bars, whiskers(centres, vega - 2 * error, vega + 2 * error, _GREY)]
    ticks = list(enumerate(tenors.values()))[:: -(-len(tenors) // _MOST_TICKS)]
    x = Axis("tenor of the quotes", ticks=dict(ticks))
    return Panel(title=title, x=x, y=Axis("cash for one vol point"), series=series)
