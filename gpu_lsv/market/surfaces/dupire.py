"""Implied vols from a local vol, by marching Dupire's forward equation through time.

`scheme` has the equation and its step. The grid widens as the distribution does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.market.black import implied_total_vol, otm_price
from gpu_lsv.market.surfaces.scheme import PriceGrid, Step

LocalVol = Callable[[float, Floats], Floats]
"""σ(t, k), for one time and an array of k."""

RESOLVED_DEVIATIONS = 4.5
"""Prices further out than this many of their own standard deviations are below the error."""

_FINE_SPACING, _FINE_REACH = 0.016, 300.0  # of the grids behind implied vols, good to 0.01 bp
_JOINED_CHANGE = 0.05  # of σ², within steps that are joined: it moves a vol by about 0.01 bp


@dataclass(frozen=True, eq=False)
class Prices:
    """The solution at one time: `w` on `grid`, and `spread` = ∫σ²(t, k) dt at its nodes."""

    grid: PriceGrid
    w: Floats
    spread: Floats


def implied_vols(local_vol: LocalVol, times: Floats, expiry: Floats, k: Floats) -> Floats:
    """Implied vols at the points (expiry, k) under `local_vol`, with further steps at `times`."""
    return read_vols(solve(local_vol, times, np.unique(expiry)), expiry, k)


def fine_times(expiry: Floats) -> Floats:
    """Steps for a σ that varies with time: even in √t up to the first expiry, then geometric."""
    first, last = expiry.min(), expiry.max()
    early = first * np.linspace(0, 1, 65)[1:-1] ** 2
    later = np.geomspace(first, last, 2 + int(48 * np.log(last / first)))
    return np.concatenate([early, later, np.linspace(0, last, 129)[1:-1]])


def solve(
    local_vol: LocalVol, times: Floats, expiries: Floats, join: bool = False
) -> dict[float, Prices]:
    """The prices at each of `expiries`.

    σ is frozen at the middle of each step. The steps end at `times` and at the expiries. With
    `join`, steps over which σ hardly changes are taken together.
    """
    ends = np.union1d(times[(times > 0) & (times < expiries.max())], expiries).tolist()
    grid, variance, wanted, solution = None, 0.0, set(expiries.tolist()), {}
    march = _March(_JOINED_CHANGE if join else 0.0)
    for begin, end in pairwise([0.0, *ends]):
        middle, duration = (begin + end) / 2, end - begin
        vol = local_vol(middle, np.zeros(1) if grid is None else grid.k)
        variance += vol[0 if grid is None else grid.centre] ** 2 * duration
        if grid is None or variance > 4 * grid.scale**2:
            grid = PriceGrid(0.7 * np.sqrt(variance), _FINE_SPACING, (_FINE_REACH, _FINE_REACH))
            vol = local_vol(middle, grid.k)
            march.regrid(grid)
        march.add(vol, duration)
        if end in wanted:
            solution[end] = march.prices()
    return solution


class _March:
    """Prices through time. Steps wait for as long as σ² stays within `most_change` of itself.

    Waiting steps are taken as two, whose variances keep the mean and the trend of σ² at each node.
    That is the commutator-free Magnus scheme, of fourth order in their length.
    """

    def __init__(self, most_change: float) -> None:
        self._most_change = most_change
        self._prices: Prices | None = None
        self._variances: list[Floats] = []
        self._durations: list[float] = []

    def regrid(self, grid: PriceGrid) -> None:
        if self._prices is None:
            self._prices = Prices(grid, grid.start(), np.zeros(grid.k.size))
        else:
            old = self.prices()
            spread = np.interp(grid.k, old.grid.k, old.spread)
            self._prices = Prices(grid, old.grid.read(old.w, grid.k), spread)

    def add(self, vol: Floats, duration: float) -> None:
        variance = vol**2
        if self._variances and np.abs(variance / self._variances[0] - 1).max() >= self._most_change:
            self.prices()
        self._variances.append(variance)
        self._durations.append(duration)

    def prices(self) -> Prices:
        """The prices after all the steps added."""
        assert self._prices is not None
        if self._durations:
            grid, w, total = self._prices.grid, self._prices.w, sum(self._durations)
            shares, variances = np.array(self._durations) / total, np.array(self._variances)
            mean = shares @ variances
            tilt = 4 * (shares * (np.cumsum(shares) - shares / 2 - 0.5)) @ variances
            parts = [mean - tilt, mean + tilt] if np.abs(tilt / mean).max() > 1e-12 else [mean]
            for variance in parts:
                w = Step(grid, np.sqrt(variance), total / len(parts), w).end
            self._prices = Prices(grid, w, self._prices.spread + mean * total)
            self._variances, self._durations = [], []
        return self._prices


def read_vols(solution: dict[float, Prices], expiry: Floats, k: Floats) -> Floats:
    """Implied vols at the points (expiry, k), from a `solution` that has all their expiries."""
    edge, price, beyond = np.empty((3, k.size))
    for time in np.unique(expiry).tolist():
        due = expiry == time
        edge[due], price[due], beyond[due] = _resolve(solution[time], k[due])
    total_vol, far = implied_total_vol(edge, price), k != edge
    total_vol[far] = k[far] / (edge[far] / total_vol[far] + beyond[far])
    return total_vol / np.sqrt(expiry)


def _resolve(prices: Prices, k: Floats) -> tuple[Floats, Floats, Floats]:
    """The nearest k whose price is resolved, that price, and the growth of k/v from there.

    Beyond it the smile follows its large-deviation limit, d(k/v)/dk = 1/√spread.
    """
    grid, w, spread = prices.grid, prices.w, prices.spread
    least_price = otm_price(grid.k, np.abs(grid.k) / RESOLVED_DEVIATIONS)
    resolved = (np.exp(grid.k / 2) * w > least_price) & (w > 1e-10 * w[grid.centre])
    resolved &= np.abs(grid.k) < 0.6 * grid.k[-1]
    resolved[[0, -1]] = False
    right = grid.centre + int(np.argmin(resolved[grid.centre + 1 :]))
    left = grid.centre - int(np.argmin(resolved[grid.centre - 1 :: -1]))
    edge = np.clip(k, grid.k[left], grid.k[right])

    slowness = spread**-0.5
    distance = np.append(0.0, np.cumsum(np.diff(grid.k) * middles_of(slowness)))
    inside = np.clip(k, grid.k[0], grid.k[-1])
    beyond = np.interp(inside, grid.k, distance) - np.interp(edge, grid.k, distance)
    beyond += (k - inside) * np.interp(inside, grid.k, slowness)
    return edge, np.exp(edge / 2) * grid.read(w, edge), beyond
