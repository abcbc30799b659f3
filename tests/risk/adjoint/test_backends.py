"""The sweep gives the same on every backend, in any batches, and in bounded memory."""

import tracemalloc

import adjoint_cases as cases
import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.risk.adjoint import driver, passes

RATES = {
    "hull_white": lsv.HullWhite(mean_reversion=0.03, vol=0.02, rho=0.2),
    "foreign_hull_white": lsv.HullWhite(mean_reversion=0.05, vol=0.02, rho=0.4),
}
NOTE = lsv.Autocallable(
    expiry=0.25,
    observations=[0.1, 0.15, 0.2, 0.25],
    autocall_barrier=102,
    coupon=0.02,
    coupon_barrier=95,
    protection_barrier=90,
    protection_monitoring="continuous",
)


@pytest.fixture(scope="module")
def model():
    surface = cases.flat_surface(0.2, 0.25, rate=0.03)
    return lsv.calibrate(surface, cases.HESTON, particles=1 << 13, steps_per_year=12, **RATES)


@pytest.fixture
def few_paths(monkeypatch):
    monkeypatch.setattr(driver, "REPLICATES", 4)
    monkeypatch.setattr(driver, "_FEWEST_TRIAL_PATHS", 2048)
    monkeypatch.setattr(driver, "_GAP_PATHS", 1024)


def arrays(model, product=NOTE, paths=2048, **running):
    (found,) = cases.swept(model, [product], paths=paths, **running)
    (asset,) = found.assets
    return (
        found.price,
        found.by_log_discount,
        asset.by_log_vol,
        asset.by_log_pure_forward,
        asset.model_delta,
    )


@pytest.mark.usefixtures("few_paths")
@pytest.mark.parametrize(
    "backend", ["cpu", pytest.param("cuda", marks=pytest.mark.slow)], indirect=True
)
@pytest.mark.parametrize("product", [NOTE, lsv.VarianceSwap(expiry=0.25, fixings="continuous")])
def test_the_kernels_agree_with_numpy(model, product, backend):
    ours, reference = (
        arrays(model, product, backend=name, precision="float64") for name in (backend, "numpy")
    )
    for own, expected in zip(ours, reference, strict=True):
        np.testing.assert_allclose(
            own, expected, rtol=0, atol=1e-5 * np.abs(expected).max() + 1e-12
        )


@pytest.mark.usefixtures("few_paths")
def test_threads_change_no_bit(model):
    one, three = (arrays(model, paths=1 << 16, threads=threads) for threads in (1, 3))
    for own, expected in zip(one, three, strict=True):
        np.testing.assert_array_equal(own, expected)


@pytest.mark.usefixtures("few_paths")
def test_a_weight_too_large_for_the_bins_is_not_cut(model, monkeypatch):
    expected = arrays(model)[2]
    monkeypatch.setattr(passes, "_FIRST_ROOM", 1e-4)
    np.testing.assert_allclose(arrays(model)[2], expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.usefixtures("few_paths")
def test_memory_does_not_grow_with_the_paths(model):
    def peak(paths):
        tracemalloc.start()
        arrays(model, paths=paths, threads=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    few = peak(1 << 15)
    assert peak(1 << 17) < 1.2 * few
