"""A basket as one model.npz: a JSON text, each model's own file as bytes, and the table of λ."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpu_lsv.api.basket_currencies import FlatVol
from gpu_lsv.api.index import Cross, Index, SlopingCorrelation
from gpu_lsv.api.index_fit import CorrelationFit
from gpu_lsv.api.model import Model
from gpu_lsv.atomic import PathLike
from gpu_lsv.errors import InputError
from gpu_lsv.model.file import (
    decoding,
    describe,
    entries_of,
    read_entries,
    read_model,
    write_entries,
)
from gpu_lsv.model.local_correlation import Composition, LocalCorrelation

FORMAT, VERSION = "gpu-lsv basket", 1
_SETTINGS = ("correlation", "factor_correlation", "pay_in", "currency", "rate")
_BY_NAME = ("currencies", "pairs")
_TABLE = ("times", "origin", "center", "width", "wanted", "mass")


def write_basket(path: PathLike, fields: Mapping[str, Any]) -> None:
    """Write the fields of a `Basket`, atomically."""
    assets, index, local = fields["assets"], fields["index"], fields["local_correlation"]
    description = {name: fields[name] for name in _SETTINGS}
    description |= {name: dict(fields[name]) for name in _BY_NAME}
    description["assets"] = {
        n: asdict(one) if isinstance(one, FlatVol) else None for n, one in assets.items()
    }
    description["fit"] = fields["fit"] and asdict(fields["fit"])
    arrays = {
        f"asset_{number}": _bytes_of(name, one)
        for number, (name, one) in enumerate(assets.items())
        if isinstance(one, Model)
    }
    if index is not None:
        arrays["index"] = _bytes_of("the index", index.model)
        description["index"] = {name: one for name, one in vars(index).items() if name != "model"}
    if isinstance(local, SlopingCorrelation):
        description["sloping"] = asdict(local)
    elif local is not None:
        description["table"] = {n: one for n, one in vars(local.index).items() if n != "curves"}
        arrays |= {f"table_{name}": getattr(local, name) for name in _TABLE}
    text = json.dumps(description, default=describe)
    write_entries(path, {"format": FORMAT, "format_version": VERSION, "basket": text} | arrays)


def is_basket_archive(path: PathLike) -> bool:
    """Whether a file is one that `write_basket` made."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "basket.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def read_basket_archive(path: PathLike) -> dict[str, Any]:
    """The fields of the `Basket` in a file."""
    entries = read_entries(path)
    with decoding(path, entries, FORMAT, VERSION):
        return _fields(json.loads(str(entries["basket"])), entries)


def _fields(description: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
    fields = {name: description[name] for name in (*_SETTINGS, *_BY_NAME)}
    fields["assets"] = {
        name: FlatVol(**flat) if flat else _model_of(name, entries[f"asset_{number}"])
        for number, (name, flat) in enumerate(description["assets"].items())
    }
    if index := description.get("index"):
        kind = Cross if "pair" in index else Index
        fields["index"] = kind(model=_model_of("the index", entries["index"]), **index)
    if "sloping" in description:
        fields["local_correlation"] = SlopingCorrelation(**description["sloping"])
    if table := description.get("table"):
        arrays = {name: entries[f"table_{name}"] for name in _TABLE}
        fields["local_correlation"] = LocalCorrelation(
            index=Composition(**_tuples(table)), **arrays
        )
    if fit := description["fit"]:
        fields["fit"] = CorrelationFit(**_tuples(fit))
    return fields


def _tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(one) if isinstance(one, list) else one for name, one in record.items()}


def _bytes_of(name: str, model: Model) -> Any:
    if describe(model.factor)["type"] == "user":
        raise InputError(
            f"The factor of {name} is your own code, which no file holds; save each model alone, "
            "and make the basket again from them."
        )
    np.savez(content := io.BytesIO(), **entries_of(model))
    return np.frombuffer(content.getvalue(), np.uint8)


def _model_of(name: str, content: Any) -> Model:
    place = f"the model of {name}"
    return Model(**read_model(place, read_entries(place, io.BytesIO(content.tobytes())), None))
