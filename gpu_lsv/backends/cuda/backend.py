"""The `cuda` backend: CuPy holds the particles, and NVRTC compiles kernels/ for the device."""

from __future__ import annotations

import ctypes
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
from gpu_lsv.backends.cuda.kernels import STRIKE_SUMS, Kernel, by_value, kernel_source
from gpu_lsv.backends.known_answers import failures
from gpu_lsv.backends.layout import ARGUMENTS, TILE
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.errors import InputError

THREADS = 256
"""In a block. The launch bounds in kernels/cuda.cu allow no more."""
SHARED_BYTES = 48 * 1024
"""What a block may have on every device without asking for more."""
MOST_PER_BLOCK = 1 << 30
"""A thread counts the events of its slice in a float32, which is exact up to 2^24."""

_SUM_BYTES = 8
_CUPY_BUILDS = ("cupy-cuda13x", "cupy-cuda12x", "cupy-cuda11x", "cupy")
_passed: set[tuple[Any, ...]] = set()


class SelfTestError(InputError):
    """A device ran, and gave a wrong answer."""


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


def _refusal(problem: str, remedy: str) -> InputError:
    return InputError(f"The cuda backend cannot run, since {problem}; {remedy}.")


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
        raise _refusal("no NVIDIA driver is installed", "install one, or use the cpu backend")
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


def _share_bins(step: Any) -> int:
    """Put a run's bins in its blocks' shared memory if they fit. Returns the bytes of a block."""
    sums, strike_sums = step.bin_cells * step.sums_per_cell, STRIKE_SUMS * bool(step.strike_bins)
    step.shared_size = sums if _SUM_BYTES * (sums + strike_sums) <= SHARED_BYTES else 0
    return int(_SUM_BYTES * (step.shared_size + strike_sums))


class CudaBackend(CompiledBackend):
    """CuPy's current device, or under MPI the node's devices in the order of its ranks."""

    name = "cuda"
    memory_name = "device memory"
    batch = 1 << 21
    fixing_rows = 256

    def __init__(self, *, precision: str, ranks: Ranks | None = None) -> None:
        super().__init__(precision=precision, ranks=ranks)
        self.xp, install = _import_cupy()
        try:
            self._take_device()
        except RuntimeError as error:
            remedy = f"check nvidia-smi and CUDA_VISIBLE_DEVICES, and {install}"
            raise _refusal(f"CuPy finds no usable device ({first_line(error)})", remedy) from error
        if self._device["major"] * 10 + self._device["minor"] < 75:
            install = f"{_how_to_install(12)}, as CUDA 13 dropped this device"
        self._install = install
        self._kernels: dict[str, Kernel] = {}

    def _take_device(self) -> None:
        cuda, rank, ranks = self.xp.cuda, self.ranks.rank_on_node, self.ranks.size_on_node
        devices = cuda.runtime.getDeviceCount()
        if devices == 0:
            raise RuntimeError("none is visible")
        if ranks > 1:
            cuda.runtime.setDevice(rank % devices)
        self.device_id = cuda.runtime.getDevice()
        self._device = device = cuda.runtime.getDeviceProperties(self.device_id)
        self.hardware = f"{device['name'].decode()}, sm_{device['major']}{device['minor']}"

    def start(self, errors: Callable[[], dict[str, float]]) -> None:
        """Compile the kernels, and hold them to the known-answer tests whose `errors` are given."""
        source, install = kernel_source(self.real.name), self._install
        try:
            for name in (*ARGUMENTS, "joint_step"):
                self._kernels[name] = Kernel(self.xp, source, name)
            self.prove("kernels", errors)
        except InputError:
            raise
        except Exception as error:  # NVRTC, the driver and each missing library have their own
            problem = f"its first use of {self.hardware} failed ({first_line(error)})"
            raise _refusal(problem, install) from error

    def prove(self, what: str, errors: Callable[[], dict[str, float]]) -> None:
        """Refuse to go on if a known-answer test fails. It runs once a device and precision."""
        key = (self.xp, self.device_id, self.real, what)
        if key in _passed:
            return
        if failed := failures(errors(), self.real.name):
            raise SelfTestError(
                f"The cuda backend cannot run, since {self.hardware} fails its self-test "
                f"({failed}); use the cpu backend, and report the output of gpu-lsv doctor."
            )
        _passed.add(key)

    def address(self, array: Array) -> int | None:
        return array.data.ptr if isinstance(array, self.xp.ndarray) else None

    def launcher(self, kernel: str, arguments: Any) -> Callable[[], None]:
        function, count = self._kernels[kernel], arguments.count
        if count == 0:  # a rank may have no particles, and an empty grid is an error
            return lambda: None
        shared = 2 * _SUM_BYTES * arguments.rungs * arguments.nodes if kernel == "spread" else 0
        if shared > SHARED_BYTES:
            shared = 0
        elif shared:
            arguments.shared_size = shared // _SUM_BYTES
        # A table is the work of a whole block.
        threads = count * THREADS if kernel == "tabulate" else count
        blocks, value = self.blocks(threads, function.registers, shared), by_value(arguments)
        return lambda: function(blocks, THREADS, value, shared)

    def run_launcher(self, steps: Any, estimates: Any) -> Advance:
        joint = any(step.asset_count > 1 or step.rate_count for step in steps)
        stepping, estimating = (
            self._kernels["joint_step" if joint else "step"],
            self._kernels["estimate"],
        )
        shared, count = max(map(_share_bins, steps)), sum(step.count for step in steps)
        filling, blocks = self.blocks(count, stepping.registers, shared), 0
        for step in steps:
            least = -(-step.count // MOST_PER_BLOCK)
            step.first_block, step.blocks = (
                blocks,
                max(filling * step.count // max(count, 1), least),
            )
            blocks += step.blocks
            # With no bins to merge, the shortest slice keeps a particle's rows in the cache.
            tiles = -(-step.count // (max(step.blocks, 1) * TILE))
            step.slice = TILE * (tiles if step.shared_size or step.strike_bins else 1)
        runs, memory = self.place_runs(steps, estimates)
        value = by_value(runs)
        estimated = any(estimate.cells for estimate in estimates)

        def advance(first: int, end: int) -> None:
            for turn in range(first, end) if estimated else (first,):
                runs.first_turn, runs.end_turn = turn, turn + 1 if estimated else end
                if estimated:
                    estimating(runs.count, THREADS, value, 0)
                if blocks:
                    stepping(blocks, THREADS, value, shared)

        advance.__dict__["memory"] = memory
        return advance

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
