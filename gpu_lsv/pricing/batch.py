"""A batch of pricing paths. The kernels run the program on it, and array code may read it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend, Part, Run
from gpu_lsv.backends.layout import NONE, mode_row
from gpu_lsv.engine.collectors import Survival
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.model.dynamics import JointDynamics, frozen_system
from gpu_lsv.payoffs.future import Future, Timetable
from gpu_lsv.payoffs.graph import Observation, Quantity
from gpu_lsv.payoffs.tracer import Program
from gpu_lsv.payoffs.windows import BarrierKey, Window
from gpu_lsv.pricing.bridge import watched_barrier
from gpu_lsv.pricing.vix import vix_functions


class Simulator:
    """A model on a time grid, with a `program` and further `windows`: what all batches share."""

    def __init__(
        self,
        dynamics: JointDynamics,
        times: Floats,
        backend: Backend,
        noise: Noise,
        program: Program | None = None,
        windows: Sequence[Window] = (),
    ) -> None:
        self.backend, self.program, self.windows = backend, program, windows
        self.timetable = Timetable(dynamics, times, vix_functions(dynamics, times, noise.seed))
        self.system, self.rule = frozen_system(
            dynamics, times, backend, noise, keeps_last_step=True
        )
        recordings = program.recordings.values() if program else ()
        self.closing: dict[BarrierKey, int] = {}
        """The last time at which anyone watches each barrier."""
        for window in (*(window for one in recordings for window in one.windows), *windows):
            closes = self.timetable.indices(window.closes)
            for key in window.barriers(times):
                self.closing[key] = max(self.closing.get(key, 0), closes)
        barriers = [watched_barrier(dynamics, self.system, *it) for it in self.closing.items()]
        self.survival = Survival(self.system, barriers, dynamics.spot_correlation)
        self._survival_rows = dict(zip(self.closing, self.survival.rows, strict=True))
        self.alive_row = self.system.add_rows(1) if program and program.needed else NONE
        self.instructions: dict[str, Any] = {}
        """The program's fields of the kernels' `Step`, but for its registers."""
        if program and recordings:
            fields = program.bytecode.arguments(times.size - 1, self._operand, self.alive_row)
            self.instructions = backend.constants("step", alive_row=self.alive_row, **fields)

    def locate(self, observation: Observation) -> tuple[int, float]:
        """The row of the state that holds an observation, and its unit."""
        quantity, of, time = observation
        if quantity is Quantity.SURVIVAL:
            return self._survival_rows[cast(BarrierKey, of)], 1.0
        if quantity is Quantity.MODE:
            return mode_row(self.system.assets[0], cast(int, of)), 1.0
        if quantity is Quantity.LAMBDA:
            return self.rule.lambda_row, 1.0
        if quantity in (Quantity.RATE, Quantity.RATE_INTEGRAL):
            rate = self.system.rate_places[0]
            return (rate.row if quantity is Quantity.RATE else rate.integral_row), 1.0
        asset, factor = self.system.assets[cast(int, of)], self.system.factors[cast(int, of)]
        if quantity is Quantity.VARIANCE:
            return asset.variance_row, float(factor.unit[time])
        return (asset.row if quantity is Quantity.X else asset.step_variance_row), 1.0

    def _operand(self, observation: Observation) -> tuple[int, float]:
        """As `Bytecode.arguments` asks. Of today's quantities, only the variance is not 0."""
        row, unit = self.locate(observation)
        if observation.time == 0:
            unit *= self.system.factors[cast(int, observation.of)].start
        return row, unit


class Batch(Future):
    """Paths `first` to `first + count`. Arrays are in float64.

    Each asset's x moves by its entry of `jumps` just after today's fixing. A program needs
    `registers`, whose rows are as long as those of the state.
    """

    def __init__(
        self,
        simulator: Simulator,
        first: int,
        count: int,
        jumps: Sequence[float] = (),
        registers: Array = None,
    ) -> None:
        super().__init__(simulator.timetable)
        self.simulator, self.count, self.xp = simulator, count, simulator.backend.xp
        self.unforeseen: list[Window] = []
        """Corridors that were opened although the kernels do not watch them."""
        self.particles, self._jumps = Particles(simulator.system, first, count), jumps
        simulator.survival.start(self.particles)
        if simulator.alive_row != NONE:
            self.particles.state[simulator.alive_row] = 1
        self.collectors: list[Part] = [simulator.survival]
        if simulator.instructions:
            self.collectors.append(Part())
            self.collectors[-1].arguments = simulator.instructions | {"registers": registers}

    def read(self, quantity: Quantity, of: Hashable = 0) -> Array:
        row, unit = self.simulator.locate(Observation(quantity, of, self.index))
        values = self.particles.state[row, : self.count].astype(np.float64)
        return values if unit == 1 else values * unit

    def watch(self, window: Window) -> bool:
        closes, keys = self.timetable.indices(window.closes), window.barriers(self.timetable.times)
        is_watched = all(self.simulator.closing.get(key, -1) >= closes for key in keys)
        self.unforeseen += [window] * (not is_watched)
        return is_watched

    def run_to(self, index: int) -> Run:
        """What takes the paths on to a later time, for the backend to launch."""
        for asset, jump in enumerate(self._jumps if self.index == 0 else ()):
            self.particles.x(asset)[:] += jump
        return Run(self.particles, self.simulator.rule, self.collectors, range(self.index, index))

    def _advance(self, index: int) -> None:
        self.simulator.backend.run_together([self.run_to(index)])
