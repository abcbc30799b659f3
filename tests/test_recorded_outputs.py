"""Fixed-seed outputs for every factor, estimator and product, so that no result moves unnoticed.

After a change that is meant to move them, run `python tests/test_recorded_outputs.py`.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from small_runs import ESTIMATORS, FACTORS, calibrate, every_product, simulate

RECORDED = Path(__file__).parent / "data" / "recorded_outputs.json"
EXACT = {"backend": "cpu", "precision": "float64"}


def leverage(**options):
    return calibrate(**options, **EXACT).leverage.values[[1, -1], 64:193:16].ravel()


def positions(**options):
    run = simulate(**options, **EXACT)
    return np.append(run.x[0, ::200], run.quadratic_variation[0, ::200])


def prices(factor):
    found = calibrate(factor, **EXACT).price(every_product(100.0), paths=1024, threads=1, **EXACT)
    return np.array([one.price for one in found])


RUNS = {
    f"{run.__name__}: {name}": partial(run, **{keyword: value})
    for run, keyword, values in (
        (leverage, "factor", FACTORS),
        (leverage, "estimator", ESTIMATORS),
        (positions, "factor", FACTORS),
        (positions, "estimator", ESTIMATORS),
        (prices, "factor", FACTORS),
    )
    for name, value in values.items()
}


@pytest.mark.parametrize("name", RUNS)
def test_a_fixed_seed_gives_the_recorded_output(name):
    recorded = json.loads(RECORDED.read_text("utf-8"))[name]
    assert RUNS[name]() == pytest.approx(recorded, rel=1e-6, abs=1e-8)


if __name__ == "__main__":
    rows = (f'"{name}": {[float(f"{v:.9g}") for v in run()]}' for name, run in RUNS.items())
    RECORDED.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
