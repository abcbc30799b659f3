"""A chart as a PNG, drawn with Pillow in a tenth of Matplotlib's time. Import this lazily."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from gpu_lsv.arrays import Floats
from gpu_lsv.report.chart import (
    LEGEND_HEIGHT,
    TITLE_HEIGHT,
    WIDTH,
    Axis,
    Chart,
    HeatMap,
    Panel,
    Series,
)

_ZOOM = 2  # Pillow draws hard edges, so all is drawn this much larger and then shrunk
_INK = "#222222"
_VIRIDIS = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")
_TICK_TEXT, _LABEL_TEXT, _TITLE_TEXT = 12, 13, 15  # heights in pixels
_UPRIGHT_TICKS = 8  # labels one above another need less room than side by side

Scale = Callable[[Any], Floats]
"""From data to pixels, along one axis."""


def png(chart: Chart) -> bytes:
    """The picture of `chart`."""
    return _encoded(_drawn(chart))


def pngs(charts: dict[str, Chart]) -> dict[str, bytes]:
    """The pictures of `charts`. Each is compressed on another core while the next is drawn."""
    with ThreadPoolExecutor(1) as worker:
        jobs = {title: worker.submit(_encoded, _drawn(chart)) for title, chart in charts.items()}
    return {title: job.result() for title, job in jobs.items()}


def _drawn(chart: Chart) -> Image.Image:
    canvas = _Canvas(chart.height)
    for panel, frame in chart.frames():
        _draw_panel(canvas, panel, *frame)
    if chart.title:
        canvas.text(WIDTH / 2, TITLE_HEIGHT, chart.title, _TITLE_TEXT, "md")
    _draw_legend(canvas, chart.legend(), chart.legend_top + LEGEND_HEIGHT / 2)
    return canvas.image


def _encoded(image: Image.Image) -> bytes:
    buffer = BytesIO()
    image.reduce(_ZOOM).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


@lru_cache(maxsize=512)
def _lettering(text: str, size: int, anchor: str) -> tuple[Image.Image, int, int]:
    """A text's mask, and its corner from the anchor. Panels repeat most of their labels."""
    font = _font(_ZOOM * size)
    left, top, right, bottom = font.getbbox(text, anchor=anchor)
    mask = Image.new("L", (right - left + 1, bottom - top + 1))
    ImageDraw.Draw(mask).text((-left, -top), text, 255, font, anchor)
    return mask, left, top


class _Canvas:
    """Lines, text and images, placed in the pixels of the final picture."""

    def __init__(self, height: int) -> None:
        self.image = Image.new("RGB", (_ZOOM * WIDTH, _ZOOM * height), "white")
        self._pen = ImageDraw.Draw(self.image, "RGBA")

    def text(self, x: float, y: float, text: str, size: int, anchor: str) -> None:
        mask, left, top = _lettering(text, size, anchor)
        self.image.paste(_INK, (round(_ZOOM * x) + left, round(_ZOOM * y) + top), mask)

    def text_width(self, text: str) -> float:
        return _lettering(text, _LABEL_TEXT, "lm")[0].width / _ZOOM

    def upright_text(self, x: float, y: float, text: str) -> None:
        mask, left, top = _lettering(text, _LABEL_TEXT, "mm")
        corner = round(_ZOOM * x) + top, round(_ZOOM * y) + left
        self.image.paste(_INK, corner, mask.rotate(90, expand=True))

    def rule(self, *points: float) -> None:
        self._pen.line([_ZOOM * value for value in points], _INK, _ZOOM)

    def colors(self, shares: Floats, frame: tuple[int, int, int, int]) -> None:
        """Fill `frame` with the colours of `shares` from 0 to 1, first row lowest; NaN is white."""
        anchors = np.array([ImageColor.getrgb(color) for color in _VIRIDIS]).T
        rgb = np.dstack([np.interp(shares, np.linspace(0, 1, len(_VIRIDIS)), a) for a in anchors])
        cells = Image.fromarray(np.nan_to_num(rgb[::-1], nan=255).astype(np.uint8))
        left, top, right, bottom = (_ZOOM * edge for edge in frame)
        size = right - left, bottom - top
        self.image.paste(cells.resize(size, Image.Resampling.NEAREST), (left, top))

    def series(self, series: Series) -> None:
        """Draw a `series` whose points are in pixels."""
        upper = series.y if series.upper is None else series.upper
        points = _ZOOM * np.column_stack([series.x, series.y, upper])
        known, size = np.isfinite(points).all(axis=1), _ZOOM * series.size
        if series.style in ("circles", "dots"):
            fill = series.color if series.style == "dots" else None
            for x, y, _ in (points[known] - size / 2).tolist():
                self._pen.ellipse((x, y, x + size, y + size), fill, series.color, _ZOOM)
            return
        for start, end in np.flatnonzero(np.diff(known, prepend=0, append=0)).reshape(-1, 2):
            run = points[start:end]
            if series.style == "band":
                outline = np.vstack([run[:, :2], run[::-1, ::2]])
                self._pen.polygon(outline.ravel().tolist(), series.color)
            else:
                self._pen.line(run[:, :2].ravel().tolist(), series.color, round(size))


@lru_cache
def _font(size: int) -> Any:
    """Matplotlib's own font, which has the minus sign, found without importing Matplotlib."""
    package = find_spec("matplotlib")
    folder = Path(package.origin).parent if package and package.origin else Path()
    try:
        return ImageFont.truetype(str(folder / "mpl-data/fonts/ttf/DejaVuSans.ttf"), size)
    except OSError:  # some distributions keep the fonts elsewhere
        return ImageFont.load_default(size)


def _draw_panel(
    canvas: _Canvas, panel: Panel, left: int, top: int, right: int, bottom: int
) -> None:
    x_range = _span(panel.x, [series.x for series in panel.series])
    y_range = _span(panel.y, [y for s in panel.series for y in (s.y, s.upper) if y is not None])
    to_x, to_y = (
        _scale(x_range, left, right, panel.x.log),
        _scale(y_range, bottom, top, panel.y.log),
    )
    if panel.heat_map:
        _draw_heat_map(canvas, panel.heat_map, left, top, right, bottom)
    for series in panel.series:
        # What lies beyond the limits is drawn along the frame.
        y = to_y(np.clip(series.y, *y_range))
        upper = None if series.upper is None else to_y(np.clip(series.upper, *y_range))
        canvas.series(replace(series, x=to_x(series.x), y=y, upper=upper))

    canvas.rule(left, top, left, bottom, right, bottom)
    for tick, text in panel.x.ticks_between(*x_range).items():
        at = float(to_x(tick))
        canvas.rule(at, bottom, at, bottom + 4)
        canvas.text(at, bottom + 6, text, _TICK_TEXT, "ma")
    for tick, text in panel.y.ticks_between(*y_range, _UPRIGHT_TICKS).items():
        at = float(to_y(tick))
        canvas.rule(left - 4, at, left, at)
        canvas.text(left - 6, at, text, _TICK_TEXT, "rm")
    canvas.text((left + right) / 2, top - 8, panel.title, _TITLE_TEXT, "ms")
    canvas.text((left + right) / 2, bottom + 23, panel.x.label, _LABEL_TEXT, "ma")
    if panel.y.label:
        canvas.upright_text(left - 56, (top + bottom) / 2, panel.y.label)


def _draw_heat_map(
    canvas: _Canvas, heat_map: HeatMap, left: int, top: int, right: int, bottom: int
) -> None:
    canvas.colors(_scale(heat_map.limits, 0, 1)(heat_map.values), (left, top, right, bottom))
    canvas.colors(np.linspace(0, 1, 128)[:, None], (right + 12, top, right + 28, bottom))
    for tick, text in Axis().ticks_between(*heat_map.limits, _UPRIGHT_TICKS).items():
        y = float(_scale(heat_map.limits, bottom, top)(tick))
        canvas.rule(right + 28, y, right + 32, y)
        canvas.text(right + 34, y, text, _TICK_TEXT, "lm")


def _draw_legend(canvas: _Canvas, entries: list[Series], middle: float) -> None:
    sample, gap = 24, 24
    widths = [sample + 8 + canvas.text_width(str(entry.label)) + gap for entry in entries]
    left = (WIDTH - sum(widths) + gap) / 2
    for entry, width in zip(entries, widths, strict=True):
        x = left + sample * np.array([0.0, 1.0] if entry.style in ("line", "band") else [0.5])
        y, half = np.full(x.size, middle), 5 * (entry.style == "band")
        canvas.series(replace(entry, x=x, y=y - half, upper=y + half))
        canvas.text(left + sample + 8, middle, str(entry.label), _LABEL_TEXT, "lm")
        left += width


def _span(axis: Axis, arrays: list[Floats]) -> tuple[float, float]:
    """The axis's limits, or the range of all values that it can show, with a margin."""
    if axis.limits:
        return axis.limits
    values = np.concatenate([np.empty(0), *arrays])
    values = np.log(values[values > 0]) if axis.log else values
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    margin = max(0.05 * (high - low), 1e-3 * abs(high)) or 1.0
    low, high = (np.exp if axis.log else np.asarray)([low - margin, high + margin])
    return float(low), float(high)


def _scale(ends: tuple[float, float], first: float, last: float, log: bool = False) -> Scale:
    bend: Any = np.log if log else np.asarray
    low, high = bend(ends)
    return lambda values: first + (bend(values) - low) * (last - first) / (high - low)
