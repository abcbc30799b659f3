"""The cells on which the particles are binned and the leverage is tabulated.

A position is measured as z = (x − center) / width in a frame that follows the distribution. The
cells are even in z / (1 + |z|): narrow in the bulk, wide in the tails.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import REACH

DEVIATIONS_PER_WIDTH = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Frames:
    """One center and one width for each time or step."""

    center: Floats
    width: Floats

    @classmethod
    def of_variance(cls, total_variance: Floats, *, drift: float, start: float = 0.0) -> Frames:
        """Frames for a diffusion from `start` with this accumulated variance."""
        width = DEVIATIONS_PER_WIDTH * np.sqrt(total_variance)
        return cls(center=start - drift * total_variance / 2, width=width)

    def __getitem__(self, rows: Any) -> Frames:
        return Frames(center=self.center[rows], width=self.width[rows])

    def positions(self, z: Floats) -> Floats:
        """x at each z in each frame, with shape (frames, z)."""
        return self.center[:, None] + self.width[:, None] * z


class Cells:
    """`count` cells, with their `nodes` and `middles` in z as arrays of the module `xp`."""

    def __init__(self, count: int, xp: Any = np) -> None:
        self.count, self._xp = count, xp
        u = np.linspace(-1, 1, count + 1) * REACH / (REACH + 1)
        self.host_nodes: Floats = u / (1 - np.abs(u))
        self.nodes = xp.asarray(self.host_nodes)
        self.middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        self._sizes = self.nodes[1:] - self.nodes[:-1]
        self._sides = xp.asarray([[-1.0], [1.0]])

    def position(self, z: Array) -> Array:
        """The cell of each z, with its fraction."""
        u = z / (1 + abs(z)) * ((REACH + 1) / REACH)
        return self._xp.clip((1 + u) * (self.count / 2), 0, self.count - 0.5)

    def euler_table(self, leverage: Array, out: Array) -> None:
        """Write each cell's line through `leverage` at its nodes to the first two columns."""
        gradient = (leverage[1:] - leverage[:-1]) / self._sizes
        out[:, 0], out[:, 1] = leverage[:-1] - gradient * self.nodes[:-1], gradient

    def stride(self, local_vol: Array, h: Any, width: Any) -> Array:
        """How far in z a particle of each cell travels within a step, and at least one cell.

        Three points this far apart average L over the step as the Gaussian does.
        """
        travel = (local_vol[..., 1:] + local_vol[..., :-1]) * ((1.5 * h) ** 0.5 / (2 * width))
        return self._xp.maximum(travel, self._sizes)

    def second_order_table(self, leverage: Array, stride: Array, width: float, out: Array) -> None:
        """Write the kernels' table for a log-price: the line, L′ and L (L″ − L′) / 4.

        The derivatives are differences across `stride`, which stay sound when L is rough.
        """
        self.euler_table(leverage, out)
        beside = self._xp.interp(self.middles + self._sides * stride, self.nodes, leverage)
        twice, inverse = leverage[1:] + leverage[:-1], (1 / width) / stride
        slope = (beside[1] - beside[0]) * inverse / 2
        curvature = (beside[1] + beside[0] - twice) * inverse**2
        out[:, 2], out[:, 3] = slope, twice * (curvature - slope) / 8
