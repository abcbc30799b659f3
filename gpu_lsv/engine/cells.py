"""The cells on which the particles are binned and the leverage is tabulated.

A position is measured as z = (x − center) / width in a frame that follows the distribution. The
cells are even in z / (1 + |z|): narrow in the bulk, wide in the tails.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import REACH, rows_of

DEVIATIONS_PER_WIDTH = 2.0
"""So that half of the cells lie within two deviations, and the last ends at sixteen."""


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

    def rows(self) -> Floats:
        """The kernels' `Frame` for each."""
        return rows_of("Frame", center=self.center, inverse_width=1 / self.width)


class Cells:
    """`count` cells, with their `nodes` in z as an array of the module `xp`."""

    def __init__(self, count: int, xp: Any = np) -> None:
        self.count, self._xp = count, xp
        u = np.linspace(-1, 1, count + 1) * REACH / (REACH + 1)
        self.host_nodes: Floats = u / (1 - np.abs(u))
        self.nodes = xp.asarray(self.host_nodes)

    def position(self, z: Array) -> Array:
        """The cell of each z, with its fraction."""
        u = z / (1 + abs(z)) * ((REACH + 1) / REACH)
        return self._xp.clip((1 + u) * (self.count / 2), 0, self.count - 0.5)
