import datetime
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_banded

from gpu_lsv.errors import InputError
from gpu_lsv.market.black import implied_total_vol, otm_price
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes, Reading
from gpu_lsv.market.surfaces.arbitrage import find_arbitrage
from gpu_lsv.market.surfaces.essvi import builtin_surface
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.market.surfaces.scheme import PriceGrid, Step

BP = 1e-4
FLAT = Curves.from_rates(spot=100)


def the_smile(second_year=1.0, rate=0.0, scale=1.0):
    vols = np.array([0.28, 0.24, 0.20, 0.18, 0.17])
    return Quotes(
        expiry=np.repeat([1, 2], 5),
        strike=scale * np.tile([80, 90, 100, 110, 120], 2),
        implied_vol=np.append(vols, second_year * vols),
        curves=Curves.from_rates(spot=100 * scale, rate=rate),
    )


def table(path, **market):
    expiry, strike, vol = np.loadtxt(path, delimiter=",", skiprows=1).T
    return Quotes(expiry=expiry, strike=strike, implied_vol=vol, curves=Curves.from_rates(**market))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def crank_nicolson_vols(surface):
    """The surface's quotes repriced from its local vol alone, by a plain scheme on a fine grid."""
    quotes, k = surface.quotes, 0.02 * np.sinh(np.linspace(-6.5, 6.5, 4001))
    x, vols, t = np.exp(k), np.empty(len(quotes)), 0.0
    below, above = np.diff(x)[:-1], np.diff(x)[1:]
    put = np.maximum(x - 1, 0)
    for expiry in surface.breakpoints:
        rate = (surface.local_vol_at((t + expiry) / 2, k) * x)[1:-1] ** 2 / (below + above)
        bands = np.zeros((3, k.size))
        bands[0, 2:], bands[2, :-2] = rate / above, rate / below
        bands[1, 1:-1] = -bands[0, 2:] - bands[2, :-2]
        for dt in np.diff(np.linspace(0, 1, 301) ** 3) * (expiry - t):
            matrix = np.array([[0], [1], [0]]) - dt / 2 * bands
            put = 2 * solve_banded((1, 1), matrix, put) - put
        due, t = quotes.expiry == expiry, expiry
        smile = implied_total_vol(k, put - np.maximum(x - 1, 0)) / np.sqrt(t)
        vols[due] = np.interp(quotes.log_moneyness[due], k, smile)
    return vols


@pytest.fixture(scope="module")
def smile():
    return fit_surface(the_smile())


def test_flat_quotes_give_a_flat_local_vol():
    quotes = Quotes(
        expiry=np.repeat([0.25, 0.5, 1], 6),
        strike=np.tile([50, 80, 100, 120, 150, 200], 3),
        implied_vol=np.full(18, 0.3),
        curves=Curves.from_rates(spot=100, rate=0.05, dividend_yield=0.02),
    )
    surface = fit_surface(quotes)
    local = surface.local_vol([[0], [0.3], [0.9], [3]], np.geomspace(1, 1e4, 99))
    assert np.abs(local - 0.3).max() < 0.2 * BP
    assert surface.fitted_vol == pytest.approx(0.3, abs=0.1 * BP)
    assert surface.warnings == surface.arbitrage == ()


def test_an_independent_solver_reprices_the_fit(smile):
    assert smile.fitted_vol == pytest.approx(smile.quotes.implied_vol, abs=2 * BP)
    assert crank_nicolson_vols(smile) == pytest.approx(smile.fitted_vol, abs=0.1 * BP)


def test_a_step_has_the_derivatives_that_it_claims():
    grid = PriceGrid(0.2, 0.1, (20, 20))
    vol, bump = 0.2 + 0.05 * np.tanh(grid.k), 1e-4 * np.cos(5 * grid.k)
    start = Step(grid, vol, 0.5, grid.start()).end
    by_start, by_vol = Step(grid, vol, 0.5, start).derivatives()
    up, down = (Step(grid, vol * np.exp(b), 0.5, start * (1 + b)).end for b in (bump, -bump))
    assert by_start @ (start * bump) + by_vol @ bump == pytest.approx((up - down) / 2, abs=1e-11)


def test_the_local_vol_has_no_kink_where_the_quotes_end(smile):
    def sharpest_bend(step):
        return np.abs(np.diff(smile.local_vol(0.5, np.arange(60, 90, step)), 2)).max() / step**2

    assert sharpest_bend(0.01) == pytest.approx(sharpest_bend(0.1), rel=0.05)
    far = smile.local_vol_at(1e-6, np.array([-1e300, -50, 50, 1e300]))
    assert np.all((far > 0.1) & (far < 0.7))


def test_the_local_vol_is_smooth_at_the_money(smile):
    local = smile.local_vol(0.5, [99, 100, 101])
    # The quotes fall by 1 to 2% of their vol a strike here, and local vol has twice their skew.
    assert np.all((np.diff(np.log(local)) > -0.05) & (np.diff(np.log(local)) < -0.02))


def test_the_unit_of_spot_and_the_order_of_rows_do_not_matter(smile):
    scaled = fit_surface(the_smile(scale=100).select(np.arange(10)[::-1]))
    assert scaled.fitted_vol[::-1] == pytest.approx(smile.fitted_vol, abs=1e-9)
    assert scaled.local_vol(1.5, 9000) == pytest.approx(smile.local_vol(1.5, 90), rel=1e-7)


def test_a_calendar_arbitrage_is_fitted_closely_and_named():
    surface = fit_surface(the_smile(np.sqrt(0.505), rate=0.05))
    assert {(one.kind, one.expiry) for one in surface.arbitrage} == {("calendar", 2)}
    assert "T=2 K=100" in surface.warnings[0]
    # Keeping the first smile and adding no variance is free of arbitrage, but further off.
    quotes, first_year = surface.quotes, fit_surface(the_smile(rate=0.05), horizon=1)
    frozen = first_year.implied_vol(1, quotes.strike / quotes.forward * quotes.forward[0])
    plain_error = rms(frozen / np.sqrt(quotes.expiry) - quotes.implied_vol)
    assert rms(surface.fitted_vol - quotes.implied_vol) < 0.9 * plain_error
    assert surface.local_vol(1.5, np.linspace(50, 200, 99)).min() > 0.01
    assert find_arbitrage(the_smile(np.sqrt(0.505))) == ()


def test_a_quote_that_no_path_reaches_keeps_its_vol():
    smile = the_smile()
    quotes = Quotes(
        expiry=[1 / 365, *smile.expiry],
        strike=[112, *smile.strike],
        implied_vol=[0.1, *smile.implied_vol],
        curves=FLAT,
    )
    surface = fit_surface(quotes)
    assert surface.counts["quotes_too_far_to_fit"] == 1
    assert surface.fitted_vol[0] == pytest.approx(0.1, abs=20 * BP)


def test_a_single_quote_gives_a_flat_surface():
    surface = fit_surface(Quotes(expiry=[1 / 365], strike=[112], implied_vol=[0.1], curves=FLAT))
    assert surface.implied_vol([1 / 365, 1], [112, 90]) == pytest.approx(0.1, abs=0.5 * BP)


@pytest.mark.parametrize("typo", [0.5, 1.5, 10])
def test_a_bad_quote_is_named_and_leaves_the_rest_alone(typo):
    good = builtin_surface().quotes
    bad = np.arange(205) == 100
    surface = fit_surface(replace(good, implied_vol=good.implied_vol * np.where(bad, typo, 1)))
    assert np.abs(surface.fitted_vol - good.implied_vol)[good.core].max() < 2 * BP
    assert f"T=1 K={good.strike[100]:.6g}" in surface.warnings[-1]


def test_the_builtin_local_vol_is_recovered_from_its_quotes():
    exact, x = builtin_surface(), np.linspace(-0.4, 0.2, 25)
    fitted = fit_surface(exact.quotes)
    for t in (0.75, 1.5, 2.5):
        assert fitted.local_vol_at(t, x) == pytest.approx(exact.local_vol_at(t, x), rel=0.05)


def test_a_wide_spread_gives_way_to_a_tight_one():
    vol, half = np.array([0.2, 0.21]), np.array([0.0005, 0.02])
    quotes = Quotes(
        expiry=[1, 1],
        strike=[100, 100],
        implied_vol=vol,
        bid_vol=vol - half,
        ask_vol=vol + half,
        curves=FLAT,
    )
    assert fit_surface(quotes).fitted_vol == pytest.approx(0.2, abs=0.5 * BP)


def test_arbitrage_inside_the_spread_is_listed_without_a_warning():
    vol = np.array([0.2, 0.203, 0.2])
    quotes = Quotes(expiry=[1, 1, 1], strike=[99, 100, 101], implied_vol=vol, curves=FLAT)
    surface = fit_surface(replace(quotes, bid_vol=vol - 0.005, ask_vol=vol + 0.005))
    assert [(a.kind, a.row, a.beyond_spread) for a in surface.arbitrage] == [
        ("butterfly", 1, False)
    ]
    assert surface.warnings == ()
    assert surface.counts["butterfly_arbitrages"] == 0
    assert find_arbitrage(quotes)[0].beyond_spread


def test_a_call_dearer_than_the_one_below_is_a_spread_arbitrage():
    quotes = Quotes(expiry=[1, 1], strike=[110, 111], implied_vol=[0.2, 0.25], curves=FLAT)
    assert [(one.kind, one.strike) for one in find_arbitrage(quotes)] == [("spread", 111)]


@pytest.mark.slow
def test_noisy_quotes_get_advice_that_works():
    good = builtin_surface().quotes
    noise = np.random.default_rng(0).normal(0, 100 * BP, len(good))
    noisy = replace(good, implied_vol=good.implied_vol + noise)
    assert "swings" in fit_surface(noisy, smoothness=1).warnings[-1]
    for smoothness in (100, None):
        calm = fit_surface(noisy, smoothness=smoothness)
        assert "swings" not in calm.warnings[-1]
        assert rms(calm.fitted_vol - good.implied_vol) < rms(noise) / 2


def test_more_smoothness_trades_fit_for_calm(smile):
    calm, x = fit_surface(the_smile(), smoothness=100), np.linspace(-1, 1, 201)
    bend, calm_bend = (rms(np.diff(np.log(s.local_vol_at(1.5, x)), 2)) for s in (smile, calm))
    error, calm_error = (rms(s.fitted_vol - s.quotes.implied_vol) for s in (smile, calm))
    assert calm_bend < bend
    assert calm_error > error


@pytest.mark.parametrize(("horizon", "last", "left_out"), [(0.5, 1, 5), (1, 1, 5), (9, 2, 0)])
def test_the_horizon_keeps_the_first_expiry_at_or_after_it(horizon, last, left_out):
    surface = fit_surface(the_smile(), horizon=horizon)
    assert (surface.horizon, len(surface.quotes)) == (last, 10 - left_out)
    assert surface.counts["quotes_beyond_horizon"] == left_out


def test_many_expiries_print_as_a_short_table():
    expiry = np.linspace(0.1, 1, 20)
    quotes = Quotes(expiry=expiry, strike=[100] * 20, implied_vol=[0.2] * 20, curves=FLAT)
    lines = str(fit_surface(quotes)).splitlines()
    assert len(lines) == 18
    assert lines[-1].split() == ["all", "20", "20", "0.0", "0.0"]


def test_vols_in_percent_are_refused():
    with pytest.raises(InputError, match="give vols as decimals"):
        fit_surface(Quotes(expiry=[1], strike=[100], implied_vol=[20], curves=FLAT))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "market", "conflicts"),
    [
        ("sx5e_2010-03-01_andreasen_huge.csv", {"spot": 2772.7}, ["T=4.778 K=1829.15"]),
        ("spx_1995-10_kahale.csv", {"spot": 590, "rate": 0.06, "dividend_yield": 0.0262}, []),
    ],
)
def test_the_classic_tables(market_data, name, market, conflicts):
    quotes = table(market_data / name, **market)
    surface = fit_surface(quotes)
    assert rms((surface.fitted_vol - quotes.implied_vol)[quotes.core]) < 3.5 * BP
    assert np.abs(crank_nicolson_vols(surface) - surface.fitted_vol)[quotes.core].max() < 0.2 * BP
    assert [str(one) for one in surface.arbitrage] == conflicts


def test_the_tsla_smile_has_a_density_and_its_offenders_are_named(market_data):
    forward = 356.7306
    surface = fit_surface(table(market_data / "smile_tsla_19m_lefloch.csv", spot=forward))
    x = np.linspace(0.02, 4, 800)
    total_vol = surface.implied_vol(surface.horizon, forward * x) * np.sqrt(surface.horizon)
    assert np.diff(otm_price(np.log(x), total_vol) + np.maximum(1 - x, 0), 2).min() > 0
    offenders = [one for one in surface.arbitrage if one.kind == "butterfly"]
    assert len(offenders) == 21
    assert all(str(one) in surface.warnings[0] for one in offenders)


def test_the_horizon_may_be_a_date():
    dated = replace(the_smile(), reading=Reading(layout="list", date="2026-01-05"))
    assert fit_surface(dated, horizon="2027-01-05").horizon == 1
    assert fit_surface(dated, horizon=datetime.date(2027, 1, 6)).horizon == 2
    for quotes, horizon, message in (
        (the_smile(), "2027-01-05", "do not say of which day"),
        (dated, "2026-01-05", "give a later date"),
        (dated, "1y", "give years, or YYYY-MM-DD"),
    ):
        with pytest.raises(InputError, match=message):
            fit_surface(quotes, horizon=horizon)
