"""From the leverage at the nodes to the spot's table: the reference for kernels/tables.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import REACH, named


def cell_of(z: Floats, cells: int) -> NDArray[np.int64]:
    """The cell of each z within the reach."""
    position = cells / 2 * (1 + (REACH + 1) / REACH * z / (1 + np.abs(z)))
    return np.clip(position, 0, cells - 1).astype(np.int64)


def tabulate(t: Any, leverage: Floats, local_vol: Floats, nodes: Floats, table: Floats) -> None:
    """Write each cell's line, L′ and L (L″ − L′) / 4. `t` is a `Tabulation`."""
    leverage, sizes = leverage * t.scale, np.diff(nodes)
    gradient = np.diff(leverage) / sizes
    table[:, 0], table[:, 1], table[:, 2:] = leverage[:-1] - gradient * nodes[:-1], gradient, 0
    if t.step_length == 0:
        return
    middles, here, vol = ((values[1:] + values[:-1]) / 2 for values in (nodes, leverage, local_vol))
    stride = np.maximum(vol * np.sqrt(1.5 * t.step_length) / t.width, sizes)
    below, above = (np.interp(middles + side * stride, nodes, leverage) for side in (-1, 1))
    slope = (above - below) / (2 * t.width * stride)
    curvature = (above + below - 2 * here) / (t.width * stride) ** 2
    table[:, 2], table[:, 3] = slope, here * (curvature - slope) / 4


def tabulate_steps(t: Any) -> None:
    """The tables of one asset's frozen leverage. `t` is a `Tabulate`."""
    for step, own in enumerate(t.slices):
        table = t.table[step, t.first_cell : t.first_cell + t.cells]
        row = named("Tabulation", t.tabulations[step])
        tabulate(row, t.leverage[own], t.local_vol[own], t.nodes, table)
