from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.right_tail import rare_share

INPUTS = Path(__file__).parents[2] / "data" / "inputs"


def test_the_rare_share_of_a_lognormal_spot():
    flat = lsv.fit_surface(
        lsv.read_quotes([(1, k, 2.0) for k in (20, 100, 500)], spot=100, vol_unit="decimal")
    )
    level, share = rare_share(flat, 1.0)
    beyond = np.log(level) / 2 + 1  # in deviations from the median
    assert beyond == pytest.approx(norm.isf(1e-6), abs=0.15)
    assert share == pytest.approx(norm.sf(beyond - 2), rel=0.05)


def test_each_price_in_a_squeeze_names_the_tail():
    quotes = lsv.read_quotes(INPUTS / "squeeze_front_expiry.csv", spot=100, vol_unit="decimal")
    heston = lsv.Heston(v0=2.25, kappa=2, theta=2.1, vol_of_vol=1, rho=0.2)
    model = lsv.calibrate(lsv.fit_surface(quotes), heston, particles=2048, steps_per_year=8)
    for price in model.price(lsv.read_products(INPUTS / "squeeze_vanillas.toml"), paths=2048):
        assert any("right tail is too heavy" in warning for warning in price.warnings)
