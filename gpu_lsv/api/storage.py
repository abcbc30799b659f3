"""model.npz: a calibrated model as plain arrays and one JSON text. docs/files.md has the format."""

from __future__ import annotations

import json
import zipfile
import zlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from gpu_lsv.api.own_factor import fingerprint, require_same_factor
from gpu_lsv.atomic import PathLike, staged_file
from gpu_lsv.dynamics.by_expiry import ByExpiry, require_parameter
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.dynamics.hull_white import HullWhite
from gpu_lsv.dynamics.lognormal import ForwardVariance
from gpu_lsv.dynamics.registry import FACTORS, factor_class
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.estimators.options import HalfStep, NadarayaWatson, Ridge, Spline
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.market.quotes import Quotes, Reading
from gpu_lsv.market.surfaces.saved_uncertainty import SavedUncertainty

FORMAT, VERSION = "gpu-lsv model", 2
MOST_BYTES = 1 << 30

# These names are part of the format, whatever the classes come to be called.
_TYPES: dict[str, type] = {
    **{name: factor_class(name) for name in FACTORS},
    "by-expiry": ByExpiry,
    "hull-white": HullWhite,
    "dividends": Dividends,
    "forward-variance": ForwardVariance,
    "spline": Spline,
    "half-step": HalfStep,
    "kernel": NadarayaWatson,
    "ridge": Ridge,
}
_ARRAYS = {
    "curves": ("times", "log_forwards", "log_discounts"),
    "leverage": ("times", "center", "width", "values", "local_vol", "floor"),
    "quotes": ("expiry", "strike", "implied_vol", "bid_vol", "ask_vol"),
    "uncertainty": ("breakpoints", "nodes", "directions"),
}
_RATES = ("hull_white", "foreign_hull_white")
# A reader of version 1 would misread or refuse a model with any of these, or with other settings.
_TYPES_OF_VERSION_2 = ("by-expiry", "hull-white", "dividends")
_SETTINGS_OF_VERSION_1 = {
    *("quality", "particles", "steps_per_year", "seed", "estimator", "sums", "tolerance"),
    *("backend", "backend_reason", "hardware", "precision", "threads", "ranks"),
}


def describe(value: Any) -> Any:
    """A factor, an estimator or settings as JSON data. A user's own object leaves only its name."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    kind = next((name for name, known in _TYPES.items() if type(value) is known), None)
    if kind is None and not isinstance(value, Settings):
        return {"type": "user", "name": type(value).__name__}
    data = {field.name: describe(getattr(value, field.name)) for field in fields(value)}
    return data if kind is None else {"type": kind} | data


def _build(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    return _TYPES[data["type"]](**{k: _build(v) for k, v in data.items() if k != "type"})


def write_model(path: PathLike, model: Any) -> None:
    """Write the fields of a `Model`, atomically."""
    reading = model.quotes.reading
    description: dict[str, Any] = {
        "spot": model.curves.spot,
        "factor": describe(model.factor),
        "mixing": describe(model.mixing),
        "settings": {
            name: value
            for name, value in describe(model.settings).items()
            if value is not None or name in _SETTINGS_OF_VERSION_1
        },
        "dividends": describe(model.curves.dividends),
        **{name: describe(getattr(model, name)) for name in _RATES},
        "counts": model.counts,
        "warnings": model.warnings,
        "seconds": model.seconds,
        "covariance_error": model.covariance_error,
        "uncertainty_known": model.uncertainty_known,
        "reading": reading and asdict(reading),
    }
    if description["factor"]["type"] == "user":
        description["factor"]["fingerprint"] = fingerprint(model.factor, model.leverage.times)
    arrays = {
        f"{part}_{name}": array
        for part, names in _ARRAYS.items()
        for name in names
        if (array := getattr(getattr(model, part, None), name, None)) is not None
    }
    with staged_file(path) as temporary, temporary.open("wb") as file:
        np.savez(
            file,
            format=FORMAT,
            format_version=_version_needed(description),
            description=json.dumps(description, default=describe),
            surface_vol=model.surface_vol,
            **arrays,
        )


def _version_needed(description: dict[str, Any]) -> int:
    """The oldest format that holds the model."""

    def is_newer(data: Any) -> bool:
        return isinstance(data, dict) and (
            data.get("type") in _TYPES_OF_VERSION_2 or any(map(is_newer, data.values()))
        )

    newer_settings = description["settings"].keys() - _SETTINGS_OF_VERSION_1
    return 2 if newer_settings or is_newer(description) else 1


def read_model(path: PathLike, factor: Factor | None) -> dict[str, Any]:
    """The fields of the `Model` in a file. `factor` stands in for a user's own."""
    entries = _read_entries(path)
    if str(entries.get("format")) != FORMAT:
        raise InputError(f"{path} is not a gpu-lsv model; give the model.npz of `calibrate`.")
    try:
        version = int(entries["format_version"])
        if 1 <= version <= VERSION:
            description = json.loads(str(entries["description"]))
            stored, model = description["factor"], _fields(entries, description)
            model["factor"] = factor if stored["type"] == "user" else _build(stored)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged ({problem}); copy it again or recalibrate.") from error
    if not 1 <= version <= VERSION:
        raise InputError(
            f"{path} has format version {version}, and this gpu-lsv reads up to {VERSION}; "
            "upgrade to a newer gpu-lsv."
        )
    if model["factor"] is None:
        raise InputError(
            f"{path} was calibrated with a user's factor, {stored.get('name')}, whose code no file "
            "holds; open it with load_model(path, factor=...)."
        )
    if factor is not None and model["factor"] is not factor:
        raise InputError(f"{path} holds its own {stored['type']} factor; leave `factor` out.")
    if factor is not None:
        model["warnings"] += tuple(
            require_same_factor(path, stored, factor, model["leverage"].times)
        )
    return model


def _read_entries(path: PathLike) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > MOST_BYTES:
                raise ValueError(f"it unpacks to more than {MOST_BYTES:,} bytes")
            if "format.npy" not in archive.namelist():
                return {}
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}; give a model.npz.") from error
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a gpu-lsv model ({error}); copy it again or "
            "recalibrate."
        ) from error


def _fields(entries: dict[str, Any], description: dict[str, Any]) -> dict[str, Any]:
    def arrays(part: str) -> dict[str, Any]:
        return {n: entries[f"{part}_{n}"] for n in _ARRAYS[part] if f"{part}_{n}" in entries}

    dividends, reading = _build(description.get("dividends")), description["reading"]
    curves = Curves(spot=description["spot"], dividends=dividends, **arrays("curves"))
    if reading is not None:
        reading = Reading(**reading | {"warnings": tuple(reading["warnings"])})
    quotes = Quotes(curves=curves, reading=reading, **arrays("quotes"))
    if entries["surface_vol"].shape != quotes.expiry.shape:
        raise ValueError("surface_vol does not match the quotes")
    return {
        "curves": curves,
        "mixing": require_parameter("mixing", _build(description["mixing"]), at_least=0, at_most=1),
        **{name: _build(description.get(name)) for name in _RATES},
        "uncertainty": SavedUncertainty(**parts) if (parts := arrays("uncertainty")) else None,
        "uncertainty_known": bool(description.get("uncertainty_known")),
        "leverage": Leverage(**arrays("leverage")),
        "quotes": quotes,
        "surface_vol": entries["surface_vol"],
        "settings": Settings(**{k: _build(v) for k, v in description["settings"].items()}),
        "warnings": tuple(description["warnings"]),
    } | {name: description[name] for name in ("counts", "seconds", "covariance_error")}
