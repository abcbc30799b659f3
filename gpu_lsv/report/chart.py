"""What a picture shows, apart from how it is drawn.

`figure` draws a chart with Matplotlib, for notebooks and users who want to change it. `picture`
draws it with Pillow for report.html, since Matplotlib would take as long as the calibration.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpu_lsv.arrays import Floats

WIDTH, DPI = 1155, 110
"""In pixels, as are all lengths of the layout; and pixels an inch."""

LEGEND_HEIGHT = 34
_LEFT, _RIGHT, _ABOVE, _BELOW = 68, 8, 28, 46  # of a panel's frame: room for labels and a title
_COLOR_BAR_ROOM = 72


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """Points, of which NaN ones are left out. A `band` fills from `y` to `upper`.

    `size` is a line's width or a marker's diameter. A `label` puts the series in the legend.
    """

    style: Literal["line", "circles", "dots", "band"]
    x: Floats
    y: Floats
    color: str
    size: float = 1.5
    upper: Floats | None = None
    label: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class HeatMap:
    """`values` of shape (y, x), NaN where blank, in even cells over `x_range` and ln of `y_range`.

    The colours span `limits`, and values beyond them get the colour of the nearer one.
    """

    values: Floats
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    limits: tuple[float, float]

    def y_ticks(self) -> Floats:
        """Round numbers for the logarithmic axis."""
        low, high = self.y_range
        if high < 5 * low:
            return round_ticks(low, high)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(decades, [1, 2, 5] if high < 1000 * low else [1]).ravel()
        return ticks[(ticks >= low) & (ticks <= high)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]
    heat_map: HeatMap | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Row:
    """Panels side by side, in `columns` equal places and `height` pixels."""

    panels: list[Panel]
    columns: int
    height: int


@dataclass(frozen=True, eq=False)
class Chart:
    """Rows of panels under one legend."""

    rows: list[Row]

    @property
    def height(self) -> int:
        """Of the whole picture."""
        return LEGEND_HEIGHT + sum(row.height for row in self.rows)

    def frames(self) -> Iterator[tuple[Panel, tuple[int, int, int, int]]]:
        """Each panel with its frame (left, top, right, bottom), counted from the top left."""
        top = LEGEND_HEIGHT
        for row in self.rows:
            width = WIDTH // row.columns
            for place, panel in enumerate(row.panels):
                left = place * width
                right = left + width - _RIGHT - (_COLOR_BAR_ROOM if panel.heat_map else 0)
                yield panel, (left + _LEFT, top + _ABOVE, right, top + row.height - _BELOW)
            top += row.height

    def legend(self) -> list[Series]:
        """One series for each label."""
        series = (one for row in self.rows for panel in row.panels for one in panel.series)
        return list({one.label: one for one in series if one.label}.values())


def round_ticks(low: float, high: float) -> Floats:
    """Two to six multiples of 1, 2 or 5 times a power of ten, between `low` and `high`."""
    least = (high - low) / 6
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0  # no −0
