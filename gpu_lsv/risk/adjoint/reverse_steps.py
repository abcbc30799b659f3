"""One asset's reverse sweep over the tape. kernels/adjoint.h does the work."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import NONE, Event, constant, named, rows_of
from gpu_lsv.backends.numpy.adjoint import CELLS, HATS
from gpu_lsv.payoffs.graph import Quantity
from gpu_lsv.risk.adjoint.hedge import Hedge
from gpu_lsv.risk.adjoint.legs import leg_arguments
from gpu_lsv.risk.adjoint.nodes import SweepMesh, as_lines
from gpu_lsv.risk.adjoint.payoff import Extra, Taped
from gpu_lsv.risk.adjoint.tape import Tape

_FAR = 1e9  # a gap before the first step


class AssetSweep:
    """Sweeps the batches of `tape` for asset `number`, net of its `hedge`."""

    def __init__(self, tape: Tape, number: int, mesh: SweepMesh, seed: int) -> None:
        self._tape, self._number, self.mesh, self.hedge = tape, number, mesh, Hedge(mesh)
        backend, ends = tape.backend, range(1, mesh.steps + 1)
        self.events = backend.xp.zeros(len(Event), dtype=np.int64)
        self.largest = 0.0
        """The largest weight that the bins take."""

        def seed_rows(quantity: Quantity | Extra) -> list[int]:
            return [tape.seed_rows.get(Taped(quantity, number, time), NONE) for time in ends]

        legs = leg_arguments(tape, number, seed)
        self._legs = legs.get("leg_count", 0)
        if legs:
            tape.after_batch.append(self._find_gaps)
        self._constants = backend.constants(
            "sweep",
            steps=mesh.steps,
            rows_per_time=tape.rows_per_time,
            x_row=tape.column(Quantity.X, number),
            variance_row=tape.column(Quantity.STEP_VARIANCE, number),
            bridge_start_row=tape.column(Extra.BRIDGE_START, number),
            domestic_row=tape.column(Quantity.RATE_INTEGRAL, 0),
            foreign_row=tape.column(Quantity.RATE_INTEGRAL, 1),
            seeds=rows_of(
                "Seeds",
                by_x=seed_rows(Quantity.X),
                by_variance=seed_rows(Quantity.STEP_VARIANCE),
                by_bridge_start=seed_rows(Extra.BRIDGE_START),
                block=mesh.block,
                ends_block=mesh.ends_block,
            ),
            **legs,
            frames=mesh.frames.rows(),
            slopes=mesh.slope_table(),
            quantos=_quantos(tape.system.rates[1].coefficients)
            if len(tape.system.rates) > 1
            else None,
        )

    def learn(self) -> None:
        """Show the hedge the batch on the tape, whose seeds are written."""
        tape, backend, ends = self._tape, self._tape.backend, self.mesh.block_ends.tolist()
        responses = backend.rows((len(ends), HATS + 1, tape.stride))
        self._launch(responses=responses)
        x, discount, seeds = np.ones((3, len(ends), tape.count))
        for block, time in enumerate(ends):
            x[block] = backend.to_host(tape[Taped(Quantity.X, self._number, time)])
            if tape.system.rates:
                discount[block] = np.exp(
                    -backend.to_host(tape[Taped(Quantity.RATE_INTEGRAL, 0, time)])
                )
            read = (
                Taped(Quantity.X, self._number, time),
                Taped(Extra.BRIDGE_START, self._number, time + 1),
            )
            rows = [tape.seed_rows[row] for row in read if row in tape.seed_rows]
            seeds[block] = sum(backend.to_host(tape.rows[row, : tape.count]) for row in rows)
        self.hedge.learn(x, discount, seeds, backend.to_host(responses)[..., : tape.count])

    def hold_hedge(self) -> None:
        """Sweep with the hedge as it now is."""
        self._constants |= self._tape.backend.constants("sweep", hedge=as_lines(self.hedge.slopes))

    def new_bins(self) -> Array:
        return self._tape.backend.xp.zeros(
            (self.mesh.steps, CELLS, 4 if self._legs else 2), dtype=np.int64
        )

    def sweep(self, bins: Array) -> Array:
        """Add the batch to `bins`. Returns rows of its paths: the hedge's seeds at the end of each
        block, and last the trade's adjoint today."""
        tape, blocks = self._tape, self.mesh.block_ends.size
        rows = tape.backend.rows((blocks + 3 + 2 * self._legs, tape.stride))
        self._launch(bins=bins, scale=self._scale, hedge_seeds=rows[:blocks], adjoint=rows[blocks:])
        return rows[: blocks + 1, : tape.count]

    def at_nodes(self, bins: Array) -> Floats:
        """The sums of `bins` at each step's nodes."""
        left, right, *_ = np.moveaxis(self._tape.backend.to_host(bins), -1, 0)
        return (np.pad(left, ((0, 0), (0, 1))) + np.pad(right, ((0, 0), (1, 0)))) / self._scale

    def barrier_seeds(self, bins: Array) -> Floats:
        """What the barriers add at each time to the seeds, and to the seeds over eˣ: (2, times).

        A step shares its own between its two ends, unless it ends just before a dividend.
        """
        curves, times = self.mesh.asset.curves, self.mesh.times
        if not self._legs:
            return np.zeros((2, times.size))
        sums = self._tape.backend.to_host(bins)[..., 2:].sum(axis=1).T / self._scale
        sums[1] *= curves.has_cash_dividends
        later = sums / 2 * (curves.forward(times[1:], True) == curves.forward(times[1:]))
        return np.pad(sums - later, ((0, 0), (0, 1))) + np.pad(later, ((0, 0), (1, 0)))

    def _find_gaps(self) -> None:
        self._launch(adjoint=self._tape.backend.rows((3 + 2 * self._legs, self._tape.stride), _FAR))

    @property
    def _scale(self) -> float:
        return constant("MOST_SWEEP_UNITS") / self.largest

    def _launch(self, **arguments: Any) -> None:
        tape = self._tape
        tape.backend.bind(
            "sweep",
            tape=tape.rows,
            first=tape.first,
            count=tape.count,
            stride=tape.stride,
            events=self.events,
            **self._constants,
            **arguments,
        )()


def _quantos(coefficients: Floats) -> Floats:
    c = named("ShortRate", coefficients)
    loads = {"load": c.quanto * c.load, "integral_load": c.quanto * c.integral_load}
    return rows_of("Quanto", decay=c.decay, duration=c.duration, **loads)
