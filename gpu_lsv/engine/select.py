"""The choice of a backend."""

from __future__ import annotations

import os
import warnings
from functools import cache
from typing import Any

from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.host import cores
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.choices import BACKENDS, PRECISIONS
from gpu_lsv.errors import InputError, require_choice, require_integer


def select_backend(
    backend: str = "auto",
    *,
    precision: str | None = None,
    threads: int | None = None,
    communicator: Any = None,
    cpu_precision: str = "float32",
) -> Backend:
    """The backend named, or for "auto" the first of cuda, cpu and numpy that works.

    A backend that was named and cannot run is an error, and "auto" warns once in each process if it
    leaves a GPU idle. With no `precision`, cuda takes float32, cpu takes `cpu_precision` and numpy
    takes float64, the only one that it has.
    """
    require_choice("backend", backend, BACKENDS)
    if precision is not None:
        require_choice("precision", precision, PRECISIONS)
    ranks = Ranks(communicator)
    available = cores(ranks)
    threads = available if threads is None else threads
    threads = require_integer("threads", threads, at_least=1, at_most=1024)

    def build(name: str) -> Backend:
        if name == "cuda":
            from gpu_lsv.backends.cuda.backend import CudaBackend
            from gpu_lsv.engine.selftest import kernel_errors, library_errors

            device = CudaBackend(precision=precision or "float32", ranks=ranks)
            device.start(lambda: kernel_errors(device) | library_errors(device))
            return device
        if name == "cpu":
            from gpu_lsv.backends.cpu.backend import CpuBackend

            return CpuBackend(precision=precision or cpu_precision, threads=threads, ranks=ranks)
        from gpu_lsv.backends.numpy.backend import NumpyBackend

        if precision == "float32":
            raise InputError("precision is 'float32', but the numpy backend has only float64.")
        return NumpyBackend(precision="float64", ranks=ranks)

    if backend != "auto":
        return build(backend)
    refusals = []
    for name in ("cuda", "cpu", "numpy"):
        try:
            chosen = build(name)
        except InputError as refusal:
            refusals.append(str(refusal))
            if name == "cuda":
                _warn_if_a_gpu_is_idle(refusal)
        else:
            chosen.reason = " ".join(refusals) or "a CUDA device passed its self-test"
            _require_agreement(chosen)
            return chosen
    raise InputError(" ".join(refusals))


def _warn_if_a_gpu_is_idle(refusal: InputError) -> None:
    from gpu_lsv.backends.cuda.backend import NoDeviceError
    from gpu_lsv.backends.cuda.presence import devices_are_hidden, has_card

    if not devices_are_hidden() and (not isinstance(refusal, NoDeviceError) or has_card()):
        _warn_once(os.getpid(), f"This machine has a GPU, but the run is on the CPU. {refusal}")


@cache
def _warn_once(process: int, message: str) -> None:
    warnings.warn(f"{message} Name the cpu backend to run without this warning.", RuntimeWarning, 1)


def host_backend(name: str, **options: Any) -> Backend:
    """For a run too small to fill a device: the backend on the host that stands in for `name`."""
    from gpu_lsv.backends.cpu.backend import instruction_sets

    return select_backend("cpu" if name != "numpy" and instruction_sets() else "numpy", **options)


def _require_agreement(chosen: Backend) -> None:
    """Backends cut the paths into different batches, so the ranks cannot mix them."""
    choices = chosen.ranks.collect((chosen.name, chosen.reason))
    for rank, (name, reason) in enumerate(choices):
        if name != choices[0][0]:
            raise InputError(
                f"backend is 'auto', which took {choices[0][0]} on rank 0 and {name} on rank "
                f"{rank}; name a backend that every rank has. Rank 0: {choices[0][1]} Rank "
                f"{rank}: {reason}"
            )
