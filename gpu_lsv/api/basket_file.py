"""A basket from a TOML file of [[asset]] tables."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gpu_lsv.api.basket import Basket
from gpu_lsv.api.model import Model, load_model
from gpu_lsv.atomic import PathLike
from gpu_lsv.errors import InputError
from gpu_lsv.products.product_file import match_word, plain_value, read_toml

_CORRELATIONS = ("correlation", "factor_correlation")
_SETTINGS = (*_CORRELATIONS, "pay_in")


def read_basket(path: PathLike) -> Basket:
    """The basket in the TOML file at `path`.

    It has the fields of `Basket`, and then an [[asset]] table with a `name` and a `model` for each
    asset. A model is a model.npz or its folder, relative to the file.
    """
    document = read_toml(path, "Give a model.npz, or a basket with an [[asset]] for each model")
    try:
        given = _fields("It has a field", document, (*_SETTINGS, "asset", "assets"))
        tables = given.pop("asset", None) or given.pop("assets", None)
        if "assets" in given:
            raise InputError("It has both asset and assets; write [[asset]] throughout.")
        if not tables:
            raise InputError("It holds no asset; begin each with a line [[asset]].")
        assets = _assets(tables if isinstance(tables, list) else [tables], Path(path).parent)
        if "correlation" not in given and len(assets) > 1:
            raise InputError(
                "It has no correlation; put one above the first [[asset]], as correlation = 0.5."
            )
        matrices = {name: plain_value(name, given[name]) for name in _CORRELATIONS if name in given}
        settings: dict[str, Any] = {"correlation": 1.0} | given | matrices
        return Basket(assets=assets, **settings)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _fields(subject: str, table: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    fields = {}
    for key, value in table.items():
        name = match_word(subject, key, names)
        if name in fields:
            raise InputError(f"{name} is given twice; keep one.")
        fields[name] = value
    return fields


def _assets(tables: list[Any], folder: Path) -> dict[str, Model]:
    assets: dict[str, Model] = {}
    for number, table in enumerate(tables, 1):
        label = f"Asset {number}"
        try:
            name, place = _asset(table)
            label = f"Asset {number} ({name})"
            if name in assets:
                raise InputError("an earlier asset has this name; give each its own.")
            file = _model_file(folder, place)
            assets[name] = load_model(file / "model.npz" if file.is_dir() else file)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    return assets


def _asset(table: Any) -> tuple[str, str]:
    if not isinstance(table, dict):
        raise InputError(f"{table!r} is not a table; begin each with a line [[asset]].")
    if stray := [key for key in table if key in _SETTINGS]:
        raise InputError(f"it has the basket's {stray[0]}; move that above the first [[asset]].")
    given = _fields("it has a field", table, ("name", "model"))
    for field in ("name", "model"):
        if not isinstance(given.get(field), str) or not given[field].strip():
            found = f"{field} is {given[field]!r}" if field in given else f"it lacks {field}"
            raise InputError(f"{found}; give text in quotes.")
    return given["name"].strip(), given["model"].strip()


def _model_file(folder: Path, place: str) -> Path:
    """A file that was written on Windows may part its folders with backslashes."""
    file = folder.expanduser() / os.path.expanduser(place)
    return file if os.path.lexists(file) else file.parent / file.name.replace("\\", "/")
