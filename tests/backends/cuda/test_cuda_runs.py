"""Whole runs on the cuda backend against the numpy backend, emulated and on a real device."""

from dataclasses import replace

import numpy as np
import pytest
from small_runs import ESTIMATORS, FACTORS, HESTON, calibrate, simulate

import gpu_lsv as lsv
from gpu_lsv.backends.cuda.backend import CudaBackend
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.selftest import kernel_errors, library_errors


def distance(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(("precision", "limit"), [("float32", 5e-5), ("float64", 1e-9)])
@pytest.mark.parametrize("first", [0, 2**31 - 256, 2**32 - 256, 2**45])
def test_every_kernel_matches_numpy_at_any_particle_number(device, precision, limit, first):
    backend = select_backend("cuda", precision=precision)
    errors = kernel_errors(backend, first) | library_errors(backend)
    assert all(error < limit for error in errors.values()), errors


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize(("precision", "limit"), [("float32", 2e-3), ("float64", 1e-7)])
def test_calibration_matches_numpy_for_every_factor(device, factor, precision, limit):
    model = calibrate(FACTORS[factor], backend="cuda", precision=precision)
    reference = calibrate(FACTORS[factor], backend="numpy")
    assert (model.settings.backend, model.settings.precision) == ("cuda", precision)
    assert distance(model.leverage.values, reference.leverage.values) < limit
    assert precision == "float32" or model.counts == reference.counts


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sums", ["grid", "keops", "dense"])
def test_calibration_matches_numpy_for_every_estimator(device, estimator, sums):
    options = {"estimator": ESTIMATORS[estimator]}
    model = calibrate(backend="cuda", precision="float64", sums=sums, **options)
    reference = calibrate(backend="numpy", sums=sums.replace("keops", "dense"), **options)
    assert model.settings.sums == sums
    assert distance(model.leverage.values, reference.leverage.values) < 1e-7


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sums", ["grid", "keops", "dense"])
def test_simulation_matches_numpy_path_by_path(device, estimator, sums):
    options = {"estimator": ESTIMATORS[estimator]}
    run = simulate(backend="cuda", precision="float64", sums=sums, **options)
    reference = simulate(backend="numpy", sums=sums.replace("keops", "dense"), **options)
    assert (run.backend, run.sums, run.counts) == ("cuda", sums, reference.counts)
    assert distance(run.x, reference.x) < 1e-7
    assert distance(run.quadratic_variation, reference.quadratic_variation) < 1e-7


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("estimator", ["ladder", "quartic"])
def test_auto_takes_cuda_float32_and_keops(device, factor, estimator):
    options = {"factor": FACTORS[factor], "estimator": ESTIMATORS[estimator], "steps": 3}
    run, reference = simulate(**options), simulate(backend="numpy", sums="dense", **options)
    assert (run.backend, run.precision, run.sums) == ("cuda", "float32", "keops")
    assert "self-test" in run.backend_reason
    # Rounding can move a rare particle to the next rung, so the largest error says little.
    assert np.quantile(np.abs(run.x - reference.x), 0.95) < 1e-4


def test_bins_do_not_depend_on_how_the_particles_are_split_among_blocks(device, monkeypatch):
    whole = calibrate(backend="cuda").leverage.values
    monkeypatch.setattr(CudaBackend, "blocks", lambda *_: 7)
    assert np.array_equal(calibrate(backend="cuda").leverage.values, whole)
    monkeypatch.setattr("gpu_lsv.backends.cuda.backend.SHARED_BYTES", 0)
    assert np.array_equal(calibrate(backend="cuda").leverage.values, whole)


def test_check_matches_numpy(device):
    model = calibrate(backend="cuda", steps_per_year=4)
    check = model.check(paths=1, backend="cuda", precision="float64")
    reference = model.check(paths=1, backend="numpy")
    assert check.resolved.sum() > 20
    assert np.array_equal(check.resolved, reference.resolved)
    assert np.abs(check.model_vol - reference.model_vol).max() < 1e-7
    assert np.abs(check.halved_vol - reference.halved_vol).max() < 1e-7


def test_a_users_negative_variance_is_reported_from_the_device(device):
    with pytest.raises(lsv.InputError, match="variance is negative"):
        calibrate(replace(FACTORS["user"], shift=-0.035), backend="cuda")


def test_a_run_that_cannot_fit_is_refused_with_the_largest_that_does(device):
    with pytest.raises(lsv.InputError, match=r"device memory.*the most that fit is [\d,]+"):
        calibrate(HESTON, backend="cuda", particles=10**12)
