"""Runs that share their launches give the bits that each gives alone."""

import numpy as np
import pytest
from small_runs import FACTORS, HESTON, calibrate

import gpu_lsv as lsv
from gpu_lsv.backends.base import Run
from gpu_lsv.calibration.particle_pass import Calibration, advance_together
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.settings import resolve_settings
from gpu_lsv.model.dynamics import frozen_system

RATE = lsv.HullWhite(mean_reversion=0.1, vol=0.01, rho=0.2)
ASSETS = [
    (HESTON, 700, 5, None),
    (FACTORS["bergomi"], 300, 8, None),
    (FACTORS["rough lift"], 1100, 3, None),
    (HESTON, 256, 6, None),
    (FACTORS["two-factor"], 513, 8, None),
]
OTHERS = [(FACTORS["user"], 300, 4, None), (HESTON, 400, 7, RATE)]


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("emulated")
    return select_backend(request.param, threads=2)


def calibrations(backend, assets):
    found = []
    for seed, (factor, particles, steps, rate) in enumerate(assets):
        options = dict.fromkeys(("estimator", "precision", "threads", "communicator"))
        options |= {"quality": "draft", "steps_per_year": 8, "sums": "grid", "tolerance": 1e-4}
        settings, _ = resolve_settings(
            1, particles=particles, seed=seed, backend="numpy", **options
        )
        arguments = (
            lsv.builtin_surface(),
            factor,
            np.linspace(0, 0.25, steps + 1),
            backend,
            settings,
        )
        found.append(Calibration(*arguments, mixing=1.0, rates=Rates(domestic=rate)))
    return found


@pytest.mark.parametrize("assets", [ASSETS, ASSETS[:2] + OTHERS], ids=["built-in", "mixed"])
def test_calibrations_side_by_side_give_the_bits_of_each_alone(backend, assets):
    together = calibrations(backend, assets)
    together[1].advance(2)  # they need not stand at the same step
    advance_together(together)
    for found, alone in zip(together, calibrations(backend, assets), strict=True):
        found, alone = found.result(), alone.run()
        assert np.array_equal(found.leverage.values, alone.leverage.values)
        assert found.counts == alone.counts


def test_five_assets_calibrate_in_the_launches_of_one(emulated):
    backend, launches = select_backend("cuda"), []
    for assets in (ASSETS[1:2], ASSETS):
        ready = calibrations(backend, assets)
        emulated.ledger.clear()
        advance_together(ready)
        launches.append(emulated.ledger["launches"])
    assert launches == [16, 16]


def frozen_runs(backend):
    for name, count, span in (("heston", 700, range(6)), ("bergomi", 300, range(2, 5))):
        model = calibrate(FACTORS[name], backend="numpy", particles=256)
        noise = Noise(seed=1, stream=3)
        system, rule = frozen_system(model, np.linspace(0, 0.25, 7), backend, noise)
        yield from (Run(Particles(system, first, count), rule, [], span) for first in (0, 1024))


@pytest.mark.parametrize("launch_work", [1 << 30, 9000])
def test_frozen_runs_give_the_same_bits_however_the_launches_are_cut(backend, launch_work):
    alone, together = list(frozen_runs(backend)), list(frozen_runs(backend))
    for run in alone:
        backend.run(*run)
    backend.launch_work, ticks = launch_work, []
    backend.run_together(together, ticks.append)
    assert ticks == ([6] if launch_work > 9000 else [1] * 6)
    for one, other in zip(alone, together, strict=True):
        x = backend.to_host(one.particles.x())
        assert x.all() and np.array_equal(x, backend.to_host(other.particles.x()))


def test_calibrations_that_do_not_fit_together_are_refused(emulated):
    ready = calibrations(select_backend("cuda"), ASSETS)
    emulated.machine.free_bytes = max(one.bytes_needed for one in ready) * 2
    with pytest.raises(lsv.InputError, match=r"Calibrating 5 at once needs .* fewer particles"):
        advance_together(ready)
