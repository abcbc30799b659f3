"""A batch of pricing paths, which runs ahead in one launch and is then read time by time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend
from gpu_lsv.engine.collectors import Fixings, Survival
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.model.dynamics import JointDynamics, frozen_system
from gpu_lsv.payoffs.underlying import ALONE, Underlying
from gpu_lsv.pricing.bridge import watched_barrier
from gpu_lsv.pricing.timetable import BarrierKey, Timetable, Window

_RATE_PROBE = 1e-6  # in years; the forward rate is constant between a curve's nodes


class Simulator:
    """A model on a timetable: what all batches share."""

    def __init__(
        self, dynamics: JointDynamics, timetable: Timetable, backend: Backend, noise: Noise
    ) -> None:
        self.dynamics, self.timetable, self.backend = dynamics, timetable, backend
        times = timetable.times
        self.system, self.rule = frozen_system(
            dynamics, times, backend, noise, keeps_last_step=True
        )
        barriers = [watched_barrier(dynamics, self.system, *it) for it in timetable.closing.items()]
        self.survival = Survival(self.system, barriers, dynamics.spot_correlation)
        self.survival_rows = dict(zip(timetable.closing, self.survival.rows, strict=True))
        always = [r for a in self.system.assets for r in (a.row, a.row + 1, a.last_step_row + 1)]
        always += [row + k for row in self.system.rate_rows[:1] for k in (0, 1)]
        kept = {
            j: always + sorted(self.survival_rows[key] for key in timetable.reading.get(j, ()))
            for j in timetable.stops
            if j > 0
        }
        self.fixings = Fixings(self.system, kept, backend.fixing_rows)
        self.forwards = [asset.curves.forward(times).tolist() for asset in dynamics.assets]
        self.floors = [asset.curves.floor(times).tolist() for asset in dynamics.assets]
        self.discounts: list[float] = dynamics.paid_in.discount(times).tolist()

    @property
    def bytes_per_path(self) -> int:
        """The memory of the state and the fixings."""
        return self.system.bytes_per_particle + self.fixings.rows * self.backend.real.itemsize


class Batch:
    """Paths `first` to `first + count`, at the time `index`. Arrays are in float64.

    Each asset's x moves by its entry of `jumps` just after today's fixing.
    """

    def __init__(
        self, simulator: Simulator, first: int, count: int, jumps: Sequence[float] = ()
    ) -> None:
        self.simulator, self.count, self.index, self.xp = simulator, count, 0, simulator.backend.xp
        self.unforeseen: list[Window] = []
        """Corridors that were opened although the kernels do not watch them."""
        self.drops: tuple[Array, ...] = (0.0,) * len(simulator.dynamics.assets)
        """For each asset, the sum of ln(S before / S after) over the ex-dates so far."""
        self._particles, self._jumps = Particles(simulator.system, first, count), jumps
        simulator.survival.start(self._particles)
        simulator.fixings.start(self._particles)
        self._spans, self._reached = iter(simulator.fixings.spans), 0
        self._spots: dict[int, Array] = {}

    @property
    def time(self) -> float:
        """Now, in years."""
        return float(self.simulator.timetable.times[self.index])

    def move_to(self, index: int) -> None:
        """Go on to the next of the timetable's stops."""
        simulator = self.simulator
        if index > self._reached:
            for asset, jump in enumerate(self._jumps if self._reached == 0 else ()):
                self._particles.x(asset)[:] += jump
            span, collectors = next(self._spans), [simulator.survival, simulator.fixings]
            simulator.backend.run(self._particles, simulator.rule, collectors, span)
            self._reached = span.stop
        self.index, self._spots = index, {}
        if index in simulator.timetable.drops:
            self.drops = tuple(past + self._drop(asset) for asset, past in enumerate(self.drops))

    def finish(self) -> None:
        """Free the paths, before the next batch takes its own."""
        self.simulator.fixings.finish()
        del self._particles

    def _row(self, row: int) -> Array:
        return self.simulator.fixings[self.index, row]

    def _x(self, asset: int) -> Array:
        return self._row(self.simulator.system.assets[asset].row)

    def _drop(self, asset: int) -> Array:
        curves = self.simulator.dynamics.assets[asset].curves
        forward, floor = (
            float(curves.forward(self.time, True)),
            float(curves.floor(self.time, True)),
        )
        before = (forward - floor) * self.xp.exp(self._x(asset).astype(np.float64)) + floor
        return self.xp.log(before / self.spot(asset))

    def spot(self, asset: int) -> Array:
        """S now. It is computed once for all payoffs, so do not write to it."""
        if asset not in self._spots:
            floor = self.simulator.floors[asset][self.index]
            spot = self._spots[asset] = self.xp.exp(self._x(asset).astype(np.float64))
            spot *= self.simulator.forwards[asset][self.index] - floor
            if floor:
                spot += floor
        return self._spots[asset]

    def variance(self, asset: int) -> Array:
        """ξ² now."""
        system = self.simulator.system
        unit = float(system.factors[asset].unit[self.index])
        return self._row(system.assets[asset].row + 1).astype(np.float64) * unit

    def step_variance(self, asset: int) -> Array:
        """The variance of ln S over the last step, with no drop."""
        variance = self._row(self.simulator.system.assets[asset].last_step_row + 1).astype(
            np.float64
        )
        curves = self.simulator.dynamics.assets[asset].curves
        if not curves.has_cash_dividends:
            return variance
        forward, floor = (
            float(curves.forward(self.time, True)),
            float(curves.floor(self.time, True)),
        )
        pure = (forward - floor) * self.xp.exp(self._x(asset).astype(np.float64))
        return variance * (pure / (pure + floor)) ** 2

    def inside(self, underlying: Underlying, lower: float | None, upper: float | None) -> Array:
        """Whether lower < the underlying < upper now. None is no barrier."""
        low, high = lower or -np.inf, np.inf if upper is None else upper
        if underlying.kind != ALONE:
            value = underlying.value(self.xp, self.spot)
            return (value > low) & (value < high)
        (asset,), (initial,) = underlying.assets, underlying.initial
        floor = self.simulator.floors[asset][self.index]
        pure = self.simulator.forwards[asset][self.index] - floor
        low, high = (
            float(np.log((level - floor) / pure)) if level > floor else -np.inf
            for level in (low * initial, high * initial)
        )
        return (self._x(asset) > low) & (self._x(asset) < high)

    def survival(self, key: BarrierKey) -> Array:
        """A barrier's survival so far, in the type of the state. Do not write to it."""
        return self._row(self.simulator.survival_rows[key])

    def discount(self) -> Any:
        """Today's value of 1 paid now: an array under stochastic rates, and otherwise a number."""
        discount = self.simulator.discounts[self.index]
        return discount * self.xp.exp(-self._rate(1)) if self.simulator.system.rates else discount

    def bond(self, maturity: float) -> Any:
        """The value now of 1 paid at `maturity`."""
        simulator, rates = self.simulator, self.simulator.system.rates
        value = (
            float(simulator.dynamics.paid_in.discount(maturity)) / simulator.discounts[self.index]
        )
        if not rates:
            return value
        duration, convexity = rates[0].bond_exponents(self.index, maturity - self.time)
        return value * self.xp.exp(-duration * self._rate(0) - float(convexity))

    def short_rate(self) -> Any:
        """The domestic short rate now."""
        discounts = self.simulator.dynamics.paid_in.discount([self.time, self.time + _RATE_PROBE])
        forward, rates = (
            float(-np.diff(np.log(discounts))[0] / _RATE_PROBE),
            self.simulator.system.rates,
        )
        return (
            self._rate(0) + (forward + float(rates[0].convexity[self.index])) if rates else forward
        )

    def _rate(self, row: int) -> Array:
        """The domestic rate's y for row 0, and the integral of r − f for row 1."""
        return self._row(self.simulator.system.rate_rows[0] + row).astype(np.float64)
