"""Sobol points through a bridge, and correlated channels, must leave every path Brownian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pricing_cases import black_scholes, double_no_touch
from scipy.stats import qmc

import gpu_lsv as lsv
from gpu_lsv.backends.layout import MIRROR, named
from gpu_lsv.engine.correlation import Correlation, cholesky_factors
from gpu_lsv.engine.noise import Noise, plan_bridge, sobol_table


def test_the_points_are_scipys():
    theirs = (qmc.Sobol(128, scramble=False, bits=32).random(4096) * 2**32).astype(np.uint32)
    gray, directions = np.arange(4096) ^ np.arange(4096) >> 1, sobol_table()[:, MIRROR:]
    ours = sobol_table()[:, gray % MIRROR]
    for bit in range(7, 12):
        ours ^= np.where(gray >> bit & 1, directions[:, [bit]], np.uint32(0))
    assert np.array_equal(ours.T, theirs)


@given(
    lengths=st.lists(st.floats(1e-4, 1), min_size=1, max_size=30),
    dates=st.lists(st.integers(1, 30), max_size=5),
    knots=st.integers(1, 20),
    from_the_start=st.booleans(),
)
def test_the_steps_normals_are_exactly_independent(lengths, dates, **options):
    times, steps = np.append(0, np.cumsum(lengths)), len(lengths)
    noise = Noise(seed=0, stream=0, dates=[min(date, steps) for date in dates], **options)
    bridge = plan_bridge(noise, times, 1)
    knots, weights = bridge.arguments["term_knots"], bridge.arguments["term_weights"]
    sources, normals = np.eye(steps + noise.knots), []
    for j, row in enumerate(bridge.arguments["bridge_steps"]):
        c, terms = named("BridgeStep", row), slice(bridge.first_term[j], bridge.end_term[j])
        if terms.start < terms.stop:
            left = weights[terms] @ sources[steps + knots[terms]]
        normals.append(c.pull * left + c.freedom * sources[j])
        left = left - c.root_h * normals[-1]
    assert np.array(normals) @ np.transpose(normals) == pytest.approx(np.eye(steps), abs=1e-7)


@given(
    rho=st.lists(st.floats(-1, 1), min_size=2, max_size=2),
    spots=st.floats(-1, 1),
    own=st.floats(-1, 1),
)
def test_each_asset_keeps_its_law_and_the_spots_get_their_correlation(rho, spots, own):
    channels = [(asset, name) for asset in (0, 1) for name in ("factor", "spot")]
    matrices = Correlation(
        spots=np.array([[1, spots], [spots, 1]]), factors=np.array([[1, own], [own, 1]])
    )
    lower = np.zeros((4, 4))
    lower[np.tril_indices(4)] = cholesky_factors(channels, np.array([rho]), matrices, [])[0]
    pairs, rho_bar = lower.reshape(2, 2, 4), np.sqrt(1 - np.square(rho))
    w = [rho[i] * pairs[i, 0] + rho_bar[i] * pairs[i, 1] for i in (0, 1)]
    z = [rho_bar[i] * pairs[i, 0] - rho[i] * pairs[i, 1] for i in (0, 1)]
    expected = np.kron([[1, 0], [0, 0]], matrices.spots) + np.kron(
        [[0, 0], [0, 1]], matrices.factors
    )
    assert np.array(w + z) @ np.transpose(w + z) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("paths", [2048, pytest.param(20_000, marks=pytest.mark.slow)])
def test_two_standard_errors_cover_the_truth(black_model, paths):
    """The smaller run has plain noise, and the larger Sobol points in unequal replicates."""
    products = [
        lsv.European(option="call", strike=100, expiry=1),
        lsv.DoubleNoTouch(lower=60, upper=150, expiry=1),
    ]
    truth, seeds = np.array([black_scholes(1, 100, 1), double_no_touch(60, 150, 1)]), 150
    runs = [black_model.price(products, paths=paths, seed=seed, threads=1) for seed in range(seeds)]
    scores = (np.array([[p.price for p in run] for run in runs]) - truth) / [
        [p.std_error for p in run] for run in runs
    ]
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(seeds)
    assert np.abs(scores.std(axis=0) - 1).max() < 3.5 / np.sqrt(2 * seeds)
    assert (np.abs(scores) < 2).mean() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / scores.size)


def test_sobol_points_cut_the_error(black_model, monkeypatch):
    call = lsv.European(option="call", strike=100, expiry=1)
    steered = black_model.price(call, paths=1 << 17).std_error
    monkeypatch.setattr("gpu_lsv.pricing.sampling.KNOTS", 0)
    assert steered < black_model.price(call, paths=1 << 17).std_error / 3
