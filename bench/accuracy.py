"""The sections of run.py on accuracy. Every error is judged with the leverage frozen."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import adi_peer
import numpy as np
import quantlib_peer
from output import draw, publish
from reference_cases import (
    FLAT_HESTON,
    FLAT_VOL,
    TABLE_HESTON,
    TABLES,
    by_zone,
    flat_quotes,
    flat_surface,
)

import gpu_lsv as lsv
from gpu_lsv.cli.factors import default_factor, factor_for
from gpu_lsv.dynamics.heston_formula import heston_surface

SEEDS = (0, 1, 2)
_MEDIUM_GRID = (150, 301, 61)
_EFFORTS = ((14, 16), (16, 32), (18, 32), (18, 48), (20, 64))  # log2 particles, steps a year
_FRONTIER_HEADER = ["calibrator", "setting", "seconds", "mean bp", "worst bp"]
_CHAINS = {
    "cboe_spx_2011-01-24_old.csv": {},
    "cboe_spx_2022-06-11_new.csv": {},
    "yfinance_spx_2026-01-30.csv": {"date": "2026-01-30"},
    "matrix_spx_2026-04-20.xlsx": {"date": "2026-04-20"},
}
_WEEK = 7 / 365


class _Point(NamedTuple):
    """One calibrator at one setting. `errors` are in bp, with a row for each seed."""

    name: str
    setting: str
    seconds: float
    errors: np.ndarray

    def row(self) -> list[str]:
        mean, worst = self.errors.mean(), self.errors.max(axis=-1).mean()
        return [self.name, self.setting, f"{self.seconds:.3g}", f"{mean:.2f}", f"{worst:.1f}"]


def _timed(surface: lsv.Surface, factor: Any, **options: Any) -> tuple[lsv.Model, float]:
    began = time.perf_counter()
    return lsv.calibrate(surface, factor, **options), time.perf_counter() - began


def _judged(model: lsv.Model, grid: tuple[int, int, int]) -> np.ndarray:
    """Absolute errors in bp, by QuantLib's PDE engine from the leverage.csv of the model."""
    with tempfile.TemporaryDirectory() as folder:
        lsv.write_results(folder, model)
        leverage = quantlib_peer.read_leverage(Path(folder, "leverage.csv"))
    return np.abs(quantlib_peer.errors_bp(leverage, grid))


def _our_points(efforts: tuple[tuple[int, int], ...]) -> Iterator[_Point]:
    surface = flat_surface()
    lsv.calibrate(surface, FLAT_HESTON, particles=16)  # so that no import is timed
    for power, steps in efforts:
        options = {"particles": 1 << power, "steps_per_year": steps}
        runs = [_timed(surface, FLAT_HESTON, seed=seed, **options) for seed in SEEDS]
        errors = np.array([_judged(model, _MEDIUM_GRID) for model, _ in runs])
        setting = f"{1 << power:,} particles, {steps} steps a year"
        yield _Point("gpu-lsv", setting, float(np.median([s for _, s in runs])), errors)


def _adi_points(names: tuple[str, ...]) -> Iterator[_Point]:
    for name in names:
        grid, seconds = adi_peer.GRIDS[name], []
        for _ in SEEDS:
            began = time.perf_counter()
            times, x, values = adi_peer.calibrate(*grid)
            seconds.append(time.perf_counter() - began)
        spots = flat_quotes().curves.forward((times[1:] + times[:-1]) / 2)[:, None] * np.exp(x)
        rows = np.dstack(np.broadcast_arrays(times[:-1, None], spots, values)).reshape(-1, 3)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "leverage.csv")
            np.savetxt(path, rows, delimiter=",", header="time,spot,leverage")
            errors = np.abs(
                quantlib_peer.errors_bp(quantlib_peer.read_leverage(path), _MEDIUM_GRID)
            )
        setting = "{} × {} nodes, {} steps".format(*grid)
        yield _Point("ADI in NumPy", setting, float(np.median(seconds)), errors)


def _quantlib_points() -> Iterator[_Point]:
    for paths, steps, bins in ((10_000, 50, 100), (40_000, 91, 400), (160_000, 182, 400)):
        leverage, seconds = quantlib_peer.particle_calibration(paths, steps, bins)
        errors = np.abs(quantlib_peer.errors_bp(leverage, _MEDIUM_GRID))
        setting = f"{paths:,} paths, {steps} steps, {bins} bins"
        yield _Point("QuantLib particles", setting, seconds, errors)
    for spots, variances, steps in ((101, 101, 50), (201, 201, 100), (301, 401, 150)):
        leverage, seconds = quantlib_peer.pde_calibration(spots, variances, steps)
        errors = np.abs(quantlib_peer.errors_bp(leverage, _MEDIUM_GRID))
        setting = f"{spots} × {variances} nodes, {steps} steps a year"
        yield _Point("QuantLib PDE", setting, seconds, errors)


def adi() -> None:
    """The rows of `frontier` that set us beside the ADI's medium grid."""
    points = chain(_our_points(_EFFORTS[3:4]), _adi_points(("medium",)))
    publish("adi", _FRONTIER_HEADER, (point.row() for point in points))


def frontier() -> None:
    """Error against wall time on the flat case, all repriced by QuantLib's PDE engine."""
    points = [*_our_points(_EFFORTS), *_adi_points(tuple(adi_peer.GRIDS)), *_quantlib_points()]
    publish("frontier", _FRONTIER_HEADER, (point.row() for point in points))
    lines = {
        name: np.transpose([(one.seconds, one.errors.mean()) for one in line])
        for name, line in groupby(points, lambda point: point.name)
    }
    draw("frontier", "calibration time (s)", "mean error in implied vol (bp)", {"": lines})


def _default_row(name: str, surface: lsv.Surface, factor: Any) -> list[object]:
    model, seconds = _timed(surface, factor)
    check = model.check(paths=1 << 20)
    short = check.rms_bp(check.quotes.core & (check.quotes.expiry < _WEEK))["model"]
    errors = check.rms_bp()["model"], short, check.rms_bp()["noise"]
    return [name, model.steps, f"{seconds:.1f}", *("" if e is None else f"{e:.1f}" for e in errors)]


def defaults() -> None:
    """Model − surface at default settings where the steps matter most, on a million paths."""
    folder = os.environ.get("GPU_LSV_MARKET_DATA")

    def rows() -> Iterator[list[object]]:
        curves = lsv.Curves.from_rates(spot=100)
        level = lsv.LocalVolSurface(sigma=lambda t, spot: FLAT_VOL, curves=curves, horizon=1.0)
        yield _default_row("flat, vol of vol 1", level, replace(FLAT_HESTON, vol_of_vol=1.0))
        rough = default_factor("rough-bergomi", {})
        yield _default_row("built-in, rough Bergomi", lsv.builtin_surface(), rough)
        for name, options in _CHAINS.items() if folder else ():
            surface = lsv.fit_surface(lsv.read_quotes(Path(str(folder), name), **options))
            yield _default_row(name, surface, factor_for("heston", {}, surface)[0])

    publish("defaults", ["case", "steps", "seconds", "all", "under a week", "noise"], rows())


def estimators() -> None:
    """RMS error of the leverage in a second, under Heston's own local vol, where it is 1."""
    factors, curves = (TABLE_HESTON, default_factor("heston", {})), lsv.Curves.from_rates(spot=100)
    markets = [(heston_surface(factor, curves, 1.0), factor) for factor in factors]
    t = np.array([[0.25], [0.5], [0.99]])
    # In deviations: about the central 95% of the distribution, and out to the usual quotes.
    ranges = np.linspace(-2.5, 1.4, 40), np.linspace(-4, 2.2, 40)
    candidates = {
        "spline": lsv.Spline(),
        "ridge": lsv.Ridge(),
        "kernel, Gaussian": lsv.NadarayaWatson(kernel="gaussian"),
        "kernel, quartic": lsv.NadarayaWatson(),
        "half-step, ladder": lsv.HalfStep(),
        "half-step, c_min 0.03": lsv.HalfStep(c_min=0.03),
    }

    def rows() -> Iterator[list[str]]:
        for name, estimator in candidates.items():
            particles, seconds, cells = 1 << 19, [], []
            for _ in range(3):
                trial = lsv.calibrate(*markets[0], particles=particles, estimator=estimator)
                particles = max(int(particles / trial.seconds), 1000)
            for surface, factor in markets:
                options = {"particles": particles, "estimator": estimator}
                models = [lsv.calibrate(surface, factor, seed=k, **options) for k in range(4)]
                seconds += [model.seconds for model in models]
                for deviations in ranges:
                    spot = 100 * np.exp(np.sqrt(factor.v0 * t) * deviations)
                    squares = [(model.leverage(t, spot) - 1) ** 2 for model in models]
                    cells.append(f"{np.sqrt(np.mean(squares)):.2%}")
            yield [name, f"{particles:,}", f"{np.mean(seconds):.2f}", *cells]

    errors = [f"{kind}, {span}" for kind in ("mild", "wild") for span in ("centre", "wide")]
    publish("estimators", ["estimator", "particles", "seconds", *errors], rows())


def flat() -> None:
    """The flat case at default settings, repriced by QuantLib's PDE engine on a fine grid."""

    def rows() -> Iterator[list[object]]:
        for seed in SEEDS:
            model, seconds = _timed(flat_surface(), FLAT_HESTON, seed=seed)
            errors = _judged(model, quantlib_peer.FINE_GRID)
            yield [seed, f"{seconds:.1f}", f"{errors.mean():.2f}", f"{errors.max():.2f}"]

    publish("flat", ["seed", "seconds", "mean bp", "worst bp"], rows())


def builtin() -> None:
    """The built-in surface at quality best: RMS bp in the left wing / centre / right wing."""

    def rows() -> Iterator[list[object]]:
        for name in ("heston", "bergomi"):
            for seed in SEEDS[:2]:
                factor = default_factor(name, {})
                model, seconds = _timed(lsv.builtin_surface(), factor, quality="best", seed=seed)
                check = model.check()
                errors = check.model_vol - check.surface_vol, check.halved_vol - check.surface_vol
                zones = [by_zone(1e4 * e.filled(np.nan)) for e in (*errors, check.std_error)]
                cells = [" / ".join(f"{rms:.1f}" for rms in zone) for zone in zones]
                yield [name, seed, f"{seconds:.0f}", *cells]

    publish("builtin", ["factor", "seed", "seconds", "error", "steps halved", "noise"], rows())


def tables() -> None:
    """Two classic tables of quotes: RMS bp over the core quotes, on a million fresh paths."""
    folder = os.environ.get("GPU_LSV_MARKET_DATA")
    if not folder:
        print("Skipped: GPU_LSV_MARKET_DATA is not set.\n")
        return

    def rows() -> Iterator[list[object]]:
        for name, market in TABLES.items():
            surface = lsv.fit_surface(lsv.read_quotes(Path(folder, name), **market))
            for quality, seeds in (("standard", SEEDS), ("best", SEEDS[:1])):
                runs = [_timed(surface, TABLE_HESTON, quality=quality, seed=s) for s in seeds]
                rms = [model.check(paths=1 << 20).rms_bp() for model, _ in runs]
                errors = [", ".join(f"{r[key]:.1f}" for r in rms) for key in ("total", "model")]
                seconds = f"{max(seconds for _, seconds in runs):.0f}"
                yield [name.split("-")[0], quality, seconds, *errors, f"{rms[0]['surface']:.1f}"]

    header = [
        "table",
        "quality",
        "seconds",
        "model − market",
        "model − surface",
        "surface − market",
    ]
    publish("tables", header, rows())
