"""The folder of results. docs/files.md describes each file."""

from __future__ import annotations

import json
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.atomic import PathLike, staged
from gpu_lsv.calibration.check import Check
from gpu_lsv.calibration.vix_check import VixCheck
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.file import describe
from gpu_lsv.report import plots
from gpu_lsv.report.chart import Chart
from gpu_lsv.report.digits import characters, csv_lines, padded
from gpu_lsv.report.dynamics_tables import dynamics_tables
from gpu_lsv.report.page import render_page
from gpu_lsv.report.summary import model_summary, surface_summary
from gpu_lsv.report.vix_chart import vix_charts

OPTIONAL_TABLES = {
    "fit.csv": "asset,expiry,strike,",
    "vix.csv": "expiry,strike,forward,market_vol,model_vol",
    "leverage.csv": "time,spot,leverage",
    "correlation.csv": "time,level,lambda",
}
"""The files that only some calibrations write, with the start of each one's header."""


def write_results(
    folder: PathLike,
    model: Model,
    check: Check | None = None,
    *,
    source: str = "",
    notes: Sequence[str] = (),
    vix: VixCheck | None = None,
) -> list[str]:
    """Write what `gpu-lsv calibrate` writes, all or nothing, and return the names of the files.

    Args:
        folder: Where the files go; it is made if need be.
        model: The result of `calibrate` or `load_model`.
        check: The result of `model.check()`, if there is one.
        source: Names the quotes in the report.
        notes: Sentences shown with the model.
        vix: The result of `check_vix`, if there is one.
    """
    columns: dict[str, Any] = dict.fromkeys(_MODEL_COLUMNS, np.full(len(model.quotes), np.nan))
    status = np.full(len(model.quotes), "unchecked")
    if check is not None:
        columns = {name: getattr(check, name) for name in _MODEL_COLUMNS}
        status = np.where(check.resolved, "ok", "unresolved")
    summary = {"source": source, "notes": list(notes)} | model_summary(model, check)
    tables = dynamics_tables(model, check, vix)
    summary |= {key: found.figures() for key, _, found in tables}
    with staged(folder, OPTIONAL_TABLES) as stage, ThreadPoolExecutor(1) as worker:
        # Both are array code, which runs beside the Python that draws the page.
        saved = worker.submit(_save, model, check, stage / "model.npz")
        table = worker.submit(_write_leverage, stage / "leverage.csv", model.leverage, model.curves)
        charts = _model_charts(model, check) | vix_charts(vix)
        titled = {title: found for _, title, found in tables}
        page = render_page(summary, charts, model.quotes, check, titled)
        if vix is not None:
            _write_fit(stage / "vix.csv", vix.quotes, None, {"model_vol": vix.model_vol})
        _write_fit(stage / "fit.csv", model.quotes, model.surface_vol, columns, status)
        for job in (saved, table):
            job.result()
        return _write_report(stage, summary, page)


def _save(model: Model, check: Check | None, path: Path) -> None:
    (model if check is None else model.with_check(check)).save(path)


def _model_charts(model: Model, check: Check | None) -> dict[str, Chart]:
    charts = {
        "Smiles": plots.smiles_chart(
            model.quotes, model.surface_vol, check and check.model_vol, model.surface
        )
    }
    if check is not None:
        charts["Errors on fresh paths"] = plots.errors_chart(check)
    densities = plots.density_rows(model.surface, model.quotes)
    title = (
        "Local volatility, leverage and densities" if densities else "Local volatility and leverage"
    )
    return charts | {title: Chart([plots.leverage_row(model), *densities])}


def write_surface(folder: PathLike, surface: Surface, *, source: str = "") -> list[str]:
    """Write what `gpu-lsv surface` writes, all or nothing, and return the names of the files."""
    quotes = surface.quotes
    if quotes is None:
        raise InputError("The surface has no quotes to report on; give one from fit_surface.")
    surface_vol = surface.quote_vols()
    summary = {"source": source} | surface_summary(surface, quotes, surface_vol)
    rows = [plots.local_vol_row(surface), *plots.density_rows(surface, quotes)]
    charts = {
        "Smiles": plots.smiles_chart(quotes, surface_vol, surface=surface),
        "Local volatility and densities": Chart(rows),
    }
    with staged(folder) as stage:
        _write_fit(stage / "fit.csv", quotes, surface_vol, {})
        return _write_report(stage, summary, render_page(summary, charts, quotes))


_MODEL_COLUMNS = ("model_vol", "std_error")
_STEPS_AT_ONCE = 64  # of leverage.csv, whose text then stays in the cache


def _write_report(stage: Path, summary: dict[str, Any], page: str) -> list[str]:
    text = json.dumps(summary, indent=2, allow_nan=False, default=describe)
    (stage / "report.json").write_text(text + "\n", encoding="utf-8")
    # A file name may hold bytes that are no text.
    (stage / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return sorted(file.name for file in stage.iterdir())


def _write_leverage(path: Path, leverage: Leverage, curves: Curves) -> None:
    """The L of dS = … + L ξ S dW, which holds between ex-dates.

    With cash dividends the model's own leverage multiplies S − D, and gets a further column.
    """
    spots = np.exp(leverage.log_spots)
    columns = {"leverage": leverage.values}
    if curves.has_cash_dividends:
        middles = middles_of(leverage.times)
        at_risk = np.maximum(curves.spot_map(middles[:, None]).share_at_risk(spots), 0)
        columns = {"leverage": leverage.values * at_risk, "pure_leverage": leverage.values}
    times = padded([repr(t) for t in leverage.times[: len(spots)].tolist()])
    with path.open("wb") as file:
        file.write(",".join(["time", "spot", *columns]).encode() + b"\n")
        for first in range(0, len(spots), _STEPS_AT_ONCE):
            steps = slice(first, first + _STEPS_AT_ONCE)
            cells = [times[steps].repeat(spots.shape[1], axis=0)]
            cells += [characters(spots[steps].ravel(), 12)]
            cells += [characters(values[steps].ravel(), 9) for values in columns.values()]
            file.write(csv_lines(cells))


def _write_fit(
    path: Path,
    quotes: Quotes,
    surface_vol: Floats | None,
    model: dict[str, Any],
    status: Any = None,
) -> None:
    columns = {
        "expiry": quotes.expiry,
        "strike": quotes.strike,
        "forward": quotes.forward,
        "market_vol": quotes.implied_vol,
        "surface_vol": surface_vol,
        **model,
        "bid_vol": quotes.bid_vol,
        "ask_vol": quotes.ask_vol,
        "status": status,
    }
    cells = {name: _texts(column) for name, column in columns.items() if column is not None}
    lines = map(",".join, [cells, *zip(*cells.values(), strict=True)])
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="")


def _texts(column: Any) -> list[str]:
    """Numbers with all their digits, and nothing where one is unknown."""
    if column.dtype.kind == "U":
        return column.tolist()
    # A chain repeats its expiries, strikes and forwards, and writing a float is the slow part.
    values, places = np.unique(np.ma.filled(column, np.nan), return_inverse=True)
    texts = ["" if value != value else repr(value) for value in values.tolist()]
    return [texts[place] for place in places.tolist()]
