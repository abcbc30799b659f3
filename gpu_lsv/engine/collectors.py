"""What a run records. kernels/collectors.h and kernels/barriers.h do the recording."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend, Part
from gpu_lsv.backends.layout import constant, rows_of
from gpu_lsv.backends.mesh import WEIGHT_CAP
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System

_GAIN_CAP = 16.0  # a return of 1600% in one step
_RATE_CAP = 64.0  # of a discounted rate times the spot over its forward
_PARTICLE_BITS = 30  # a particle's units are rounded through a 32-bit integer


def _most_units(particles: int) -> float:
    """What one particle may add, so that all of them together cannot overflow 63 bits."""
    return 2.0 ** min(_PARTICLE_BITS, 63 - particles.bit_length())


class VarianceBins(Part):
    """The number of particles and their ξ² in each of `cells`, in `frames[j]` after step j.

    `particles` is their number on all ranks. Under stochastic rates both are weighted by the
    discount factor, and two sums for the rates follow.
    """

    def __init__(self, system: System, frames: Frames, cells: int, particles: int) -> None:
        plan, most = system.factors[0], _most_units(particles)
        self.frames, self.weight_scale, self.rate_scale = (
            frames,
            most / WEIGHT_CAP,
            most / _RATE_CAP,
        )
        self.count_scale = self.weight_scale if system.rates else 1.0
        self.unit = np.ones(frames.width.size) if plan.mean is None else plan.mean[1:]
        """ξ² is binned in units of its mean, which may be far from the unit of the state."""
        self.sums = system.backend.xp.zeros((cells, 4 if system.rates else 2), dtype=np.int64)
        self.arguments = {"variance_bins": self.sums} | system.backend.constants(
            "step",
            bin_cells=cells,
            sums_per_cell=self.sums.shape[1],
            binning=rows_of(
                "Binning",
                center=frames.center,
                inverse_width=1 / frames.width,
                weight_scale=self.weight_scale / self.unit,
                discount_scale=self.count_scale,
                rate_scale=self.rate_scale,
                most_units=most,
            ),
        )


class ByReplicate(Part):
    """Integer sums in the field `FIELD`, whose first axis counts replicates from a run's first."""

    FIELD: str
    _backend: Backend

    def from_replicate(self, replicate: int) -> Part:
        """The same sums, for a run whose particles begin in a later replicate."""
        later = Part()
        later.arguments = self.arguments | {self.FIELD: self.arguments[self.FIELD][replicate:]}
        return later

    def add_ranks(self) -> None:
        """Make every rank's sums those of all, once the runs have ended."""
        if self._backend.ranks.size > 1:
            self.arguments[self.FIELD][:] = self._backend.total(self.arguments[self.FIELD])


class HedgeGains(ByReplicate):
    """Every step's return of the spot, summed over each cell of the table in which it began."""

    FIELD = "gain_bins"

    def __init__(self, system: System, replicates: int) -> None:
        backend, steps, cells = system.backend, system.times.size - 1, system.assets[0].cells
        most = _most_units(system.noise.replicate_size)
        self._scale, self._backend = most / _GAIN_CAP, backend
        self._sums = backend.xp.zeros((replicates, steps, cells), dtype=np.int64)
        unused = dict.fromkeys(("center", "inverse_width", "discount_scale", "rate_scale"), 0)
        binning = rows_of(
            "Binning", weight_scale=np.full(steps, self._scale), most_units=most, **unused
        )
        self.arguments = {"gain_bins": self._sums} | backend.constants(
            "step", bin_cells=cells, sums_per_cell=1, binning=binning
        )

    def gains(self) -> Array:
        """On the host, with shape (replicates, steps, cells). Single precision is ample."""
        return np.multiply(self._backend.to_host(self._sums), 1 / self._scale, dtype=np.float32)


class Vanillas(ByReplicate):
    """European options that expire at the end of `steps`, with `strikes` in x.

    Where a run watches several `levels`, an option's entry of `steps` is step · levels + level.
    """

    FIELD = "strike_bins"

    def __init__(
        self, system: System, steps: Any, strikes: Floats, replicates: int, levels: int = 1
    ) -> None:
        expiries, self._backend, self._strikes = np.unique(steps), system.backend, strikes
        steps, listed = np.append(steps, expiries), np.append(strikes, expiries * 0 + np.inf)
        order = np.lexsort((listed, steps))
        first = np.searchsorted(steps[order], np.arange((system.times.size - 1) * levels + 1))
        # Each option's bin, and those that its expiry begins and ends with.
        self._places = [
            p[: strikes.size] for p in (first[steps], order.argsort() + 1, first[steps + 1])
        ]
        self._sums = self._backend.xp.zeros((replicates, listed.size, 3), dtype=np.int64)
        self.arguments = {"strike_bins": self._sums} | self._backend.constants(
            "step", first_strike=first[::levels], first_level_strike=first, strikes=listed[order]
        )

    def payoffs(self) -> tuple[Floats, Floats]:
        """For each replicate and option: the sum of its discounted payoffs, and how many paid.

        An option is a put below the forward and otherwise a call, in units of the forward's value.
        """
        running = np.pad(self._backend.to_host(self._sums), ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
        start, own, end = (running[:, places] for places in self._places)
        is_put = self._strikes < 0
        paths, cash, stock = np.moveaxis(np.where(is_put[:, None], own - start, end - own), -1, 0)
        call = (stock - np.exp(self._strikes) * cash) / constant("STRIKE_BIN_SCALE")
        return np.where(is_put, -call, call), paths


@dataclass(frozen=True, kw_only=True, eq=False)
class WatchedBarrier:
    """A barrier that is watched through `steps`. kernels/barriers.h has the kinds of `touch`."""

    steps: range
    side: int
    """1 for a lower barrier, −1 for an upper one."""
    touch: int
    assets: Sequence[int]
    levels: Floats
    """The kernels' `Level` for each step of the grid and each of the assets."""
    overlaps: Floats


class Survival(Part):
    """Each path's chance of having missed each barrier, in the state's `rows`."""

    def __init__(
        self, system: System, barriers: Sequence[WatchedBarrier], spot_correlation: Floats
    ) -> None:
        first = system.add_rows(len(barriers))
        self.rows, self.arguments = range(first, first + len(barriers)), {}
        if not barriers:
            return
        legs = np.cumsum([0, *(len(one.assets) for one in barriers)])
        self.arguments = system.backend.constants(
            "step",
            barrier_count=len(barriers),
            leg_count=int(legs[-1]),
            barriers=rows_of(
                "Barrier",
                row=self.rows,
                first_step=[one.steps.start for one in barriers],
                end_step=[one.steps.stop for one in barriers],
                side=[one.side for one in barriers],
                touch=[one.touch for one in barriers],
                first_leg=legs[:-1],
                end_leg=legs[1:],
            ),
            leg_assets=np.concatenate([one.assets for one in barriers]),
            leg_overlaps=np.concatenate([one.overlaps for one in barriers]),
            levels=np.concatenate([one.levels for one in barriers], axis=1),
            spot_correlation=spot_correlation,
        )

    def start(self, particles: Particles) -> None:
        """No barrier has been touched yet."""
        particles.state[self.rows.start : self.rows.stop] = 1


class KeptRows(Part):
    """The state's `rows[j]` at each time index j.

    The steps fall into `spans`. The rows of a span's last time are read from the state itself, and
    those of its other times, as many as `most_rows` hold, from copies that the next overwrites.
    """

    def __init__(self, system: System, rows: dict[int, Any], most_rows: int) -> None:
        self._places: dict[tuple[int, int], int] = {}
        self._backend, self.rows = system.backend, 0
        ends, used, last = [0], 0, max(rows, default=0)
        for time in sorted(rows):
            if time == last or used + len(rows[time]) > most_rows:
                ends, used = [*ends, time], 0
                continue
            self._places |= {(time, row): used + k for k, row in enumerate(rows[time])}
            used += len(rows[time])
            self.rows = max(self.rows, used)
        self.spans = [range(start, end) for start, end in pairwise(ends)]
        times, sources = np.array(list(self._places), int).reshape(-1, 2).T
        self._constants = system.backend.constants(
            "step",
            first_fixing=np.searchsorted(times, np.arange(system.times.size), side="right"),
            fixings=rows_of("Fixing", source=sources, destination=list(self._places.values())),
        )

    def start(self, particles: Particles) -> None:
        """Make room for a batch."""
        shape, self._particles = (self.rows, particles.state.shape[1]), particles
        self._fixed = self._backend.xp.empty(shape, dtype=self._backend.real)
        self.arguments = self._constants | {"fixed": self._fixed} if self.rows else {}

    def finish(self) -> None:
        """Give the room back."""
        del self.arguments, self._fixed, self._particles

    def __getitem__(self, time_and_row: tuple[int, int]) -> Array:
        """A row at a time of the last span, or today, as a view."""
        place, count = self._places.get(time_and_row), self._particles.count
        if place is None:
            return self._particles.state[time_and_row[1], :count]
        return self._fixed[place, :count]


class AfterEachStep(Part):
    """Calls Python after every step, with its number."""

    stepwise = True

    def __init__(self, look: Callable[[int], Any]) -> None:
        self.arguments, self._look = {}, look

    def after_step(self, step: int) -> None:
        self._look(step)
