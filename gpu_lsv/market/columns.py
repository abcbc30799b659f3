"""Checks on the columns of numbers that curves and quotes are built from."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError


def column(
    name: str,
    values: ArrayLike,
    *,
    rows: int | None = None,
    positive: bool = False,
    gaps: bool = False,
) -> Floats:
    """A read-only copy of `values` as a vector. With `gaps`, NaN stands for an unknown value."""
    try:
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError("dates and complex numbers are not accepted")
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a list of numbers ({error}); give numbers.") from None
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; give a flat list, one value a row.")
    if not array.size:
        raise InputError(f"{name} is empty; give at least one row.")
    if rows is not None and array.size != rows:
        raise InputError(f"{name} has {array.size} values for {rows} rows; give one value a row.")
    refuse(name, array, np.isinf(array) if gaps else ~np.isfinite(array), "give a finite number")
    if positive:
        refuse(name, array, array <= 0, "give a positive number")
    array.flags.writeable = False
    return array


def refuse(name: str, values: Floats, bad: NDArray[np.bool_], remedy: str) -> None:
    """Raise for the first bad value. Rows are counted from 1."""
    if bad.any():
        row, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f" (and {others} more)" if others else ""
        raise InputError(f"{name} is {values[row]:g} in row {row + 1}{more}; {remedy}.")


def merge_by_time(name: str, times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Sort by time and drop repeats, which must agree."""
    distinct, first, group = np.unique(times, return_index=True, return_inverse=True)
    clash = ~np.isclose(values, values[first][group], rtol=1e-9, atol=1e-12)
    refuse(name, values, clash, "an earlier row gives this expiry another value, so keep one")
    return distinct, values[first]
