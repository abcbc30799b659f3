"""A basket from a TOML file of [[asset]] tables, or from the model.npz that it was saved as."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from gpu_lsv.api.basket import Basket
from gpu_lsv.api.basket_archive import is_basket_archive, read_basket_archive
from gpu_lsv.api.basket_currencies import FlatVol
from gpu_lsv.api.index import Cross, Index, SlopingCorrelation
from gpu_lsv.api.model import Model
from gpu_lsv.atomic import PathLike
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.errors import InputError, naming
from gpu_lsv.model.file import read_entries, read_model
from gpu_lsv.model.local_correlation import LocalCorrelation, common_noise
from gpu_lsv.readers.toml_file import keys_among, plain_value, read_toml, tables_of

Part = TypeVar("Part")

_CORRELATIONS = ("correlation", "factor_correlation")
_NUMBERS = (*_CORRELATIONS, "rate")
_TABLES = ("index", "cross", "local_correlation")
_OF_AN_ASSET = ("name", "model", "currency", "pair", "vol", "spot")
# What a fit starts from if the file gives no correlation.
_START = {Index: 0.5, Cross: 0.0}


def read_basket(path: PathLike) -> Basket:
    """The basket in the TOML file at `path`, or in a model.npz of `Basket.save`.

    The TOML file has the fields of `Basket`, and then an [[asset]] table with a `name` and a
    `model` for each asset. A model is a model.npz or its folder, relative to the file.
    """
    if is_basket_archive(path):
        return Basket(**read_basket_archive(path))
    document = read_toml(path, "Give a model.npz, or a basket with an [[asset]] for each model")
    with naming(path):
        return _basket(document, Path(path).parent)


def load_model(path: PathLike, *, factor: Factor | None = None) -> Model | Basket:
    """Open the model or basket saved at `path`. A user's own `factor` is code, so pass it again."""
    if not is_basket_archive(path):
        return Model(**read_model(path, read_entries(path), factor))
    if factor is not None:
        raise InputError(
            f"{path} holds a basket, whose models have their factors; leave `factor` out."
        )
    return read_basket(path)


def _basket(document: dict[str, Any], folder: Path) -> Basket:
    names = (*_NUMBERS, "pay_in", "currency", *_TABLES, "asset", "assets")
    given = keys_among(document, names)
    tables = given.pop("asset", None) or given.pop("assets", None)
    if "assets" in given:
        raise InputError("It has both asset and assets; write [[asset]] throughout.")
    if not tables:
        raise InputError("It holds no asset; begin each with a line [[asset]].")
    if "index" in given and "cross" in given:
        raise InputError(
            "It has both [index] and [cross], and a correlation follows one; keep one."
        )
    given |= {name: plain_value(name, given[name]) for name in _NUMBERS if name in given}
    given |= _assets(tables_of(tables, "[[asset]]", "Asset"), folder)

    start = 1.0 if len(given["assets"]) == 1 else None
    for name, read in (("index", _index), ("cross", _cross)):
        if name in given:
            given["index"] = _table(name, given.pop(name), read, folder)
            start = _START[type(given["index"])]
    if "local_correlation" in given:
        table = given["local_correlation"]
        given["local_correlation"], start = _table("local_correlation", table, _local, folder)
    if "correlation" not in given:
        # No fit tells the correlation with an asset that is no member.
        members = (
            2
            if isinstance(given.get("index"), Cross)
            else len(given["assets"]) - len(given["pairs"])
        )
        if start is None or 1 < len(given["assets"]) != members:
            raise InputError(
                "It has no correlation; put one above the first [[asset]], as correlation = 0.5."
            )
        given["correlation"] = start
    return Basket(**given)


def _own_fields(table: dict[str, Any], names: Collection[str], first: str) -> dict[str, Any]:
    """TOML puts a setting that is written below a table into that table."""
    if stray := [
        key for key in table if key in (*_NUMBERS, "pay_in", "currency") and key not in names
    ]:
        raise InputError(f"it has the basket's {stray[0]}; move that above the first {first}.")
    return keys_among(table, names)


def _text(given: dict[str, Any], field: str) -> str:
    if not isinstance(given.get(field), str) or not given[field].strip():
        found = f"{field} is {given[field]!r}" if field in given else f"it lacks {field}"
        raise InputError(f"{found}; give text in quotes.")
    return str(given[field].strip())


def _assets(tables: list[Any], folder: Path) -> dict[str, dict[str, Any]]:
    """The basket's `assets`, `currencies` and `pairs`."""
    assets: dict[str, Model | FlatVol] = {}
    by_name: dict[str, dict[str, Any]] = {"currency": {}, "pair": {}}
    for number, table in enumerate(tables, 1):
        with naming(f"Asset {number}"):
            given = _own_fields(table, _OF_AN_ASSET, "[[asset]]")
            name = _text(given, "name")
            place = None if "vol" in given else _text(given, "model")
        with naming(f"Asset {number} ({name})"):
            if name in assets:
                raise InputError("an earlier asset has this name; give each its own.")
            if place and "spot" in given:
                raise InputError("it has a spot, and its model has one already; leave it out.")
            assets[name] = _model(folder, place) if place else _flat_vol(given)
            for field in by_name.keys() & given.keys():
                by_name[field][name] = given[field]
    return {"assets": assets, "currencies": by_name["currency"], "pairs": by_name["pair"]}


def _flat_vol(given: dict[str, Any]) -> FlatVol:
    if "model" in given:
        raise InputError("it has both a model and a vol; keep one.")
    if "pair" not in given:
        raise InputError(
            "it has a vol, which only an exchange rate may have in place of a model; add its pair, "
            'as pair = "EURUSD".'
        )
    return FlatVol(
        **{name: plain_value(name, given[name]) for name in given.keys() & {"vol", "spot"}}
    )


def _table(
    name: str, table: Any, read: Callable[[dict[str, Any], Path], Part], folder: Path
) -> Part:
    if not isinstance(table, dict):
        raise InputError(f"{name} is {table!r}; give one table, under a line [{name}].")
    with naming(f"[{name}]"):
        return read(table, folder)


def _index(table: dict[str, Any], folder: Path) -> Index | Cross:
    given = _own_fields(table, ("model", "weights"), "table")
    weights = plain_value("weights", given["weights"]) if "weights" in given else None
    return Index(model=_model(folder, _text(given, "model")), weights=weights)


def _cross(table: dict[str, Any], folder: Path) -> Index | Cross:
    given = _own_fields(table, ("model", "pair"), "table")
    return Cross(pair=_text(given, "pair"), model=_model(folder, _text(given, "model")))


def _local(
    table: dict[str, Any], folder: Path
) -> tuple[SlopingCorrelation | LocalCorrelation, float]:
    """The local correlation, and the constant one that goes with it if the file gives none."""
    given = _own_fields(table, ("model", "level", "slope"), "table")
    if "model" not in given and "level" in given:
        sloping = SlopingCorrelation(
            **{name: plain_value(name, one) for name, one in given.items()}
        )
        return sloping, _START[Index] if abs(sloping.level) == 1 else max(sloping.level, 0.0)
    if list(given) != ["model"]:
        raise InputError("give either a level and a slope, or the model of a calibrated basket.")
    file = _model_file(folder, _text(given, "model"))
    fitted = load_model(file)
    if not isinstance(fitted, Basket) or not isinstance(fitted.local_correlation, LocalCorrelation):
        raise InputError(
            f"{file} has no fitted correlation; give what `gpu-lsv calibrate` writes for a basket "
            "with an [index]."
        )
    local = fitted.local_correlation
    return local, common_noise(fitted.correlation, local.index.members).mean_correlation


def _model(folder: Path, place: str) -> Model:
    file = _model_file(folder, place)
    if isinstance(model := load_model(file), Basket):
        raise InputError(f"{file} holds a basket; give the model of one asset.")
    return model


def _model_file(folder: Path, place: str) -> Path:
    """A file that was written on Windows may part its folders with backslashes."""
    file = folder.expanduser() / os.path.expanduser(place)
    file = file if os.path.lexists(file) else file.parent / file.name.replace("\\", "/")
    return file / "model.npz" if file.is_dir() else file
