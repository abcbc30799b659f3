"""Discrete dividends through the calibration, the check and the products."""

from types import SimpleNamespace

import numpy as np
import pytest
from pricing_cases import CASE_A, agrees, flat_surface
from scipy.linalg import solve_banded

import gpu_lsv as lsv

RATE, VOL = 0.05, 0.3
SCHEDULES = [
    ([(0.4, 4, 0)], (23.169509, 11.88345, 5.490408)),
    ([(0.4, 4, 0), (1.4, 4, 0)], (22.844453, 11.439008, 5.11515)),
    ([(0.4, 3, 0.01), (1.4, 2, 0.02)], (22.986139, 11.645348, 5.291805)),
]
RUN = {"paths": 1 << 17, "threads": 1}


def calibrate(schedule, mixing, particles=256, steps_per_year=24):
    ex_date, cash, proportional = np.transpose(schedule)
    dividends = lsv.Dividends(ex_date=ex_date, cash=cash, proportional=proportional)
    surface = flat_surface(curves=lsv.Curves.from_rates(spot=100, rate=RATE, dividends=dividends))
    sizes = {"particles": particles, "steps_per_year": steps_per_year, "threads": 1}
    return lsv.calibrate(surface, CASE_A, mixing=mixing, **sizes)


@pytest.fixture(scope="module")
def model():
    return calibrate(SCHEDULES[2][0], 0)


@pytest.mark.parametrize("mixing", [0, 1])
@pytest.mark.parametrize(("schedule", "values"), SCHEDULES)
def test_calls_have_their_closed_form_prices(schedule, values, mixing):
    model = calibrate(schedule, mixing, 1 << 18 if mixing else 256)
    calls = [lsv.European(option="call", strike=strike, expiry=1) for strike in (80, 100, 120)]
    for found, value in zip(model.price(calls, **RUN), values, strict=True):
        agrees(found, value, bias=0.01 * mixing)  # 3 bp of vol, for the calibration's noise


def test_the_check_gives_black_vols_on_the_forward(model):
    check = model.check(paths=1 << 18, threads=1)
    assert np.abs(check.surface_vol - VOL).min() > 30e-4
    assert check.rms_bp()["model"] < 2 * check.rms_bp()["noise"] < 5


def knock_out_by_finite_differences(curves, lower, upper, value):
    """Crank–Nicolson in S for dS = r S dt + σ (S − D) dW, with the drop as a jump condition."""
    spot, per_year = np.linspace(lower, upper, 1601), 2000
    price, dt, ds = value(spot), 1 / per_year, spot[1] - spot[0]
    since_kink = 0
    for step in range(per_year, 0, -1):
        if step == round(0.4 * per_year):
            price, since_kink = np.interp(spot * 0.99 - 3, spot, price, left=0), 0
        price[[0, -1]] = 0
        implicit, since_kink = 1 if since_kink < 4 else 0.5, since_kink + 1
        spread, drift = (
            (VOL * (spot - curves.floor((step - 0.5) * dt)) / ds) ** 2 / 2,
            RATE * spot / ds / 2,
        )
        up, middle, down = (
            dt * term[1:-1] for term in (spread + drift, -2 * spread - RATE, spread - drift)
        )
        right = price[1:-1] + (1 - implicit) * (
            up * price[2:] + middle * price[1:-1] + down * price[:-2]
        )
        band = -implicit * np.array([np.roll(up, 1), middle - 1 / implicit, np.roll(down, -1)])
        price[1:-1] = solve_banded((1, 1), band, right)
    return np.interp(100, spot, price)


@pytest.mark.parametrize(
    ("product", "lower", "upper", "value"),
    [
        (lsv.DoubleNoTouch(lower=75, upper=125, expiry=1), 75, 125, np.ones_like),
        (
            lsv.Barrier(kind="down-and-out", option="put", strike=110, barrier=85, expiry=1),
            85,
            400,
            lambda spot: np.maximum(110 - spot, 0),
        ),
        (
            lsv.Barrier(kind="up-and-out", option="call", strike=80, barrier=115, expiry=1),
            15,
            115,
            lambda spot: np.maximum(spot - 80, 0),
        ),
    ],
)
@pytest.mark.slow
def test_barriers_across_an_ex_date_match_finite_differences(model, product, lower, upper, value):
    expected = knock_out_by_finite_differences(model.curves, lower, upper, value)
    agrees(model.price(product, paths=1 << 19, threads=1), expected, bias=1e-3 * expected)


def test_a_barrier_below_the_dividends_value_is_never_touched(model):
    found = model.price(lsv.NoTouch(barrier=1, expiry=1), paths=1024)
    assert found.price == pytest.approx(np.exp(-RATE))


def test_the_spot_drops_on_the_ex_date_and_the_payoff_can_add_it_back(model):
    spot = model.paths(50, dates=[0.4 - 1e-7, 0.4], precision="float64").spot
    assert spot[:, 1] == pytest.approx(spot[:, 0] * 0.99 - 3, rel=1e-3)
    total_return = SimpleNamespace(
        expiry=1,
        dates=[1],
        observe=lambda state, path: path.spot * path.xp.exp(path.dividend),
        payoff=lambda state, path: state,
    )
    agrees(model.price(total_return, **RUN), 100)


def test_the_leverage_is_read_at_the_spot_and_a_bump_keeps_the_cash(model):
    lsv_model = calibrate(SCHEDULES[1][0], 1, 4096)
    leverage, j = lsv_model.leverage, int(lsv_model.leverage.slice_at(0.3))
    assert leverage(0.3, np.exp(leverage.log_spots[j])) == pytest.approx(leverage.values[j])
    forward = lsv.European(option="call", strike=0, expiry=1)
    agrees(model.greeks(forward, vega=False, **RUN).delta, 0.99)
    with pytest.raises(lsv.InputError, match="spot jumps"):
        model.to_quantlib()
