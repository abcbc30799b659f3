import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import gpu_lsv as lsv
from gpu_lsv.studies import target
from gpu_lsv.studies.cases import CASES, PAYOFFS, tanh_sigma


def assert_honest(reference, truth):
    assert reference.converged
    assert abs(reference.value - truth) <= reference.error + 1e-12


@pytest.mark.parametrize(
    "case, payoff, value",
    [
        ("fake-bm", "cos", 0.606531),
        ("fake-bm", "call", 0.268732),
        ("fake-bm", "put", 0.268732 - np.exp(-0.5) + 0.5),
        ("tanh", "cos", 0.756343),
        ("tanh", "call", 0.171799),
    ],
)
def test_the_papers_cases(case, payoff, value):
    reference = lsv.reference_value(CASES[case], PAYOFFS[payoff])
    assert reference.value == pytest.approx(value, abs=6e-7)
    assert reference.error < 1e-7


@settings(max_examples=8)
@given(st.floats(0.05, 3), st.floats(0.01, 10), st.floats(-50, 50), st.floats(-3, 3))
@pytest.mark.slow
def test_a_kink_or_a_jump_anywhere(sigma, horizon, x0, z):
    deviation = sigma * np.sqrt(horizon)
    strike = x0 + z * deviation
    for payoff, truth in [
        (lambda x: np.maximum(x - strike, 0), deviation * (norm.pdf(z) - z * norm.sf(z))),
        (lambda x: x > strike, norm.sf(z)),
    ]:
        assert_honest(lsv.reference_value(sigma, payoff, horizon=horizon, x0=x0), truth)


def test_a_jump_on_a_node():
    assert_honest(lsv.reference_value(1.0, lambda x: x > 0), 0.5)


def test_black_scholes():
    reference = lsv.reference_value(
        lambda t, x: np.maximum(0.3 * x, 1e-6), lambda x: np.maximum(x - 100, 0), x0=100.0
    )
    assert_honest(reference, 100 * (2 * norm.cdf(0.15) - 1))


def test_a_sigma_that_jumps_in_time():
    reference = lsv.reference_value(lambda t, x: 1.0 + (t > 0.337), np.cos)
    assert_honest(reference, np.exp(-(0.337 + 4 * 0.663) / 2))


def test_time_runs_forward():
    """E Y² solves m′ = t + m when σ² = t + x², up to the small constant that keeps σ positive."""
    reference = lsv.reference_value(lambda t, x: np.sqrt(0.01 + t + x**2), np.square)
    assert_honest(reference, 1.01 * (np.e - 1) - 1)


def test_a_missed_tolerance_is_reported(monkeypatch):
    """Oscillating Brownian motion is above 0 with probability σ₋ / (σ₋ + σ₊)."""
    monkeypatch.setattr(target, "_MOST_LEVELS", 6)  # the last two take seconds
    reference = lsv.reference_value(lambda t, x: 1.0 + (x > 0), lambda x: x > 0)
    assert not reference.converged and "above the tolerance" in str(reference)
    assert abs(reference.value - 1 / 3) <= reference.error < 1e-3


def test_euler_agrees_with_the_equation():
    def sigma(t, x):
        return (0.5 + t) * tanh_sigma(t, x)

    problem = {"horizon": 0.8, "x0": 0.4}
    found = lsv.euler_value(sigma, np.cos, paths=70_000, steps=200, **problem)
    reference = lsv.reference_value(sigma, np.cos, **problem)
    assert abs(found.value - reference.value) < 4 * found.std_error < 0.006


def test_euler_freezes_sigma_at_the_start_of_a_step():
    found = lsv.euler_value(lambda t, x: 1 + 9 * t, np.square, paths=50_000, steps=1)
    assert abs(found.value - 1) < 4 * found.std_error
    assert found.std_error == pytest.approx(np.sqrt(2 / 50_000), rel=0.05)


@pytest.mark.parametrize("method", [lsv.reference_value, lsv.euler_value])
@pytest.mark.parametrize(
    "sigma, payoff, options, message",
    [
        (lambda t, x: np.where(x > 1, -1, 1), np.cos, {}, "sigma is .* positive"),
        (1.0, 3.0, {}, "payoff is 3.0"),
        (1.0, lambda x: x[:2], {}, "payoff returns shape"),
        (1.0, lambda x: np.where(x > 1, np.inf, 0), {}, "payoff is inf at x"),
        (1.0, np.cos, {"horizon": 0}, "horizon is 0"),
    ],
)
def test_bad_input(method, sigma, payoff, options, message):
    with pytest.raises(lsv.InputError, match=message):
        method(sigma, payoff, **options)
