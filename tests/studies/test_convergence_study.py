import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.studies.control_variate import ControlVariate
from gpu_lsv.studies.error_series import ErrorSeries

FACTOR = lsv.BoundedFactor()
SIZES = np.array([1, 2, 4, 8, 16]) / 64


def sweep(error, std_error):
    noise = np.broadcast_to(std_error, SIZES.shape)
    return ErrorSeries(name="h", size=SIZES, error=error, std_error=noise, best_order=1.0)


@pytest.fixture(scope="module")
def study():
    return lsv.convergence_study(
        1.0,
        FACTOR,
        estimator=lsv.HalfStep(c_min=0.15),
        steps=(8, 16, 32),
        deltas=(1e-4, 1e-3, 1e-2),
        particles=(250, 1000, 16_000),
        threads=1,
    )


@pytest.mark.slow
def test_weak_order_one(study):
    assert np.all(study.h.error > 10 * study.h.std_error)
    assert study.h.order.std_error < 0.06
    assert abs(study.h.order.value - 1) < 3 * study.h.order.std_error
    assert not any(study.counts.values())


@pytest.mark.slow
def test_the_error_falls_with_delta(study):
    assert np.all(np.diff(study.delta.error) > 10 * study.delta.std_error[1:])
    assert study.delta.order.value > 0.9  # the theorem bounds the error by any order below one


@pytest.mark.slow
def test_the_noise_falls_as_the_root_of_n(study):
    assert abs(study.particles.order.value - 0.5) < 3 * study.particles.order.std_error < 0.25


@pytest.mark.parametrize("error, extrapolated", [(0.04, ()), (0.015, ("1/N",))])
@pytest.mark.slow
def test_a_suggestion_keeps_its_promise_without_waste(study, error, extrapolated):
    plan = study.suggest(error)
    settings = {"estimator": plan.estimator, "steps": plan.steps, "particles": plan.particles}
    runs = lsv.simulate(1.0, FACTOR, replications=20, seed=1, threads=1, **settings)
    errors = np.abs(np.cos(runs.x).mean(axis=1) - np.exp(-0.5))
    assert np.count_nonzero(errors > error) <= 2
    assert errors.max() > error / 4
    assert plan.extrapolated == extrapolated


@pytest.mark.slow
def test_it_prints_and_plots(study):
    assert all(f"Order in {name}" in str(study) for name in ("h", "δ", "1/N"))
    assert len(study.plot().axes) == 3


def test_an_estimator_with_no_delta():
    small = {"steps": (1, 2), "particles": (200, 400), "replications": 4, "threads": 1}
    study = lsv.convergence_study(1.0, FACTOR, estimator=lsv.Ridge(), **small)
    assert study.delta is None and study.suggest(0.5).estimator == lsv.Ridge()
    assert len(study.plot().axes) == 2


@pytest.mark.parametrize(
    "factor", [FACTOR, lsv.Heston(v0=1, kappa=1, theta=1, vol_of_vol=2, rho=-0.7)]
)
def test_the_hedge_has_mean_zero_and_removes_noise(factor):
    problem = {"steps": 8, "horizon": 2.0, "x0": 0.5}
    hedge = ControlVariate(0.8, np.cos, **problem)
    options = {"particles": 2000, "replications": 50, "estimator": lsv.NadarayaWatson()}
    result = lsv.simulate(0.8, factor, observer=hedge, threads=1, **options, **problem)
    plain, gains = np.cos(result.x).mean(axis=1), np.array(hedge.gains)
    assert abs(gains.mean()) < 4 * gains.std() / np.sqrt(gains.size)
    assert (plain - gains).std() < plain.std() / 2


def test_the_uncertainty_of_an_order_is_its_scatter():
    generator, truth = np.random.default_rng(0), -0.3 * SIZES**0.7
    orders = [sweep(generator.normal(truth, 0.003), 0.003).order for _ in range(200)]
    scores = np.array([(order.value - 0.7) / order.std_error for order in orders])
    assert abs(scores.mean()) < 0.25 and 0.75 < scores.std() < 1.15


def test_sizes_are_interpolated_and_never_extrapolated_beyond_the_theory():
    quadratic = sweep(SIZES**2, 1e-12)
    assert quadratic.largest_size(0.01) == pytest.approx(0.1)
    assert quadratic.largest_size(1.0) == SIZES[-1]
    assert quadratic.largest_size(SIZES[0] ** 2 / 4) == pytest.approx(SIZES[0] / 4)


def test_noise_gives_no_order_and_no_extrapolation():
    noise = sweep(np.array([1, -1, 0.5, -0.2, 1]) * 1e-3, 1e-3)
    assert noise.order is None
    with pytest.raises(lsv.InputError, match="too unclear"):
        noise.largest_size(1e-4)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"steps": 50}, "steps is 50"),
        ({"steps": (4, 4)}, "two or more different"),
        ({"deltas": (0, 0.1)}, "deltas is 0"),
        ({"particles": (100, 10000.5)}, "particles is 10000.5"),
        ({"replications": 1}, "replications is 1"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.convergence_study(**options)
