"""Runs many payoffs over the same fresh paths, one batch at a time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import MIRROR, TILE, padded, whole_tiles
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.payoffs.account import Account, settle
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.grid import PricingGrid
from gpu_lsv.pricing.options import RunOptions, seeds_of
from gpu_lsv.progress import counted

FEWEST_REPLICATES = 64
"""With so many, two standard errors cover the truth 95% of the time."""
FEWEST_HITS = 30
"""With fewer paying paths, a mean is too far from normal for its standard error to be trusted."""
KNOTS = 16
"""Of the Brownian bridge. More cost as much time as they save variance."""
_MOST_HOST_BYTES = 1 << 25
"""A large book gets smaller batches on the host, so that its rows stay in the last cache."""
_WORK_BYTES, _ARRAY_CODE_BYTES = 64, 24  # for each path: passing arrays, and each untraced trade's
_MOST_ABREAST = 32
_MOST_RERUNS = 20
_FEWEST_REGRESSIONS = 8  # of VIX: two of their standard errors cover the truth 91% of the time
_PATHS_PER_REGRESSION = 1 << 18  # which cost about as much as it does


@dataclass(frozen=True, kw_only=True, eq=False)
class Leg:
    """A model in which each asset's x moves by its entry of `jumps` just after today's fixing."""

    dynamics: Dynamics | JointDynamics
    jumps: Sequence[float] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """Means over the paths and their standard errors, with shape (combinations, columns).

    Unless a trade is split, it has one column.
    """

    mean: Floats
    std_error: Floats
    hits: Floats
    """How many antithetic pairs gave a value other than 0."""
    paths: int
    counts: dict[str, int]


def sample(
    trades: Sequence[Trade],
    legs: Sequence[Leg],
    weights: Floats,
    grid: PricingGrid,
    run: RunOptions,
) -> Sample:
    """Estimate combinations of the legs' prices, on common random numbers.

    `weights` has shape (combinations, legs).
    """
    runs, parts = _runs(trades, run), []
    for turn in counted(len(runs), run.label, bool(run.label) and len(runs) > 1):
        own = runs[turn]
        parts.append(Sampler(trades, legs, weights, grid, own, room=own.paths).extend(own.paths))
    if len(parts) == 1:
        return parts[0]
    means = np.array([part.mean for part in parts])
    return Sample(
        mean=means.mean(axis=0),
        std_error=means.std(axis=0, ddof=1) / math.sqrt(len(parts)),
        hits=np.sum([part.hits for part in parts], axis=0),
        paths=sum(part.paths for part in parts),
        counts=add_counts(part.counts for part in parts),
    )


def _runs(trades: Sequence[Trade], run: RunOptions) -> list[RunOptions]:
    """The run in whole tiles. With a trade on VIX, it is cut into independent and equal parts.

    Each part has a regression of its own, so their spread holds that noise with the paths'.
    """
    if run.is_replicate or not any(trade.is_on_vix for trade in trades):
        return [replace(run, paths=whole_tiles(run.paths))]
    count = max(run.paths // _PATHS_PER_REGRESSION, _FEWEST_REGRESSIONS)
    part = replace(run, paths=-(-run.paths // (count * TILE)) * TILE, label="", is_replicate=True)
    return [replace(part, seed=seed) for seed in seeds_of(run.seed, 31, count)]


class Sampler:
    """Takes paths in independent groups that suit `run.paths`, and has `room` for so many in all.

    Ranks take the batches in turn, and the batches are pooled in their own order, so the number of
    ranks changes nothing.
    """

    def __init__(
        self,
        trades: Sequence[Trade],
        legs: Sequence[Leg],
        weights: Floats,
        grid: PricingGrid,
        run: RunOptions,
        *,
        room: int,
    ) -> None:
        self._trades, self._legs, self._weights, self._run = trades, legs, weights, run
        self._labels = [one.label for one in trades for _ in range(one.columns)]
        self._last = int(index_of(grid.times, max(one.expiry for one in trades)))
        dates = index_of(grid.times, np.concatenate([(*one.dates, one.expiry) for one in trades]))
        noise, self.group = _noise(run, room, run.knot_dates or np.unique(dates).tolist())
        self._simulators = {}
        for dynamics in dict.fromkeys(leg.dynamics for leg in legs):
            program = grid.program(trades, joint := as_joint(dynamics), run.seed)
            untraced = [one for one in trades if one not in program.recordings]
            windows = [window for one in untraced for window in grid.windows[one]]
            self._simulators[dynamics] = Simulator(
                joint, grid.times, run.backend, noise, program, windows
            )
        simulators = self._simulators.values()
        self._registers = max(one.program.bytecode.registers for one in simulators if one.program)
        bytes_each = max(one.system.bytes_per_particle for one in simulators) + 8 * self._registers
        # A device takes legs side by side, to spare launches. The host gains nothing from that.
        self._abreast = 1 if run.backend.xp is np or untraced else min(len(legs), _MOST_ABREAST)
        bytes_each *= self._abreast
        bytes_each += 8 * len(self._labels) * len(legs) + _ARRAY_CODE_BYTES * len(untraced)
        self._batch = _batch_size(run.backend, room, bytes_each)
        self._sums = np.zeros((len(weights), len(self._labels), 0))
        self._sizes: list[int] = []
        self._hits = np.zeros(self._sums.shape[:2], np.int64)
        self._reruns = np.zeros(1, np.int64)

    def extend(self, paths: int) -> Sample:
        """Go on to so many paths in all. Those so far must be whole groups."""
        backend, batch, group, done = self._run.backend, self._batch, self.group, sum(self._sizes)
        piece = group if paths - done <= batch else math.gcd(batch, group)
        sums = np.zeros((-((done - paths) // piece), *self._hits.shape))
        memory = self._memory(min(batch, paths - done))
        mine = range(done + backend.ranks.rank * batch, paths, backend.ranks.size * batch)
        for turn in counted(len(mine), self._run.label, bool(self._run.label)):
            first, count = mine[turn], min(batch, paths - mine[turn])
            values = [_pairs(one) for one in self._values(first, count, memory)]
            with np.errstate(over="ignore", invalid="ignore"):  # `_pool` names the product
                found = backend.to_host(_piece_sums(backend.xp, values, self._weights, piece // 2))
            sums[(first - done) // piece :][: len(found) - 1] = found[:-1]
            self._hits += found[-1].astype(np.int64)
        counts = add_counts(one.system.counts() for one in self._simulators.values())
        counts["unforeseen_corridors"] = int(backend.ranks.total(self._reruns)[0])
        # With the pieces last, a trade's sums are added in the same order in any list.
        pieces = np.ascontiguousarray(np.moveaxis(backend.ranks.total(sums), 0, -1))
        groups = np.add.reduceat(pieces, np.arange(0, len(sums), group // piece), axis=-1)
        self._sums = np.concatenate([self._sums, groups], axis=-1)
        self._sizes += np.diff([*range(done, paths, group), paths]).tolist()
        mean, std_error = _pool(self._labels, self._sums, np.array(self._sizes))
        hits = backend.ranks.total(self._hits).copy()
        return Sample(mean=mean, std_error=std_error, hits=hits, paths=paths, counts=counts)

    def path_values(self, count: int) -> Floats:
        """What the first leg comes to on each of the first paths, with shape (columns, count)."""
        sizes = {first: min(self._batch, count - first) for first in range(0, count, self._batch)}
        found = (next(self._values(first, n, self._memory(n))) for first, n in sizes.items())
        return np.hstack([self._run.backend.to_host(one) for one in found])

    def _memory(self, count: int) -> Array:
        """For the registers. Batches use it in turn, as fresh pages would cost more than a date."""
        size = self._abreast * self._registers * padded(count)
        return self._run.backend.xp.empty(size, np.float64)

    def _values(self, first: int, count: int, memory: Array) -> Iterator[Array]:
        """Each leg's columns on each path of a batch. The next overwrites them."""
        shape = (self._abreast, self._registers, padded(count))
        registers = memory[: math.prod(shape)].reshape(shape)
        for start in range(0, len(self._legs), self._abreast):
            legs = list(zip(self._legs[start:], registers, strict=False))
            settled = [self._settled(leg, first, count, own) for leg, own in legs]
            runs = [batch.run_to(self._last) for batch, _ in settled if batch.index < self._last]
            if runs:
                self._run.backend.run_together(runs)
            for (_, accounts), (_, own) in zip(settled, legs, strict=True):
                yield self._columns(own[:, :count], accounts)

    def _settled(
        self, leg: Leg, first: int, count: int, registers: Array
    ) -> tuple[Batch, dict[Trade, Account]]:
        """A batch, taken as far as the trades that run as array code need it.

        If one opens a corridor that it did not on its trial paths, the batch runs again with that
        corridor watched, which is counted.
        """
        shared = simulator = self._simulators[leg.dynamics]
        assert shared.program is not None
        traced = shared.program.recordings
        for _ in range(_MOST_RERUNS):
            batch = Batch(simulator, first, count, leg.jumps, registers)
            accounts = {one: Account(one, batch) for one in self._trades if one not in traced}
            settle(list(accounts.values()), batch)
            if not batch.unforeseen:
                return batch, accounts
            self._reruns += len(batch.unforeseen)
            timetable, windows = shared.timetable, [*simulator.windows, *batch.unforeseen]
            place = timetable.dynamics, timetable.times, shared.backend, shared.system.noise
            simulator = Simulator(*place, shared.program, windows)
            simulator.system.arguments["events"] = shared.system.events
        culprit = next(trade for trade, one in accounts.items() if one.ledger.is_unforeseen)
        raise InputError(
            f"{culprit.label}: it opens other corridors each time that it sees the same paths; "
            "keep what it remembers in its state, and draw no random numbers."
        )

    def _columns(self, registers: Array, accounts: dict[Trade, Account]) -> Array:
        paid = registers[: len(self._labels)]
        if accounts:
            paid = self._run.backend.xp.empty((len(self._labels), paid.shape[1]), np.float64)
            results = iter(registers)
            columns = (
                accounts[one].columns[k] if one in accounts else next(results)
                for one in self._trades
                for k in range(one.columns)
            )
            for row, column in enumerate(columns):
                paid[row] = column
        return paid


def path_values(
    trades: Sequence[Trade], dynamics: JointDynamics, grid: PricingGrid, run: RunOptions
) -> Floats:
    """Today's value of what each trade pays on each path. Every rank makes all of them."""
    paths = whole_tiles(run.paths)
    sampler = Sampler(trades, [Leg(dynamics=dynamics)], np.ones((1, 1)), grid, run, room=paths)
    return sampler.path_values(paths)


def _pairs(values: Array) -> Array:
    """The sum of each antithetic pair."""
    halves = values.reshape(len(values), -1, 2, MIRROR)
    with np.errstate(over="ignore", invalid="ignore"):
        return (halves[:, :, 0] + halves[:, :, 1]).reshape(len(values), -1)


def add_counts(parts: Iterable[dict[str, int]]) -> dict[str, int]:
    """The sum of tallies, with their zeros."""
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    return dict(total)


def _noise(run: RunOptions, room: int, dates: Sequence[int]) -> tuple[Noise, int]:
    """The noise, and how many paths make an independent group.

    Sobol points are evenest in powers of two. A replicate holds whole tiles, so a run that is too
    short for enough of them takes plain antithetic noise.
    """
    replicates = 1 if run.is_replicate else FEWEST_REPLICATES
    paths = whole_tiles(run.paths)
    if paths < replicates * TILE:
        return Noise(seed=run.seed, stream=Stream.PRICING), 2 * paths // TILE
    size = 1 << (paths // replicates).bit_length() - 1
    noise = Noise(
        seed=run.seed,
        stream=Stream.PRICING,
        replicates=-(-room // size),
        replicate_size=size,
        knots=KNOTS,
        dates=dates,
        knot_times=run.knot_times,
    )
    return noise, size // 2 if run.is_replicate else size


def _batch_size(backend: Backend, paths: int, bytes_each: int) -> int:
    """The backend's own, halved until it fits."""
    bytes_each += backend.scratch_bytes + _WORK_BYTES
    free = backend.require_room("Pricing", TILE * bytes_each, "price fewer products at once")
    batch, room = backend.batch, min(free, _MOST_HOST_BYTES) if backend.xp is np else free
    while batch >= 2 * TILE and min(batch, paths) > room // bytes_each:
        batch = batch // (2 * TILE) * TILE
    return batch


def _piece_sums(xp: Any, values: list[Array], weights: Floats, pairs: int) -> Array:
    """Sums over runs of so many pairs, then the hits: (runs + 1, combinations, columns)."""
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


def _pool(labels: Sequence[str], sums: Floats, sizes: Any) -> tuple[Floats, Floats]:
    """The mean and its standard error, from the sums of independent groups of these sizes."""
    with np.errstate(over="ignore", invalid="ignore"):
        mean = sums.sum(axis=-1) / sizes.sum()
        squares = ((sums - sizes * mean[..., None]) ** 2).sum(axis=-1)
    for i in np.flatnonzero(~np.isfinite(squares).all(axis=0)).tolist():
        raise InputError(
            f"{labels[i]}: its payoff is NaN, infinite or huge on some paths; make it "
            "finite on all of them."
        )
    return mean, np.sqrt(squares * sizes.size / (sizes.size - 1)) / sizes.sum()
