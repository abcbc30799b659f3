import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_lsv.report.digits import characters, csv_lines
from gpu_lsv.text_table import text_table

NUMBERS = st.floats(1e-3, 1e4) | st.sampled_from([0.0, 1e-30, 9.9999999996, 999.99999999999, 1e30])


@given(st.lists(NUMBERS, min_size=1, max_size=6), st.sampled_from([9, 12]))
def test_every_number_keeps_its_digits(values, digits):
    column = characters(np.array(values), digits)
    lines = csv_lines([column, column]).decode().splitlines()
    for value, line in zip(values, lines, strict=True):
        first, second = line.split(",")
        assert float(first) == pytest.approx(value, rel=0.51 * 10.0 ** (1 - digits), abs=0)
        assert first == second
        assert first[0] != "0" or value < 1


def test_a_table_has_names_on_the_left_and_figures_on_the_right():
    rows = [["expiry", "bp", "swap"], ["1", "12.5", "20%"], ["all", "3"]]
    assert text_table(rows) == "expiry    bp  swap\n1       12.5   20%\nall        3"
