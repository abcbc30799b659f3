"""Noisy tables of a known surface, on which the error budget's coverage is measured."""

from __future__ import annotations

from typing import Any

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.arrays import Floats

FACTOR = lsv.Heston(v0=0.07, kappa=1.5, theta=0.06, vol_of_vol=0.5, rho=-0.7)
EXPIRIES = [0.04, 0.11, 0.2, 0.45, 0.7, 1, 1.5, 2]
STRIKES = [76, 80, 85, 90, 94, 98, 100, 103, 107, 112, 116, 121, 125]
NOISE = 0.002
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
