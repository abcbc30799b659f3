"""Spreading onto a mesh and gathering from it: the reference for kernels/mesh.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import Event


def spread(m: Any) -> None:
    """Add the particles and their weights to the mesh. `m` is a `Spread`."""
    node, share = _stencil(m)
    weight = m.weight * m.inverse_unit
    m.events[Event.CAPPED] += np.count_nonzero(weight > m.cap)
    m.events[Event.OUTSIDE] += np.count_nonzero((node[0] < 0) | (node[3] >= m.nodes))
    rung = np.log2(m.multiple).astype(np.int64) if m.rungs > 1 else 0
    index, sums = (rung * m.nodes + node % m.nodes).ravel(), m.mesh.reshape(-1, 2)
    for column, part in enumerate((share, share * np.minimum(weight, m.cap))):
        np.add.at(sums[:, column], index, (part * m.scale + 0.5).astype(np.int64).ravel())


def gather(m: Any) -> None:
    """The mesh's two splines at each position. `m` is a `Gather`."""
    node, share = _stencil(m)
    m.sums[:] = (m.mesh[:, node % m.nodes] * share).sum(axis=1)


def _stencil(m: Any) -> tuple[NDArray[np.int64], Floats]:
    """The four nearest nodes of each position and their cubic B-spline weights, each (4, n)."""
    u = np.clip((m.position - m.origin) * m.inverse_spacing, -1e15, 1e15)
    t = u - np.floor(u)
    r = 1 - t
    share = [r**3 / 6, 2 / 3 - t**2 * (1 - t / 2), 2 / 3 - r**2 * (1 - r / 2), t**3 / 6]
    return np.floor(u).astype(np.int64) + np.arange(-1, 3)[:, None], np.array(share)
