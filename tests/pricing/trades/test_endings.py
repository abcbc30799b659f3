"""The chance that a trade ends on each date."""

from dataclasses import replace

import numpy as np
import pytest
from dated_cases import FEW, day
from pricing_cases import RATE, chance_above

import gpu_lsv as lsv
from gpu_lsv.products import Accumulator

DATES = [day(n) for n in (-91, 73, 146, 219)]
NOTE = lsv.Autocallable(observations=DATES, autocall_barrier=105, coupon=0, expiry=DATES[-1])


def test_the_chances_price_the_note(black):
    run = {"fixings": {DATES[0]: 100}, "paths": 1 << 15, "threads": 1}
    found = black.endings(NOTE, **run)
    assert found.dates == tuple(DATES[1:])
    assert found.chance[0] == pytest.approx(chance_above(105, 0.2), abs=4 * found.std_error[0])
    discounts = np.exp(-RATE * found.times)
    value = found.chance @ discounts + found.survival * discounts[-1]
    assert value == pytest.approx(black.price(NOTE, **run).price, rel=1e-12)


def test_a_long_schedule_is_taken_in_groups(black_model):
    strip = Accumulator(strike=90, barrier=110, fixings=90, expiry=0.5)
    untouched = lsv.NoTouch(barrier=110, monitoring=90, expiry=0.5)
    found, none = black_model.endings([strip, untouched], **FEW)
    assert (found.times.size, found.times[-1], none) == (30, 0.5, None)
    survival = black_model.price(untouched, **FEW).price * np.exp(RATE / 2)
    assert found.survival == pytest.approx(survival, rel=1e-9)


def test_a_note_that_was_called_has_none(black):
    assert black.endings(replace(NOTE, autocall_barrier=90), fixings={DATES[0]: 100}) is None
