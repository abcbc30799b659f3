import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import lognorm, ncx2

from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.heston_formula import heston_surface
from gpu_lsv.errors import InputError
from gpu_lsv.market.black import implied_total_vol, otm_price
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.density import densities
from gpu_lsv.market.surfaces.essvi import builtin_surface
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.market.surfaces.surface import LocalVolSurface, fine_times

BP = 1e-4
FLAT = Curves.from_rates(spot=100)


def test_the_builtin_quotes():
    quotes = builtin_surface().quotes
    k = quotes.log_moneyness.reshape(5, 41)
    assert k[:, 0] == pytest.approx([-0.3, -0.4, -0.6, -0.6, -0.6])
    assert k[:, -1] == pytest.approx([0.3, 0.4, 0.4, 0.4, 0.4])
    atm = builtin_surface().implied_vol([0.25, 0.5, 1, 2, 3], 100)
    assert atm == pytest.approx([0.2652, 0.2717, 0.2545, 0.2381, 0.2298])


def test_the_builtin_local_vol_reprices_its_quotes():
    surface = builtin_surface()
    expiry, k = surface.quotes.expiry, surface.quotes.log_moneyness
    vols = dupire.implied_vols(surface.local_vol_at, fine_times(expiry), expiry, k)
    assert vols == pytest.approx(surface.quotes.implied_vol, abs=0.5 * BP)


def test_the_builtin_local_vol_is_positive_everywhere():
    surface, x = builtin_surface(), np.sinh(np.linspace(-20, 20, 401))
    vols = np.array([surface.local_vol_at(t, x) for t in [0, *np.geomspace(1e-9, 50, 400)]])
    assert np.all(np.isfinite(vols) & (vols > 0.05))


def test_the_square_root_model_matches_its_closed_form():
    surface = LocalVolSurface(sigma=lambda t, s: 3 / np.sqrt(s), curves=FLAT, horizon=2)
    t, strike = surface.quotes.expiry, surface.quotes.strike
    a, c = 4 * strike / (9 * t), 400 / (9 * t)
    call = 100 * ncx2.sf(a, 4, c) - strike * ncx2.cdf(c, 2, a)
    price = (call - np.maximum(100 - strike, 0)) / 100
    exact = implied_total_vol(np.log(strike / 100), price) / np.sqrt(t)
    assert surface.quotes.implied_vol == pytest.approx(exact, abs=0.01 * BP)


def test_a_jump_in_time_is_a_breakpoint():
    surface = LocalVolSurface(
        sigma=lambda t, s: 0.1 if t < 0.3 else 0.4, curves=FLAT, horizon=1, breakpoints=[0.3, 5]
    )
    assert surface.breakpoints.tolist() == [0.125, 0.25, 0.3, 0.5, 1]
    assert surface.implied_vol(1, [70, 130]) == pytest.approx(math.sqrt(0.115), abs=0.01 * BP)


def test_implied_vols_hold_where_prices_underflow():
    surface = LocalVolSurface(sigma=lambda t, s: 0.1, curves=FLAT, horizon=1)
    assert surface.implied_vol(1 / 365, [1, 100, 112, 1e4]) == pytest.approx(0.1, abs=0.01 * BP)


def test_sigma_sees_the_spot_and_may_take_scalars_only():
    curves = Curves.from_rates(spot=100, rate=0.1)
    surface = LocalVolSurface(
        sigma=lambda t, s: 0.2 + 0.1 * math.exp(-s / 100), curves=curves, horizon=0.5
    )
    assert surface.local_vol([[0], [1]], [50, 200])[1] == pytest.approx(
        0.2 + np.exp([-0.5, -2]) / 10
    )
    assert surface.local_vol_at(1.0, 0.0) == pytest.approx(0.2 + 0.1 * math.exp(-math.exp(0.1)))


@pytest.mark.parametrize("bad", [np.nan, 0.0, -0.1])
def test_a_bad_sigma_is_named_with_its_place(bad):
    with pytest.raises(InputError, match=rf"sigma is {bad:g} at t = .*, S = 15\d"):
        LocalVolSurface(sigma=lambda t, s: np.where(s > 150, bad, 0.2), curves=FLAT, horizon=1)


def skewed(t, spot):
    return 0.3 - 0.2 * np.tanh(4 * np.log(spot / 100)) / (1 + 3 * t)


def test_joined_steps_give_the_vols_of_single_ones():
    surface = LocalVolSurface(
        sigma=skewed, curves=Curves.from_rates(spot=100, rate=0.04), horizon=1
    )
    expiry, k = surface.quotes.expiry, surface.quotes.log_moneyness
    single = dupire.implied_vols(surface.local_vol_at, fine_times(expiry), expiry, k)
    assert surface.quote_vols() == pytest.approx(single, abs=0.002 * BP)


def test_the_vols_at_the_quotes_are_computed_once():
    calls, quotes = [], builtin_surface().quotes
    surface = LocalVolSurface(
        sigma=lambda t, s: calls.append(t) or 0.2, curves=FLAT, horizon=3, quotes=quotes
    )
    assert not calls
    assert surface.quote_vols() == pytest.approx(0.2, abs=0.01 * BP)
    assert surface.quote_vols() is surface.quote_vols()


@pytest.mark.parametrize(
    "make",
    [
        builtin_surface,
        lambda: LocalVolSurface(sigma=skewed, curves=FLAT, horizon=1),
        lambda: fit_surface(builtin_surface().own_quotes(np.array([0.5, 1]))),
    ],
)
def test_a_table_of_local_vols_is_its_rows(make):
    surface, times = make(), [0, 0.25, 0.5, 0.7, 4]
    x = np.linspace(-3, 2, 35).reshape(5, 7)
    for nodes in (x, x[2]):
        rows = map(surface.local_vol_at, times, np.broadcast_to(nodes, x.shape))
        assert surface.local_vol_table(times, nodes) == pytest.approx(np.array(list(rows)))


def test_hestons_variance_swap_is_its_mean_variance():
    heston = Heston(v0=0.04, kappa=1.5, theta=0.06, vol_of_vol=0.6, rho=-0.7)
    for swap in heston_surface(heston, FLAT, 2).variance_swaps():
        decayed = -math.expm1(-1.5 * swap.expiry) / (1.5 * swap.expiry)
        assert swap.vol == pytest.approx(math.sqrt(0.06 - 0.02 * decayed), abs=0.1 * BP)


@pytest.mark.parametrize("strikes", [(80, 125), (110, 150)])
def test_the_share_of_a_variance_swap_beyond_the_quotes(strikes):
    quotes = Quotes(expiry=[1, 1], strike=strikes, implied_vol=[0.3, 0.3], curves=FLAT)
    flat = LocalVolSurface(sigma=lambda t, s: 0.3, curves=FLAT, horizon=1, quotes=quotes)
    (swap,) = flat.variance_swaps()
    within = quad(lambda k: otm_price(math.log(k / 100), 0.3) * 200 / k**2, *strikes)[0]
    assert (swap.vol, swap.share_beyond_quotes) == pytest.approx((0.3, 1 - within / 0.09), abs=1e-5)
    assert (swap.lowest_strike, swap.highest_strike) == strikes


def test_a_flat_pure_stock_has_a_shifted_lognormal_density():
    curves = Curves.from_rates(spot=100, dividends=Dividends(ex_date=2, cash=10))
    flat = LocalVolSurface(sigma=lambda t, s: 0.3, curves=curves, horizon=1)
    (spot,), (density,) = densities(flat, np.ones(1))
    exact = lognorm.pdf(spot, 0.3, loc=10, scale=90 * math.exp(-0.045))
    assert density == pytest.approx(exact, abs=1e-3 * exact.max())
