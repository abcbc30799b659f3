"""The accuracy and the cost of pricing: python bench/pricing.py

Exits with 1 if a barrier misses its tolerance, or if the five together take more than three times
as long as a calibration with as many particles and steps. Times are CPU times on one thread.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from output import publish
from reference_cases import FLAT_HESTON, flat_surface

import gpu_lsv as lsv
from gpu_lsv.cli.factors import default_factor

SIZE, REPEATS, LARGEST_RATIO = 1 << 20, 3, 3


def knock_out(side: str, option: str, barrier: float) -> lsv.Barrier:
    name, kind = f"{side}-and-out {option} 100/{barrier}", f"{side}-and-out"
    return lsv.Barrier(kind=kind, option=option, strike=100, barrier=barrier, expiry=1, name=name)


def corridor(lower: float, upper: float) -> lsv.DoubleNoTouch:
    name = f"double-no-touch {lower}/{upper}"
    return lsv.DoubleNoTouch(lower=lower, upper=upper, expiry=1, name=name)


# The value at mixing 1, the value at mixing 0, and the tolerance.
BARRIERS = {
    corridor(80, 120): (0.1194, 0.08044, 0.001),
    corridor(70, 130): (0.4042, 0.37163, 0.001),
    corridor(60, 150): (0.7200, 0.70272, 0.001),
    knock_out("up", "call", 130): (2.038, 1.4568, 0.015),
    knock_out("down", "put", 75): (1.717, 1.7563, 0.015),
}


def show(found: lsv.Price) -> str:
    return f"{found.price:.4f} ± {found.std_error:.4f}"


def accuracy() -> bool:
    """The five barriers on the flat market, with every setting at its default."""
    models = [lsv.calibrate(flat_surface(), FLAT_HESTON, mixing=mixing) for mixing in (1, 0)]
    prices = zip(*(model.price(list(BARRIERS)) for model in models), strict=True)
    rows, misses = [], []
    for (product, (*values, tolerance)), found in zip(BARRIERS.items(), prices, strict=True):
        rows.append([product.name, show(found[0]), values[0], show(found[1]), values[1], tolerance])
        misses += [abs(f.price - v) / tolerance for f, v in zip(found, values, strict=True)]
    header = ["one year", "mixing 1", "reference", "mixing 0", "exact", "tolerance"]
    publish("pricing_barriers", header, rows)
    return max(misses) <= 1


def cost() -> bool:
    """The five barriers beside a calibration, in turns so that a busy spell slows them alike."""
    surface = flat_surface()

    def calibrate() -> lsv.Model:
        return lsv.calibrate(surface, FLAT_HESTON, particles=SIZE, threads=1)

    def seconds(work: Callable[[], object]) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    model, call = calibrate(), lsv.European(option="call", strike=100, expiry=1)
    passes = {
        "calibration": calibrate,
        "one European": lambda: model.price(call, paths=SIZE, threads=1),
        "the five barriers": lambda: model.price(list(BARRIERS), paths=SIZE, threads=1),
    }
    best = np.min([[seconds(work) for work in passes.values()] for _ in range(REPEATS)], axis=0)
    rows = [
        [name, f"{1e9 * taken / SIZE / model.steps:.1f}", f"{taken / best[0]:.2f}"]
        for name, taken in zip(passes, best, strict=True)
    ]
    publish("pricing_cost", ["pass", "ns per path and step", "ratio"], rows)
    return best[-1] <= LARGEST_RATIO * best[0]


def step_error() -> None:
    """What shorter steps change on the built-in surface, whose factors are far more volatile."""
    products, rows = [corridor(75, 125), knock_out("up", "call", 115)], []
    for name in ("heston", "bergomi", "rough-bergomi"):
        factor = default_factor(name, {})
        model = lsv.calibrate(lsv.builtin_surface(), factor, horizon=1, particles=SIZE // 4)
        runs = [model.price(products, paths=SIZE, substeps=parts) for parts in (1, 4)]
        rows.append([name, *(show(run[i]) for i in range(len(products)) for run in runs)])
    header = [cell for product in products for cell in (product.name, "with 4 substeps")]
    publish("pricing_steps", ["factor", *header], rows)


if __name__ == "__main__":
    met = [cost(), accuracy()]
    step_error()
    sys.exit(not all(met))
