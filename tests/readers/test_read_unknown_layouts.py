"""--columns, and the check of sense that follows every reader."""

import re
import shlex

import pytest
from reader_samples import FX_RUN, MATRIX, VOL_LIST, assert_base_market, assert_same_quotes, warned

from gpu_lsv.errors import InputError
from gpu_lsv.readers import read_quotes

NAMES = ["BIZ_DT", "XPR", "K_PX", "PC_IND", "BID_1", "OFR_1"]
COLUMNS = "quote_date=BIZ_DT,expiry=XPR,strike=K_PX,option_type=PC_IND,bid=BID_1,ask=OFR_1"


@pytest.fixture
def unknown(frame):
    return frame("chain.csv.gz").set_axis(NAMES, axis=1)


def test_the_message_offers_columns_that_work(read, unknown):
    text = "End of day report\n" + unknown.to_csv(index=False)
    with pytest.raises(InputError, match="line 2, reads 'BIZ_DT', 'XPR', 'K_PX'") as error:
        read(text)
    (offered,) = shlex.split(re.search("--columns (.*)$", str(error.value))[1])
    assert offered == COLUMNS
    assert_base_market(read(text, columns=offered))


def test_columns_by_mapping_by_number_and_with_no_header(read, unknown):
    mapping = dict(pair.split("=") for pair in COLUMNS.split(","))
    assert_base_market(read_quotes(unknown, columns={k: v.lower() for k, v in mapping.items()}))
    numbers = {meaning: place for place, meaning in enumerate(mapping, start=1)}
    for header in (True, False):
        quotes = read(unknown.to_csv(index=False, header=header), columns=numbers)
        assert_base_market(quotes)
        assert len(quotes) + sum(quotes.reading.dropped.values()) == 54


def test_a_named_column_displaces_the_known_ones(read):
    text = 'T,strike,iv,Days left,"Vol, smoothed"\n9,100,.5,73,.2\n'
    quotes = read(text, spot=100, columns="implied_vol=Vol, smoothed,expiry=Days left")
    assert (quotes.expiry[0], quotes.implied_vol[0]) == (0.2, 0.2)


def test_columns_of_a_matrix_and_of_a_run(read):
    matrix = read(MATRIX.replace("Forward", "Termin"), spot=2000, columns="forward=Termin")
    assert_same_quotes(matrix, read(MATRIX, spot=2000))
    run = read(FX_RUN.replace("atm,rr25", "LEVEL,SKEW"), columns="atm=LEVEL,rr25=SKEW")
    assert_same_quotes(run, read(FX_RUN))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("K_PX=strike", "the meaning comes first"),
        ("strike", "write it as"),
        ("strike=K", "names 'K', which .* does not have; it reads 'BIZ_DT'"),
        ("strike=K_PX,k=XPR", "twice"),
        ("bid=BID_1,ask=BID_1", "two meanings"),
        (
            COLUMNS.replace("bid=BID_1", "bid=XPR").replace("expiry=XPR", "expiry=BID_1"),
            "row 0.*XPR",
        ),
        (3, "give a mapping"),
    ],
)
def test_bad_columns(unknown, columns, message):
    with pytest.raises(InputError, match=message):
        read_quotes(unknown, columns=columns)


def test_strike_scale_in_lists_and_matrices(read):
    for text in ("T,K,iv\n1,9000,.2\n1,11000,.2\n", "T,9000,11000\n1Y,20,20\n"):
        assert read(text, spot=100, strike_scale=0.01).strike.tolist() == [90, 110]
    with pytest.raises(InputError, match=r"far from the spot.*--strike-scale 0\.01"):
        read("T,K,iv\n1,9000,.2\n1,11000,.2\n", spot=100)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (VOL_LIST, {"spot": 2000, "rate": 0.5}, "The rate is 50.0%"),
        (VOL_LIST, {"spot": 2000, "dividend_yield": 0.4}, "The yield is 40.0%"),
        (VOL_LIST, {"spot": 1500}, "Every strike is above"),
        (MATRIX, {"spot": 1800}, "The yield is -"),
        (FX_RUN, {"rate": 0.6}, "Check --rate"),
        ("T,K,iv\n1,100,0.003\n", {"spot": 100}, "vol at the money is about 0.3%"),
    ],
)
def test_what_is_hard_to_believe_is_warned_of_in_every_layout(read, text, options, words):
    assert warned(read(text, **options), words)


def test_a_chain_is_held_against_its_own_vols_spot_and_trades(frame):
    table = frame("optionmetrics.csv").drop(columns="date")
    assert read_quotes(table, date="2025-03-03").reading.warnings == ()
    assert warned(read_quotes(table, date="2025-01-03"), "times those of its prices. Check --date")
    traded = table.assign(lastTradeDate="2025-03-03 15:59:00")
    assert warned(read_quotes(traded, date="2025-02-28"), "last traded on 2025-03-03")
    assert warned(read_quotes(table.assign(spot=110), date="2025-03-03"), "The file's spot, 110")
