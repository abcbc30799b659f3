"""PyKeOps on the CPU, for real. Its four formulas compile once, into the user's cache.

That takes a minute on a new machine, so every test that runs one is slow.
"""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.sums.keops import prepare
from gpu_lsv.leverage.sums.keops_host import cache_folder
from gpu_lsv.leverage.sums.methods import exact_sums
from gpu_lsv.leverage.sums.sources import Sources

KERNELS = [("gaussian", 1), ("gaussian", 7), ("quartic", 1), ("box", 1)]
HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
ESTIMATORS = [lsv.HalfStep(c_min=0.05), lsv.HalfStep(), lsv.NadarayaWatson(), lsv.Spline()]
SCRIPT = "import gpu_lsv as lsv; lsv.simulate(particles=100, steps=2, sums='keops', backend='cpu')"


def cloud(kernel, rungs, count, bandwidth, precision="float64", seed=0):
    random = np.random.default_rng(seed)
    return Sources(
        position=random.standard_t(4, count).astype(precision),
        weight=random.lognormal(0, 1.5, count).astype(precision),
        kernel=kernel,
        bandwidth=bandwidth,
        multiple=(2.0 ** random.integers(0, rungs, count)).astype(precision) if rungs > 1 else None,
        rungs=rungs,
    )


def both(sources, targets):
    backend = select_backend("cpu", precision=targets.dtype.name, threads=1)
    return [exact_sums(method, backend, sources, targets) for method in ("keops", "dense")]


@pytest.mark.parametrize(("kernel", "rungs"), KERNELS)
@given(
    count=st.integers(1, 700),
    targets=st.integers(1, 300),
    bandwidth=st.floats(1e-4, 30),
    seed=st.integers(0, 2**32),
)
@pytest.mark.slow
def test_float64_matches_dense_at_each_target(kernel, rungs, count, targets, bandwidth, seed):
    sources = cloud(kernel, rungs, count, bandwidth, seed=seed)
    random = np.random.default_rng(seed + 1)
    near = random.choice(sources.position, targets) + bandwidth * random.normal(size=targets)
    keops, dense = both(sources, near)
    np.testing.assert_allclose(keops, dense, rtol=1e-12, atol=1e-15 * dense.max())


@pytest.mark.parametrize(("kernel", "rungs"), KERNELS)
@pytest.mark.slow
def test_float32_keeps_its_precision_over_many_terms(kernel, rungs):
    sources = cloud(kernel, rungs, 100_000, 1.0, "float32")
    keops, dense = both(sources, np.arange(-3, 4, dtype=np.float32))
    assert keops.dtype == np.float64
    np.testing.assert_allclose(keops, dense, rtol=5e-7)


@pytest.mark.slow
def test_a_source_on_the_edge_of_a_box_counts_once():
    sources = Sources(
        position=np.array([0.5, 1.5]), weight=np.array([3.0, 5.0]), kernel="box", bandwidth=1.0
    )
    assert both(sources, np.arange(4.0))[0].tolist() == [[0, 1, 1, 0], [0, 3, 5, 0]]


@pytest.mark.slow
def test_targets_that_no_source_reaches_get_zero():
    keops, _ = both(cloud("quartic", 1, 100, 0.1), np.linspace(1e3, 2e3, 200))
    assert np.array_equal(keops, np.zeros((2, 200)))


def test_ranges_skip_most_pairs_and_follow_each_rung():
    sources = cloud("gaussian", 7, 20_000, 1e-3)
    ranges = prepare(np, np.dtype(float), sources, np.sort(sources.position)).ranges
    visited = np.diff(ranges).sum(axis=(0, 2)) / (len(ranges) * 20_000)
    assert visited.sum() < 0.03
    assert visited[0] < visited[-1] / 4


@pytest.mark.slow
def test_no_parameter_or_size_compiles_anything():
    def compiled():
        return sorted(name for name in sys.modules if name.startswith("pykeops_cpp_"))

    for kernel in ("gaussian", "quartic"):
        both(cloud(kernel, 1, 50, 0.3), np.zeros(3))
    before = compiled()
    for kernel, rungs in KERNELS:
        sources = cloud(kernel, rungs, 77, 0.123)
        both(replace(sources, weight=sources.weight * 1e3), np.ones(130))
    assert compiled() == before
    assert 2 <= len(before) <= 4


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.slow
def test_simulate_and_calibrate_match_dense(estimator):
    def run(sums):
        options = {"estimator": estimator, "particles": 1000, "sums": sums, "backend": "numpy"}
        paths = lsv.simulate(steps=3, **options)
        model = lsv.calibrate(
            lsv.builtin_surface(), HESTON, horizon=0.25, steps_per_year=4, **options
        )
        assert paths.sums == model.settings.sums == sums
        return paths.x, model.leverage.values

    for keops, dense in zip(run("keops"), run("dense"), strict=True):
        assert np.abs(keops - dense).max() < 1e-12 * np.abs(dense).max()


def python(script, **variables):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


@pytest.mark.slow
def test_it_is_lazy_and_quiet_and_leaves_no_index_to_race_on():
    lazy = "import sys, gpu_lsv as lsv; lsv.simulate(steps=2, backend='cpu'); "
    lazy += "assert 'keopscore' not in sys.modules; "
    indexes = {path: path.stat().st_mtime_ns for path in cache_folder().rglob("*.pkl")}
    done = python(lazy + SCRIPT)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert {path: path.stat().st_mtime_ns for path in cache_folder().rglob("*.pkl")} == indexes


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"PATH": "", "CXX": ""}, "no C++ compiler was found"),
        ({"CXXFLAGS": "-include absent.h"}, "absent.h"),
    ],
)
@pytest.mark.slow
def test_a_failure_to_compile_says_why(tmp_path, variables, reason):
    done = python(SCRIPT, KEOPS_CACHE_FOLDER=str(tmp_path), **variables)
    message = done.stderr.splitlines()[-1]
    assert "InputError" in message and reason in message and "sums 'grid'" in message
    assert done.stdout == ""


@pytest.mark.slow
def test_a_forked_child_sums_after_its_parent_has_used_two_threads():
    script = """
import multiprocessing, gpu_lsv as lsv
def run(_=None):
    return lsv.simulate(particles=3000, steps=2, sums="keops", backend="cpu", threads=2).x.sum()
expected = run()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(run, [0]).get(timeout=60) == [expected]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
