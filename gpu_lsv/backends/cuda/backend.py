"""The `cuda` backend: CuPy holds the particles, and NVRTC compiles kernels/ for the device."""

from __future__ import annotations

import ctypes
import os
import platform
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from importlib import metadata
from typing import Any

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Advance
from gpu_lsv.backends.compiled import CompiledBackend
from gpu_lsv.backends.cuda.kernels import THREADS, Kernel, by_value, kernel_source
from gpu_lsv.backends.cuda.runs import (
    MOST_PER_BLOCK,
    STEP_KERNELS,
    SUM_BYTES,
    Turns,
    deal_blocks,
    share_bins,
    step_kernel,
)
from gpu_lsv.backends.known_answers import failures
from gpu_lsv.backends.layout import ARGUMENTS, constant
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.errors import InputError

SHARED_BYTES = 48 * 1024
"""What a block may have on every device without asking for more."""

_LAUNCH_WORK = {"float32": 1 << 35, "float64": 1 << 31}
"""About two seconds of a small card, which is estimated to move 10⁹ rows a second in float64."""
_WATCHED_DIVISOR = 8
_CUPY_BUILDS = ("cupy-cuda13x", "cupy-cuda12x", "cupy-cuda11x", "cupy")
_passed: set[tuple[Any, ...]] = set()
_failed: dict[tuple[Any, ...], InputError] = {}
_started_in: set[int] = set()
"""The process that started CUDA. A forked child inherits the number, and a CUDA that is broken."""
_AFTER_A_FORK = (
    "start workers with multiprocessing.get_context('spawn'), or give them backend='cpu'"
)


class SelfTestError(InputError):
    """A device ran, and gave a wrong answer."""


class NoDeviceError(InputError):
    """There is no driver, or it shows no device."""


def driver_version() -> int | None:
    """The newest CUDA that the driver runs, as 1000 major + 10 minor, or None with no driver."""
    version = ctypes.c_int()
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    # The stub that a toolkit ships for linking loads too, and fails here.
    failed = driver.cuDriverGetVersion(ctypes.byref(version))
    return None if failed else version.value


def first_line(error: BaseException) -> str:
    """An exception in a few words. A compiler's log runs to pages."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {lines[0].rstrip('.')}" if lines else type(error).__name__


def _refusal(problem: str, remedy: str, kind: type[InputError] = InputError) -> InputError:
    return kind(f"The cuda backend cannot run, since {problem}; {remedy}.")


def installed_cupy() -> dict[str, str]:
    """The version of each build of CuPy that pip knows of. More than one is a broken CuPy."""
    versions = {}
    for name in _CUPY_BUILDS:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _how_to_install(cuda: int) -> str:
    """Builds of CuPy overwrite each other's files, so any other must go first, and all with it."""
    install, builds = f"pip install 'gpu-lsv[cuda{cuda}]'", list(installed_cupy())
    if builds in ([], [f"cupy-cuda{cuda}x"]):
        return f"run {install}"
    return f"run pip uninstall {' '.join(builds)}, and then {install}"


def _import_cupy() -> tuple[Any, str]:
    """CuPy, and how to install it for this driver. With no driver, nothing is imported."""
    version = driver_version()
    if version is None:
        raise _refusal(
            "no NVIDIA driver is installed", "install one, or use the cpu backend", NoDeviceError
        )
    if version < 12000:
        raise _refusal(f"the driver runs only CUDA {version // 1000}", "update it to CUDA 12")
    remedy = _how_to_install(min(version // 1000, 13))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about search paths; the self-test is the judge
            import cupy
    except Exception as error:  # a broken installation fails in its own ways
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        problem = "is not installed" if absent else f"does not import ({first_line(error)})"
        raise _refusal(f"CuPy {problem}", remedy) from error
    return cupy, remedy


class CudaBackend(CompiledBackend):
    """CuPy's current device, or under MPI the node's devices in the order of its ranks."""

    name = "cuda"
    memory_name = "device memory"
    batch = 1 << 21

    def __init__(self, *, precision: str, ranks: Ranks | None = None) -> None:
        super().__init__(precision=precision, ranks=ranks)
        self.xp, install = _import_cupy()
        if _started_in - {os.getpid()}:
            raise _refusal("this process was forked after CUDA had started", _AFTER_A_FORK)
        try:
            self._take_device()
        except RuntimeError as error:
            problem = f"CuPy finds no usable device ({first_line(error)})"
            remedy = f"check nvidia-smi and CUDA_VISIBLE_DEVICES, and {install}"
            if "cudaErrorInitializationError" in problem:  # other code started CUDA, and forked
                remedy = f"if this process was forked, {_AFTER_A_FORK}; otherwise {remedy}"
            kind = NoDeviceError if "cudaErrorNoDevice" in problem else InputError
            raise _refusal(problem, remedy, kind) from error
        _started_in.add(os.getpid())
        if self._device["major"] * 10 + self._device["minor"] < 75:
            install = f"{_how_to_install(12)}, as CUDA 13 dropped this device"
        self._install, self._queued = install, 0
        # A display's watchdog ends a kernel after about two seconds.
        watched = self.xp.cuda.Device(self.device_id).attributes.get("KernelExecTimeout", 0)
        self.launch_work = _LAUNCH_WORK[precision] // (_WATCHED_DIVISOR if watched else 1)
        self._kernels: dict[str, Kernel] = {}

    def _take_device(self) -> None:
        cuda, rank, ranks = self.xp.cuda, self.ranks.rank_on_node, self.ranks.size_on_node
        devices = cuda.runtime.getDeviceCount()
        if devices == 0:
            raise RuntimeError("cudaErrorNoDevice: none is visible")
        if ranks > 1:
            cuda.runtime.setDevice(rank % devices)
        self.device_id = cuda.runtime.getDevice()
        self._device = device = cuda.runtime.getDeviceProperties(self.device_id)
        self.hardware = f"{device['name'].decode()}, sm_{device['major']}{device['minor']}"

    def start(self, errors: Callable[[], dict[str, float]]) -> None:
        """Compile the kernels, and hold them to the known-answer tests whose `errors` are given."""

        def first_use() -> dict[str, float]:
            try:
                self._load_kernels()
                return errors()
            except InputError:
                raise
            except Exception as error:  # NVRTC, the driver and each missing library have their own
                problem = f"its first use of {self.hardware} failed ({first_line(error)})"
                raise _refusal(problem, self._install) from error

        self.prove("kernels", first_use)
        self._load_kernels()

    def _load_kernels(self) -> None:
        source = kernel_source(self.real.name)
        self._kernels = self._kernels or {
            name: Kernel(self.xp, source, name) for name in (*ARGUMENTS, *STEP_KERNELS)
        }

    def prove(self, what: str, errors: Callable[[], dict[str, float]]) -> None:
        """Refuse to go on if a known-answer test fails. It runs once a device and precision."""
        key = (self.xp, self.device_id, self.real, what)
        if key not in _passed and key not in _failed:
            try:
                if failed := failures(errors(), self.real.name):
                    problem = f"{self.hardware} fails its self-test ({failed})"
                    remedy = "use the cpu backend, and report the output of gpu-lsv doctor"
                    raise _refusal(problem, remedy, SelfTestError)
                _passed.add(key)
            except InputError as refusal:
                _failed[key] = refusal
        if key in _failed:
            raise _failed[key]

    def address(self, array: Array) -> int | None:
        return array.data.ptr if isinstance(array, self.xp.ndarray) else None

    def launcher(self, kernel: str, arguments: Any) -> Callable[[], None]:
        function, count = self._kernels[kernel], arguments.count
        if count == 0:  # a rank may have no particles, and an empty grid is an error
            return lambda: None
        shared = 2 * SUM_BYTES * arguments.rungs * arguments.nodes if kernel == "spread" else 0
        if shared > SHARED_BYTES:
            shared = 0
        elif shared:
            arguments.shared_size = shared // SUM_BYTES
        elif kernel == "sweep":
            shared = 4 * SUM_BYTES * constant("SWEEP_CELLS")
        # A table is the work of a whole block.
        threads = count * THREADS if kernel == "tabulate" else count
        blocks, value = self.blocks(threads, function.registers, shared), by_value(arguments)
        return lambda: function(blocks, THREADS, value, shared)

    def run_launcher(self, steps: Any, estimates: Any) -> Advance:
        estimated = any(estimate.cells for estimate in estimates)
        shared = max(share_bins(step, SHARED_BYTES) for step in steps)
        kernel = self._kernels[step_kernel(steps, estimated)]
        pairs = -(-sum(step.count for step in steps) // 2)
        blocks = deal_blocks(steps, self.blocks(pairs, kernel.registers, shared))
        runs, memory = self.place_runs(steps, estimates)

        def step(value: tuple[Any]) -> None:
            if blocks:  # a rank may have no particles
                kernel(blocks, THREADS, value, shared)

        advance = Turns(self.xp, runs, step, self._kernels["estimate"] if estimated else None)
        advance.__dict__["memory"] = memory
        return advance

    def queued(self, work: int) -> None:
        """Ctrl-C cannot end a wait for the device, so the queue is kept to two launches' work."""
        self._queued += work
        if self._queued > 2 * self.launch_work:
            self.xp.cuda.runtime.deviceSynchronize()
            self._queued = 0

    def blocks(self, count: int, registers: int, shared: int) -> int:
        """As many blocks as the device holds at once, since each must merge its own bins."""
        device = self._device
        resident = min(
            device["maxThreadsPerMultiProcessor"] // THREADS,
            device["regsPerMultiprocessor"] // (THREADS * -(-registers // 8) * 8),
            device["sharedMemPerMultiprocessor"] // (shared + 1024),  # the driver's own kilobyte
        )
        filling = device["multiProcessorCount"] * max(resident, 1)
        return max(min(filling, -(-count // THREADS)), -(-count // MOST_PER_BLOCK))

    def to_host(self, array: Array) -> Any:
        return self.xp.asnumpy(array)

    @cached_property
    def _sharers(self) -> int:
        """How many ranks use this device. All ranks ask together, once each has its backend.

        A launcher may show each rank one device, so the devices' numbers say nothing.
        """
        place = (platform.node(), self.xp.cuda.runtime.deviceGetPCIBusId(self.device_id))
        return self.ranks.collect(place).count(place)

    def free_bytes(self) -> int:
        """This rank's share of the free device memory, within the limit of CuPy's pool."""
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] // self._sharers + pool.free_bytes()
        limit = pool.get_limit()
        return min(free, limit - pool.used_bytes()) if limit else free
