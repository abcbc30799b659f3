"""This checkout beside another, in turns: python bench/against.py OTHER [SECTION ...]

OTHER is a folder that holds a built gpu_lsv. Each measurement runs in a process of its own, with
the public API alone. The least of the turns is kept. Times are wall times on all cores, or with
GPU_LSV_BENCH_CPU set, CPU times on one thread, which other work on the machine disturbs less.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import gpu_lsv as lsv

CURVES = lsv.Curves.from_rates(spot=100, rate=0.05, dividend_yield=0.02)
HESTON = lsv.Heston(v0=0.09, kappa=1.0, theta=0.06, vol_of_vol=0.4, rho=-0.75)
CALL = {"option": "call", "strike": 100, "expiry": 1}
BARRIER = lsv.Barrier(kind="up-and-out", barrier=130, **CALL)
PATHS, TURNS = 1 << 20, 2
ON_ONE_THREAD = bool(os.environ.get("GPU_LSV_BENCH_CPU"))
RUN = {"threads": 1} if ON_ONE_THREAD else {}
NOTE = """[[product]]
type = "autocallable"
expiry = 2024-06-10
observations = "quarterly"
calendar = "NYSE"
autocall_barrier = 3910
coupon = 0.025
coupon_barrier = 2737
protection_barrier = 2737
notional = 100
"""


def clock() -> float:
    return sum(os.times()[:4]) if ON_ONE_THREAD else time.perf_counter()


def timed(work: Callable[[], object]) -> tuple[object, float]:
    began = clock()
    return work(), clock() - began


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
    """Seconds for fifty barriers above the spot and fifty below, and for a hundred notes."""
    own, put = model(), CALL | {"option": "put"}
    barriers = [
        lsv.Barrier(kind="up-and-out", barrier=b, **CALL) for b in np.linspace(110, 160, 50)
    ]
    barriers += [
        lsv.Barrier(kind="down-and-out", barrier=b, **put) for b in np.linspace(55, 92, 50)
    ]
    notes = [
        lsv.Autocallable(
            expiry=1,
            observations=12 if number % 2 else 4,
            autocall_barrier=level,
            coupon=0.02,
            coupon_barrier=0.8 * level,
            memory=True,
            protection_barrier=0.65 * level,
        )
        for number, level in enumerate(np.linspace(95, 115, 100))
    ]
    return {
        name: timed(lambda products=products: own.price(products, paths=PATHS // 2, **RUN))[1]
        for name, products in (("100 barriers", barriers), ("100 autocallables", notes))
    }


def fixings() -> dict[str, float]:
    """Seconds for two products with daily fixings, and for a European on the same steps."""
    own = lsv.calibrate(flat(), HESTON, particles=1 << 14)

    class OnTheSameSteps:
        expiry, dates = 1.0, "daily"

        def observe(self, state, path):
            return None

        def payoff(self, state, path):
            return path.xp.maximum(path.spot - 100, 0)

    products = {
        "European on daily steps": OnTheSameSteps(),
        "daily Asian": lsv.Asian(fixings="daily", **CALL),
        "daily variance swap": lsv.VarianceSwap(expiry=1),
    }
    turns = [
        [timed(lambda p=p: own.price(p, paths=PATHS, **RUN))[1] for p in products.values()]
        for _ in range(3)
    ]
    return dict(zip(products, np.min(turns, axis=0).tolist(), strict=True))


def step() -> dict[str, float]:
    """Nanoseconds for a particle-step of Heston's calibration."""
    options = {"particles": 2 * PATHS, "steps_per_year": 50, "backend": "cpu", **RUN}
    found = {}
    for precision in ("float32", "float64"):
        work = partial(lsv.calibrate, flat(), HESTON, precision=precision, **options)
        runs = [timed(work) for _ in range(3)]
        found[precision] = min(1e9 * seconds / own.steps / (2 * PATHS) for own, seconds in runs)
    return found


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


def command(folder: str, *words: object) -> tuple[str, float]:
    """What gpu-lsv prints, and its seconds."""
    line = [sys.executable, "-m", "gpu_lsv", *words, *["--threads", "1"] * ON_ONE_THREAD]
    done, seconds = timed(lambda: subprocess.run(line, cwd=folder, capture_output=True, text=True))
    return done.stdout, float("nan") if done.returncode else seconds


def chain() -> dict[str, float]:
    """Seconds of the whole command on the SPX chain of June 2022, from GPU_LSV_MARKET_DATA."""
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = command(folder, "calibrate", june_2022())
        rms = json.loads(Path(folder, "out", "report.json").read_text())["rms_bp"]
    return {"calibrate on the chain": seconds, "its model − surface in bp": rms["model"]}


def june_2022() -> Path:
    return Path(os.environ["GPU_LSV_MARKET_DATA"], "cboe_spx_2022-06-11_new.csv")


def on_the_note(*flags: str) -> dict[str, float]:
    """Seconds of `price` for the README's note with each of `flags`. NaN is a flag it lacks."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "note.toml").write_text(NOTE)
        command(folder, "calibrate", june_2022())
        for flag in flags:
            printed, seconds = command(folder, "price", "out", "note.toml", "--json", *flag.split())
            found[f"price {flag}"] = seconds
            found[f"std_error {flag}"] = json.loads(printed)[0]["std_error"] if printed else seconds
    return found


SECTIONS = {
    **{one.__name__: one for one in (variance, book, fixings, step, greeks, overhead, chain)},
    "note": partial(on_the_note, "", "--target-error 0.02"),
    "budget": partial(on_the_note, "--error-budget"),
    "risk": partial(on_the_note, "--risk"),
}


def compare(other: str, names: list[str]) -> None:
    from output import publish  # it draws with this checkout's own modules, which OTHER may lack

    def once(root: Path, name: str) -> dict[str, float]:
        line = [sys.executable, __file__, "--measure", name]
        return json.loads(subprocess.check_output(line, env=os.environ | {"PYTHONPATH": str(root)}))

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
