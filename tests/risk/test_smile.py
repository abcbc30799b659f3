"""Each shift of the local vol, judged by the implied vols that Dupire's equation gives for it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pricing_cases import CASE_A

import gpu_lsv as lsv
from gpu_lsv.model.dynamics import as_joint
from gpu_lsv.risk import shifts, theta
from gpu_lsv.risk.recalibration import TabulatedSurface, expiries_of, scaled
from gpu_lsv.risk.smile import Smile

DIVIDENDS = lsv.Dividends(ex_date=[0.4, 1.4, 2.4], cash=4, proportional=0.005)


def with_cash():
    curves = lsv.Curves.from_rates(spot=100, rate=0.05, dividends=DIVIDENDS)
    return lsv.LocalVolSurface(
        sigma=lambda t, spot: 0.25 + 0.1 * np.tanh((100 - spot) / 30), curves=curves, horizon=1
    )


@pytest.fixture(scope="module", params=[lsv.builtin_surface, with_cash])
def smile(request):
    settings = {"horizon": 1, "particles": 256, "steps_per_year": 30, "threads": 1}
    model = lsv.calibrate(request.param(), CASE_A, **settings)
    return Smile(model, expiries_of(model), 1.0, 1.0)


def vols(market, quotes, elapsed=0.0):
    return TabulatedSurface(market.assets[0]).implied_vol(quotes.expiry - elapsed, quotes.strike)


def effect(shift, quotes):
    """Of a unit of the shift, on each quote's Black vol."""
    up, down = (vols(shift.market(sign * shift.size), quotes) for sign in (1, -1))
    return (up - down) / (2 * shift.size)


def vol_shift(smile, move, size=0.01, **options):
    return shifts.vol_shift(as_joint(smile.dynamics), 0, smile, move, size, **options)


def test_the_shifted_local_vol_shifts_every_implied_vol(smile):
    shift = vol_shift(smile, smile.level_move(), fixed=True)
    assert effect(shift, smile.dynamics.quotes) == pytest.approx(1, rel=0.003)
    assert shift.limited == 0


def test_a_shift_from_an_expiry_on_leaves_the_earlier_ones(smile):
    quotes = smile.dynamics.quotes
    share, later = shifts.from_expiry(smile, smile.expiries, 2), quotes.expiry >= smile.expiries[2]
    level = effect(vol_shift(smile, share * smile.level_move()), quotes)
    skew = effect(vol_shift(smile, share * smile.skew_move()), quotes)
    assert level == pytest.approx(1.0 * later, abs=0.01)
    assert skew == pytest.approx(later * quotes.log_moneyness, abs=0.003)


def test_each_strike_keeps_its_vol_when_the_spot_or_the_rate_moves(smile):
    model, joint = smile.dynamics, as_joint(smile.dynamics)
    slide, floor = vol_shift(smile, smile.forward_move(1.0)), float(model.curves.floor(0))

    def with_spot(size):
        curves = replace(model.curves, spot=floor + (100 - floor) * np.exp(size))
        return as_joint(scaled(slide.market(size).assets[0], 1.0, curves=curves))

    # With no slide these would be the smile's slope, which is 0.2 to 0.7.
    assert effect(replace(slide, market=with_spot), model.quotes) == pytest.approx(0, abs=0.01)
    assert effect(shifts.rate_shift(joint, [smile]), model.quotes) == pytest.approx(0, abs=0.005)


def test_each_strike_and_date_keeps_its_vol_when_time_passes(smile):
    model, clock = smile.dynamics, theta.Clock(elapsed=0.001, first_date=0.25)
    joint, quotes = as_joint(model), model.quotes.select(model.quotes.expiry >= 0.25)
    later = theta.time_shift(joint, [smile], clock).market(0)
    change = (vols(later, quotes, clock.elapsed) - vols(joint, quotes)) / clock.elapsed
    change += effect(theta.drift_shift(joint, [smile], clock), quotes)
    decay = quotes.implied_vol / (2 * quotes.expiry)  # the change that would cancel all theta
    assert change / decay == pytest.approx(0, abs=0.005)


def test_a_shift_that_no_local_vol_can_follow_is_counted(smile):
    shift = vol_shift(smile, smile.level_move(), 0.3, fixed=True)
    assert shift.limited > 0
    assert (shift.market(-0.3).assets[0].leverage.local_vol > 0).all()


@settings(max_examples=10)
@given(st.sets(st.integers(1, 20), min_size=1))
def test_any_coarser_grid_keeps_the_total_variance(smile, dropped):
    times = smile.dynamics.leverage.times

    def total(grid):
        table = TabulatedSurface(smile.dynamics, grid).local_vol_table(grid[1:] - 1e-9, [-0.1, 0])
        return np.diff(grid) @ table**2

    assert total(np.delete(times, list(dropped))) == pytest.approx(total(times), rel=1e-12)
