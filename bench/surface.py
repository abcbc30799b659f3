"""The surface fit's accuracy: python bench/surface.py markets|noise|coverage [TRUTH ...]

`markets` fits the real files in GPU_LSV_MARKET_DATA. `noise` fits tables with a known truth, and
`coverage` asks how often two quote errors reach that truth's variance swaps. It takes
about 20 seconds for each of the larger truths, so it can be given some of them.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from output import publish

import gpu_lsv as lsv
from gpu_lsv.readers import read_curve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from noisy_tables import (
    BP,
    local_vol_error,
    noisy_table,
    rms,
    swap_misses_and_errors,
    truth,
    two_year_swap,
)

CASES = [("built-in", 0, 1), ("built-in", 5, 10), ("built-in", 10, 10), ("built-in", 20, 20)]
CASES += [("built-in", 50, 10), ("heston", 20, 10), ("bounded", 20, 10)]
TABLES_BY_NOISE = {0: 1, 5: 8, 20: 8, 50: 8}
COVERAGE_CASES = {
    "built-in": TABLES_BY_NOISE | {20: 20},
    **dict.fromkeys(("heston", "symmetric", "cev"), TABLES_BY_NOISE),
    **{name: {0: 1, 20: 4} for name in ("bounded", "wild heston", "parabola")},
}


def markets() -> None:
    folder = Path(os.environ["GPU_LSV_MARKET_DATA"])
    zero_curve = read_curve(folder / "dax_2002-07-05_sepp_zero_curve.csv")
    files = {
        "sx5e_2010-03-01_andreasen_huge.csv": {"spot": 2772.7, "rate": 0, "dividend_yield": 0},
        "spx_1995-10_kahale.csv": {"spot": 590, "rate": 0.06, "dividend_yield": 0.0262},
        "dax_2002-07-05_sepp.csv": {"spot": 4468.17, "rate": zero_curve},
        "fx_eurusd_clark.csv": {},
        "smile_tsla_19m_lefloch.csv": {"spot": 356.7306, "rate": 0},
        "matrix_spx_2026-04-20.xlsx": {"date": "2026-04-20"},
        "cboe_spx_2011-01-24_old.csv": {},
        "cboe_spx_2022-06-11_new.csv": {},
        "yfinance_spx_2026-01-30.csv": {"date": "2026-01-30"},
    }

    def row(name: str) -> list[object]:
        quotes = lsv.read_quotes(folder / name, **files[name])
        surface, core = lsv.fit_surface(quotes), quotes.core
        vol, swap = surface.fitted_vol, surface.variance_swaps()[-1]
        return [
            name,
            len(quotes),
            np.unique(quotes.expiry).size,
            "" if surface.noise is None else f"{surface.noise / BP:.1f}",
            f"{rms((vol - quotes.implied_vol)[core]) / BP:.1f}",
            f"{np.mean(quotes.miss(vol)[core] == 0):.1%}" if surface.noise is None else "",
            f"{swap.vol:.1%} ({swap.share_beyond_quotes:.0%})",
        ]

    header = ["file", "quotes", "expiries", "noise bp", "misfit bp", "inside", "last swap (beyond)"]
    publish("surface-markets", header, map(row, files))


def noise() -> None:
    def row(name: str, bp: int, tables: int) -> list[object]:
        results = []
        for seed in range(1000, 1000 + tables):
            surface = lsv.fit_surface(noisy_table(name, bp, seed))
            miss = abs(two_year_swap(surface) - two_year_swap(truth(name)[0]))
            results.append((surface.noise, local_vol_error(surface, name), miss))
        found, local, miss = np.transpose(results)
        return [
            name,
            bp,
            tables,
            f"{found.mean() / BP:.1f}",
            f"{100 * rms(local):.1f} / {100 * local.max():.1f}",
            f"{100 * rms(miss):.2f} / {100 * miss.max():.2f}",
        ]

    header = ["truth", "noise bp", "tables", "found bp", "local vol %", "swap miss"]
    publish("surface-noise", header, (row(*case) for case in CASES))


def coverage(names: list[str]) -> None:
    def row(name: str, bp: int, tables: int) -> list[object]:
        first = 10_000 * (1 + list(COVERAGE_CASES).index(name)) + 100 * bp  # no noise is used twice
        misses, errors = swap_misses_and_errors(name, bp, range(first, first + tables))
        cells: list[object] = [name, bp, tables]
        for miss, error in zip(100 * misses.T, 100 * errors.T, strict=True):
            cells += [f"{rms(miss):.2f}", f"{rms(error):.2f}", np.sum(miss < 2 * error)]
        return cells

    columns = [f"{years}y {what}" for years in (1, 2) for what in ("miss", "error", "covered")]
    rows = (row(name, *case) for name in names for case in COVERAGE_CASES[name].items())
    publish("surface-coverage", ["truth", "noise bp", "tables", *columns], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=("markets", "noise", "coverage"))
    parser.add_argument("truths", nargs="*", help=f"for coverage: {', '.join(COVERAGE_CASES)}")
    options = parser.parse_args()
    if unknown := set(options.truths) - set(COVERAGE_CASES):
        parser.error(f"no such truth: {', '.join(sorted(unknown))}")
    if options.section == "coverage":
        coverage(options.truths or list(COVERAGE_CASES))
    else:
        {"markets": markets, "noise": noise}[options.section]()
