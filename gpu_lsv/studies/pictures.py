"""The pictures of the studies. This imports Matplotlib, so import it lazily."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from gpu_lsv.report.figure import Figure
from gpu_lsv.studies.error_series import ErrorSeries
from gpu_lsv.studies.experiments import BY_DELTA, DELTA, VARIATION
from gpu_lsv.studies.layouts import Layout, Line

_COLORS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#00336b")
_QUANTITIES = {
    "cos": r"error of $E\,\cos X_1$",
    "call": r"error of the call $(e^{X_1-1}-1/2)^+$",
    "put": r"error of the put $(1/2-e^{X_1-1})^+$",
    VARIATION: r"variance of the quadratic variation $\langle X\rangle_1$",
}
_SWEEPS = {
    "h": "|bias| at δ = 0",
    "δ": "|bias| added by δ",
    "1/N": "RMS error of one run",
    "ε": "|bias| added by ε",
}
_LINEAR_UP_TO = 0.1


def plot_lines(layout: Layout, lines: list[Line]) -> Figure:
    """One of the paper's figures."""
    figure = Figure(figsize=(1.6 + 5 * len(layout.quantities), 4.4), layout="constrained")
    figure.suptitle(f"Figure {layout.name.split('-')[0]}. {layout.title}")
    panels = figure.subplots(1, len(layout.quantities), squeeze=False)[0]
    for axes, quantity in zip(panels, layout.quantities, strict=True):
        own = [line for line in lines if line.quantity == quantity]
        for line, color in zip(own, _COLORS, strict=False):
            curve, band = line.curve, line.band
            label = f"δ = {curve.delta:g}" if curve in BY_DELTA else f"N = {curve.particles:,}"
            axes.fill_between(line.steps, band.low, band.high, color=color, alpha=0.16, lw=0)
            axes.plot(line.steps, band.center, color=color, lw=1.3, label=label)
        _scale(axes, layout, own)
        if quantity != VARIATION and layout.curves[0].case == "fake-bm":
            _bound(axes, layout, own[0])
        runs = f"{own[0].statistic} of {own[0].runs.shape[1]} runs, with its confidence band"
        axes.set_title(f"{_QUANTITIES[quantity]}\n{runs}", fontsize=10)
        axes.set_xlabel("steps, 1/h")
        axes.grid(alpha=0.25)
    panels[-1].legend(fontsize=8, ncols=2, loc="lower left" if layout.logarithmic else "best")
    return figure


def _scale(axes: Any, layout: Layout, lines: list[Line]) -> None:
    """Fit the axes to the lines: one wild run can stretch a band by many powers of ten."""
    centers = np.concatenate([line.band.center for line in lines])
    if layout.logarithmic:
        axes.set(xscale="log", yscale="log", ylim=(centers.min() / 3, max(centers.max() * 2, 0.6)))
        axes.set_ylabel("|error|, averaged over three step counts")
        _plain_ticks(axes)
        return
    axes.axhline(0, color="black", lw=0.7)
    if lines[0].quantity == "call":
        axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO, linscale=2)
        axes.set_yticks([-0.1, -0.05, 0, 0.05, *np.logspace(-1, 6, 8)])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(min(2 * centers.min(), -0.05), max(4 * centers.max(), _LINEAR_UP_TO))
        axes.set_ylabel(f"linear up to {_LINEAR_UP_TO:g}, then logarithmic")


def _bound(axes: Any, layout: Layout, line: Line) -> None:
    """The paper's dashed curve, within the limits that the lines have set."""
    if layout.logarithmic or (line.quantity == "cos" and layout.curves != BY_DELTA):
        axes.set_ylim(axes.get_ylim())
        axes.plot(line.steps, 1 / line.steps + DELTA, "r--", lw=1.1, label="h + δ")


def _plain_ticks(axes: Any) -> None:
    """Label a short logarithmic x axis at 1, 2, 5, 10, …"""
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def plot_sweeps(sweeps: list[ErrorSeries]) -> Figure:
    """Each sweep with bars of two standard errors, and its fitted power."""
    figure = Figure(figsize=(0.4 + 3.3 * len(sweeps), 3.4), layout="constrained")
    for axes, sweep in zip(figure.subplots(1, len(sweeps), squeeze=False)[0], sweeps, strict=True):
        axes.errorbar(
            sweep.size, np.abs(sweep.error), 2 * sweep.std_error, fmt="o", ms=4, capsize=3
        )
        order = sweep.order
        if order is not None:
            label = f"order {order.value:.2f} ± {order.std_error:.2f}"
            axes.plot(sweep.size, np.abs(sweep.power_law(order.value)), "k--", lw=1, label=label)
            axes.legend(loc="upper left")
        axes.set(xscale="log", yscale="log", xlabel=sweep.name, title=_SWEEPS[sweep.name])
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        if sweep.name in ("h", "ε"):
            _plain_ticks(axes)
        axes.grid(alpha=0.25)
    return figure
