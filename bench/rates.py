"""Stochastic rates: python bench/rates.py [cost] [known] [skew] [note]"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import rates_cases as cases
from output import publish
from reference_cases import TABLE_HESTON

import gpu_lsv as lsv

RATES = {"none": {}, "one rate": cases.EQUITY, "two rates": cases.FX}


def cost() -> None:
    """CPU time of a calibration's particle-step on one thread, in turns, best of five."""
    surface, particles = lsv.builtin_surface(cases.EQUITY_CURVES), 1 << 20

    def nanoseconds(rates: dict) -> float:
        began = time.process_time()
        sizes = {"horizon": 1, "particles": particles, "steps_per_year": 24, "threads": 1}
        model = lsv.calibrate(surface, TABLE_HESTON, **sizes, **rates)
        return 1e9 * (time.process_time() - began) / particles / model.steps

    best = np.min([[nanoseconds(rates) for rates in RATES.values()] for _ in range(5)], axis=0)
    rows = [
        [name, f"{ns:.1f}", f"{ns / best[0]:.2f}"] for name, ns in zip(RATES, best, strict=True)
    ]
    publish("rates_cost", ["rates", "ns a particle-step", "ratio"], rows)


def known() -> None:
    """The largest error of the leverage over the central 95%, with default settings."""

    def worst(model: lsv.Model, true: float) -> str:
        times = np.linspace(0.25, model.horizon, 40)
        spots = model.paths(20_000, dates=times).spot
        central = np.quantile(spots, np.linspace(0.025, 0.975, 39), axis=0)
        return f"{np.abs(model.leverage(times, central) / true - 1).max():.2%}"

    def rows() -> Iterator[list[str]]:
        for name, vol, curves, rates in (
            ("equity", 0.2, cases.EQUITY_CURVES, cases.EQUITY),
            ("FX", 0.1, cases.FX_CURVES, cases.FX),
        ):
            surface = cases.black_scholes_surface(vol, curves, 10, **rates)
            model = lsv.calibrate(surface, cases.STILL, mixing=0, **rates)
            yield [f"Black–Scholes, {name}, 10 years", worst(model, vol)]
        rate = replace(cases.EQUITY["hull_white"], rho=0)
        surface = cases.HestonHullWhite(TABLE_HESTON, rate, cases.EQUITY_CURVES, 10.0)
        yield ["Heston, 10 years", worst(lsv.calibrate(surface, TABLE_HESTON, hull_white=rate), 1)]

    publish("rates_known", ["market", "largest error of L"], rows())


def skewed_surface(curves: lsv.Curves, vol: float) -> lsv.Surface:
    """Eleven quotes at each of six expiries to ten years, whose skew flattens with time."""
    expiry, deviations = np.repeat([0.5, 1, 2, 5, 7, 10], 11), np.tile(np.linspace(-2, 1.5, 11), 6)
    strike = curves.forward(expiry) * np.exp(deviations * vol * np.sqrt(expiry))
    smile = 1 + (0.02 * deviations**2 - 0.14 * deviations) * (1 + expiry) ** -0.2
    vols = vol * smile * (1 + 0.008 * expiry)
    return lsv.fit_surface(
        lsv.Quotes(expiry=expiry, strike=strike, implied_vol=vols, curves=curves)
    )


def skew() -> None:
    """Model − surface in bp on fresh paths, at mixing 1 with default settings."""
    fx_heston = lsv.Heston(v0=0.01, kappa=1, theta=0.01, vol_of_vol=0.2, rho=-0.3)

    def rows() -> Iterator[list[str]]:
        for name, surface, factor, rates in (
            ("equity", skewed_surface(cases.EQUITY_CURVES, 0.2), TABLE_HESTON, cases.EQUITY),
            ("FX", skewed_surface(cases.FX_CURVES, 0.11), fx_heston, cases.FX),
        ):
            models = [lsv.calibrate(surface, factor, seed=seed, **rates) for seed in range(2)]
            errors = [model.check().rms_bp() for model in models]
            misfit = ", ".join(f"{rms['model']:.1f}" for rms in errors)
            yield [name, misfit, f"{errors[0]['noise']:.1f}", f"{models[0].seconds:.0f}"]

    publish("rates_skew", ["market", "model − surface", "noise", "seconds"], rows())


def note() -> None:
    """Two ten-year autocallables and a call, under rates that all reprice the same vanillas."""
    surface, rate = skewed_surface(cases.EQUITY_CURVES, 0.2), cases.EQUITY["hull_white"]
    dates = {"expiry": 10, "observations": 10, "autocall_barrier": 100, "memory": True}
    products = [
        lsv.European(option="call", strike=100, expiry=10),
        lsv.Autocallable(coupon=0.07, protection_barrier=60, notional=100, **dates),
        lsv.Autocallable(coupon=0.05, notional=100, **dates),
    ]

    def rows() -> Iterator[list[str]]:
        for rho in (None, -0.3, 0.3):
            own = None if rho is None else replace(rate, rho=rho)
            prices = lsv.calibrate(surface, TABLE_HESTON, hull_white=own).price(
                products, paths=1 << 19
            )
            cells = (f"{one.price:.2f} ± {one.std_error:.2f}" for one in prices)
            yield ["deterministic" if rho is None else f"Hull–White, rho {rho:g}", *cells]

    publish("rates_note", ["rates", "call at 100", "capital at risk", "capital safe"], rows())


if __name__ == "__main__":
    for section in sys.argv[1:] or ("cost", "known", "skew", "note"):
        {"cost": cost, "known": known, "skew": skew, "note": note}[section]()
