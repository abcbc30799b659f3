"""The backward equation ∂ₜu + ½ σ² ∂ₓₓu = 0 with u(T, ·) = payoff, by Crank–Nicolson."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.simulation import Sigma, sigma_at
from gpu_lsv.studies.cases import Payoff

_STRIDES_PER_DEVIATION = 8
_FARTHEST = 1e8
_MOST_HALVINGS, _MOST_PIECES = 36, 1 << 20


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Nodes x0 + width · sinh(i · spacing) for i from −`below` to `above`."""

    x0: float
    width: float
    spacing: float
    below: int
    above: int

    @classmethod
    def covering(cls, sigma: Sigma, horizon: float, x0: float, deviations: int) -> Grid:
        """A coarse grid that reaches so many standard deviations, each at the σ found there."""
        times = ((np.arange(12) + 0.5) * horizon / 12).tolist()

        def deviation(x: Floats) -> Floats:
            return np.sqrt(horizon * np.mean([sigma_at(sigma, t, x) ** 2 for t in times], axis=0))

        width, distance = float(deviation(np.full(1, x0))[0]), np.zeros(2)
        for _ in range(deviations * _STRIDES_PER_DEVIATION):
            stride = deviation(x0 + distance * [-1, 1]) / _STRIDES_PER_DEVIATION
            distance = np.minimum(distance + stride, _FARTHEST * width)
        spacing = 1 / 16
        below, above = np.ceil(np.arcsinh(distance / width) / spacing).astype(int).clip(2).tolist()
        return cls(x0=x0, width=width, spacing=spacing, below=below, above=above)

    def refined(self, parts: int) -> Grid:
        """The grid with every cell cut into `parts`."""
        below, above = self.below * parts, self.above * parts
        return replace(self, spacing=self.spacing / parts, below=below, above=above)

    def position(self, index: Floats) -> Floats:
        """x at an index that counts from the lowest node, and need not be whole."""
        return self.x0 + self.width * np.sinh((index - self.below) * self.spacing)

    def nearest(self, x: Floats) -> np.ndarray:
        """The index of the node nearest to each x."""
        index = np.arcsinh((x - self.x0) / self.width) / self.spacing + (self.below + 0.5)
        return index.clip(0, self.below + self.above).astype(np.intp)

    @property
    def nodes(self) -> Floats:
        return self.position(np.arange(self.below + self.above + 1.0))


def payoff_at(payoff: Payoff, x: Floats) -> Floats:
    """The payoff in the shape of x, refused unless it is finite."""
    if not callable(payoff):
        raise InputError(f"payoff is {payoff!r}; give a function of an array, such as np.cos.")
    values = np.asarray(payoff(x), float)
    if values.shape not in ((), x.shape):
        raise InputError(
            f"payoff returns shape {values.shape} for x of shape {x.shape}; return one value for "
            "each position."
        )
    values = np.broadcast_to(values, x.shape)
    bad = ~np.isfinite(values)
    if bad.any():
        raise InputError(
            f"payoff is {values[bad][0]:g} at x = {x[bad][0]:g}; it must be finite everywhere, so "
            "bound it, for example with np.clip."
        )
    return values


def smoothed(payoff: Payoff, grid: Grid) -> Floats:
    """The payoff averaged under each node's hat function, by adaptive Simpson's rule.

    The scheme's error then does not depend on where a kink or a jump falls between the nodes,
    which Richardson's extrapolation needs.
    """
    cells = grid.below + grid.above
    start, length, averages = np.arange(float(cells)), 1.0, np.zeros(cells + 1)
    coarse, fine = np.array([1, 0, 4, 0, 1]) / 6, np.array([1, 4, 2, 4, 1]) / 12
    for halving in range(_MOST_HALVINGS + 1):
        index = start[:, None] + np.linspace(0, length, 5)
        values = payoff_at(payoff, grid.position(index.ravel())).reshape(index.shape)
        if halving == 0:
            size = np.abs(values).max(axis=1)
        cell = start.astype(np.intp)
        done = np.abs(values @ (fine - coarse)) * length <= 1e-11 * size[cell]
        done |= halving == _MOST_HALVINGS or start.size > _MOST_PIECES
        cell, share, values = cell[done], index[done] - cell[done, None], values[done] * length
        np.add.at(averages, cell, (values * (1 - share)) @ fine)
        np.add.at(averages, cell + 1, (values * share) @ fine)
        length /= 2
        start = np.concatenate([start[~done], start[~done] + length])
        if not start.size:
            break
    averages[[0, -1]] = payoff_at(payoff, grid.nodes[[0, -1]])
    return averages


def solve_backward(
    sigma: Sigma, payoff: Payoff, grid: Grid, horizon: float, steps: int
) -> Iterator[Floats]:
    """u on the nodes at T − h, T − 2h, …, 0. The two end nodes keep the payoff's value."""
    from scipy.linalg.lapack import dgtsv

    x, u, h = grid.nodes, smoothed(payoff, grid), horizon / steps
    gap = np.diff(x)
    weights = 1 / (np.array([gap[:-1], gap[1:]]) * (gap[:-1] + gap[1:]))

    def implicit_half_step(u: Floats, variance: Floats) -> Floats:
        down, up = weights * (variance * h / 2)
        known = u[1:-1].copy()
        known[0] += down[0] * u[0]
        known[-1] += up[-1] * u[-1]
        inner = dgtsv(-down[1:], 1 + down + up, -up[:-1], known)[3]
        return np.concatenate([u[:1], inner, u[-1:]])

    for j in reversed(range(steps)):
        variance = _mean_square(sigma, x[1:-1], horizon * j / steps, h, steps**-2.0)
        half = implicit_half_step(u, variance)
        # Rannacher's start: two implicit steps damp what a kink would leave ringing.
        u = implicit_half_step(half, variance) if j >= steps - 2 else 2 * half - u
        yield u


def _mean_square(sigma: Sigma, x: Floats, t: float, h: float, bend: float) -> Floats:
    """The mean of σ² over [t, t + h], halving where it bends more than `bend`, as at a jump."""
    start, middle, end = (sigma_at(sigma, t + share * h, x) ** 2 for share in (0, 0.5, 1))
    mean = (start + 4 * middle + end) / 6
    if np.all(np.abs(start - 2 * middle + end) <= bend * mean):
        return mean
    early, late = (_mean_square(sigma, x, s, h / 2, 2 * bend) for s in (t, t + h / 2))
    return (early + late) / 2
