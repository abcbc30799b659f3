"""What report.json holds. The HTML page and the command line show parts of the same."""

from __future__ import annotations

import platform
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy

from gpu_lsv import __version__
from gpu_lsv.api.model import Model
from gpu_lsv.calibration.check import Check, rms_bp
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.file import describe


def repairs(counts: dict[str, int]) -> dict[str, int]:
    """The counts that are not zero, under readable names."""
    return {name.replace("_", " "): count for name, count in counts.items() if count}


def warnings_of(result: Model | Surface, check: Check | None = None) -> list[str]:
    """The warnings of reading, fitting, calibrating and checking, in that order."""
    reading = result.quotes.reading if result.quotes is not None else None
    return [warning for part in (reading, result, check) if part for warning in part.warnings]


def _dividends(curves: Curves) -> list[dict[str, float]]:
    if curves.dividends is None:
        return []
    columns = asdict(curves.dividends)
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _market(quotes: Quotes, surface_vol: np.ndarray, surface: Surface | None) -> dict[str, Any]:
    libraries = {"numpy": np.__version__, "scipy": scipy.__version__}
    swaps = surface.variance_swaps() if surface else ()
    return {
        "versions": {"gpu-lsv": __version__, "python": platform.python_version()} | libraries,
        "spot": quotes.curves.spot,
        "dividends": _dividends(quotes.curves),
        "quotes": len(quotes),
        "core_quotes": int(quotes.core.sum()),
        "reading": quotes.reading and asdict(quotes.reading),
        "arbitrage": [dict(vars(one)) for one in surface.arbitrage] if surface else [],
        "quote_noise": surface and surface.noise,
        "variance_swaps": [asdict(swap) for swap in swaps if swap.expiry <= quotes.expiry.max()],
        "rms_bp": {"surface": rms_bp((surface_vol - quotes.implied_vol)[quotes.core])},
    }


def surface_summary(surface: Surface, quotes: Quotes, surface_vol: np.ndarray) -> dict[str, Any]:
    """The record of a surface fit."""
    record = {"warnings": warnings_of(surface), "counts": surface.counts}
    return _market(quotes, surface_vol, surface) | record


def _mixing_by_expiry(model: Model) -> list[dict[str, float]]:
    """Each mixing with the expiry up to which it holds."""
    if not isinstance(model.mixing, ByExpiry):
        return [{"expiry": model.horizon, "mixing": model.mixing}]
    pairs = zip(model.mixing.expiry.tolist(), model.mixing.value.tolist(), strict=True)
    return [{"expiry": expiry, "mixing": mixing} for expiry, mixing in pairs]


def model_summary(model: Model, check: Check | None) -> dict[str, Any]:
    """The record of a calibration and its check."""
    settings = describe(model.settings)
    summary = _market(model.quotes, model.surface_vol, model.surface)
    summary |= {
        "warnings": warnings_of(model, check),
        "counts": model.counts,
        "factor": describe(model.factor),
        "mixing": describe(model.mixing),
        "mixing_by_expiry": _mixing_by_expiry(model),
        "touches": [asdict(touch) for touch in model.touches],
        "hull_white": describe(model.hull_white),
        "foreign_hull_white": describe(model.foreign_hull_white),
        "horizon": model.horizon,
        "steps": model.steps,
        **{name: settings[name] for name in ("particles", "backend", "backend_reason", "sums")},
        "settings": settings,
        "covariance_error": model.covariance_error,
        "seconds": {"calibration": model.seconds},
        "check": None,
    }
    if check is not None:
        summary["rms_bp"] = check.rms_bp()
        summary["check"] = {"paths": check.paths, "counts": check.counts}
        summary["seconds"]["check"] = check.seconds
    return summary
