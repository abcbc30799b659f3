"""A calibration problem, which gives a model for any particles and steps."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.calibration.particle_pass import Calibrated, Calibration, advance_together
from gpu_lsv.calibration.quoted_touches import QuotedTouches
from gpu_lsv.calibration.steps import choose_times
from gpu_lsv.calibration.touches import MixingFit
from gpu_lsv.dynamics.by_expiry import Parameter, jump_times
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.timegrid import graded_times
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.quotes import Quotes, Reading, name_expiries
from gpu_lsv.market.surfaces.saved import saved_uncertainty
from gpu_lsv.market.surfaces.surface import Surface

_MOST_STRAYS = 0.01  # of the particle-steps; a sound run has under one in ten thousand
_MOST_STARVED = 0.005  # of the particles in a step; fewer are beyond any core quote


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """The checked arguments of `calibrate`, but for its settings."""

    surface: Surface
    factor: Factor
    mixing: Parameter
    touches: QuotedTouches | None
    rates: Rates
    horizon: float
    reading: Reading | None
    backend: Backend
    chooses_steps: bool
    """If not, `steps_per_year` is the user's own, and the grid follows from it alone."""
    progress: bool = False
    warnings: tuple[str, ...] = ()
    """Of how it runs. They bear on no price."""

    def times(self, settings: Settings) -> Floats:
        """The grid. If the mixing is yet to be fitted, it is that of mixing 1."""
        surface, factor, mixing, rates = self.surface, self.factor, self.mixing, self.rates
        jumps = factor.breakpoints if isinstance(factor, BuiltinFactor) else ()
        touched = () if self.touches is None else self.touches.expiries
        held = np.concatenate(
            [surface.breakpoints, jumps, jump_times(mixing), rates.breakpoints, touched]
        )
        if not self.chooses_steps:
            return graded_times(self.horizon, settings.steps_per_year, held)
        return choose_times(
            surface, factor, self.horizon, held, settings, mixing=mixing, rates=rates
        )

    def calibration(self, times: Floats, settings: Settings, mixing: Parameter) -> Calibration:
        """A pass that is ready to run. Building it refuses what cannot be calibrated."""
        return Calibration(
            self.surface,
            self.factor,
            times,
            self.backend,
            settings,
            mixing=mixing,
            rates=self.rates,
        )

    def solve(self, settings: Settings) -> Model:
        """The model, with the mixing fitted first if there are touches."""
        return solve_together([(self, settings)])[0]

    def _prepared(self, settings: Settings) -> tuple[Calibration, MixingFit | None, float]:
        """The pass, the fit to any touches, and the seconds that choosing the steps took."""
        began, times = time.perf_counter(), self.times(settings)
        pilot_seconds, fit = time.perf_counter() - began, None
        if self.touches is not None:
            arguments = self.surface, self.factor, self.rates, times, settings, self.backend
            fit = MixingFit(self.touches, *arguments, self.progress)
        mixing = self.mixing if fit is None else fit.mixing
        return self.calibration(times, settings, mixing), fit, pilot_seconds

    def _model(
        self,
        settings: Settings,
        calibration: Calibration,
        fit: MixingFit | None,
        pilot_seconds: float,
    ) -> Model:
        surface, calibrated = self.surface, calibration.result()
        mixing = self.mixing if fit is None else fit.mixing
        quotes, left_out, warnings = _quotes_within(surface, self.horizon)
        left_out += surface.counts.get("quotes_beyond_horizon", 0)
        warnings |= _warnings(calibrated, settings, quotes)
        warnings |= dict.fromkeys(self.warnings, self.horizon)
        model = Model(
            curves=surface.curves,
            factor=self.factor,
            mixing=mixing,
            hull_white=self.rates.domestic,
            foreign_hull_white=self.rates.foreign,
            leverage=calibrated.leverage,
            quotes=replace(quotes, reading=self.reading),
            surface_vol=partial(_surface_vols, surface, quotes),  # type: ignore[arg-type]
            uncertainty=partial(saved_uncertainty, surface),  # type: ignore[arg-type]
            surface=surface,
            settings=settings,
            counts=surface.counts | calibrated.counts | {"quotes_beyond_horizon": left_out},
            warnings=(*surface.warnings, *warnings),
            warned_after={warning: time for warning, time in warnings.items() if time},
            seconds=pilot_seconds + calibrated.seconds,
            covariance_error=calibration.system.factors[0].covariance_error,
        )
        if fit is None:
            return model
        fitted, misses = fit.residuals(model)
        return replace(model, touches=fitted, warnings=(*model.warnings, *misses))


def solve_together(problems: Sequence[tuple[Problem, Settings]]) -> list[Model]:
    """Each problem's model, with the particles of all in the launches of one."""
    first = problems[0][0]
    shared = [(replace(problem, backend=first.backend), settings) for problem, settings in problems]
    prepared = [problem._prepared(settings) for problem, settings in shared]
    advance_together([calibration for calibration, *_ in prepared], progress=first.progress)
    pairs = zip(shared, prepared, strict=True)
    return [problem._model(settings, *parts) for (problem, settings), parts in pairs]


def _surface_vols(surface: Surface, quotes: Quotes) -> Floats:
    if surface.quotes is not None and np.array_equal(quotes.expiry, surface.quotes.expiry):
        return surface.quote_vols()
    return surface.implied_vol(quotes.expiry, quotes.strike)


def _warnings(calibrated: Calibrated, settings: Settings, quotes: Quotes) -> dict[str, float]:
    """Each warning, with the time after which it bears on prices."""
    times, counts, warnings = calibrated.leverage.times, calibrated.counts, {}
    share = (counts["outside_grid"] + counts["capped_weights"]) / (
        settings.particles * (times.size - 1)
    )
    if share > _MOST_STRAYS:
        warnings[
            f"In {min(share, 1):.0%} of particle-steps the spot left the grid or the variance was "
            "capped, so do not rely on the leverage; lower the mixing or the factor's volatility "
            "of volatility."
        ] = 0.0
    excess = calibrated.rates_excess
    if excess is not None and (excess > _MOST_STARVED).any():
        first = times[np.argmax(excess > _MOST_STARVED)]
        expiry = name_expiries(quotes, min(quotes.expiry[quotes.expiry > first], default=times[-1]))
        warnings[
            f"From t = {first:.4g} the rates alone give the spot more variance than the market "
            f"has, for up to {excess.max():.1%} of the particles, so the model is too volatile "
            f"from the expiry {expiry} on; lower the rates' vol or their correlation with the "
            "spot, raise their mean reversion, or shorten the horizon."
        ] = float(first)
    return warnings


def _quotes_within(surface: Surface, horizon: float) -> tuple[Quotes, int, dict[str, float]]:
    """The quotes that the model can be checked on, how many it cannot, and what to warn of."""
    warnings, quotes = {}, surface.quotes
    if horizon > surface.horizon:
        warnings[
            f"The horizon {horizon:g} is after the last expiry {surface.horizon:g}; the local vol "
            "beyond that is extrapolated, and no quote checks it."
        ] = surface.horizon
    within = np.zeros(0, bool) if quotes is None else quotes.expiry <= horizon * (1 + 1e-9)
    left_out = int(np.count_nonzero(~within))
    if quotes is not None and within.any():
        return quotes.select(within), left_out, warnings
    warnings[f"No quote expires by {horizon:g}; the surface's own vols there stand in."] = 0.0
    return surface.own_quotes(np.array([horizon])), left_out, warnings
