"""The fixtures that put a device behind the cuda backend."""

import shutil
import sys

import pytest
from emulation import stand_in
from emulation.signatures import check_calls

from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.engine import select


@pytest.fixture
def emulated(monkeypatch):
    """Puts the stand-in in CuPy's place, with a driver that runs CUDA 13."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the emulator needs Linux and g++")
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    monkeypatch.setattr(cuda, "driver_version", lambda: 13000)
    monkeypatch.setattr(stand_in, "machine", type(stand_in.machine)(**vars(stand_in.machine)))
    monkeypatch.setattr(cuda, "_failed", {})
    monkeypatch.setattr(cuda, "_started_in", set())
    select._warn_once.cache_clear()
    return stand_in


@pytest.fixture(params=["emulated", pytest.param("gpu", marks=pytest.mark.gpu)])
def device(request):
    """Runs a test under the emulator, and again on a real device if there is a driver."""
    if request.param == "emulated":
        yield request.getfixturevalue("emulated")
        # The real CuPy must be back under its name.
        request.getfixturevalue("monkeypatch").undo()
        check_calls(stand_in.calls)
    elif cuda.driver_version() is None:
        pytest.skip("no NVIDIA driver")
    else:
        yield pytest.importorskip("cupy")


@pytest.fixture
def untested(emulated, monkeypatch):
    """A device that has yet to pass its self-test."""
    monkeypatch.setattr(cuda, "_passed", set())
    return emulated
