"""Quantos and local correlation: python bench/correlation.py [SECTION ...]

The exit code is 1 if a section misses its target. Times are CPU times on one thread.
"""

import sys
import time
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
from baskets import nanoseconds, shown
from index_cases import index_of, mean_correlations, stocks, with_its_own_smile
from output import publish

import gpu_lsv as lsv

LARGEST_INDEX_BP, LARGEST_MEMBER_BP, LARGEST_ERROR, LARGEST_COST = 5, 3, 0.02, 1.5
LARGEST_GROWTH = 1.5
"""Of the time for each asset from ten to thirty. The correlation's own product is within it."""
NOTE = lsv.Autocallable(
    underlying="worst-of",
    expiry=1,
    notional=100,
    observations="quarterly",
    autocall_barrier=1.0,
    coupon=0.025,
    coupon_barrier=0.7,
    protection_barrier=0.6,
)
PUT = lsv.European(underlying="worst-of", option="put", strike=0.7, expiry=1, notional=100)


@cache
def ten_stocks() -> dict[str, lsv.Model]:
    return stocks(10, particles=1 << 18)


def steep(assets: dict[str, lsv.Model]) -> lsv.Basket:
    return lsv.Basket(assets=assets, correlation=0.45, index=index_of(assets, 0.2, 0.55))


def index() -> bool:
    """Ten Heston LSV stocks and a steep index, and then a note on the worst of three of them."""
    fitted = steep(ten_stocks()).calibrate(particles=1 << 18, threads=1)
    check = fitted.check(threads=1)
    worst = max(check.members.values(), key=lambda one: one.rms_bp()["model"] or 0)
    rows = [["index, constant correlation", f"{check.constant_bp:.0f}", ""]]
    for name, one in (("index, local correlation", check.index), ("the worst member", worst)):
        rows.append([name, *(f"{one.rms_bp()[kind]:.1f}" for kind in ("model", "noise"))])
    publish("correlation_index", ["", "model − surface (bp)", "noise"], rows)

    few = lsv.Basket(assets={n: ten_stocks()[n] for n in ("S1", "S5", "S8")}, correlation=0.45)
    local = replace(few, local_correlation=fitted.local_correlation)
    prices = [one.price([NOTE, PUT], paths=1 << 19, threads=1) for one in (few, local)]
    rows = [
        [name, *(shown(one, 2) for one in own)]
        for name, own in zip(("constant", "local"), prices, strict=True)
    ]
    publish("correlation_note", ["correlation", "note", "put at 70%"], rows)
    errors = [one.rms_bp()["model"] or 0 for one in (check.index, worst)]
    return errors[0] < LARGEST_INDEX_BP and errors[1] < LARGEST_MEMBER_BP


def recovery() -> bool:
    """A known correlation of three LSV stocks, from the smile that it gives their index."""
    assets, rows, largest = stocks(3, particles=1 << 17), [], 0.0
    for slope in (0.0, -0.6):
        sloping = lsv.SlopingCorrelation(level=0.5, slope=slope)
        known = lsv.Basket(assets=assets, correlation=0.3, local_correlation=sloping)
        basket = with_its_own_smile(known, paths=1 << 21).calibrate(particles=1 << 18, threads=1)
        x, found = mean_correlations(basket, [0.1, 0.19, 0.31, 0.44, 0.56, 0.69, 0.81, 0.94])
        errors = np.abs(found - 0.5 - slope * x)
        rows.append([slope, f"{np.sqrt(np.mean(errors**2)):.3f}", f"{errors.max():.3f}"])
        largest = max(largest, errors.max())
    publish("correlation_recovery", ["slope", "RMS error", "largest, within 2 deviations"], rows)
    return largest < LARGEST_ERROR


def cost() -> bool:
    """A put on the worst, with a local correlation over that with a constant one."""
    model, rows, largest = stocks(1, particles=1 << 14)["S0"], [], 0.0
    for count in (2, 10, 30):
        constant = lsv.Basket(assets={f"S{n}": model for n in range(count)}, correlation=0.5)
        local = replace(constant, local_correlation=lsv.SlopingCorrelation(level=0.5, slope=-0.5))
        times = [nanoseconds(one, PUT, (1 << 19) // count)[1] / count for one in (constant, local)]
        rows.append([count, *(f"{one:.1f}" for one in times), f"{times[1] / times[0]:.2f}"])
        largest = max(largest, times[1] / times[0])
    publish(
        "correlation_cost",
        ["assets", "constant (ns per path, asset and step)", "local", "ratio"],
        rows,
    )
    return largest <= LARGEST_COST


def scaling() -> bool:
    """The calibration's time and peak memory, for each asset."""
    model, rows, each = stocks(1, particles=1 << 14)["S0"], [], {}
    for count in (3, 10, 30):
        assets = {f"S{n}": model for n in range(count)}
        basket = lsv.Basket(assets=assets, correlation=0.5, index=index_of(assets, 0.18, 0.45))
        tracemalloc.start()
        began = time.process_time()
        basket.calibrate(particles=1 << 16, threads=1)
        each[count] = (time.process_time() - began) / count
        rows.append(
            [count, f"{each[count]:.2f}", f"{tracemalloc.get_traced_memory()[1] / count / 1e6:.1f}"]
        )
        tracemalloc.stop()
    publish("correlation_scaling", ["assets", "seconds for each", "MB for each"], rows)
    return each[30] / each[10] <= LARGEST_GROWTH


def main() -> int:
    sections = {section.__name__: section for section in (index, recovery, cost, scaling)}
    names = sys.argv[1:] or list(sections)
    if not set(names) <= set(sections):
        sys.exit(f"{__doc__}\nThe sections are {', '.join(sections)}.")
    missed = []
    for name in names:
        print(f"## {name}\n\n{sections[name].__doc__}\n")
        missed += [name] * (not sections[name]())
    print(f"Missed: {', '.join(missed)}" if missed else "Every target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
