"""The compiled step against the NumPy reference, one step at a time from the same state."""

from types import SimpleNamespace

import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.backends.base import Part
from gpu_lsv.backends.cpu.backend import CpuBackend, instruction_sets
from gpu_lsv.backends.layout import Touch, rows_of
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.backends.numpy.tables import tabulate
from gpu_lsv.dynamics.factor import plan_factor
from gpu_lsv.dynamics.hull_white import HullWhite, Rates
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.collectors import HedgeGains, Survival, Vanillas, VarianceBins, WatchedBarrier
from gpu_lsv.engine.correlation import Correlation
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System

TIMES, COUNT, CELLS = np.linspace(0, 0.8, 9), 5003, 64
FRAMES = Frames(center=np.linspace(0, -0.02, 8), width=np.linspace(0.03, 0.1, 8))
FACTORS = [
    lsv.Heston(v0=0.04, kappa=0.5, theta=0.04, vol_of_vol=1.0, rho=-0.9),
    lsv.Bergomi(kappa=2, eta=3, rho=-0.8),
    lsv.TwoFactorBergomi(eta=3, kappa=5, kappa2=0.3, weight2=0.3, rho=-0.6, rho2=-0.4, rho12=0.2),
    lsv.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7),
    lsv.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7, sampler="exact"),
]
RATES = Rates(
    domestic=HullWhite(mean_reversion=0.1, vol=0.02, rho=0.2),
    foreign=HullWhite(mean_reversion=0.3, vol=0.03, rho=-0.3, rho_domestic=0.1),
)
OPTIONS = {
    "calibration": {},
    "ladder": {"rungs": 5},
    "check": {"frozen": True, "knots": 4},
    "paper": {"rungs": 1, "paper": True},
    "rates": {"rates": RATES, "knots": 3},
    "basket": {"others": FACTORS[:3:2], "frozen": True, "knots": 3},
}


def table():
    nodes, rows = Cells(CELLS).host_nodes, np.empty((8, CELLS, 4))
    for j, width in enumerate(FRAMES.width):
        step = SimpleNamespace(step_length=0.1, width=width, scale=1)
        tabulate(step, 0.25 - 0.2 * np.tanh(nodes / 3), nodes * 0 + 5 * width, nodes, rows[j])
    return rows


def barriers(assets):
    kinds = list(Touch) if assets > 1 else [Touch.ANY_LEG]
    for touch, side in ((touch, side) for touch in kinds for side in (1, -1)):
        level = np.full((8, assets), np.log(assets) * (touch == Touch.SUM_OF_LEGS) - 0.1 * side)
        yield WatchedBarrier(
            steps=range(side == 1, 7),
            side=side,
            touch=touch,
            assets=range(assets),
            levels=rows_of("Level", before=level, after=level + 0.01),
            overlaps=np.linspace(0, 0.4, assets),
        )


def start(
    backend, factor, count=COUNT, rungs=0, knots=0, others=(), rates=None, frozen=False, paper=False
):
    plans = [plan_factor(one, TIMES, first_order=paper) for one in (factor, *others)]
    assets, first = len(plans), 1 << 33
    spots = 0.5 + 0.5 * np.eye(assets)
    noise = Noise(seed=7, stream=5, knots=knots, replicates=3, replicate_size=first // 2 + 512)
    system = System(
        backend,
        TIMES,
        plans,
        [CELLS] * assets,
        noise,
        rates=rates.plans(TIMES) if rates else (),
        correlation=Correlation(spots=spots, factors=spots**2) if others else None,
        half_step=bool(rungs),
        keeps_last_step=True,
    )
    survival = Survival(system, list(barriers(assets)), spots)
    particles, rule = Particles(system, first, count), Part()
    survival.start(particles)
    stride = particles.state.shape[1]
    rule.arguments = backend.constants(
        "step",
        table=np.tile(table(), (1, assets, 1)),
        cells_per_step=CELLS * assets,
        frames=np.stack([FRAMES.rows()] * assets, axis=1),
        psi=np.linspace(0.5, 2, stride) if paper else None,
        sources=np.ones((2, stride)) if rungs else None,
        ladder=np.tile([1e-4, 2.0 ** (rungs - 1)], (8, 1)) if rungs else None,
    )
    collectors = [survival, Vanillas(system, np.array([2, 2, 7]), np.array([0.1, -0.2, 0]), 2)]
    if not others:
        collectors += [
            HedgeGains(system, 2) if frozen else VarianceBins(system, FRAMES, CELLS, count)
        ]
    arguments = {name: a for part in (rule, *collectors) for name, a in part.arguments.items()}

    def advance(j):
        for name in BINS & arguments.keys():
            arguments[name][:] = 0
        backend.run(particles, rule, collectors, range(j, j + 1))

    return SimpleNamespace(particles=particles, advance=advance, arguments=arguments, system=system)


BINS = {"variance_bins", "gain_bins", "strike_bins"}


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("factor", FACTORS, ids=lambda factor: type(factor).__name__)
def test_cpu_matches_numpy_step_by_step(factor, options, precision, instruction_set, monkeypatch):
    monkeypatch.setenv("GPU_LSV_INSTRUCTION_SET", instruction_set)
    cpu = CpuBackend(precision=precision)
    assert cpu.hardware == instruction_set
    count = COUNT if instruction_set == instruction_sets()[0] else 1003
    expected = start(NumpyBackend(precision="float64"), factor, count, **options)
    found = start(cpu, factor, count, **options)
    # In float32 a few particles fall on the other side of a cell, a rung or a branch of QE.
    tolerance, strays = (1e-10, 0) if precision == "float64" else (2e-4, 5)
    survival = expected.arguments["barriers"][0, 0]
    for j in range(8):
        found.particles.state[:] = expected.particles.state
        expected.advance(j), found.advance(j)
        ours, theirs = (one.particles.state[:, :count] for one in (found, expected))
        # A step with almost no variance turns the rounding of x into that of a survival.
        scale = np.where(np.arange(len(ours)) < survival, 0.1, 10)[:, None]
        off = np.abs(ours - theirs) > tolerance * (np.abs(theirs) + scale)
        assert off.any(axis=0).sum() <= strays * len(found.system.assets), j
        if options.get("rungs"):
            ours, theirs = (one.arguments["sources"][:, :count] for one in (found, expected))
            assert (~np.isclose(ours, theirs, rtol=tolerance, atol=tolerance / 10)).sum() <= strays
        for name in BINS & found.arguments.keys():
            ours, theirs = found.arguments[name], expected.arguments[name]
            if name != "gain_bins" and "rates" not in options:
                assert np.abs(ours[..., 0] - theirs[..., 0]).sum() <= 2 * strays
                assert ours[..., 0].sum() == theirs[..., 0].sum()
            misses = np.sort(
                np.abs(ours - theirs).sum(axis=-1 if name != "gain_bins" else ()), None
            )
            assert misses[: misses.size - 2 * strays].sum() <= tolerance * np.abs(theirs).sum() + 2
    assert found.system.counts() == pytest.approx(expected.system.counts(), abs=strays)


def test_the_comparison_reaches_every_rare_branch():
    run = start(NumpyBackend(precision="float64"), FACTORS[0], **OPTIONS["ladder"])
    for j in range(8):
        run.advance(j)
    counts = run.system.counts()
    assert min(counts["c_min_violations"], counts["tamed_steps"], counts["outside_grid"]) > 0
    assert (run.particles.variance() == 0).any()
    assert np.unique(run.arguments["sources"][1]).size == 5


@pytest.mark.parametrize("backend", [NumpyBackend, CpuBackend])
def test_weights_at_the_cap_are_counted_and_cannot_overflow(backend):
    count, still = 70_001, lsv.Heston(v0=1, kappa=1e-9, theta=1, vol_of_vol=0, rho=0)
    run = start(backend(precision="float64"), still, count)
    run.particles.variance()[:], run.arguments["table"][:] = 1e9, 0
    run.advance(0)
    assert run.arguments["variance_bins"].max(axis=0).tolist() == [count, count * 2**30]
    assert run.system.counts()["capped_weights"] == count


@pytest.mark.parametrize("total", [1, 2**31, 2**33 - 1, 10**10, 10**12])
def test_the_fixed_point_scale_leaves_room_for_every_particle_at_the_cap(total):
    system = start(NumpyBackend(precision="float64"), FACTORS[0], 1).system
    assert total * int(VarianceBins(system, FRAMES, CELLS, total).weight_scale * 2**15) < 2**63
