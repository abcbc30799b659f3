import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from gpu_lsv.market.surfaces.roughness import Roughness
from gpu_lsv.market.surfaces.slices import Slices
from gpu_lsv.market.surfaces.sweep import LinearSlice, Penalty, Sweep

KNOTS = 3


def dense(across, through):
    """The penalty's matrix over all slices, and the matrix that takes changes between them."""
    change = np.kron(np.eye(len(across)) - np.eye(len(across), k=-1), np.eye(across.shape[1]))
    return block_diag(*across) + change.T @ block_diag(*through) @ change, change


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(0, 99))
def test_the_sweep_is_the_dense_solution_and_its_covariance(sizes, seed):
    normal, count = np.random.default_rng(seed).standard_normal, len(sizes)

    def positive(size):
        root = normal((size, size))
        return root @ root.T + np.eye(size)

    across, through = (np.array([positive(KNOTS) for _ in sizes]) for _ in range(2))
    penalty = Penalty(gradient=normal((count, KNOTS)), across=across, through=through)
    (hessian, change), gradient = dense(across, through), penalty.gradient.flatten()
    linear, prices = [], np.zeros((0, count * KNOTS))
    for i, size in enumerate(sizes):
        part = LinearSlice(
            by_start=normal((size, len(prices))),
            by_coefficients=normal((size, KNOTS)),
            hessian=positive(size),
            gradient=normal(size),
        )
        prices = part.by_start @ prices
        prices[:, i * KNOTS : (i + 1) * KNOTS] += part.by_coefficients
        hessian += prices.T @ part.hessian @ prices
        gradient += part.gradient @ prices
        linear.append(part)

    sweep, covariance = Sweep(linear, penalty), np.linalg.inv(hessian)
    assert sweep.best()[0].ravel() == pytest.approx(-covariance @ gradient, abs=1e-9)
    unit_normals = np.eye(count * KNOTS).reshape(count, KNOTS, -1)
    root = sweep.draws(unit_normals, np.zeros(count * KNOTS))[0].reshape(hessian.shape)
    assert root @ root.T == pytest.approx(covariance, abs=1e-9)
    wholes = covariance, change @ covariance @ change.T
    for blocks, whole in zip(sweep.covariances(), wholes, strict=True):
        expected = np.einsum("ijik->ijk", whole.reshape(count, KNOTS, count, KNOTS))
        assert blocks == pytest.approx(expected, abs=1e-9)


def test_the_priors_expected_roughness_is_that_of_the_dense_prior():
    slices = Slices(expiries=np.array([0.1, 0.5, 2]), scales=np.ones(3), knots=np.arange(6.0))
    roughness, weights = Roughness(slices), np.array([2.0, 30.0, 5.0])
    covariance = np.linalg.pinv(dense(*roughness.matrices(weights))[0], rcond=1e-12)
    parts = [dense(*roughness.matrices(one))[0] for one in np.eye(3)]
    assert roughness.expected_of_prior(weights) == pytest.approx(
        [np.sum(covariance * p) for p in parts]
    )
