"""A model's implied vols, and how its local vol must change when they move.

With Σ(t, x) the pure stock's implied vol, w = Σ² t and primes for ∂/∂x, Dupire's formula is

    σ² = (∂w/∂t) / g,    g = (1 − x Σ′/Σ)² − (t Σ Σ′)² / 4 + t Σ Σ″.

So a small move f(t, x) of Σ, which changes w by the share r = 2 f / Σ, gives

    δ ln σ² = r + w (∂r/∂t) / (σ² g) − δg / g.

Σ comes from the model's own table of σ, and so has its steps. The market quotes Black vols on the
forward, which differ from Σ while cash dividends are to come. The methods that return an f
translate from those.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import equivalent_total_vol
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.model.asset import CalibratedModel, expiries_of
from gpu_lsv.model.dynamics import Dynamics, nodes_of
from gpu_lsv.model.tabulated import TabulatedSurface
from gpu_lsv.pricing.grid import central_variance
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk.recalibration import steps_to

_RANKS, _RANK_STEP = np.linspace(-3, 3, 161, retstep=True)
_DENSE_DEVIATIONS = 1.6
_PROBES = np.sinh(_RANKS) * _DENSE_DEVIATIONS
"""Where Σ is differentiated, in at-the-money deviations: densest at the forward."""
# Of the fourth order. The second would miss a sticky strike's slide by 0.1%, which paths resolve.
_FIRST_DIFFERENCE = np.array([1, -8, 0, 8, -1]) / (12 * _RANK_STEP)
_SECOND_DIFFERENCE = np.array([-1, 16, -30, 16, -1]) / (12 * _RANK_STEP**2)
_CORE_DEVIATIONS = 2.5
CORE_PROBES = int(np.count_nonzero(np.abs(_PROBES) < _CORE_DEVIATIONS))
_MOST_VARIANCE_RATIO = 16.0  # by which a large move may change the local variance at a strike
_KNOWN_DEVIATIONS = dupire.RESOLVED_DEVIATIONS - 0.5
_EASING = 0.02
"""A smile's slope is singular at t = 0, so its slide sets in over this share of `first`."""
_SLOPE_SPAN = 1.25  # ∂Σ/∂t jumps at each expiry, so it is a chord from t over this to t times this


class Smile:
    """Tables with a row for the end of each step up to `last` years, and a column for each probe.

    `expiries` are those of the quotes. A move of the Black vols is exact there. `first` is the
    earliest expiry that will be priced.
    """

    def __init__(self, dynamics: Dynamics, expiries: Floats, first: float, last: float) -> None:
        leverage, self.dynamics, self.expiries = dynamics.leverage, dynamics, expiries
        self.steps = steps_to(leverage.times, last)
        times = leverage.times[: self.steps + 1]
        self.t, self._h = times[1:, None], np.diff(times)[:, None]
        self.deviation = np.sqrt(np.cumsum(central_variance(leverage, times)))[:, None]
        self._eased = np.minimum(self.t / (first * _EASING), 1)
        self.x, surface = self.deviation * _PROBES, TabulatedSurface(dynamics)
        self._x_by_rank = np.hypot(self.x, self.deviation * _DENSE_DEVIATIONS)
        self.vol = dupire.implied_vols(
            surface.local_vol_at, times, np.repeat(self.t, _PROBES.size), self.x.ravel()
        ).reshape(self.x.shape)
        self._slope, self._curvature = self._derivatives(self.vol)
        self._tilt = 1 - self.x * self._slope / self.vol
        self._g = self._density_factor(self.x, self.vol)
        self._total_variance = _in_steps(self.vol**2 * self.t)
        self._nodes = nodes_of(dynamics)
        self._middle_x = _in_steps(self.x)
        self._known = self._middle_x**2 < _KNOWN_DEVIATIONS**2 * self._total_variance
        self._known &= _in_steps(self._g) > 0
        self._local_variance = (
            surface.local_vol_table(times[1:] - np.diff(times) / 2, self._middle_x) ** 2
        )

    def response(self, move: Floats) -> Floats:
        """δ ln σ at the leverage's nodes in each step, for the `move` f of Σ.

        It is held flat where prices are too small to give Σ″, and is 0 after the last row.
        """
        t, x, vol, slope = self.t, self.x, self.vol, self._slope
        move_slope, move_curvature = self._derivatives(move)
        g_change = t * (move * self._curvature + vol * move_curvature)
        g_change -= 2 * self._tilt * x * (move_slope - slope * move / vol) / vol
        g_change -= t**2 * vol * slope * (move * slope + vol * move_slope) / 2
        share, g = 2 * move / vol, _in_steps(self._g)
        with np.errstate(all="ignore"):
            growth = self._total_variance * self._rate(share) / self._local_variance
            change = (_in_steps(share) + (growth - _in_steps(g_change)) / g) / 2
        response = np.zeros(self._nodes.shape)
        left, share = self._known_at_nodes
        change = np.nan_to_num(change, nan=0, posinf=0, neginf=0)
        # On average a line between two probes lies above the curve by a twelfth of this difference.
        change[:, 1:-1] -= np.diff(change, 2) / 12 * (self._known[:, :-2] & self._known[:, 2:])
        response[: self.steps] = change.take(left) * (1 - share) + change.take(left + 1) * share
        return response

    def finite_response(self, slide: float, move: Floats) -> tuple[Floats, int]:
        """δσ/σ at the leverage's nodes, when ln(F − D) rises by `slide` and Σ by `move`.

        Each strike keeps its Black vol but for `move`, and so keeps ∂w/∂t: the slide changes only
        g. The second result counts the likely nodes where no local vol gives such vols.
        """
        move = move + self._eased * self._cash_slide(slide, 0.0)
        vol = np.maximum(self.vol + np.nan_to_num(move, nan=0, posinf=0, neginf=0), self.vol / 10)
        share, g = (vol / self.vol) ** 2, _in_steps(self._g)
        growth = self._total_variance * self._rate(share) / self._local_variance
        new_g = _in_steps(self._density_factor(self.x - slide, vol))
        with np.errstate(all="ignore"):
            ratio = np.where(new_g > 0, (g * _in_steps(share) + growth) / new_g, np.inf)
        ratio = np.where(g > 0, ratio, _in_steps(share))
        bounded = np.clip(ratio, 1 / _MOST_VARIANCE_RATIO, _MOST_VARIANCE_RATIO * share.max())
        likely = np.abs(self._middle_x - slide) < _CORE_DEVIATIONS * self.deviation
        response = np.zeros(self._nodes.shape)
        for j, (x, variance) in enumerate(zip(self._middle_x, self._local_variance, strict=True)):
            new = np.interp(self._nodes[j] + slide, x, variance * bounded[j])
            response[j] = np.sqrt(new / np.interp(self._nodes[j], x, variance)) - 1
        return response, int(np.count_nonzero(likely & (bounded != ratio)))

    def level_move(self) -> Floats:
        """f when every quote's Black vol rises by 1."""
        return self._vega_ratio * self._as_fitted(lambda t, variance: np.sqrt(t * variance))

    def skew_move(self) -> Floats:
        """f when the Black vol of each quote rises by ln(K/F)."""
        return self.level_move() * self.log_strike

    def share_from(self, expiries: Floats, index: int) -> Floats:
        """The share of a move that each time takes, if those from `expiries[index]` on take all."""
        changes = np.sqrt(expiries * self._variance_at(expiries))
        later = np.interp(self.t, expiries, changes * (np.arange(expiries.size) >= index))
        return later / np.interp(self.t, expiries, changes)

    def forward_move(self, log_pure_forward: Floats | float, floor: Floats | float = 0.0) -> Floats:
        """f when each strike keeps its Black vol while the forwards move.

        `log_pure_forward` is the change of ln(F − D), and `floor` that of D as a share of F.
        """
        floor = floor / (1 - self._cash_share)
        slide = self._slope * (log_pure_forward + np.exp(-self.x) * floor)
        return self._eased * (slide + self._cash_slide(log_pure_forward, floor))

    def _cash_slide(
        self, log_pure_forward: Floats | float, floor: Floats | float
    ) -> Floats | float:
        """What cash dividends add to the slide of the smile."""
        from scipy.special import ndtr

        if not self.dynamics.curves.has_cash_dividends:
            return 0.0
        # The out-of-the-money option's delta under Black's formula, less that under the model.
        side, d1 = np.where(self.x < 0, -1, 1), self._pure_d1
        black = ndtr(side * self._black_d1)
        excess = (black - ndtr(side * d1)) * log_pure_forward
        excess += (black - ndtr(side * (d1 - self.vol * np.sqrt(self.t)))) * floor
        with np.errstate(all="ignore"):
            return side * excess * np.exp(np.minimum(d1**2 / 2, 700)) * np.sqrt(2 * np.pi / self.t)

    def decay_move(self) -> Floats:
        """f when each quote keeps its Black vol, and has a year less to run."""
        own = -self._vega_ratio * self._black_total_vol / (2 * self.t**1.5)
        return own * self._as_fitted(lambda t, variance: variance / t)

    def term_slope(self) -> Floats:
        """∂Σ/∂t, as the mean over the times around each."""
        times = np.append(0, self.t)
        swept = np.cumsum(np.vstack([0 * self.vol[:1], self._rate(self.vol) * self._h]), axis=0)
        ends = np.minimum(self.t * [1 / _SLOPE_SPAN, _SLOPE_SPAN], times[-1])
        at_ends = np.stack([np.interp(ends, times, column) for column in swept.T], axis=-1)
        return (at_ends[:, 1] - at_ends[:, 0]) / np.diff(ends)

    def between_expiries(self, values: ArrayLike) -> Floats:
        """A column, from a value at each of `expiries`.

        What depends on the cash to come jumps at each ex-date. A move of Σ that jumped too would be
        a calendar arbitrage.
        """
        return np.interp(self.t, self.expiries, np.asarray(values, float))

    def _as_fitted(self, change: Callable[[Floats, Floats], Floats]) -> Floats:
        """What turns a move of every vol into that of the quotes alone, as a column.

        The move changes the total variance w at t in proportion to `change(t, w)`. A fit's local
        vol is constant between two expiries, so its change of w is linear in time there.
        """
        t, expiries = self.t, self.expiries
        linear = np.interp(t, expiries, change(expiries, self._variance_at(expiries)))
        between = (t > expiries[0]) & (t < expiries[-1])
        return np.where(between, linear / change(t, self._variance_at(t)), 1)

    def _variance_at(self, t: Floats) -> Floats:
        """Roughly the total variance at the money."""
        times = self.dynamics.leverage.times
        variance = np.cumsum(central_variance(self.dynamics.leverage, times))
        return np.interp(t, times, np.append(0, variance)) * np.maximum(t / times[-1], 1)

    def _density_factor(self, x: Floats, vol: Floats) -> Floats:
        """Dupire's g, for the vols `vol` at the probes, whose moneyness is `x`."""
        slope, curvature = self._derivatives(vol)
        g = (1 - x * slope / vol) ** 2 - (self.t * vol * slope) ** 2 / 4
        return g + self.t * vol * curvature

    @cached_property
    def _known_at_nodes(self) -> tuple[np.ndarray, Floats]:
        """For each node: the flat index of the probe on its left, and its way to the next.

        Nodes beyond the probes around the forward where Σ″ is known take the last of those.
        """
        known = self._known
        places, probes = np.zeros(self._nodes[: self.steps].shape), np.arange(_PROBES.size)
        for j, x in enumerate(self._middle_x):
            kept = probes[known[j]] if known[j].any() else probes[[_PROBES.size // 2]]
            places[j] = np.interp(self._nodes[j], x[kept], kept)
            stray = ~(known[j, places[j].astype(int)] & known[j, np.ceil(places[j]).astype(int)])
            places[j, stray] = kept[np.searchsorted(kept[:-1], places[j, stray])]
        left = np.minimum(places.astype(int), _PROBES.size - 2)
        return left + _PROBES.size * np.arange(self.steps)[:, None], places - left

    @cached_property
    def _vega_ratio(self) -> Floats:
        """f when every Black vol rises by 1: the ratio of an option's two vegas."""
        with np.errstate(all="ignore"):
            return np.exp((self._pure_d1**2 - self._black_d1**2) / 2) / (1 - self._cash_share)

    @cached_property
    def _cash_share(self) -> Floats:
        return self.between_expiries(self.dynamics.curves.cash_share(self.expiries))

    @cached_property
    def log_strike(self) -> Floats:
        """ln(K/F)."""
        return np.log((1 - self._cash_share) * np.exp(self.x) + self._cash_share)

    @cached_property
    def _black_total_vol(self) -> Floats:
        total_vol = self.vol * np.sqrt(self.t)
        if not self.dynamics.curves.has_cash_dividends:
            return total_vol
        return equivalent_total_vol(self.x, total_vol, self.log_strike, 1 - self._cash_share)

    @cached_property
    def _black_d1(self) -> Floats:
        return self._black_total_vol / 2 - self.log_strike / self._black_total_vol

    @cached_property
    def _pure_d1(self) -> Floats:
        total_vol = self.vol * np.sqrt(self.t)
        return total_vol / 2 - self.x / total_vol

    def _derivatives(self, table: Floats) -> tuple[Floats, Floats]:
        """The first two in x. The probes are even in their ranks u, with x ∝ sinh u."""
        first, second = (_across(table, one) for one in (_FIRST_DIFFERENCE, _SECOND_DIFFERENCE))
        return first / self._x_by_rank, (second - first * np.tanh(_RANKS)) / self._x_by_rank**2

    def _rate(self, table: Floats) -> Floats:
        """∂/∂t at a fixed x in each step, although the probes spread with the distribution."""
        spread = np.diff(self.x, axis=0, prepend=self.x[:1])
        slope = _across(table, _FIRST_DIFFERENCE) / self._x_by_rank
        change = np.diff(table, axis=0, prepend=table[:1])
        return (change - spread * _in_steps(slope)) / self._h


def smiles_of(model: CalibratedModel, pricing: Pricing) -> list[Smile]:
    """Each asset's, over the life of the trades."""
    return [Smile(one, expiries_of(one), pricing.first, pricing.last) for one in model.assets]


def _across(table: Floats, weights: Floats) -> Floats:
    """Each probe and its neighbours, times `weights`. The outermost repeat the last full sum."""
    from scipy.ndimage import correlate1d

    found, edge = correlate1d(table, weights), weights.size // 2
    found[:, :edge], found[:, -edge:] = found[:, edge, None], found[:, -edge - 1, None]
    return found


def _in_steps(table: Floats) -> Floats:
    """The mean of each step's two ends. The first step has only its last."""
    return (table + np.vstack([table[:1], table[:-1]])) / 2
