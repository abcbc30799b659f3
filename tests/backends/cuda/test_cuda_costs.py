"""What a run asks of a device, by the stand-in's ledger: launches, waits, copies and memory."""

import ctypes
import re
import tracemalloc
from functools import partial

import numpy as np
import pytest
from emulation import emulator
from small_runs import ESTIMATORS, FACTORS, HESTON, calibrate, simulate

import gpu_lsv as lsv
from gpu_lsv.backends.cpu.backend import instruction_sets, load_library
from gpu_lsv.backends.cuda.backend import CudaBackend
from gpu_lsv.backends.cuda.runs import GRAPH_TURNS, STEP_KERNELS
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.sums import keops_device
from gpu_lsv.model.dynamics import frozen_system


def cost(cupy, run):
    cupy.ledger.clear()
    run()
    return cupy.ledger.copy()


def launches_of(cupy, monkeypatch, run):
    """The result of `run`, and for each launch how many other calls of CuPy had come before it."""
    launch, before = emulator.launch, []

    def counting(*arguments):
        before.append(sum(cupy.ledger[kind] for kind in ("operations", "uploads", "waits")))
        launch(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(emulator, "launch", counting)
        return run(), before


def on_cpu_kernels(source, kernel, blocks, threads, values, shared_bytes):
    """They take the same struct, and are quick enough for runs of the default size."""
    if kernel == "lsv_estimate":  # the CPU's step makes its own
        return
    if kernel.removeprefix("lsv_") in STEP_KERNELS:
        kernel = "lsv_run"
    library = load_library(instruction_sets()[0])
    getattr(library, f"{kernel}_float32")(1, ctypes.c_void_p(values[0].ctypes.data))


@pytest.mark.parametrize("size", ["small", pytest.param("default", marks=pytest.mark.slow)])
def test_the_time_loop_stays_on_the_device(emulated, monkeypatch, size):
    select_backend("cuda")  # the self-test
    calibrating, pricing = {"particles": 512, "horizon": 0.25, "steps_per_year": 8}, {"paths": 512}
    if size == "default":
        calibrating = pricing = {}
        monkeypatch.setattr(emulator, "launch", on_cpu_kernels)
    counted, surface = partial(launches_of, emulated, monkeypatch), lsv.builtin_surface()

    model, calls = counted(lambda: lsv.calibrate(surface, HESTON, **calibrating))
    assert model.settings.backend == "cuda" and model.steps <= len(calls) <= 2 * model.steps
    assert calls[-1] - calls[0] <= model.steps // GRAPH_TURNS  # each replay sets the clock

    check, calls = counted(lambda: model.check(**pricing))
    assert 0 < len(calls) <= 50
    assert check.resolved.any()

    spot = float(model.curves.spot)
    terms = {"option": "call", "strike": spot, "kind": "up-and-out", "barrier": 1.2 * spot}
    price, calls = counted(
        lambda: model.price(lsv.Barrier(expiry=min(model.horizon, 1.0), **terms), **pricing)
    )
    assert price.backend == "cuda" and price.price > 0
    assert 0 < len(calls) <= 20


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


@pytest.mark.parametrize("work", ["price", "check", "paths"])
def test_paths_run_in_batches_that_fit_the_device_or_are_refused(emulated, monkeypatch, work):
    model = calibrate(backend="numpy", steps_per_year=4)
    spot, running = float(model.curves.spot), {"backend": "cuda", "precision": "float64"}
    product = lsv.DoubleNoTouch(expiry=0.25, lower=0.9 * spot, upper=1.1 * spot)
    run = {
        "price": lambda: model.price(product, paths=4096, **running).price,
        "check": lambda: model.check(paths=1, **running).model_vol,
        "paths": lambda: model.paths(4096, **running).spot,
    }[work]
    select_backend(**running)  # the self-test
    whole, launches = launches_of(emulated, monkeypatch, run)
    emulated.machine.free_bytes = 250_000
    batched, more_launches = launches_of(emulated, monkeypatch, run)
    assert len(more_launches) > len(launches)
    np.testing.assert_allclose(batched, whole, rtol=1e-9)
    emulated.machine.free_bytes = 1000
    with pytest.raises(lsv.InputError, match="of device memory on the cuda backend"):
        run()


def test_a_graph_replays_the_steps_of_a_calibration_to_the_bit(emulated, monkeypatch):
    select_backend("cuda")  # the self-test
    run = partial(calibrate, backend="cuda", particles=256, steps_per_year=100)
    emulated.ledger.clear()
    replayed = run()
    assert emulated.ledger["graph launches"] == replayed.steps // GRAPH_TURNS > 1
    assert emulated.ledger["launches"] == 2 * replayed.steps
    monkeypatch.setattr("gpu_lsv.backends.cuda.runs.GRAPH_TURNS", 1000)
    assert np.array_equal(run().leverage.values, replayed.leverage.values)


@pytest.mark.parametrize(("watchdog", "launches", "waits"), [(0, 1, 0), (1, 7, 2)])
def test_a_watchdog_shortens_the_launches_and_the_queue(
    emulated, monkeypatch, watchdog, launches, waits
):
    """2²¹ paths through 400 steps in float64, which are launched but not run."""
    emulated.machine.watchdog = watchdog
    backend, model = select_backend("cuda", precision="float64"), calibrate(backend="numpy")
    system, rule = frozen_system(model, np.linspace(0, 0.25, 401), backend, Noise(seed=0, stream=0))
    particles = Particles(system, 0, 1 << 21)
    monkeypatch.setattr(emulator, "launch", lambda *_: None)
    spent = cost(emulated, lambda: backend.run(particles, rule, [], range(400)))
    assert (spent["launches"], spent["waits"]) == (launches, waits)
