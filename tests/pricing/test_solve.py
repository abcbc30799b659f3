"""Solving for a field or a term."""

from dataclasses import replace

import numpy as np
import pytest
from dated_cases import flat_model
from pricing_cases import RATE, VOL, YIELD, black_scholes, chance_above

import gpu_lsv as lsv

RUN = {"paths": 1 << 15, "threads": 1}
CALL = lsv.European(option="call", strike=100, expiry=1)
NOTE = lsv.Script(
    expiry=1,
    terms={"coupon": 0.0, "levels": [90, 80]},
    events=[
        lsv.Event(dates=2, do="if spot > levels[i]: pay(coupon)"),
        lsv.Event(dates="expiry", do="pay(1)"),
    ],
)


@pytest.fixture(scope="module")
def model():
    return flat_model(VOL, spot=100, rate=RATE, dividend_yield=YIELD)


def annuity(first, second):
    return sum(np.exp(-RATE * t) * chance_above(x, t) for x, t in ((first, 0.5), (second, 1)))


@pytest.mark.usefixtures("backend")
def test_the_fair_coupon_is_the_formulas(model):
    found = model.solve(NOTE, "coupon", 1.0, **RUN)
    assert abs(found.solved - (1 - np.exp(-RATE)) / annuity(90, 80)) < 4 * found.solved_std_error
    assert found.solved_std_error < 0.005 * found.solved
    assert found.price == pytest.approx(np.exp(-RATE))


@pytest.mark.parametrize("strike", [35.0, 100.0, 131.0, 190.0])
def test_a_strike_is_found_from_near_and_far(model, strike):
    target = black_scholes(1, strike, 1)
    found = model.solve(CALL, "strike", target, **RUN)
    assert abs(found.solved - strike) < 4 * found.solved_std_error < 0.02 * strike
    again = model.price(replace(CALL, strike=found.solved), **RUN)
    assert abs(again.price - target) < 0.1 * again.std_error


def test_a_list_moves_in_parallel(model):
    note = replace(NOTE, terms=NOTE.terms | {"coupon": 1.0})
    found = model.solve(note, "levels", np.exp(-RATE) + annuity(105, 95), **RUN)
    assert abs(found.solved - 105) < 4 * found.solved_std_error < 1.5


@pytest.mark.slow
def test_the_standard_error_of_a_barrier_is_its_spread_over_seeds(model):
    option = lsv.Barrier(
        kind="up-and-out", option="call", strike=100, barrier=130, expiry=1, monitoring=4
    )
    found = [model.solve(option, "barrier", 4.0, seed=seed, **RUN) for seed in range(20)]
    spread = np.std([one.solved for one in found], ddof=1)
    assert 0.6 < spread / np.mean([one.solved_std_error for one in found]) < 1.5


def test_a_product_without_the_name_is_priced_and_says_so(model):
    note, call = model.solve([NOTE, CALL], "coupon", 1.0, **RUN)
    assert note.solved > 0
    assert (call.solved, call.price) == (None, model.price([NOTE, CALL], **RUN)[1].price)
    assert call.warnings == (
        "Product 2 (european): it has no coupon, so nothing is solved for it.",
    )


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("strik", 5, "did you mean 'strike'?"),
        ("expiry", 5, "No product has a number 'expiry'"),
        ("strike", 120, "no strike gives a price of 120. From"),
        ("strike", float("nan"), "give a finite number"),
    ],
)
def test_what_cannot_be_solved_is_refused(model, name, target, message):
    with pytest.raises(lsv.InputError, match=message):
        model.solve(CALL, name, target, **RUN)


def test_a_jump_past_the_price_is_no_root(model):
    coupons = [lsv.Event(dates="monthly", do="if i < count: pay(1)")]
    strip = lsv.Script(expiry=1, terms={"count": 2}, events=coupons)
    with pytest.raises(lsv.InputError, match=r"jumps between [45]\.\d+ and [45]\.\d+"):
        model.solve(strip, "Count", 5.5, **RUN)
