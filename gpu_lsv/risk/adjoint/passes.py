"""Passes over some paths: record a batch, run the payoff backwards, and sweep each asset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import TILE, Event
from gpu_lsv.backends.numpy.adjoint import CELLS
from gpu_lsv.backends.numpy.program import Operation
from gpu_lsv.engine.noise import Noise
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.graph import DIVIDE, Quantity
from gpu_lsv.risk.adjoint.payoff import Extra, Taped
from gpu_lsv.risk.adjoint.reverse import seeds_of
from gpu_lsv.risk.adjoint.reverse_steps import AssetSweep
from gpu_lsv.risk.adjoint.tape import Tape, TapeProgram

_LEARNING_BATCH = 2048  # the same on every machine, since sums in float32 depend on it
# The bins take weights up to this many times the largest seed of the trial paths. If one is larger
# still, its replicate runs again with more room, so that none is ever cut.
_FIRST_ROOM, _MORE_ROOM = 64.0, 64.0
_LEAST_SEED, _MOST_RERUNS = 1e-9, 12
_SPOTS = (Quantity.X, Extra.BRIDGE_START)


class Sums(NamedTuple):
    """Means over some paths. All but the first have an axis for the assets."""

    values: Floats
    """The price, then the payments of each date."""
    by_forward: Floats
    """The seeds at each time."""
    by_floor: Floats
    """The seeds over eˣ at each time."""
    adjoints: Floats
    """The hedge's seeds at the end of each block, then the trade's adjoint today."""
    residual: Floats
    """By ln L at each step's nodes, net of the hedge."""
    hedge: Floats
    """The slopes of its vanillas."""


class _Reverse:
    """The payoff's values and seeds, for kernels of some `widths`."""

    def __init__(self, joint: JointDynamics, tape: Tape, widths: Floats) -> None:
        payoff, graph = tape.payoff, tape.payoff.graph
        found = seeds_of(payoff, widths.tolist())
        seeds = {row: found.get(row, graph.zero) for row in tape.seed_rows}
        spots = [row for row in seeds if row.quantity in _SPOTS]
        floors = [row for row in spots if joint.assets[row.asset].curves.has_cash_dividends]
        over_stock = [
            graph.apply(DIVIDE, seeds[row], graph.apply(Operation.EXP, payoff.load(row)))
            for row in floors
        ]
        values = [payoff.price, *payoff.payments.values()]
        self._program = TapeProgram(tape, [*values, *seeds.values(), *over_stock])
        self._tape, self._seeds = tape, slice(len(values), len(values) + len(seeds))
        self._rows, self._floors = list(seeds), floors
        self._shape = (len(joint.assets), tape.steps + 1)

    def write_seeds(self) -> Array:
        """Put the seeds of the batch on the tape. Returns all the outputs."""
        outputs, tape = self._program(), self._tape
        tape.rows[len(tape.rows) - len(self._rows) :, : tape.count] = outputs[self._seeds]
        return outputs

    def largest_seed(self, outputs: Array) -> float:
        """Of a path's seeds together."""
        return float(self._tape.backend.to_host(abs(outputs[self._seeds]).sum(axis=0)).max())

    def split(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """The first three fields of `Sums`, from the outputs' means."""
        values, seeds, floors = np.split(means, [self._seeds.start, self._seeds.stop])
        return values, self._by_time(self._rows, seeds), self._by_time(self._floors, floors)

    def _by_time(self, rows: Sequence[Taped], means: Floats) -> Floats:
        sums = np.zeros(self._shape)
        for row, mean in zip(rows, means.tolist(), strict=True):
            if row.quantity in _SPOTS:
                sums[row.asset, row.time - (row.quantity is Extra.BRIDGE_START)] += mean
        return sums


class Passes:
    """One trade's passes. `widths` are those of its jumps' kernels."""

    def __init__(
        self, joint: JointDynamics, tape: Tape, sweeps: Sequence[AssetSweep], widths: Floats
    ) -> None:
        self.tape, self._sweeps, self._largest = tape, sweeps, _LEAST_SEED
        self.has_jumps = bool(widths.size)
        self._reverses = [_Reverse(joint, tape, widths * k) for k in (1, 2)[: 1 + self.has_jumps]]

    def fit_hedges(self, first: Noise, second: Noise) -> bool:
        """Choose each asset's vanillas. The second trial paths are fresh, so that the errors of
        what was learnt on the first are independent of all that it is applied to.

        Returns whether the seeds are finite.
        """
        tape, reverse = self.tape, self._reverses[0]
        tape.use(first)
        for _ in tape.batches(0, first.replicate_size, _LEARNING_BATCH):
            largest = reverse.largest_seed(reverse.write_seeds())
            if not np.isfinite(largest):
                return False
            self._largest = max(self._largest, largest)
            for sweep in self._sweeps:
                sweep.learn()
        for sweep in self._sweeps:
            sweep.hedge.replicate_seeds()
            sweep.hold_hedge()
        tape.use(second)
        (found,) = self.means(0, second.replicate_size)
        if not np.isfinite(found.by_forward).all():
            return False
        self.refine_hedges(found.residual, found.by_forward, 1.0)
        for sweep in self._sweeps:
            sweep.events[:] = 0
        return True

    def refine_hedges(self, residual: Floats, by_forward: Floats, share: float) -> None:
        """Take a `share` of what some paths' means say that the hedges miss."""
        for number, sweep in enumerate(self._sweeps):
            sweep.hedge.absorb(residual[number], by_forward[number], share)
            sweep.hold_hedge()

    def empty(self, draws: int) -> Sums:
        """Zeros, with a first axis of `draws`."""
        mesh, each = self._sweeps[0].mesh, (draws, len(self._sweeps))
        return Sums(
            values=np.zeros((draws, 1 + len(self.tape.payoff.payments))),
            by_forward=np.zeros((*each, mesh.steps + 1)),
            by_floor=np.zeros((*each, mesh.steps + 1)),
            adjoints=np.zeros((*each, mesh.block_ends.size + 1)),
            residual=np.zeros((*each, mesh.steps, CELLS + 1)),
            hedge=np.zeros((*each, mesh.block_ends.size, CELLS + 1)),
        )

    def means(self, first: int, count: int, *, widened: bool = False) -> list[Sums]:
        """Over these paths: with the kernels as they are, and if `widened`, twice as wide too."""
        room, to_host = _FIRST_ROOM, self.tape.backend.to_host
        for _ in range(_MOST_RERUNS):
            for sweep in self._sweeps:
                sweep.largest, sweep.events[Event.CAPPED] = room * self._largest, 0
            found = self._means(self._reverses[: 1 + widened], first, count)
            if not any(to_host(sweep.events)[Event.CAPPED] for sweep in self._sweeps):
                break
            room *= _MORE_ROOM
        return found

    def counts(self) -> dict[str, int]:
        """The repairs of the replicates, in particle-steps."""
        backend = self.tape.backend
        events = backend.to_host(backend.total(sum(sweep.events for sweep in self._sweeps)))
        own = {"tamed_reverse_steps": int(events[Event.TAMED])}
        return self.tape.system.counts() | own

    def _means(self, reverses: Sequence[_Reverse], first: int, count: int) -> list[Sums]:
        sweeps, backend = self._sweeps, self.tape.backend
        bins = [[sweep.new_bins() for sweep in sweeps] for _ in reverses]
        totals: list[list[Floats]] = [[np.zeros(1)] * (1 + len(sweeps)) for _ in reverses]
        for _ in self.tape.batches(first, first + count):
            for reverse, own_bins, total in zip(reverses, bins, totals, strict=True):
                rows = [reverse.write_seeds(), *map(AssetSweep.sweep, sweeps, own_bins)]
                for k, own in enumerate(rows):
                    tiles = own.reshape(len(own), -1, TILE).sum(axis=2, dtype=np.float64)
                    for tile in backend.to_host(tiles).T:  # in one order, whatever the batch
                        total[k] = total[k] + tile
        found = []
        for reverse, own_bins, (outputs, *adjoints) in zip(reverses, bins, totals, strict=True):
            values, *seeds = reverse.split(outputs)
            barriers = np.stack(list(map(AssetSweep.barrier_seeds, sweeps, own_bins)), axis=1)
            residual = list(map(AssetSweep.at_nodes, sweeps, own_bins))
            parts = (
                np.array(one) / count for one in (values, *(barriers + seeds), adjoints, residual)
            )
            found.append(Sums._make([*parts, np.array([sweep.hedge.slopes for sweep in sweeps])]))
        return found
