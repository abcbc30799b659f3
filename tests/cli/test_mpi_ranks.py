"""Real ranks on this machine, started by the mpiexec of the `mpich` package."""

import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from command_line import COMMAND, QUICK, run, snapshot, wait_for_progress

MPIEXEC = Path(sys.executable).with_name("mpiexec")
pytestmark = pytest.mark.skipif(not MPIEXEC.exists(), reason="the mpich package is not installed")


@pytest.fixture(autouse=True)
def shared_memory_only(monkeypatch):
    monkeypatch.setenv("UCX_TLS", "self,sm")


def on(ranks, *arguments):
    result = run(*arguments, "--mpi", "--quiet", launcher=[MPIEXEC, "-n", str(ranks)])
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    assert run("calibrate", *QUICK, "--threads", 1, "--out", folder).returncode == 0
    return folder


@pytest.mark.parametrize(("ranks", "threads"), [(1, 2), (2, 1), (3, 1)])
def test_ranks_and_threads_do_not_change_a_bit(alone, ranks, threads, tmp_path):
    printed = on(ranks, "calibrate", *QUICK, "--threads", threads, "--out", tmp_path)
    assert printed.count("Wrote") == 1
    ours, theirs = snapshot(tmp_path), snapshot(alone)
    assert ours["leverage.csv"] == theirs["leverage.csv"]
    assert ours["fit.csv"] == theirs["fit.csv"]
    reports = [json.loads(files["report.json"]) for files in (ours, theirs)]
    assert reports[0]["settings"]["ranks"] == ranks
    assert reports[0]["counts"] == reports[1]["counts"]
    assert reports[0]["check"] == reports[1]["check"]


@pytest.mark.slow
def test_the_half_step_too_even_when_a_rank_has_no_particle(tmp_path):
    flags = [*QUICK, "--particles", 300, "--estimator", "half-step", "--no-check", "--out"]
    for ranks in (1, 3):
        on(ranks, "calibrate", *flags, tmp_path / str(ranks))
    assert snapshot(tmp_path / "1")["leverage.csv"] == snapshot(tmp_path / "3")["leverage.csv"]


@pytest.mark.slow
def test_simulate_and_price_agree_with_one_rank(alone, tmp_path):
    products = tmp_path / "products.toml"
    products.write_text('[[product]]\ntype="double-no-touch"\nexpiry=1.0\nlower=80\nupper=120\n')
    price = ["price", alone / "model.npz", products, "--paths", 300_001, "--json"]
    assert on(3, *price) == run(*price).stdout
    simulate = ["simulate", "--case", "tanh", "--particles", 3001, "--steps", 10, "--json"]
    many, one = json.loads(on(3, *simulate)), json.loads(run(*simulate).stdout)
    assert many["cos"] == pytest.approx(one["cos"], rel=1e-12)
    assert many["counts"] == one["counts"]


def test_exact_sums_are_refused_once_with_the_reason(tmp_path):
    flags = ["--mpi", "--sums", "dense", "--out", tmp_path / "out"]
    result = run("calibrate", *flags, launcher=[MPIEXEC, "-n", "2"])
    assert result.returncode == 2
    assert "every particle to every rank" in result.stderr
    assert not (tmp_path / "out").exists()


def test_an_error_on_one_rank_ends_the_job_with_its_message(alone):
    before, flags = snapshot(alone), ["calibrate", "--mpi", "--out", str(alone)]
    good, bad = [*COMMAND, *flags], [*COMMAND, *flags, "--params", "kappa=-3"]
    job = [MPIEXEC, "-n", "1", *good, ":", "-n", "1", *bad]
    result = subprocess.run(job, capture_output=True, text=True, timeout=60)
    assert result.returncode != 0
    assert "rank 1: error: kappa is -3" in result.stderr
    assert snapshot(alone) == before


def test_killing_a_rank_ends_the_job_and_leaves_earlier_outputs_whole(alone):
    before = snapshot(alone)
    job = [MPIEXEC, "-n", "2", *COMMAND, "calibrate", "--mpi", "--quality", "best", "--out", alone]
    with subprocess.Popen(job, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        wait_for_progress(process)
        family = psutil.Process(process.pid).children(recursive=True)
        ranks = {child.environ().get("PMI_RANK"): child for child in family}
        os.kill(ranks["1"].pid, 9)
        process.communicate(timeout=60)
    assert process.returncode != 0
    assert snapshot(alone) == before


def test_a_launcher_of_another_mpi_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    result = run("calibrate", "--mpi", *QUICK, cwd=tmp_path)
    assert result.returncode == 2
    assert "MPI sees this process alone" in result.stderr
