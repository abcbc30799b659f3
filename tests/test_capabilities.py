"""Every cell of the table in docs/capabilities.md either works or is refused, as it says."""

import json
import os
import subprocess
import sys
from dataclasses import replace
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
    """The error is within the check's noise and the calibration's, which has as many paths."""
    exact_sums = "sums" in MODELS[name]
    particles, steps = (4096, 24) if exact_sums else (1 << 15, None)
    model = calibrate(name, particles=particles, steps_per_year=steps)
    found = model.check(paths=particles, threads=1).rms_bp()
    assert found["noise"] < (15 if exact_sums else 6)
    assert found["model"] < 3 * np.sqrt(2) * found["noise"]


def forward_smile(name, request):
    """Struck almost today, it is today's smile."""
    model = model_of(name)
    found = model.forward_smile(reset=1e-5, expiry=0.25, moneyness=[1.0], **RUN)
    price, forward = model.price(CALL, **RUN), model.curves.forward(0.25)
    again = black(1, forward, 100, found.implied_vol[0] ** 2 * 0.25) * model.curves.discount(0.25)
    assert again == pytest.approx(price.price, abs=6 * price.std_error)


def paths(name, request):
    model = model_of(name)
    spot = model.paths(1 << 14, dates=[0.25], threads=1).spot[:, 0]
    values = model.curves.discount(0.25) * np.maximum(spot - 100, 0)
    error = values.std() / np.sqrt(spot.size)
    assert values.mean() == pytest.approx(model.price(CALL, **RUN).price, abs=4 * error)


def script(name, request):
    event = lsv.Event(dates="expiry", do="pay(max(spot - 100, 0))")
    own, call = model_of(name).price([lsv.Script(expiry=0.25, events=[event]), CALL], **RUN)
    assert own.price == pytest.approx(call.price, rel=1e-12)


def early_exercise(name, request):
    """It is worth more than the European put, by less than the interest on its strike."""
    terms = {"option": "put", "strike": 110, "expiry": 0.25}
    puts = [lsv.American(exercise_dates=4, **terms), lsv.European(**terms)]
    american, european = model_of(name).price(puts, **RUN)
    noise = 4 * np.hypot(american.std_error, european.std_error)
    assert -noise < american.price - european.price < 110 * 0.03 * 0.25


def vix(name, request):
    """The surface fixes E[VIX²], and a future lies below its root by the convexity."""
    model = model_of(name)
    future = model.price(lsv.Futures(expiry=0.05, underlying="VIX"), **RUN)
    swap = 100 * model.surface.variance_swaps()[0].vol
    assert 0.85 * swap < future.price < 1.02 * swap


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


def model_range(name, request):
    """Every model of the surface gives a vanilla its market price."""
    model = model_of(name)
    found = model.model_range(CALL, panel={"local vol": (HESTON, 0)}, **RUN).figures()
    assert found["model_low"] < found["model_high"]
    for end in ("model_low", "model_high"):
        assert found[end] == pytest.approx(market_call(model), abs=MISFIT + 4 * found["std_error"])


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


def quanto(name, request):
    """Its forward gains about −ρ σ σ_FX T, which is 2% here."""
    model, currencies = model_of(name), {"currencies": {"A": "EUR"}, "pairs": {"FX": "EURUSD"}}
    assets = {"A": model, "FX": lsv.FlatVol(vol=0.5)}
    basket = lsv.Basket(assets=assets, correlation=-0.6, currency="USD", rate=0.03, **currencies)
    gain = basket.price(lsv.Futures(expiry=0.25), **RUN).price / model.curves.forward(0.25) - 1
    assert gain == pytest.approx(0.6 * 0.5 * 0.25 * model.surface.implied_vol(0.25, 100), rel=0.25)


def local_correlation(name, request):
    """Each asset keeps its own law under it."""
    assets = {"A": model_of("Heston"), "B": model_of(name)}
    sloping = lsv.SlopingCorrelation(level=0.5, slope=-0.6)
    basket = lsv.Basket(assets=assets, correlation=0.5, local_correlation=sloping)
    call = lsv.European(option="call", strike=100, expiry=0.25, underlying="B")
    agrees(basket.price(call, **RUN), market_call(model_of(name)), MISFIT)


def with_rates(name, request):
    # A factor with one Brownian motion leaves the rate no correlation with the spot.
    model = calibrate(name, hull_white=replace(RATE, rho=0) if name == "path-dependent" else RATE)
    agrees(model.price(CALL, **RUN), market_call(model), MISFIT)


def with_touches(name, request):
    """The corridor is lopsided, as an even one hardly depends on a path-dependent mixing."""
    touch, run = lsv.DoubleNoTouch(lower=80, upper=106, expiry=0.25), RUN | {"paths": 1 << 17}
    local_vol = calibrate(name, factor=HESTON, mixing=0)
    quote = np.mean([model.price(touch, **run).price for model in (local_vol, model_of(name))])
    model = calibrate(name, touches=[(touch, quote)])
    assert 0.3 < model.mixing.value[0] < 0.95
    agrees(model.price(touch, **run), quote, 0.01)


def to_quantlib(name, request):
    pytest.importorskip("QuantLib")
    leverage = model_of(name).to_quantlib().leverage
    assert leverage.localVol(0.13, 95, True) == pytest.approx(
        model_of(name).leverage(0.13, 95), 1e-3
    )


SLOW = {"check", "early exercise", "VIX", "risk", "error budget", "MPI", "with touches"}
CAUSES = {
    **dict.fromkeys(("in a basket", "quanto", "local correlation"), "have stochastic rates"),
    "VIX": "a user's factor is its own",
    "MPI": "every particle to every rank",
    "with rates": "sums weighted by the discount factor",
    ("cash dividends", "with rates"): "do not work with cash dividends",
    ("mixing by expiry", "with touches"): "mixing",
    ("your own factor", "with touches"): "no mixing to fit",
    "to QuantLib": "take only Heston",
    ("Heston by expiry", "to QuantLib"): "varies by expiry",
    ("mixing by expiry", "to QuantLib"): "varies by expiry",
    ("cash dividends", "to QuantLib"): "discrete dividends",
    ("proportional dividends", "to QuantLib"): "discrete dividends",
    ("stochastic rates", "to QuantLib"): "stochastic rates",
}
"""What each refusal must name, by its column or by its cell."""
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
    cause = CAUSES.get((name, column)) or CAUSES[column]
    with pytest.raises(lsv.InputError, match=f"{cause}.*; ."):  # and then a remedy
        run(name, request)
