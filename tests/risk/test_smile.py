"""Each shift of the local vol, judged by the implied vols that Dupire's equation gives for it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pricing_cases import CASE_A
from scipy.stats import norm

import gpu_lsv as lsv
from gpu_lsv.model.asset import CalibratedModel, expiries_of
from gpu_lsv.model.dynamics import changed
from gpu_lsv.model.tabulated import TabulatedSurface
from gpu_lsv.risk import shifts, theta
from gpu_lsv.risk.adjoint.local_vol import LocalVolChain
from gpu_lsv.risk.adjoint.nodes import SweepMesh, block_ends, sharpened
from gpu_lsv.risk.ageing import Elapsed
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.smile import Smile
from gpu_lsv.risk.spot_bumps import sticky_strike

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


def vols(smile, scenario, quotes):
    """The Black vol of each quote's strike and date in a scenario."""
    model = CalibratedModel.of(smile.dynamics)
    asset = scenario.leg(scenario.market(model)).dynamics.assets[0]
    if scenario.spots:
        spot = float(asset.curves.spot_at(0, scenario.spots[0]))
        asset = changed(asset, curves=replace(asset.curves, spot=spot))
    elapsed = scenario.elapsed.years if scenario.elapsed else 0
    return TabulatedSurface(asset).implied_vol(quotes.expiry - elapsed, quotes.strike)


def effect(smile, shift):
    """Of a unit of the shift, on each quote's Black vol."""
    up, down = (vols(smile, shift.by(s * shift.size), smile.dynamics.quotes) for s in (1, -1))
    return (up - down) / (2 * shift.size)


def vol_shift(smile, move, size=0.01, **options):
    return shifts.vol_shift(0, smile, move, size, **options)


def test_the_shifted_local_vol_shifts_every_implied_vol(smile):
    shift = vol_shift(smile, smile.level_move(), fixed=True)
    assert effect(smile, shift) == pytest.approx(1, rel=0.003)
    assert shift.limited == 0


def test_a_shift_from_an_expiry_on_leaves_the_earlier_ones(smile):
    quotes = smile.dynamics.quotes
    share, later = smile.share_from(smile.expiries, 2), quotes.expiry >= smile.expiries[2]
    level = effect(smile, vol_shift(smile, share * smile.level_move()))
    skew = effect(smile, vol_shift(smile, share * smile.skew_move()))
    assert level == pytest.approx(1.0 * later, abs=0.01)
    assert skew == pytest.approx(later * quotes.log_moneyness, abs=0.003)


def test_each_strike_keeps_its_vol_when_the_spot_or_a_curve_moves(smile):
    slide, model = vol_shift(smile, smile.forward_move(1.0)), CalibratedModel.of(smile.dynamics)
    slide = replace(slide, unit=replace(slide.unit, spots={0: 1.0}))
    # With no slide these would be the smile's slope, which is 0.2 to 0.7.
    assert effect(smile, slide) == pytest.approx(0, abs=0.01)
    rates = lsv.ZeroCurve(expiry=[1], zero_rate=[1])
    for unit in (Scenario(rates=rates), Scenario(yields={0: 1}), Scenario(dividends={0: 1})):
        assert effect(smile, shifts.curve_shift(model, [smile], unit)) == pytest.approx(0, abs=5e-3)


@pytest.mark.parametrize(("spot", "vol"), [(-0.1, 0), (0.1, 0), (0, -0.05), (-0.1, 0.05)])
def test_each_strike_keeps_its_vol_in_a_large_move(smile, spot, vol):
    quotes = smile.dynamics.quotes
    quotes = quotes.select(np.abs(quotes.log_moneyness) < 1.6 * quotes.total_vol)
    moved = vols(smile, sticky_strike(0, smile, spot, vol)[0], quotes)
    # The smile's slide alone is 2 to 7 vol points.
    assert moved - vols(smile, Scenario(), quotes) == pytest.approx(vol, abs=2e-3)


def test_each_strike_and_date_keeps_its_vol_when_time_passes(smile):
    model, elapsed = smile.dynamics, Elapsed(years=0.001, next_date=0.25)
    quotes = model.quotes.select(model.quotes.expiry >= 0.25)
    later = theta.passing(CalibratedModel.of(model), [smile], elapsed)[0]
    change = (vols(smile, later, quotes) - vols(smile, Scenario(), quotes)) / elapsed.years
    decay = quotes.implied_vol / (2 * quotes.expiry)  # the change that would cancel all theta
    assert change / decay == pytest.approx(0, abs=0.005)


def test_a_shift_that_no_local_vol_can_follow_is_counted(smile):
    shift = vol_shift(smile, smile.level_move(), 0.3, fixed=True)
    assert shift.limited > 0
    market = shift.by(-0.3).market(CalibratedModel.of(smile.dynamics))
    assert (market.assets[0].leverage.local_vol > 0).all()


@settings(max_examples=10)
@given(st.sets(st.integers(1, 20), min_size=1))
def test_any_coarser_grid_keeps_the_total_variance(smile, dropped):
    times = smile.dynamics.leverage.times

    def total(grid):
        table = TabulatedSurface(smile.dynamics, grid).local_vol_table(grid[1:] - 1e-9, [-0.1, 0])
        return np.diff(grid) @ table**2

    assert total(np.delete(times, list(dropped))) == pytest.approx(total(times), rel=1e-12)


def test_a_slide_at_sticky_strike_is_worth_vega_times_the_skew():
    """With no paths, and to 0.03%. Differences of the second order would miss it by 0.08%."""
    surface = lsv.builtin_surface()
    model = lsv.calibrate(
        surface, CASE_A, mixing=0, horizon=0.25, particles=256, steps_per_year=200, threads=1
    )
    smile, times = Smile(model, expiries_of(model), 0.25, 0.25), model.leverage.times
    mesh = SweepMesh(model, times, block_ends(times, []))
    x, width = mesh.nodes[-1], smile.deviation[-1, 0] / 10
    slopes = np.zeros((1, mesh.block_ends.size, x.size))
    slopes[0, -1] = np.exp(x) * norm.cdf(x / width)  # of a narrow strip of calls at the money
    by_log_vol = sharpened(LocalVolChain(mesh).by_log_vol(slopes))[0]
    found = np.sum(by_log_vol * smile.response(smile.forward_move(1.0))[:, ::2])

    k = np.linspace(-8, 8, 801) * width
    calls = np.gradient(np.interp(k, x, slopes[0, -1]) * np.exp(-k))
    vol = surface.implied_vol(0.25, 100 * np.exp(k))
    vega = norm.pdf(vol / 4 - 2 * k / vol) / 2
    assert found == pytest.approx(calls @ (vega * np.gradient(vol, k)), rel=3e-4)
