"""What this machine can run, and whether each backend gives the reference's answers on it."""

from __future__ import annotations

import os
import platform
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from gpu_lsv import __version__
from gpu_lsv.api.calibration import calibrate
from gpu_lsv.arrays import Floats
from gpu_lsv.backends.cpu.backend import instruction_sets
from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.backends.host import cores
from gpu_lsv.backends.known_answers import LIMITS
from gpu_lsv.choices import PRECISIONS
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.selftest import kernel_errors
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.sums.keops import keops_errors
from gpu_lsv.leverage.sums.keops_host import cache_folder
from gpu_lsv.market.surfaces.essvi import builtin_surface


def diagnose() -> dict[str, Any]:
    """The machine, what "auto" chooses, and a list of comparisons, as plain data.

    A comparison's status is "ok", "failed" or "unavailable". Its error is relative to the largest
    value that the reference gives.
    """
    driver, auto, comparisons = cuda.driver_version(), select_backend(), list(_comparisons())
    return {
        "gpu_lsv": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "system": f"{platform.system()} {platform.machine()}",
        "cores": cores(),
        "instruction_sets": instruction_sets(),
        "compiler": _compiler(),
        "cuda_driver": f"{driver // 1000}.{driver % 1000 // 10}" if driver else None,
        "cupy": ", ".join(map(" ".join, cuda.installed_cupy().items())) or None,
        "pykeops": _version("pykeops"),
        "keops_cache": str(cache_folder()),
        "auto": {"backend": auto.name, "hardware": auto.hardware, "reason": auto.reason},
        "comparisons": comparisons,
        "healthy": all(row["status"] != "failed" for row in comparisons),
    }


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _compiler() -> str | None:
    """The compiler that KeOps would call on the CPU."""
    for name in (os.environ.get("CXX"), "g++", "clang++"):
        if name and (path := shutil.which(name)):
            done = subprocess.run([path, "--version"], capture_output=True, text=True)
            return done.stdout.partition("\n")[0] or name
    return None


def _comparisons() -> Iterator[dict[str, Any]]:
    for name in ("cuda", "cpu"):
        for precision in PRECISIONS:
            try:
                backend = select_backend(name, precision=precision)
            except InputError as refusal:
                yield {"backend": name, "precision": precision, "test": "start"} | _refused(refusal)
                break
            yield _compare(name, precision, "kernels", partial(kernel_errors, backend))
            yield _compare(name, precision, "calibration", partial(_calibration, name, precision))
            for kernel in ("gaussian", "quartic") if name == "cuda" else ():
                errors = partial(keops_errors, backend, kernel)
                yield _compare(name, precision, f"keops {kernel}", errors)
    # One formula is enough to prove the host's compiler, and each takes it several seconds.
    errors = partial(keops_errors, select_backend("numpy"), "gaussian")
    yield _compare("numpy", "float64", "keops gaussian", errors)


def _compare(
    backend: str, precision: str, test: str, errors: Callable[[], dict[str, float]]
) -> dict[str, Any]:
    row = {"backend": backend, "precision": precision, "test": test}
    try:
        found = errors()
    except InputError as refusal:
        return row | _refused(refusal)
    except Exception as error:  # finding such a failure is the purpose
        return row | {"status": "failed", "error": None, "detail": cuda.first_line(error)}
    worst = max(found, key=lambda name: np.nan_to_num(found[name], nan=np.inf))
    passed = found[worst] <= LIMITS[precision]
    return row | {
        "status": "ok" if passed else "failed",
        "error": found[worst] if np.isfinite(found[worst]) else None,
        "detail": "" if passed else f"{worst} is off by more than {LIMITS[precision]:g}",
    }


def _refused(refusal: InputError) -> dict[str, Any]:
    status = "failed" if isinstance(refusal, cuda.SelfTestError) else "unavailable"
    return {"status": status, "error": None, "detail": str(refusal)}


def _calibration(backend: str, precision: str) -> dict[str, float]:
    found, expected = _leverage(backend, precision), _reference_leverage()
    return {"leverage": float(np.abs(found - expected).max() / expected.max())}


@cache
def _reference_leverage() -> Floats:
    return _leverage("numpy", "float64")


def _leverage(backend: str, precision: str) -> Floats:
    """A calibration short enough to follow the reference path by path."""
    return calibrate(
        builtin_surface(),
        Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7),
        horizon=0.25,
        particles=1 << 14,
        steps_per_year=12,
        backend=backend,
        precision=precision,
    ).leverage.values
