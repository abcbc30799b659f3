"""A portfolio of vanillas under local volatility: its derivative by ln σ, with no paths.

A calibrated model prices vanillas as local volatility does, so this is exact for it too. The
diffusion becomes a chain on a fine grid, with a generator Q under which eˣ is a martingale. A step
applies (1 + z/3) / (1 − 2z/3 + z²/6) with z = hQ, which is e^z to the third order and damps a kink.
It is twice the real part of ρ / (1 − cz), so it takes one tridiagonal solve.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.layout import REACH
from gpu_lsv.backends.numpy.adjoint import CELLS, sweep_cell
from gpu_lsv.risk.adjoint.nodes import SweepMesh

_SPACING = 0.02  # of the grid, as a share of |x|: finer than the cells, and good to 0.02% of a vega
_MOST_X = 15.0  # no price depends on a spot so far from its forward
_TRACE = 1e-100 + 1e-100j  # keeps the tails from subnormal numbers, which are very slow
_POLE = 1 / (2 + 2**0.5 * 1j)  # c
_RESIDUE = (1 + 1 / (3 * _POLE)) / (1 - _POLE.conjugate() / _POLE)  # ρ
_FEWEST_STEPS = 12  # up to the end of any block: a density is then good to 0.01%


class LocalVolChain:
    """The law of x under the market's local vol, on the steps of `mesh`."""

    def __init__(self, mesh: SweepMesh) -> None:
        self._mesh, frames = mesh, mesh.frames
        scale = frames.width[mesh.block_ends[0] - 1] / 2
        reach = min(REACH * frames.width[-1] + abs(frames.center[-1]), _MOST_X)
        side = int(np.arcsinh(reach / scale) / _SPACING) + 2
        x = self._x = scale * np.sinh(_SPACING * np.arange(-side, side + 1))
        below, above = np.diff(x)[:-1], np.diff(x)[1:]
        down_per_up = -np.expm1(above) / np.expm1(-below)
        up = 1 / (above**2 + down_per_up * below**2)
        self._down, self._up = np.pad(up * down_per_up, 1), np.pad(up, 1)  # the ends absorb

        h = np.diff(mesh.times)
        self._parts = np.ceil(_FEWEST_STEPS * h / mesh.times[mesh.block_ends[mesh.block]]).astype(
            int
        )
        variances = mesh.local_vol(x) ** 2 * h[:, None]
        self._variances = variances / self._parts[:, None]
        self._cells = sweep_cell(x, frames.center[:, None], 1 / frames.width[:, None])
        self._resolved: list[list[Any]] = [[] for _ in h]
        self._densities = np.zeros((mesh.steps + 1, x.size))
        self._densities[0, side] = 1
        for step, resolved in enumerate(self._resolved):
            density = self._densities[step]
            for _ in range(self._parts[step]):
                resolved.append(2 * _RESIDUE * self._solve(step, density, transposed=True))
                density = resolved[-1].real
            self._densities[step + 1] = density
        midway = middles_of(self._densities) * variances
        self.variance_at_nodes: Floats = np.array(
            [self._at_nodes(step, row[None])[0] for step, row in enumerate(midway)]
        )
        """E[σ² h] in each step, shared among the nodes."""

    def mean_slopes(self, slopes: Floats) -> Floats:
        """E[φ′(x)] for the `slopes` φ′ (blocks, nodes) of vanillas at the end of each block."""
        ends = enumerate(self._mesh.block_ends.tolist())
        return np.array([self._densities[end] @ self._on_grid(end, slopes[b]) for b, end in ends])

    def by_log_vol(self, slopes: Floats) -> Floats:
        """For `slopes` (portfolios, blocks, nodes), the derivatives (portfolios, steps, nodes)."""
        mesh, x = self._mesh, self._x
        values = np.zeros((len(slopes), x.size))
        found = np.empty((len(slopes), mesh.steps, CELLS + 1))
        for step in reversed(range(mesh.steps)):
            if mesh.ends_block[step]:
                slope = self._on_grid(step + 1, slopes[:, mesh.block[step]])
                payoff = np.cumsum((slope[:, 1:] + slope[:, :-1]) * np.diff(x) / 2, axis=1)
                payoff = np.pad(payoff, ((0, 0), (1, 0)))
                values += payoff - payoff[:, x.size // 2, None]
            by_point = np.zeros(values.shape)
            for density in reversed(self._resolved[step]):
                resolved = self._solve(step, values.T).T
                by_point += ((resolved - values) * (2 * density)).real
                values = (2 * _RESIDUE * resolved).real
            found[:, step] = self._at_nodes(step, by_point)
        return np.where(np.abs(found) > abs(_TRACE) ** 0.5, found, 0.0)

    def _solve(self, step: int, right: Floats, transposed: bool = False) -> Any:
        from scipy.linalg.lapack import zgtsv

        down, up = (-_POLE * self._variances[step] * rate for rate in (self._down, self._up))
        lower, upper = (up[:-1], down[1:]) if transposed else (down[1:], up[:-1])
        return zgtsv(lower, 1 - down - up, upper, np.add(right, _TRACE, order="F"))[3]

    def _on_grid(self, time: int, at_nodes: Floats) -> Floats:
        cell, fraction = np.divmod(self._cells[time - 1], 1)
        left = cell.astype(int)
        return at_nodes[..., left] * (1 - fraction) + at_nodes[..., left + 1] * fraction

    def _at_nodes(self, step: int, weights: Floats) -> Floats:
        """Weights (rows, grid), each shared between the two nodes of its cell."""
        cell, fraction = np.divmod(self._cells[step], 1)
        used, first = np.unique(cell.astype(int), return_index=True)
        right = np.add.reduceat(weights * fraction, first, axis=1)
        shared = np.zeros((len(weights), CELLS + 1))
        shared[:, used] = np.add.reduceat(weights, first, axis=1) - right
        shared[:, used + 1] += right
        return shared
