"""A batch of paths with all its steps kept, and the programs that run on it.

The tape holds one small batch and is written over by the next, so its memory does not grow with
the paths.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Part
from gpu_lsv.backends.layout import NONE, TILE, padded, rows_of
from gpu_lsv.engine.collectors import Survival
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System
from gpu_lsv.model.dynamics import JointDynamics, frozen_system
from gpu_lsv.payoffs.bytecode import Bytecode
from gpu_lsv.payoffs.graph import Observation, Quantity
from gpu_lsv.risk.adjoint.payoff import MOVING, Extra, Taped, TapedPayoff, has_gap

_BATCH_DIVISOR = 16  # of the backend's batch, for each thread: the tape then stays near the cache
_MOST_BYTES = 1 << 26  # for each thread of a CPU
_FOUND_LATER = (Extra.GAP, Extra.CLOSEST_STEP)


class Tape(Part):
    """The rows that `payoff` and the sweep read, up to the time `steps`, on any of several noises.

    The first rows are the same for each time. Then come those that the program alone reads, and
    then the `seed_rows`, for its derivatives.
    """

    def __init__(
        self,
        joint: JointDynamics,
        times: Floats,
        steps: int,
        payoff: TapedPayoff,
        system: System,
    ) -> None:
        backend = system.backend
        self.backend, self.steps, self.payoff, self.system = backend, steps, payoff, system
        self._joint, self._times = joint, times
        kinds = MOVING[: 3 if payoff.barriers else 2]
        columns = [(kind, asset) for asset in range(len(joint.assets)) for kind in kinds]
        columns += [(Quantity.RATE_INTEGRAL, which) for which in range(len(self.system.rates))]
        self.rows_per_time, self._columns = len(columns), {one: k for k, one in enumerate(columns)}
        rows = [Taped(*one, time) for time in range(steps + 1) for one in columns]
        loads = [*payoff.loads.values(), Taped(Extra.SPIN, 0, 0)]
        loads += [
            row._replace(quantity=Extra.CLOSEST_STEP) for row in loads if row.quantity is Extra.GAP
        ]
        self._rows = {row: k for k, row in enumerate(dict.fromkeys([*rows, *loads]))}
        moving = [
            row
            for node, row in payoff.loads.items()
            if node in payoff.smooth and row.quantity in MOVING
        ]
        self.seed_rows = {row: len(self._rows) + k for k, row in enumerate(moving)}

        # A program's registers are in float64, and hold at most a few for each row that it reads.
        count = len(self._rows) + len(moving)
        bytes_each = count * backend.real.itemsize + 8 * 8 * len(payoff.loads)
        free = backend.require_room("Risk", TILE * bytes_each, "take fewer steps or dates")
        most = min(free // 2, _MOST_BYTES * backend.threads if backend.xp is np else free)
        wanted = backend.batch // _BATCH_DIVISOR * backend.threads
        self.batch = max(min(wanted, most // bytes_each) // TILE, 1) * TILE
        self.stride, self.first, self.count = 0, 0, 0
        self.after_batch: list[Callable[[], None]] = []
        """What finds the barriers' gaps."""
        self._size = count

    def column(self, quantity: Quantity | Extra, asset: int) -> int:
        """The place of a quantity among the rows of each time, or NONE."""
        return self._columns.get((quantity, asset), NONE)

    def place(self, row: Taped) -> int:
        """The number of a row, or NONE."""
        return self._rows.get(row, NONE)

    def __getitem__(self, row: Taped) -> Array:
        return self.rows[self._rows[row], : self.count]

    def use(self, noise: Noise) -> None:
        """Draw the batches that follow from this noise."""
        self.system, self._rule = frozen_system(
            self._joint, self._times, self.backend, noise, keeps_last_step=True
        )
        # The program itself watches a barrier that has no gap.
        barriers = [
            one if has_gap(one) else replace(one, steps=range(0)) for one in self.payoff.barriers
        ]
        self._survival = Survival(self.system, barriers, self._joint.spot_correlation)
        kept = [row for row in self._rows if row.time and row.quantity not in _FOUND_LATER]
        kept.sort(key=lambda row: row.time)
        times = [row.time for row in kept]
        self.arguments = self.backend.constants(
            "step",
            first_fixing=np.searchsorted(times, np.arange(self._times.size), side="right"),
            fixings=rows_of(
                "Fixing",
                source=[self._source(row) for row in kept],
                destination=[self._rows[row] for row in kept],
            ),
        )

    def batches(self, first: int, end: int, most: int | None = None) -> Iterator[int]:
        """Record these paths, a batch at a time. Gives the first of each."""
        batch = min(self.batch, most or self.batch)
        for start in range(first, end, batch):
            self._make_room(min(batch, end - start))
            particles = Particles(self.system, start, self.count)
            self._survival.start(particles)
            self.arguments["fixed"] = self.rows
            self.backend.run(particles, self._rule, [self._survival, self], range(self.steps))
            self.first = start
            for finish in self.after_batch:
                finish()
            yield start

    def locate(self, observation: Observation) -> tuple[int, float]:
        """The row that a program loads, and its unit."""
        row = observation.of
        assert isinstance(row, Taped)
        if row.quantity is Quantity.VARIANCE:
            return self._rows[row], self.system.factors[row.asset].unit[row.time]
        return self._rows[row], 1.0

    def _make_room(self, count: int) -> None:
        self.count = count
        if padded(count) == self.stride:
            return
        self.stride = padded(count)
        self.rows = self.backend.rows((self._size, self.stride))
        for row, place in self._rows.items():
            if row.quantity is Quantity.VARIANCE and not row.time:
                self.rows[place] = self.system.factors[row.asset].start
        # The golden ratio spreads the spins evenly, and no path's law depends on its place.
        spins = np.tile((np.arange(TILE) + 0.5) * (5**0.5 - 1) / 2 % 1, self.stride // TILE)
        self.rows[self._rows[Taped(Extra.SPIN, 0, 0)]] = self.backend.xp.asarray(spins)

    def _source(self, row: Taped) -> int:
        if row.quantity is Quantity.SURVIVAL:
            return self._survival.rows[row.asset]
        if row.quantity in (Quantity.RATE, Quantity.RATE_INTEGRAL):
            rate = self.system.rate_places[row.asset]
            return int(rate.row if row.quantity is Quantity.RATE else rate.integral_row)
        asset = self.system.assets[row.asset]
        places = {
            Quantity.X: asset.row,
            Quantity.VARIANCE: asset.variance_row,
            Extra.BRIDGE_START: asset.last_step_row,
            Quantity.STEP_VARIANCE: asset.step_variance_row,
        }
        return int(places[row.quantity])


class TapeProgram:
    """Computes some `outputs` of the payoff's graph on the tape."""

    def __init__(self, tape: Tape, outputs: Sequence[int]) -> None:
        self._tape, self._outputs = tape, len(outputs)
        bytecode = Bytecode(tape.payoff.graph, outputs)
        self._count, self._registers = bytecode.registers, None
        self._constants = tape.backend.constants("program", **bytecode.arguments(1, tape.locate, 0))

    def __call__(self) -> Array:
        """The outputs on the present batch, (outputs, paths), which the next call overwrites."""
        tape = self._tape
        if self._registers is None or self._registers.shape[1] != tape.stride:
            self._registers = tape.backend.xp.zeros((self._count, tape.stride))
        tape.backend.bind(
            "program",
            state=tape.rows,
            registers=self._registers,
            count=tape.count,
            stride=tape.stride,
            **self._constants,
        )()
        return self._registers[: self._outputs, : tape.count]
