"""From a surface and a factor to a calibrated model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.api.problem import Problem, solve_together
from gpu_lsv.api.target_accuracy import reach_target, require_target
from gpu_lsv.atomic import PathLike
from gpu_lsv.calibration.quoted_touches import QuotedTouches, quoted_touches
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.dates.schedule import Day, Time, is_list, require_date, years_from
from gpu_lsv.dynamics.by_expiry import ByExpiry, Parameter, require_parameter
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.dynamics.hull_white import HullWhite, Rates
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.leverage.estimators.kinds import Estimator
from gpu_lsv.leverage.settings import Settings, resolve_settings
from gpu_lsv.market.quotes import Quotes, Reading
from gpu_lsv.market.surfaces.surface import LocalVolSurface, Surface


def calibrate(
    surface: Surface,
    factor: Factor,
    *,
    mixing: float | ByExpiry | PathLike = 1.0,
    touches: PathLike | Sequence[tuple[Any, float]] | None = None,
    hull_white: HullWhite | None = None,
    foreign_hull_white: HullWhite | None = None,
    horizon: Time | None = None,
    date: Day | None = None,
    quality: str = "standard",
    particles: int | None = None,
    steps_per_year: int | None = None,
    target_bp: float | None = None,
    estimator: Estimator | None = None,
    seed: int = 0,
    backend: str = "auto",
    sums: str = "auto",
    tolerance: float = TOLERANCE,
    precision: str | None = None,
    threads: int | None = None,
    communicator: Any = None,
    progress: bool = False,
) -> Model:
    """Find the leverage L with L(t, s)² E[ξ² | S = s] = σ(t, s)², so that vanillas are repriced.

    Args:
        surface: The market, such as `fit_surface(quotes)`.
        factor: The stochastic volatility ξ, such as `Heston(...)`, or a `UserFactor`.
        mixing: Multiplies the factor's volatility of volatility, from 0 (local volatility) to 1.
            It may be a `ByExpiry`, or a file with the columns expiry and mixing.
        touches: A products file whose entries have a `market_price`, or a list of (product, market
            price). The mixing is then fitted to them by expiry, and `Model.touches` has the misses.
        hull_white: The domestic short rate, if it is stochastic.
        foreign_hull_white: The foreign one, which takes the place of the dividend yield.
        horizon: The last time to cover, in years or as a date. The default is the last expiry.
        date: Today, for a surface whose quotes do not state it.
        quality: "draft", "standard" or "best". It sets the next two unless they are given.
        particles: How many.
        steps_per_year: Of the time grid, which is finer near t = 0. If it is left out, the
            problem chooses the steps: short expiries and a steep leverage get more.
        target_bp: The largest model − surface to allow, as the check's RMS in bp of implied vol.
            It chooses the particles and the steps, and the model warns if it is out of reach.
        estimator: Of E[ξ² | S]. The default is `Spline()`.
        seed: Of the noise, a whole number of 0 or more.
        backend: "auto", "cuda", "cpu" or "numpy".
        sums: How kernel sums are taken: "auto", "grid", "keops" or "dense".
        tolerance: The largest relative error of grid sums.
        precision: "float32" or "float64", for the particles' state. The default is the backend's.
        threads: For the cpu backend. The default is all that the process may use.
        communicator: From mpi4py. Every rank then calls this, and gets the same model.
        progress: Whether to show a bar on standard error.
    """
    arguments = dict(locals())
    problem, settings = _problem(**arguments)
    if target_bp is None:
        return problem.solve(settings)
    return reach_target(
        float(target_bp),
        settings,
        problem.solve,
        backend=problem.backend.name,
        precision=precision,
        threads=threads,
        communicator=communicator,
        progress=progress,
    )


def calibrate_together(assets: Sequence[tuple[Surface, Factor]], **options: Any) -> list[Model]:
    """Calibrate several assets side by side, in the launches of one, each as `calibrate` would.

    Args:
        assets: A surface and a factor for each.
        options: The keywords of `calibrate`, but for `target_bp`. They hold for every asset.
    """
    if not is_list(assets) or not assets or not all(is_list(a) and len(a) == 2 for a in assets):
        raise InputError(f"assets is {assets!r}; give a list of pairs (surface, factor).")
    if options.get("target_bp") is not None:
        raise InputError("target_bp refines each asset on its own; give it to calibrate instead.")
    keywords = (calibrate.__kwdefaults__ or {}) | options
    return solve_together([_problem(surface, factor, **keywords) for surface, factor in assets])


def _problem(
    surface: Surface,
    factor: Factor,
    *,
    mixing: Any,
    touches: Any,
    hull_white: HullWhite | None,
    foreign_hull_white: HullWhite | None,
    horizon: Any,
    date: Day | None,
    target_bp: float | None,
    progress: bool,
    **running: Any,
) -> tuple[Problem, Settings]:
    """Check the arguments of `calibrate`."""
    if not isinstance(surface, Surface):
        raise InputError(f"surface is {surface!r}; give a Surface, such as fit_surface(quotes).")
    reading = _dated(None if surface.quotes is None else surface.quotes.reading, date)
    rates = Rates(domestic=hull_white, foreign=foreign_hull_white)
    mixing = mixing_from(mixing, reading and reading.date)
    horizon = _horizon(surface, horizon, reading)
    if target_bp is not None:
        require_target(target_bp, running["particles"], running["steps_per_year"])
    settings, chosen = resolve_settings(horizon, **running)
    fell_back = chosen.name == "numpy" and running["backend"] == "auto"
    problem = Problem(
        surface=surface,
        factor=factor,
        mixing=mixing,
        touches=_touches(touches, mixing, surface, factor, reading, horizon),
        rates=rates,
        horizon=horizon,
        reading=reading,
        backend=chosen,
        chooses_steps=running["steps_per_year"] is None,
        progress=progress,
        warnings=(f"The slow numpy backend ran. {chosen.reason}",) * fell_back,
    )
    return problem, settings


def refuse_early(quotes: Quotes, factor: Factor, **options: Any) -> None:
    """Raise what `calibrate` would refuse, before the surface is fitted, by trying a flat one."""
    typical = float(np.median(quotes.implied_vol))
    flat = LocalVolSurface(
        sigma=lambda t, spot: typical,
        curves=quotes.curves,
        horizon=float(quotes.expiry.max()),
        quotes=quotes,
    )
    problem, settings = _problem(flat, factor, **(calibrate.__kwdefaults__ or {}) | options)
    times = replace(problem, chooses_steps=False).times(settings)
    problem.calibration(times, settings, problem.mixing)


def _dated(reading: Reading | None, date: Day | None) -> Reading | None:
    if date is None:
        return reading
    day = require_date("date", date)
    if reading is None or reading.date is None:
        return replace(reading or Reading(layout="the surface's own vols"), date=day.isoformat())
    if require_date("The date of the quotes", reading.date) != day:
        raise InputError(f"date is {day}, but the quotes are of {reading.date}; leave date out.")
    return reading


def mixing_from(mixing: object, today: Any, **spelling: str | None) -> Parameter:
    """The checked mixing, read from its file if it names one. `spelling` is as in `read_curve`."""
    if isinstance(mixing, os.PathLike) or (isinstance(mixing, str) and os.path.exists(mixing)):
        from gpu_lsv.readers.mixing_file import read_mixing

        expiry, value = read_mixing(mixing, today, **spelling)
        mixing = ByExpiry(expiry=expiry, value=value)
    elif isinstance(mixing, str):
        raise InputError(
            f"mixing is {mixing!r}, and there is no such file; give a number from 0 to 1."
        )
    return require_parameter("mixing", mixing, at_least=0, at_most=1)


def _horizon(surface: Surface, horizon: Time | None, reading: Reading | None) -> float:
    if horizon is None:
        return surface.horizon
    return require_number("horizon", years_from(_today(reading), "horizon", horizon), above=0)


def _today(reading: Reading | None) -> Any:
    return (
        require_date("The date of the quotes", reading.date) if reading and reading.date else None
    )


def _touches(
    touches: Any,
    mixing: Parameter,
    surface: Surface,
    factor: Factor,
    reading: Reading | None,
    horizon: float,
) -> QuotedTouches | None:
    if touches is None:
        return None
    if mixing != 1:
        raise InputError(f"mixing is {mixing:g}, but it is to be fitted to touches; leave it out.")
    return quoted_touches(touches, surface.curves, factor, _today(reading), horizon)
