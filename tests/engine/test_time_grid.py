import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_lsv import InputError
from gpu_lsv.engine.timegrid import graded_times, index_of, subdivide


@given(st.floats(1e-3, 30), st.integers(1, 400), st.lists(st.floats(1e-4, 40), max_size=20))
def test_the_grid_holds_every_expiry_and_keeps_its_step(horizon, steps_per_year, expiries):
    times = graded_times(horizon, steps_per_year, expiries)
    within = np.array([expiry for expiry in expiries if expiry <= horizon])
    assert (times[0], times[-1]) == (0, horizon)
    assert times[index_of(times, within)] == pytest.approx(within, abs=1e-7)
    longest = np.minimum(1, np.sqrt(times[1:] / 0.5)) / steps_per_year
    assert (np.diff(times) > 0).all()
    assert (np.diff(times) <= longest * (1 + 1e-5)).all()


def test_subdividing_keeps_the_times():
    times = graded_times(1.0, 10, [0.3])
    assert np.array_equal(subdivide(times, 3)[::3], times)


def test_absurd_step_counts_are_refused():
    with pytest.raises(InputError, match="steps_per_year is 1,000,000,000"):
        graded_times(1.0, 10**9)
