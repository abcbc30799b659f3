"""Noisy tables of a known surface, and trades with known risk, on which errors are judged."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import norm

import gpu_lsv as lsv
from gpu_lsv.arrays import Floats

FACTOR = lsv.Heston(v0=0.07, kappa=1.5, theta=0.06, vol_of_vol=0.5, rho=-0.7)
EXPIRIES = [0.04, 0.11, 0.2, 0.45, 0.7, 1, 1.5, 2]
STRIKES = [76, 80, 85, 90, 94, 98, 100, 103, 107, 112, 116, 121, 125]
NOISE, DAY = 0.002, 1 / 365
TRADES = [
    lsv.VarianceSwap(fixings="continuous", expiry=2, name="two-year variance swap"),
    lsv.Barrier(
        kind="down-and-out",
        option="put",
        strike=100,
        barrier=75,
        expiry=1,
        name="down-and-out put 100/75",
    ),
    lsv.Autocallable(
        observations=4,
        autocall_barrier=100,
        coupon=0.04,
        coupon_barrier=70,
        protection_barrier=60,
        expiry=2,
        name="two-year autocallable",
    ),
]


def noisy_surface(seed: int) -> lsv.Surface:
    """Fitted to the built-in surface's vols, each off by independent normal noise."""
    truth = lsv.builtin_surface()
    expiry, strike = (axis.ravel() for axis in np.meshgrid(EXPIRIES, STRIKES, indexing="ij"))
    vols = truth.implied_vol(expiry, strike) + np.random.default_rng(seed).normal(
        0, NOISE, expiry.size
    )
    return lsv.fit_surface(
        lsv.Quotes(expiry=expiry, strike=strike, implied_vol=vols, curves=truth.curves)
    )


def true_prices(paths: int, **settings: Any) -> list[lsv.Price]:
    """With the same factor, on the surface that the tables are drawn from."""
    model = lsv.calibrate(
        lsv.builtin_surface(), FACTOR, horizon=2, seed=1 << 20, threads=1, **settings
    )
    return model.price(TRADES, paths=paths, seed=1 << 20, threads=1)


def misses_and_errors(
    tables: int, truth: list[lsv.Price], paths: int, **settings: Any
) -> tuple[Floats, Floats]:
    """Each price less the true one, and its total error, with the shape (tables, trades)."""
    misses, errors = [], []
    for seed in range(tables):
        model = lsv.calibrate(noisy_surface(seed), FACTOR, seed=seed, threads=1, **settings)
        budgets = model.error_budget(TRADES, paths=paths, seed=seed, threads=1)
        misses.append([one.price - true.price for one, true in zip(budgets, truth, strict=True)])
        errors.append([one.total_error for one in budgets])
    return np.array(misses), np.array(errors)


NOTE = lsv.Autocallable(
    observations=[DAY, 1],
    expiry=1,
    autocall_barrier=100.2,
    coupon=0.05,
    memory=True,
    protection_barrier=70,
    strike=100.2,
    notional=100,
)


def note_value(spot: float, vol: float, wait: float = DAY, rate: float = 0.03) -> float:
    """By quadrature over the first fixing. The second is in closed form."""

    def after(level: Floats) -> Floats:
        deviation, forward = vol * np.sqrt(1 - DAY), level * np.exp(rate * (1 - DAY))
        d = np.log(forward / np.c_[[100.2, 70]]) / deviation - deviation / 2
        lost = forward / 100.2 * norm.cdf(-d[1] - deviation)
        return 100 * np.exp(-rate * (1 - DAY)) * (0.1 * norm.cdf(d[0]) + norm.cdf(d[1]) + lost)

    if not wait:
        return float(after(np.array([spot]))[0]) if spot < 100.2 else 105.0
    deviation, drift = vol * np.sqrt(wait), (rate - vol**2 / 2) * wait
    edge = (np.log(100.2 / spot) - drift) / deviation
    z = np.linspace(-9, edge, 20_001)
    alive = np.trapezoid(after(spot * np.exp(drift + deviation * z)) * norm.pdf(z), z)
    return np.exp(-rate * wait) * (alive + 105 * norm.cdf(-edge))


def _scores(
    risks: list[lsv.Risk], value: Callable[..., float], **today: float
) -> dict[str, Floats]:
    """Each figure's misses in stated errors. `value` takes today's spot, vol, wait and rate."""

    def moved(name: str, by: float) -> float:
        return value(**today | {name: today[name] + by})

    def slope(name: str, step: float) -> float:
        return (moved(name, step) - moved(name, -step)) / (2 * step)

    truth = {
        "price": value(**today),
        "delta_sticky_strike": slope("spot", 0.005),
        "gamma_sticky_strike": (moved("spot", 0.01) - 2 * value(**today) + moved("spot", -0.01))
        / 1e-4,
        "vega": slope("vol", 1e-5),
        "rho": slope("rate", 1e-5),
        "theta": -slope("wait", 1e-6),
        "theta_one_day": moved("wait", -DAY) - value(**today),
    }
    found = {name: [getattr(risk, name) for risk in risks] for name in truth}
    return {
        name: np.array([(one.value - truth[name]) / one.std_error for one in found[name]])
        for name in truth
    }


def _note_at_its_barrier(seeds: int) -> dict[str, Floats]:
    curves = lsv.Curves.from_rates(spot=100.2, rate=0.03)
    surface = lsv.LocalVolSurface(sigma=lambda t, spot: 0.16, curves=curves, horizon=1)
    model = lsv.calibrate(surface, FACTOR, mixing=0, particles=256, steps_per_year=12, threads=1)
    run: Any = {"expiries": [1], "paths": 1 << 16, "threads": 1}
    risks = [model.risk(NOTE, seed=seed, **run) for seed in range(seeds)]
    return _scores(risks, note_value, spot=100.2, vol=0.16, wait=DAY, rate=0.03)


def _call_on_few_particles(seeds: int) -> dict[str, Floats]:
    surface, risks = lsv.builtin_surface(), []
    for seed in range(seeds):
        run: Any = {"seed": seed, "threads": 1}
        model = lsv.calibrate(
            surface, FACTOR, horizon=0.25, particles=1 << 14, steps_per_year=200, **run
        )
        call = lsv.European(option="call", strike=100, expiry=0.25)
        risks.append(model.risk(call, paths=1 << 15, **run))

    def black(spot: float, vol: float, wait: float, rate: float) -> float:
        d = (np.log(spot / 100) + rate * wait) / (vol * np.sqrt(wait)) + vol * np.sqrt(wait) / 2
        return spot * norm.cdf(d) - 100 * np.exp(-rate * wait) * norm.cdf(d - vol * np.sqrt(wait))

    scores = _scores(
        risks, black, spot=100, vol=float(surface.implied_vol(0.25, 100)), wait=0.25, rate=0
    )
    del scores["price"]  # its error is that of the paths alone, and the budget has the particles'
    return scores


SEEDED_CASES = {
    "a note at tomorrow's barrier": _note_at_its_barrier,
    "a call, 16,384 particles and 200 steps a year": _call_on_few_particles,
}
