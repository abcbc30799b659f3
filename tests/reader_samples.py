"""Small files in each layout, made from one known market."""

import csv
import datetime
import io
import math
from statistics import NormalDist

import numpy as np
import pytest

TODAY = datetime.date(2026, 1, 30)
SPOT, RATE, DIVIDEND_YIELD = 2000.0, 0.04, 0.015
EXPIRIES = [datetime.date(2026, 2, 20), datetime.date(2026, 6, 18), datetime.date(2027, 1, 15)]
STRIKES = list(range(1800, 2201, 50))

VOL_LIST = """expiry,strike,implied_vol
0.25,1800.5,0.245
0.25,2000,0.2
0.25,2200,0.185
1.5,1800.5,0.23
1.5,2000,0.205
1.5,2200,0.19
"""
MATRIX = """Expiry,Forward,90%,100%,110%
1M,2004.5,26.5,20,17.25
6M,2025.25,24,20.5,18.5
2Y,2102.75,23,21,19.5
"""
FX_RUN = """tenor,atm,rr25,bf25,rr10,bf10,spot,domestic_rate,foreign_rate
1W,9.5,-0.8,0.2,-1.5,0.7,148.25,0.006,0.041
6M,10.25,-1.1,0.3,-2.1,1.05,148.25,0.008,0.04
2Y,10.5,-1.3,0.35,-2.5,1.3,148.25,0.012,0.036
"""
CURVE = """expiry,zero_rate
0.25,0.031
1,0.035
5,0.0425
"""


def years(expiry):
    return (expiry - TODAY).days / 365


def true_forward(t):
    return SPOT * np.exp((RATE - DIVIDEND_YIELD) * t)


def true_vol(t, strike):
    k = np.log(strike / true_forward(t))
    return 0.22 - 0.2 * k + 0.3 * k**2


def black(forward, strike, total_vol, is_call):
    """The textbook formula, undiscounted."""
    sign, cdf = (1 if is_call else -1), NormalDist().cdf
    d = math.log(forward / strike) / total_vol + total_vol / 2
    return sign * (forward * cdf(sign * d) - strike * cdf(sign * (d - total_vol)))


def bid_and_ask(t, strike, is_call, shift=1.0):
    total_vol = true_vol(t, strike) * math.sqrt(t)
    price = math.exp(-RATE * t) * black(shift * true_forward(t), strike, total_vol, is_call)
    return round(max(price - 0.25, 0), 4), round(price + 0.25, 4)


def symbol(expiry, strike, is_call, root="XYZ"):
    return f"{root}{expiry:%y%m%d}{'PC'[is_call]}{round(1000 * strike):08}"


def options(expiries=EXPIRIES, strikes=STRIKES, root="XYZ", lead=0.0, shift=1.0):
    """One record an option. `lead` shortens the expiry, in days, and `shift` moves the spot."""
    return [
        {
            "contractSymbol": symbol(expiry, strike, is_call, root),
            "expiration": expiry.isoformat(),
            "strike": strike,
            "option_type": "call" if is_call else "put",
            "bid": bid,
            "ask": ask,
        }
        for expiry in expiries
        for is_call in (True, False)
        for strike in strikes
        for bid, ask in [bid_and_ask(years(expiry) - lead / 365, strike, is_call, shift)]
    ]


def as_csv(records, columns=None):
    columns = columns or list(records[0])
    return rows_as_csv([columns, *([record[name] for name in columns] for record in records)])


def rows_as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def side_by_side(head, make_row):
    """A chain with a row for each strike: `make_row(expiry, strike, call, put)`."""
    return head + rows_as_csv(
        make_row(e, k, bid_and_ask(years(e), k, True), bid_and_ask(years(e), k, False))
        for e in EXPIRIES
        for k in STRIKES
    )


def cboe_new():
    return side_by_side(
        '\nXYZ Index,Last: 1990.25,Change:  -3.5\n"Date: January 31, 2026, 8:47 PM EST",Bid: 1985\n'
        "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV\n",
        lambda e, k, call, put: (
            [
                f"{e:%a %b %d %Y}",
                symbol(e, k, True),
                0,
                *call,
                9.9,
                k,
                symbol(e, k, False),
                0,
                *put,
                9.9,
            ]
        ),
    )


def cboe_old():
    def name(expiry, strike, first_month):
        letter = chr(ord(first_month) + expiry.month - 1)
        return f"{expiry:%y %b} {strike:.2f} (XYZ{expiry:%y%d}{letter}{strike}-E)"

    return side_by_side(
        "XYZ (XYZ INDEX),1990.25,+7.24,\nJan 30 2026 @ 14:03 ET,\n"
        "Calls,Last Sale,Bid,Ask,Vol,Puts,Last Sale,Bid,Ask,Vol,\n",
        lambda e, k, call, put: [name(e, k, "A"), 0, *call, 5, name(e, k, "M"), 0, *put, 5, ""],
    )


def assert_same_quotes(found, expected):
    """The same points, vols and curves, in any order."""

    def table(quotes):
        discount = quotes.curves.discount(quotes.expiry)
        rows = [quotes.expiry, quotes.strike, quotes.implied_vol, quotes.forward, discount]
        return np.array(rows)[:, np.lexsort((quotes.strike, quotes.expiry))]

    np.testing.assert_allclose(table(found), table(expected), rtol=1e-12)


def assert_base_market(quotes):
    """The market of tests/data/quotes: spot 100, r = 4%, q = 1%, and prices rounded to cents."""
    assert np.unique(quotes.expiry) == pytest.approx(np.array([109, 200, 382]) / 365, abs=1e-4)
    assert np.unique(quotes.forward) == pytest.approx([100.900, 101.657, 103.190], abs=0.005)
    assert quotes.curves.spot == pytest.approx(100, abs=0.01)
    assert quotes.curves.discount(1.0) == pytest.approx(np.exp(-0.04), abs=2e-4)
    assert np.unique(quotes.strike.round(1)).tolist() == list(range(80, 121, 5))
    k = quotes.log_moneyness
    expected = 0.25 - 0.12 * k / np.sqrt(quotes.expiry + 0.25) + 0.15 * k**2
    assert quotes.implied_vol == pytest.approx(expected, abs=7e-4)


def forwards(quotes):
    return quotes.curves.forward(np.unique(quotes.expiry))


def vols_at(quotes, strikes):
    """Each expiry's vol at a strike, or at one strike each, by interpolation."""
    times = np.unique(quotes.expiry)
    smiles = (quotes.select(quotes.expiry == time) for time in times)
    levels = np.broadcast_to(strikes, times.shape)
    return [np.interp(k, s.strike, s.implied_vol) for k, s in zip(levels, smiles, strict=True)]


def warned(quotes, words):
    return any(words in warning for warning in quotes.reading.warnings)


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


SAMPLES = {
    "list": (VOL_LIST, {"spot": 2000}),
    "matrix": (MATRIX, {"spot": 2000}),
    "fx": (FX_RUN, {}),
    "chain": (as_csv(options()), {"date": "2026-01-30"}),
    "cboe new": (cboe_new(), {}),
    "cboe old": (cboe_old(), {}),
}
