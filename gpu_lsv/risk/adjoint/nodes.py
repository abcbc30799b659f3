"""Where one asset's sweep keeps its derivatives: nodes in each step, and coarse hats in blocks."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.numpy.adjoint import CELLS, HAT_CELLS, HATS
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.model.dynamics import Dynamics

BLOCKS = 20
"""The calibration's sweep errs by the square of a block's share of the time: about 0.1%."""
_CLOCK_POWER = 0.7  # blocks are even in this power of t, since the early law changes fastest
# Over a step of variance v, a path strays from its midpoint with the variance v / 4. So does a
# point that is anywhere within √(0.75 v) of it.
_STRIDE_VARIANCE = 0.75

HAT_AT_NODES = np.maximum(1 - np.abs(np.arange(CELLS + 1) / HAT_CELLS - np.c_[:HATS]), 0)
"""The coarse hats, with the shape (hats, nodes)."""


def block_ends(times: Floats, dates: Collection[int]) -> np.ndarray:
    """The time indices at which blocks end: a trade's `dates` if they are few, and more between."""
    last, clock = times.size - 1, (times / times[-1]) ** _CLOCK_POWER * BLOCKS
    fixed = np.union1d([0, last], list(dates) if len(dates) <= 2 * BLOCKS else []).astype(int)
    ends = [fixed]
    for start, end in zip(clock[fixed[:-1]], clock[fixed[1:]], strict=True):
        between = np.linspace(start, end, max(round(end - start), 1) + 1)[1:-1]
        ends.append(np.abs(clock[:, None] - between).argmin(axis=0))
    return np.unique(np.concatenate(ends))[1:]


class SweepMesh:
    """One asset's nodes over `times`. A step has the frame of its slice of the leverage."""

    def __init__(self, asset: Dynamics, times: Floats, ends: np.ndarray) -> None:
        self.asset, self.times, self.steps, self.block_ends = asset, times, times.size - 1, ends
        leverage, middles = asset.leverage, middles_of(times)
        self.slices = leverage.slice_at(middles)
        self._origins = asset.curves.log_pure_forward(middles)[:, None]
        self.frames = Frames(
            center=leverage.center[self.slices] - self._origins[:, 0],
            width=leverage.width[self.slices],
        )
        self.nodes = self.frames.positions(Cells(CELLS).host_nodes)
        """x at each step's nodes."""
        self.block = np.searchsorted(ends, np.arange(self.steps), side="right")
        self.ends_block = np.isin(np.arange(1, self.steps + 1), ends)

    def local_vol(self, x: Floats) -> Floats:
        """σ in each step, at one row of x for all or one for each."""
        return self._read(self.asset.leverage.local_vol, x)

    def slope_table(self) -> Floats:
        """The kernels' `slopes`. (ln L)′ is its mean over where a step goes, so it stays sound
        where L is rough."""
        x, sizes = self.nodes, np.diff(self.nodes)
        stride = self.local_vol(x) * np.sqrt(_STRIDE_VARIANCE * np.diff(self.times))[:, None]
        stride = np.maximum(stride, np.gradient(x, axis=1) / 2)
        below, above = (
            self._read(self.asset.leverage.values, x + side * stride) for side in (-1, 1)
        )
        slope = np.log(above / below) / (2 * stride)
        slope[:, [0, -1]] = 0  # L is flat beyond its table
        table, middle = as_lines(slope), (slope[:, 1:] + slope[:, :-1]) / 2
        table[..., 2] = np.diff(slope) / sizes + middle * (middle + 1)
        return table

    def in_blocks(self, by_step: Floats) -> Floats:
        """Sums over each block of (..., steps, nodes)."""
        return np.add.reduceat(by_step, np.append(0, self.block_ends[:-1]), axis=-2)

    def on_hats(self, by_step: Floats) -> Floats:
        """Derivatives (..., steps, nodes) along each hat in each block: (..., blocks, hats)."""
        return self.in_blocks(by_step) @ HAT_AT_NODES.T

    def _read(self, table: Floats, x: Floats) -> Floats:
        return self.asset.leverage.read(table, self.slices[:, None], x + self._origins)


def as_lines(at_nodes: Floats) -> Floats:
    """A kernel's table: for each cell, the value at its first node, its rise, 0 and its number."""
    first = at_nodes[..., :-1]
    return np.stack(np.broadcast_arrays(first, np.diff(at_nodes), 0, np.arange(CELLS)), axis=-1)


def sharpened(at_nodes: Floats) -> Floats:
    """Weights for a smooth function's values at the nodes, from those for lines between them.

    On average a line lies above its curve by a twelfth of the second difference.
    """
    flow = np.diff(at_nodes) / 12
    return at_nodes - np.diff(flow, prepend=0, append=0)
