import argparse
import inspect
import subprocess
import sys

import pytest
from reader_samples import CURVE, FX_RUN, VOL_LIST, assert_same_quotes

from gpu_lsv.cli.market_options import (
    add_market_options,
    builtin_curves,
    given_market_options,
    quotes_from,
)
from gpu_lsv.errors import InputError
from gpu_lsv.readers import read_quotes
from gpu_lsv.readers.keywords import CHOICES


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser()
    add_market_options(parser)
    return parser


def test_the_flags_are_the_librarys_keywords(parser):
    keywords = set(inspect.signature(read_quotes).parameters) - {"source"}
    assert vars(parser.parse_args([])) == dict.fromkeys(keywords)
    assert set(CHOICES) <= keywords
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


def test_the_built_in_surface_gets_the_checks_of_a_file(parser, save, capsys):
    def curves(flags):
        return builtin_curves(parser.parse_args(flags.split()))

    dividends = save("ex_date,cash\n2026-05-27,4\n")
    paying = curves(f"--rate 5% --date 2026-01-01 --dividends {dividends}")
    assert paying.forward(1.0) == pytest.approx(101.005292)
    assert curves(f"--spot 50 --rate {save(CURVE, 'curve.csv')}").forward(1.0) == pytest.approx(
        51.780985
    )
    assert capsys.readouterr().err == ""
    curves("--rate 0.5")
    assert "The rate is 50.0%" in capsys.readouterr().err
    for flags, message in (
        ("--rate 3", "3% is 0.03"),
        ("--dividend-yield 2", "2% is 0.02"),
        ("--exercise american", "applies to a file"),
        (f"--dividends {dividends}", "give --date"),
    ):
        with pytest.raises(InputError, match=message):
            curves(flags)
