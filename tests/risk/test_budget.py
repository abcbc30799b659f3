"""Each part of the error budget against the error that it stands for."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pricing_cases import CASE_A, CURVES, black_scholes, flat_surface
from risk_cases import misses_and_errors, noisy_surface, true_prices

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.saved import SavedUncertainty
from gpu_lsv.risk.step_bias import Trial, step_bias

CALL = lsv.European(option="call", strike=100, expiry=1)
QUICK = {"paths": 1 << 14, "threads": 1}


class Frozen:
    """A lognormal ξ. A user's factor is held through each step, so its bias is of first order."""

    rho = -0.8

    def start(self, xp, count):
        return xp.zeros(count)

    def advance(self, xp, state, t, h, db, extra):
        return state + db

    def variance(self, xp, state, t):
        return xp.exp(2 * state - 2 * t)


def with_vol_error(model, share):
    """The model, with quotes that leave the level of its local vol open by this share."""
    directions = share * np.ones((8, 1, 2))
    nodes = np.array([[-1.0, 1.0]])
    return replace(
        model,
        uncertainty=SavedUncertainty(breakpoints=np.ones(1), nodes=nodes, directions=directions),
    )


def test_an_exact_model_has_little_but_the_noise_of_its_paths(black_model):
    budget, price = black_model.error_budget(CALL, **QUICK), black_model.price(CALL, **QUICK)
    assert (budget.price, budget.std_error) == (price.price, price.std_error)
    assert budget.calibration_error == budget.quote_error == 0
    assert budget.step_error < 4 * budget.std_error
    assert budget.total_error == pytest.approx(math.hypot(budget.std_error, budget.step_error))


def test_the_quotes_part_is_vega_times_what_they_leave_open(black_model):
    budget = with_vol_error(black_model, 0.01).error_budget(CALL, **QUICK)
    assert budget.quote_error == pytest.approx(37.901 * 0.003, rel=0.03)
    assert budget.total_error > budget.quote_error


def test_the_errors_of_a_baskets_quotes_are_independent(black_model):
    """The payoff is the sum of two calls, whose errors would otherwise add up to twice one."""

    class TwoCalls:
        expiry = 1

        def payoff(self, state, path):
            return path.xp.maximum(path.spots - 100, 0).sum(axis=0)

    assets = {name: with_vol_error(black_model, 0.01) for name in "AB"}
    budget = lsv.Basket(assets=assets, correlation=0.5).error_budget(TwoCalls(), **QUICK)
    assert budget.quote_error == pytest.approx(2**0.5 * 37.901 * 0.003, rel=0.03)


def test_a_saved_model_has_the_same_budget(tmp_path):
    settings = {"horizon": 0.2, "particles": 512, "steps_per_year": 8, "threads": 1}
    model, call = lsv.calibrate(noisy_surface(0), CASE_A, **settings), replace(CALL, expiry=0.2)
    model.save(tmp_path / "model.npz")
    saved = lsv.load_model(tmp_path / "model.npz").error_budget(call, **QUICK)
    assert saved.figures() == model.error_budget(call, **QUICK).figures()
    assert saved.quote_error > 0 < saved.calibration_error


def test_an_older_file_says_that_the_quotes_part_is_unknown():
    model = lsv.load_model(Path(__file__).parents[1] / "data" / "model_v1.npz")
    budget = model.error_budget(replace(CALL, strike=model.curves.spot, expiry=0.05), **QUICK)
    assert budget.quote_error is None
    assert "does not say what its quotes leave open" in budget.warnings[-1]
    assert "quotes unknown" in repr(budget)


@pytest.mark.parametrize("order", [0.5, 1, 2])
@pytest.mark.parametrize("stretch", [2.0, 0.5])
def test_the_step_bias_of_any_order_is_recovered(order, stretch):
    near, far = (
        Trial(change=np.array([0.3 * (s**order - 1)]), noise=np.zeros(1), stretch=np.array([s]))
        for s in (stretch, stretch**2)
    )
    assert step_bias(near, far) == pytest.approx([0.3])


@pytest.mark.slow
def test_the_calibrations_part_is_the_spread_over_its_seeds():
    settings = {"particles": 1 << 15, "steps_per_year": 8, "threads": 1}
    surface, swap = flat_surface(0.5), lsv.VarianceSwap(fixings="continuous", expiry=0.5)
    models = [lsv.calibrate(surface, CASE_A, seed=seed, **settings) for seed in range(30)]
    spread = np.std([model.price(swap, paths=1 << 15, threads=1).price for model in models], ddof=1)
    stated = [
        models[0].error_budget(swap, seed=seed, **QUICK).calibration_error for seed in range(3)
    ]
    # Each is known to 13%. Sobol points gain more in long runs, so the stated error may be higher.
    assert 0.6 < np.mean(stated) / spread < 2


@pytest.mark.slow
def test_long_steps_are_measured_and_warned_of():
    """A vanilla's true price is Black's, so its miss is known."""
    surface = lsv.LocalVolSurface(sigma=lambda t, spot: 0.3, curves=CURVES, horizon=1)
    model = lsv.calibrate(surface, Frozen(), particles=1 << 17, steps_per_year=6, threads=1)
    put, run = lsv.European(option="put", strike=100, expiry=1), {"paths": 1 << 17, "threads": 1}
    budget = model.error_budget(put, **run)
    miss = abs(budget.price - black_scholes(-1, 100, 1))
    assert miss > 10 * budget.std_error
    assert 0.5 < budget.step_error / miss < 2
    assert "time steps may bias it" in model.price(put, **run).warnings[0]


def test_exact_steps_draw_no_warning(black_model):
    products = [CALL, lsv.DoubleNoTouch(lower=70, upper=130, expiry=1)]
    assert [one.warnings for one in black_model.price(products, paths=1 << 17, threads=1)] == [
        (),
        (),
    ]


@pytest.mark.slow
def test_the_total_covers_the_truth_on_noisy_tables():
    """A small version of the study in bench/risk.py."""
    settings = {"particles": 1 << 14, "steps_per_year": 12}
    truth = true_prices(1 << 18, particles=1 << 17, steps_per_year=32)
    misses, errors = misses_and_errors(5, truth, 1 << 15, **settings)
    assert np.count_nonzero(np.abs(misses) > 2 * errors) <= 2  # of 15, where 0.7 are expected
    assert np.sqrt(np.mean((misses / errors) ** 2)) > 0.4
