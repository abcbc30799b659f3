import functools

import numpy as np
import pytest
from reader_samples import black, forwards, vols_at, warned

from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.readers import read_quotes

CBOE_OLD, CBOE_NEW = "cboe_spx_2011-01-24_old.csv", "cboe_spx_2022-06-11_new.csv"
YAHOO, MATRIX = "yfinance_spx_2026-01-30.csv", "matrix_spx_2026-04-20.xlsx"
DATES = {YAHOO: "2026-01-30", MATRIX: "2026-04-20"}


@pytest.fixture(scope="module")
def real(market_data):
    return functools.cache(lambda name: read_quotes(market_data / name, date=DATES.get(name)))


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("sx5e_2010-03-01_andreasen_huge.csv", {"spot": 2772.7}, 155),
        ("spx_1995-10_kahale.csv", {"spot": 590, "rate": 0.06, "dividend_yield": 0.0262}, 100),
        ("smile_tsla_19m_lefloch.csv", {"forward": 356.7306}, 61),
        ("smile_tsla_19m_lefloch.csv", {"spot": 356.7306}, 61),
    ],
)
def test_plain_tables(market_data, name, options, count):
    quotes = read_quotes(market_data / name, **options)
    table = np.loadtxt(market_data / name, delimiter=",", skiprows=1)
    assert (len(quotes), quotes.reading.warnings) == (count, ())
    np.testing.assert_equal(np.c_[quotes.expiry, quotes.strike, quotes.implied_vol], table)


@pytest.mark.parametrize(
    ("name", "forward"), [(CBOE_NEW, 3910.3), (YAHOO, 6936.3), (MATRIX, 7106.99)]
)
def test_front_forwards(real, name, forward):
    assert real(name).forward[0] == pytest.approx(forward, rel=1e-4)


@pytest.mark.parametrize(("name", "count"), [(CBOE_OLD, 1920), (CBOE_NEW, 19_670), (YAHOO, 17_107)])
def test_chains_account_for_every_option_and_have_tame_curves(real, name, count):
    quotes = real(name)
    assert len(quotes) + sum(quotes.reading.dropped.values()) == count
    steps = np.diff(quotes.curves.times, prepend=0)
    rates = -np.diff(quotes.curves.log_discounts, prepend=0) / steps
    assert np.all((rates > 0) & (rates < 0.05))
    assert np.abs(np.diff(quotes.curves.log_forwards, prepend=0) / steps).max() < 0.2


@pytest.mark.parametrize("name", [CBOE_OLD, CBOE_NEW, YAHOO])
def test_put_and_call_vols_join_at_every_forward(real, name):
    """The slope from the last put to the first call lies between its neighbours', to a spread."""
    quotes = real(name)
    for expiry in np.unique(quotes.expiry):
        smile = quotes.select(quotes.expiry == expiry)
        call = np.searchsorted(smile.log_moneyness, 0)
        rows = slice(call - 2, call + 2)
        gaps, rises = np.diff(smile.log_moneyness[rows]), np.diff(smile.implied_vol[rows])
        expected = (rises / gaps)[::2] * gaps[1]
        half_spread = (smile.ask_vol - smile.bid_vol)[call - 1 : call + 1].mean() / 2
        assert expected.min() - half_spread < rises[1] < expected.max() + half_spread, expiry


def test_the_matrix(real):
    quotes = real(MATRIX)
    assert (len(quotes), quotes.curves.spot) == (52 * 12, 7106.4)
    assert (quotes.expiry[0], quotes.strike[0]) == (1 / 365, 4263.8)
    assert quotes.implied_vol[0] == pytest.approx(1.3802)


def test_clarks_strikes_and_broker_strangle(real):
    quotes = real("fx_eurusd_clark.csv")
    year = quotes.select(quotes.expiry == 1)
    legs = [1.205034, 1.544922]
    for published in (1.362010, *legs):
        assert np.abs(year.strike - published).min() < 1e-6

    def price(vols):
        return sum(map(black, year.forward[:2], legs, vols, (False, True)))

    assert price(np.interp(legs, year.strike, year.implied_vol)) == pytest.approx(
        price([0.192] * 2)
    )
    fitted = price(fit_surface(quotes).implied_vol(1.0, legs))
    assert price([0.1919] * 2) < fitted < price([0.1921] * 2)


@pytest.mark.slow
def test_american_options_on_spy(market_data):
    """The expected values are QuantLib's, at a rate of 5% and with a continuous yield."""
    quotes = read_quotes(market_data / "cboe_spy_2024-02-08_american.csv", rate=0.05)
    three = quotes.select(np.isin((365 * quotes.expiry).round(), [99, 344, 1044]))
    assert forwards(three) == pytest.approx([503.7, 516.4, 548.7], rel=0.002)
    assert vols_at(three, 500) == pytest.approx([0.1235, 0.1491, 0.1746], abs=0.0025)
    assert warned(quotes, "discrete dividend")
    fitted = fit_surface(quotes).quote_vols()
    assert np.mean(quotes.miss(fitted)[quotes.core] == 0) >= 0.95
