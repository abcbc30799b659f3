"""E payoff(Y) for the target process dY = σ(t, Y) dW, whose marginals the particles must match."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from gpu_lsv.engine.timegrid import MOST_STEPS
from gpu_lsv.errors import require_integer, require_number
from gpu_lsv.leverage.simulation import Estimate, Sigma, sigma_at
from gpu_lsv.studies.cases import Payoff
from gpu_lsv.studies.feynman_kac import Grid, payoff_at, solve_backward

_DEVIATIONS, _NARROWER = 12, 9
_COARSE_STEPS, _MOST_LEVELS = 20, 8
_BATCH = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Reference:
    """A value from the Feynman–Kac equation."""

    value: float
    error: float
    """An estimate of |value − truth|, from the last refinements and from a narrower domain."""
    converged: bool
    """Whether `error` met the tolerance."""

    def __str__(self) -> str:
        warning = "" if self.converged else ", above the tolerance"
        return f"{self.value:.9g} (error about {self.error:.1g}{warning})"


def reference_value(
    sigma: Sigma, payoff: Payoff, *, horizon: float = 1.0, x0: float = 0.0, tolerance: float = 1e-7
) -> Reference:
    """u(0, x0) for ∂ₜu + ½ σ² ∂ₓₓu = 0 with u(horizon, ·) = payoff, which may kink or jump.

    The grid is halved in t and x, with Richardson's extrapolation, until the error is below
    `tolerance` · max(1, |value|). A σ that jumps converges slowly, and may end above it.

    Args:
        sigma: The volatility of Y, in its own unit per √year: a number, or a function of (t, x).
        payoff: A function of an array of positions at the horizon.
        horizon: The time of the payoff, in years.
        x0: The position at time 0.
        tolerance: The error to reach, in the unit of the payoff, or relative to a value above 1.
    """
    horizon, x0 = require_number("horizon", horizon, above=0), require_number("x0", x0)
    require_number("tolerance", tolerance, above=0)

    def solve(grid: Grid, parts: int) -> float:
        grid = grid.refined(parts)
        layers = solve_backward(sigma, payoff, grid, horizon, _COARSE_STEPS * parts)
        return float(deque(layers, maxlen=1)[0][grid.below])

    grid = Grid.covering(sigma, horizon, x0, _DEVIATIONS)
    values = [solve(grid, 2**level) for level in range(3)]
    truncation = abs(solve(Grid.covering(sigma, horizon, x0, _NARROWER), 4) - values[2])
    for level in range(3, _MOST_LEVELS):
        values.append(solve(grid, 2**level))
        extrapolated = values[1:] + np.diff(values) / 3
        before, last = np.abs(np.diff(extrapolated[-3:]))
        # The change before the last guards against two values that agree by chance.
        error, value = float(max(2 * last, before / 4) + truncation), float(extrapolated[-1])
        if error <= tolerance * max(1, abs(value)):
            return Reference(value=value, error=error, converged=True)
    return Reference(value=value, error=error, converged=False)


def euler_value(
    sigma: Sigma,
    payoff: Payoff,
    *,
    paths: int = 8100,
    steps: int = 100,
    horizon: float = 1.0,
    x0: float = 0.0,
    seed: int = 0,
) -> Estimate:
    """E payoff(Y) for dY = σ(t, Y) dW, by plain Euler on independent paths.

    The defaults are the paper's.

    Args:
        sigma: The volatility of Y, in its own unit per √year: a number, or a function of (t, x).
        payoff: A function of an array of positions at the horizon.
        paths: The number of paths.
        steps: The number of equal steps to the horizon.
        horizon: The time of the payoff, in years.
        x0: The position at time 0.
        seed: Of the random numbers.
    """
    paths = require_integer("paths", paths, at_least=2)
    steps = require_integer("steps", steps, at_least=1, at_most=MOST_STEPS)
    h, x0 = require_number("horizon", horizon, above=0) / steps, require_number("x0", x0)
    generator = np.random.default_rng(require_integer("seed", seed, at_least=0))
    values = np.empty(paths)
    for first in range(0, paths, _BATCH):
        y = np.full(min(_BATCH, paths - first), x0)
        for j in range(steps):
            y = y + sigma_at(sigma, j * h, y) * generator.normal(scale=h**0.5, size=y.size)
        values[first : first + _BATCH] = payoff_at(payoff, y)
    return Estimate(float(values.mean()), float(values.std(ddof=1) / paths**0.5))
