"""Find how noisy the quotes are, and how rough the local vol, from the quotes themselves.

Each quote is taken to err by `noise` tolerances, independently, and ln σ to be drawn from the
prior of `roughness`, each part with a precision of its own. The marginal likelihood of the
linearised fit is maximised by the updates of Fellner and Schall (Wood and Fasiolo, 2017):

    noise² = sum of squared misfits / (points − degrees of freedom of the fit)
    a part's precision = its degrees of freedom / its roughness

The most likely local vol then comes from weighting each part by noise² · precision.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.surfaces.inverse import OUTLIER, Inverse, Smoothing
from gpu_lsv.market.surfaces.misfit import FitTrial
from gpu_lsv.market.surfaces.sweep import Sweep

# The precisions are pulled toward those of index surfaces, as if by two degrees of freedom.
_USUAL_PRECISION, _PRECISION_FREEDOM = np.array([15.0, 30.0, 10.0]), 2.0
# A handful of quotes cannot tell noise from shape, and is taken at its word: each core quote short
# of `_ENOUGH_QUOTES` counts as one that was missed by 1 bp.
_CLEAN_NOISE, _ENOUGH_QUOTES = 0.2, 24

_LEAST_WEIGHT = 0.01  # exact quotes are then fitted to about 0.02 bp, near the solver's error
_LOSS_WIDTH = 5.0  # in units of the noise: Gaussian noise keeps nearly its full pull
_UPDATES, _MOST_ROUNDS = 3, 8  # updates on one linearisation, and linearisations
_SETTLED = 0.3  # a change of ln(weight) that hardly moves the surface

_CLOSE_FIT = 3.3e-4  # RMS misfit, in vol, that leaves the particles room within 5 bp of the market
_NOISY_WEIGHT = 28.0  # of the roughness across strikes: that of a usual surface with 8 bp of noise
_TYPO = 30.0  # in tolerances, so 150 bp: a quote this far off is not to be followed


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseEstimate:
    """The quotes' `noise` in tolerances, and the `precision` of each part of the roughness."""

    noise: float
    precision: Floats

    @property
    def smoothing(self) -> Smoothing:
        """What makes the fit the most likely local vol."""
        weights = np.maximum(self.noise**2 * self.precision, _LEAST_WEIGHT)
        return Smoothing(weights=weights, width=max(OUTLIER, _LOSS_WIDTH * self.noise))


WITHIN_SPREADS = NoiseEstimate(noise=3**-0.5, precision=np.full(3, 3.0))
"""Quotes with spreads: the true vol is anywhere between bid and ask, and the weights are 1."""


def find_noise(problem: Inverse, guess: Floats) -> tuple[FitTrial, NoiseEstimate]:
    """The most likely local vol, searched from `guess`, and the estimate that goes with it."""
    # Starting smooth keeps the first linearisation away from a fit of the noise.
    estimate = NoiseEstimate(noise=2.0, precision=_USUAL_PRECISION)
    trial = problem.approach(guess, estimate.smoothing)
    for _ in range(_MOST_ROUNDS):
        before, estimate = estimate, _update(problem, trial, estimate)
        trial, _ = problem.descend(trial, estimate.smoothing, most_steps=1)
        if np.abs(np.log(estimate.smoothing.weights / before.smoothing.weights)).max() < _SETTLED:
            break
    return trial, estimate


def _update(problem: Inverse, trial: FitTrial, estimate: NoiseEstimate) -> NoiseEstimate:
    width, roughness = estimate.smoothing.width, problem.roughness
    linear, sound = problem.linearise(trial, width), problem.sound(trial, 2 * width)
    clean = max(_ENOUGH_QUOTES - sound.sum(), 1)
    for _ in range(_UPDATES):
        weights = estimate.smoothing.weights
        sweep = Sweep(linear, problem.penalty(trial.coefficients, weights))
        move, price_changes = sweep.best()
        resolved = roughness.expected_of_prior(weights) - roughness.expected(*sweep.covariances())
        freedom = np.maximum(weights * resolved, 0)
        spare = max(sound.sum() - 1 - freedom.sum(), 0)  # the overall level takes one more

        cap = 3 * width / _LOSS_WIDTH  # a stray quote counts as one missed by 3 deviations
        misfit = np.clip(problem.misfit.predict(trial, price_changes)[sound], -cap, cap)
        squares = problem.misfit.weight[sound] @ misfit**2 + clean * _CLEAN_NOISE**2
        rough = roughness.of(trial.coefficients + move) + _PRECISION_FREEDOM / _USUAL_PRECISION
        estimate = NoiseEstimate(
            noise=float(np.sqrt(squares / (spare + clean))),
            precision=(freedom + _PRECISION_FREEDOM) / rough,
        )
    return estimate


def in_vol(problem: Inverse, estimate: NoiseEstimate) -> float:
    """The standard deviation of a core quote's error, as a decimal vol."""
    misfit = problem.misfit
    return float(estimate.noise * misfit.tolerance.min() * np.sqrt(np.mean(1 / misfit.weight)))


def follow_closely(
    problem: Inverse, trial: FitTrial, smoothing: Smoothing
) -> tuple[FitTrial, Smoothing]:
    """Ease the `smoothing` of `trial`, so that a nearly clean table is repriced closely.

    Quotes are what a book is marked to, so a few bp of them are worth following even if they are
    noise. That costs little while the quotes' shape outweighs their noise, and so the easing
    allowed fades out as the weight across strikes nears that of a noisy table.
    """
    counted = problem.sound(trial, _TYPO)

    def excess(trial: FitTrial) -> float:
        """ln of the RMS misfit over a close one."""
        error = (trial.misfit * problem.misfit.tolerance)[counted]
        return float(np.log(np.sqrt(error @ error / max(error.size, 1)) / _CLOSE_FIT + 1e-9))

    def eased(share: float) -> Smoothing:
        return replace(smoothing, weights=share * smoothing.weights)

    share, least = 1.0, max((smoothing.weights[0] / _NOISY_WEIGHT) ** 4, _LEAST_WEIGHT)
    while share > least and (before := excess(trial)) > 0:
        previous, share = share, max(share / 2, least)
        trial, _ = problem.descend(trial, eased(share), most_steps=2)
        if (after := excess(trial)) < 0:  # interpolate, so that no small change of a quote jumps
            share *= (previous / share) ** (after / (after - before))
    return trial, eased(share)
