"""Several assets in the launches of one."""

import numpy as np
import pytest
from small_runs import FACTORS

import gpu_lsv as lsv

OPTIONS = {"horizon": 0.25, "particles": 512, "steps_per_year": 12, "threads": 1}


def assets(count):
    surfaces = (lsv.builtin_surface(lsv.Curves.from_rates(spot=50 + n)) for n in range(count))
    return [(one, FACTORS["heston"]) for one in surfaces]


def test_each_has_the_bits_that_it_has_alone():
    pairs = [*assets(1), (lsv.builtin_surface(), FACTORS["bergomi"])]
    for model, pair in zip(lsv.calibrate_together(pairs, **OPTIONS), pairs, strict=True):
        assert np.array_equal(
            model.leverage.values, lsv.calibrate(*pair, **OPTIONS).leverage.values
        )


def test_five_take_the_launches_of_one(emulated):
    def launches(count):
        emulated.ledger.clear()
        lsv.calibrate_together(assets(count), backend="cuda", **OPTIONS)
        return emulated.ledger["launches"]

    launches(1)  # the self-test
    assert launches(5) == launches(1) > 0


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [([], {}, "list of pairs"), (1, {"target_bp": 5}, "on its own")],
)
def test_what_cannot_go_together_is_refused(given, options, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.calibrate_together(given and assets(given), **options)
