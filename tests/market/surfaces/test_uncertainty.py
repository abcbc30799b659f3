from dataclasses import replace

import numpy as np
import pytest
from noisy_tables import BP, FLAT, STEP, moved_markets, noisy_table, rms, truth, two_year_swap

from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.market.surfaces.variance_swaps import replicate


def vol_error(surface, expiry, x):
    vols = np.array([vol_at(expiry, x) for vol_at in moved_markets(surface)])
    return rms(vols - surface._implied_vol_at(expiry, x), axis=0) / STEP


@pytest.fixture(scope="module")
def surface():
    return fit_surface(noisy_table("built-in", 20, 0))


def test_an_exact_surface_leaves_nothing_open():
    assert truth("built-in")[0].uncertainty() is None


def test_the_directions_are_seeded_and_can_be_tabulated(surface):
    change, times, x = surface.uncertainty(), [0, 0.3, 1.99, 5], np.linspace(-2, 1, 50)
    assert change(times, x).shape == (8, 4, 50)
    assert np.array_equal(change(times, x), surface.uncertainty()(times, x))
    assert not np.allclose(change(times, x), surface.uncertainty(seed=1)(times, x))
    table = change(change.breakpoints - 1e-9, change.nodes)
    stored = np.interp(x, change.nodes[-1], table[0, -1])
    assert rms(stored - change([5], x)[0, 0]) < 0.03 * rms(stored)


def test_a_vol_is_known_better_than_one_quote_inside_the_table_and_worse_outside(surface):
    inside, wing = vol_error(surface, np.array([1.0, 1.0]), np.array([0, -0.8]))
    assert 3 * BP < inside < 20 * BP
    assert wing > 40 * BP


def test_wider_spreads_leave_more_open():
    vol = np.full(5, 0.2)
    quotes = Quotes(expiry=[1] * 5, strike=[80, 90, 100, 110, 120], implied_vol=vol, curves=FLAT)
    for half in (10 * BP, 100 * BP):
        surface = fit_surface(replace(quotes, bid_vol=vol - half, ask_vol=vol + half))
        # A vol that is anywhere in its spread has a deviation of 0.58 halves.
        assert 0.25 * half < vol_error(surface, np.ones(1), np.zeros(1))[0] < half


@pytest.mark.slow
def test_the_bias_of_too_much_smoothing_is_part_of_the_error():
    quotes = noisy_table("built-in", 0, 0)
    surface, rows = fit_surface(quotes, smoothness=1e4), quotes.expiry == 1
    error = vol_error(surface, quotes.expiry[rows], quotes.log_moneyness[rows])
    assert rms(error) == pytest.approx(
        rms((surface.fitted_vol - quotes.implied_vol)[rows]), rel=0.3
    )
    assert rms(error) > 3 * BP


@pytest.mark.slow
def test_two_errors_cover_the_true_variance_swap_without_being_far_too_wide():
    misses, errors = [], []
    for seed in range(20):
        surface = fit_surface(noisy_table("built-in", 20, seed))
        last, swap = surface.quotes.select(surface.quotes.expiry == 2), two_year_swap(surface)
        errors.append(
            rms([replicate(last, vol)[0].vol - swap for vol in moved_markets(surface)]) / STEP
        )
        misses.append(swap - two_year_swap(truth("built-in")[0]))
    assert np.mean(np.abs(misses) < 2 * np.array(errors)) >= 0.9
    assert rms(errors) < 2 * rms(misses)
