"""This checkout beside another, in turns: python bench/against.py OTHER [SECTION ...]

OTHER is a folder that holds a built gpu_lsv. Each measurement runs in a process of its own, with
the public API alone. Times are wall times on all cores, and the least of the turns is kept.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from output import publish

import gpu_lsv as lsv

CURVES = lsv.Curves.from_rates(spot=100, rate=0.05, dividend_yield=0.02)
HESTON = lsv.Heston(v0=0.09, kappa=1.0, theta=0.06, vol_of_vol=0.4, rho=-0.75)
CALL = {"option": "call", "strike": 100, "expiry": 1}
BARRIER = lsv.Barrier(kind="up-and-out", barrier=130, **CALL)
PATHS, TURNS = 1 << 20, 2


def timed(work: Callable[[], object]) -> tuple[object, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def flat() -> lsv.Surface:
    return lsv.LocalVolSurface(sigma=lambda t, spot: 0.3, curves=CURVES, horizon=1)


def model() -> lsv.Model:
    found = lsv.calibrate(flat(), HESTON)
    found.price(BARRIER, paths=256)  # so that no import is timed
    return found


def variance() -> dict[str, float]:
    """Variance times seconds. The variance is a mean over three seeds."""
    own = model()
    products = [
        lsv.European(**CALL),
        BARRIER,
        lsv.Asian(fixings=12, **CALL),
        lsv.Cliquet(expiry=1, resets=12, local_floor=-0.03, local_cap=0.03, global_floor=0),
        lsv.Autocallable(
            expiry=1,
            observations=4,
            autocall_barrier=100,
            coupon=0.02,
            coupon_barrier=80,
            protection_barrier=70,
        ),
    ]
    costs = {}
    for product in products:
        runs = [timed(lambda p=product, k=k: own.price(p, paths=PATHS, seed=k)) for k in range(3)]
        costs[product.TYPE] = np.mean([r.std_error**2 for r, _ in runs]) * min(t for _, t in runs)
    return costs | {"geometric mean": float(np.exp(np.mean(np.log([*costs.values()]))))}


def book() -> dict[str, float]:
    """Seconds for fifty barriers above the spot and fifty below."""
    own, put = model(), CALL | {"option": "put"}
    barriers = [
        lsv.Barrier(kind="up-and-out", barrier=b, **CALL) for b in np.linspace(110, 160, 50)
    ]
    barriers += [
        lsv.Barrier(kind="down-and-out", barrier=b, **put) for b in np.linspace(55, 92, 50)
    ]
    return {"100 barriers": timed(lambda: own.price(barriers, paths=PATHS // 2))[1]}


def greeks() -> dict[str, float]:
    """Seconds for a barrier's Greeks at default settings, and their standard errors."""
    own = model()
    found, seconds = timed(lambda: own.greeks(BARRIER))
    errors = {f"{n}'s error": getattr(found, n).std_error for n in ("delta", "gamma", "vega")}
    return {"Greeks with vega": seconds} | errors


def overhead() -> dict[str, float]:
    """Seconds of `calibrate` outside its particle pass, and of a step with next to no particles."""
    surface = flat()
    runs = [timed(lambda: lsv.calibrate(surface, HESTON, particles=256)) for _ in range(10)]
    steps = (lsv.calibrate(surface, HESTON, particles=256, steps_per_year=100) for _ in range(10))
    return {
        "outside the particle pass": min(seconds - found.seconds for found, seconds in runs),
        "a step's serial part": min(found.seconds / found.steps for found in steps),
    }


def chain() -> dict[str, float]:
    """Seconds of the whole command on the SPX chain of June 2022, from GPU_LSV_MARKET_DATA."""
    quotes = Path(os.environ["GPU_LSV_MARKET_DATA"], "cboe_spx_2022-06-11_new.csv")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gpu_lsv", "calibrate", quotes]
        _, seconds = timed(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)
        )
        rms = json.loads(Path(folder, "out", "report.json").read_text())["rms_bp"]
    return {"calibrate on the chain": seconds, "its model − surface in bp": rms["model"]}


SECTIONS = {section.__name__: section for section in (variance, book, greeks, overhead, chain)}


def compare(other: str, names: list[str]) -> None:
    def once(root: Path, name: str) -> dict[str, float]:
        command = [sys.executable, __file__, "--measure", name]
        return json.loads(
            subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(root)})
        )

    for name in names:
        roots = (Path(other).resolve(), Path(__file__).resolve().parents[1])
        turns = [[once(root, name) for root in roots] for _ in range(TURNS)]
        least = {key: [min(t[side][key] for t in turns) for side in (0, 1)] for key in turns[0][0]}
        rows = [[key, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}"] for key, (a, b) in least.items()]
        publish(f"against_{name}", [name, "other", "this", "other ÷ this"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(SECTIONS[sys.argv[2]]()))
    elif len(sys.argv) > 1:
        compare(sys.argv[1], sys.argv[2:] or list(SECTIONS))
    else:
        sys.exit(__doc__)
