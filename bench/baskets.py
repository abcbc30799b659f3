"""The accuracy and the cost of baskets: python bench/baskets.py [SECTION ...]

Each section takes under a minute, and the exit code is 1 if one misses its target. Times are CPU
times on one thread. `ore` needs the package open-source-risk-engine.
"""

import time
from dataclasses import replace

import ore_note
from basket_cases import (
    NOTE,
    NOTE_PRICES,
    PUT,
    RATE,
    STULZ_PRICES,
    THREE_STOCKS,
    driftless_asset,
    flat_asset,
    no_touch_of_the_worst,
    three_stocks,
)
from output import publish, run_sections

import gpu_lsv as lsv

REPEATS = 2
LARGEST_COST = {2: 1.5, 3: 1.5, 5: 1.5, 10: 2.5, 20: 2.5}
"""Of a path, asset and step, over a single model's, by the number of assets."""
LEAST_SPEED_UP, LARGEST_BARRIER_ERROR = 100, 0.005
HESTON = lsv.Heston(v0=0.09, kappa=1.5, theta=0.09, vol_of_vol=0.7, rho=-0.7)
RUN = {"paths": 1 << 20, "threads": 1}


def shown(result: lsv.Price, digits: int = 5) -> str:
    return f"{result.price:.{digits}f} ± {result.std_error:.{digits}f}"


def smiling(horizon: float) -> lsv.Model:
    surface = lsv.builtin_surface(lsv.Curves.from_rates(spot=100, rate=RATE))
    return lsv.calibrate(surface, HESTON, horizon=horizon, particles=1 << 17, threads=1)


def copies(model: lsv.Model, count: int, **correlations: float) -> lsv.Basket:
    """Each has its own tables in the kernels, as different assets would."""
    return lsv.Basket(assets={f"S{n}": model for n in range(count)}, **correlations)


def nanoseconds(pricer: lsv.Model | lsv.Basket, product: object, paths: int) -> tuple[float, float]:
    """The price, and the least time for a path and step, with everything that the call does."""
    least = float("inf")
    for _ in range(REPEATS):
        began = time.process_time()
        found = pricer.price(product, paths=paths, threads=1)
        least = min(least, time.process_time() - began)
    return found.price, 1e9 * least / (found.paths * found.steps)


def values() -> bool:
    """Flat vols at mixing 0, against Stulz's formula and an independent simulation."""
    two = {"A": flat_asset(0.2), "B": flat_asset(0.3)}
    three = {name: flat_asset(*terms, horizon=3) for name, terms in THREE_STOCKS.items()}
    cases = [("put on the worse of two", two, PUT, *each, 0) for each in STULZ_PRICES.items()]
    cases += [
        ("note on the worst of three", three, NOTE, *it, 1.1e-4) for it in NOTE_PRICES.items()
    ]
    rows, passed = [], True
    for name, assets, product, correlation, value, noise in cases:
        found = lsv.Basket(assets=assets, correlation=correlation).price(product, **RUN)
        rows.append([name, correlation, shown(found), value])
        passed &= abs(found.price - value) < 4 * (found.std_error**2 + noise**2) ** 0.5
    publish("basket_values", ["trade", "correlation", "price", "reference"], rows)
    return passed


def barriers() -> bool:
    """One-year continuous barriers on the worst, on the default time grid."""
    touch = lsv.NoTouch(underlying="worst-of", barrier=0.75, expiry=1)
    vols, cases = (0.3, 0.32), []
    two = {name: driftless_asset(vol) for name, vol in zip("AB", vols, strict=True)}
    for barrier, correlation in ((0.75, 0.5), (0.75, 0.95), (1.04, 0.5)):
        basket = lsv.Basket(assets=two, correlation=correlation)
        found = basket.price(replace(touch, barrier=barrier), paths=1 << 20, threads=1)
        exact = no_touch_of_the_worst(barrier, vols, correlation)
        name = f"no-touch at {barrier:.0%}, two flat vols"
        cases.append((name, correlation, found, exact, f"{exact:.5f}, exact"))
    put = lsv.Barrier(
        underlying="worst-of", kind="down-and-in", option="put", strike=1, barrier=0.75, expiry=1
    )
    basket, run = copies(smiling(1), 3, correlation=0.9), RUN | {"paths": 1 << 19}
    coarse, fine = (basket.price([touch, put], **run, substeps=parts) for parts in (1, 6))
    for name, found, finer in zip(("no-touch", "knock-in put"), coarse, fine, strict=True):
        cases.append(
            (f"{name} at 75%, three LSV", 0.9, found, finer.price, f"{shown(finer)}, 6 substeps")
        )
    errors = [found.price / value - 1 for _, _, found, value, _ in cases]
    rows = [
        [name, correlation, shown(found), text, f"{error:+.2%}"]
        for (name, correlation, found, _, text), error in zip(cases, errors, strict=True)
    ]
    publish("basket_barriers", ["barrier", "correlation", "price", "converged", "error"], rows)
    return max(map(abs, errors)) < LARGEST_BARRIER_ERROR


def factors() -> bool:
    """What the correlation of the factors' own noise does, with that of three spots at 0.6."""
    model, rows = smiling(1), []
    for own in (0, 0.6, 1):
        basket = copies(model, 3, correlation=0.6, factor_correlation=own)
        realised = basket.realised_correlation(threads=1).correlation[0, 1]
        put, call = basket.price([PUT, replace(PUT, option="call")], **RUN)
        rows.append([own, f"{realised:.3f}", shown(put, 3), shown(call, 3)])
    header = ["factor_correlation", "realised correlation", "put on the worst", "call on the worst"]
    publish("basket_factors", header, rows)
    return True


def cost() -> bool:
    """A one-year put under Heston LSV: on one model, and on the worst of several."""
    model, paths = smiling(1), 1 << 20
    _, single = nanoseconds(model, replace(PUT, underlying=None, strike=100), paths)
    rows, passed = [[1, f"{single:.1f}", "1.00", ""]], True
    for count, largest in LARGEST_COST.items():
        each = nanoseconds(copies(model, count, correlation=0.5), PUT, paths // count)[1] / count
        rows.append([count, f"{each:.1f}", f"{each / single:.2f}", largest])
        passed &= each / single <= largest
    publish("basket_cost", ["assets", "ns per path, asset and step", "ratio", "target"], rows)
    return passed


def ore() -> bool:
    """The note on the worst of three. ORE's time leaves out its set-up, and ours does not."""
    price, theirs = ore_note.note_cost(THREE_STOCKS, RATE, 0.5, NOTE.expiry)
    rows, speed_ups = [["ORE, Dupire", f"{price:.4f}", f"{theirs:,.0f}", 1]], []
    for name, mixing in (("local vol", 0), ("Heston LSV", 1)):
        price, ours = nanoseconds(three_stocks(mixing), NOTE, 1 << 19)
        speed_ups.append(theirs / ours)
        rows.append([f"gpu-lsv, {name}", f"{price:.4f}", f"{ours:.1f}", f"{speed_ups[-1]:.0f}"])
    publish("basket_ore", ["engine", "price", "ns per path and step", "times as fast"], rows)
    return min(speed_ups) >= LEAST_SPEED_UP


if __name__ == "__main__":
    run_sections(__doc__, {one.__name__: one for one in (values, barriers, factors, cost, ore)})
