"""model.npz: a calibrated model as plain arrays and one JSON text. docs/files.md has the format."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from gpu_lsv.atomic import PathLike, staged_file
from gpu_lsv.dynamics.by_expiry import ByExpiry, require_parameter
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor
from gpu_lsv.dynamics.hull_white import HullWhite
from gpu_lsv.dynamics.lognormal import ForwardVariance
from gpu_lsv.dynamics.registry import FACTORS, factor_class
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.estimators.kinds import HalfStep, NadarayaWatson, Ridge, Spline
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.market.quotes import Quotes, Reading
from gpu_lsv.market.surfaces.adjoint import FitRecord
from gpu_lsv.market.surfaces.essvi import builtin_surface
from gpu_lsv.market.surfaces.saved import SavedFit, SavedUncertainty, fit_record
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.asset import Asset
from gpu_lsv.model.dynamics import Dynamics
from gpu_lsv.model.own_factor import fingerprint, require_same_factor
from gpu_lsv.model.tabulated import TabulatedSurface

FORMAT, VERSION = "gpu-lsv model", 3
_MOST_BYTES = 1 << 30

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
_QUOTES = ("expiry", "strike", "implied_vol", "bid_vol", "ask_vol")
_ARRAYS = {
    "curves": ("times", "log_forwards", "log_discounts"),
    "leverage": ("times", "center", "width", "values", "local_vol", "floor"),
    "quotes": _QUOTES,
    "fit": ("expiries", "scales", "knots", "coefficients", "weights", "width"),
    "fitted_quotes": _QUOTES,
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


def write_entries(path: PathLike, entries: dict[str, Any]) -> None:
    """Write the entries of a model or a basket, atomically."""
    with staged_file(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **entries)


def entries_of(model: Asset) -> dict[str, Any]:
    """What its file holds, by name."""
    reading, surface, record = model.quotes.reading, model.surface, fit_record(model.surface)
    is_built_in = not record and type(surface) is type(builtin_surface())
    description: dict[str, Any] = {
        "spot": model.curves.spot,
        "factor": _describe_factor(model),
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
        "warned_after": model.warned_after,
        "check_warnings": model.check_warnings,
        "surface": {
            "type": "fit" if record else "built-in" if is_built_in else "table",
            "horizon": surface.horizon,
            "noise": surface.noise,
        },
        "seconds": model.seconds,
        "covariance_error": model.covariance_error,
        "uncertainty_known": model.uncertainty_known,
        "reading": reading and asdict(reading),
    }
    parts = {name: getattr(model, name) for name in ("curves", "leverage", "quotes", "uncertainty")}
    if record and surface.quotes is not None:
        reaches_further = (
            len(surface.quotes) > len(model.quotes) or model.horizon < record.expiries[0]
        )
        parts |= {"fit": record, "fitted_quotes": surface.quotes if reaches_further else None}
    arrays = {
        f"{part}_{name}": array
        for part, names in _ARRAYS.items()
        for name in names
        if (array := getattr(parts.get(part), name, None)) is not None
    }
    return arrays | {
        "format": FORMAT,
        "format_version": _version_needed(description),
        "description": json.dumps(description, default=describe),
        "surface_vol": model.surface_vol,
    }


def _describe_factor(model: Asset) -> dict[str, Any]:
    """A subclass of a built-in factor is saved as that factor, if it moves in the same way."""
    factor, times = model.factor, model.leverage.times
    described = describe(factor)
    if described["type"] != "user":
        return described
    own = fingerprint(factor, times)
    for known in _TYPES.values():
        if isinstance(factor, BuiltinFactor) and isinstance(factor, known):
            plain = known(**{field.name: getattr(factor, field.name) for field in fields(known)})
            if fingerprint(plain, times) == own:
                return describe(plain)
    return described | {"fingerprint": own}


def _version_needed(description: dict[str, Any]) -> int:
    """The oldest format that holds the model."""

    def is_newer(data: Any) -> bool:
        return isinstance(data, dict) and (
            data.get("type") in _TYPES_OF_VERSION_2 or any(map(is_newer, data.values()))
        )

    if description["surface"]["type"] == "fit" or description["check_warnings"]:
        return 3
    newer_settings = description["settings"].keys() - _SETTINGS_OF_VERSION_1
    return 2 if newer_settings or is_newer(description) else 1


def read_model(path: PathLike, entries: dict[str, Any], factor: Factor | None) -> dict[str, Any]:
    """The fields of the `Model` in a file's `entries`. `factor` stands in for a user's own."""
    with decoding(path, entries, FORMAT, VERSION):
        description = json.loads(str(entries["description"]))
        stored, model = description["factor"], _fields(entries, description)
        model["factor"] = factor if stored["type"] == "user" else _build(stored)
        model["surface"] = _surface(entries, description.get("surface", {}), model)
    if model["factor"] is None:
        raise InputError(
            f"{path} was calibrated with a user's factor, {stored.get('name')}, whose code no file "
            "holds; open it with load_model(path, factor=...)."
        )
    if factor is None:
        return model
    held, times = model["factor"], model["leverage"].times
    if held is factor:
        model["warnings"] += tuple(require_same_factor(path, stored, factor, times))
        return model
    is_subclass = isinstance(factor, type(held)) and type(factor) is not type(held)
    if is_subclass and fingerprint(factor, times) == fingerprint(held, times):
        return model | {"factor": factor}
    raise InputError(f"{path} holds its own {stored['type']} factor; leave `factor` out.")


@contextmanager
def decoding(path: PathLike, entries: dict[str, Any], kind: str, newest: int) -> Iterator[None]:
    """Refuse a file of another `kind` or a later version, and call any failure within damage."""
    if str(entries.get("format")) != kind:
        raise InputError(f"{path} is not a {kind}; give the model.npz of `calibrate`.")
    try:
        if 1 <= (version := int(entries["format_version"])) <= newest:
            yield
            return
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged ({problem}); copy it again or recalibrate.") from error
    raise InputError(
        f"{path} has format version {version}, and this gpu-lsv reads up to {newest}; "
        "upgrade to a newer gpu-lsv."
    )


def read_entries(path: PathLike, content: BinaryIO | None = None) -> dict[str, Any]:
    """What the file at `path` holds, or `content` in its place. Nothing if it is foreign."""
    try:
        with zipfile.ZipFile(content or path) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > _MOST_BYTES:
                raise ValueError(f"it unpacks to more than {_MOST_BYTES:,} bytes")
            if "format.npy" not in archive.namelist():
                return {}
        if content:
            content.seek(0)
        with np.load(content or path, allow_pickle=False) as arrays:
            return dict(arrays)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}; give a model.npz.") from error
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a gpu-lsv model ({error}); copy it again or "
            "recalibrate."
        ) from error


def _arrays(entries: dict[str, Any], part: str) -> dict[str, Any]:
    return {n: entries[f"{part}_{n}"] for n in _ARRAYS[part] if f"{part}_{n}" in entries}


def _surface(entries: dict[str, Any], described: dict[str, Any], model: dict[str, Any]) -> Surface:
    """The fit or the built-in surface itself. Any other is the model's table of local vols."""
    quotes, surface = model["quotes"], described.get("type")
    if surface == "built-in":
        return builtin_surface(model["curves"])
    if surface == "fit":
        fitted = (
            replace(quotes, **dict.fromkeys(_QUOTES) | own)
            if (own := _arrays(entries, "fitted_quotes"))
            else quotes
        )
        saved = SavedFit(fitted, FitRecord(**_arrays(entries, "fit")))
        saved.noise = described["noise"]
        return saved
    dynamics = Dynamics(**{field.name: model[field.name] for field in fields(Dynamics)})
    table = TabulatedSurface(dynamics, quotes=quotes)
    # An older file does not say where its quotes end, unless it counts some beyond its horizon.
    last = table.horizon if model["counts"].get("quotes_beyond_horizon") else quotes.expiry.max()
    table.horizon = float(described.get("horizon", last))
    return table


def _fields(entries: dict[str, Any], description: dict[str, Any]) -> dict[str, Any]:
    arrays = partial(_arrays, entries)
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
        "warned_after": dict(description.get("warned_after", {})),
        "check_warnings": tuple(description.get("check_warnings", ())),
    } | {name: description[name] for name in ("counts", "seconds", "covariance_error")}
