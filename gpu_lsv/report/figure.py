"""A Matplotlib figure that needs no pyplot and still shows in a notebook. Import this lazily."""

from __future__ import annotations

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure as PlainFigure

from gpu_lsv.report.chart import DPI, WIDTH, Chart, HeatMap, Series

_POINTS = 72 / DPI  # in a pixel


class Figure(PlainFigure):
    """A figure that can give its own PNG."""

    def png(self) -> bytes:
        """The picture."""
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=DPI)
        return buffer.getvalue()

    _repr_png_ = png


def draw(chart: Chart) -> Figure:
    """The `chart` as a figure."""
    figure, handles = Figure(figsize=(WIDTH / DPI, chart.height / DPI)), dict[Any, Any]()

    def add_axes(left: int, top: int, right: int, bottom: int) -> Any:
        width, height = (right - left) / WIDTH, (bottom - top) / chart.height
        axes = figure.add_axes((left / WIDTH, 1 - bottom / chart.height, width, height))
        axes.tick_params(labelsize=8)
        return axes

    for panel, (left, top, right, bottom) in chart.frames():
        axes = add_axes(left, top, right, bottom)
        axes.set_title(panel.title, fontsize=10)
        axes.set_xlabel(panel.x_label, fontsize=9)
        axes.set_ylabel(panel.y_label, fontsize=9)
        axes.locator_params(nbins=5)
        axes.spines[["top", "right"]].set_visible(False)
        handles |= {series.label: _draw_series(axes, series) for series in panel.series}
        if panel.heat_map:
            color_bar = add_axes(right + 12, top, right + 28, bottom)
            figure.colorbar(_draw_heat_map(axes, panel.heat_map), cax=color_bar, extend="both")
    if labels := [str(series.label) for series in chart.legend()]:
        entries = [handles[label] for label in labels]
        figure.legend(entries, labels, loc="upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def _draw_series(axes: Any, series: Series) -> Any:
    if series.style == "band":
        return axes.fill_between(series.x, series.y, series.upper, color=series.color, lw=0)
    size = series.size * _POINTS
    looks: dict[str, dict[str, Any]] = {
        "line": {"lw": size},
        "circles": {"ls": "", "marker": "o", "ms": size, "mfc": "none", "mew": 0.7},
        "dots": {"ls": "", "marker": "o", "ms": size, "mew": 0},
    }
    return axes.plot(series.x, series.y, color=series.color, **looks[series.style])[0]


def _draw_heat_map(axes: Any, heat_map: HeatMap) -> Any:
    rows, columns = heat_map.values.shape
    x, y = np.linspace(*heat_map.x_range, columns + 1), np.geomspace(*heat_map.y_range, rows + 1)
    low, high = heat_map.limits
    mesh = axes.pcolormesh(x, y, heat_map.values, vmin=low, vmax=high)
    axes.set(yscale="log", xlim=heat_map.x_range, ylim=heat_map.y_range)
    axes.set_yticks(heat_map.y_ticks(), [f"{tick:g}" for tick in heat_map.y_ticks()])
    axes.minorticks_off()
    return mesh
