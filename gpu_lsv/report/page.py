"""report.html: one page that needs no network and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping
from typing import Any

from gpu_lsv.calibration.check import Check
from gpu_lsv.dates.years import expiry_name, time_in_words
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.report.chart import Chart
from gpu_lsv.report.dynamics_tables import Tabled
from gpu_lsv.report.summary import repairs
from gpu_lsv.text_table import rounded


def render(template: str, charts: dict[str, Chart], **context: Any) -> str:
    """The page of this name, with the `charts` as its `figures`. Every piece of text is escaped."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    from gpu_lsv.report.picture import pngs

    loader = PackageLoader("gpu_lsv.report", ".")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    figures = {title: b64encode(png).decode() for title, png in pngs(charts).items()}
    return pages.get_template(template).render(figures=figures, **context)


def render_page(
    summary: dict[str, Any],
    charts: dict[str, Chart],
    quotes: Quotes,
    check: Check | None = None,
    tables: Mapping[str, Tabled] | None = None,
) -> str:
    """The page for a summary."""
    reading = summary["reading"] or {"layout": None, "date": None, "details": {}, "dropped": {}}
    market = {name: reading[name] for name in ("layout", "date")}
    market |= {"spot": f"{summary['spot']:g}", "quotes used": summary["quotes"]}
    market |= reading["details"]
    market |= {f"assumed {flag}": how for flag, how in reading.get("assumptions", {}).items()}
    today = reading["date"]
    dividends = {
        f"at {time_in_words(one['ex_date'], today)}": (
            f"cash {one['cash']:g}, and {one['proportional']:.2%}"
        )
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
    model = summary.get("factor", {}) | {name: summary.get(name) for name in run}
    if model["horizon"]:
        model["horizon"] = time_in_words(model["horizon"], today)
    sections: dict[str, dict[str, Any]] = {
        "Market": market,
        "Dividends": dividends,
        "Model": model,
        "Settings": summary.get("settings", {}),
        "Repairs counted": repairs(dropped | summary["counts"] | checked) or {"repairs": "none"},
        "Versions": summary["versions"],
    }
    return render(
        "template.html",
        charts,
        summary=summary,
        has_spreads=quotes.has_spread.any(),
        check=check,
        tables=tables or {},
        touches=touches_table(summary.get("touches", []), today),
        swaps=_swaps_table(summary["variance_swaps"], today),
        sections={
            title: {name: _text(value, today) for name, value in rows.items() if value is not None}
            for title, rows in sections.items()
        },
    )


def touches_table(touches: Iterable[Mapping[str, Any]], today: str | None) -> list[list[str]]:
    """The fields of each `FittedTouch`."""
    rows = [["touch", "expiry", "mixing", "market", "model", "model − market"]]
    for one in touches:
        mixing = f"{one['mixing']:.3f} ± {one['mixing_error']:.3f}"
        prices = (rounded(one[name], 5) for name in ("market_price", "model_price"))
        residual = f"{rounded(one['residual'], 2)} ± {rounded(one['std_error'], 1)}"
        rows.append([one["label"], expiry_name(one["expiry"], today), mixing, *prices, residual])
    return rows


def _swaps_table(swaps: Iterable[Mapping[str, float]], today: str | None) -> list[list[str]]:
    rows = [["expiry", "lowest strike", "highest strike", "variance swap", "beyond quotes"]]
    for one in swaps:
        strikes = f"{one['lowest_strike']:g}", f"{one['highest_strike']:g}"
        shares = f"{one['vol']:.2%}", f"{one['share_beyond_quotes']:.0%}"
        rows.append([expiry_name(one["expiry"], today), *strikes, *shares])
    return rows


def _text(value: Any, today: str | None) -> str:
    if isinstance(value, dict) and "expiry" in value:  # a step function of time
        pairs = zip(value.get("value") or value["variance"], value["expiry"], strict=True)
        return ", ".join(f"{one:.4g} until {time_in_words(expiry, today)}" for one, expiry in pairs)
    if isinstance(value, dict):
        return "; ".join(f"{k} {_text(v, today)}" for k, v in value.items() if v is not None)
    if isinstance(value, list):
        return ", ".join(_text(one, today) for one in value)
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
