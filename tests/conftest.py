import os
from pathlib import Path

import pytest
from hypothesis import settings

# Before NumPy loads: idle BLAS threads would spin on the cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["shared_models", "emulation.fixtures"]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real quotes, which is not part of the project."""
    folder = os.environ.get("GPU_LSV_MARKET_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GPU_LSV_MARKET_DATA does not name a folder of real quotes")
    return Path(folder)


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request, monkeypatch):
    """Runs a test on each backend. With no driver, cuda runs on the emulator.

    A test that takes it as an argument gets the backend's name. For one that is only marked
    `on_every_backend`, it is what "auto" chooses, and the two slower backends are slow tests.
    """
    from gpu_lsv.backends.cpu import backend as cpu
    from gpu_lsv.backends.cuda import backend as cuda
    from gpu_lsv.engine.select import select_backend

    if request.param == "cpu" and not cpu.instruction_sets():
        pytest.skip("the kernels are not built")
    if request.param == "cuda" and cuda.driver_version() is None:
        request.getfixturevalue("emulated")
    if _runs_by_auto(request.node):
        if request.param != "cuda":
            monkeypatch.setattr(cuda, "driver_version", lambda: None)
        if request.param == "numpy":
            monkeypatch.setattr(cpu, "instruction_sets", list)
        assert select_backend().name == request.param
    return request.param


def _runs_by_auto(item):
    return any("backend" in mark.args for mark in item.iter_markers("usefixtures"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _runs_by_auto(item) and item.callspec.params["backend"] != "cpu":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def normals():
    """The normals of a first replication, by step, channel and particle.

    The channels drive B, the spot's own noise, the half-step's Z and the factor's own noise.
    """
    import numpy as np
    from scipy.special import ndtri

    from gpu_lsv.backends.numpy.philox import philox
    from gpu_lsv.engine.noise import Stream

    def draw(seed, steps, particles):
        zeros = np.zeros(particles, int)
        words = [
            philox((np.arange(particles), zeros, zeros + j, zeros + Stream.SIMULATION), seed)
            for j in range(steps)
        ]
        return ndtri((np.array(words) + 0.5) / 2**32)

    return draw


def pytest_make_parametrize_id(val, argname):
    """Name no test after a file's bytes: archives hold the time, so the workers would disagree."""
    return argname if isinstance(val, bytes) else None
