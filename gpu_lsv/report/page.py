"""report.html: one page that needs no network and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping
from functools import partial
from importlib.resources import files
from typing import Any

from gpu_lsv.calibration.check import Check
from gpu_lsv.dates.years import expiry_name
from gpu_lsv.report.chart import Chart
from gpu_lsv.report.dynamics_tables import Tabled
from gpu_lsv.report.summary import repairs


def render_page(
    summary: dict[str, Any],
    charts: dict[str, Chart],
    check: Check | None = None,
    tables: Mapping[str, Tabled] | None = None,
) -> str:
    """The page for a summary. Every piece of text is escaped."""
    from jinja2 import Environment, StrictUndefined

    from gpu_lsv.report.picture import pngs

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = files("gpu_lsv.report").joinpath("template.html").read_text(encoding="utf-8")
    reading = summary["reading"] or {"layout": None, "date": None, "details": {}, "dropped": {}}
    market = {name: reading[name] for name in ("layout", "date")}
    market |= {"spot": f"{summary['spot']:g}", "quotes used": summary["quotes"]}
    market |= reading["details"]
    market |= {f"assumed {flag}": how for flag, how in reading.get("assumptions", {}).items()}
    named = partial(expiry_name, today=reading["date"])
    dividends = {
        f"at {named(one['ex_date'])}": f"cash {one['cash']:g}, and {one['proportional']:.2%}"
        for one in summary["dividends"]
    }
    dropped = {f"dropped: {why}": count for why, count in reading["dropped"].items()}
    checked = {f"check: {name}": count for name, count in (check.counts if check else {}).items()}
    run = (
        "mixing",
        "hull_white",
        "foreign_hull_white",
        "horizon",
        "steps",
        "covariance_error",
        "seconds",
    )
    sections: dict[str, dict[str, Any]] = {
        "Market": market,
        "Dividends": dividends,
        "Model": summary.get("factor", {}) | {name: summary.get(name) for name in run},
        "Settings": summary.get("settings", {}),
        "Repairs counted": repairs(dropped | summary["counts"] | checked) or {"repairs": "none"},
        "Versions": summary["versions"],
    }
    return environment.from_string(template).render(
        summary=summary,
        check=check,
        tables=tables or {},
        expiry_name=named,
        figures={title: b64encode(png).decode() for title, png in pngs(charts).items()},
        sections={
            title: {name: _text(value) for name, value in rows.items() if value is not None}
            for title, rows in sections.items()
        },
    )


def _text(value: Any) -> str:
    if isinstance(value, dict) and value.get("type") == "by-expiry":
        pairs = zip(value["value"], value["expiry"], strict=True)
        return ", ".join(f"{_text(one)} to {_text(expiry)}" for one, expiry in pairs)
    if isinstance(value, dict):
        return "; ".join(f"{k} {_text(v)}" for k, v in value.items() if v is not None)
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
