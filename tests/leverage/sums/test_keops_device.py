"""KeOps's CUDA source: how it is shared among blocks, kept on disk, and done without."""

import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from emulation import stand_in
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement

import gpu_lsv as lsv
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.sums import keops_device, keops_source
from gpu_lsv.leverage.sums.keops import prepare
from gpu_lsv.leverage.sums.methods import exact_sums
from gpu_lsv.leverage.sums.sources import Sources

A100 = {"multiProcessorCount": 108, "maxThreadsPerMultiProcessor": 2048}
HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)


@pytest.fixture
def new_program(monkeypatch, tmp_path):
    """An empty cache on disk. Calling the fixture forgets what is in memory."""
    monkeypatch.setenv("KEOPS_CACHE_FOLDER", str(tmp_path / "cache"))
    monkeypatch.setattr(keops_source, "_sources", cache(keops_source._sources.__wrapped__))
    return keops_source._sources.cache_clear


def pretend(monkeypatch, properties):
    for name, value in properties.items():
        monkeypatch.setitem(stand_in.PROPERTIES, name, value)
    monkeypatch.setattr(keops_device, "_resident_blocks", keops_device._resident_blocks.__wrapped__)


def cloud(xp, count, rungs):
    random = np.random.default_rng(count)
    return Sources(
        position=xp.asarray(random.normal(size=count)),
        weight=xp.asarray(random.lognormal(size=count)),
        kernel="gaussian",
        bandwidth=0.02,
        multiple=xp.asarray(2.0 ** random.integers(0, rungs, count)) if rungs > 1 else None,
        rungs=rungs,
    )


def visits(reduction):
    """How often each pair of a target and a source is summed."""
    counts = np.zeros((reduction.targets.size, reduction.position.size), int)
    for (first, end), ranges in zip(reduction.blocks, reduction.ranges, strict=True):
        for low, high in ranges:
            counts[first:end, low:high] += 1
    return counts


@given(st.integers(1, 300), st.integers(1, 200), st.sampled_from([1, 3]), st.integers(1, 20))
def test_the_parts_visit_each_pair_once(count, targets, rungs, parts):
    whole = prepare(np, np.dtype(float), cloud(np, count, rungs), np.linspace(-4, 4, targets))
    split = keops_device.split_sources(np, whole, parts)
    assert np.array_equal(split.targets, np.tile(whole.targets, parts))
    assert np.array_equal(visits(split).reshape(parts, targets, count).sum(axis=0), visits(whole))


@pytest.mark.slow
def test_split_sums_match_dense(emulated, monkeypatch):
    pretend(monkeypatch, {"multiProcessorCount": 7})
    targets, device = np.linspace(-4, 4, 257), select_backend("cuda", precision="float64")
    found = exact_sums("keops", device, cloud(emulated, 2000, 7), emulated.asarray(targets))
    expected = exact_sums("dense", select_backend("numpy"), cloud(np, 2000, 7), targets)
    assert np.abs(device.to_host(found) - expected).max() < 1e-12 * expected.max()


@pytest.mark.parametrize(
    ("count", "targets", "blocks"), [(100_000, 257, 3460), (640, 257, 50), (300_000, 300_000, 4688)]
)
def test_the_blocks_fill_an_a100_where_there_is_work_for_them(monkeypatch, count, targets, blocks):
    """It holds 3,456. Each has at least a tile of sources, and many targets need no split."""
    pretend(monkeypatch, A100)
    launched = []

    def launch(reduction, xp):
        launched.append(len(reduction.blocks))
        return xp.zeros((reduction.targets.size, 2))

    monkeypatch.setattr(keops_device, "_launch", launch)
    nodes = stand_in.asarray(np.linspace(-4, 4, targets))
    reduction = prepare(stand_in, np.dtype(float), cloud(stand_in, count, 1), nodes)
    assert keops_device.reduce_on_device(reduction, stand_in).shape == (targets, 2)
    assert launched == [blocks]


def test_the_source_is_generated_once_and_again_if_it_is_damaged(new_program, monkeypatch):
    generated = []

    def generate():
        generated.append(True)
        return {"gaussian float32": "text"}, None

    def runs_so_far():
        new_program()
        assert keops_source.keops_source("gaussian", "float32") == "text"
        return len(generated)

    monkeypatch.setattr(keops_source, "_generate_in_child", generate)
    assert [runs_so_far(), runs_so_far()] == [1, 1]
    (kept,) = keops_source.cache_folder().iterdir()
    kept.write_text(kept.read_text()[:-3])
    assert [runs_so_far(), runs_so_far()] == [2, 2]
    monkeypatch.setattr(metadata, "version", lambda name: "2.4")
    assert [runs_so_far(), runs_so_far()] == [3, 3]
    monkeypatch.setenv("KEOPS_CACHE_FOLDER", str(kept / "no folder"))
    assert [runs_so_far(), runs_so_far()] == [4, 5]


@pytest.mark.slow
def test_auto_takes_the_grid_where_keops_does_not_import(
    emulated, new_program, monkeypatch, tmp_path
):
    (tmp_path / "pykeops.py").write_text("raise ImportError(\"No module named 'fcntl'\")")
    monkeypatch.syspath_prepend(tmp_path)
    options = {"particles": 256, "estimator": lsv.HalfStep(), "backend": "cuda"}
    run = lsv.simulate(steps=2, **options)
    settings = lsv.calibrate(lsv.builtin_surface(), HESTON, horizon=0.01, **options).settings
    for result in (run, settings):
        assert result.sums == "grid" and result.backend_reason.count("fcntl") == 1
    with pytest.raises(lsv.InputError, match=r"fcntl.*use sums 'grid'"):
        keops_source.keops_source("gaussian", "float32")


def test_the_cuda_extras_install_the_cupy_that_the_tests_see():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]

    def required(extra, name):
        (found,) = (Requirement(line) for line in extras[extra] if line.startswith(name))
        return found

    (versions,) = {required(extra, "cupy").specifier for extra in ("cuda12", "cuda13", "dev")}
    major, minor = map(int, pytest.importorskip("cupy").__version__.split(".")[:2])
    assert [m for m in range(minor + 3) if f"{major}.{m}.0" in versions] == [minor]
    offered = set(metadata.metadata("cuda-toolkit").get_all("Provides-Extra"))
    assert required("cuda13", "cuda-toolkit").extras <= offered
    assert required("cuda12", "cuda-toolkit").extras <= offered - {"crt"}
