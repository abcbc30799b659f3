"""From a surface and a factor to a calibrated model."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.backends.select import select_backend
from gpu_lsv.choices import QUALITIES, TOLERANCE
from gpu_lsv.errors import InputError, require_choice, require_integer, require_number
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surface import Surface
from gpu_lsv.model import Model, Settings
from gpu_lsv.models.factor import BuiltinFactor, Factor, plan_factor
from gpu_lsv.particles.calibration import Calibration
from gpu_lsv.particles.estimators import Estimator, Spline
from gpu_lsv.particles.timegrid import graded_times

FEWEST_PARTICLES = 16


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
    effort = QUALITIES[require_choice("quality", quality, QUALITIES)]
    particles = effort.particles if particles is None else particles
    particles = require_integer("particles", particles, at_least=FEWEST_PARTICLES)
    steps_per_year = effort.steps_per_year if steps_per_year is None else steps_per_year
    steps_per_year = require_integer("steps_per_year", steps_per_year, at_least=1)
    horizon = surface.horizon if horizon is None else require_number("horizon", horizon, above=0)
    estimator = Spline() if estimator is None else estimator

    jumps = factor.breakpoints if isinstance(factor, BuiltinFactor) else ()
    times = graded_times(horizon, steps_per_year, np.union1d(surface.breakpoints, jumps))
    plan = plan_factor(factor, times, mixing)
    chosen = select_backend(
        backend, precision=precision, threads=threads, communicator=communicator
    )
    calibrated = Calibration(
        surface,
        plan,
        times,
        chosen,
        particles=particles,
        estimator=estimator,
        sums=sums,
        tolerance=tolerance,
        seed=seed,
    ).run(progress)

    quotes, left_out, warnings = _quotes_within(surface, horizon)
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
        settings=Settings(
            quality=quality,
            particles=particles,
            steps_per_year=steps_per_year,
            seed=int(seed),
            estimator=estimator,
            sums=calibrated.sums,
            tolerance=tolerance,
            backend=chosen.name,
            backend_reason=chosen.reason,
            hardware=chosen.hardware,
            precision=chosen.real.name,
            threads=chosen.threads,
            ranks=chosen.ranks.size,
        ),
        counts=surface.counts | calibrated.counts | {"quotes_after_horizon": left_out},
        warnings=(*surface.warnings, *warnings),
        seconds=calibrated.seconds,
        covariance_error=plan.covariance_error,
    )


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
