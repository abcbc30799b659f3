"""The kernels' structs and constants, read from kernels/, where each is described once."""

from __future__ import annotations

import ctypes
import re
from enum import IntEnum
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
_SCALARS = {"int": "int32", "u32": "uint32", "i64": "int64", "u64": "uint64", "double": "float64"}

ARGUMENTS = {
    "step": "Step",
    "normals": "Step",
    "estimate": "Estimate",
    "tabulate": "Tabulate",
    "spread": "Spread",
    "gather": "Gather",
    "sweep": "Sweep",
    "program": "Step",
}
"""The struct of each kernel. The step and the estimate take one for each of their `Runs`."""


class Field(NamedTuple):
    """A field of a struct. `kind` is a NumPy type's name, or "real" for the type of the state."""

    kind: str
    is_array: bool


def kernel_text(name: str) -> str:
    """A file of kernels/ with its own headers written out: from the package, or beside it."""
    for folder in (_PACKAGE / "kernels", _PACKAGE.parent / "kernels"):
        if (folder / name).is_file():
            text = (folder / name).read_text(encoding="utf-8")
            return re.sub(r'^#include "(.+)"', lambda m: kernel_text(m[1]), text, flags=re.M)
    raise InputError(f"{name} is missing from {_PACKAGE / 'kernels'}; reinstall gpu-lsv.")


@cache
def _declarations() -> str:
    return re.sub(r"//.*", "", kernel_text("tile.h") + kernel_text("shared.h"))


def _find(pattern: str) -> str:
    found = re.search(pattern, _declarations())
    if found is None:
        raise LookupError(f"kernels/ has nothing that matches {pattern}")
    return found[1]


@cache
def constant(name: str) -> int:
    """The value of a `constexpr int` that is a number, or a power of two written as 1 << n."""
    number, _, shift = _find(rf"constexpr int {name} = ([-\d <]+);").partition("<<")
    return int(number) << int(shift or 0)


def enumeration(name: str) -> Any:
    """An `enum` whose values count from 0."""
    return IntEnum(name, re.findall(r"\w+", _find(rf"enum {name} \{{([^}}]*)")), start=0)


def factor_kind(struct: str) -> int:
    """The number that LSV_FACTOR gives the factor with these coefficients."""
    return int(_find(rf"LSV_FACTOR\((\d+), {struct}\)"))


@cache
def fields_of(struct: str) -> dict[str, Field]:
    """A struct's fields in their order. An array of structs is one of their common type."""
    body, fields = _find(rf"struct {struct} \{{([^}}]*)"), {}
    for declared, star, name in re.findall(r"(\w+) (\*?)(\w+);", body):
        kind = "real" if declared == "T" else _SCALARS.get(declared)
        fields[name] = Field(kind or _common_kind(declared), bool(star))
    return fields


def _common_kind(struct: str) -> str:
    (kind,) = {field.kind for field in fields_of(struct).values()}
    return kind


def rows_of(struct: str, **columns: ArrayLike) -> NDArray[Any]:
    """An array of structs, with the fields along its last axis. The columns broadcast."""
    names = fields_of(struct)
    if names.keys() != columns.keys():
        raise TypeError(f"{struct} has the fields {list(names)}, and was given {list(columns)}.")
    rows = np.stack(np.broadcast_arrays(*(columns[name] for name in names)), axis=-1)
    return rows.astype(_common_kind(struct).replace("real", "float64"))


def named(struct: str, rows: Any) -> Any:
    """The fields of a struct, or the columns of an array of them, as attributes."""
    values = rows.tolist() if rows.ndim == 1 else np.moveaxis(rows, -1, 0)
    return SimpleNamespace(**dict(zip(fields_of(struct), values, strict=False)))


def dtype_of(field: Field, real: np.dtype) -> np.dtype:
    """The type of a field, or of its elements."""
    return real if field.kind == "real" else np.dtype(field.kind)


@cache
def structure(struct: str, real: np.dtype) -> type[ctypes.Structure]:
    """A struct as the compilers lay it out, with addresses for its arrays."""
    layout = [
        (name, np.ctypeslib.as_ctypes_type(np.uint64 if f.is_array else dtype_of(f, real)))
        for name, f in fields_of(struct).items()
    ]
    return type(struct, (ctypes.Structure,), {"_fields_": layout, "__slots__": ()})


MIRROR = 1 << constant("MIRROR_BITS")
"""With antithetic noise, particle i + MIRROR mirrors particle i within each tile."""
TILE = 2 * MIRROR
"""Rows of state are padded to whole tiles, and a slice of the particles starts at one."""
REACH = constant("REACH")
"""Tables and bins cover |z| ≤ REACH, with z = (x − center) / width."""
NONE = constant("NONE")
Event = enumeration("Event")
Touch = enumeration("Touch")


def whole_tiles(count: int) -> int:
    """`count`, rounded up to a multiple of the tile."""
    return -(-count // TILE) * TILE


def padded(count: int) -> int:
    """The length of a row that holds `count` particles.

    It is an odd number of tiles, or one particle's rows would all fall in the same set of a cache.
    """
    return (-(-count // TILE) | 1) * TILE


def mode_row(asset: Any, mode: int) -> int:
    """The row of the state that holds a mode of an `Asset`'s factor. They follow ξ²."""
    return int(asset.variance_row + 1 + mode)


def factor_rows(asset: Any) -> slice:
    """The rows of the state that hold an `Asset`'s factor: ξ², and then its modes."""
    return slice(asset.variance_row, mode_row(asset, asset.modes))
