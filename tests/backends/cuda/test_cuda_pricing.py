"""Products on the cuda backend against the numpy backend, on the same paths."""

import numpy as np
import pytest
from small_runs import FACTORS, calibrate, every_product


def spot_of(model):
    return float(model.curves.forward(0.0))


@pytest.mark.parametrize("factor", ["heston", "rough lift", "user"])
@pytest.mark.parametrize(("precision", "in_errors"), [("float32", 0.1), ("float64", 1e-8)])
def test_every_product_matches_numpy(device, monkeypatch, factor, precision, in_errors):
    monkeypatch.setattr("gpu_lsv.backends.cuda.backend.CudaBackend.batch", 1024)
    model = calibrate(FACTORS[factor], backend="numpy")
    book = every_product(spot_of(model))
    prices = model.price(book, paths=2500, backend="cuda", precision=precision)
    references = model.price(book, paths=2500, backend="numpy")
    for product, price, reference in zip(book, prices, references, strict=True):
        assert price.backend == "cuda"
        assert abs(price.price - reference.price) < in_errors * reference.std_error, product
        assert price.std_error == pytest.approx(reference.std_error, rel=in_errors)


@pytest.mark.slow
def test_greeks_and_stored_paths_match_numpy(device):
    model = calibrate(backend="numpy")
    barrier, on_cuda = every_product(spot_of(model))[3], {"backend": "cuda", "precision": "float64"}
    greeks = model.greeks(barrier, paths=1024, **on_cuda)
    reference = model.greeks(barrier, paths=1024, backend="numpy")
    for name in ("delta", "gamma", "vega"):
        assert getattr(greeks, name).value == pytest.approx(getattr(reference, name).value, 1e-5)
    paths, reference = model.paths(300, **on_cuda), model.paths(300, backend="numpy")
    np.testing.assert_allclose(paths.spot, reference.spot, rtol=1e-10)
    np.testing.assert_allclose(paths.variance, reference.variance, atol=1e-10)


def test_pricing_does_not_wait_at_each_step(emulated):
    model, waits = calibrate(backend="cuda"), []
    for substeps in (1, 3):
        emulated.ledger.clear()
        model.price(every_product(spot_of(model)), paths=1024, substeps=substeps, backend="cuda")
        waits.append(emulated.ledger["waits"])
    assert waits[0] == waits[1] > 0
