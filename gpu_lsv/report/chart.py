"""What a picture shows, apart from how it is drawn.

Every picture is described as a `Chart`, and `picture` draws those that are written to files. The
public `plot` functions hand theirs over to Matplotlib, through `figure`, for the user to change.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from gpu_lsv.arrays import Floats

WIDTH, DPI = 1155, 110
"""In pixels, as are all lengths of the layout; and pixels an inch."""

TITLE_HEIGHT, LEGEND_HEIGHT = 26, 34
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's, which the colour-blind can tell apart."""

_LEFT, _RIGHT, _ABOVE, _BELOW = 68, 8, 28, 46  # of a panel's frame: room for labels and a title
_COLOR_BAR_ROOM = 72


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """Points, of which NaN ones are left out. A `band` fills from `y` to `upper`.

    `size` is a line's width or a marker's diameter. A `label` puts the series in the legend.
    A `color` is "#rrggbb", and a band's may end in two more digits of opacity.
    """

    style: Literal["line", "circles", "dots", "band"]
    x: Floats
    y: Floats
    color: str
    size: float = 1.5
    upper: Floats | None = None
    label: str | None = None


def marked_line(x: Any, y: Any, color: str, label: str | None, size: float = 7) -> list[Series]:
    """A line with a dot of this `size` at each point."""
    line = Series(style="line", x=np.asarray(x), y=np.asarray(y), color=color, label=label)
    return [line, replace(line, style="dots", size=size, label=None)]


def whiskers(x: Floats, low: Floats, high: Floats, color: str) -> Series:
    """An upright stroke at each x."""
    y = np.column_stack([low, high, np.full(x.size, np.nan)]).ravel()
    return Series(style="line", x=np.repeat(x, 3), y=y, color=color)


@dataclass(frozen=True, eq=False)
class Axis:
    """Without `limits` it spans the series. `ticks` gives the text at each, in place of numbers."""

    label: str = ""
    _: KW_ONLY
    log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None

    def ticks_between(self, low: float, high: float, most: int = 6) -> dict[float, str]:
        """The text at each tick. Even ticks have at `most` so many gaps."""
        if self.ticks is not None:
            return {tick: text for tick, text in self.ticks.items() if low <= tick <= high}
        if not self.log or high < 5 * low:
            return {tick: f"{tick:g}" for tick in _round_ticks(low, high, most)}
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(decades, [1, 2, 5] if high < 300 * low else [1]).ravel()
        return {tick: f"{tick:g}" for tick in ticks if low <= tick <= high}


@dataclass(frozen=True, kw_only=True, eq=False)
class HeatMap:
    """`values` of shape (y, x), NaN where blank, in even cells between the limits of both axes.

    The colours span `limits`, and values beyond them get the colour of the nearer one.
    """

    values: Floats
    limits: tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Panel:
    """One pair of axes."""

    title: str
    x: Axis
    y: Axis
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
    """Rows of panels under one legend, and a `title` if there is one."""

    rows: list[Row]
    title: str = ""

    @classmethod
    def side_by_side(cls, panels: list[Panel], *, height: int, title: str = "") -> Chart:
        """A chart of one row."""
        return cls([Row(panels=panels, columns=len(panels), height=height)], title)

    @property
    def legend_top(self) -> int:
        """Counted from the top."""
        return TITLE_HEIGHT if self.title else 0

    @property
    def height(self) -> int:
        """Of the whole picture."""
        return self.legend_top + LEGEND_HEIGHT + sum(row.height for row in self.rows)

    def frames(self) -> Iterator[tuple[Panel, tuple[int, int, int, int]]]:
        """Each panel with its frame (left, top, right, bottom), counted from the top left."""
        top = self.legend_top + LEGEND_HEIGHT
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


def _round_ticks(low: float, high: float, most: int) -> Floats:
    """Multiples of 1, 2 or 5 times a power of ten, between `low` and `high`."""
    least = (high - low) / most
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0  # no −0
