"""A strict stand-in for CuPy, over NumPy and the emulator.

It has only what is listed here, refuses to mix host and device arrays, checks each kernel
argument against the C++ parameter, and keeps a `ledger` of what a device would make costly.
"""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from emulation import emulator

# Add a name only if CuPy's version reads nothing back from the device, as `nonzero` would. The
# sorts are Thrust's, which may wait inside; no step of the grid path sorts.
FUNCTIONS = """
    abs arange argsort ascontiguousarray clip concatenate cumsum exp expm1 floor full full_like
    interp isfinite lexsort log log1p maximum minimum ones ones_like searchsorted sort sqrt stack
    tanh where zeros zeros_like fft.rfft fft.irfft linalg.solve
""".split()  # noqa: SIM905
METHODS = ["astype", "copy", "fill", "max", "mean", "min", "ravel", "reshape", "sum", "transpose"]
ATTRIBUTES = ["T", "dtype", "flags", "nbytes", "ndim", "shape", "size"]
_ARRAY_FIRST = {"argsort", "clip", "cumsum", "interp", "lexsort", "searchsorted", "sort", "where"}

PROPERTIES = {
    "name": b"Emulator",
    "major": 8,
    "minor": 0,
    "multiProcessorCount": 1,
    "maxThreadsPerMultiProcessor": 512,
    "regsPerMultiprocessor": 65536,
    "sharedMemPerMultiprocessor": 65536,
}
__version__ = "stand-in"

ledger = Counter()
"""Counts of "uploads", "waits", "operations", "launches" and "numbers moved" either way.

A graph's kernels count as launches at each replay, which itself counts among the "graph launches".
"""
calls = set()
"""Each (name, number of positional arguments, keywords) that was used."""
machine = SimpleNamespace(
    devices=1, current=0, free_bytes=1 << 33, pool_limit=0, first_bus=0, watchdog=0
)
_capturing = []


def _transfer(kind, size):
    assert not _capturing, "a graph cannot hold a transfer"
    ledger[kind] += 1
    ledger["numbers moved"] += size


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return value._values if isinstance(value, ndarray) else value


def _apply(name, function, args, kwargs):
    ledger["operations"] += 1
    calls.add((name, len(args), tuple(kwargs)))
    result = function(*_unwrap(args), **{key: _unwrap(value) for key, value in kwargs.items()})
    return None if result is None else ndarray(np.asarray(result))


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, values):
        self._values = values

    def __array__(self, *args, **kwargs):
        raise TypeError("a device array was given to NumPy")

    def __array_ufunc__(self, ufunc, method, *args, **kwargs):
        if method != "__call__" or any(isinstance(arg, list | tuple) for arg in args):
            return NotImplemented
        return _apply(ufunc.__name__, ufunc, args, kwargs)

    def __getattr__(self, name):
        if name in METHODS:
            method = getattr(np.ndarray, name)
            return lambda *args, **kwargs: _apply(f"ndarray.{name}", method, (self, *args), kwargs)
        if name == "data":
            return SimpleNamespace(ptr=self._values.ctypes.data)
        if name not in ATTRIBUTES:
            raise AttributeError(f"{name} is not on the stand-in's list")
        return ndarray(self._values.T) if name == "T" else getattr(self._values, name)

    def _index(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        for part in parts:
            if isinstance(part, list):
                _transfer("uploads", len(part))
            ledger["waits"] += isinstance(part, ndarray) and part.dtype == bool
        # As in CuPy, one element is a view with no dimensions.
        return _unwrap(parts) + (...,) * all(part is not ... for part in parts)

    def __getitem__(self, key):
        return ndarray(self._values[self._index(key)])

    def __setitem__(self, key, value):
        if isinstance(value, list | tuple):
            raise TypeError("a host sequence was assigned to a device array")
        ledger["operations"] += 1
        self._values[self._index(key)] = _unwrap(value)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __bool__(self):
        return bool(asnumpy(self))

    def __float__(self):
        return float(asnumpy(self))

    def __int__(self):
        return int(asnumpy(self))


def asarray(a, dtype=None):
    if isinstance(a, ndarray):
        return a.astype(dtype or a.dtype, copy=False)
    values = np.array(a, dtype)
    _transfer("uploads", values.size)
    return ndarray(values)


def asnumpy(a):
    if not isinstance(a, ndarray):
        return np.asarray(a)
    _transfer("waits", a.size)
    return a._values.copy()


def empty(shape, dtype=float):
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8).fill(0xFF)  # NaN, or -1
    return ndarray(values)


def _listed(path):
    owner, _, name = path.rpartition(".")
    function = getattr(getattr(np, owner) if owner else np, name)

    def call(*args, **kwargs):
        if (owner or name in _ARRAY_FIRST) and not isinstance(args[0], ndarray):
            raise TypeError(f"{path} takes a device array first")
        if name == "interp" and not args[0].flags.c_contiguous:
            raise NotImplementedError("CuPy interpolates only at contiguous points")
        return _apply(path, function, args, kwargs)

    names = vars(globals().setdefault(owner, SimpleNamespace())) if owner else globals()
    names[name] = call


for _path in FUNCTIONS:
    _listed(_path)


def _run(launches):
    """The device's own work, which would cost the host nothing."""
    ledger["launches"] += len(launches)
    for launch in launches:
        emulator.launch(*launch)


class Graph:
    def __init__(self, launches):
        self._launches = launches

    def launch(self, stream=None):
        ledger["graph launches"] += 1
        _run(self._launches)


class Stream:
    """Work is done as it is launched, so a stream serves only to capture a graph."""

    def __init__(self, null=False, non_blocking=False):
        self._is_current = False

    def __enter__(self):
        self._is_current = True
        return self

    def __exit__(self, *_):
        self._is_current = False

    def begin_capture(self, mode=None):
        assert self._is_current, "launches would go to another stream"
        _capturing.append([])

    def end_capture(self):
        return Graph(_capturing.pop())


class RawKernel:
    num_regs = 64

    def __init__(self, code, name):
        self._code, self._name, self._parameters = code, name, emulator.signature(code, name)

    def __call__(self, grid, block, args, *, shared_mem=0):
        if not (0 < grid[0] < 2**31 and 0 < block[0] <= 1024 and shared_mem <= 48 * 1024):
            raise RuntimeError(f"no device launches {grid} x {block} with {shared_mem} bytes")
        values = [self._value(*pair) for pair in zip(args, self._parameters, strict=True)]
        launch = self._code, self._name, grid[0], block[0], values, shared_mem
        _capturing[-1].append(launch) if _capturing else _run([launch])

    def _value(self, value, parameter):
        if isinstance(value, ndarray) and value.flags.c_contiguous:
            given, value = f"*{value.dtype.str[1:]}", np.uint64(value._values.ctypes.data)
        elif isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind == "V":
            # CuPy passes one record by value, and reads its interface at every launch.
            given, value = value.__array_interface__["typestr"][1:], value.copy()
        elif parameter[0] == "*" and isinstance(value, np.uint64) and value == 0:
            given = parameter
        else:
            given = value.dtype.str[1:] if isinstance(value, np.generic) else type(value)
        if given != parameter:
            raise TypeError(f"{self._name} takes {parameter}, and was given {given}")
        return value


class RawModule:
    def __init__(self, code=None, *, options=()):
        self._code = code

    def get_function(self, name):
        return RawKernel(self._code, name)


def get_default_memory_pool():
    return SimpleNamespace(
        free_bytes=lambda: 0, used_bytes=lambda: 0, get_limit=lambda: machine.pool_limit
    )


cuda = SimpleNamespace(
    Device=lambda device: SimpleNamespace(attributes={"KernelExecTimeout": machine.watchdog}),
    Stream=Stream,
    runtime=SimpleNamespace(
        deviceGetPCIBusId=lambda device: f"0000:{machine.first_bus + device:02X}:00.0",
        deviceSynchronize=lambda: _transfer("waits", 0),
        getDevice=lambda: machine.current,
        getDeviceCount=lambda: machine.devices,
        getDeviceProperties=lambda device: PROPERTIES,
        memGetInfo=lambda: (machine.free_bytes, 1 << 34),
        runtimeGetVersion=lambda: 13000,
        setDevice=lambda device: setattr(machine, "current", device),
    ),
)
