"""Rows from a DataFrame, a mapping of columns or an array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.sheets import Sheet, bounded, require_size
from gpu_lsv.spelling import to_cell

_ARRAY_COLUMNS = ("expiry", "strike", "implied_vol")


def memory_sheet(source: Any) -> Sheet:
    """The data's column names, and then its rows, counted from 0."""
    name, columns = _named_columns(source)
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{label} has {len(values)}" for label, values in columns)
        raise InputError(f"The columns differ in length ({sizes}); give one value for each quote.")
    require_size(name, rows=max(lengths, default=0), columns=len(columns))
    header = tuple(to_cell(label) for label, _ in columns)
    cells = zip(*(map(to_cell, _items(values)) for _, values in columns), strict=True)
    rows = [(-1, header), *enumerate(cells)]
    return Sheet(name=name, rows=bounded(rows, name))


def _items(values: np.ndarray) -> list[object]:
    if values.dtype.kind in "Mm":  # nanoseconds would come out as integers
        values = values.astype(f"{values.dtype.kind}8[s]")
    return values.tolist()


def _named_columns(source: Any) -> tuple[str, list[tuple[object, np.ndarray]]]:
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return "the DataFrame", _frame_columns(source)
    if isinstance(source, Mapping):
        arrays = {label: np.asarray(_keep_types(values)) for label, values in source.items()}
        if any(values.ndim > 1 for values in arrays.values()):
            raise InputError("A column has more than one dimension; flatten it with ravel().")
        length = max((len(values) for values in arrays.values() if values.ndim), default=1)
        return "the mapping", [
            (label, values if values.ndim else np.full(length, values))
            for label, values in arrays.items()
        ]
    if isinstance(source, np.ndarray) and source.dtype.names:
        return "the array", [(label, source[label].ravel()) for label in source.dtype.names]
    array = np.asarray(_keep_types(source))
    if array.ndim != 2 or array.shape[1] != len(_ARRAY_COLUMNS):
        raise InputError(
            f"The source is of type {type(source).__name__}, with shape {array.shape}; give a "
            "path, a DataFrame, a mapping of columns, an array with named fields, or rows of "
            "expiry, strike and implied vol."
        )
    return "the array", list(zip(_ARRAY_COLUMNS, array.T, strict=True))


def _keep_types(values: Any) -> Any:
    """Stops NumPy from turning a list of numbers and text into text."""
    return values if hasattr(values, "dtype") else np.array(values, dtype=object)


def _frame_columns(frame: Any) -> list[tuple[object, np.ndarray]]:
    index = frame.index
    # An unnamed index of integers only counts rows. Any other labels them, as in a pivot table.
    levels = [
        (name, np.asarray(index.get_level_values(level)))
        for level, name in enumerate(index.names)
        if (name is not None or index.dtype.kind not in "iu") and name not in list(frame.columns)
    ]
    labels = [
        label if not isinstance(label, tuple) else " ".join(map(str, label))
        for label in frame.columns
    ]
    return levels + [(label, np.asarray(frame.iloc[:, i])) for i, label in enumerate(labels)]
