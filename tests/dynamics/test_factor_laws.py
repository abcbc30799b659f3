"""The factors as the backends move them, against integrals of their kernels.

ln ξ² is linear in the normals, so a regression on a few paths gives its law with no noise.
"""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from backend_marks import slow_on_cuda
from scipy.integrate import quad

import gpu_lsv as lsv
from gpu_lsv.backends.base import Part
from gpu_lsv.dynamics import fractional
from gpu_lsv.dynamics.factor import plan_factor
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.engine.system import System

SEED = 5
EVEN = np.linspace(0, 1, 21)
GRADED = np.linspace(0, 1, 21) ** 2
CURVE = lsv.ForwardVariance(expiry=[0.25, 2.0], variance=[0.09, 0.04])
ONE = lsv.Bergomi(kappa=2.0, eta=1.5, rho=-0.8, forward_variance=CURVE)
TWO = lsv.TwoFactorBergomi(
    kappa=3.0,
    kappa2=0.3,
    weight2=0.3,
    eta=1.5,
    rho=-0.7,
    rho2=0.2,
    rho12=0.3,
    forward_variance=CURVE,
)


def rough(hurst=0.1, sampler="lift"):
    return lsv.RoughBergomi(hurst=hurst, eta=1.2, rho=-0.8, forward_variance=CURVE, sampler=sampler)


def forward_variance(t):
    return np.where(t < 0.25 - 1e-12, 0.09, 0.04)


def paths(factor, times, backend, count, *, first_order=True, mixing=1.0):
    """X and ξ² at each time, for dX = ξ dW."""
    plan = plan_factor(factor, times, mixing, first_order=first_order)
    chosen = select_backend(backend, precision="float64", threads=1)
    noise = Noise(seed=SEED, stream=Stream.SIMULATION, antithetic=False)
    system = System(chosen, times, [plan], [8], noise, drift=0)
    particles, scaled = Particles(system, 0, count), system.factors[0]
    table = np.zeros((times.size - 1, 8, 4))
    table[..., 0] = np.sqrt(scaled.step_unit)[:, None]
    rule = Part()
    frames = np.tile([0, 1], (times.size - 1, 1, 1))
    rule.arguments = chosen.constants("step", table=table, cells_per_step=8, frames=frames)

    def row(j):
        x, variance = (np.array(chosen.to_host(a)) for a in (particles.x(), particles.variance()))
        return x, variance * scaled.unit[j]

    rows = [row(0)]
    for j in range(times.size - 1):
        chosen.run(particles, rule, [], range(j, j + 1))
        rows.append(row(j + 1))
    return *np.array(rows).transpose(1, 0, 2), plan


def law(factor, times, backend, normals, exponent=np.log, mixing=1.0):
    """The means and covariances of exponent(ξ²) and of the spot's Brownian motion W."""
    steps = times.size - 1
    x, variance, plan = paths(factor, times, backend, 8 * steps, mixing=mixing)
    w = np.cumsum(np.diff(x, axis=0) / np.sqrt(variance[:-1]), axis=0)
    design = np.vstack([np.ones(8 * steps), *normals(SEED, steps, 8 * steps)]).T
    values = np.vstack([exponent(variance[1:]), w]).T
    loads = np.linalg.lstsq(design, values, rcond=None)[0]
    assert design @ loads == pytest.approx(values, abs=1e-8)
    joint = loads[1:].T @ loads[1:]
    assert joint[steps:, steps:] == pytest.approx(np.minimum.outer(times[1:], times[1:]), abs=1e-9)
    return SimpleNamespace(
        mean=loads[0, :steps],
        with_itself=joint[:steps, :steps],
        with_spot=joint[:steps, steps:],
        reported_error=plan.covariance_error,
    )


def fractional_covariances(hurst, times):
    """Cov(Wᴴ(s), Wᴴ(t)) and Cov(Wᴴ(s), B(t)), from the kernel √(2H) lag^(H − ½)."""
    power = hurst - 0.5

    def pair(s, t):
        if s == t:
            return s ** (2 * hurst)
        s, t = sorted((s, t))
        return 2 * hurst * quad(lambda u: (t - u) ** power, 0, s, weight="alg", wvar=(0, power))[0]

    s, t = np.meshgrid(times[1:], times[1:], indexing="ij")
    area = s ** (power + 1) - (s - np.minimum(s, t)) ** (power + 1)
    return np.vectorize(pair)(s, t), np.sqrt(2 * hurst) * area / (power + 1)


def bergomi_kernels(factor):
    """Y's covariance density at two lags, and its covariance density with W at one."""
    if isinstance(factor, lsv.Bergomi):
        rate, weight, among, with_spot = [factor.kappa], np.ones(1), np.eye(1), [factor.rho]
    else:
        rate, with_spot = [factor.kappa, factor.kappa2], [factor.rho, factor.rho2]
        among = np.array([[1, factor.rho12], [factor.rho12, 1]])
        weight = np.array([1 - factor.weight2, factor.weight2])
        weight /= np.sqrt(weight @ among @ weight)

    def kernel(lag):
        return weight * np.exp(-lag * np.array(rate))

    return lambda a, b: kernel(a) @ among @ kernel(b), lambda lag: kernel(lag) @ with_spot


@pytest.mark.parametrize("times", [EVEN, GRADED], ids=["even", "graded"])
@pytest.mark.parametrize("hurst", [0.02, 0.1, 0.45, 0.5])
@pytest.mark.parametrize("sampler", ["exact", "lift"])
@slow_on_cuda
def test_rough_bergomi(backend, normals, sampler, hurst, times):
    factor = rough(hurst, sampler)
    found = law(factor, times, backend, normals)
    with_itself, with_driver = fractional_covariances(hurst, times)
    error = max(
        np.abs(found.with_itself / factor.eta**2 - with_itself).max(),
        np.abs(found.with_spot / (factor.eta * factor.rho) - with_driver).max(),
    )
    if sampler == "exact":
        assert error < 1e-7 and found.reported_error is None
    else:
        assert error == pytest.approx(found.reported_error, abs=1e-7)
        assert error < (2e-3 if times is EVEN else 2e-2)
    mean = np.exp(found.mean + np.diag(found.with_itself) / 2)
    assert mean == pytest.approx(forward_variance(times[1:]), rel=1e-8)


@pytest.mark.parametrize("sampler, tolerance", [("exact", 1e-7), ("lift", 1e-3)])
@slow_on_cuda
def test_the_papers_factor(backend, normals, sampler, tolerance):
    def exponent(variance):
        return np.log((np.sqrt(variance) - 0.01) / 0.5)

    found = law(lsv.PaperFactor(sampler=sampler), EVEN, backend, normals, exponent)
    with_itself, with_driver = fractional_covariances(0.1, EVEN)
    assert found.mean == pytest.approx(-(EVEN[1:] ** 0.2) / 2, abs=tolerance)
    assert found.with_itself == pytest.approx(with_itself, abs=tolerance)
    assert found.with_spot == pytest.approx(-0.7 * with_driver, abs=tolerance)


@pytest.mark.parametrize("mixing", [1.0, 0.4])
@pytest.mark.parametrize("factor", [ONE, TWO], ids=["one factor", "two factors"])
@slow_on_cuda
def test_bergomi(backend, normals, factor, mixing):
    found, eta = law(factor, EVEN, backend, normals, mixing=mixing), mixing * factor.eta
    among, with_spot = bergomi_kernels(factor)
    # Modes share a step's normals, which costs a covariance (κh)² / 24 of its terms' sizes.
    slack = (factor.kappa * EVEN[1]) ** 2 / 24 * 1.05 * 0.4
    for i, k in [(0, 0), (4, 4), (19, 19), (4, 19), (19, 4)]:
        s, t = EVEN[i + 1], EVEN[k + 1]
        itself = quad(lambda u, s=s, t=t: among(s - u, t - u), 0, min(s, t))[0]
        spot = quad(lambda u, s=s: with_spot(s - u), 0, min(s, t))[0]
        assert found.with_itself[i, k] / eta**2 == pytest.approx(itself, abs=slack)
        assert found.with_spot[i, k] / eta == pytest.approx(spot, abs=slack)
    mean = np.exp(found.mean + np.diag(found.with_itself) / 2)
    assert mean == pytest.approx(forward_variance(EVEN[1:]), rel=1e-8)


@pytest.mark.parametrize("factor", [ONE, TWO, rough()], ids=["one factor", "two factors", "rough"])
def test_the_spot_in_the_steps_of_a_calibration(factor):
    """E X = 0, E X² = ∫ E ξ² dt and Cov(X, ln ξ²) = eta ∫ d⟨Y(1), W⟩ E ξ, at t = 1."""
    if isinstance(factor, lsv.RoughBergomi):

        def spread(t):
            return t**0.2

        def with_spot(lag):
            return factor.rho * 0.2**0.5 * lag**-0.4
    else:
        among, with_spot = bergomi_kernels(factor)

        def spread(t):
            return quad(lambda lag: among(lag, lag), 0, t)[0]

    def integrand(t):
        mean_xi = np.sqrt(forward_variance(t)) * np.exp(-(factor.eta**2) * spread(t) / 8)
        return factor.eta * with_spot(1 - t) * mean_xi

    x, variance, _ = paths(factor, np.linspace(0, 1, 41), "auto", 100_000, first_order=False)
    x, log_variance = x[-1], np.log(variance[-1])
    covariance = sum(quad(integrand, *ends)[0] for ends in pairwise([0, 0.25, 1]))
    for sample, expected in [
        (x, 0.0),
        (x**2, 0.25 * 0.09 + 0.75 * 0.04),
        (variance[-1], 0.04),
        (x * (log_variance - log_variance.mean()), covariance),
    ]:
        assert abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(sample.size)


def test_the_exact_sampler_refuses_a_matrix_that_would_take_minutes():
    with pytest.raises(lsv.InputError, match=r"20,000 steps.*lift"):
        lsv.simulate(factor=lsv.PaperFactor(sampler="exact"), steps=20_000, particles=2)


@pytest.mark.parametrize("hurst", [0.05, 0.1, 0.3, 0.5])
def test_a_rough_steps_average_has_its_covariance_with_the_end(hurst):
    h = 0.02
    modes = fractional.lift(hurst, h * np.arange(11))
    exact = quad(lambda u: fractional.covariance(hurst, np.array([u * h, h]))[0, 1], 0, 1)[0]
    assert modes.within[0] @ modes.end[0] == pytest.approx(exact, rel=1e-3)
