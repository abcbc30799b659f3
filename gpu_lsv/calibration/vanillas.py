"""Reprices many European options at once on fresh paths, each with a delta hedge as its control.

The kernel bins every step's return by the cell in which the path began it. A hedge that holds a
fixed amount in each cell and step is then a sum over bins, and its mean is exactly zero whatever
the amounts are. Local-vol deltas make it follow the payoff, and one forward solve of Dupire's
equation applies them for all strikes and expiries together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array, Floats, middles_of
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.collectors import HedgeGains, Vanillas
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.model.dynamics import Dynamics, frozen_system
from gpu_lsv.pricing.sampling import KNOTS
from gpu_lsv.progress import counted

BATCHES = 32
"""Independent batches, whose spread gives the standard error."""
_REHEDGE = 0.05  # a share of the width; changing the hedge more often takes no more noise away
_MOST_BINS = 1 << 22  # in one launch: 32 MB


@dataclass(frozen=True, kw_only=True, eq=False)
class Repriced:
    """Out-of-the-money prices over the forward, undiscounted."""

    batches: Floats
    """The mean of each batch, with shape (BATCHES, options)."""
    hits: Floats
    """How many paths ended in the money."""
    paths: int
    counts: dict[str, int]


def reprice(
    dynamics: Dynamics,
    expiry: Floats,
    log_moneyness: Floats,
    times: Floats,
    backend: Backend,
    *,
    paths: int,
    seed: int,
    stream: int,
    label: str = "",
) -> Repriced:
    """Price on at least `paths` paths over `times`. A `label` shows a progress bar."""
    size = -(-paths // (BATCHES * TILE)) * TILE
    ends = index_of(times, expiry)
    noise = Noise(
        seed=seed,
        stream=stream,
        replicates=BATCHES,
        replicate_size=size,
        knots=KNOTS,
        dates=np.unique(ends).tolist(),
        from_the_start=True,
    )
    system, rule = frozen_system(dynamics, times, backend, noise)
    bytes_each, bins = (
        system.bytes_per_particle + backend.scratch_bytes,
        (times.size - 1) * dynamics.leverage.cells,
    )
    free = backend.require_room("The check", TILE * bytes_each + 16 * bins, "use fewer steps")
    at_once = max(min(4 * backend.batch, free // (2 * bytes_each)) // TILE, 1) * TILE
    together = max(min(at_once * backend.ranks.size // size, _MOST_BINS // bins), 1)

    payoffs = np.zeros((2, BATCHES, expiry.size))
    gains = np.zeros((BATCHES, times.size - 1, dynamics.leverage.cells), np.float32)
    for turn in counted(-(-BATCHES // together), label, bool(label)):
        batches = range(BATCHES)[turn * together :][:together]
        hedge = HedgeGains(system, len(batches))
        options = Vanillas(system, ends - 1, log_moneyness, len(batches))
        # The ranks share out tiles and not batches, so that any number of them is kept busy.
        own, count = backend.ranks.share(len(batches) * size)
        for first in range(own, own + count, at_once):
            particles = Particles(
                system, batches.start * size + first, min(at_once, own + count - first)
            )
            collectors = [sums.from_replicate(first // size) for sums in (hedge, options)]
            backend.run(particles, rule, collectors, range(ends.max()))
        hedge.add_ranks()
        options.add_ranks()
        payoffs[:, batches], gains[batches] = options.payoffs(), hedge.gains()
    hedges = hedge_gains(dynamics.leverage, times, rule.frames[0], gains, ends - 1, log_moneyness)
    return Repriced(
        batches=(payoffs[0] - hedges) / size,
        hits=payoffs[1].sum(axis=0),
        paths=size * BATCHES,
        counts=system.counts(),
    )


def hedge_gains(
    leverage: Leverage, times: Floats, frames: Frames, gains: Array, due: Array, k: Floats
) -> Floats:
    """The summed gain of each option's hedge in each batch, with shape (BATCHES, options).

    A unit of stock held at S adds 1{S > K} to the call struck at K that expires at once, and
    Dupire's equation carries that on to later expiries. Implicit Euler is accurate enough, since
    an error here adds noise and no bias.
    """
    from scipy.linalg.lapack import dgtsv

    steps, cell_nodes = due.max() + 1, Cells(leverage.cells).host_nodes
    starts = _rehedging_steps(frames.width[:steps], due)
    ends = np.append(starts[1:], steps)
    middles = (starts + ends) // 2
    local_vol = leverage.local_vol[leverage.slice_at((times[middles] + times[middles + 1]) / 2)]
    nodes = frames[middles].positions(cell_nodes)
    calls, hedges = np.zeros((nodes.shape[1], BATCHES)), np.empty((BATCHES, k.size))
    for j, (x, start, end) in enumerate(zip(nodes, starts, ends, strict=True)):
        calls = _interpolate(x, nodes[max(j - 1, 0)], calls)
        held = np.exp(middles_of(x))[:, None] * gains[:, start:end].sum(axis=1).T
        calls[:-1] += np.cumsum(held[::-1], axis=0)[::-1]
        gap = np.diff(x)
        rate = local_vol[j, 1:-1] ** 2 * (times[end] - times[start]) / (gap[1:] + gap[:-1])
        lower = np.append(rate / -np.expm1(-gap[:-1]), 0)
        upper = np.append(0, rate / np.expm1(gap[1:]))
        diagonal = 1 + np.append(0, lower) + np.append(upper, 0)
        calls = dgtsv(-lower, diagonal, -upper, calls)[3]
        if (rows := np.flatnonzero(due == end - 1)).size:
            # The call struck at zero is the stock, so parity gives the puts.
            hedges[:, rows] = (_interpolate(k[rows], x, calls) - np.outer(k[rows] < 0, calls[0])).T
    return hedges


def _rehedging_steps(width: Floats, due: Array) -> Array:
    """The steps at which the amount held in each cell changes.

    That is after each expiry, and whenever the distribution has widened by `_REHEDGE`.
    """
    widenings = np.floor(np.log(width) / _REHEDGE)
    return np.union1d(np.flatnonzero(np.diff(widenings, prepend=-np.inf)), due[due < due.max()] + 1)


def _interpolate(x: Floats, nodes: Floats, rows: Floats) -> Floats:
    position = np.interp(x, nodes, np.arange(nodes.size))
    below = np.minimum(position.astype(int), nodes.size - 2)
    return rows[below] + (position - below)[:, None] * (rows[below + 1] - rows[below])
