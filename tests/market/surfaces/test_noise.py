from dataclasses import replace

import numpy as np
import pytest
from noisy_tables import BP, local_vol_error, noisy_table, rms, truth, two_year_swap

from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.readers import read_curve, read_quotes

slow = pytest.mark.slow
OTHERS = [("built-in", 20, 1), ("built-in", 20, 2), ("built-in", 20, 3), ("built-in", 10, 4)]
OTHERS += [("built-in", 4, 5), ("heston", 20, 6), ("bounded", 20, 7), ("bounded", 40, 8)]


@pytest.mark.parametrize(
    ("name", "bp", "seed"), [("built-in", 20, 0), *(pytest.param(*c, marks=slow) for c in OTHERS)]
)
def test_a_noisy_table_gives_its_noise_its_variance_swap_and_its_local_vol(name, bp, seed):
    surface = fit_surface(noisy_table(name, bp, seed))
    # About 55 degrees of freedom are left for the noise, so its standard error is 10%.
    assert surface.noise == pytest.approx(bp * BP, rel=0.3)
    assert two_year_swap(surface) == pytest.approx(two_year_swap(truth(name)[0]), abs=0.015)
    assert local_vol_error(surface, name) < 0.04
    assert not any("misses" in warning or "swings" in warning for warning in surface.warnings)


@pytest.mark.parametrize("name", ["built-in", pytest.param("heston", marks=slow)])
def test_a_clean_table_is_fitted_closely(name):
    quotes = noisy_table(name, 0, 0)
    surface = fit_surface(quotes)
    assert np.abs(surface.fitted_vol - quotes.implied_vol)[quotes.core].max() < BP
    assert surface.noise < BP


def test_a_given_smoothness_ignores_the_noise_but_reports_it():
    quotes = noisy_table("built-in", 20, 0)
    surface = fit_surface(quotes, smoothness=1)
    assert rms((surface.fitted_vol - quotes.implied_vol)[quotes.core]) < 10 * BP
    assert local_vol_error(surface, "built-in") > 0.06
    assert surface.noise == pytest.approx(20 * BP, rel=0.3)


def test_a_steep_last_quote_does_not_set_the_slope_of_the_wing():
    quotes = noisy_table("built-in", 0, 0)
    quotes = quotes.select(quotes.expiry >= 1)
    raised = quotes.implied_vol + 60 * BP * (quotes.strike == 76)
    surface = fit_surface(replace(quotes, implied_vol=raised), smoothness=1)
    x = -np.geomspace(0.8, 8, 30)
    growth = np.diff(np.log(surface.local_vol_at(1.9, x) ** 2)) / np.diff(np.log(-x))
    assert growth.max() < 1.15  # local variance as a power of |x|; Lee's bound allows 1


def test_the_dax_table_has_a_calm_wing_and_says_how_much_rests_on_it(market_data):
    rate = read_curve(market_data / "dax_2002-07-05_sepp_zero_curve.csv")
    quotes = read_quotes(market_data / "dax_2002-07-05_sepp.csv", spot=4468.17, rate=rate)
    surface = fit_surface(quotes)
    swap, lines = surface.variance_swaps()[-1], str(surface).splitlines()
    assert 0.26 < swap.vol < 0.32
    assert surface.local_vol_at(1.9, np.linspace(-9, 9, 99)).max() < 1
    assert rms((surface.fitted_vol - quotes.implied_vol)[quotes.core]) < 24 * BP
    assert lines[0] == f"Noise found in the quotes: {surface.noise / BP:.1f} bp."
    assert lines[-2].split()[-2:] == [f"{swap.vol:.2%}", f"{swap.share_beyond_quotes:.0%}"]
