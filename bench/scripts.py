"""The cost of scripts, and early exercise: python bench/scripts.py [SECTION ...]

The exit code is 1 if a section misses its target. Times are CPU times on one thread. `ore` needs
the package open-source-risk-engine.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import ore_note
from basket_cases import NOTE, RATE, THREE_STOCKS, flat_asset, three_stocks
from exercise_cases import CASES
from output import publish, run_sections

import gpu_lsv as lsv

LARGEST_COST, LEAST_SPEED_UP, LARGEST_CALLABLE_COST = 1.2, 150, 3
OPTION_TOLERANCE, NOTE_TOLERANCE = 0.002, 0.0005


def script(*events: tuple[object, str], expiry: float = 1.0, **fields: object) -> lsv.Script:
    listed = [lsv.Event(dates=dates, do=do) for dates, do in events]
    return lsv.Script(expiry=expiry, events=listed, **fields)


COUPON, REDEMPTION = "if spot >= 0.7: pay(0.04)", ("expiry", "pay(spot if spot <= 0.6 else 1)")
WORST_OF = {"expiry": 3, "underlying": "worst-of"}
SCRIPTED_NOTE = script((6, f"{COUPON}\nif spot >= 1: pay(1); stop()"), REDEMPTION, **WORST_OF)
RESTATED = {
    "call": (
        lsv.European(option="call", strike=100, expiry=1),
        script(("expiry", "pay(max(spot - 100, 0))")),
    ),
    "continuous knock-out": (
        lsv.Barrier(kind="up-and-out", option="call", strike=100, barrier=130, expiry=1),
        script(("continuous", "if spot >= 130: stop()"), ("expiry", "pay(max(spot - 100, 0))")),
    ),
    "one-touch, paid at the hit": (
        lsv.OneTouch(barrier=120, pay_at="hit", expiry=1),
        script(("continuous", "if spot >= 120: pay(1); stop()")),
    ),
    "daily Asian": (
        lsv.Asian(option="call", strike=100, fixings="daily", expiry=1),
        script(("daily", "a += spot"), ("expiry", "pay(max(a / 252 - 100, 0))"), state={"a": 0}),
    ),
    "daily variance swap": (
        lsv.VarianceSwap(expiry=1, add_dividends=False),
        script(
            ("daily", "squares += log(spot / last) ** 2; last = spot"),
            ("expiry", "pay(squares)"),
            state={"squares": 0, "last": 100},
        ),
    ),
    "daily accumulator": (
        lsv.Accumulator(strike=90, barrier=110, fixings="daily", loss_multiple=2, expiry=1),
        script(("daily", "if spot >= 110: stop()\npay((2 if spot < 90 else 1) * (spot - 90))")),
    ),
    "note with a continuous knock-in": (
        lsv.Autocallable(
            observations=4,
            autocall_barrier=100,
            coupon=0.02,
            protection_barrier=70,
            protection_monitoring="continuous",
            expiry=1,
        ),
        script(
            ("continuous", "hit = hit or spot <= 70"),
            (4, "if spot >= 100: pay(1.02); stop()"),
            ("expiry", "pay(min(1, spot / 100) if hit else 1)"),
            state={"hit": False},
        ),
    ),
    "worst-of-three note": (NOTE, SCRIPTED_NOTE),
}


def timed(*calls: Callable[[], lsv.Price], repeats: int = 3) -> list[tuple[lsv.Price, float]]:
    """Each call's result and its least time. They take turns, so that they meet the same load."""
    results, least = [None] * len(calls), [math.inf] * len(calls)
    for _ in range(repeats):
        for number, call in enumerate(calls):
            began = time.process_time()
            results[number] = call()
            least[number] = min(least[number], time.process_time() - began)
    return list(zip(results, least, strict=True))


def pricing(pricer: lsv.Model | lsv.Basket, product: object, **run: int) -> Callable[[], lsv.Price]:
    return lambda: pricer.price(product, threads=1, **run)


def cost() -> bool:
    """A script beside the built-in product that it restates, under Heston LSV, on 2²⁰ paths."""
    model, rows, ratios = flat_asset(0.3, mixing=1, particles=1 << 16), [], []
    for name, both in RESTATED.items():
        pricer = three_stocks(1) if both[0].underlying else model
        (built_in, before), (ours, seconds) = timed(
            *(pricing(pricer, x, paths=1 << 20) for x in both)
        )
        ratios.append(seconds / before)
        rows.append([name, f"{built_in.price:.6g}", f"{ours.price:.6g}", f"{ratios[-1]:.2f}"])
    publish("script_cost", ["trade", "built in", "script", "time of the script over it"], rows)
    return max(ratios) <= LARGEST_COST


def ore() -> bool:
    """The scripted worst-of note under local vol. Only ORE's time leaves out its set-up."""
    price, theirs = ore_note.note_cost(THREE_STOCKS, RATE, 0.5, NOTE.expiry)
    ((found, seconds),) = timed(pricing(three_stocks(0), SCRIPTED_NOTE, paths=1 << 20))
    ours = 1e9 * seconds / (found.paths * found.steps)
    rows = [
        ["ORE, Dupire", f"{price:.4f}", f"{theirs:,.0f}", 1],
        ["gpu-lsv, local vol", f"{found.price:.4f}", f"{ours:.1f}", f"{theirs / ours:.0f}"],
    ]
    publish("script_ore", ["engine", "price", "ns per path and step", "times as fast"], rows)
    return theirs / ours >= LEAST_SPEED_UP


def exercise() -> bool:
    """Both bounds beside known values, at the default paths."""
    rows, passed = [], True
    for name, case in CASES.items():
        found = case.model().error_budget(case.product, threads=1)
        is_note = isinstance(case.product, lsv.Script)
        other = found.price + found.exercise_error * (-1 if is_note else 1)
        noise = 3 * math.hypot(
            found.std_error, found.step_error, found.calibration_error, case.doubt
        )
        miss = found.price - case.value
        passed &= min(found.price, other) - noise <= case.value <= max(found.price, other) + noise
        passed &= abs(miss) <= (NOTE_TOLERANCE if is_note else OPTION_TOLERANCE * case.value)
        shown = f"{1e4 * miss:+.1f} bp" if is_note else f"{miss / case.value:+.2%}"
        price = f"{found.price:.5f} ± {found.std_error:.5f}"
        rows.append([name, case.value, price, shown, f"{other:.5f}"])
    publish("exercise", ["trade", "value", "price", "miss", "other bound"], rows)
    return passed


def callables() -> bool:
    """A trade with a right to exercise over the same without it, and a solve over one price."""
    model, basket = flat_asset(0.3, mixing=1, particles=1 << 16), three_stocks(1)
    plain = script((6, COUPON), REDEMPTION, **WORST_OF)
    call = lsv.Event(dates=[0.5, 1.0, 1.5, 2.0, 2.5], do="issuer_call(1)")
    put = {"option": "put", "strike": 100, "expiry": 1}
    note, daily = RESTATED["note with a continuous knock-in"][0], RESTATED["daily Asian"][0]
    pairs = {
        "callable worst-of-three note": (
            basket,
            plain,
            replace(plain, events=[*plain.events, call]),
        ),
        "monthly Bermudan put": (
            model,
            lsv.European(**put),
            lsv.American(exercise_dates=12, **put),
        ),
        "American put, over a daily Asian": (model, daily, lsv.American(**put)),
    }
    calls = {name: [pricing(on, one) for one in both] for name, (on, *both) in pairs.items()}
    for name, target in (("coupon", 1.0), ("protection_barrier", 0.97)):
        calls[f"a note's {name}, solved"] = [
            pricing(model, note),
            lambda name=name, target=target: model.solve(note, name, target, threads=1),
        ]
    ratios = {}
    for name, both in calls.items():
        (_, before), (_, seconds) = timed(*both, repeats=1)
        ratios[name] = seconds / before
    publish("exercise_cost", ["case", "plain prices"], ([n, f"{r:.2f}"] for n, r in ratios.items()))
    return max(ratios.values()) <= LARGEST_CALLABLE_COST


if __name__ == "__main__":
    run_sections(__doc__, {one.__name__: one for one in (cost, ore, exercise, callables)})
