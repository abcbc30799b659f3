"""The compiled step against the NumPy reference, one step at a time from the same state."""

import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.backends.cpu.backend import CpuBackend, instruction_sets
from gpu_lsv.backends.layout import Flag
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.dynamics.factor import plan_factor
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.stepper import Ladder, Stepper

TIMES, COUNT, CELLS = np.linspace(0, 0.8, 9), 5003, Cells(64)
FRAMES = Frames(center=np.linspace(0, -0.02, 8), width=np.linspace(0.03, 0.1, 8))
FACTORS = [
    lsv.Heston(v0=0.04, kappa=0.5, theta=0.04, vol_of_vol=1.0, rho=-0.9),
    lsv.Bergomi(kappa=2, eta=3, rho=-0.8),
    lsv.TwoFactorBergomi(eta=3, kappa=5, kappa2=0.3, weight2=0.3, rho=-0.6, rho2=-0.4, rho12=0.2),
    lsv.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7),
    lsv.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7, sampler="exact"),
]
OPTIONS = {
    "calibration": {"flags": Flag.ANTITHETIC | Flag.BIN_VARIANCE},
    "ladder": {"flags": Flag.BIN_VARIANCE, "ladder": Ladder(lowest=np.full(8, 1e-4), rungs=5)},
    "pricing": {"flags": Flag.BIN_GAIN | Flag.WRITE_VARIANCE},
    "paper": {
        "flags": Flag.FIRST_ORDER | Flag.DIVIDE_BY_PSI | Flag.WRITE_VARIANCE,
        "ladder": Ladder(lowest=np.full(8, 1e-4), rungs=1),
    },
}


def system(backend, factor, options, count=COUNT):
    plan = plan_factor(factor, TIMES, first_order=bool(options["flags"] & Flag.FIRST_ORDER))
    stepper = Stepper(backend, plan, TIMES, FRAMES, drift=1, total=count, seed=7, **options)
    cloud = stepper.start(1 << 33, count, stream=5)
    if cloud.step.psi is not None:
        cloud.step.psi[:count] = np.linspace(0.5, 2, count)
    return stepper, cloud


def advance(stepper, cloud, j):
    table, bins = stepper.backend.rows((64, 4)), np.zeros((64, 2), np.int64)
    leverage = 0.25 - 0.2 * np.tanh(CELLS.nodes / 3)
    CELLS.second_order_table(leverage, np.full(64, 2.0), FRAMES.width[j], table)
    stepper.advance(cloud, j, table, bins)
    return bins


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("factor", FACTORS, ids=lambda factor: type(factor).__name__)
def test_cpu_matches_numpy_step_by_step(factor, options, precision, instruction_set, monkeypatch):
    monkeypatch.setenv("GPU_LSV_INSTRUCTION_SET", instruction_set)
    cpu = CpuBackend(precision=precision)
    assert cpu.hardware == instruction_set
    reference, expected = system(NumpyBackend(precision="float64"), factor, options)
    stepper, cloud = system(cpu, factor, options)
    # In float32 a few particles fall on the other side of a cell, a rung or a branch of QE.
    tolerance, strays = (1e-10, 0) if precision == "float64" else (2e-4, 5)
    for j in range(8):
        cloud.step.state[:] = expected.step.state
        wanted, bins = advance(reference, expected, j), advance(stepper, cloud, j)
        for name in ("state", "sources", "step_variance"):
            if getattr(cloud.step, name) is not None:
                ours, theirs = (getattr(c.step, name)[..., :COUNT] for c in (cloud, expected))
                off = ~np.isclose(ours, theirs, rtol=tolerance, atol=tolerance / 10)
                assert off.sum() <= strays, (name, j)
        assert np.abs(bins[:, 0] - wanted[:, 0]).sum() <= 2 * strays
        assert bins[:, 0].sum() == wanted[:, 0].sum()
        missed = np.abs(bins - wanted)[bins[:, 0] == wanted[:, 0], 1].sum()
        assert missed <= tolerance * np.abs(wanted[:, 1]).sum() + 2
    assert stepper.counts() == pytest.approx(reference.counts(), abs=strays)


def test_the_comparison_reaches_every_rare_branch():
    stepper, cloud = system(NumpyBackend(precision="float64"), FACTORS[0], OPTIONS["ladder"])
    for j in range(8):
        advance(stepper, cloud, j)
    counts = stepper.counts()
    assert min(counts["c_min_violations"], counts["tamed_steps"], counts["outside_grid"]) > 0
    assert (cloud.variance == 0).any()
    assert np.unique(cloud.step.sources[1]).size == 5


@pytest.mark.parametrize("backend", [NumpyBackend, CpuBackend])
def test_weights_at_the_cap_are_counted_and_cannot_overflow(backend):
    count, still = 70_001, lsv.Heston(v0=1, kappa=1e-9, theta=1, vol_of_vol=0, rho=0)
    stepper, cloud = system(backend(precision="float64"), still, OPTIONS["calibration"], count)
    cloud.variance[:] = 1e9
    bins = np.zeros((64, 2), np.int64)
    stepper.advance(cloud, 0, stepper.backend.rows((64, 4)), bins)
    assert bins.max(axis=0).tolist() == [count, count * 2**30]
    assert stepper.counts()["capped_weights"] == count


@pytest.mark.parametrize("total", [1, 2**31, 2**33 - 1, 10**10, 10**12])
def test_the_fixed_point_scale_leaves_room_for_every_particle_at_the_cap(total):
    plan, numpy = plan_factor(FACTORS[0], TIMES), NumpyBackend(precision="float64")
    stepper = Stepper(numpy, plan, TIMES, FRAMES, drift=1, total=total, seed=0)
    assert total * int(stepper.weight_scale * 2**15) < 2**63
