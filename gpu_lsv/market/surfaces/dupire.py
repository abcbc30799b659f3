"""Dupire's forward equation for out-of-the-money prices.

With k = ln(K/F_t), write the price of `black.otm_price` as e^(k/2) w(t, k). Then

    (2/σ²) ∂w/∂t = ∂²w/∂k² − w/4 + δ(k),    w(0, k) = 0.

Space is discretised by Numerov's fourth-order compact scheme on a grid that widens with the
distribution. Over a step in which σ does not depend on t, the equation is solved without time
error, by inverting its Laplace transform along a Talbot contour.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import implied_total_vol, otm_price

LocalVol = Callable[[float, Floats], Floats]
"""σ(t, k), for one time and an array of k."""

RESOLVED_DEVIATIONS = 4.5
"""Prices further out than this many of their own standard deviations are below the error."""

_STENCIL = 6


def _talbot_contour(points: int) -> tuple[Any, Any]:
    """Nodes z and weights c with f(1) ≈ Re Σ c f̂(z), after Trefethen, Weideman and Schmelzer."""
    angle = (np.arange(points // 2) + 0.5) * 2 * np.pi / points
    bent = 0.6407 * angle
    node = points * (0.5017 * angle / np.tan(bent) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (1 / np.tan(bent) - bent / np.sin(bent) ** 2) + 0.2645j
    return node, -2j * np.exp(node) * slope


_NODES, _WEIGHTS = _talbot_contour(18)


class Grid:
    """Nodes k = scale · sinh(j · spacing), for a distribution whose deviation is near `scale`.

    w is 0 one node beyond each end. `mass` and `stiffness` are tridiagonal, stored as (3, n):
    the weights of each node's left neighbour, itself and its right neighbour.
    """

    def __init__(self, scale: float, spacing: float, reach: tuple[float, float]) -> None:
        # w ≤ e^(−|k|/2) whatever σ is, so no grid needs to go much beyond |k| = 12.
        left, right = (int(np.arcsinh(min(r, 12 / scale + 8)) / spacing) + 1 for r in reach)
        nodes = scale * np.sinh(spacing * np.arange(-left - 1, right + 2))
        self.scale, self.centre, self.k = scale, left, nodes[1:-1]
        below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
        width = below + above
        lower = (below**2 + below * above - above**2) / (6 * below * width)
        upper = (above**2 + below * above - below**2) / (6 * above * width)
        self.mass = np.array([lower, 1 - lower - upper, upper])
        second = np.array([2 / (below * width), -2 / (below * above), 2 / (above * width)])
        self.stiffness = second - self.mass / 4
        self.source = np.zeros(self.k.size)
        self.source[left] = self.stiffness[0, left] * 2 * np.sinh(below[left] / 2)

    def start(self) -> Floats:
        """w at t = 0. The value at the payoff's kink cancels the O(h²) error of sampling it."""
        w = np.zeros(self.k.size)
        w[self.centre] = self.k[self.centre + 1] / 12
        return w

    def reader(self, k: Floats) -> tuple[Any, Floats]:
        """A sparse matrix and an offset such that w(k) = matrix @ w + offset; 0 off the grid."""
        from scipy.sparse import csr_array

        first = np.clip(np.searchsorted(self.k, k) - _STENCIL // 2, 0, self.k.size - _STENCIL)
        columns: NDArray[np.intp] = first[:, None] + np.arange(_STENCIL)
        nodes = self.k[columns]
        weights = np.ones(nodes.shape) * ((k >= self.k[0]) & (k <= self.k[-1]))[:, None]
        for j in range(_STENCIL):
            others = np.arange(_STENCIL) != j
            node = nodes[:, j, None]
            weights[:, others] *= (k[:, None] - node) / (nodes[:, others] - node)
        # w has a kink at the forward; by parity, nodes across it continue the same option.
        across = (nodes < 0) != (k < 0)[:, None]
        offset = (weights * 2 * np.sinh(np.abs(nodes) * across / 2)).sum(axis=1)
        starts = _STENCIL * np.arange(k.size + 1)
        matrix = csr_array((weights.ravel(), columns.ravel(), starts), (k.size, self.k.size))
        return matrix, offset

    def read(self, w: Floats, k: Floats) -> Floats:
        """w interpolated at k."""
        matrix, offset = self.reader(k)
        return matrix @ w + offset


class Step:
    """Advance w by `duration` under the local vol `vol`, given on the grid. `end` is the result."""

    def __init__(self, grid: Grid, vol: Floats, duration: float, start: Floats) -> None:
        from scipy.linalg.lapack import zgtsv

        self._start = start
        inertia = np.pad(2 / (vol**2 * duration), 1)
        self._mass = grid.mass * np.array([inertia[:-2], inertia[1:-1], inertia[2:]])
        self._bands = _NODES[:, None] * self._mass[:, None] - grid.stiffness[:, None]
        self._bands[0, :, 0] = self._bands[2, :, -1] = 0
        # The systems at all contour nodes are chained into one tridiagonal solve.
        lower, diagonal, upper = self._bands.reshape(3, -1)
        load = _apply(self._mass, start[:, None]).T + grid.source / _NODES[:, None]
        self._transform = zgtsv(lower[1:], diagonal, upper[:-1], load.ravel())[3]
        self._transform = self._transform.reshape(load.shape)
        self.end: Floats = (_WEIGHTS @ self._transform).real

    def derivatives(self) -> tuple[Floats, Floats]:
        """∂end/∂start and ∂end/∂ln(vol), each of shape (n, n)."""
        from scipy.linalg.lapack import zgtsv

        size = self.end.size
        mass = np.asfortranarray(_apply(self._mass, np.eye(size)), dtype=complex)
        by_start, by_vol = np.zeros((size, size), order="F"), np.zeros((size, size), order="F")
        for j, (node, weight) in enumerate(zip(_NODES, _WEIGHTS, strict=True)):
            lower, diagonal, upper = self._bands[:, j] / weight
            response = zgtsv(lower[1:], diagonal, upper[:-1], mass)[3]
            by_start += response.real
            response *= 2 * (node * self._transform[j] - self._start)
            by_vol += response.real
        return by_start, by_vol


def _apply(bands: Floats, columns: Floats) -> Floats:
    product = bands[1, :, None] * columns
    product[1:] += bands[0, 1:, None] * columns[:-1]
    product[:-1] += bands[2, :-1, None] * columns[1:]
    return product


def implied_vols(local_vol: LocalVol, times: Floats, expiry: Floats, k: Floats) -> Floats:
    """Implied vols at the points (expiry, k) under `local_vol`.

    σ is frozen at the middle of each step. The steps end at `times` and at the expiries.
    """
    vols = np.empty(k.shape)
    ends = np.union1d(times[(times > 0) & (times < expiry.max())], expiry)
    grid, variance = None, 0.0
    for begin, end in zip(np.append(0.0, ends[:-1]), ends, strict=True):
        middle = float(begin + end) / 2
        variance += local_vol(middle, np.zeros(1))[0] ** 2 * (end - begin)
        if grid is None or variance > 4 * grid.scale**2:
            wider = Grid(0.7 * np.sqrt(variance), 0.016, (300, 300))
            if grid is None:
                w, spread = wider.start(), np.zeros(wider.k.size)
            else:
                w, spread = grid.read(w, wider.k), np.interp(wider.k, grid.k, spread)
            grid = wider
        vol = local_vol(middle, grid.k)
        w = Step(grid, vol, end - begin, w).end
        spread += vol**2 * (end - begin)
        due = expiry == end
        if due.any():
            vols[due] = _total_vols(grid, w, spread, k[due]) / np.sqrt(end)
    return vols


def _total_vols(grid: Grid, w: Floats, spread: Floats, k: Floats) -> Floats:
    """Invert prices where they are resolved, and continue by the large-deviation limit beyond.

    In that limit d(k/v)/dk = 1/√spread, where `spread` is ∫σ²(t, k) dt on the grid.
    """
    price = np.exp(grid.k / 2) * w
    resolved = price > otm_price(grid.k, np.abs(grid.k) / RESOLVED_DEVIATIONS)
    resolved &= (w > 1e-10 * w[grid.centre]) & (np.abs(grid.k) < 0.6 * grid.k[-1])
    resolved[[0, -1]] = False
    right = grid.centre + int(np.argmin(resolved[grid.centre + 1 :]))
    left = grid.centre - int(np.argmin(resolved[grid.centre - 1 :: -1]))
    edge = np.clip(k, grid.k[left], grid.k[right])
    total_vol = implied_total_vol(edge, np.exp(edge / 2) * grid.read(w, edge))

    slowness = spread**-0.5
    distance = np.append(0.0, np.cumsum(np.diff(grid.k) * (slowness[1:] + slowness[:-1]) / 2))
    far = k != edge
    inside = np.clip(k[far], grid.k[0], grid.k[-1])
    beyond = np.interp(inside, grid.k, distance) - np.interp(edge[far], grid.k, distance)
    beyond += (k[far] - inside) * np.interp(inside, grid.k, slowness)
    total_vol[far] = k[far] / (edge[far] / total_vol[far] + beyond)
    return total_vol
