from dataclasses import replace

import numpy as np
import pytest
from noisy_tables import (
    BP,
    FLAT,
    STEP,
    moved_markets,
    noisy_table,
    rms,
    swap_misses_and_errors,
    truth,
)

from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.fit import fit_surface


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
    stored = np.array([np.interp(x, change.nodes[-1], last) for last in table[:, -1]])
    assert rms(stored - change([5], x)[:, 0]) < 0.03 * rms(stored)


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
    misses, errors = swap_misses_and_errors("built-in", 20, range(20))
    assert np.all(np.mean(misses < 2 * errors, axis=0) >= 0.9)
    assert np.all(rms(errors, axis=0) < 2 * rms(misses, axis=0))


def test_a_wing_that_goes_on_rising_is_covered_though_the_quoted_smile_is_smooth():
    # With no noise the whole miss is the fit's levelled wing.
    misses, errors = swap_misses_and_errors("cev", 0, [0])
    assert misses[0, 1] > 10 * BP
    assert np.all(misses < 2 * errors)
    assert np.all(errors < 3 * misses)


def test_the_room_in_the_wings_leaves_the_quoted_vols_where_they_are():
    quotes = noisy_table("cev", 0, 0)
    rows = quotes.core & (quotes.expiry >= 1)
    error = vol_error(fit_surface(quotes), quotes.expiry[rows], quotes.log_moneyness[rows])
    assert rms(error) < 1 * BP


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston", "symmetric"])
def test_two_errors_cover_the_swaps_of_a_nearly_clean_table(name):
    misses, errors = swap_misses_and_errors(name, 5, range(5))
    assert np.mean(misses < 2 * errors) >= 0.9
