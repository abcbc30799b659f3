"""The reverse sweep through the calibration, as the vanillas that offset a trade.

A calibration holds the vanillas at their market prices. So if a trade less some vanillas has no
derivative by the leverage, its risk is that of the vanillas, which local volatility gives exactly.
Such vanillas are found block by block from the last, on coarse hats, where the particles' own
adjoint would explode. They are a control variate too: the paths carry only what they leave.

Vanillas at the end of a block are given by their slope φ′ in x at the nodes.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.numpy.adjoint import CELLS, HATS, sweep_cell
from gpu_lsv.risk.adjoint.local_vol import LocalVolChain
from gpu_lsv.risk.adjoint.nodes import HAT_AT_NODES, SweepMesh

_PRIOR_PATHS = 40.0  # a hat with fewer trial paths is hardly offset, and keeps E[ξ² | x] as it is
_FEWEST_AT_NODE = 8.0  # paths, for a node to have a regression of its own
_MOST_X = 3.0  # eˣ levels off here, where only a rare path goes
_RIDGE = 1e-9


class Hedge:
    """One asset's vanillas. Any will do, but the more they offset, the less the error."""

    def __init__(self, mesh: SweepMesh) -> None:
        self.mesh, self.chain, blocks = mesh, LocalVolChain(mesh), mesh.block_ends.size
        self.slopes = np.zeros((blocks, CELLS + 1))
        x = mesh.nodes[mesh.block_ends - 1]
        self._forwards = np.exp(np.minimum(x, _MOST_X))
        # The vanillas whose φ″ − φ′ is a hat, and which are out of the money.
        bent = HAT_AT_NODES / np.maximum(self._forwards, np.exp(-_MOST_X))[:, None]
        rise = np.cumsum((bent[..., 1:] + bent[..., :-1]) / 2 * np.diff(x)[:, None], axis=-1)
        rise = np.pad(rise, ((0, 0), (0, 0), (1, 0)))
        self._basis = (rise - rise[..., CELLS // 2, None]) * self._forwards[:, None]
        self._responses = np.zeros((blocks, HATS, blocks, HATS))
        """Summed over the trial paths: each vanilla's derivative along each block's hats."""
        self._regression, self._paths = np.zeros((2, blocks, CELLS + 1)), 0

    def learn(self, x: Floats, discount: Floats, seeds: Floats, responses: Floats) -> None:
        """Take in some trial paths. The arrays are at the ends of the blocks, (blocks, paths).

        `seeds` are the payoff's derivatives by `x`, and `responses` the kernel's.
        """
        frames, paths = self.mesh.frames[self.mesh.block_ends - 1], x.shape[1]
        cell, fraction = np.divmod(
            sweep_cell(x, frames.center[:, None], 1 / frames.width[:, None]), 1
        )
        left, real = cell.astype(int), responses.dtype
        for sums, weights in zip(self._regression, (seeds, discount), strict=True):
            for block, (own, right) in enumerate(zip(weights, weights * fraction, strict=True)):
                sums[block] += np.bincount(left[block], own - right, CELLS + 1)
                sums[block] += np.bincount(left[block] + 1, right, CELLS + 1)

        # A hat's move of x is carried to the end of each later block by the growth in between.
        growth = np.cumprod(responses[:, HATS].astype(float), axis=0).clip(1e-12, 1e12)
        at_start = (responses[:, :HATS] / growth[:, None].astype(real)).reshape(-1, paths)
        for block, basis in enumerate(self._basis.transpose(0, 2, 1).astype(real)):
            weight = discount[block] * growth[block]
            right = (weight * fraction[block]).astype(real)[:, None]
            slopes = basis[left[block]] * (weight.astype(real)[:, None] - right)
            slopes += basis[left[block] + 1] * right
            found = (at_start[: (block + 1) * HATS] @ slopes).T
            self._responses[block, :, : block + 1] += found.reshape(HATS, block + 1, HATS)
        self._paths += paths

    def replicate_seeds(self) -> None:
        """Start from the mean of the seeds given x. That is all of a European payoff."""
        rows = zip(self.slopes, self._forwards, *self._regression, strict=True)
        for slopes, forward, seeds, paths in rows:
            known = np.flatnonzero(paths > _FEWEST_AT_NODE)
            if known.size:  # where paths are few, the payoff is taken to be linear in the spot
                shares = seeds[known] / (paths * forward)[known]
                slopes[:] = forward * np.interp(np.arange(CELLS + 1), known, shares)

    def absorb(self, residual: Floats, by_forward: Floats, share: float = 1.0) -> None:
        """Add a `share` of what offsets a `residual` (steps, nodes), and of the forwards that match
        the trade's own derivative by each time's, `by_forward`."""
        slopes = self.slopes + self._slopes(self._offsetting(self.mesh.on_hats(residual[None])))[0]
        short = self.mesh.in_blocks(by_forward[1:, None])[:, 0] - self.chain.mean_slopes(slopes)
        slopes += (short / self.chain.mean_slopes(self._forwards))[:, None] * self._forwards
        self.slopes = self.slopes + share * (slopes - self.slopes)

    def by_log_vol(self, residuals: Floats, held: Floats, *, is_local_vol: bool) -> Floats:
        """Derivatives by ln σ, from those by ln L that the vanillas leave: (draws, steps, nodes).

        `held` are the slopes of the vanillas that were taken off each draw.
        """
        mesh, (distinct, of_draw) = self.mesh, np.unique(held, axis=0, return_inverse=True)
        found = residuals + self.chain.by_log_vol(distinct)[of_draw.ravel()]
        if is_local_vol:
            return found
        amounts = self._offsetting(mesh.on_hats(residuals))
        exact = self.chain.by_log_vol(self._slopes(amounts))
        frozen = np.tensordot(amounts, self._responses / self._paths, 2)
        # The recalibration's part is smooth, so it is spread over a block as the variance is.
        weights = self.chain.variance_at_nodes
        overlap = (HAT_AT_NODES * mesh.in_blocks(weights)[:, None]) @ HAT_AT_NODES.T
        overlap += _RIDGE * overlap.sum(axis=(1, 2))[:, None, None] * np.eye(HATS)
        heights = np.linalg.solve(overlap, (mesh.on_hats(exact) - frozen).transpose(1, 2, 0))
        spread = (heights.transpose(2, 0, 1) @ HAT_AT_NODES)[:, mesh.block] * weights
        return found + spread

    def _slopes(self, amounts: Floats) -> Floats:
        return np.einsum("dbh,bhn->dbn", amounts, self._basis)

    def _offsetting(self, on_hats: Floats) -> Floats:
        """The amounts of the vanillas whose derivatives are `on_hats` (draws, blocks, hats)."""
        left, amounts = on_hats.copy(), np.zeros(on_hats.shape)
        variances = self.mesh.in_blocks(self.chain.variance_at_nodes).sum(axis=1)
        for block in reversed(range(len(variances))):
            responses = self._responses[block] / self._paths
            own, prior = responses[:, block], _PRIOR_PATHS / self._paths * variances[block]
            normal = own @ own.T + prior**2 * np.eye(HATS)
            amounts[:, block] = np.linalg.solve(normal, own @ left[:, block].T).T
            left -= np.tensordot(amounts[:, block], responses, 1)
        return amounts
