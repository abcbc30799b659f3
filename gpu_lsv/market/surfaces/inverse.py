"""Find the spline coefficients of the local vol whose prices best match the smiles.

The cost is a robust sum of misfits, plus the roughness of ln σ and its excess over the limits.
Levenberg–Marquardt minimises it over all slices at once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.market.surfaces.misfit import FitTrial, Misfit
from gpu_lsv.market.surfaces.roughness import Roughness
from gpu_lsv.market.surfaces.slices import Slices
from gpu_lsv.market.surfaces.soft_limits import Limits
from gpu_lsv.market.surfaces.sweep import LinearSlice, Penalty, Sweep
from gpu_lsv.market.surfaces.targets import TargetSmile

OUTLIER = 6.0
"""The usual width of the Cauchy loss, in tolerances."""

_MOST_ITERATIONS = 60
_MOST_RETRIES = 12
_LEAST_GAIN = 0.02  # of the cost: a step that gains less ends the search


@dataclass(frozen=True, kw_only=True, eq=False)
class Smoothing:
    """`weights` multiply the parts of the roughness. Misfits beyond `width` count less and less."""

    weights: Floats
    width: float = OUTLIER


class Inverse:
    """The least-squares problem."""

    def __init__(self, smiles: list[TargetSmile], slices: Slices) -> None:
        self.misfit = Misfit(smiles, slices)
        self.roughness = Roughness(slices)
        self.limits = Limits(smiles, slices)

    def approach(self, guess: Floats, smoothing: Smoothing) -> FitTrial:
        """Come close to the minimum from a rough `guess`."""
        trial, damping = self.misfit(guess), 1.0
        if self.misfit.needs_early_correction:
            trial = self.misfit.correct_targets(trial)
        # The loss starts wide, because at first good quotes are as far off as bad ones.
        width = float(np.quantile(np.abs(trial.misfit), 0.9))
        while width > smoothing.width:
            trial, damping, _ = self._step(trial, replace(smoothing, width=width), damping)
            width /= 2.5
        return self._step(trial, smoothing, damping)[0]

    def descend(
        self, trial: FitTrial, smoothing: Smoothing, most_steps: int = _MOST_ITERATIONS
    ) -> tuple[FitTrial, bool]:
        """The minimum near `trial`, and whether the search converged."""
        damping = 1e-3
        for _ in range(most_steps):
            trial, damping, settled = self._step(trial, smoothing, damping)
            if settled:
                return trial, True
        return trial, False

    def sound(self, trial: FitTrial, most_misfit: float) -> NDArray[np.bool_]:
        """Which points are core, and missed by less than `most_misfit` tolerances."""
        return self.misfit.core & (np.abs(trial.misfit) < most_misfit)

    def linearise(self, trial: FitTrial, width: float) -> list[LinearSlice]:
        """The misfit's cost around `trial`: squares, weighted to pull as the Cauchy loss does."""
        return self.misfit.linearise(trial, self.misfit.weight / (1 + (trial.misfit / width) ** 2))

    def penalty(self, coefficients: Floats, weights: Floats) -> Penalty:
        """The roughness around `coefficients`."""
        across, through = self.roughness.matrices(weights)
        change = np.diff(coefficients, axis=0, prepend=coefficients[:1])
        pull = np.einsum("ijk,ik->ij", through, change)
        gradient = np.einsum("ijk,ik->ij", across, coefficients) - np.diff(pull, axis=0, append=0)
        return Penalty(gradient=gradient, across=across, through=through)

    def limited_penalty(self, coefficients: Floats, weights: Floats) -> Penalty:
        """The roughness and the excess over the limits around `coefficients`."""
        rough = self.penalty(coefficients, weights)
        gradient, hessian = self.limits.derivatives(coefficients, weights[0])
        return replace(rough, gradient=rough.gradient + gradient, across=rough.across + hessian)

    def _step(
        self, trial: FitTrial, smoothing: Smoothing, damping: float
    ) -> tuple[FitTrial, float, bool]:
        """A better trial, the damping for the next step, and whether the gain was too small."""
        cost, linear = self._cost(trial, smoothing), self.linearise(trial, smoothing.width)
        penalty = self.limited_penalty(trial.coefficients, smoothing.weights)
        identity = np.eye(trial.coefficients.shape[1])
        for _ in range(_MOST_RETRIES):
            damped = replace(penalty, across=penalty.across + damping * identity)
            move = Sweep(linear, damped).best()[0]
            move /= max(np.abs(move).max(), 1.0)  # no step changes a vol more than e-fold
            candidate = self.misfit(trial.coefficients + move)
            gain = cost - self._cost(candidate, smoothing)
            if gain > -1e-6:
                return candidate, max(damping / 5, 1e-4), gain < _LEAST_GAIN * cost + 1e-4
            damping = max(10 * damping, 0.1)
        return trial, damping, True

    def _cost(self, trial: FitTrial, smoothing: Smoothing) -> float:
        loss = smoothing.width**2 * np.log1p((trial.misfit / smoothing.width) ** 2)
        roughness = smoothing.weights @ self.roughness.of(trial.coefficients)
        excess = self.limits.cost(trial.coefficients, smoothing.weights[0])
        return float(self.misfit.weight @ loss + roughness + excess)
