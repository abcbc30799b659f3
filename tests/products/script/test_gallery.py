"""Each term sheet of the gallery against a simulation that shares no code with it."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from dated_cases import TODAY, dated, flat_model
from gallery_cases import CORRELATION, PAYMENTS, RATE, SPOTS, VOLS, YIELD, Year
from pricing_cases import agrees, black

import gpu_lsv as lsv
from gpu_lsv.cli.main import main
from gpu_lsv.products.gallery import term_sheets

SEPTEMBER = datetime.date(2025, 9, 15)
QUANTO = "quanto-reverse-convertible"
"""It needs an exchange rate, and has a closed form in place of a simulation."""
AGES = {  # the start, and the corners of each asset's closes since then
    "fresh": (TODAY, [[], []]),
    "calm": (SEPTEMBER, [[103, 99, 101, 100.5], [52, 55, 49, 50]]),
    "stormy": (SEPTEMBER, [[100, 68, 113, 97, 99], [55, 50, 45, 41, 49]]),
    "later": (datetime.date(2026, 4, 6), [[], []]),
}


@pytest.fixture(scope="module")
def basket():
    market = {"rate": RATE, "dividend_yield": YIELD, "horizon": 1.3}
    models = (flat_model(vol, spot=spot, **market) for vol, spot in zip(VOLS, SPOTS, strict=True))
    assets = {name: dated(one, TODAY) for name, one in zip("AB", models, strict=True)}
    return lsv.Basket(assets=assets, correlation=CORRELATION)


@pytest.fixture(scope="module")
def sheets(tmp_path_factory):
    path = tmp_path_factory.mktemp("gallery") / "all.toml"
    path.write_text("\n".join(term_sheets().values()), "utf-8")
    return {one.name: one for one in lsv.read_products(path)}


def needs_a_basket(name):
    return "Needs a basket" in term_sheets()[name].splitlines()[0]


@pytest.fixture(scope="module", params=list(AGES))
def both_values(request, basket, sheets):
    """For each sheet our price, and the other's with its standard error and its mean size."""
    start, corners = AGES[request.param]
    count = max(np.busday_count(start, TODAY), 0)
    place = np.linspace(0, 1, count)
    past = [np.interp(place, np.linspace(0, 1, len(c)), c) if c else [] for c in corners]
    year = Year(start, TODAY, past)
    closes = {
        asset: dict(zip(year.days[:count].tolist(), own, strict=True))
        for asset, own in zip("AB", past, strict=True)
    }
    found = {}
    for model, fixings in ((basket, closes), (basket.assets["A"], closes["A"])):
        names = [name for name in PAYMENTS if needs_a_basket(name) == (model is basket)]
        if start > TODAY:  # the sheets on a basket, and two with an initial level that is to come
            names = [n for n in names if model is basket or n in ("lookback", "snowball")]
        trades = [replace(sheets[name], start_date=start, expiry=year.expiry) for name in names]
        prices = model.price(trades, fixings=fixings if count else None, paths=1 << 15, threads=1)
        for name, price in zip(names, prices, strict=True):
            value = np.array(year.value(PAYMENTS[name](year))) * sheets[name].notional
            found[name] = price, *value
    return found


@pytest.mark.slow
def test_every_sheet_agrees_with_its_own_simulation(both_values):
    assert len(both_values) >= 6
    misses = {
        name: (ours.price, value, noise)
        for name, (ours, value, error, _) in both_values.items()
        if abs(ours.price - value) > 3.5 * (noise := np.hypot(ours.std_error, error)) + 1e-6
    }
    assert misses == {}
    for name, (ours, _, error, size) in both_values.items():
        assert np.hypot(ours.std_error, error) <= 0.025 * size + 1e-9, name


@pytest.mark.parametrize(("start", "initial"), [(TODAY, 100), (SEPTEMBER, 115)])
def test_the_quanto_has_its_closed_form(sheets, start, initial):
    foreign, fx_vol, rho, vol = 0.01, 0.1, -0.4, VOLS[0]
    stock = dated(flat_model(vol, spot=100, rate=foreign, dividend_yield=YIELD), TODAY)
    currencies = {"currency": "USD", "currencies": {"A": "EUR"}, "pairs": {"FX": "EURUSD"}}
    basket = lsv.Basket(assets={"A": stock, "FX": fx_vol}, correlation=rho, rate=RATE, **currencies)
    year = Year(start, TODAY, [[1] * max(np.busday_count(start, TODAY), 0)] * 2, pairs=1)
    trade = replace(sheets[QUANTO], start_date=start, expiry=year.expiry)
    closes = {"A": {start: initial, datetime.date(2025, 12, 15): 90}} if start < TODAY else None

    expiry, times, strike = year.times[-1], year.times[year.quarters], 0.9 * initial
    forward = 100 * np.exp((foreign - YIELD - rho * vol * fx_vol) * expiry)
    redemption = 1 - black(-1, forward, strike, vol**2 * expiry) / strike
    value = 0.02 * np.exp(-RATE * times[times > 0]).sum() + np.exp(-RATE * expiry) * redemption
    found = basket.price(trade, fixings=closes, paths=1 << 15, threads=1)
    agrees(found, 100 * value, resolution=1e-3)


def test_every_sheet_is_read_and_has_a_simulation(sheets):
    assert list(sheets) == list(term_sheets()) == sorted([*PAYMENTS, QUANTO])
    assert len(sheets) >= 20


def test_the_command_lists_the_sheets_and_prints_one(capsys):
    assert main(["example"]) == 0
    listing = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in listing[:-2]] == sorted([*PAYMENTS, QUANTO])
    assert main(["example", "Shark_Fin.toml"]) == 0
    assert capsys.readouterr().out == term_sheets()["shark-fin"]
    assert main(["example", "snowbal"]) == 2
    assert "did you mean 'snowball'?" in capsys.readouterr().err
