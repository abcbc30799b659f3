"""What a payoff may observe from today on, made from the few quantities that a path holds.

The formulas are written once, for any `xp`. The tracer records them, and a batch computes them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import SpotMap
from gpu_lsv.model.dynamics import JointDynamics, rates_of
from gpu_lsv.payoffs.graph import Quantity
from gpu_lsv.payoffs.underlying import ALONE, SUMS, VIX, Underlying, refuse_vix
from gpu_lsv.payoffs.windows import Window

_RATE_PROBE = 1e-6  # in years; the forward rate is constant between a curve's nodes


class OfState(Protocol):
    """A function of a lone asset's x, its ξ² and so many `modes` of its factor."""

    @property
    def modes(self) -> int: ...

    def __call__(self, xp: Any, inputs: Sequence[Array]) -> Array: ...


class Timetable:
    """A model's curves at the `times` of a grid. Lists run over the assets, then the times.

    `vix` gives VIX as a function of the state, by the index of a time.
    """

    def __init__(
        self, dynamics: JointDynamics, times: Floats, vix: Callable[[int], OfState] | None = None
    ) -> None:
        self.dynamics, self.times, self.vix = dynamics, times, vix
        curves = [asset.curves for asset in dynamics.assets]
        self.forwards = [one.forward(times).tolist() for one in curves]
        self.spot_maps = [
            list(map(SpotMap, *np.array(one.spot_map(times)).tolist())) for one in curves
        ]
        self.discounts: list[float] = dynamics.paid_in.discount(times).tolist()
        self.rates = rates_of(dynamics.assets[0]).plans(times)
        ex_dates = np.concatenate([one.ex_dates for one in curves])
        self.ex_dates = sorted(set(self.indices(ex_dates[ex_dates <= times[-1] + SAME_TIME])))
        """By their indices."""

    def indices(self, times: Any) -> Any:
        """The index of the nearest grid time, or a list of them."""
        return index_of(self.times, times).tolist()


class Future(ABC):
    """`count` paths at the time with the number `index`. Arrays are new, unless it says not."""

    xp: Any
    count: int

    def __init__(self, timetable: Timetable) -> None:
        self.timetable, self.index = timetable, 0
        self.assets = range(len(timetable.dynamics.assets))
        self.drops: tuple[Array, ...] = (0.0,) * len(self.assets)
        """For each asset, the sum of ln(S before / S after) over the ex-dates so far."""
        self._spots: dict[int, Array] = {}

    @abstractmethod
    def read(self, quantity: Quantity, of: Hashable = 0) -> Array:
        """A quantity now, of an asset or a barrier."""

    @abstractmethod
    def watch(self, window: Window) -> bool:
        """Ask for a window's barriers to be watched. Returns whether they are."""

    @abstractmethod
    def _advance(self, index: int) -> None:
        """Take the paths on from `self.index`."""

    def move_to(self, index: int) -> None:
        """Go on to a later time, by way of the ex-dates."""
        ex_dates = [j for j in self.timetable.ex_dates if self.index < j <= index]
        for stop in dict.fromkeys([*ex_dates, index] if index > self.index else ()):
            self._advance(stop)
            self.index, self._spots = stop, {}
            if stop in ex_dates:
                self.drops = tuple(self.drops[n] + self._drop(n) for n in self.assets)

    @property
    def time(self) -> float:
        """Now, in years."""
        return float(self.timetable.times[self.index])

    def spot(self, asset: int) -> Array:
        """S now. It is computed once for all payoffs, so do not write to it."""
        if asset not in self._spots:
            spot_map = self.timetable.spot_maps[asset][self.index]
            self._spots[asset] = spot_map.spot(self.read(Quantity.X, asset), self.xp)
        return self._spots[asset]

    def _map_before_drop(self, asset: int) -> SpotMap:
        return self.timetable.dynamics.assets[asset].curves.spot_map(self.time, before=True)

    def _drop(self, asset: int) -> Array:
        before = self._map_before_drop(asset).spot(self.read(Quantity.X, asset), self.xp)
        return self.xp.log(before / self.spot(asset))

    def level(self, underlying: Underlying) -> Array:
        """The underlying now."""
        if underlying.kind != VIX:
            return underlying.value(self.xp, self.spot)
        assert self.timetable.vix is not None
        vix = self.timetable.vix(self.index)
        modes = [self.read(Quantity.MODE, mode) for mode in range(vix.modes)]
        return vix(self.xp, [self.read(Quantity.X), self.read(Quantity.VARIANCE), *modes])

    def forward(self, asset: int) -> float:
        """Today's forward for delivery now."""
        return self.timetable.forwards[asset][self.index]

    def forward_of(self, underlying: Underlying) -> float:
        """The same for an underlying. Of VIX, only today's level is known without paths."""
        if underlying.kind == VIX and self.index == 0 and self.timetable.vix is not None:
            today = self.timetable.vix(0)  # all paths start alike, so it ignores its inputs
            return float(today(np, [0.0] * (2 + today.modes)))
        refuse_vix(underlying, "a forward curve", "give levels of VIX itself")
        return float(underlying.value(np, self.forward))

    def inside(self, underlying: Underlying, lower: float | None, upper: float | None) -> Array:
        """Whether lower < the underlying < upper now. None is no barrier."""
        if underlying.kind != ALONE:
            value, low, high = self.level(underlying), lower or -math.inf, upper
        else:  # x spares the exponential
            (asset,), (initial,) = underlying.assets, underlying.initial
            levels = np.array([lower or 0.0, math.inf if upper is None else upper]) * initial
            low, high = self.timetable.spot_maps[asset][self.index].log_moneyness(levels).tolist()
            value = self.read(Quantity.X, asset)
        if high is None or high == math.inf:
            return value > low
        return value < high if low == -math.inf else (value > low) & (value < high)

    def variance(self, underlying: Underlying) -> Array:
        """ξ² now."""
        if underlying.kind != ALONE:
            raise InputError(
                f"it reads the variance of a {underlying.kind}, which has no factor of its own; "
                "read that of one asset, with path.on(name)."
            )
        return self.read(Quantity.VARIANCE, underlying.assets[0])

    def step_variance(self, underlying: Underlying) -> Array:
        """The variance of the underlying's logarithm over the last step, with no drop."""
        refuse_vix(underlying, "the variance within a step", "observe it on dates, such as daily")
        if underlying.kind == ALONE:
            return self._step_variance(underlying.assets[0])
        level, terms, xp = self.level(underlying), underlying.terms(self.spot), self.xp
        products = underlying.products or [((asset, 1),) for asset in underlying.assets]
        if underlying.kind not in SUMS:
            pairs = zip(terms, (self._variance_of(dict(one)) for one in products), strict=True)
            return reduce(xp.maximum, (xp.where(term == level, own, 0.0) for term, own in pairs))
        exposures: dict[int, Array] = {}
        for term, product in zip(terms, products, strict=True):
            for asset, power in product:
                exposures[asset] = exposures.get(asset, 0.0) + power * term / level
        return self._variance_of(exposures)

    def _variance_of(self, exposures: dict[int, Array]) -> Array:
        """Of the sum of the assets' log-returns over the last step, each times its exposure."""
        dynamics, local = self.timetable.dynamics, self.timetable.dynamics.local_correlation
        if len(exposures) == 1:
            return sum(one * one * self._step_variance(n) for n, one in exposures.items())
        moves = {n: one * self.xp.sqrt(self._step_variance(n)) for n, one in exposures.items()}

        def form(matrix: Floats, among: Collection[int]) -> Array:
            return sum(moves[i] * sum(float(matrix[i, j]) * moves[j] for j in among) for i in among)

        variance = form(dynamics.spot_correlation, moves)
        if local is None:
            return variance
        members = [n for n in local.index.members if n in moves]
        return variance + self.read(Quantity.LAMBDA) * form(1 - dynamics.spot_correlation, members)

    def _step_variance(self, asset: int) -> Array:
        variance, spot_map = self.read(Quantity.STEP_VARIANCE, asset), self._map_before_drop(asset)
        if not spot_map.floor:
            return variance
        spot = spot_map.spot(self.read(Quantity.X, asset), self.xp)
        return variance * spot_map.share_at_risk(spot) ** 2

    def dividend(self, underlying: Underlying, seen: tuple[Array, ...]) -> Array:
        """The log-return that ex-dates have taken from it since `drops` were `seen`."""
        if self.drops is seen or underlying.kind == VIX:
            return 0.0
        xp, since = self.xp, [now - then for now, then in zip(self.drops, seen, strict=True)]
        if underlying.kind == ALONE:
            return since[underlying.assets[0]]
        kept = underlying.value(xp, lambda asset: self.spot(asset) * xp.exp(since[asset]))
        return xp.log(kept / self.level(underlying))

    def discount(self) -> Array:
        """Today's value of 1 paid now: an array under stochastic rates, and otherwise a number."""
        discount = self.timetable.discounts[self.index]
        if not self.timetable.rates:
            return discount
        return discount * self.xp.exp(-self.read(Quantity.RATE_INTEGRAL))

    def bond(self, maturity: float) -> Array:
        """The value now of 1 paid at `maturity`."""
        timetable = self.timetable
        value = float(timetable.dynamics.paid_in.discount(maturity))
        value /= timetable.discounts[self.index]
        if not timetable.rates:
            return value
        duration, convexity = timetable.rates[0].bond_exponents(self.index, maturity - self.time)
        return value * self.xp.exp(-duration * self.read(Quantity.RATE) - float(convexity))

    def short_rate(self) -> Array:
        """The domestic short rate now."""
        discounts = self.timetable.dynamics.paid_in.discount([self.time, self.time + _RATE_PROBE])
        forward, rates = float(-np.diff(np.log(discounts))[0] / _RATE_PROBE), self.timetable.rates
        if not rates:
            return forward
        return self.read(Quantity.RATE) + (forward + float(rates[0].convexity[self.index]))
