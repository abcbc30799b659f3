"""The charts of the studies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.report.chart import COLORS, Axis, Chart, Panel, Series, whiskers
from gpu_lsv.studies.error_series import ErrorSeries
from gpu_lsv.studies.experiments import BY_DELTA, DELTA, VARIATION
from gpu_lsv.studies.layouts import Layout, Line

_BLACK, _FAINT = "#000000", "29"  # the second is a band's opacity
_QUANTITIES = {
    "cos": "error of E cos X",
    "call": "error of the call (exp(X − 1) − ½)⁺",
    "put": "error of the put (½ − exp(X − 1))⁺",
    VARIATION: "variance of the quadratic variation of X",
}
_SWEEPS = {
    "h": "|bias| at δ = 0",
    "δ": "|bias| added by δ",
    "1/N": "RMS error of one run",
    "ε": "|bias| added by ε",
}
_LINEAR_UP_TO = 0.05


def lines_chart(layout: Layout, lines: list[Line]) -> Chart:
    """One of the paper's figures."""
    panels = [
        _lines_panel(layout, [line for line in lines if line.quantity == quantity])
        for quantity in layout.quantities
    ]
    title = f"Figure {layout.name.split('-')[0]}. {layout.title}. The shades are confidence bands."
    return Chart.side_by_side(panels, height=460, title=title)


def _lines_panel(layout: Layout, lines: list[Line]) -> Panel:
    first, bands, series = lines[0], [], []
    for line, color in zip(lines, COLORS, strict=False):
        curve, band = line.curve, line.band
        label = f"δ = {curve.delta:g}" if curve in BY_DELTA else f"N = {curve.particles:,}"
        bands.append(
            Series(style="band", x=line.steps, y=band.low, upper=band.high, color=color + _FAINT)
        )
        series.append(Series(style="line", x=line.steps, y=band.center, color=color, label=label))
    centers = np.concatenate([one.y for one in series])
    series = [*bands, *series]
    if not layout.logarithmic:
        series.append(Series(style="line", x=first.steps, y=0 * first.steps, color=_BLACK, size=1))

    # The limits follow the lines: one wild run can stretch a band by many powers of ten.
    if layout.logarithmic:
        limits = centers.min() / 3, max(centers.max() * 2, 0.6)
        y = Axis("|error|, averaged over three step counts", log=True, limits=limits)
    elif first.quantity == "call":
        y, series = _squeezed(series, min(2 * centers.min(), -0.05), max(4 * centers.max(), 0.1))
    else:
        y = Axis()

    is_bounded = layout.logarithmic or (first.quantity == "cos" and layout.curves != BY_DELTA)
    if is_bounded and first.quantity != VARIATION and first.curve.case == "fake-bm":
        series.append(_bound(first.steps, y.limits[1] if y.limits else 1.2 * centers.max()))
    runs = f"{first.statistic} of {first.runs.shape[1]} runs"
    x = Axis("steps, 1/h", log=layout.logarithmic)
    return Panel(title=f"{_QUANTITIES[first.quantity]}: {runs}", x=x, y=y, series=series)


def _squeezed(series: list[Series], low: float, high: float) -> tuple[Axis, list[Series]]:
    """On a scale that is linear near 0 and logarithmic far from it, on both sides."""

    def squeeze(y: Floats | float) -> Floats:
        return np.arcsinh(y / _LINEAR_UP_TO)

    marks = [0.05, *np.logspace(-1, 6, 8)]
    axis = Axis(
        "linear near 0, then logarithmic",
        limits=(float(squeeze(low)), float(squeeze(high))),
        ticks={float(squeeze(y)): f"{y:g}" for y in (0, *marks, *np.negative(marks))},
    )
    return axis, [
        replace(one, y=squeeze(one.y), upper=None if one.upper is None else squeeze(one.upper))
        for one in series
    ]


def _bound(steps: Floats, highest: float) -> Series:
    """The paper's h + δ, as far up as the panel reaches."""
    x = np.geomspace(steps[0], steps[-1], 150)
    y = np.where(1 / x + DELTA <= highest, 1 / x + DELTA, np.nan)
    return Series(style="dots", x=x, y=y, color=_BLACK, size=2, label="h + δ")


def sweeps_chart(sweeps: list[ErrorSeries]) -> Chart:
    """Each sweep with bars of two standard errors, and its fitted power."""
    return Chart.side_by_side([_sweep_panel(sweep) for sweep in sweeps], height=370)


def _sweep_panel(sweep: ErrorSeries) -> Panel:
    x, y, noise, title = sweep.size, np.abs(sweep.error), 2 * sweep.std_error, _SWEEPS[sweep.name]
    series = [
        whiskers(x, y - noise, y + noise, COLORS[0]),
        Series(style="dots", x=x, y=y, color=COLORS[0], size=7, label="± 2 standard errors"),
    ]
    if (order := sweep.order) is not None:
        title += f"; order {order.value:.2f} ± {order.std_error:.2f}"
        power = np.abs(sweep.power_law(order.value))
        series.append(
            Series(style="line", x=x, y=power, color=_BLACK, size=1, label="fitted power")
        )
    return Panel(title=title, x=Axis(sweep.name, log=True), y=Axis(log=True), series=series)
