"""From a surface and a factor to a calibrated model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.backends.base import Backend
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.timegrid import graded_times
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.leverage.calibration import Calibration
from gpu_lsv.leverage.estimators.options import Estimator
from gpu_lsv.leverage.settings import Settings, resolve_settings
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import LocalVolSurface, Surface

_MOST_STRAYS = 0.01


def calibrate(
    surface: Surface,
    factor: Factor,
    *,
    mixing: float = 1.0,
    horizon: float | None = None,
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
    """Find the leverage L with L(t, s)² E[ξ² | S = s] = σ(t, s)², up to `horizon` years.

    `mixing` multiplies the factor's volatility of volatility, and 0 gives local volatility.
    `quality` ("draft", "standard" or "best") sets `particles` and `steps_per_year` unless they
    are given. `estimator` defaults to `Spline()`. `backend` is "auto", "cuda", "cpu" or "numpy",
    and `sums` is "auto", "grid", "keops" or "dense"; `tolerance` bounds the error of grid sums.
    With an mpi4py `communicator` every rank calls this, and gets the same model.
    """
    if not isinstance(surface, Surface):
        raise InputError(f"surface is {surface!r}; give a Surface, such as fit_surface(quotes).")
    horizon = _horizon(surface, horizon)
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
    calibration = _prepare(surface, factor, mixing, horizon, settings, chosen)
    calibrated = calibration.run(progress)

    quotes, left_out, warnings = _quotes_within(surface, horizon)
    left_out += surface.counts.get("quotes_beyond_horizon", 0)
    strays = calibrated.counts["outside_grid"] + calibrated.counts["capped_weights"]
    share = strays / (settings.particles * (calibrated.leverage.times.size - 1))
    if share > _MOST_STRAYS:
        warnings.append(
            f"In {min(share, 1):.0%} of particle-steps the spot left the grid or the variance was "
            "capped, so do not rely on the leverage; lower the mixing or the factor's volatility "
            "of volatility."
        )
    if chosen.name == "numpy" and backend == "auto":
        warnings.append(f"The slow numpy backend ran. {chosen.reason}")
    return Model(
        curves=surface.curves,
        factor=factor,
        mixing=float(mixing),
        leverage=calibrated.leverage,
        quotes=quotes,
        surface_vol=surface.implied_vol(quotes.expiry, quotes.strike),
        surface=surface,
        settings=settings,
        counts=surface.counts | calibrated.counts | {"quotes_beyond_horizon": left_out},
        warnings=(*surface.warnings, *warnings),
        seconds=calibrated.seconds,
        covariance_error=calibration.system.factors[0].covariance_error,
    )


def refuse_early(
    quotes: Quotes, factor: Factor, *, mixing: float, horizon: float | None, **options: Any
) -> None:
    """Raise what `calibrate` would refuse, before the surface is fitted, by trying a flat one."""
    flat = LocalVolSurface(
        sigma=lambda t, spot: np.median(quotes.implied_vol),
        curves=quotes.curves,
        horizon=float(quotes.expiry.max()),
        quotes=quotes,
    )
    options.pop("progress", None)
    horizon = _horizon(flat, horizon)
    _prepare(flat, factor, mixing, horizon, *resolve_settings(horizon, **options))


def _horizon(surface: Surface, horizon: float | None) -> float:
    return surface.horizon if horizon is None else require_number("horizon", horizon, above=0)


def _prepare(
    surface: Surface,
    factor: Factor,
    mixing: float,
    horizon: float,
    settings: Settings,
    backend: Backend,
) -> Calibration:
    jumps = factor.breakpoints if isinstance(factor, BuiltinFactor) else ()
    times = graded_times(horizon, settings.steps_per_year, np.union1d(surface.breakpoints, jumps))
    return Calibration(surface, factor, times, backend, settings, mixing=mixing, rates=Rates())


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
    reading = None if quotes is None else quotes.reading
    return replace(surface.own_quotes(np.array([horizon])), reading=reading), left_out, warnings
