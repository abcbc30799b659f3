"""The cost of risk, and the coverage of the error budget: python bench/risk.py [SECTION ...]

Times are CPU times on one thread, as ratios to a plain calibration or price in the same run.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from output import publish, run_sections
from reference_cases import FLAT_HESTON, flat_surface
from risk_cases import FACTOR, SEEDED_CASES, TRADES, misses_and_errors, noisy_surface, true_prices

import gpu_lsv as lsv

TABLES = 24
CALL = lsv.European(option="call", strike=100, expiry=1, name="call")
KNOCK_OUT = lsv.Barrier(
    kind="up-and-out", option="call", strike=100, barrier=130, expiry=1, name="up-and-out call"
)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments, threads=1, **options), time.process_time() - began


def coverage() -> None:
    """How often two total errors cover the true price, over noisy tables at draft quality."""
    truth = true_prices(1 << 20, particles=1 << 19)
    misses, errors = misses_and_errors(TABLES, truth, 1 << 16, quality="draft")
    rms_miss, rms_error = (np.sqrt(np.mean(one**2, axis=0)) for one in (misses, errors))
    covered = np.count_nonzero(np.abs(misses) <= 2 * errors, axis=0)
    rows = [
        [trade.name, f"{true.price:.4g}", f"{miss:.2g}", f"{error / miss:.2f}", f"{n} of {TABLES}"]
        for trade, true, miss, error, n in zip(
            TRADES, truth, rms_miss, rms_error, covered, strict=True
        )
    ]
    publish(
        "risk_coverage", ["trade", "true price", "RMS miss", "total error / miss", "covered"], rows
    )


def budget() -> None:
    """The error budget of those three trades on one noisy table, at default settings."""
    model, calibrating = timed(lsv.calibrate, noisy_surface(0), FACTOR)
    budgets, seconds = timed(model.error_budget, TRADES)
    names = [name for name in budgets[0].figures() if name != "price"]
    rows = [
        [trade.name, f"{one.price:.4g}", *(f"{getattr(one, name):.2g}" for name in names)]
        for trade, one in zip(TRADES, budgets, strict=True)
    ]
    publish("risk_budget", ["trade", "price", *names], rows)
    whole, pricing = seconds / calibrating, timed(model.price, TRADES)[1] / calibrating
    print(f"That took as long as {whole:.1f} calibrations, and a plain price as {pricing:.1f}.\n")


def greeks() -> None:
    """Greeks with vega beside a plain price, on the flat market at default settings."""
    model, rows = lsv.calibrate(flat_surface(), FLAT_HESTON), []
    for product in (CALL, KNOCK_OUT):
        found, seconds = timed(model.greeks, product)
        ratio = seconds / timed(model.price, product)[1]
        rows.append([product.name, found.delta, found.gamma, found.vega, f"{ratio:.1f}"])
    publish("risk_greeks", ["one year", "delta", "gamma", "vega", "time / a price's"], rows)


def buckets() -> None:
    """All the risk of a knock-out on the built-in surface, at default settings."""
    model = lsv.calibrate(lsv.builtin_surface(), FACTOR, horizon=1)
    risk, seconds = timed(model.risk, KNOCK_OUT)
    ratio = seconds / timed(model.price, KNOCK_OUT)[1]
    print(f"{risk}\n\nThat took as long as {ratio:.1f} prices ({seconds:.0f} s).\n")


def seeds() -> None:
    """How often two stated errors cover a figure's true value, over 20 seeds."""
    rows = []
    for name, case in SEEDED_CASES.items():
        scores = case(20)
        worst = min(scores, key=lambda figure: np.mean(np.abs(scores[figure]) <= 2))
        shares = (np.mean(np.abs(own) <= 2) for own in (list(scores.values()), scores[worst]))
        rows.append([name, len(scores), *(f"{share:.0%}" for share in shares), worst])
    publish("risk_seeds", ["case", "figures", "covered", "least covered", "which"], rows)


SECTIONS = {section.__name__: section for section in (coverage, budget, greeks, buckets, seeds)}

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
