"""A chart handed over to Matplotlib, as the public `plot` functions return it. Import lazily."""

from __future__ import annotations

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure as PlainFigure

from gpu_lsv.report.chart import DPI, WIDTH, Axis, Chart, HeatMap, Series

_POINTS = 72 / DPI  # in a pixel


class Figure(PlainFigure):
    """A figure that needs no pyplot and still shows in a notebook."""

    def png(self) -> bytes:
        """The picture."""
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=DPI)
        return buffer.getvalue()

    _repr_png_ = png


def to_matplotlib(chart: Chart) -> Figure:
    """The `chart` as a figure, with a pair of axes for each panel."""
    figure, handles = Figure(figsize=(WIDTH / DPI, chart.height / DPI)), dict[Any, Any]()

    def add_axes(left: int, top: int, right: int, bottom: int) -> Any:
        width, height = (right - left) / WIDTH, (bottom - top) / chart.height
        axes = figure.add_axes((left / WIDTH, 1 - bottom / chart.height, width, height))
        axes.tick_params(labelsize=8, pad=2)
        return axes

    for panel, (left, top, right, bottom) in chart.frames():
        axes = add_axes(left, top, right, bottom)
        axes.set_title(panel.title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        handles |= {series.label: _draw_series(axes, series) for series in panel.series}
        _set_axis(axes, "x", panel.x)
        _set_axis(axes, "y", panel.y)
        if panel.heat_map:
            color_bar = add_axes(right + 12, top, right + 28, bottom)
            figure.colorbar(_draw_heat_map(axes, panel.heat_map), cax=color_bar, extend="both")
    if labels := [str(series.label) for series in chart.legend()]:
        entries = [handles[label] for label in labels]
        looks: dict[str, Any] = {"ncols": len(labels), "frameon": False, "fontsize": 9}
        anchor = 0.5, 1 - chart.legend_top / chart.height
        figure.legend(entries, labels, loc="upper center", bbox_to_anchor=anchor, **looks)
    if chart.title:
        figure.suptitle(chart.title, fontsize=10)
    return figure


def _set_axis(axes: Any, name: str, axis: Axis) -> None:
    axes.set(**{f"{name}scale": "log" if axis.log else "linear", f"{name}lim": axis.limits})
    own = getattr(axes, f"{name}axis")
    own.set_label_text(axis.label, fontsize=9)
    own.labelpad = 1  # five digits and a label must fit beside the frame
    if axis.log or axis.ticks:
        ticks = axis.ticks_between(*own.get_view_interval())
        own.set_ticks(list(ticks), list(ticks.values()))
        own.set_ticks([], minor=True)
    else:
        axes.locator_params(name, nbins=5)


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
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    x = np.linspace(left, right, columns + 1)
    y = (np.geomspace if axes.get_yscale() == "log" else np.linspace)(bottom, top, rows + 1)
    low, high = heat_map.limits
    return axes.pcolormesh(x, y, heat_map.values, vmin=low, vmax=high)
