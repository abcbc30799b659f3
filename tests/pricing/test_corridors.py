"""Corridors that open later, close early, or open on some batches alone."""

from types import SimpleNamespace

import numpy as np
import pytest
from pricing_cases import RATE, agrees, double_no_touch, on_every_backend
from scipy.stats import norm

import gpu_lsv as lsv


def window(opens, expiry, open_corridor):
    return SimpleNamespace(
        expiry=expiry,
        dates=(opens,),
        observe=lambda state, path: open_corridor(path),
        payoff=lambda corridor, path: corridor.survival if corridor else 0.0,
    )


def later_no_touch(lower, upper, opens, closes):
    law = norm(np.log(100) - 0.015 * opens, 0.3 * np.sqrt(opens))
    return np.exp(-RATE * opens) * law.expect(
        lambda x: double_no_touch(lower, upper, closes - opens, np.exp(x)),
        lb=np.log(lower),
        ub=np.log(upper),
    )


@pytest.mark.parametrize("expiry", [0.51, 0.8])
def test_a_narrow_corridor_that_opens_later_gets_finer_steps(black_model, expiry):
    product = window(0.5, expiry, lambda path: path.corridor(98, 102, until=0.51))
    found = black_model.price(product, paths=1 << 19, threads=1)
    exact = later_no_touch(98, 102, 0.5, 0.51) * np.exp(-RATE * (expiry - 0.51))
    agrees(found, exact, resolution=0.07)  # one path in 270 survives
    assert found.counts["steps_added_for_corridors"] > 30


def test_a_corridor_that_the_trial_paths_miss_is_watched_and_counted(black_model):
    product = window(0.25, 0.5, lambda path: path.corridor(80, 125) if path.count > 256 else None)
    found = black_model.price(product, paths=1 << 17, threads=1)
    agrees(found, later_no_touch(80, 125, 0.25, 0.5))
    assert found.counts["unforeseen_corridors"] == 2 and "not refined" in found.warnings[0]


@on_every_backend
def test_a_corridor_that_is_never_the_same_is_refused(black_model):
    levels = iter(np.linspace(70, 80, 100))
    with pytest.raises(lsv.InputError, match="other corridors each time"):
        black_model.price(window(0.25, 0.5, lambda path: path.corridor(next(levels))), paths=256)


def test_how_many_dates_one_launch_takes_changes_nothing(rough_and_ready):
    """Array code in the list ends a launch at each of its dates."""
    products = [
        lsv.OneTouch(barrier=120, expiry=1, pay_at="hit"),
        lsv.Asian(option="call", strike=100, fixings="weekly", expiry=0.7),
    ]
    stepwise = SimpleNamespace(
        expiry=1,
        dates="continuous",
        observe=lambda state, path: path.spot.mean(),
        payoff=lambda mean, path: mean,
    )
    together = [one.price for one in rough_and_ready.price(products, paths=1 << 14)]
    *apart, last = rough_and_ready.price([*products, stepwise], paths=1 << 14)
    assert [one.price for one in apart] == together
    assert "array code" in last.warnings[0]
