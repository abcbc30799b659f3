"""Vols by delta: matrices, lists, terminal exports, forward points and ragged runs."""

import numpy as np
import pytest
from reader_samples import assert_same_quotes, black, forwards, warned
from scipy.special import ndtr

from gpu_lsv.errors import InputError
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.readers import read_quotes

YEN = {"spot": 150, "rate": 0.005, "fx_premium_adjusted": True}
BOTH_RATES = YEN | {"dividend_yield": 0.045}
TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2])


def assert_yen(quotes):
    assert forwards(quotes) == pytest.approx(150 * np.exp(-0.04 * TENORS), abs=1e-4)
    at_the_money = np.isclose(quotes.log_moneyness, -(quotes.total_vol**2) / 2, atol=1e-9)
    assert quotes.implied_vol[at_the_money] == pytest.approx(0.1 + 0.002 * TENORS, abs=1e-5)


@pytest.mark.parametrize("name", ["bloomberg_ovdv.csv", "delta_matrix.csv"])
def test_calls_and_puts_have_their_deltas(sample, name):
    quotes = sample(name, **BOTH_RATES)
    assert_yen(quotes)
    year = quotes.select(quotes.expiry == 1)
    assert year.implied_vol == pytest.approx([0.12, 0.11, 0.102, 0.099, 0.098])
    for row, delta in ((0, -0.1), (1, -0.25), (3, 0.25), (4, 0.1)):
        down, price, up = (
            np.exp(-0.005)
            * black(144.1184 * bump, year.strike[row], year.implied_vol[row], delta > 0)
            for bump in (0.9999, 1, 1.0001)
        )
        assert ((up - down) / 2e-4 - price) / 150 == pytest.approx(delta, abs=1e-5)


def test_a_block_of_forwards_above_a_block_of_deltas(sample, read, samples_folder):
    quotes = sample("two_block_delta_matrix.csv")
    assert forwards(quotes) == pytest.approx([1.10556, 1.11115, 1.12222, 1.14489])
    assert quotes.implied_vol[2::5] == pytest.approx([0.1005, 0.101, 0.102, 0.104])
    call_deltas = ndtr(quotes.total_vol / 2 - quotes.log_moneyness / quotes.total_vol)
    assert call_deltas == pytest.approx([0.9, 0.75, 0.5, 0.25, 0.1] * 4)
    assert quotes.implied_vol[0] == 0.1185
    assert warned(quotes, "forward deltas")
    lines = (samples_folder / "two_block_delta_matrix.csv").read_text().splitlines(keepends=True)
    for order in ([*lines[:2], *lines[3:]], [*lines[:2], *lines[5:], *lines[2:4]]):
        assert_same_quotes(read("".join(order)), quotes)
    serials = "".join(lines).replace(
        "2025-06-03,2025-09-03,2026-03-03,2027-03-03", "45811,45903,46084,46449"
    )
    assert_same_quotes(read(serials), quotes)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("corner", "labels", "options"),
    [
        ("Delta", [0.1, 0.25, 0.5, 0.75, 0.9], {}),
        ("Put delta", [90, 75, 50, 25, 10], {}),
        ("Delta", [10, 25, "ATM", -25, -10], {}),
        ("", ["10D", "25D", "50D", "75D", "90D"], {}),
        ("", ["10Δ", "25Δ", "ATM", "75Δ", "90Δ"], {}),
        ("", ["10DC", "25DC", "ATM", "25DP", "10DP"], {}),
        ("", [90, 75, 50, 25, 10], {"strike_unit": "put-delta"}),
    ],
)
def test_other_matrices_of_deltas(read, sample, frame, corner, labels, options, turned):
    table = frame("delta_matrix.csv", index_col=0).set_axis(labels, axis=1)
    text = (table.T if turned else table).to_csv(index_label=corner)
    assert_same_quotes(
        read(text, **BOTH_RATES, **options), sample("delta_matrix.csv", **BOTH_RATES)
    )


def test_unnamed_deltas_are_not_taken_for_moneyness(read, frame):
    with pytest.raises(InputError, match="--strike-unit call-delta"):
        read(frame("delta_matrix.csv", index_col=0).to_csv(index_label="Tenor"), spot=150)


def test_a_list_by_delta(sample, frame):
    table = frame("delta_matrix.csv").set_axis(["tenor", 10, 25, 50, -25, -10], axis=1)
    rows = table.melt("tenor", var_name="delta", value_name="iv")
    assert_same_quotes(read_quotes(rows, **BOTH_RATES), sample("delta_matrix.csv", **BOTH_RATES))


def test_other_terminal_exports(read, sample, samples_folder):
    text = (samples_folder / "bloomberg_ovdv.csv").read_text()
    expected = sample("bloomberg_ovdv.csv", **BOTH_RATES)
    on_yen = text.replace("Call USD", "Put JPY").replace("Put USD", "Call JPY")
    for variant in (on_yen, text.replace("\n,Mid", "\nExp,Mid"), text.replace(",", ";")):
        assert_same_quotes(read(variant, **BOTH_RATES), expected)
    assert warned(read(text, spot=150, rate=0.005, dividend_yield=0.045), "--fx-premium-adjusted")


def test_forward_points_and_a_tenor_with_only_its_atm(sample):
    quotes = sample("fx_points_ragged.csv", **YEN)
    assert_yen(quotes)
    assert (np.sum(quotes.expiry == 0.5), quotes.reading.dropped) == (1, {"empty": 4})
    fitted = fit_surface(quotes).implied_vol(0.5, quotes.strike[quotes.expiry == 0.5])
    assert fitted == pytest.approx(0.101, abs=1e-4)


def test_other_points_and_gaps(read):
    text = (
        "tenor,atm,25c,25p,Swap Points Bid,Swap Points Ask\n1Y,8,8.2,,200,202\n2Y,,8.5,9,400,402\n"
    )
    quotes = read(text, spot=1.1, rate=0.04)
    assert quotes.forward == pytest.approx([1.1201, 1.1201, 1.1401, 1.1401])
    assert (quotes.implied_vol.round(6).tolist(), quotes.reading.dropped) == (
        [0.08, 0.082, 0.09, 0.085],
        {"empty": 2},
    )
    assert read(text, spot=23, rate=0.04, fx_point=0.001).forward[0] == pytest.approx(23.201)
    with pytest.raises(InputError, match="give --spot"):
        read(text, rate=0.04)
