"""PyKeOps on the CPU: imported and compiled quietly, by one process at a time."""

from __future__ import annotations

import atexit
import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.sums.keops_formulas import Reduction, lazy_terms

# A symbolic formula forgets options given before its first call, and keeps these.
_OPTIONS = {"backend": "CPU", "sum_scheme": "direct_sum", "dtype_acc": "float64"}
_ONE_CALL = threading.Lock()  # a KeOps routine keeps the pointers of its call on itself
_forked = False


def _after_fork() -> None:
    """A child inherits OpenMP's pool without its threads, and would wait for them for ever."""
    global _ONE_CALL, _forked
    _ONE_CALL, _forked = threading.Lock(), _forked or "pykeops" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def reduce_on_host(reduction: Reduction, threads: int) -> Array:
    """The reduction's two columns for each target."""
    blocks, rungs, _ = reduction.ranges.shape
    ranges = (reduction.blocks, rungs * np.arange(1, blocks + 1), reduction.ranges.reshape(-1, 2))
    targets, position, inverse, columns, shape = reduction.variables
    variables = (targets[:, None], position[:, None], inverse[:, None], columns, shape)
    with _ONE_CALL:
        routine, openmp = _compiled(reduction.formula, targets.dtype.name)
        with openmp.limit(limits=1 if _forked else threads):
            # The second three are for the transposed reduction, which is never taken.
            return routine(*variables, ranges=ranges * 2)


def cache_folder() -> Path:
    """Where compiled formulas are kept: KEOPS_CACHE_FOLDER, or a folder of this package's own."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("KEOPS_CACHE_FOLDER") or Path(home) / "gpu-lsv" / "keops")


@cache
def _compiled(formula: str, precision: str) -> tuple[Any, Any]:
    """A formula's routine and the control of its threads. KeOps compiles at the first call."""
    folder, log = cache_folder(), io.StringIO()
    try:
        with _locked(folder), redirect_stdout(log):
            _import_pykeops(folder)
            invalidate_caches()  # another process may have compiled it while this one waited
            routine = lazy_terms(formula).sum(1)
            one, whole = np.ones((1, 1), precision), np.array([[0, 1]])
            variables = (one, one, one, np.ones((1, 2), precision), np.ones(2, precision))
            with ThreadpoolController().select(user_api="openmp").limit(limits=1):
                routine(*variables, ranges=(whole, np.array([1]), whole) * 2, **_OPTIONS)
    except Exception as error:  # KeOps ignores its compiler's failure, and trips in many ways later
        raise InputError(
            f"sums is 'keops', but PyKeOps cannot compile: {_diagnosis(error, log.getvalue())}. "
            f"It needs g++ (or CXX) with OpenMP, Python's headers and a writable {folder}; "
            "provide them and empty that folder, or use sums 'grid'."
        ) from error
    return routine, ThreadpoolController().select(user_api="openmp")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """KeOps writes its cache with no lock of its own."""
    import fcntl

    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "gpu-lsv.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _import_pykeops(folder: Path) -> None:
    if "pykeops" in sys.modules:
        return
    given = "KEOPS_CACHE_FOLDER" in os.environ
    os.environ["KEOPS_CACHE_FOLDER"] = str(folder)
    try:
        from keopscore.get_keops_dll import get_keops_dll
        from pykeops.common.keops_io import keops_binder
    finally:
        if not given:
            del os.environ["KEOPS_CACHE_FOLDER"]
    # KeOps rewrites two indexes at exit, and a process that reads one half written cannot import
    # it. They save no compiling, since each compiled formula is found by its file's name.
    for index in (get_keops_dll, *keops_binder.values()):
        atexit.unregister(index.save_cache)


def _diagnosis(error: Exception, log: str) -> str:
    """The compiler's first complaint if there is one, and otherwise the exception."""
    config = getattr(sys.modules.get("keopscore"), "config", None)
    if config is not None and config.get_cxx_compiler() is None:
        return "no C++ compiler was found"
    lines = [line.strip() for line in log.splitlines()]
    complaints = [line for line in lines if "error" in line and not line.startswith("[KeOps]")]
    return complaints[0] if complaints else f"{type(error).__name__}: {error}"
