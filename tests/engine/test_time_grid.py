import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_lsv import InputError
from gpu_lsv.engine.timegrid import graded_times, index_of, paced_times, subdivide, widening_times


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


@given(
    st.floats(1e-3, 30),
    st.lists(st.floats(0.1, 20), min_size=1, max_size=30),
    st.lists(st.floats(1e-4, 40), max_size=20),
)
def test_a_paced_grid_holds_every_expiry_and_has_the_steps_asked(horizon, steps, expiries):
    knots = np.linspace(0, horizon, len(steps) + 1)
    times = paced_times(knots, np.array(steps), expiries)
    within = np.array([expiry for expiry in expiries if expiry <= horizon])
    assert (times[0], times[-1]) == (0, horizon)
    assert (np.diff(times) > 0).all()
    assert times[index_of(times, within)] == pytest.approx(within, abs=1e-7)
    assert sum(steps) - 1e-3 <= times.size - 1 <= sum(steps) + within.size + 1
    # Up to each knot there are as many steps as were asked, but for the one that it cuts.
    assert (np.searchsorted(times, knots[1:] * (1 + 1e-9)) >= np.cumsum(steps) - 1e-3).all()


def test_steps_widen_after_a_year_and_are_short_before_an_early_expiry():
    times = widening_times(9.0, 100, first_expiry=1 / 365)
    step_at = np.diff(times)[np.searchsorted(times, [0.125, 0.75, 4.0, 8.9]) - 1]
    assert step_at == pytest.approx([0.005, 0.01, 0.02, 0.03], rel=0.03)
    assert np.count_nonzero(times < 1 / 365) >= 16
