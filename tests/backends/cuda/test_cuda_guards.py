"""What the cuda backend costs, refuses and catches. These need the stand-in's ledger or faults."""

import json
import mmap
import re
import runpy
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from emulation import emulator
from small_runs import ESTIMATORS, FACTORS, calibrate, simulate

import gpu_lsv as lsv
from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.backends.cuda.backend import CudaBackend, SelfTestError
from gpu_lsv.backends.cuda.kernels import kernel_source
from gpu_lsv.backends.layout import SIGNATURES, TILE
from gpu_lsv.cli.main import main
from gpu_lsv.engine import selftest as cuda_selftest
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.sums import keops, keops_device


@pytest.fixture
def untested(emulated, monkeypatch):
    """A device that has yet to pass its self-test."""
    monkeypatch.setattr(cuda, "_passed", set())
    return emulated


def cost(cupy, run):
    cupy.ledger.clear()
    run()
    return cupy.ledger.copy()


@pytest.mark.parametrize(
    ("factor", "estimator", "sums"),
    [
        *[(factor, "spline", "grid") for factor in FACTORS],
        *[("heston", estimator, "grid") for estimator in list(ESTIMATORS)[1:]],
        ("heston", "ladder", "keops"),
    ],
)
def test_no_step_waits_for_the_device_or_uploads(emulated, factor, estimator, sums):
    options = {"factor": FACTORS[factor], "estimator": ESTIMATORS[estimator], "sums": sums}
    options |= {"backend": "cuda", "particles": 256}
    simulate(steps=2, **options)  # the self-tests
    for run in (
        lambda steps: simulate(steps=steps, **options),
        lambda steps: calibrate(steps_per_year=2 * steps, **options),
    ):
        short, long = (cost(emulated, lambda n=n, run=run: run(n)) for n in (4, 16))
        assert long["launches"] > short["launches"]
        assert long["waits"] == short["waits"]
        # A finer step may need a mesh of another size, whose transform is uploaded once.
        assert long["uploads"] <= short["uploads"] + 3


@pytest.mark.parametrize(
    ("factor", "estimator", "sums"), [("user", "spline", "keops"), ("heston", "ladder", "grid")]
)
def test_no_particles_cross_to_the_host(emulated, factor, estimator, sums):
    options = {"estimator": ESTIMATORS[estimator], "sums": sums, "steps_per_year": 4}
    _, few, many = (  # the first run takes the self-tests
        cost(emulated, lambda n=n: calibrate(FACTORS[factor], particles=n, **options))
        for n in (256, 256, 2000)
    )
    assert few["numbers moved"] == many["numbers moved"] > 0


def test_the_ledger_sees_hidden_waits_and_the_stand_in_refuses_mixing(emulated):
    x = emulated.arange(4.0)
    assert cost(emulated, lambda: (float(x[0]), bool(x.sum() > 0), x[x > 1]))["waits"] == 3
    for mixing in (lambda: x + np.ones(4), lambda: np.ones(4) @ x, lambda: np.mean([x])):
        with pytest.raises(TypeError):
            mixing()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("block_bins[k] = 0;\n  __syncthreads();", "block_bins[k] = 0;"),
        ("int size) {\n  __syncthreads();", "int size) {"),
        (" + (sum < low)", ""),
        ("draw(p, first + i,", "draw(p, (int)(first + i),"),
    ],
    ids=["no barrier after clearing", "no barrier before merging", "no carry", "32-bit number"],
)
def test_the_self_test_catches_a_planted_fault(untested, monkeypatch, old, new):
    source = kernel_source("float32")
    assert old in source
    monkeypatch.setattr(cuda, "kernel_source", lambda _: source.replace(old, new))
    with pytest.raises(SelfTestError, match="is off by"):
        select_backend("cuda")
    fallen_back = select_backend("auto")
    assert fallen_back.name != "cuda" and "fails its self-test" in fallen_back.reason


def test_the_self_test_does_not_hang_on_rounding(monkeypatch):
    """No particle is so near the edge of a cell or a rung that a device could round it across."""
    upload, reference = cuda_selftest._upload, select_backend("numpy")
    for factor in (1 - 2e-5, 1 + 2e-5):

        def nudged(backend, values, factor=factor):
            array = upload(backend, values)
            return array * factor if backend is reference and array.ndim == 2 else array

        monkeypatch.setattr(cuda_selftest, "_upload", nudged)
        assert 0 < max(cuda_selftest.kernel_errors(reference).values()) < 1e-3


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
    with pytest.raises(TypeError, match=r"kernel keops is a numpy\.ndarray, not on the device"):
        simulate(backend="cuda", sums="keops")


def test_a_keops_kernel_that_silently_does_nothing_is_caught(untested, monkeypatch):
    monkeypatch.setattr(keops_device, "_kernel", lambda *_: lambda *_: None)
    with pytest.raises(SelfTestError, match="KeOps gaussian sum is off"):
        simulate(backend="cuda", sums="keops")


def test_a_wrongly_typed_argument_is_caught(untested, monkeypatch):
    backend, survival = CudaBackend(precision="float32"), untested.zeros(512)
    for array, problem in ((survival, "float64"), (backend.rows(512)[::2], "not contiguous")):
        with pytest.raises(TypeError, match=problem):
            backend.launch("survive", 1, (array, None, None, None, 1, 0, 0, 0, 0, 0))
    monkeypatch.setattr(cuda, "_passed", set())
    monkeypatch.setitem(SIGNATURES, "survive", (*["*real"] * 4, "int32", *["real"] * 4, "int32"))
    with pytest.raises(lsv.InputError, match="lsv_survive takes i8, and was given i4"):
        CudaBackend(precision="float32")


def test_a_block_beyond_two_to_the_32_particles_writes_to_its_own_place(emulated):
    """Two rows of 17 GB exist only as addresses, and one block of the grid runs."""
    count, source = 2**32 + 2 * TILE, kernel_source("float32")
    try:
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
        rows = np.frombuffer(mmap.mmap(-1, 8 * count, flags), np.float32).reshape(2, count)
    except OSError:
        pytest.skip("this system does not lend addresses without memory")

    def normals(out, first, only):
        size = np.int64(out.shape[1])
        noise = [np.int64(first), np.uint64(1), np.uint32(0), np.uint32(0), np.int32(0)]
        values = [np.uint64(out.ctypes.data), size, size, *noise]
        emulator.launch(source, "lsv_normals", out.shape[1] // TILE, TILE, values, 0, only)

    expected = np.zeros((2, TILE), np.float32)
    normals(expected, count - TILE, None)
    normals(rows, 0, range(count // TILE - 1, count // TILE))
    assert expected.all() and np.array_equal(rows[:, -TILE:], expected)


def test_no_block_takes_more_particles_than_it_can_count(emulated):
    backend = CudaBackend(precision="float32")
    assert [backend.blocks(n, 64, 4096) for n in (1, 257, 10**6, 2**36)] == [1, 2, 2, 64]
    assert backend.blocks(10**6, 64, 48 * 1024) == backend.blocks(10**6, 200, 0) == 1


@pytest.mark.parametrize("limit", ["free_bytes", "pool_limit"])
def test_the_largest_run_that_is_offered_is_accepted(emulated, limit):
    setattr(emulated.machine, limit, 400_000)
    with pytest.raises(lsv.InputError, match="device memory") as refusal:
        calibrate(backend="cuda", particles=10**6)
    most = int(re.search(r"fit is ([\d,]+\d)", str(refusal.value))[1].replace(",", ""))
    assert calibrate(backend="cuda", particles=most).settings.particles == most > 10_000
    with pytest.raises(lsv.InputError, match="device memory"):
        calibrate(backend="cuda", particles=most + 1)


@pytest.mark.parametrize(
    ("run", "factor", "estimator", "sums", "precision"),
    [
        (calibrate, "heston", "spline", "grid", "float32"),
        (calibrate, "user", "spline", "grid", "float64"),
        (simulate, "rough lift", "quartic", "grid", "float32"),
        (simulate, "heston", "ladder", "keops", "float64"),
    ],
)
def test_the_memory_estimate_covers_the_peak(
    emulated, monkeypatch, run, factor, estimator, sums, precision
):
    """The stand-in's arrays are NumPy's, which tracemalloc sees. KeOps's kernel allocates none."""
    asked, peaks = [], []
    options = {"factor": FACTORS[factor], "estimator": ESTIMATORS[estimator], "sums": sums}
    options |= {"steps": 2} if run is simulate else {"steps_per_year": 1}
    run(backend="cuda", precision=precision, particles=256, **options)
    monkeypatch.setattr(CudaBackend, "require_memory", lambda *a, **_: asked.append(a[2]))
    monkeypatch.setattr(keops_device, "_kernel", lambda *_: lambda _, __, a, ___: a[5].fill(1))
    for particles in (40_000, 60_000):
        tracemalloc.start()
        run(backend="cuda", precision=precision, particles=particles, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    each = (peaks[1] - peaks[0]) / 20_000
    assert 0 < each <= 1.02 * asked[0]


def test_ranks_take_the_nodes_devices_in_turn_and_share_their_memory(emulated):
    emulated.machine.devices = 2
    placed = []
    for rank in range(3):
        ranks = SimpleNamespace(rank_on_node=rank, size_on_node=3)
        backend = CudaBackend(precision="float32", ranks=ranks)
        placed.append((backend.device_id, emulated.machine.free_bytes // backend.free_bytes()))
    assert placed == [(0, 2), (1, 1), (0, 2)]
    emulated.machine.current = 1
    assert CudaBackend(precision="float32").device_id == 1  # one process keeps the user's choice


def test_ranks_that_auto_would_put_on_different_backends_are_refused(emulated, monkeypatch):
    other = ("cpu", "It has no device.")
    monkeypatch.setattr("gpu_lsv.backends.ranks.Ranks.collect", lambda _, own: [own, other])
    with pytest.raises(lsv.InputError, match=r"cuda on rank 0 and cpu on rank 1.*no device"):
        select_backend("auto")


def without_cufft(*_):
    raise ImportError("libcufft.so.12: cannot open shared object file")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda patch, _: patch.setattr(cuda, "driver_version", lambda: None), "no NVIDIA driver"),
        (lambda patch, _: patch.setattr(cuda, "driver_version", lambda: 11080), "update it"),
        (lambda patch, _: patch.setitem(sys.modules, "cupy", None), r"gpu-lsv\[cuda13\]"),
        (lambda patch, xp: patch.setattr(xp.machine, "devices", 0), "CUDA_VISIBLE_DEVICES"),
        (lambda patch, xp: patch.setattr(xp.fft, "rfft", without_cufft), "libcufft.*pip install"),
    ],
)
def test_cuda_by_name_is_an_error_and_auto_says_why(untested, monkeypatch, fault, message):
    fault(monkeypatch, untested)
    with pytest.raises(lsv.InputError, match=message) as refusal:
        select_backend("cuda")
    chosen = select_backend("auto")
    assert chosen.name != "cuda" and chosen.reason.startswith(str(refusal.value))


@pytest.mark.skipif(cuda.driver_version() is not None, reason="there is a driver")
def test_with_no_driver_auto_imports_no_cupy():
    script = "from gpu_lsv.engine.select import *; import sys; select_backend(); "
    subprocess.run([sys.executable, "-c", script + "assert 'cupy' not in sys.modules"], check=True)


def test_doctor_compares_every_backend(emulated, capsys):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["auto"]["backend"], report["cuda_driver"]) == ("cuda", "13.0")
    rows = report["comparisons"]
    assert {row["status"] for row in rows} == {"ok"}
    assert [row["backend"] for row in rows] == ["cuda"] * 8 + ["cpu"] * 4 + ["numpy"]


def test_doctor_passes_with_no_device_and_fails_on_a_wrong_one(untested, monkeypatch, capsys):
    untested.machine.devices = 0
    assert main(["doctor"]) == 0
    assert re.search(r"cuda .* unavailable", capsys.readouterr().out)
    untested.machine.devices = 1
    monkeypatch.setattr(untested.linalg, "solve", lambda a, b: b)
    assert main(["doctor"]) == 1
    assert "linear solve is off by" in capsys.readouterr().out


def test_the_timing_table_runs(emulated, tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_lsv.pricing.vanillas.BATCHES", 2)  # the check's least is 64 tiles
    bench = runpy.run_path(str(Path(__file__).parents[3] / "bench" / "gpu.py"))
    tiny = "--particles 512 --precision float64 --steps 2 --repeats 1 --threads 1"
    bench["main"]([*tiny.split(), "--out", str(tmp_path)])
    table = (tmp_path / "gpu-cuda.md").read_text()
    assert table.startswith("cuda: Emulator")
    rows = [line.split("|")[4:7] for line in table.splitlines()[4:]]
    assert len(rows) == 8 and (np.array(rows, float) > 0).all()
    step_alone = partial(bench["step_alone"], steps=2, backend="cuda")
    assert bench["best_time"](step_alone, 10**12, 1) is None
