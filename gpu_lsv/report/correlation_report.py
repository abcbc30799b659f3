"""The report of a local correlation: what `gpu-lsv calibrate basket.toml` writes and prints."""

from __future__ import annotations

import csv
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_lsv import __version__
from gpu_lsv.api.basket import Basket
from gpu_lsv.api.index import clipping
from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike, staged
from gpu_lsv.calibration.local_correlation_check import BasketCheck
from gpu_lsv.dates.years import SAME_TIME, expiry_name, time_in_words
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Frames
from gpu_lsv.errors import InputError
from gpu_lsv.model.local_correlation import NODES, LocalCorrelation, common_noise
from gpu_lsv.report import plots
from gpu_lsv.report.chart import Axis, Chart, HeatMap, Panel, Series
from gpu_lsv.report.files import OPTIONAL_TABLES
from gpu_lsv.report.page import render
from gpu_lsv.text_table import text_table

_PIXELS = 240  # of the heat map, each way
_SHOWN = (-3.5, 2.5)  # deviations from the center: the put wing is longer
_LISTED = np.arange(-2.0, 3.0)  # the deviations of the printed table
_MOST_TIMES = 4
_CLIPPED, _CONSTANT = "#e8308c", "#009e73"
_LINES = ("#56b4e9", "#0072b2", "#e69f00", "#d55e00")


class _Correlations:
    """A calibrated basket's mean correlation between its members, by time and level."""

    def __init__(self, basket: Basket) -> None:
        local = basket.local_correlation
        if not isinstance(local, LocalCorrelation) or basket.index is None or basket.fit is None:
            raise InputError(
                "The basket has not been calibrated; give the result of its calibrate."
            )
        self.local, self.common = local, common_noise(basket.correlation, local.index.members)
        expiries = np.unique(basket.index.model.quotes.expiry.clip(max=local.horizon))
        self.times = expiries[
            np.unique(np.linspace(0, expiries.size - 1, _MOST_TIMES).round().astype(int))
        ]
        """Some of the index's expiries."""
        self._today = basket.index.model.date

    def log_levels(self, times: Floats, deviations: Floats) -> Floats:
        """With shape (times, deviations)."""
        x = self.local.frames(times).positions(deviations / DEVIATIONS_PER_WIDTH)
        return self._origins(times) + x

    def _origins(self, times: Floats) -> Floats:
        return np.interp(times, self.local.middles, self.local.origin)[:, None]

    def at(self, times: Floats, log_levels: Floats) -> Floats:
        """Just before each time, so that an expiry shows what leads up to it."""
        x = log_levels - self._origins(times)
        lambda_ = self.local.read(times[:, None] - SAME_TIME, x, self.common.lowest_lambda)
        return self.common.correlation_at(lambda_)

    def table(self) -> list[list[str]]:
        """At whole deviations of the index, at some expiries."""
        values = self.at(self.times, self.log_levels(self.times, _LISTED))
        rows = [
            [expiry_name(t, self._today), *(f"{one:.3f}" for one in row)]
            for t, row in zip(self.times, values, strict=True)
        ]
        return [["expiry", *(f"{z:+.0f} sd" if z else "center" for z in _LISTED)], *rows]

    def chart(self) -> Chart:
        """The heat map, with the clipped places marked, beside its sections at some expiries."""
        name, horizon = self.local.index.name, self.local.horizon
        times = horizon * (np.arange(_PIXELS) + 0.5) / _PIXELS
        ends = self.log_levels(times, np.array(_SHOWN))
        levels = np.linspace(ends.min(), ends.max(), 2 * _PIXELS + 1)[1::2] + 0 * times[:, None]
        values = np.where(
            (levels >= ends[:, :1]) & (levels <= ends[:, 1:]), self.at(times, levels), np.nan
        )
        lowest = self.common.correlation_at(self.common.lowest_lambda)
        is_clipped = np.isclose(values, 1) | np.isclose(values, lowest)
        is_clipped &= (np.indices(values.shape) % 3 == 0).all(axis=0)
        marks = Series(
            style="dots",
            x=times[np.nonzero(is_clipped)[0]],
            y=np.exp(levels[is_clipped]),
            color=_CLIPPED,
            size=3,
            label="clipped: no valid correlation fits",
        )
        low, high = np.nanpercentile(values, [1, 99])
        heat_map = Panel(
            title="mean correlation of the members",
            x=Axis("time (years)", limits=(0.0, horizon)),
            y=Axis(name, log=True, limits=(float(np.exp(ends.min())), float(np.exp(ends.max())))),
            series=[marks] * bool(is_clipped.any()),
            heat_map=HeatMap(values=values.T, limits=(low - 0.01, high + 0.01)),
        )
        across = self.log_levels(self.times, np.linspace(*_SHOWN, 97))
        lines = [
            Series(style="line", x=np.exp(x), y=y, color=color, label=time_in_words(t, self._today))
            for t, x, y, color in zip(
                self.times, across, self.at(self.times, across), _LINES, strict=False
            )
        ]
        sections = Panel(
            title="at some expiries", x=Axis(name), y=Axis("correlation"), series=lines
        )
        return Chart.side_by_side([heat_map, sections], height=400)

    def write(self, path: Path) -> None:
        """Each node of the table, with the time at which its slice begins."""
        local = self.local
        x = Frames(center=local.origin + local.center, width=local.width).positions(NODES)
        used = np.clip(local.wanted, self.common.lowest_lambda, 1)
        columns = {"time": local.times[:-1, None] + 0 * x, "level": np.exp(x), "lambda": used}
        columns["correlation"] = self.common.correlation_at(used)
        columns["wanted_correlation"] = self.common.correlation_at(local.wanted)
        rows = np.column_stack([one.ravel() for one in columns.values()])
        np.savetxt(path, rows, fmt="%.9g", delimiter=",", header=",".join(columns), comments="")


def describe_basket(basket: Basket) -> str:
    """A calibrated basket, its correlation and what was clipped, for the command line."""
    own = _Correlations(basket)
    clipped = sum(float(one["share"]) for one in clipping(own.local, basket.correlation))
    return (
        f"{basket}\n{basket.fit}\nClipped: {clipped:.2%} of the paths' time\n\n"
        f"Mean correlation of the members, by deviations of the {own.local.index.name}\n"
        f"{text_table(own.table())}"
    )


def write_basket_results(
    folder: PathLike, basket: Basket, check: BasketCheck | None = None, *, source: str = ""
) -> list[str]:
    """Write a calibrated basket and its report, all or nothing, and return the files' names.

    Args:
        folder: Where the files go. It is made if need be.
        basket: One with a fitted local correlation, from `Basket.calibrate`.
        check: Its check on fresh paths, if there is one.
        source: What the page names as the origin of the basket.
    """
    own = _Correlations(basket)
    summary, charts = _summary(basket, own, check, source), {"Local correlation": own.chart()}
    if check is not None:
        charts[f"Smiles of the {check.name}"] = _smiles_chart(check)
        charts[f"Errors of the {check.name} on fresh paths"] = plots.errors_chart(check.index)
    with staged(folder, OPTIONAL_TABLES) as stage:
        basket.save(stage / "model.npz")
        own.write(stage / "correlation.csv")
        if check is not None:
            _write_fit(stage / "fit.csv", check)
        text = json.dumps(summary, indent=2, allow_nan=False)
        (stage / "report.json").write_text(text + "\n", encoding="utf-8")
        tables = {"correlations": own.table(), "clipped": _clipped_table(summary)}
        page = render("correlation.html", charts, summary=summary, check=check, **tables)
        (stage / "report.html").write_text(page, encoding="utf-8", errors="replace")
        return sorted(file.name for file in stage.iterdir())


def _summary(
    basket: Basket, own: _Correlations, check: BasketCheck | None, source: str
) -> dict[str, Any]:
    assert basket.fit
    places, fit = clipping(own.local, basket.correlation), asdict(basket.fit)
    summary = {name: one for name, one in fit.items() if not name.endswith("warnings")}
    summary |= {
        "source": source,
        "versions": {"gpu-lsv": __version__},
        "fitted_to": own.local.index.name,
        "assets": list(basket.assets),
        "horizon": own.local.horizon,
        "warnings": list(dict.fromkeys([*basket.warnings, *(check.warnings if check else ())])),
        "clipped_share": sum(float(one["share"]) for one in places),
        "clipped": places,
        "seconds": {"calibration": basket.fit.seconds},
        "check": None,
    }
    if check is not None:
        summary["rms_bp"] = check.index.rms_bp() | {"constant_correlation": check.constant_bp}
        summary["members_rms_bp"] = {name: one.rms_bp() for name, one in check.members.items()}
        summary["check"] = {"paths": check.index.paths, "counts": check.index.counts}
        summary["seconds"]["check"] = check.seconds
    return summary


def _smiles_chart(check: BasketCheck) -> Chart:
    """The index's smiles, with those of the constant correlation beside them."""
    quotes, surface_vol = check.index.quotes, check.index.surface_vol
    chart = plots.smiles_chart(quotes, surface_vol, check.index.model_vol)
    constant = plots.smiles_chart(quotes, surface_vol, check.constant_vol)
    for (panel, _), (other, _) in zip(chart.frames(), constant.frames(), strict=True):
        line = replace(other.series[-1], style="line", size=1.5, color=_CONSTANT)
        panel.series.append(replace(line, label="constant correlation"))
    return chart


def _write_fit(path: Path, check: BasketCheck) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        numbers = (
            "expiry",
            "strike",
            "forward",
            "market_vol",
            "surface_vol",
            "model_vol",
            "std_error",
        )
        writer.writerow(["asset", *numbers, "status"])
        for name, one in [(check.name, check.index), *check.members.items()]:
            quotes, status = one.quotes, np.where(one.resolved, "ok", "unresolved")
            columns = [quotes.expiry, quotes.strike, quotes.forward, quotes.implied_vol]
            columns += [one.surface_vol, one.model_vol, one.std_error, status]
            writer.writerows(
                [name, *row] for row in zip(*(c.tolist() for c in columns), strict=True)
            )


def _clipped_table(summary: dict[str, Any]) -> list[list[str]]:
    rows = [["it would lie", "share of the paths' time", "years", summary["fitted_to"]]]
    for one in summary["clipped"]:
        times = f"{one['first_time']:.2g} to {one['last_time']:.2g}"
        levels = f"{one['lowest']:.5g} to {one['highest']:.5g}"
        rows.append([f"{one['side']} {one['bound']:.2g}", f"{one['share']:.3%}", times, levels])
    return rows
