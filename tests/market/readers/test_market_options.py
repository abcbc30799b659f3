import argparse
import dataclasses
import inspect
import subprocess
import sys

import pytest
from reader_samples import CURVE, FX_RUN, VOL_LIST, assert_same_quotes

from gpu_lsv.cli.market_options import add_market_options, given_market_options, quotes_from
from gpu_lsv.market.readers import read_quotes
from gpu_lsv.market.readers.options import CHOICES, Options


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser()
    add_market_options(parser)
    return parser


def test_the_flags_are_the_librarys_keywords(parser):
    keywords = set(inspect.signature(read_quotes).parameters) - {"source"}
    assert vars(parser.parse_args([])) == dict.fromkeys(keywords)
    assert {field.name for field in dataclasses.fields(Options)} == keywords
    for name, choices in CHOICES.items():
        assert f"--{name.replace('_', '-')} {{{','.join(choices)}}}" in parser.format_help()


def test_given_flags_include_zero_and_no(parser):
    args = parser.parse_args(["--rate", "0", "--no-fx-premium-adjusted"])
    assert given_market_options(args) == ["--rate", "--no-fx-premium-adjusted"]


def test_flags_reach_the_reader(parser, save):
    path, curve = save(VOL_LIST), save(CURVE, "curve.csv")
    for text, rate in (("0.05", 0.05), ("5%", 0.05), (str(curve), curve)):
        args = parser.parse_args(["--spot", "2000", "--rate", text, "--dividend-yield", "1%"])
        expected = read_quotes(path, spot=2000, rate=rate, dividend_yield=0.01)
        assert_same_quotes(quotes_from(path, args), expected)
    args = parser.parse_args(["--fx-premium-adjusted"])
    assert quotes_from(save(FX_RUN), args).reading.details["premium-adjusted"] == "yes"


def test_a_decimal_comma_is_not_taken_for_a_file_name(parser, capsys):
    with pytest.raises(SystemExit):
        parser.parse_args(["--rate", "0,05"])
    assert "write 0.05" in capsys.readouterr().err


def test_importing_the_flags_loads_no_numpy():
    code = "import sys, gpu_lsv.cli.market_options; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
