"""Which device a rank takes, why cuda is refused, and what `doctor` and the benchmark say."""

import json
import multiprocessing
import re
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.backends.cuda import presence
from gpu_lsv.backends.cuda.backend import CudaBackend
from gpu_lsv.cli.main import main
from gpu_lsv.engine.select import select_backend
from gpu_lsv.studies import timings


def placed(cupy, monkeypatch, places):
    """Each rank's device, and among how many it divides its memory. A rank is (host, first bus)."""
    backends, told, found = [], [], []

    def become(rank):
        monkeypatch.setattr("platform.node", lambda: places[rank][0])
        cupy.machine.first_bus = places[rank][1]

    for rank, (host, _) in enumerate(places):
        neighbours = [r for r, place in enumerate(places) if place[0] == host]
        ranks = {"rank_on_node": neighbours.index(rank), "size_on_node": len(neighbours)}
        for collect in (lambda own: told.append(own) or [own], lambda own: told):
            become(rank)
            backends.append(
                CudaBackend(precision="float32", ranks=SimpleNamespace(collect=collect, **ranks))
            )
        backends[-2].free_bytes()  # only to hear what this rank tells the others
    for rank, backend in enumerate(backends[1::2]):
        become(rank)
        found.append((backend.device_id, cupy.machine.free_bytes // backend.free_bytes()))
    return found


def test_ranks_take_the_nodes_devices_in_turn_and_share_their_memory(emulated, monkeypatch):
    emulated.machine.devices = 2
    assert placed(emulated, monkeypatch, [("a", 0)] * 3) == [(0, 2), (1, 1), (0, 2)]
    emulated.machine.current = 1
    assert CudaBackend(precision="float32").device_id == 1  # one process keeps the user's choice


def test_ranks_that_each_see_one_device_share_it_only_if_it_is_the_same(emulated, monkeypatch):
    """As under Slurm's --gpus-per-task=1, where every rank's device has the number 0."""
    places = [("a", 0), ("a", 1), ("b", 0), ("b", 1), ("b", 1)]
    assert placed(emulated, monkeypatch, places) == [(0, 1), (0, 1), (0, 1), (0, 2), (0, 2)]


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
    monkeypatch.setattr(presence, "has_card", lambda: True)
    with pytest.warns(RuntimeWarning, match=message) as warned:
        chosen, _ = select_backend("auto"), select_backend("auto")
    assert chosen.name != "cuda" and chosen.reason.startswith(str(refusal.value))
    assert len(warned) == 1


@pytest.mark.filterwarnings("error")
def test_auto_is_silent_where_there_is_no_gpu_or_it_is_hidden(untested, monkeypatch, tmp_path):
    monkeypatch.setattr(presence, "_PCI_DEVICES", tmp_path)
    untested.machine.devices = 0
    assert select_backend().name == "cpu"
    (tmp_path / "card").mkdir()
    (tmp_path / "card" / "vendor").write_text("0x10de\n")
    (tmp_path / "card" / "class").write_text("0x030200\n")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert select_backend().name == "cpu"
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    with pytest.raises(RuntimeWarning, match="has a GPU"):
        select_backend()


def test_a_failed_self_test_is_not_run_again(untested, monkeypatch):
    monkeypatch.setattr(untested.linalg, "solve", lambda a, b: b)
    for launches in (True, False):
        untested.ledger.clear()
        with pytest.raises(cuda.SelfTestError, match="linear solve"):
            select_backend("cuda")
        assert bool(untested.ledger["launches"]) == launches


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of a fork beside threads
def test_a_forked_child_says_why_it_has_no_device(emulated):
    def child():
        with pytest.raises(lsv.InputError, match=r"forked.*'spawn'") as refusal:
            select_backend("cuda")
        assert "install" not in str(refusal.value)
        with pytest.warns(RuntimeWarning, match="forked"):
            assert select_backend().name == "cpu"

    assert select_backend().name == "cuda"
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0


@pytest.mark.parametrize(
    ("major", "installed", "remedy"),
    [
        (7, ["13"], "run pip uninstall cupy-cuda13x, and then pip install 'gpu-lsv[cuda12]'"),
        (7, ["12"], "run pip install 'gpu-lsv[cuda12]'"),
        (8, ["13"], "run pip install 'gpu-lsv[cuda13]'"),
        (8, ["13", "12"], "uninstall cupy-cuda13x cupy-cuda12x, and then pip install"),
    ],
)
def test_no_remedy_puts_one_cupy_beside_another(untested, monkeypatch, major, installed, remedy):
    builds = {f"cupy-cuda{version}x": "14.2.0" for version in installed}
    monkeypatch.setattr(cuda, "installed_cupy", lambda: builds)
    monkeypatch.setitem(untested.PROPERTIES, "major", major)
    monkeypatch.setattr(untested.fft, "rfft", without_cufft)
    with pytest.raises(lsv.InputError, match=re.escape(remedy)):
        select_backend("cuda")


@pytest.mark.skipif(cuda.driver_version() is not None, reason="there is a driver")
def test_with_no_driver_auto_imports_no_cupy():
    script = "from gpu_lsv.engine.select import *; import sys; select_backend(); "
    subprocess.run([sys.executable, "-c", script + "assert 'cupy' not in sys.modules"], check=True)


@pytest.mark.slow
def test_doctor_compares_every_backend(emulated, capsys):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["auto"]["backend"], report["cuda_driver"]) == ("cuda", "13.0")
    rows = report["comparisons"]
    assert {row["status"] for row in rows} == {"ok"}
    assert [row["backend"] for row in rows] == ["cuda"] * 8 + ["cpu"] * 4 + ["numpy"]


@pytest.mark.slow
def test_doctor_passes_with_no_device_and_fails_on_a_wrong_one(untested, monkeypatch, capsys):
    untested.machine.devices = 0
    assert main(["doctor"]) == 0
    assert re.search(r"cuda .* unavailable", capsys.readouterr().out)
    untested.machine.devices = 1
    monkeypatch.setattr(untested.linalg, "solve", lambda a, b: b)
    assert main(["doctor"]) == 1
    assert "linear solve is off by" in capsys.readouterr().out


@pytest.mark.slow
def test_the_timing_table_runs(emulated, monkeypatch, capsys):
    monkeypatch.setattr("gpu_lsv.calibration.vanillas.BATCHES", 2)  # the check's least is 64 tiles
    monkeypatch.setattr("gpu_lsv.api.diagnosis._comparisons", list)
    monkeypatch.setattr(timings, "SIZES", [512])
    monkeypatch.setattr(timings, "STEPS", 2)
    assert main(["doctor", "--benchmark"]) == 0
    printed = capsys.readouterr().out
    assert "cuda (Emulator" in printed
    rows = [line.split()[-3:] for line in printed.partition("faster than cpu\n")[2].splitlines()]
    assert len(rows) == 2 * 9 and (np.array(rows, float) > 0).all()
    step_alone = partial(timings.step_alone, steps=2, backend="cuda")
    assert step_alone(700) == 2
    refused = timings.timed(step_alone, 10**12)
    assert refused["seconds"] is None and "the most that fit" in refused["detail"]
