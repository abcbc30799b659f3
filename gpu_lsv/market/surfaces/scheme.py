"""One step of Dupire's forward equation for out-of-the-money prices.

With k = ln(K/F_t), write the price of `black.otm_price` as e^(k/2) w(t, k). Then

    (2/σ²) ∂w/∂t = ∂²w/∂k² − w/4 + δ(k),    w(0, k) = 0.

Space is discretised by Numerov's fourth-order compact scheme on a grid that widens with the
distribution. Over a step in which σ does not depend on t, the equation is solved without time
error, by inverting its Laplace transform along a Talbot contour.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats

_STENCIL = 6
_LARGE = 1e280  # a load whose response may fall tenfold at each of 500 nodes, and not underflow


def _talbot_contour(points: int) -> tuple[Any, Any]:
    """Nodes z and weights c with f(1) ≈ Re Σ c f̂(z), after Trefethen, Weideman and Schmelzer."""
    angle = (np.arange(points // 2) + 0.5) * 2 * np.pi / points
    bent = 0.6407 * angle
    node = points * (0.5017 * angle / np.tan(bent) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (1 / np.tan(bent) - bent / np.sin(bent) ** 2) + 0.2645j
    return node, -2j * np.exp(node) * slope


_NODES, _WEIGHTS = _talbot_contour(18)


class PriceGrid:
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

    def read(self, w: Floats, k: Floats) -> Floats:
        """w interpolated at k."""
        return Interpolation(self, k)(w)


class Interpolation:
    """From w on a grid to w at the points k, by polynomials through six nodes; 0 off the grid."""

    def __init__(self, grid: PriceGrid, k: Floats) -> None:
        self._size = grid.k.size
        first = np.clip(np.searchsorted(grid.k, k) - _STENCIL // 2, 0, self._size - _STENCIL)
        self._columns = first + np.arange(_STENCIL)[:, None]
        nodes = grid.k[self._columns]
        itself = np.eye(_STENCIL, dtype=bool)[:, :, None]
        lagrange = np.where(itself, 1.0, k - nodes) / np.where(itself, 1.0, nodes[:, None] - nodes)
        self._weights = lagrange.prod(axis=1) * ((k >= grid.k[0]) & (k <= grid.k[-1]))
        # w has a kink at the forward; by parity, nodes across it continue the same option.
        across = (nodes < 0) != (k < 0)
        self._offset = (self._weights * 2 * np.sinh(np.abs(nodes) * across / 2)).sum(axis=0)

    def __call__(self, w: Floats) -> Floats:
        return self.change(w) + self._offset

    def change(self, dw: Floats) -> Floats:
        """What a change of w on the grid does at the points."""
        return (self._weights * dw[self._columns]).sum(axis=0)

    def matrix(self) -> Floats:
        """`change` as a matrix of shape (points, nodes)."""
        matrix = np.zeros((self._offset.size, self._size))
        matrix[np.arange(self._offset.size), self._columns] = self._weights
        return matrix


class Step:
    """Advance w by `duration` under the local vol `vol`, given on the grid. `end` is the result."""

    def __init__(self, grid: PriceGrid, vol: Floats, duration: float, start: Floats) -> None:
        self._start = start
        inertia = np.zeros(vol.size + 2)
        inertia[1:-1] = 2 / (vol**2 * duration)
        self._mass = grid.mass * np.array([inertia[:-2], inertia[1:-1], inertia[2:]])
        self._bands = _NODES[:, None] * self._mass[:, None] - grid.stiffness[:, None]
        self._bands[0, :, 0] = self._bands[2, :, -1] = 0
        load = _apply(self._mass, start) + grid.source * (1 / _NODES[:, None])
        self._transform = self._solve(load.ravel()).reshape(load.shape)
        self.end: Floats = (_WEIGHTS @ self._transform).real

    def _solve(self, load: Any) -> Any:
        """The systems at all contour nodes, chained into one tridiagonal solve."""
        from scipy.linalg.lapack import zgtsv

        lower, diagonal, upper = self._bands.reshape(3, -1)
        return zgtsv(lower[1:], diagonal, upper[:-1], load)[3]

    def derivatives(self) -> tuple[Floats, Floats]:
        """∂end/∂start and ∂end/∂ln(vol), each of shape (n, n).

        Both sum G · mass over the contour, where G inverts a tridiagonal matrix. Each column of
        such a G is a multiple of one vector u above the diagonal, and of one vector v below it.
        So each triangle of the sum is one thin matrix product, in place of n solves.
        """
        size = self.end.size
        ends = np.zeros((2, _NODES.size, size), complex)
        ends[0, :, -1] = ends[1, :, 0] = _LARGE
        u, v = self._solve(ends.reshape(2, -1).T).T.reshape(ends.shape)
        u, v = u / u[:, size // 2, None], v / v[:, size // 2, None]
        lower, diagonal, upper = self._bands
        pivot = diagonal + lower * np.roll(u, 1, axis=1) / u + upper * np.roll(v, -1, axis=1) / v
        by_u, by_v = _WEIGHTS[:, None] / (pivot * u), _WEIGHTS[:, None] / (pivot * v)
        above, below = _apply_left(by_u, self._mass), _apply_left(by_v, self._mass)
        on = u * above
        on[:, 1:] += (v[:, 1:] * by_v[:, :-1] - u[:, 1:] * by_u[:, :-1]) * self._mass[2, :-1]

        lower_triangle, left, right = np.tri(size, dtype=bool), _pairs(u.conj()), _pairs(v.conj())

        def assemble(scale: Any) -> Floats:
            with np.errstate(over="ignore", invalid="ignore"):  # in the triangles not used
                matrix = left @ _pairs(above * scale).T
                np.copyto(matrix, right @ _pairs(below * scale).T, where=lower_triangle)
            np.fill_diagonal(matrix, (on * scale).real.sum(axis=0))
            return matrix

        return assemble(1.0), assemble(2 * (_NODES[:, None] * self._transform - self._start))


def _pairs(values: Any) -> Floats:
    """Complex (m, n) as real (n, 2m), so that a real product gives the real part of a sum."""
    return np.ascontiguousarray(values.T).view(float)


def _apply(bands: Floats, vector: Floats) -> Floats:
    """The tridiagonal matrix times a vector."""
    product = bands[1] * vector
    product[1:] += bands[0, 1:] * vector[:-1]
    product[:-1] += bands[2, :-1] * vector[1:]
    return product


def _apply_left(rows: Any, bands: Floats) -> Any:
    """Rows times the tridiagonal matrix."""
    product = rows * bands[1]
    product[:, :-1] += rows[:, 1:] * bands[0, 1:]
    product[:, 1:] += rows[:, :-1] * bands[2, :-1]
    return product
