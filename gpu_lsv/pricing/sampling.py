"""Runs many payoffs over the same fresh paths, one batch at a time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.grid import PricingGrid
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.payoff import Contract
from gpu_lsv.pricing.settlement import settle, timetable_of
from gpu_lsv.pricing.timetable import Timetable
from gpu_lsv.progress import counted

FEWEST_REPLICATES = 64
"""With so many, two standard errors cover the truth 95% of the time."""
KNOTS = 16
"""Of the Brownian bridge. More cost as much time as they save variance."""
_MOST_VALUES = 1 << 24
"""A long list of payoffs gets smaller batches, so that paths times payoffs stays below this."""
_WORK_BYTES, _PAYOFF_BYTES = 64, 24  # for each path: passing arrays, and each payoff's own
_MOST_RERUNS = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """A model in which each asset's x moves by its entry of `jumps` just after today's fixing."""

    dynamics: Dynamics | JointDynamics
    jumps: Sequence[float] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """Means over the paths and their standard errors, with shape (combinations, contracts)."""

    mean: Floats
    std_error: Floats
    hits: Floats
    """How many antithetic pairs gave a value other than 0."""
    paths: int
    counts: dict[str, int]


def sample(
    contracts: Sequence[Contract],
    scenarios: Sequence[Scenario],
    weights: Floats,
    grid: PricingGrid,
    run: RunOptions,
) -> Sample:
    """Estimate combinations of the scenarios' prices, on common random numbers.

    `weights` has shape (combinations, scenarios). Ranks take the batches in turn, and the batches
    are pooled in their own order, so the number of ranks changes nothing.
    """
    backend, paths = run.backend, -(-run.paths // TILE) * TILE
    timetable = timetable_of(
        as_joint(scenarios[0].dynamics), contracts, grid.times, grid.windows_of(contracts)
    )
    noise, group = _noise(paths, run, timetable)
    simulators = {
        dynamics: Simulator(as_joint(dynamics), timetable, backend, noise)
        for dynamics in dict.fromkeys(scenario.dynamics for scenario in scenarios)
    }
    batch = _batch_size(backend, paths, len(contracts) * len(scenarios), list(simulators.values()))
    piece = group if paths <= batch else math.gcd(batch, group)
    sums = np.zeros((-(-paths // piece), len(weights), len(contracts)))
    hits, reruns = np.zeros(sums.shape[1:], np.int64), np.zeros(1, np.int64)
    mine = range(backend.ranks.rank * batch, paths, backend.ranks.size * batch)
    for turn in counted(len(mine), run.label, bool(run.label)):
        first, values = mine[turn], []
        for one in scenarios:
            place = (first, min(batch, paths - first), one.jumps)
            values.append(_values(contracts, simulators[one.dynamics], place, reruns))
        with np.errstate(over="ignore", invalid="ignore"):  # `_pool` names the product
            found = backend.to_host(_piece_sums(backend.xp, values, weights, piece // 2))
        sums[first // piece :][: len(found) - 1] = found[:-1]
        hits += found[-1].astype(np.int64)
    counts = add_counts(one.system.counts() for one in simulators.values())
    counts["unforeseen_corridors"] = int(backend.ranks.total(reruns)[0])
    # With the pieces last, a contract's sums are added in the same order in any list.
    pieces = np.ascontiguousarray(np.moveaxis(backend.ranks.total(sums), 0, -1))
    groups = np.add.reduceat(pieces, np.arange(0, len(sums), group // piece), axis=-1)
    mean, std_error = _pool(contracts, groups, np.diff([*range(0, paths, group), paths]))
    return Sample(
        mean=mean, std_error=std_error, hits=backend.ranks.total(hits), paths=paths, counts=counts
    )


def add_counts(parts: Iterable[dict[str, int]]) -> dict[str, int]:
    """The sum of tallies, with their zeros."""
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    return dict(total)


def _noise(paths: int, run: RunOptions, timetable: Timetable) -> tuple[Noise, int]:
    """The noise, and how many paths make an independent group.

    Sobol points are evenest in powers of two. A replicate holds whole tiles, so a run that is too
    short for enough of them takes plain antithetic noise.
    """
    replicates = 1 if run.is_replicate else FEWEST_REPLICATES
    if paths < replicates * TILE:
        return Noise(seed=run.seed, stream=Stream.PRICING), 2 * paths // TILE
    size = 1 << (paths // replicates).bit_length() - 1
    noise = Noise(
        seed=run.seed,
        stream=Stream.PRICING,
        replicates=-(-paths // size),
        replicate_size=size,
        knots=KNOTS,
        dates=sorted(timetable.dates),
        knot_times=run.knot_times,
    )
    return noise, size // 2 if run.is_replicate else size


def _batch_size(backend: Backend, paths: int, values: int, simulators: Sequence[Simulator]) -> int:
    """The backend's own, halved until it fits."""
    bytes_each = max(one.bytes_per_path for one in simulators) + backend.scratch_bytes
    bytes_each += _WORK_BYTES + _PAYOFF_BYTES * values
    free = backend.require_room("Pricing", TILE * bytes_each, "price fewer products at once")
    batch = backend.batch
    while batch >= 2 * TILE and min(batch, paths) > min(_MOST_VALUES // values, free // bytes_each):
        batch = batch // (2 * TILE) * TILE
    return batch


def _values(
    contracts: Sequence[Contract], simulator: Simulator, place: tuple[Any, ...], reruns: Any
) -> Array:
    """Settle a batch. If a payoff opens a corridor on it that the grid's trial paths did not, the
    batch runs again with that corridor watched, which `reruns` counts.
    """
    own = simulator
    for _ in range(_MOST_RERUNS):
        batch = Batch(own, *place)
        values = settle(contracts, batch)
        if not batch.unforeseen:
            return values
        reruns += len(batch.unforeseen)
        timetable = own.timetable.with_windows(batch.unforeseen)
        own = Simulator(own.dynamics, timetable, own.backend, own.system.noise)
        own.system.arguments["events"] = simulator.system.events
    raise InputError(
        f"{contracts[batch.unforeseen[0].owner].label}: it opens other corridors each time that it "
        "sees the same paths; keep what it remembers in its state, and draw no random numbers."
    )


def _piece_sums(xp: Any, values: list[Array], weights: Floats, pairs: int) -> Array:
    """Sums over runs of so many pairs, then the hits: (runs + 1, combinations, contracts)."""
    columns = []
    for row in weights.tolist():
        terms = [v if w == 1 else w * v for w, v in zip(row, values, strict=True) if w]
        combined = sum(terms[1:], terms[0]) if terms else 0 * values[0]
        whole = combined.shape[1] // pairs * pairs
        sums = [combined[:, :whole].reshape(len(combined), whole // pairs, pairs).sum(axis=2)]
        if whole < combined.shape[1]:
            sums.append(combined[:, whole:].sum(axis=1)[:, None])
        hits = (combined != 0).sum(axis=1, dtype=np.int32).astype(np.float64)
        columns.append(xp.concatenate([*sums, hits[:, None]], axis=1).T)
    return xp.stack(columns, axis=1)


def _pool(contracts: Sequence[Contract], sums: Floats, sizes: Any) -> tuple[Floats, Floats]:
    """The mean and its standard error, from the sums of independent groups of these sizes."""
    with np.errstate(over="ignore", invalid="ignore"):
        mean = sums.sum(axis=-1) / sizes.sum()
        squares = ((sums - sizes * mean[..., None]) ** 2).sum(axis=-1)
    for i in np.flatnonzero(~np.isfinite(squares).all(axis=0)).tolist():
        raise InputError(
            f"{contracts[i].label}: its payoff is NaN, infinite or huge on some paths; make it "
            "finite on all of them."
        )
    return mean, np.sqrt(squares * sizes.size / (sizes.size - 1)) / sizes.sum()
