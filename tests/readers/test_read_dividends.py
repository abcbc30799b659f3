import gzip

import numpy as np
import pytest
from reader_samples import VOL_LIST, assert_same_quotes, black, warned

from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers import read_dividends, read_quotes

TODAY = "2026-01-01"
PLAIN = "ex_date,cash,proportional\n0.4,3,0.01\n1.4,2,0.02\n"
DIVIDENDS = Dividends(ex_date=[0.4, 1.4], cash=[3, 2], proportional=[0.01, 0.02])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode("utf-16")),
        "Forecast of 2025-12-01\nEx-Dividend Date;Pay Date;Amount;Proportional\n"
        "27.05.2027;1.6.2027;2,00 €;2%\n27.05.2026;1.6.2026;3,00 €;1%\n",
        "Ex/EFF Date,Cash Amount,Percent\n05/27/2026,$3.00,\n05/27/2026,,1\n05/27/2027,$2.00,2\n",
        '{"results": [{"ex_dividend_date": "2026-05-27", "cash_amount": 3, "proportional": 0.01},'
        '{"ex_dividend_date": "2027-05-27", "cash_amount": 2, "proportional": 0.02}]}',
    ],
)
def test_any_way_of_saving(save, content):
    found = read_dividends(save(content), date=TODAY)
    for name in ("ex_date", "cash", "proportional"):
        assert getattr(found, name) == pytest.approx(getattr(DIVIDENDS, name))


def test_vols_take_dividends_from_a_file_or_as_they_are(read, save):
    text, options = "expiry,strike,vol\n1,100,.3\n", {"spot": 100, "rate": 0.05}
    quotes = read(text, dividends=save(PLAIN, "dividends.csv"), **options)
    assert (quotes.forward[0], quotes.curves.floor(1.0)) == pytest.approx((100.984475, 2.000405))
    assert_same_quotes(quotes, read(text, dividends=DIVIDENDS, **options))
    from_forward = read(text, forward=100.984475, rate=0.05, dividends=DIVIDENDS)
    assert from_forward.curves.spot == pytest.approx(100)


def pure_stock_chain(curves, times, strikes):
    """European prices, with X at a flat vol of 30%."""
    rows = []
    for t in times:
        floor, forward = curves.floor(t), curves.forward(t)
        for k in strikes:
            prices = [black(forward - floor, k - floor, 0.3 * np.sqrt(t), c) for c in (True, False)]
            rows.append((t, k, *(curves.discount(t) * np.array(prices)).round(6)))
    return dict(zip(("expiry", "strike", "call", "put"), zip(*rows, strict=True), strict=True))


def test_a_european_chain_gives_back_its_spot_and_borrow():
    curves = Curves.from_rates(spot=100, rate=0.05, dividend_yield=0.01, dividends=DIVIDENDS)
    quotes = read_quotes(pure_stock_chain(curves, [0.5, 1, 2], [80, 100, 120]), dividends=DIVIDENDS)
    assert quotes.curves.spot == pytest.approx(100, abs=0.02)
    assert quotes.curves.log_forwards == pytest.approx([0.02, 0.04, 0.08], abs=2e-4)
    assert quotes.pure().implied_vol == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2026-05-27,2500", "line 2, column 'cash'.*above the spot, 2000.*cents"),
        ("2026-05-27,1500\n2026-08-27,1500", "worth .* today, and the spot is only 2000"),
        ("2026-05-27,3\n2025-12-27,3", "line 3.*in the past.*2026-01-01"),
        ("2026-01-01,3", "in the past"),
        ("-0.1,3", "in the past"),
        ("0.5,-3", "0 or more"),
        ("0.5,3%", "named proportional"),
        ("0.5,", "no amount"),
        ("3,1900", "strike.*dividends"),
    ],
)
def test_a_bad_schedule_says_why(read, save, rows, message):
    dividends = save("ex_date,cash\n" + rows, "dividends.csv")
    with pytest.raises(InputError, match=message):
        read(VOL_LIST, spot=2000, date=TODAY, dividends=dividends)


def test_a_chain_refuses_a_dividend_above_its_spot(sample, save):
    with pytest.raises(InputError, match="above the spot"):
        sample("chain.csv.gz", dividends=save("ex_date,cash\n2025-04-01,175\n"))


def test_a_chain_drops_strikes_below_the_dividends_to_come(sample):
    quotes = sample("chain.csv.gz", dividends=Dividends(ex_date=1.5, cash=83))
    assert quotes.strike.min() > 80
    assert quotes.reading.dropped["below the dividends' value"] == 27 - len(quotes)
    assert warned(quotes, "the strike 80 at 2025-06-20")
    assert np.isfinite(quotes.pure().implied_vol).all()


def test_dividends_in_the_wrong_unit_show_in_the_borrow(sample):
    quotes = sample("chain.csv.gz", spot=100, dividends=Dividends(ex_date=0.8, cash=30))
    assert warned(quotes, "The borrow is -")


def test_a_regular_schedule_that_stops_early_is_pointed_out(read):
    dividends = Dividends(ex_date=[0.1, 0.35, 0.6], cash=5)
    assert warned(read(VOL_LIST, spot=2000, dividends=dividends), "dividends end at 0.6 years")
