"""Every cell of the table in docs/capabilities.md either works or is refused, as it says."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import capability_cases
import numpy as np
import pytest
from capability_cases import CALL, HESTON, MODELS, RATE, calibrate
from pricing_cases import agrees, black

import gpu_lsv as lsv

PAGE = (Path(__file__).parents[1] / "docs" / "capabilities.md").read_text("utf-8")
HEADER, _, *ROWS = (
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in PAGE.split("\n\n")[2].splitlines()
)
RUN = {"paths": 1 << 14, "threads": 1}
# So few particles miss a vol by up to about half a point, which is this much of the call.
MISFIT = 0.15
model_of = cache(calibrate)


def market_call(model, spot_share=1.0):
    forward, vol = model.curves.forward(0.25), model.surface.implied_vol(0.25, 100)
    return model.curves.discount(0.25) * black(1, forward * spot_share, 100, vol**2 * 0.25)


def check(name, request):
    assert model_of(name).check(paths=1, threads=1).rms_bp()["model"] < 100


def booked_trade(name, request):
    """Half of its average is fixed at 90, so it is half a call struck at 100."""
    dates = ["2025-12-05", 0.25]
    asian = lsv.Asian(option="call", strike=95, expiry=0.25, fixings=dates)
    found = model_of(name).price(asian, fixings={dates[0]: 90}, **RUN)
    assert found.price == pytest.approx(model_of(name).price(CALL, **RUN).price / 2)


def risk(name, request):
    model = model_of(name)
    found = model.risk(CALL, **RUN)
    growth = float(model.curves.forward(0.25)) / 100
    delta = (market_call(model, 1.001) - market_call(model, 0.999)) / 0.2
    assert found.delta_sticky_strike.value == pytest.approx(delta, abs=0.04)
    assert found.vega.value == pytest.approx(19.8 * growth**0.5, rel=0.1)


def error_budget(name, request):
    found = model_of(name).error_budget(CALL, **RUN)
    assert abs(found.price - market_call(model_of(name))) < 4 * found.total_error < 1
    assert found.calibration_error > 0


def saved(name, request):
    model, path = model_of(name), request.getfixturevalue("tmp_path") / "model.npz"
    model.save(path)
    loaded = lsv.load_model(path, factor=model.factor if name == "your own factor" else None)
    assert loaded.price(CALL, **RUN).price == model.price(CALL, **RUN).price


def cuda(name, request):
    request.getfixturevalue("emulated")
    found, expected = (
        calibrate(name, particles=512, **run).price(CALL, paths=512, **run)
        for run in ({"backend": "cuda", "precision": "float64"}, {"backend": "numpy"})
    )
    assert (found.backend, found.price) == ("cuda", pytest.approx(expected.price, rel=1e-6))


@cache
def alone_and_over_ranks():
    mpiexec = Path(sys.executable).with_name("mpiexec")
    if not mpiexec.exists():
        pytest.skip("the mpich package is not installed")
    command = [mpiexec, "-n", "2", sys.executable, capability_cases.__file__]
    printed = subprocess.check_output(command, env=os.environ | {"UCX_TLS": "self,sm"}, timeout=600)
    return capability_cases.results(), json.loads(printed)


def mpi(name, request):
    alone, shared = (results[name] for results in alone_and_over_ranks())
    if isinstance(shared, str):
        raise lsv.InputError(shared)
    assert shared == alone


def in_a_basket(name, request):
    basket = lsv.Basket(assets={"A": model_of("Heston"), "B": model_of(name)}, correlation=0.7)
    call = lsv.European(option="call", strike=100, expiry=0.25, underlying="B")
    agrees(basket.price(call, **RUN), market_call(model_of(name)), MISFIT)


def with_rates(name, request):
    model = calibrate(name, hull_white=RATE)
    agrees(model.price(CALL, **RUN), market_call(model), MISFIT)


def with_touches(name, request):
    touch = lsv.DoubleNoTouch(lower=88, upper=112, expiry=0.25)
    local_vol = calibrate(name, factor=HESTON, mixing=0)
    quote = np.mean([model.price(touch, **RUN).price for model in (local_vol, model_of(name))])
    model = calibrate(name, touches=[(touch, quote)])
    assert 0.3 < model.mixing.value[0] < 0.95
    agrees(model.price(touch, **RUN), quote, 0.01)


def to_quantlib(name, request):
    pytest.importorskip("QuantLib")
    leverage = model_of(name).to_quantlib().leverage
    assert leverage.localVol(0.13, 95, True) == pytest.approx(
        model_of(name).leverage(0.13, 95), 1e-3
    )


SLOW = {"risk", "error budget", "MPI", "with touches"}
CELLS = [
    pytest.param(
        row[0], column, cell, id=f"{column}-{row[0]}", marks=[pytest.mark.slow] * (column in SLOW)
    )
    for place, column in enumerate(HEADER[1:], 1)
    for row in ROWS
    for cell in [row[place]]
]


def test_the_table_has_every_model():
    assert [row[0] for row in ROWS] == list(MODELS)


@pytest.mark.parametrize(("name", "column", "cell"), CELLS)
def test_a_cell(name, column, cell, request):
    run = globals()[column.lower().replace(" ", "_")]
    if cell == "yes":
        run(name, request)
        return
    assert cell == "no"
    with pytest.raises(lsv.InputError, match="; "):  # a cause, and then a remedy
        run(name, request)
