"""Time to read an option chain, and a chain of ten times the rows.

    python bench/reading.py

Exits with 1 if ten times the rows take more than 12 times as long.
"""

import datetime
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gpu_lsv.market.black import otm_price
from gpu_lsv.market.readers import read_quotes

TODAY = datetime.date(2026, 1, 30)
LARGEST_RATIO = 12
REPEATS = 5
# (expiries, strikes): about the size of a whole SPX chain, then ten times that in each direction.
SIZES = [(50, 170), (50, 1700), (500, 170)]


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


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(len(SIZES))]
        for path, size in zip(paths, SIZES, strict=True):
            write_chain(path, *size)
        seconds_to_read(paths[0])  # pays for the imports
        # The sizes take turns, so that a busy spell slows them alike.
        seconds = np.median([list(map(seconds_to_read, paths)) for _ in range(REPEATS)], axis=0)
    print(f"{'expiries':>8} {'rows':>8} {'CPU s':>7} {'ratio':>6}")
    for (expiries, strikes), taken in zip(SIZES, seconds, strict=True):
        print(f"{expiries:8} {2 * expiries * strikes:8,} {taken:7.2f} {taken / seconds[0]:6.1f}")
    return int(seconds.max() > LARGEST_RATIO * seconds[0])


if __name__ == "__main__":
    sys.exit(main())
