"""Paths that no trade needs any more are left behind, and no price changes by a bit."""

import numpy as np
import pytest
from small_runs import FACTORS, calibrate

import gpu_lsv as lsv
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import NONE
from gpu_lsv.engine.select import select_backend

MODELS = {
    "heston": {},
    "two-factor": {"factor": FACTORS["two-factor"]},
}


def last_positions(monkeypatch, model, ends_paths, **running):
    """The price of a note that most paths leave early, and x where the run left each path."""
    spot, run_together, seen = float(model.curves.spot), Backend.run_together, []
    note = lsv.Autocallable(
        expiry=0.25,
        observations=[0.1, 0.17, 0.25],
        autocall_barrier=spot,
        coupon=0.02,
        protection_barrier=0.9 * spot,
        protection_monitoring="continuous",
    )

    def spy(backend, runs, *more):
        for part in (part for run in runs for part in run.parts if "alive_row" in part.arguments):
            if not ends_paths:
                part.arguments = part.arguments | {"alive_row": NONE}
        run_together(backend, runs, *more)
        seen.extend(np.array(backend.to_host(run.particles.x())) for run in runs)

    with monkeypatch.context() as patch:
        patch.setattr(Backend, "run_together", spy)
        return model.price(note, paths=4500, **running).price, max(seen, key=len)


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(
    ("backend", "precision"),
    [("numpy", "float64"), ("cpu", "float64"), ("cpu", "float32"), ("cuda", "float32")],
)
def test_ended_paths_stop_and_the_price_keeps_its_bits(
    request, monkeypatch, backend, precision, options
):
    if backend == "cuda":
        request.getfixturevalue("emulated")
        select_backend("cuda")  # the self-test
    model = calibrate(backend="cpu", steps_per_year=120, **options)
    running = {"backend": backend, "precision": precision}
    price, x = last_positions(monkeypatch, model, True, **running)
    whole_price, whole_x = last_positions(monkeypatch, model, False, **running)
    assert price == whole_price
    assert 0.2 < np.mean(x == whole_x) < 0.6
