"""A system: its components, their correlation and noise, and the time grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import NONE, Event, factor_kind, named, rows_of
from gpu_lsv.backends.numpy.step import Updates
from gpu_lsv.dynamics.component import Component
from gpu_lsv.dynamics.factor import Plan
from gpu_lsv.dynamics.hull_white import RatePlan, move_rate
from gpu_lsv.dynamics.spot import move_spot, spot_component
from gpu_lsv.engine.array_code import ArrayCode
from gpu_lsv.engine.correlation import Correlation, cholesky_factors
from gpu_lsv.engine.noise import Noise, plan_bridge

_EVENT_NAMES = {
    Event.VIOLATED: "c_min_violations",
    Event.TAMED: "tamed_steps",
    Event.OUTSIDE: "outside_grid",
    Event.CAPPED: "capped_weights",
}
_LONE_CHANNELS = ("factor", "spot", "held", "second")
"""One asset with no rates has these in fixed places, whichever of them it takes."""
_DRIVERS = ("factor", "spot", "rate")
"""The channels that are increments of the model's Brownian motions, which Sobol points steer."""


class System:
    """An asset for each of `factors`, whose leverage table has so many `cells`, and the `rates`.

    `drift` is 1 for a log-price and 0 in Bachelier form. With `half_step` the spot takes a normal
    to hold back. With `keeps_last_step` the state keeps x before each step, and its variance.
    """

    def __init__(
        self,
        backend: Backend,
        times: Floats,
        factors: Sequence[Plan],
        cells: Sequence[int],
        noise: Noise,
        *,
        rates: Sequence[RatePlan] = (),
        correlation: Correlation | None = None,
        drift: float = 1.0,
        half_step: bool = False,
        keeps_last_step: bool = False,
    ) -> None:
        self.backend, self.times, self.noise, self.rates = backend, times, noise, rates
        self.drift = drift
        self.array_codes = {
            number: ArrayCode(plan, times, backend)
            for number, plan in enumerate(factors)
            if plan.code is not None
        }
        self.factors = [
            self.array_codes[number].plan if number in self.array_codes else plan
            for number, plan in enumerate(factors)
        ]
        self.updates = Updates(
            [(f.struct, f.update) for f in factors],
            move_spot,
            move_rate,
            [f.feedback for f in factors],
        )
        self.events = backend.xp.zeros(len(Event), dtype=np.int64)
        self.rows = 0
        """How many rows the state has."""
        self._coefficients: list[Floats] = []

        spots = [spot_component(plan, drift) for plan in factors]
        taken = [(0, "held")] * half_step
        for number, (plan, spot) in enumerate(zip(factors, spots, strict=True)):
            taken += [(number, name) for name in (*plan.channels, *spot.channels)]
        taken += [(which, name) for which, rate in enumerate(rates) for name in rate.channels]
        joint = len(factors) > 1 or bool(rates)
        self.channels = taken if joint else [(0, name) for name in _LONE_CHANNELS]
        place = {channel: self.channels.index(channel) for channel in taken}

        assets = np.array(
            [
                self._place_asset(number, spot, cells, place, keeps_last_step)
                for number, spot in enumerate(spots)
            ]
        )
        rate_places = np.array([self._place_rate(k, rate, place) for k, rate in enumerate(rates)])
        self.assets = [named("Asset", row) for row in assets]
        self.rate_places = [named("Rate", row) for row in rate_places]
        coefficients = np.hstack(self._coefficients)
        self.arguments = {"events": self.events} | backend.constants(
            "step",
            grid_steps=times.size - 1,
            asset_count=len(factors),
            assets=assets,
            factor_kind=self.assets[0].factor_kind,
            keeps_last_step=keeps_last_step,
            rate_count=len(rates),
            rates=rate_places if rates else None,
            coefficients=coefficients,
            coefficients_per_step=coefficients.shape[1],
            idle_channels=sum(1 << c for c, own in enumerate(self.channels) if own not in place),
            **self._noise_arguments(correlation, joint),
        )

    @property
    def bytes_per_particle(self) -> int:
        """The memory of the state, with the normals and the arrays of array code."""
        rows = self.rows + len(self.channels) * bool(self.array_codes)
        return rows * self.backend.real.itemsize + 8 * sum(f.code_rows for f in self.factors)

    def add_rows(self, count: int) -> int:
        """Make room in the state, before any particles start. Returns the first of the rows."""
        self.rows += count
        return self.rows - count

    def counts(self) -> dict[str, int]:
        """The repairs made so far on all ranks, in particle-steps. This waits for a device."""
        for code in self.array_codes.values():
            code.require_valid()
        events = self.backend.to_host(self.backend.total(self.events))
        return {name: int(events[event]) for event, name in _EVENT_NAMES.items()}

    def _add(self, component: Component) -> tuple[int, int]:
        """Where a component's rows of state and its coefficients begin."""
        offset = sum(block.shape[1] for block in self._coefficients)
        self._coefficients.append(component.coefficients)
        return self.add_rows(len(component.rows)), offset

    def _place_asset(
        self,
        number: int,
        spot: Component,
        cells: Sequence[int],
        place: dict[tuple[int, str], int],
        keeps_last_step: bool,
    ) -> Any:
        plan = self.factors[number]
        row, spot_coefficients = self._add(spot)
        variance_row, factor_coefficients = self._add(plan)
        return rows_of(
            "Asset",
            factor_kind=factor_kind(plan.struct),
            modes=len(plan.rows) - 1,
            row=row,
            variance_row=variance_row,
            last_step_row=self.add_rows(1) if keeps_last_step else NONE,
            step_variance_row=self.add_rows(1) if keeps_last_step else NONE,
            spot_coefficients=spot_coefficients,
            factor_coefficients=factor_coefficients,
            first_cell=sum(cells[:number]),
            cells=cells[number],
            **{f"{name}_channel": place.get((number, name), NONE) for name in _LONE_CHANNELS},
        )

    def _place_rate(self, which: int, rate: RatePlan, place: dict[tuple[int, str], int]) -> Any:
        row, coefficients = self._add(rate)
        return rows_of(
            "Rate",
            row=row,
            integral_row=row + rate.rows.index("integral of r - f"),
            coefficients=coefficients,
            channel=place[which, "rate"],
        )

    def _noise_arguments(self, correlation: Correlation | None, joint: bool) -> dict[str, Any]:
        noise, steps = self.noise, self.times.size - 1
        first_term = end_term = loadings = np.zeros(steps, int)
        arguments: dict[str, Any] = {
            "seed": noise.seed,
            "stream": int(noise.stream),
            "antithetic": noise.antithetic,
            "replicate_size": noise.replicate_size,
            "channels": len(self.channels),
        }
        if noise.knots:
            drivers = [c for c, (_, name) in enumerate(self.channels) if name in _DRIVERS]
            bridge = plan_bridge(noise, self.times, len(drivers))
            first_term, end_term = bridge.first_term, bridge.end_term
            arguments |= bridge.arguments | {
                "bridged_channels": drivers,
                "bridged_count": len(drivers),
                "bridge_row": self.add_rows(-(-len(drivers) // 2)),  # pairs share their bridge
            }
        if joint:
            rho = np.column_stack([np.broadcast_to(plan.rho, steps) for plan in self.factors])
            rates = [plan.rate for plan in self.rates]
            arguments["loadings"], loadings = cholesky_factors(
                self.channels, rho, correlation, rates
            )
        return arguments | {
            "noise_steps": rows_of(
                "NoiseStep", first_term=first_term, end_term=end_term, loadings=loadings
            )
        }
