import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reader_samples import SAMPLES, rows_as_csv, rows_of

from gpu_lsv.errors import InputError

YEN = {"spot": 150, "rate": 0.005}
VENDORS = {
    "american_no_dividend.csv": {"rate": 0.05},
    "bloomberg_ovdv.csv": YEN | {"dividend_yield": 0.045},
    "close_with_junk_iv.csv": {},
    "delta_matrix.csv": YEN | {"dividend_yield": 0.045},
    "deribit.csv": {},
    "fx_points_ragged.csv": YEN,
    "log_moneyness.csv": {"spot": 100},
    "month_only_expiry.csv": {"date": "2025-03-03"},
    "optionmetrics.csv": {},
    "swapped_expiry.csv": {},
    "two_block_delta_matrix.csv": {},
    "vix_chain.csv": {},
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
@settings(max_examples=700, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_damage_raises_nothing_but_input_errors(read, samples_folder, data):
    name = data.draw(st.sampled_from([*SAMPLES, *VENDORS]))
    text, options = SAMPLES.get(name) or ((samples_folder / name).read_text(), VENDORS[name])
    rows = [row for row in rows_of(text)[: data.draw(st.integers(2, 30))] if row]
    odd = st.sampled_from(
        [
            "",
            "0",
            "-1",
            "1e300",
            "1e-300",
            "ATM",
            "1M",
            "0D",
            "2026-03-04",
            "strike",
            "vol",
            "5%",
            "put",
        ]
    )
    for _ in range(data.draw(st.integers(1, 4))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(odd | st.text(max_size=6))
    with contextlib.suppress(InputError):
        assert len(read(rows_as_csv(rows), **options)) > 0
