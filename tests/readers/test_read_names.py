"""What a name, a title or a neighbouring column says of a quote is heeded, or warned of."""

import numpy as np
import pytest
from scipy.stats import norm

import gpu_lsv as lsv

FX = {"spot": 150, "rate": 0.005, "dividend_yield": 0.04}
RUN = "Tenor,25P,ATM,25C\n1Y,12,10,9.5\n"


def vol_list(header, expiries=(0.5,), strikes=(90, 100, 110), vols=(0.24, 0.2, 0.18)):
    rows = (f"{t},{k},{v}" for t in expiries for k, v in zip(strikes, vols, strict=True))
    return "\n".join([header, *rows])


def chain(header, cells="{k},{call},{put}"):
    """Half a year at 20%, on a forward of 100 with no discounting."""
    strike, total = np.array([90.0, 100.0, 110.0]), 0.2 * np.sqrt(0.5)
    d = np.log(100 / strike) / total + total / 2
    calls = 100 * norm.cdf(d) - strike * norm.cdf(d - total)
    pairs = zip(strike, calls, strict=True)
    return "\n".join([header, *(cells.format(k=k, call=c, put=c + k - 100) for k, c in pairs)])


def warning(quotes):
    (only,) = quotes.reading.warnings
    return only


@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("Expiry (weeks)", 21 / 365),
        ("Maturity [wk]", 21 / 365),
        ("Tenor (mo)", 0.25),
        ("Tenor (M)", 0.25),
        ("time to expiry (hours)", 3 / 24 / 365),
        ("Days (trading)", 3 / 252),
        ("Business Days to Expiry", 3 / 252),
        ("T_days", 3 / 365),
    ],
)
def test_an_expiry_has_the_unit_in_its_name(read, name, years):
    assert read(vol_list(f"{name},K,IV", [3]), spot=100).expiry == pytest.approx(years)


@pytest.mark.parametrize("expiries", [(1, 2, 3, 6), (4.25, 11.25, 18.25)])
def test_bare_expiries_that_are_unlike_years_are_warned_of(read, expiries):
    assert "--expiry-unit" in warning(read(vol_list("T,K,IV", expiries), spot=100))
    assert not read(vol_list("T,K,IV", (1, 2, 3, 5, 7)), spot=100).reading.warnings


def test_trading_days_beside_dates_are_not_taken_for_calendar_days(read):
    text = vol_list("Expiry,DTE,K,IV", ["2026-03-13,9", "2026-06-12,74"])
    with pytest.raises(lsv.InputError, match=r"no calendar days.*--date"):
        read(text, spot=100)
    assert read(text, spot=100, date="2026-03-02").expiry.max() == pytest.approx(102 / 365)


def test_dates_with_a_short_year_first_are_warned_of(read):
    text = vol_list("Date,Expiry,K,IV", ["26-03-02,26-03-13", "26-03-02,26-06-19"])
    assert "with the year last" in warning(read(text, spot=100))
    text = vol_list("Date,Expiry,K,IV", ["20-03-26,19-06-26", "20-03-26,18-06-27"])
    assert not read(text, spot=100).reading.warnings


def test_moneyness_may_be_the_spot_over_the_strike(read):
    ratios = (1.25, 1, 0.8)
    listed = read(vol_list("T,Moneyness (S/K),IV", strikes=ratios), spot=200)
    matrix = read("F/K,1.25,1,0.8\n1Y,24,20,18\n", spot=200, rate=0.05)
    assert listed.strike == pytest.approx([160, 200, 250])
    assert np.exp(matrix.log_moneyness) == pytest.approx([0.8, 1, 1.25])


def test_a_matrix_around_atmf_is_by_forward_moneyness(read):
    quotes = read("Tenor,90%,ATMF,110%\n1Y,24,20,18\n", spot=200, rate=0.05)
    assert np.exp(quotes.log_moneyness) == pytest.approx([0.9, 1, 1.1])


def test_basis_points_are_heeded_column_by_column(read):
    header = "Tenor,ATM (%),RR25 (bp),BF25 (bp),Spot,rd (bp),rf (bp)"
    quotes = read(f"{header}\n1Y,10,-8,3,1.1,12,-5\n", fx_strangle="smile")
    assert quotes.implied_vol == pytest.approx([0.1007, 0.1, 0.0999])
    assert quotes.forward == pytest.approx(1.1 * np.exp(0.0017))


@pytest.mark.parametrize(
    "header", ["T,K,IV (variance)", "T,K,Vol (normal)", "Local volatility\nT,K,vol"]
)
def test_other_kinds_of_vol_are_warned_of(read, header):
    assert "annual Black implied vols" in warning(read(vol_list(header), spot=100))
    assert not read(vol_list(header), spot=100, vol_unit="decimal").reading.warnings


def test_prices_in_another_unit_are_warned_of(read):
    text = chain("T,Strike,Type,Premium (%)", "0.5,{k},C,{call}")
    assert "'Premium (%)'" in " ".join(read(text, spot=100, rate=0).reading.warnings)


@pytest.mark.parametrize(
    "text",
    [
        chain("Strike,Call Settle,Put Settle"),
        chain("Strike,Bid,Ask", "C {k},{call},{call}\nP {k},{put},{put}"),
    ],
)
def test_more_ways_to_name_the_side(read, text):
    assert read(text, expiry=0.5).implied_vol == pytest.approx(0.2, abs=1e-4)


def test_underlyings_that_share_an_expiry_are_told_apart_and_futures_are_not(read):
    header = "Underlying,T,K,IV"
    both = vol_list(header, ["AAA,0.5"]) + vol_list("", ["BBB,0.5"], (91, 101, 111))
    with pytest.raises(lsv.InputError, match="more than one underlying"):
        read(both, spot=100)
    assert read(both, spot=100, root="BBB").strike.tolist() == [91, 101, 111]
    assert len(read(vol_list(header, ["CLM6,0.25", "CLU6,0.5"]), spot=100)) == 6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Forward deltas\n" + RUN, "--fx-delta"),
        ("Premium-adjusted\n" + RUN, "--fx-premium-adjusted"),
        (RUN.replace("25P", "25D Call JPY").replace("25C", "25D Put JPY"), "name the pair"),
    ],
)
def test_conventions_in_words_are_warned_of(read, text, words):
    assert words in warning(read(text, **FX))


def test_a_strangle_s_own_vol_is_no_butterfly(read):
    with pytest.raises(lsv.InputError, match="excess over ATM"):
        read("Tenor,ATM,25 RR,25 Strangle\n1Y,10,-2.5,10.75\n", **FX)


def test_points_may_be_thousandths(read):
    run = "Tenor,ATM,RR25,BF25,Spot,Fwd Points,rf\n1Y,10,0,0,23,465,4%\n"
    assert "0.001 would move" in warning(read(run))


def test_parameters_in_percent_or_under_other_names(read):
    plain = read("T,F,alpha,beta,rho,nu\n1,100,0.22,1,-0.3,0.7\n")
    percent = read("T,F,Alpha (%),beta,rho,Nu (%)\n1,100,22,1,-0.3,70\n")
    assert percent.implied_vol == pytest.approx(plain.implied_vol)
    ssvi = "T,F,theta,rho,eta,gamma\n1,100,0.04,-0.6,1.1,0.4\n"
    named = read(ssvi.replace("gamma", "lambda"))
    assert named.implied_vol == pytest.approx(read(ssvi).implied_vol)
    with pytest.raises(lsv.InputError, match="alpha in 'alpha' and 'sigma0'"):
        read("T,F,alpha,beta,rho,nu,sigma0\n1,100,0.22,1,-0.3,0.7,0.25\n")


@pytest.mark.parametrize(
    ("option", "text", "words"),
    [
        ("rate", "tenor,rate (par swap)\n1Y,4\n10Y,5\n", "continuous zero rates"),
        ("rate", "tenor,rate\n1,4.1\n3,4.2\n6,4.3\n", "whether expiries up to 6 are in years"),
        ("dividends", "ex_date,amount (cents)\n0.25,45\n", "cash in the unit of the strikes"),
    ],
)
def test_the_files_beside_the_quotes_are_doubted_too(read, save, option, text, words):
    quotes = read(
        vol_list("T,K,IV"),
        spot=145 if option == "dividends" else 100,
        **{option: save(text, "beside.csv")},
    )
    assert words in warning(quotes)


def test_a_dividend_that_is_named_as_percent_is_no_cash(save):
    with pytest.raises(lsv.InputError, match="column named proportional"):
        lsv.read_dividends(save("ex_date,dividend (%)\n0.25,1.5\n"))


def test_adjusted_closes_are_warned_of_and_an_index_beside_its_members_is_a_level(save):
    adjusted = lsv.read_fixings(save("Date,Close (adjusted)\n2026-01-02,95\n"))
    assert "as they were fixed" in adjusted.warnings[0]
    for level, assets in ((4700, ["A", "B", "index"]), (1, ["A", "B"])):
        wide = save(f"date,A,B,index\n2026-01-02,75,240,{level}\n")
        assert list(lsv.read_fixings(wide).by_asset) == assets
