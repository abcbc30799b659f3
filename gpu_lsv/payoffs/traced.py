"""Arrays that record what a payoff does with them, in a `Graph`.

NumPy hands its functions over to them, so a payoff may call `path.xp` or NumPy itself. What needs
the values of the paths, such as a branch, a mask or a mean over them, raises `Untraceable`.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partialmethod
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpu_lsv.payoffs.graph import Graph
from gpu_lsv.payoffs.traced_functions import (
    BOOL,
    FLOAT,
    INT,
    REDUCTIONS,
    UFUNCS,
    Value,
    cast,
    where,
)

_KINDS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}
_DTYPES = {BOOL: np.dtype(bool), INT: np.dtype(np.int64), FLOAT: np.dtype(np.float64)}
_SPELLED = {"amax": "max", "amin": "min", "absolute": "abs"}
_FILLS = {"zeros_like": [0], "empty_like": [0], "ones_like": [1], "full_like": []}


class Untraceable(Exception):
    """The payoff does what no program can. The message says what, and follows the word "it"."""


class Recorder:
    """Stands for the module `xp`, for a batch of `count` paths."""

    def __init__(self, graph: Graph, count: int) -> None:
        self.graph, self.count = graph, count
        self.refusal: str | None = None
        """Why the payoff cannot be traced. It is kept, since a payoff may catch exceptions."""
        self.made: list[weakref.ref[Traced]] | None = None
        """If this is a list, every array joins it."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason
        raise Untraceable(reason)

    def value_of(self, one: Any) -> Value:
        """A number, a traced array, or a NumPy array that is the same on every path."""
        if isinstance(one, Traced):
            return one.value
        if isinstance(one, float):
            return Value(self.graph.constant(float(one)), FLOAT)
        array = np.asarray(one)
        if array.dtype.kind not in _KINDS or array.shape not in ((), (1,), (self.count,)):
            self.refuse(f"mixes the paths with {type(one).__name__} of shape {array.shape}")
        if array.size > 1 and (array != array[0]).any():
            self.refuse("makes an array of its own that differs from path to path")
        return Value(self.graph.constant(float(array.flat[0])), _KINDS[array.dtype.kind])

    def each(self, rule: Callable[..., Value | None], name: str, *arrays: Any) -> Any:
        """`rule` on the arrays' values, row by row if any has rows."""
        rows = [len(one) for one in arrays if getattr(one, "ndim", 0) > 1]
        if rows:
            spread = [[*one] if getattr(one, "ndim", 0) > 1 else [one] for one in arrays]
            spread = [one * max(rows) if len(one) == 1 else one for one in spread]
            return Rows([self.each(rule, name, *row) for row in zip(*spread, strict=True)])
        value = rule(self.graph, *map(self.value_of, arrays))
        return Traced(self, value) if value else self.refuse(f"calls {name} in this way")

    def full(self, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
        *rows, last = np.atleast_1d(shape).tolist() or [0]
        if last != self.count or len(rows) > 1:
            return np.full(shape, fill_value, dtype)
        filled = self.each(lambda _, value, __: value, "full", fill_value, np.zeros((*rows, 1)))
        return filled if dtype is None else filled.astype(dtype)

    def zeros(self, shape: Any, dtype: Any = float) -> Any:
        return self.full(shape, 0, dtype)

    def ones(self, shape: Any, dtype: Any = float) -> Any:
        return self.full(shape, 1, dtype)

    empty = zeros

    def asarray(self, array: Any, dtype: Any = None) -> Any:
        if isinstance(array, list | tuple) and any(isinstance(one, Traced) for one in array):
            array = self.stack(array)
        if not isinstance(array, _Array):
            return np.asarray(array, dtype)
        return array if dtype is None else array.astype(dtype)

    def array(self, array: Any, dtype: Any = None) -> Any:
        return self.asarray(array, dtype).copy()

    def stack(self, arrays: Sequence[Any], axis: int = 0) -> Any:
        if not any(isinstance(one, _Array) for one in arrays):
            return np.stack(arrays, axis)
        if axis:
            self.refuse("stacks arrays along another axis than the first")
        return Rows([Traced(self, self.value_of(one)) for one in arrays])


class _Array(NDArrayOperatorsMixin):
    """What arrays of one and of two dimensions have in common."""

    xp: Recorder
    shape: tuple[int, ...]
    ndim: int
    dtype: Any

    def __array_ufunc__(self, ufunc: Any, method: str, *arrays: Any, **options: Any) -> Any:
        (out,), name = options.pop("out", (None,)), _SPELLED.get(ufunc.__name__, ufunc.__name__)
        if ufunc is np.matmul and isinstance(arrays[1], Rows) and out is None:
            return arrays[1].weighted(arrays[0])
        if method != "__call__" or options or name not in UFUNCS:
            self.xp.refuse(f"calls {name if method == '__call__' else f'{name}.{method}'}")
        found = self.xp.each(UFUNCS[name], name, *arrays)
        if out is None:
            return found
        if not isinstance(out, _Array) or not np.can_cast(found.dtype, out.dtype, "same_kind"):
            self.xp.refuse("writes to an array that is not from path.xp, or is of another type")
        out[...] = found
        return out

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        name, xp = _SPELLED.get(function.__name__, function.__name__), self.xp
        if name == "where" and len(arguments) == 3:
            return xp.each(where, name, *arguments)
        if name == "stack":
            return xp.stack(*arguments, **options)
        if name in _FILLS:
            return self._like(*arguments[:1], *_FILLS[name], *arguments[1:], **options)
        if name == "dot" and isinstance(arguments[1], Rows):
            return arguments[1].weighted(arguments[0])
        if name == "sort" and isinstance(self, Rows):
            return self.sorted(*arguments[1:], **options)
        if name in ("clip", "copy", *REDUCTIONS) and arguments[0] is self:
            return getattr(self, name)(*arguments[1:], **options)
        return xp.refuse(f"calls {name}")

    def _like(self, _: Any, fill_value: Any, dtype: Any = None) -> Any:
        return self.xp.full(self.shape, fill_value, dtype or self.dtype)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self.xp.refuse("hands the paths to code that needs their values")

    def __bool__(self) -> NoReturn:
        self.xp.refuse("branches on the paths")

    def __len__(self) -> int:
        return self.shape[0]

    def __setitem__(self, key: Any, new: Any) -> None:
        raise NotImplementedError

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        kind = _KINDS[np.dtype(dtype).kind]
        return self.xp.each(lambda graph, value: cast(graph, value, kind), "astype", self)

    def copy(self) -> Any:
        return self.astype(self.dtype)

    def __deepcopy__(self, _: Any = None) -> Any:
        return self.copy()

    __copy__ = __deepcopy__

    def clip(self, min: Any = None, max: Any = None) -> Any:
        clipped: Any = self.copy() if min is None else np.maximum(self, min)
        return clipped if max is None else np.minimum(clipped, max)

    def _reduce(self, name: str, axis: int | None = None) -> Any:
        self.xp.refuse(f"takes the {name} over the paths")


for _word in REDUCTIONS:
    setattr(_Array, _word, partialmethod(lambda self, *a, **k: self._reduce(*a, **k), _word))


class Traced(_Array):
    """One number for each path. Writing to it changes the node that it stands for."""

    ndim = 1

    def __init__(self, xp: Recorder, value: Value) -> None:
        self.xp, self.value, self.shape, self.size = xp, value, (xp.count,), xp.count
        if xp.made is not None:
            xp.made.append(weakref.ref(self))

    @property
    def dtype(self) -> np.dtype:
        return _DTYPES[self.value.kind]

    def __iter__(self) -> NoReturn:
        self.xp.refuse("goes through the paths one by one")

    def __getitem__(self, key: Any) -> Any:
        if _is_whole(key):
            return self
        if not isinstance(key, int):
            self.xp.refuse("picks out some of the paths")
        return self._known("reads one path")

    def __setitem__(self, key: Any, new: Any) -> None:
        if not _is_whole(key):
            is_mask = isinstance(key, Traced) and key.value.kind == BOOL
            if not is_mask or isinstance(new, _Array) or np.ndim(new):
                self.xp.refuse("writes to some of the paths")
            new = self.xp.each(where, "where", key, new, self)
        self.value = cast(self.xp.graph, self.xp.value_of(new), self.value.kind)

    def _reduce(self, name: str, axis: int | None = None) -> Any:
        values = np.full(self.shape, self._known(f"takes the {name} over the paths"))
        return getattr(np, name)(values, axis)

    def _known(self, reason: str) -> Any:
        """The value, if it is the same on every path, as it is up to today."""
        known = self.xp.graph.constants.get(self.value.node)
        return self.xp.refuse(reason) if known is None else self.dtype.type(known)


class Rows(_Array):
    """A few rows of paths, such as the spots of a basket."""

    ndim = 2

    def __init__(self, rows: list[Traced]) -> None:
        self.xp, self._rows, self.shape = rows[0].xp, rows, (len(rows), rows[0].xp.count)

    @property
    def dtype(self) -> np.dtype:
        return _DTYPES[max(row.value.kind for row in self._rows)]

    def __iter__(self) -> Iterator[Traced]:
        return iter(self._rows)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 2 and _is_whole(key[1]):
            key = key[0]
        if isinstance(key, int | np.integer):
            return self._rows[key]
        if not isinstance(key, slice) and key is not ...:
            self.xp.refuse("picks out some of the paths")
        return self if key is ... else Rows(self._rows[key])

    def __setitem__(self, key: Any, new: Any) -> None:
        target = self[key]
        if isinstance(target, Traced):
            target[...] = new
            return
        for row, own in zip(target, self.xp.full(target.shape, new), strict=True):
            row[...] = own

    def weighted(self, weights: Any) -> Any:
        """weights @ self, for a vector or a matrix of numbers."""
        weights = np.asarray(weights)
        if weights.ndim > 1:
            return Rows([self.weighted(row) for row in weights])
        return sum(weight * row for weight, row in zip(weights, self._rows, strict=True))

    def sorted(self, axis: int = -1) -> Rows:
        """By a network of exchanges, which needs no branch."""
        if axis:
            self.xp.refuse("sorts the paths")
        rows: list[Any] = [row.copy() for row in self._rows]
        for last in range(1, len(rows)):
            for k in range(last, 0, -1):
                pair = rows[k - 1 : k + 1]
                rows[k - 1 : k + 1] = np.minimum(*pair), np.maximum(*pair)
        return Rows(rows)

    def _reduce(self, name: str, axis: int | None = None) -> Any:
        if axis not in (0, -2):
            return super()._reduce(name)
        found = REDUCTIONS[name](self.xp.graph, [row.value for row in self._rows])
        return Traced(self.xp, found)


def _is_whole(key: Any) -> bool:
    return key is ... or (isinstance(key, slice) and key == slice(None))
