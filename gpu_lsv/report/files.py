"""The folder of results. docs/files.md describes each file."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.api.storage import describe
from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike, staged
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.pricing.check import Check
from gpu_lsv.report import plots
from gpu_lsv.report.page import render_page
from gpu_lsv.report.summary import model_summary, share_at_risk, surface_summary


def write_results(
    folder: PathLike,
    model: Model,
    check: Check | None = None,
    *,
    source: str = "",
    notes: Sequence[str] = (),
) -> list[str]:
    """Write what `gpu-lsv calibrate` writes, all or nothing, and return the names of the files.

    `source` names the quotes in the report, and `notes` are shown with the model.
    """
    summary = {"source": source, "notes": list(notes)} | model_summary(model, check)
    figures = {"Smiles": plots.plot_smiles(check or model)}
    columns: dict[str, Any] = {name: [None] * len(model.quotes) for name in _MODEL_COLUMNS}
    status = np.full(len(model.quotes), "unchecked")
    if check is not None:
        figures["Errors on fresh paths"] = plots.plot_errors(check)
        columns = {name: getattr(check, name) for name in _MODEL_COLUMNS}
        status = np.where(check.resolved, "ok", "unresolved")
    figures["Local volatility and leverage"] = plots.plot_leverage(model)
    with staged(folder) as stage:
        model.save(stage / "model.npz")
        _write_leverage(stage / "leverage.csv", model.leverage, model.curves)
        _write_fit(stage / "fit.csv", model.quotes, model.surface_vol, columns, status)
        return _write_report(stage, summary, render_page(summary, figures, check))


def write_surface(folder: PathLike, surface: Surface, *, source: str = "") -> list[str]:
    """Write what `gpu-lsv surface` writes, all or nothing, and return the names of the files."""
    quotes = surface.quotes
    if quotes is None:
        raise InputError("The surface has no quotes to report on; give one from fit_surface.")
    surface_vol = surface.quote_vols()
    summary = {"source": source} | surface_summary(surface, quotes, surface_vol)
    figures = {
        "Smiles": plots.smiles(quotes, surface_vol),
        "Local volatility": plots.plot_local_vol(surface),
    }
    with staged(folder) as stage:
        _write_fit(stage / "fit.csv", quotes, surface_vol, {})
        return _write_report(stage, summary, render_page(summary, figures))


_MODEL_COLUMNS = ("model_vol", "std_error")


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
        at_risk = share_at_risk(leverage, curves)
        columns = {"leverage": leverage.values * at_risk, "pure_leverage": leverage.values}
    table = np.stack([spots, *columns.values()], axis=-1)
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(["time", "spot", *columns]) + "\n")
        for t, nodes in zip(leverage.times.tolist(), table, strict=False):
            rows = (f"{t!r},%.12g" + ",%.9g" * len(columns) + "\n") * len(nodes)
            file.write(rows % tuple(nodes.ravel().tolist()))


def _write_fit(
    path: Path, quotes: Quotes, surface_vol: Floats, model: dict[str, Any], status: Any = None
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
    cells = {
        name: [None if cell != cell else cell for cell in np.ma.asarray(column).tolist()]
        for name, column in columns.items()
        if column is not None
    }
    with path.open("w", encoding="ascii", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([cells, *zip(*cells.values(), strict=True)])
