"""Fake Brownian motion against the figures of an independent prototype of the half-step scheme."""

import numpy as np
import pytest

import gpu_lsv as lsv

# The standard deviation of cos X, which gives the prototype's noise from its number of paths.
DEVIATION = np.sqrt((1 + np.exp(-2)) / 2 - np.exp(-1))


@pytest.mark.parametrize(
    "particles, runs, steps, delta, sampler, error, variance",
    [
        (1000, 40, 50, 0.001, "exact", 0.007, 0.26),
        (8000, 40, 50, 0.001, "exact", 0.010, 0.51),
        (400_000, 1, 50, 0.001, "exact", 0.014, 0.76),
        (400_000, 1, 50, 0.01, "lift", 0.026, 0.73),
        (400_000, 1, 50, 0.05, "lift", 0.060, 0.76),
        (400_000, 1, 50, 0.1, "lift", 0.084, 0.81),
        (400_000, 1, 10, 1e-5, "exact", 0.041, None),
        (400_000, 1, 50, 1e-5, "lift", 0.012, None),
    ],
)
@pytest.mark.slow
def test_fake_brownian_motion(particles, runs, steps, delta, sampler, error, variance):
    result = lsv.simulate(
        1.0,
        lsv.PaperFactor(sampler=sampler),
        estimator=lsv.HalfStep(c_min=0.05, delta=delta),
        particles=particles,
        steps=steps,
        replications=runs,
        tolerance=1e-3,
        threads=1,
    )
    # Both figures are noisy, and the prototype's is rounded.
    found = result.expect(np.cos)
    noise = np.hypot(found.std_error, DEVIATION / np.sqrt(particles * runs))
    assert found.value - np.exp(-0.5) == pytest.approx(error, abs=3 * noise + 0.0005)
    variation = result.quadratic_variation_variance()
    if variance is not None:
        assert variation.value == pytest.approx(
            variance, abs=3 * 2**0.5 * variation.std_error + 0.005
        )
    if (particles, delta) == (8000, 0.001):
        assert 0.0005 < result.counts["c_min_violations"] / (particles * runs * steps) < 0.002
