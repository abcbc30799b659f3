"""A batch of paths at one time, as a payoff sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import ROUNDING
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.underlying import ALONE, BASKET, Underlying, underlying_of
from gpu_lsv.pricing.batch import Batch
from gpu_lsv.pricing.timetable import Window


class Corridor:
    """One or two barriers that are watched continuously. `Path.corridor` makes it."""

    _batch: Batch
    _window: Window
    _began_inside: Array = None
    _final: Array = None

    def _open(self, batch: Batch, window: Window) -> None:
        timetable, self._batch, self._window = batch.simulator.timetable, batch, window
        self._closes = int(index_of(timetable.times, window.closes))
        self._barriers = window.barriers(timetable.times)
        lasts = window.closes > window.opens + ROUNDING and bool(self._barriers)
        watched = lasts and timetable.foresees(window)
        if lasts and not watched:
            batch.unforeseen.append(window)
        # The bridge could spare a path that begins just outside, and so could a bumped spot.
        if batch.index or not watched or window.distance(batch.simulator.dynamics) <= 0:
            self._began_inside = self._inside()
        if not watched or self._closes == batch.index:
            self._final = self._began_inside.astype(np.float64)

    def _inside(self) -> Array:
        return self._batch.inside(self._window.underlying, self._window.lower, self._window.upper)

    @property
    def survival(self) -> Array:
        """Each path's chance of having touched neither barrier so far, given its steps."""
        batch = self._batch
        if self._final is not None:
            return self._final.copy()
        if batch.index == self._barriers[0].opens:
            return self._inside().astype(np.float64)
        survival = batch.survival(self._barriers[0]).astype(np.float64)
        for barrier in self._barriers[1:]:
            survival *= batch.survival(barrier)
        if self._began_inside is not None:
            survival *= self._began_inside
        if batch.index in batch.simulator.timetable.drops:  # no step has seen this drop yet
            survival *= self._inside()
        return survival


class Account:
    """What one contract has paid and opened on a batch."""

    def __init__(self, batch: Batch, number: int) -> None:
        self.batch, self.number = batch, number
        self.paid: Array = 0.0
        self.corridors: list[Corridor] = []
        self.drops_seen = batch.drops

    def path(self) -> Path:
        """The contract's own view. Several assets have no one spot until it chooses."""
        return _view(self, Underlying() if len(self.batch.drops) == 1 else None)

    def close_corridors(self) -> None:
        """Fix the survival of those that close now."""
        for corridor in self.corridors:
            if corridor._final is None and corridor._closes == self.batch.index:
                corridor._final = corridor.survival


class Path:
    """What a payoff may read and do. Arrays are new, of the module `xp`, with one entry a path."""

    _account: Account
    _batch: Batch
    _chosen: Underlying | None

    @property
    def xp(self) -> Any:
        """NumPy, or CuPy on a device."""
        return self._batch.xp

    @property
    def count(self) -> int:
        """The number of paths in the batch."""
        return self._batch.count

    @property
    def paid(self) -> Array:
        """Today's value of all that this payoff has paid so far."""
        return self._account.paid

    @property
    def time(self) -> float:
        """Now, in years from today."""
        return self._batch.time

    @property
    def discount(self) -> Array:
        """Today's value of 1 paid now: a number, or under stochastic rates one for each path."""
        return self._batch.discount()

    @property
    def short_rate(self) -> Array:
        """The domestic short rate now, as a decimal: a number, or one for each path."""
        return self._batch.short_rate()

    @property
    def forward(self) -> float:
        """Today's forward for delivery now. At time 0 it is today's spot."""
        forwards, now = self._batch.simulator.forwards, self._batch.index
        return float(self._underlying.value(np, lambda asset: forwards[asset][now]))

    @property
    def spot(self) -> Array:
        """S now. On an ex-date that is after the drop."""
        return self._underlying.value(self.xp, self._batch.spot)

    @property
    def assets(self) -> tuple[str, ...]:
        """The names of a basket's assets. A single model has none."""
        return self._batch.simulator.dynamics.names

    @property
    def spots(self) -> Array:
        """Every asset's S now, with shape (assets, paths)."""
        return self.xp.stack([self._batch.spot(asset) for asset in range(len(self._batch.drops))])

    @property
    def dividend(self) -> Array:
        """The log-return that ex-dates have taken from the spot since this payoff last looked."""
        batch, seen = self._batch, self._account.drops_seen
        if batch.drops is seen:
            return 0.0
        kept = self._underlying.value(
            self.xp, lambda asset: batch.spot(asset) * self.xp.exp(batch.drops[asset] - seen[asset])
        )
        return self.xp.log(kept / self.spot)

    @property
    def variance(self) -> Array:
        """The factor's ξ² now, without the leverage."""
        if self._underlying.kind != ALONE:
            raise InputError(
                f"it reads the variance of a {self._underlying.kind}, which has no factor of its "
                "own; read that of one asset, with path.on(name)."
            )
        return self._batch.variance(self._underlying.assets[0])

    @property
    def step_variance(self) -> Array:
        """The variance of ln S over the step just taken: ∫L² ξ² dt, with no cash dividends."""
        underlying, batch, xp = self._underlying, self._batch, self.xp
        variances = [batch.step_variance(asset) for asset in underlying.assets]
        if underlying.kind == ALONE:
            return variances[0]
        terms, level = xp.stack(underlying.terms(batch.spot)), self.spot
        if underlying.kind != BASKET:
            return xp.where(terms == level, xp.stack(variances), 0.0).max(axis=0)
        pairs = np.ix_(underlying.assets, underlying.assets)
        correlation = xp.asarray(batch.simulator.dynamics.spot_correlation[pairs])
        deviations = terms / level * xp.sqrt(xp.stack(variances))
        return (deviations * (correlation @ deviations)).sum(axis=0)

    def on(
        self,
        underlying: str,
        weights: Sequence[float] | None = None,
        initial: Sequence[float] | None = None,
    ) -> Path:
        """The same paths, with `spot`, `inside` and `corridor` for one underlying of a basket.

        Args:
            underlying: "worst-of", "best-of" or "basket", whose levels are performances, or an
                asset's name.
            weights: For "basket": one for each asset, of 0 or more.
            initial: Each asset's spot at a performance of 1. The default is today's.
        """
        dynamics = self._batch.simulator.dynamics
        return _view(self._account, underlying_of(dynamics, underlying, weights, initial))

    def bond(self, maturity: float) -> Array:
        """The value now of 1 paid later: a number, or under stochastic rates one for each path.

        Args:
            maturity: In years from today.
        """
        return self._batch.bond(require_number("maturity", maturity, at_least=self.time - ROUNDING))

    def inside(self, lower: float | None = None, upper: float | None = None) -> Array:
        """Whether lower < S < upper now. This is quicker than reading `spot`.

        Args:
            lower: A level of the spot, or None for no limit.
            upper: Likewise.
        """
        return self._batch.inside(self._underlying, lower, upper)

    def corridor(
        self, lower: float | None = None, upper: float | None = None, *, until: float | None = None
    ) -> Corridor:
        """Watch one or two barriers continuously from now on. Read the result's `survival`.

        Args:
            lower: A level of the spot, or None for no barrier.
            upper: Likewise.
            until: When the watch ends, in years from today. The default is the expiry.
        """
        require_barriers(lower, upper)
        expiry = self._batch.simulator.timetable.looks[self._account.number].expiry
        window = Window(
            owner=self._account.number,
            underlying=self._underlying,
            lower=lower,
            upper=upper,
            opens=self.time,
            closes=expiry if until is None else min(require_number("until", until), expiry),
        )
        corridor = Corridor()
        corridor._open(self._batch, window)
        self._account.corridors.append(corridor)
        return corridor

    def pay(self, amount: Array) -> None:
        """Pay cash now.

        Args:
            amount: In the currency of the price: one for each path, or one for all.
        """
        if getattr(amount, "shape", None) not in ((self.count,), ()) and not isinstance(
            amount, int | float
        ):
            found = f"shape {amount.shape}" if hasattr(amount, "shape") else type(amount).__name__
            raise InputError(
                f"it pays {found} at t = {self.time:g}; give a number, or an array of shape "
                f"({self.count},) with one for each path."
            )
        if isinstance(amount, int | float) and amount == 0:
            return
        value, paid = self.discount * amount, self._account.paid
        self._account.paid = value if isinstance(paid, float) and not paid else paid + value

    @property
    def _underlying(self) -> Underlying:
        if self._chosen is None:
            raise InputError(
                f"it asks for one spot, and the basket has {', '.join(self.assets)}; give it an "
                "underlying, or read path.spots or path.on(...)."
            )
        return self._chosen


def _view(account: Account, underlying: Underlying | None) -> Path:
    path = Path()
    path._account, path._batch, path._chosen = account, account.batch, underlying
    return path


def require_barriers(lower: float | None, upper: float | None) -> None:
    """Refuse barriers that are not positive or not in order. None is no barrier."""
    for name, level in (("lower", lower), ("upper", upper)):
        if level is not None:
            require_number(name, level, above=0)
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"lower is {lower:g} and upper is {upper:g}; give lower below upper.")
