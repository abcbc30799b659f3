"""Pricing to a standard error."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pricing_cases import black_scholes, double_no_touch

import gpu_lsv as lsv

CORRIDOR = lsv.DoubleNoTouch(expiry=1, lower=70, upper=130)
CALL = lsv.European(option="call", strike=100, expiry=1)


@pytest.mark.parametrize("target", [1e-3, 3e-4])
def test_it_takes_the_paths_that_are_needed_and_not_many_more(black_model, target):
    found = black_model.price(CORRIDOR, target_error=target, threads=1)
    assert 0.6 * target < found.std_error <= target
    assert found.price == pytest.approx(double_no_touch(70, 130, 1), abs=4 * target)
    assert found.warnings == ()


def test_the_noisiest_trade_of_a_list_decides(black_model):
    small, large = black_model.price([CORRIDOR, replace(CORRIDOR, notional=10)], target_error=0.01)
    assert small.std_error < large.std_error <= 0.01 and large.paths > 1 << 14


def test_stopping_when_the_error_looks_small_leaves_it_honest(black_model):
    call, exact = replace(CALL, strike=140), black_scholes(1, 140, 1)
    runs = [black_model.price(call, target_error=0.015, seed=k, threads=1) for k in range(40)]
    assert len({one.paths for one in runs}) > 5
    misses = np.array([(one.price - exact) / one.std_error for one in runs])
    assert abs(misses.mean()) < 3.5 / np.sqrt(40)
    assert abs(misses.std() - 1) < 3.5 / np.sqrt(80)


def test_a_trade_that_few_paths_pay_is_not_taken_to_have_no_error(black_model):
    found = black_model.price(replace(CALL, strike=330), target_error=1.0, threads=1)
    assert found.paths > 1 << 16 and found.warnings == ()
    assert found.price == pytest.approx(black_scholes(1, 330, 1), abs=4 * found.std_error)


def test_paths_is_then_the_most_to_take(black_model):
    found = black_model.price(CORRIDOR, target_error=1e-7, paths=50_000, threads=1)
    assert found.paths == 50_176
    assert "the target is 1e-07" in found.warnings[0]


@pytest.mark.parametrize(("target", "message"), [(0, "target_error is 0"), (1e-9, "would take")])
def test_a_target_out_of_reach_is_refused(black_model, target, message):
    with pytest.raises(lsv.InputError, match=message):
        black_model.price(CORRIDOR, target_error=target, threads=1)


def test_results_that_are_no_prices_meet_the_target_or_say_so(black_model):
    note = lsv.Autocallable(expiry=1, observations=2, autocall_barrier=100, coupon=0.05)
    pair = lsv.Basket(assets={"A": black_model, "B": black_model}, correlation=0.5)
    for compute, error_of in (
        (partial(black_model.endings, note), lambda one: one.std_error.max()),
        (partial(black_model.cash_flows, note), lambda one: one.flows[-1].std_error),
        (partial(black_model.forward_smile, reset=0.5, expiry=1), lambda one: one.std_error.max()),
        (partial(pair.realised_correlation, expiry=0.1), lambda one: one.std_error.max()),
    ):
        short = compute(target_error=1e-9, paths=1 << 14, threads=1)
        assert "allow more paths" in short.warnings[-1]
        found = compute(target_error=0.8 * error_of(short), threads=1)
        assert error_of(found) <= 0.8 * error_of(short) and not found.warnings
        with pytest.raises(lsv.InputError, match="raise target_error"):
            compute(target_error=1e-9, threads=1)
    assert "not used" in black_model.paths(4, target_error=0.1).warnings[-1]
