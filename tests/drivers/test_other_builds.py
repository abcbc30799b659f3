"""The kernels under sanitizers and on aarch64. tests/cli/test_installation.py has Clang's build."""

import platform
import re
import shutil
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from drivers.driver import Driver
from emulation import emulator
from emulation.compiler import compiled, for_the_host
from small_runs import ESTIMATORS, FACTORS, calibrate, every_product

from gpu_lsv.backends.cpu import backend as cpu
from gpu_lsv.backends.cuda.kernels import kernel_source
from gpu_lsv.backends.cuda.runs import STEP_KERNELS
from gpu_lsv.backends.known_answers import failures, relative_error
from gpu_lsv.backends.layout import ARGUMENTS, kernel_text
from gpu_lsv.choices import PRECISIONS
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.selftest import kernel_errors

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(platform.system() != "Linux", reason="the drivers are built on Linux"),
]

PROGRAM = ["-O1", "-g1", "-w", "-pthread", "-rdynamic", "-fno-math-errno"]
THREADS = ["-fsanitize=thread"]
ADDRESSES = ["-fsanitize=address"]
# The sanitizers of older compilers cannot start where a new kernel scatters the addresses widely.
FIXED_ADDRESSES = ["setarch", platform.machine(), "-R"]
CPU_SOURCE = '#include "drivers/cpu_driver.h"\n' + kernel_text("cpu.cpp")
ON_A_CPU = ARGUMENTS.keys() - {"step", "estimate"} | {"run"}


def built(source, compiler, *flags):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    return compiled(source, compiler, *PROGRAM, *flags)


@contextmanager
def behind_cpu(monkeypatch, *command):
    """The cpu backend's kernels run in that program."""

    class Library:
        def __getattr__(self, function):
            def call(threads, reference):
                record = np.frombuffer(reference._obj, np.dtype(type(reference._obj)))
                driver.launch(function, record, 1, threads, 0)

            return call

    with Driver(*command) as driver, monkeypatch.context() as patch:
        driver.watch_arrays(patch)
        patch.setattr(cpu, "instruction_sets", lambda: ["baseline"])
        patch.setattr(cpu, "load_library", lambda _: Library())
        yield driver


@contextmanager
def behind_cuda(monkeypatch, source, *flags):
    """The cuda backend's kernels run as real threads: 4 in each block, so that they interleave."""
    program = built(for_the_host(source, "drivers/cuda_driver.h", "DRIVE"), "g++", *flags)

    def launch(source, kernel, blocks, threads, values, shared_bytes):
        driver.launch(f"drive_{kernel}", values[0], blocks, 4, shared_bytes)

    with Driver(*FIXED_ADDRESSES, program) as driver, monkeypatch.context() as patch:
        driver.watch_arrays(patch)
        patch.setattr(emulator, "launch", launch)
        yield driver


def assert_known_answers(backend, precision):
    assert failures(kernel_errors(select_backend(backend, precision=precision)), precision) == ""


def whole_runs(**running):
    """A calibration by each route, its check and a book, with work for several threads."""
    model = calibrate(particles=9001, **running)
    others = [
        calibrate(factor, estimator=ESTIMATORS[name], particles=9001, steps_per_year=2, **options)
        for factor, name, options in [
            (FACTORS["user"], "gaussian", running | {"sums": "grid", "tolerance": 0.01}),
            (FACTORS["rough lift"], "ladder", running | {"sums": "grid", "tolerance": 0.01}),
        ]
    ]
    check = model.check(paths=1, **running)
    prices = model.price(every_product(float(model.curves.spot)), paths=9001, **running)
    leverages = [each.leverage.values for each in (model, *others)]
    return [*leverages, np.nan_to_num(check.model_vol), np.array([p.price for p in prices])]


def assert_whole_runs_match_numpy(backend):
    found = whole_runs(backend=backend, precision="float64", threads=4)
    assert max(map(relative_error, found, whole_runs(backend="numpy"))) < 1e-6


def test_the_thread_pool_is_clean_under_thread_sanitizer(monkeypatch):
    with behind_cpu(monkeypatch, *FIXED_ADDRESSES, built(CPU_SOURCE, "g++", *THREADS)):
        assert_whole_runs_match_numpy("cpu")


def test_the_cpu_kernels_are_clean_under_address_sanitizer(monkeypatch):
    """In the widest vectors that run here, which reach farthest."""
    flags = {"avx512": ["-mavx512f", "-mavx512dq", "-mfma"], "avx2": ["-mavx2", "-mfma"]}
    widest = flags.get([*cpu.instruction_sets(), "baseline"][0], [])
    program = built(CPU_SOURCE, "g++", *ADDRESSES, *widest)
    with behind_cpu(monkeypatch, *FIXED_ADDRESSES, program) as driver:
        for precision in PRECISIONS:
            assert_known_answers("cpu", precision)
        assert_whole_runs_match_numpy("cpu")
        assert driver.kernels == {f"lsv_{name}_{p}" for name in ON_A_CPU for p in PRECISIONS}


@pytest.mark.skipif(not shutil.which("qemu-aarch64"), reason="qemu-user is not installed")
def test_the_kernels_give_the_known_answers_on_aarch64(monkeypatch):
    program = built(CPU_SOURCE, "aarch64-linux-gnu-g++", "-O3")
    with behind_cpu(monkeypatch, "qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", program) as driver:
        for precision in PRECISIONS:
            assert_known_answers("cpu", precision)
        assert len(driver.kernels) == 2 * len(ON_A_CPU)


@pytest.mark.parametrize("sanitizer", [THREADS, ADDRESSES], ids=["threads", "addresses"])
def test_the_cuda_kernels_are_clean_when_their_threads_run_at_once(
    emulated, monkeypatch, sanitizer
):
    with behind_cuda(monkeypatch, kernel_source("float64"), *sanitizer) as driver:
        assert_known_answers("cuda", "float64")
        assert_whole_runs_match_numpy("cuda")
        assert driver.kernels == {f"drive_lsv_{name}" for name in (*ARGUMENTS, *STEP_KERNELS)}


def test_a_plain_addition_for_an_atomic_is_reported(emulated, monkeypatch):
    """The emulator runs one thread at a time, and would give the right answer."""
    source, planted = re.subn(
        r"atomicAdd\(\(u64 \*\)address, \(u64\)units\)",
        "*address += units",
        kernel_source("float64"),
    )
    assert planted == 1
    run = partial(kernel_errors, select_backend("cuda", precision="float64"))
    with (
        pytest.raises(AssertionError, match="data race"),
        behind_cuda(monkeypatch, source, *THREADS),
    ):
        run()


def test_an_array_that_is_one_number_short_is_reported(emulated, monkeypatch):
    backend = select_backend("cuda", precision="float64")
    arrays = {"position": [0.0, 0.0], "mesh": np.zeros((2, 4)), "sums": np.zeros(3)}
    overflow = pytest.raises(AssertionError, match="heap-buffer-overflow")
    with overflow, behind_cuda(monkeypatch, kernel_source("float64"), *ADDRESSES):
        backend.bind("gather", **backend.constants("gather", count=2, nodes=4, **arrays))()
