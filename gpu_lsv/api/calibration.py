"""From a surface and a factor to a calibrated model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike
from gpu_lsv.backends.base import Backend
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.dynamics.by_expiry import ByExpiry, Parameter, jump_times, require_parameter
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor
from gpu_lsv.dynamics.hull_white import HullWhite, Rates
from gpu_lsv.engine.timegrid import graded_times, merge_times
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.leverage.calibration import Calibrated, Calibration
from gpu_lsv.leverage.estimators.options import Estimator
from gpu_lsv.leverage.settings import Settings, resolve_settings
from gpu_lsv.market.quotes import Quotes, Reading
from gpu_lsv.market.surfaces.saved_uncertainty import saved_uncertainty
from gpu_lsv.market.surfaces.surface import LocalVolSurface, Surface
from gpu_lsv.pricing.risk.quoted_touches import QuotedTouches, quoted_touches
from gpu_lsv.pricing.risk.touches import MixingFit
from gpu_lsv.pricing.schedule import Day, Time, require_date, years_from

_MOST_STRAYS = 0.01  # of the particle-steps; a sound run has under one in ten thousand
_MOST_STARVED = 0.005  # of the particles in a step; fewer are beyond any core quote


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
        steps_per_year: Of the time grid, which is finer near t = 0.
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
    if not isinstance(surface, Surface):
        raise InputError(f"surface is {surface!r}; give a Surface, such as fit_surface(quotes).")
    reading = _dated(None if surface.quotes is None else surface.quotes.reading, date)
    rates = Rates(domestic=hull_white, foreign=foreign_hull_white)
    mixing, horizon = (
        mixing_from(mixing, reading and reading.date),
        _horizon(surface, horizon, reading),
    )
    settings, chosen = resolve_settings(
        horizon,
        quality=quality,
        particles=particles,
        steps_per_year=steps_per_year,
        estimator=estimator,
        seed=seed,
        backend=backend,
        sums=sums,
        tolerance=tolerance,
        precision=precision,
        threads=threads,
        communicator=communicator,
    )
    quoted, fit = _touches(touches, mixing, surface, factor, reading, horizon), None
    if quoted is not None:
        mixing = ByExpiry(expiry=quoted.expiries, value=np.ones(quoted.expiries.size))
        times = _prepare(surface, factor, mixing, rates, horizon, settings, chosen).system.times
        times = merge_times(times, quoted.expiries)
        fit = MixingFit(quoted, surface, factor, rates, times, settings, chosen, progress)
        mixing = fit.mixing
    calibration = _prepare(surface, factor, mixing, rates, horizon, settings, chosen)
    calibrated = calibration.run(progress)

    quotes, left_out, warnings = _quotes_within(surface, horizon)
    left_out += surface.counts.get("quotes_beyond_horizon", 0)
    warnings += _warnings(calibrated, settings, quotes)
    if chosen.name == "numpy" and backend == "auto":
        warnings.append(f"The slow numpy backend ran. {chosen.reason}")
    model = Model(
        curves=surface.curves,
        factor=factor,
        mixing=mixing,
        hull_white=hull_white,
        foreign_hull_white=foreign_hull_white,
        leverage=calibrated.leverage,
        quotes=replace(quotes, reading=reading),
        surface_vol=partial(_surface_vols, surface, quotes),  # type: ignore[arg-type]
        uncertainty=partial(saved_uncertainty, surface),  # type: ignore[arg-type]
        surface=surface,
        settings=settings,
        counts=surface.counts | calibrated.counts | {"quotes_beyond_horizon": left_out},
        warnings=(*surface.warnings, *warnings),
        seconds=calibrated.seconds,
        covariance_error=calibration.system.factors[0].covariance_error,
    )
    if fit is None:
        return model
    fitted, misses = fit.residuals(model)
    return replace(model, touches=fitted, warnings=(*model.warnings, *misses))


def refuse_early(
    quotes: Quotes,
    factor: Factor,
    *,
    mixing: Parameter,
    touches: Any,
    hull_white: HullWhite | None,
    foreign_hull_white: HullWhite | None,
    horizon: Time | None,
    **options: Any,
) -> None:
    """Raise what `calibrate` would refuse, before the surface is fitted, by trying a flat one."""
    typical = float(np.median(quotes.implied_vol))
    flat = LocalVolSurface(
        sigma=lambda t, spot: typical,
        curves=quotes.curves,
        horizon=float(quotes.expiry.max()),
        quotes=quotes,
    )
    options.pop("progress", None)
    rates = Rates(domestic=hull_white, foreign=foreign_hull_white)
    years = _horizon(flat, horizon, quotes.reading)
    _touches(touches, mixing, flat, factor, quotes.reading, years)
    _prepare(flat, factor, mixing, rates, years, *resolve_settings(years, **options))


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
        from gpu_lsv.market.readers.mixing_file import read_mixing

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


def _prepare(
    surface: Surface,
    factor: Factor,
    mixing: Parameter,
    rates: Rates,
    horizon: float,
    settings: Settings,
    backend: Backend,
) -> Calibration:
    jumps = factor.breakpoints if isinstance(factor, BuiltinFactor) else ()
    breakpoints = np.concatenate(
        [surface.breakpoints, jumps, jump_times(mixing), rates.breakpoints]
    )
    times = graded_times(horizon, settings.steps_per_year, breakpoints)
    return Calibration(surface, factor, times, backend, settings, mixing=mixing, rates=rates)


def _surface_vols(surface: Surface, quotes: Quotes) -> Floats:
    if surface.quotes is not None and np.array_equal(quotes.expiry, surface.quotes.expiry):
        return surface.quote_vols()
    return surface.implied_vol(quotes.expiry, quotes.strike)


def _warnings(calibrated: Calibrated, settings: Settings, quotes: Quotes) -> list[str]:
    times, counts, warnings = calibrated.leverage.times, calibrated.counts, []
    share = (counts["outside_grid"] + counts["capped_weights"]) / (
        settings.particles * (times.size - 1)
    )
    if share > _MOST_STRAYS:
        warnings.append(
            f"In {min(share, 1):.0%} of particle-steps the spot left the grid or the variance was "
            "capped, so do not rely on the leverage; lower the mixing or the factor's volatility "
            "of volatility."
        )
    excess = calibrated.rates_excess
    if excess is not None and (excess > _MOST_STARVED).any():
        first = times[np.argmax(excess > _MOST_STARVED)]
        expiry = min(quotes.expiry[quotes.expiry > first], default=times[-1])
        warnings.append(
            f"From t = {first:.4g} the rates alone give the spot more variance than the market "
            f"has, for up to {excess.max():.1%} of the particles, so the model is too volatile "
            f"from the expiry {expiry:.4g} on; lower the rates' vol or their correlation with the "
            "spot, raise their mean reversion, or shorten the horizon."
        )
    return warnings


def _quotes_within(surface: Surface, horizon: float) -> tuple[Quotes, int, list[str]]:
    """The quotes that the model can be checked on, how many it cannot, and what to warn of."""
    warnings, quotes = [], surface.quotes
    if horizon > surface.horizon:
        warnings.append(
            f"The horizon {horizon:g} is after the last expiry {surface.horizon:g}; the local vol "
            "beyond that is extrapolated, and no quote checks it."
        )
    within = np.zeros(0, bool) if quotes is None else quotes.expiry <= horizon * (1 + 1e-9)
    left_out = int(np.count_nonzero(~within))
    if quotes is not None and within.any():
        return quotes.select(within), left_out, warnings
    warnings.append(f"No quote expires by {horizon:g}; the surface's own vols there stand in.")
    return surface.own_quotes(np.array([horizon])), left_out, warnings
