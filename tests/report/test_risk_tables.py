"""Risk as it is printed, and as it is written to files."""

import csv
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.cli.main import main
from gpu_lsv.report.risk_tables import tenor_name, without_noise

BOOK = "".join(
    f'[[product]]\ntype="european"\noption="call"\nstrike=100\nexpiry=0.25\nnotional={size}\n'
    for size in (3000, -1000)
)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.34217, 0.0041, "-0.342 ± 0.004"),
        (123_456.7, 960, "123,000 ± 1,000"),
        (-0.0004, 0.02, "0.00 ± 0.02"),
        (2.5, 0, "2.50000"),
        (0, 0, "0"),
    ],
)
def test_digits_that_are_noise_are_not_shown(value, error, text):
    assert without_noise(lsv.Estimate(value=value, std_error=error)) == text


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1e9))
def test_rounding_moves_a_figure_by_less_than_its_error(value, error):
    shown = without_noise(lsv.Estimate(value=value, std_error=error), with_error=False)
    assert abs(float(shown.replace(",", "")) - value) <= max(error, 1e-5 * abs(value))


def test_tenors_have_the_names_of_the_market():
    names = [tenor_name(days / 365) for days in (1, 7, 31, 98, 371, 553, 924)]
    assert names == ["1D", "1W", "1M", "3M", "1Y", "18M", "2.5Y"]


@pytest.mark.slow
def test_the_command_prints_cash_and_writes_every_list(black_model, tmp_path, capsys):
    black_model.save(tmp_path / "model.npz")
    (tmp_path / "book.toml").write_text(BOOK)
    command = ["price", str(tmp_path), str(tmp_path / "book.toml"), "--paths", "8192", "--quiet"]
    command += ["--vega-by-quote", "--spot-ladder", "-0.1,0", "--date", "2026-01-05"]
    assert main([*command, "--json", "--out", str(tmp_path)]) == 0
    rows = json.loads(capsys.readouterr().out)
    for name, key, columns in (
        ("tenors", "vega_by_tenor", ["expiry", "vega"]),
        ("vega_map", "vega_map", ["expiry", "moneyness", "vega"]),
        ("quotes", "vega_by_quote", ["expiry", "strike", "vega"]),
        ("rho", "rho_by_tenor", ["expiry", "rho"]),
        ("ladder", "ladder", ["spot_move", "vol_move", "price"]),
    ):
        assert list(rows[0][key][0]) == [*columns, "std_error"]
        lines = csv.DictReader((tmp_path / f"{name}.csv").read_text("utf-8-sig").splitlines())
        assert [float(line[columns[-1]]) for line in lines] == [
            one[columns[-1]] for row in rows for one in row[key]
        ]
    assert "Vega map of whole book" in (tmp_path / "book.html").read_text("utf-8")

    assert main(command) == 0
    total = next(x for x in capsys.readouterr().out.splitlines() if x.startswith("whole book"))
    delta = float(total.split()[2].replace(",", ""))
    assert delta == pytest.approx(2000 * 0.547, rel=0.01)  # Black's, for 1% of a spot of 100
    assert main([*command, "--vol-ladder=five"]) == 2
    assert "give decimals" in capsys.readouterr().err
