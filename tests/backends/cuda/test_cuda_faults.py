"""The faults that the self-test, the emulator and the checks of arguments catch."""

import mmap
import re
from dataclasses import replace

import numpy as np
import pytest
from emulation import emulator
from small_runs import simulate

import gpu_lsv as lsv
from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.backends.cuda.backend import SelfTestError
from gpu_lsv.backends.cuda.kernels import kernel_source
from gpu_lsv.backends.layout import ARGUMENTS, TILE, structure
from gpu_lsv.engine import selftest, selftest_steps, selftest_sweep
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.sums import keops, keops_device

FAULTS = {
    # The barrier moves, since a calibration's block also waits there for its pointers.
    "no barrier after clearing": (
        "LSV_EACH_INDEX(k, size) own[k] = 0;\n    __syncthreads();",
        "__syncthreads();\n    LSV_EACH_INDEX(k, size) own[k] = 0;",
    ),
    "no barrier before merging": ("return;\n    __syncthreads();", "return;"),
    "no barrier between steps": ("#define LSV_SYNC __syncthreads()", "#define LSV_SYNC"),
    "no carry": (" + (sum < low)", ""),
    "32-bit number": ("block, s.first + i,", "block, (int)(s.first + i),"),
    "calibration's pairs not mirrored": ("normal[c][0] = -normal[c][0];", ";"),
    "pricing's bridge forgotten": ("*bridge_of(s, k, leader) = bridge[k];", ";"),
    "graph's clock ignored": ("(runs.clock ? *runs.clock : 0)", "0"),
    "strikes not merged": ("strike_bins.close();", ""),
    "pairs not mirrored": ("i != leader && s.antithetic ? -1 : 1", "1"),
    "sweep's bins not merged": ("seen, bins);\n      bins.close();", "seen, bins);"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), FAULTS.values(), ids=FAULTS)
def test_the_self_test_catches_a_planted_fault(untested, monkeypatch, old, new):
    source = kernel_source("float32")
    assert old in source
    monkeypatch.setattr(cuda, "kernel_source", lambda _: source.replace(old, new))
    with pytest.raises(SelfTestError, match="is off by"):
        select_backend("cuda")
    with pytest.warns(RuntimeWarning, match="fails its self-test"):
        fallen_back = select_backend("auto")
    assert fallen_back.name != "cuda" and "fails its self-test" in fallen_back.reason


def test_the_self_test_does_not_hang_on_rounding(monkeypatch):
    """No particle is so near the edge of a cell or a rung that a device could round it across."""
    reference = select_backend("numpy")
    selftest.kernel_errors(reference)  # the expected values are kept
    upload = selftest_steps.upload
    for factor in (1 - 2e-5, 1 + 2e-5):
        for module in (selftest_steps, selftest_sweep):
            monkeypatch.setattr(module, "upload", lambda *a, f=factor: upload(*a) * f)
        assert 0 < max(selftest.kernel_errors(reference).values()) < 1e-3


def test_the_self_test_tries_all_that_cupy_loads_or_compiles_late(emulated, monkeypatch):
    """That is every listed function but those that work element by element, or only make arrays."""
    backend = select_backend("cuda")
    monkeypatch.setattr(emulated, "calls", set())
    selftest.library_errors(backend)
    listed = {*emulated.FUNCTIONS, *(f"ndarray.{name}" for name in emulated.METHODS)}
    late = {name for name in listed if not isinstance(getattr(np, name, None), np.ufunc)}
    plain = "^(arange|as|clip|concatenate|full|ones|where|zeros|ndarray.(as|co|fill|ra|re|tr))"
    untried = late - {name for name, _, _ in emulated.calls}
    assert [name for name in untried if not re.match(plain, name)] == []


def test_a_header_that_a_count_needs_is_missed_at_the_start(untested, monkeypatch):
    apply = untested._apply

    def without_cub(name, function, args, kwargs):
        if name == "ndarray.sum" and args[0].dtype == bool:
            raise RuntimeError('cannot open source file "cub/block/block_reduce.cuh"')
        return apply(name, function, args, kwargs)

    monkeypatch.setattr(untested, "_apply", without_cub)
    with pytest.raises(lsv.InputError, match=r"block_reduce.*pip install"):
        select_backend("cuda")


def test_the_emulator_catches_a_divergent_barrier_and_a_shared_overrun(emulated):
    source = """
    extern "C" __global__ void diverge(int n) { if (threadIdx.x < n) __syncthreads(); }
    extern "C" __global__ void overrun(int n) { extern __shared__ int s[]; s[n] = 0; }
    """
    for kernel, message in (("diverge", "different barriers"), ("overrun", "overrun")):
        with pytest.raises(RuntimeError, match=message):
            emulator.launch(source, kernel, 1, 8, [np.int32(4)], 16)


def test_a_host_pointer_never_reaches_keops(emulated, monkeypatch):
    prepare = keops.prepare
    on_host = np.array([-0.5, 8], np.float32)
    monkeypatch.setattr(keops, "prepare", lambda *a: replace(prepare(*a), shape=on_host))
    with pytest.raises(
        TypeError, match="Argument 4 of KeOps is no contiguous float32 on the device"
    ):
        simulate(backend="cuda", sums="keops")


def test_a_keops_kernel_that_silently_does_nothing_is_caught(untested, monkeypatch):
    monkeypatch.setattr(keops_device, "_kernel", lambda *_: lambda *_: None)
    with pytest.raises(SelfTestError, match="KeOps gaussian sum is off"):
        simulate(backend="cuda", sums="keops")


def test_a_wrongly_typed_argument_is_caught(emulated, monkeypatch):
    backend = select_backend("cuda")
    for array, problem in [
        (emulated.zeros(512), "float64"),
        (backend.rows(512)[::2], "not contiguous"),
        (np.zeros(512, np.float32), "in the wrong memory"),
    ]:
        with pytest.raises(TypeError, match=f"state of the kernel step is .*{problem}"):
            backend.bind("step", state=array)
    monkeypatch.setitem(ARGUMENTS, "gather", "Spread")
    with pytest.raises(TypeError, match=r"lsv_gather takes V\d+, and was given V\d+"):
        backend.bind("gather", count=1)()


def test_a_block_beyond_two_to_the_32_particles_writes_to_its_own_place(emulated):
    """Two rows of 17 GB exist only as addresses, and one block of the grid runs."""
    count, source = 2**32 + 2 * TILE, kernel_source("float32")
    try:
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
        rows = np.frombuffer(mmap.mmap(-1, 8 * count, flags), np.float32).reshape(2, count)
    except OSError:
        pytest.skip("this system does not lend addresses without memory")

    def normals(out, first, only):
        size = out.shape[1]
        step = structure("Step", out.dtype)(
            normals=out.ctypes.data, count=size, stride=size, first=first, seed=1, channels=2
        )
        record = np.frombuffer(step, np.dtype(type(step)))
        emulator.launch(source, "lsv_normals", size // TILE, TILE, [record], 0, only)

    expected = np.zeros((2, TILE), np.float32)
    normals(expected, count - TILE, None)
    normals(rows, 0, range(count // TILE - 1, count // TILE))
    assert expected.all() and np.array_equal(rows[:, -TILE:], expected)
