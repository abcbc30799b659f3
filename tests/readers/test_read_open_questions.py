"""What a file leaves open is settled by the rest of it, or is a warning that names a flag."""

import numpy as np
import pandas as pd
import pytest
from reader_samples import black
from scipy.stats import norm

from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.readers import read_quotes
from gpu_lsv.readers.chain.american.lattice import exercise_premium
from gpu_lsv.readers.chain.european_vols import black_prices

MARKET = {"spot": 50, "rate": 0.03, "dividend_yield": 0.0}


def flags(quotes):
    """The flags that the warnings end with."""
    words = (warning.split()[-1].rstrip(".") for warning in quotes.reading.warnings)
    return [word for word in words if word.startswith("--")]


def days(quotes):
    return (365 * np.unique(quotes.expiry)).round(6).tolist()


def american_on_futures(reach):
    """Futures of 70 and 68 at a vol of 30%, with strikes to `reach` deviations from each."""
    smiles, is_call = [], np.repeat([True, False], 7)
    for time, future in ((0.5, 70.0), (1.0, 68.0)):
        curves = Curves.from_rates(spot=future, rate=0.045, dividend_yield=0.045)
        strike = np.tile(future * np.exp(np.linspace(-reach, reach, 7) * 0.3 * time**0.5), 2)
        option = curves, time, strike, is_call, np.full(14, 0.3)
        price = (black_prices(*option) + exercise_premium(*option)).round(2)
        columns = {"T": time, "strike": strike, "type": np.where(is_call, "C", "P")}
        smiles.append(pd.DataFrame(columns | {"bid": price - 0.01, "ask": price + 0.01}))
    return pd.concat(smiles)


@pytest.mark.parametrize("exercise", ["auto", "american"])
def test_early_exercise_shows_that_options_are_on_futures(exercise):
    quotes = read_quotes(american_on_futures(1.8), exercise=exercise, rate=0.045)
    assert "early exercise" in quotes.reading.details["underlying"]
    assert quotes.curves.forward([0.5, 1]) == pytest.approx([70, 68], abs=0.02)
    assert quotes.implied_vol == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("underlying", [None, "futures"])
def test_parity_near_the_money_does_not_rule_out_early_exercise_on_futures(underlying):
    quotes = read_quotes(american_on_futures(0.5), underlying=underlying, rate=0.045)
    assert flags(quotes) == ["--exercise"]


@pytest.mark.parametrize(("expiry", "a"), [([0.5], [0.04]), ([0.1, 2], [0.01, 0.05])])
def test_svi_that_may_be_a_years_variance(expiry, a):
    table = pd.DataFrame({"T": expiry, "a": a, "b": 0.02, "rho": -0.5, "m": 0, "sigma": 0.1})
    assert flags(read_quotes(table, **MARKET)) == ["--smile-form"]
    atm = np.sqrt(table.a + 0.002)
    quotes = read_quotes(table.assign(atm_vol=atm), **MARKET)
    assert quotes.implied_vol[14::25] == pytest.approx(atm.to_numpy())
    assert flags(quotes) == []


@pytest.mark.parametrize("corner", ["", "parameter", "expiry"])
def test_parameters_with_a_column_for_each_expiry(read, corner):
    upright = read("T,alpha,beta,rho,nu\n0.25,.2,1,-.5,.9\n1,.22,1,-.4,.6\n", **MARKET)
    body = "alpha,.2,.22\nbeta,1,1\nrho,-.5,-.4\nnu,.9,.6\n"
    for top in (
        f"{corner},3M,1Y\n",
        f"as of,2026-03-02\n{corner},0.25,1\n",
        f"{corner},1,2\nT,0.25,1\n",
    ):
        if not (corner == "expiry" and "T," in top):
            quotes = read(top + body, **MARKET)
            assert quotes.implied_vol == pytest.approx(upright.implied_vol)
            assert (days(quotes), flags(quotes)) == (days(upright), [])
    noted = read(f"{corner},3M,1Y,remarks\n" + body.replace("\n", ",fitted\n"), **MARKET)
    assert noted.implied_vol == pytest.approx(upright.implied_vol)
    with pytest.raises(InputError, match=r"column '1Y', line 4 is '-1\.4'"):
        read(f"{corner},3M,1Y\n" + body.replace("-.4", "-1.4"), **MARKET)


def stamped(*times, zone, **columns):
    stamps = [int(pd.Timestamp(time, tz=zone).timestamp()) for time in times]
    return pd.DataFrame({"expiry": stamps, "strike": 50, "iv": 0.2} | columns)


@pytest.mark.parametrize(
    ("zone", "offset"), [("Asia/Tokyo", 9), ("Asia/Kolkata", 5.5), ("Europe/Berlin", 2)]
)
def test_midnights_east_of_greenwich(zone, offset):
    table, market = stamped("2026-03-20", "2026-06-19", zone=zone), MARKET | {"date": "2026-03-02"}
    iso = pd.to_datetime(table.expiry, unit="s").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    for quotes, expected in (
        (read_quotes(table, **market), ["--utc-offset"]),
        (read_quotes(table.assign(expiry=iso), **market), ["--utc-offset"]),
        (read_quotes(table, utc_offset=offset, **market), []),
        (read_quotes(table.assign(dte=[18, 109]), **market), []),
    ):
        assert (days(quotes), flags(quotes)) == ([18, 109], expected)
    today = stamped("2026-03-02", zone=zone).expiry[0]
    quotes = read_quotes(table.assign(quote_date=today), **MARKET)
    assert (days(quotes), quotes.reading.date) == ([18, 109], "2026-03-02")


def test_a_fridays_close_in_new_york_is_no_midnight():
    table = stamped("2026-03-06 16:00", "2026-06-18 16:00", zone="America/New_York")
    quotes = read_quotes(table, date="2026-03-02", **MARKET)
    assert (days(quotes), flags(quotes)) == ([4, 108], [])


def test_labels_around_50_may_be_strikes_or_deltas(read):
    text = "expiry,vol40,vol45,vol50,vol55,vol60\n0.5,.22,.21,.2,.195,.19\n"
    assert flags(read(text, **MARKET)) == ["--strike-unit"]
    assert flags(read(text.replace("vol", "K"), **MARKET)) == []
    beside_atm = text.replace("60\n", "60,atmiv\n").replace(".19\n", ".19,.2\n")
    for each in (text, beside_atm):
        quotes = read(each, strike_unit="call-delta", **MARKET)
        deltas = norm.cdf(quotes.total_vol / 2 - quotes.log_moneyness / quotes.total_vol)
        assert deltas == pytest.approx([0.6, 0.55, 0.5, 0.45, 0.4])


def test_a_count_of_days_that_is_one_short():
    """Quoted on Tuesday, 2026-03-03, ten days before the expiry."""
    rows = [
        (strike, side, black(50, strike, 0.2 * np.sqrt(10 / 365), side == "C"))
        for strike in (48, 49, 50, 51, 52)
        for side in "CP"
    ]
    table = pd.DataFrame(rows, columns=["strike", "type", "mid"]).assign(expiry="2026-03-13", dte=9)
    table = table.assign(bid=table.mid - 0.005, ask=table.mid + 0.005).drop(columns="mid")
    assert flags(read_quotes(table, spot=50)) == ["--date"]
    for quotes in (
        read_quotes(table.assign(iv=0.2), spot=50),
        read_quotes(table, spot=50, date="2026-03-03"),
    ):
        assert (days(quotes), flags(quotes)) == ([10], [])
        assert quotes.implied_vol == pytest.approx(0.2, abs=1e-4)


@pytest.mark.parametrize("size", [0.25, 0.2531])
def test_a_list_of_deltas_as_fractions(size):
    table = {"T": [0.5] * 3, "delta": [-size, "ATM", size], "iv": [0.22, 0.2, 0.19]}
    quotes = read_quotes(table, **MARKET)
    deltas = norm.cdf(quotes.total_vol / 2 - quotes.log_moneyness / quotes.total_vol)
    assert deltas == pytest.approx([1 - size, 0.5, size])
    assert (quotes.implied_vol, flags(quotes)) == (pytest.approx(table["iv"]), [])
