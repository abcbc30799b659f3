"""A control variate that takes nearly all of the Monte Carlo noise out of a weak error."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.leverage.simulation import Sigma
from gpu_lsv.studies.cases import Payoff
from gpu_lsv.studies.feynman_kac import Grid, solve_backward

_LEAST_SOLVER_STEPS = 128


class ControlVariate:
    """An observer of `simulate` that sums ∂ₓu ΔX + ½ ∂ₓₓu (ΔX² − v) along each path.

    u solves the Feynman–Kac equation, and is read at the start of each step. Given the past, ΔX
    has mean 0 and variance v, so the sum has mean 0 however inexact u is.
    """

    def __init__(
        self, sigma: Sigma, payoff: Payoff, *, steps: int, horizon: float, x0: float
    ) -> None:
        self._grid = grid = Grid.covering(sigma, horizon, x0, 8).refined(8)
        self._nodes, parts = grid.nodes, -(-_LEAST_SOLVER_STEPS // steps)
        layers = solve_backward(sigma, payoff, grid, horizon, steps * parts)
        u = np.array([u for j, u in enumerate(layers, 1) if j % parts == 0][::-1])
        self._slope = np.gradient(u, self._nodes, axis=1)
        self._curvature = np.gradient(self._slope, self._nodes, axis=1)
        self._curvature[:, [0, -1]] = 0  # so that the slope stays bounded beyond the grid
        self._before = np.empty(0)
        self.gains: list[float] = []
        """The mean of the sum over the particles, for each replication."""

    def __call__(self, replication: int, step: int, x: Floats, variance: Floats) -> None:
        if step == 0:
            self._before = np.full(x.size, self._grid.x0)
            self.gains.append(0.0)
        before, self._before = self._before, x
        node, move = self._grid.nearest(before), x - before
        curvature = self._curvature[step].take(node)
        slope = self._slope[step].take(node) + curvature * (before - self._nodes.take(node))
        self.gains[-1] += float(slope @ move + curvature @ (move**2 - variance) / 2) / x.size
