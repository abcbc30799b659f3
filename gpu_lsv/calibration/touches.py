"""The mixing by expiry at which the model gives the market's prices of touches.

It is found one expiry after another. Each trial restarts the particles at the expiry before, and
prices this expiry's touches on the same paths. A price is flat in the mixing at 0 and nearly linear
in its square, so a few cheap trials give its shape, and long runs at the solution give its level.
Those take the very particles of the finished model, whose noise is so fitted along.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.calibration.quoted_touches import QuotedTouches
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.pricing.grid import plan_grid
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.progress import counted

_TRIALS = np.array([0, 0.4, 0.7, 1])
"""Mixings, through whose prices a cubic in mixing² goes."""
_CANDIDATES = np.linspace(0, 1, 1001)
_PARTICLE_DIVISOR, _FEWEST_PARTICLES = 8, 1 << 15  # for the cheap trials
_FEWEST_PATHS, _TRIAL_DIVISOR = 1 << 17, 16
_SETTLED = 0.03  # in mixing²: over a smaller correction the cheap trials' slope is good enough
_SHARP = 0.01  # the noise of a mixing at which no more paths are added
_MOST_RUNS = 4
_CLEAR = 3.0  # standard errors
_VAGUE = 0.1  # a mixing with more noise than this is warned of


@dataclass(frozen=True, kw_only=True)
class FittedTouch:
    """One quoted touch beside the model. Prices are today's values, with the product's notional.

    Attributes:
        label: its number, type and name.
        expiry: in years.
        mixing: the value that was fitted up to its expiry.
        mixing_error: how far the noise of this expiry's paths could move that.
        market_price: as it was given.
        model_price: on fresh paths of the finished model.
        std_error: the noise of those paths.
        residual: `model_price` less `market_price`.
        lowest, highest: the prices that mixings from 0 to 1 reach, with the earlier ones as fitted.
        date: the day from which `expiry` counts, as YYYY-MM-DD, if it is known.
    """

    label: str
    expiry: float
    mixing: float
    mixing_error: float
    market_price: float
    model_price: float
    std_error: float
    residual: float
    lowest: float
    highest: float
    date: str | None = None

    def __str__(self) -> str:
        expiry = time_in_words(self.expiry, self.date)
        return (
            f"{self.label} at {expiry}: mixing {self.mixing:.3f} ± "
            f"{self.mixing_error:.3f}, market {self.market_price:.5g}, model − market "
            f"{self.residual:+.2g} ± {self.std_error:.1g}"
        )


class MixingFit:
    """The search for `mixing`, on `times` that hold the touches' expiries. Building it runs it."""

    def __init__(
        self,
        touches: QuotedTouches,
        surface: Surface,
        factor: Factor,
        rates: Rates,
        times: Floats,
        settings: Settings,
        backend: Backend,
        progress: bool = False,
    ) -> None:
        self._touches, self._surface, self._factor = touches, surface, factor
        today = touches.trades[0].terms.timeline.today
        self._today = today.isoformat() if today else None
        self._rates, self._times, count = rates, times, settings.particles
        fewer = max(count // _PARTICLE_DIVISOR, min(count, _FEWEST_PARTICLES))
        self._settings = settings, replace(settings, particles=fewer)
        self._seeds = iter(seeds_of(settings.seed, 6, _MOST_RUNS * touches.expiries.size + 1))
        paths = power_of_two(max(count, _FEWEST_PATHS))
        self._run = RunOptions(backend=backend, paths=paths, seed=settings.seed)
        self._values: list[float] = []
        self._errors: list[float] = []
        self._reach, self._noise = np.empty((2, touches.prices.size)), np.empty(touches.prices.size)
        self._warnings: list[str] = []
        self._before: list[Calibration] = []
        """The model's particles and the cheap trials', at the last expiry that has been fitted."""
        for index in counted(touches.expiries.size, "fitting the mixing", progress):
            value = self._solve(np.flatnonzero(touches.due == index))
            if index + 1 < touches.expiries.size:
                self._before = [self._trial(value, cheap=cheap)[0] for cheap in (False, True)]
            self._values.append(value)
        self._before = []
        self.mixing = ByExpiry(expiry=touches.expiries, value=np.array(self._values))

    def residuals(self, model: Dynamics) -> tuple[tuple[FittedTouch, ...], list[str]]:
        """Each touch on fresh paths of the finished model, and the warnings."""
        touches, joint = self._touches, as_joint(model)
        run = replace(self._run, seed=next(self._seeds))
        grid = plan_grid(joint, touches.trades, run)
        found = Pricing(trades=touches.trades, grid=grid).under(joint, run)
        rows = tuple(
            FittedTouch(
                label=trade.label,
                expiry=trade.expiry,
                mixing=self._values[touches.due[i]],
                mixing_error=self._errors[touches.due[i]],
                market_price=float(touches.prices[i]),
                model_price=float(found.mean[0, i]),
                std_error=float(found.std_error[0, i]),
                residual=float(found.mean[0, i] - touches.prices[i]),
                lowest=float(self._reach[0, i]),
                highest=float(self._reach[1, i]),
                date=self._today,
            )
            for i, trade in enumerate(touches.trades)
        )
        shared = np.bincount(touches.due)[touches.due] > 1
        misses = map(_miss, rows, self._noise.tolist(), shared.tolist())
        return rows, [*touches.notes, *self._warnings, *filter(None, misses)]

    def _trial(self, value: float, *, cheap: bool) -> tuple[Calibration, JointDynamics]:
        """The particles and the model at the next expiry, with this mixing up to it."""
        expiries = self._touches.expiries[: len(self._values) + 1]
        mixing = ByExpiry(expiry=expiries, value=np.array([*self._values, value]))
        arguments = (
            self._surface,
            self._factor,
            self._times,
            self._run.backend,
            self._settings[cheap],
        )
        calibration = Calibration(*arguments, mixing=mixing, rates=self._rates)
        if self._before:
            calibration.resume_from(self._before[cheap])
        calibration.advance(int(index_of(self._times, expiries[-1])))
        model = Dynamics(
            curves=self._surface.curves,
            factor=self._factor,
            mixing=mixing,
            leverage=calibration.result().leverage,
            hull_white=self._rates.domestic,
            foreign_hull_white=self._rates.foreign,
        )
        return calibration, as_joint(model)

    def _solve(self, due: np.ndarray) -> float:
        """The next mixing, at which the touches `due` miss least, each per unit of notional."""
        touches, run = self._touches, self._run
        trades, target = [touches.trades[i] for i in due], touches.prices[due]
        models = [self._trial(value, cheap=True)[1] for value in _TRIALS.tolist()]
        pricing = Pricing(trades=trades, grid=plan_grid(models[0], trades, run))
        _require_untouched(pricing)
        cheap = replace(run, paths=run.paths // _TRIAL_DIVISOR, is_replicate=True)
        trials = np.array([pricing.under(one, cheap).mean[0] for one in models])
        cubic = np.linalg.solve(np.vander(_TRIALS**2), trials)
        shape = np.vander(_CANDIDATES**2, _TRIALS.size) @ cubic
        notionals, offsets, guess = touches.notionals[due], list[Floats](), None

        def squared_misses(curve: Floats) -> Floats:
            return (((curve - target) / notionals) ** 2).sum(axis=1)

        best = squared_misses(shape).argmin()
        while len(offsets) < _MOST_RUNS:
            if guess is None or not _is_near(best, guess):
                guess, model = best, self._trial(float(_CANDIDATES[best]), cheap=False)[1]
            found = pricing.under(model, replace(run, seed=next(self._seeds)))
            offsets.append(found.mean[0] - shape[guess])
            curve, noise = (
                shape + np.mean(offsets, axis=0),
                found.std_error[0] / len(offsets) ** 0.5,
            )
            misses = squared_misses(curve)
            best = misses.argmin()
            alike = _CANDIDATES[misses <= misses[best] + np.mean((noise / notionals) ** 2)]
            if _is_near(best, guess) and np.ptp(alike) / 2 <= _SHARP:
                break
        self._reach[:, due], self._noise[due] = (curve.min(axis=0), curve.max(axis=0)), noise
        self._errors.append(float(np.abs(alike - _CANDIDATES[best]).max()))
        if self._errors[-1] > _VAGUE:
            expiry = time_in_words(pricing.last, self._today)
            self._warnings.append(
                f"The touches at {expiry} hardly depend on the mixing since the "
                f"expiry before: any from {alike[0]:.2f} to {alike[-1]:.2f} fits them within their "
                "noise; give other barriers, fewer expiries or more particles."
            )
        return round(float(_CANDIDATES[best]), 3)


def _is_near(candidate: Any, other: Any) -> bool:
    return bool(abs(_CANDIDATES[candidate] ** 2 - _CANDIDATES[other] ** 2) < _SETTLED)


def _require_untouched(pricing: Pricing) -> None:
    for trade, clearance in zip(pricing.trades, pricing.grid.clearance, strict=True):
        if clearance <= 0:
            raise InputError(
                f"{trade.label}: today's spot is at or beyond a barrier, so its price says "
                "nothing of the mixing; give its barriers as levels of the spot."
            )


def _miss(touch: FittedTouch, fit_noise: float, shares_expiry: bool) -> str | None:
    market, margin = touch.market_price, _CLEAR * float(np.hypot(fit_noise, touch.std_error))
    if not touch.lowest - margin <= market <= touch.highest + margin:
        return (
            f"{touch.label}: its market price {market:.5g} is out of reach, since mixings from 0 "
            f"to 1 give {touch.lowest:.5g} to {touch.highest:.5g}; check the quote and the earlier "
            "ones, or give the factor more volatility of volatility."
        )
    if shares_expiry and abs(touch.residual) > margin:
        return (
            f"{touch.label}: no one mixing fits all the touches of its expiry, and the model gives "
            f"{touch.model_price:.5g} for its market price {market:.5g}."
        )
    return None
