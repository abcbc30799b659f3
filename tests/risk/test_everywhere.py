"""Risk, the error budget and touches with every kind of factor, on a device and over ranks."""

import json
import sys
from pathlib import Path

import pytest
from command_line import run
from pricing_cases import CASE_A, agrees, black_scholes, flat_surface

import gpu_lsv as lsv

MPIEXEC = Path(sys.executable).with_name("mpiexec")
CALL = lsv.European(option="call", strike=100, expiry=0.25)
STEPPED = lsv.ForwardVariance(expiry=[0.1, 1], variance=[0.04, 0.09])
FOREIGN = lsv.HullWhite(mean_reversion=0.05, vol=lsv.ByExpiry(expiry=[0.1, 1], value=[0.02, 0.01]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "options"),
    [
        (lsv.RoughBergomi(eta=1, rho=-0.6, hurst=0.15, forward_variance=STEPPED), {}),
        (lsv.Bergomi(eta=1.5, rho=-0.6, kappa=2), {"foreign_hull_white": FOREIGN}),
    ],
    ids=["rough", "foreign rate"],
)
def test_a_vanilla_has_blacks_theta_and_vega(factor, options):
    settings = {"particles": 1 << 14, "steps_per_year": 24, "threads": 1}
    model = lsv.calibrate(flat_surface(0.25), factor, **settings, **options)
    risk = model.risk(CALL, expiries=[0.25], paths=1 << 17, threads=1)
    theta = (black_scholes(1, 100, 0.2499) - black_scholes(1, 100, 0.2501)) / 2e-4
    vega = (
        black_scholes(1, 100, 0.25, vol=0.3001) - black_scholes(1, 100, 0.25, vol=0.2999)
    ) / 2e-4
    agrees(risk.theta, theta)
    agrees(risk.vega, vega)


@pytest.mark.slow
def test_a_device_gives_the_cpus_figures(device):
    model = lsv.calibrate(flat_surface(0.25), CASE_A, particles=256, steps_per_year=2, threads=1)
    options = {"paths": 256, "precision": "float64"}
    ours, theirs = (model.error_budget(CALL, backend=name, **options) for name in ("cuda", "cpu"))
    assert ours.backend == "cuda"
    assert ours.figures() == pytest.approx(theirs.figures(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not MPIEXEC.exists(), reason="the mpich package is not installed")
def test_ranks_change_no_bit(tmp_path, monkeypatch):
    monkeypatch.setenv("UCX_TLS", "self,sm")
    terms = '[[product]]\ntype="double-no-touch"\nexpiry=0.25\nlower=85\nupper=115\n'
    (tmp_path / "book.toml").write_text(terms)
    (tmp_path / "touches.toml").write_text(terms + "market_price=0.5\n")
    small = ["--particles", 1000, "--steps-per-year", 2, "--horizon", 0.25, "--no-check"]
    commands = [
        ["calibrate", *small, "--touches", "touches.toml", "--out", "run"],
        ["price", "run", "book.toml", "--paths", 9000, "--risk", "--error-budget", "--json"],
    ]
    printed = []
    for launcher, flags in (([], []), ([MPIEXEC, "-n", "2"], ["--mpi"])):
        for command in commands:
            result = run(*command, *flags, "--threads", 1, launcher=launcher, cwd=tmp_path)
            assert result.returncode == 0, result.stderr
        touches = json.loads((tmp_path / "run" / "report.json").read_text())["touches"]
        printed.append((touches, result.stdout))
    assert printed[0] == printed[1]
