"""CPU time to read option chains.

    python bench/reading.py rows    # generated chains; exits with 1 if the time is not linear
    python bench/reading.py real    # the SPX and SPY downloads in GPU_LSV_MARKET_DATA

The real files are read in a new process, imports included, beside pandas' read_csv.
"""

import datetime
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from output import publish

from gpu_lsv.market.black import otm_price
from gpu_lsv.readers import read_quotes

TODAY = datetime.date(2026, 1, 30)
LARGEST_RATIO = 12
REPEATS = 3
# (expiries, strikes): about the size of a whole SPX chain, then ten times that in each direction.
SIZES = [(50, 170), (50, 1700), (500, 170)]
REAL_FILES = {"cboe_spx_2022-06-11_new.csv": "", "cboe_spy_2024-02-08_american.csv": "rate=0.05"}


def write_chain(path: Path, expiries: int, strikes: int) -> None:
    """A chain with the columns of a yfinance download, one option a row."""
    lines = ["contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,option_type,expiration"]
    strike = np.linspace(4000, 9000, strikes).round(2)
    for days in np.linspace(3, 1500, expiries).astype(int).tolist():
        date, years = TODAY + datetime.timedelta(days), days / 365
        forward, discount = 7000 * np.exp(0.025 * years), np.exp(-0.04 * years)
        k = np.log(strike / forward)
        time_value = forward * otm_price(k, (0.2 - 0.1 * k) * np.sqrt(years))
        for side, sign in (("call", 1), ("put", -1)):
            prices = discount * (time_value + np.maximum(sign * (forward - strike), 0))
            lines += [
                f"SPXW{date:%y%m%d}{side[0].upper()}{round(1000 * level):08},{TODAY},{level},"
                f"{price:.2f},{max(price - 0.5, 0):.2f},{price + 0.5:.2f},10,{side},{date}"
                for level, price in zip(strike.tolist(), prices.tolist(), strict=True)
            ]
    path.write_text("\n".join(lines))


def seconds_to_read(path: Path) -> float:
    start = time.process_time()
    read_quotes(path, date=TODAY)
    return time.process_time() - start


def rows() -> int:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(len(SIZES))]
        for path, size in zip(paths, SIZES, strict=True):
            write_chain(path, *size)
        seconds_to_read(paths[0])  # pays for the imports
        # The sizes take turns, so that a busy spell slows them alike.
        seconds = np.median([list(map(seconds_to_read, paths)) for _ in range(REPEATS)], axis=0)
    lines = (
        [expiries, f"{2 * expiries * strikes:,}", f"{taken:.2f}", f"{taken / seconds[0]:.1f}"]
        for (expiries, strikes), taken in zip(SIZES, seconds, strict=True)
    )
    publish("reading_rows", ["expiries", "rows", "CPU s", "ratio"], lines)
    return int(seconds.max() > LARGEST_RATIO * seconds[0])


def seconds_in_new_process(code: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", code], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def real() -> int:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    lines = []
    for name, options in REAL_FILES.items():
        path = str(Path(os.environ["GPU_LSV_MARKET_DATA"], name))
        programs = (
            f"import gpu_lsv; gpu_lsv.read_quotes({path!r}, {options})",
            f"import pandas; pandas.read_csv({path!r}, skiprows=3)",
        )
        runs = [list(map(seconds_in_new_process, programs)) for _ in range(REPEATS)]
        ours, peer = np.median(runs, axis=0)
        lines.append([name, f"{ours:.2f}", f"{peer:.2f}", f"{ours / peer:.1f}"])
    publish("reading_real", ["file", "CPU s", "pandas", "ratio"], lines)
    return 0


if __name__ == "__main__":
    sections = {"rows": rows, "real": real}
    sys.exit(max(sections[name]() for name in sys.argv[1:] or ["rows"]))
