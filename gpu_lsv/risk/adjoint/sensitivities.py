"""What one reverse sweep gives. Every array has a first axis of draws, which `pooled_draws` ends.

The draws are independent replicates, and last an estimate of the bias that comes from smoothing
jumps. The trades of one run share their noise, so any linear figure, such as the total of a book,
is formed draw by draw.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.market.surfaces.adjoint import LinearFit


def pooled_draws(values: ArrayLike) -> tuple[Floats, Floats]:
    """The mean over the first axis, and its error from the noise and the smoothing together."""
    values = np.asarray(values, float)
    replicates, bias = values[:-1], values[-1]
    noise = replicates.var(axis=0, ddof=1) / len(replicates)
    return replicates.mean(axis=0), np.sqrt(noise + bias**2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AssetSensitivities:
    """A price's derivatives by one asset's market. Today's fixing never moves."""

    by_log_vol: Floats
    """(draws, slices, nodes): by ln σ at the `nodes`, with the leverage calibrated again."""
    middles: Floats
    """Of the leverage's slices, up to the trade's expiry, in years."""
    nodes: Floats
    """(slices, nodes), in x."""
    by_log_pure_forward: Floats
    """(draws, times): by ln(F − D) at each time, with the law of x held."""
    by_floor: Floats
    """(draws, times): by the value D of the cash dividends to come; 0 if there are none."""
    model_delta: Floats
    """(draws,): by the spot, with L(t, S) held."""

    def along(self, move: ArrayLike) -> Floats:
        """The derivative along a smooth `move` of ln σ at the leverage's own (slices, nodes).

        Axes of `move` before those two come after the draws.
        """
        move = np.asarray(move, float)[..., : self.middles.size, :]
        place = np.linspace(0, move.shape[-1] - 1, self.nodes.shape[1])
        left = np.minimum(place.astype(int), move.shape[-1] - 2)
        at_nodes = move[..., left] + (place - left) * (move[..., left + 1] - move[..., left])
        return np.tensordot(self.by_log_vol, at_nodes, ((-2, -1), (-2, -1)))

    def by_quote(self, fit: LinearFit) -> Floats:
        """(draws, quotes): by each quote's Black vol, through the fit."""
        return fit.by_quote(self.middles, self.nodes, self.by_log_vol)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivities:
    """One trade's first derivatives."""

    price: Floats
    times: Floats
    """Of the grid, from today to the last expiry of the book."""
    assets: tuple[AssetSensitivities, ...]
    discount_times: Floats
    by_log_discount: Floats
    """(draws, discount_times): by the logarithm of the discount factor of the payments."""
    paths: int
    counts: dict[str, int]
