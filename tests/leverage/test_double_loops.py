"""A few steps of each scheme, particle by particle, from the paper's equations."""

from dataclasses import dataclass
from math import exp, floor, log2, pi, sqrt, tanh

import numpy as np
import pytest
from backend_marks import slow_on_cuda

import gpu_lsv as lsv
from gpu_lsv.leverage.estimators.conditioning import _LADDER_RUNGS, _LOWEST_RUNG

N, STEPS, H, X0, SEED = 60, 3, 0.2, 0.3, 11
LEVEL, ETA = 0.3, 2.0


def linear_sigma(t, x):
    """A table holds this exactly."""
    return 1 + 0.5 * t + 0.04 * x


def xi_of(t, b):
    return sqrt(LEVEL * exp(ETA * b - ETA**2 * t / 2))


@dataclass
class Lognormal:
    rho: float

    def start(self, xp, count):
        return xp.zeros(count)

    def advance(self, xp, state, t, h, db, extra):
        return state + db

    def variance(self, xp, state, t):
        return LEVEL * xp.exp(ETA * state - ETA**2 * t / 2)


@pytest.fixture(params=["built-in", "user's"])
def run(request, backend):
    """`simulate` with the factor of `xi_of`, in the kernels or as array code."""

    def simulate(estimator, rho, sigma=linear_sigma, sums="dense"):
        built_in = lsv.Bergomi(kappa=0.0, eta=ETA, rho=rho, forward_variance=LEVEL)
        result = lsv.simulate(
            sigma,
            built_in if request.param == "built-in" else Lognormal(rho),
            estimator=estimator,
            particles=N,
            steps=STEPS,
            horizon=STEPS * H,
            x0=X0,
            seed=SEED,
            backend=backend,
            precision="float64",
            sums=sums,
            tolerance=1e-7,
            threads=1,
        )
        assert (result.backend, result.sums) == (backend, sums)
        return result

    return simulate


@pytest.fixture(scope="module")
def noise(normals):
    return (sqrt(H) * normals(SEED, STEPS, N)).tolist()


def gaussian(d, variance):
    return exp(-d * d / (2 * variance)) / sqrt(2 * pi * variance)


def half_step_system(noise, rho, delta, c_of, sigma=linear_sigma):
    """Section 5. `c_of(t, volatility)` is c_min, or the particle's rung."""
    rho_bar = sqrt(1 - rho**2)
    x, b, variation, violations = [X0] * N, [0.0] * N, [0.0] * N, 0
    half, lam = [0.0] * N, [0.0] * N
    for j, (db, db_bar, dz, _) in enumerate(noise):
        xi, psi = [xi_of(j * H, each) for each in b], [LEVEL] * N
        for i in range(N if j else 0):
            above = below = delta
            for k in range(N):
                above += xi[k] ** 2 * gaussian(x[i] - half[k], lam[k]) / N
                below += gaussian(x[i] - half[k], lam[k]) / N
            psi[i] = above / below
        for i in range(N):
            volatility = sigma(j * H, x[i]) * xi[i] / sqrt(psi[i])
            c = c_of(j * H, volatility)
            lam[i] = c**2 * rho_bar**2 * H
            if volatility < c:
                violations, c = violations + 1, volatility
            half[i] = x[i] + volatility * rho * db[i]
            half[i] += sqrt(volatility**2 - c**2) * rho_bar * db_bar[i]
            x[i] = half[i] + c * rho_bar * dz[i]
            b[i] += db[i]
            variation[i] += volatility**2 * H
    return x, variation, violations


def euler_system(noise, rho, estimate):
    """Section 7. `estimate(j, x, xi)` gives Ψ at each particle."""
    x, b = [X0] * N, [0.0] * N
    for j, (db, db_bar, _, _) in enumerate(noise):
        xi = [xi_of(j * H, each) for each in b]
        psi = estimate(j, x, xi) if j else [LEVEL] * N
        for i in range(N):
            dw = rho * db[i] + sqrt(1 - rho**2) * db_bar[i]
            x[i] += linear_sigma(j * H, x[i]) * xi[i] / sqrt(psi[i]) * dw
            b[i] += db[i]
    return x


@pytest.mark.parametrize("sums, tolerance", [("dense", 1e-9), ("grid", 1e-5)])
@pytest.mark.parametrize("c_min, delta", [(0.05, 1e-3), (0.6, 0.05), (0.6, 0.0)])
@slow_on_cuda
def test_half_step(run, noise, c_min, delta, sums, tolerance):
    x, variation, violations = half_step_system(noise, -0.7, delta, lambda t, _: c_min)
    result = run(lsv.HalfStep(c_min=c_min, delta=delta), -0.7, sums=sums)
    assert result.x[0] == pytest.approx(x, abs=tolerance)
    assert result.quadratic_variation[0] == pytest.approx(variation, rel=tolerance)
    assert result.counts["c_min_violations"] == violations
    assert (violations > 0) == (c_min == 0.6)


def test_the_table_of_a_curved_sigma(run, noise):
    x, _, _ = half_step_system(noise, 0.4, 0.01, lambda t, _: 0.2, lambda t, x: 0.75 + tanh(x) / 4)
    result = run(lsv.HalfStep(c_min=0.2, delta=0.01), 0.4, lambda t, x: 0.75 + np.tanh(x) / 4)
    assert result.x[0] == pytest.approx(x, abs=2e-5)


@pytest.mark.parametrize("sums, tolerance", [("dense", 1e-9), ("grid", 1e-5)])
@slow_on_cuda
def test_ladder(run, noise, sums, tolerance):
    used = set()

    def rung(t, volatility):
        lowest = _LOWEST_RUNG * linear_sigma(t, X0) ** 2
        number = min(max(floor(log2(volatility**2 / lowest)), 0), _LADDER_RUNGS - 1)
        used.add(number)
        return sqrt(lowest * 2**number)

    x, _, violations = half_step_system(noise, -0.7, 1e-3, rung)
    result = run(lsv.HalfStep(), -0.7, sums=sums)
    assert result.x[0] == pytest.approx(x, abs=tolerance)
    assert result.counts["c_min_violations"] == violations
    assert len(used) >= 5


@pytest.mark.parametrize("rho", [-1.0, -0.7, 1.0])
@pytest.mark.parametrize("bandwidth", [None, 0.25])
@pytest.mark.parametrize("kernel", ["quartic", "gaussian"])
@slow_on_cuda
def test_nadaraya_watson(run, noise, kernel, bandwidth, rho):
    width, delta = bandwidth or N ** (-1 / 5), 0.02

    def weight(d):
        if kernel == "gaussian":
            return gaussian(d, width**2)
        return max(1 - (d / width) ** 2, 0) ** 2 / width

    def estimate(j, x, xi):
        return [
            (sum(xi[k] ** 2 * weight(x[i] - x[k]) for k in range(N)) / N + delta)
            / (sum(weight(x[i] - x[k]) for k in range(N)) / N + delta)
            for i in range(N)
        ]

    result = run(lsv.NadarayaWatson(kernel=kernel, bandwidth=bandwidth, delta=delta), rho)
    assert result.x[0] == pytest.approx(euler_system(noise, rho, estimate), abs=1e-9)


@pytest.mark.parametrize("sums", ["dense", "grid"])
@pytest.mark.parametrize("length, penalty", [(1.0, None), (1.5, 0.1)])
@slow_on_cuda
def test_ridge(run, noise, length, penalty, sums):
    """The exact minimiser has a center at every particle. Binning X costs about 1e-3."""

    def estimate(j, x, xi):
        variance = length**2 * sum(linear_sigma(k * H, X0) ** 2 * H for k in range(j))
        gram = np.array([[exp(-((p - q) ** 2) / (2 * variance)) for q in x] for p in x])
        squares = np.square(xi)
        weights = np.linalg.solve(
            gram + N * (penalty or 1 / N) * np.eye(N), squares - squares.mean()
        )
        return squares.mean() + gram @ weights

    result = run(lsv.Ridge(length=length, penalty=penalty), -0.3, sums=sums)
    assert result.x[0] == pytest.approx(euler_system(noise, -0.3, estimate), abs=4e-3)
