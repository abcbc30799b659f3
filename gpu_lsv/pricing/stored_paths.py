"""Whole paths as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.host import free_bytes
from gpu_lsv.backends.layout import TILE
from gpu_lsv.dates.schedule import CONTINUOUS, Schedule, dates_of, require_schedule
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.timegrid import index_of, subdivide
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import Dynamics, as_joint
from gpu_lsv.payoffs.graph import Quantity
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.grid import dated_times
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Record
from gpu_lsv.progress import counted

_BYTES_PER_POINT = 16


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Paths(Record):
    """Independent paths. `spot` and the factor's `variance` ξ² have shape (paths, times).

    `times` are in years from today, and ξ² is a variance per year, without the leverage.
    """

    times: Floats
    spot: Floats
    variance: Floats

    def __repr__(self) -> str:
        return f"Paths({self.paths:,} at {self.times.size:,} times up to {self.times[-1]:g} years)"


def store_paths(dynamics: Dynamics, dates: Schedule, run: RunOptions) -> Paths:
    """The paths at `dates`, on the host. "continuous" is today and the end of every step."""
    leverage, backend, count = dynamics.leverage, run.backend, run.paths
    schedule = require_schedule("dates", dates, leverage.horizon)
    wanted = np.array(dates_of(schedule, leverage.horizon))
    times = dated_times(dynamics, wanted, run.substeps)
    if schedule == CONTINUOUS:
        wanted = subdivide(leverage.times, run.substeps)
    if backend.ranks.size > 1:
        raise InputError("Paths are stored by one process; leave `communicator` out.")
    _require_memory(count, wanted.size, backend.batch)

    indices = index_of(times, wanted).tolist()
    noise = Noise(seed=run.seed, stream=Stream.PRICING, antithetic=False)
    simulator = Simulator(as_joint(dynamics), times, backend, noise)
    size = _batch_size(
        backend, simulator.system.bytes_per_particle + _BYTES_PER_POINT * (wanted.size + 2)
    )
    stored = np.empty((2, wanted.size, count))
    for turn in counted(-(-count // size), run.label, bool(run.label)):
        first = turn * size
        batch = Batch(simulator, first, min(size, count - first))
        stored[..., first : first + size] = backend.to_host(_points(batch, indices))
    return Paths(
        times=wanted,
        spot=stored[0].T,
        variance=stored[1].T,
        paths=count,
        steps=indices[-1],
        backend=backend.name,
        precision=backend.real.name,
        counts=simulator.system.counts(),
        warnings=(),
    )


def _points(batch: Batch, indices: list[int]) -> Array:
    points = batch.xp.empty((2, len(indices), batch.count), dtype=np.float64)
    for row, j in enumerate(indices):
        batch.move_to(j)
        points[0, row], points[1, row] = batch.spot(0), batch.read(Quantity.VARIANCE)
    return points


def _batch_size(backend: Backend, bytes_each: int) -> int:
    """As many paths as the backend's own memory holds at once."""
    free = backend.require_room("Storing paths", TILE * bytes_each, "ask for fewer dates")
    return min(backend.batch, free // bytes_each // TILE * TILE)


def _require_memory(count: int, dates: int, batch: int) -> None:
    """Refuse paths that do not fit beside the copy of one batch."""
    free = free_bytes()
    room = int(0.9 * free) // (_BYTES_PER_POINT * dates)
    most = max(room - batch, room // 2)
    if count > most:
        raise InputError(
            f"paths is {count:,}, which at {dates:,} times needs "
            f"{_BYTES_PER_POINT * count * dates / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free; "
            f"the most that fit is {most:,}. Ask for fewer dates, or price with a payoff object, "
            "which stores no paths."
        )
