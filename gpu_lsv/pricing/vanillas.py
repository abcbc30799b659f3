"""Reprices many European options at once on fresh paths, each with a delta hedge as its control.

The kernel bins every step's return by the cell in which the path began it. A hedge that holds a
fixed amount in each cell and step is then a sum over bins, and its mean is exactly zero whatever
the amounts are. Local-vol deltas make it follow the payoff, and one forward solve of Dupire's
equation applies them for all strikes and expiries together.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE, Flag
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.leverage.frozen import Dynamics, FrozenPaths
from gpu_lsv.progress import counted

BATCHES = 32
"""Independent batches, whose spread gives the standard error."""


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
    flags = Flag.ANTITHETIC | Flag.BIN_GAIN
    frozen = FrozenPaths(dynamics, times, backend, seed=seed, flags=flags, total=size)
    due = index_of(times, expiry) - 1
    options = {int(j): np.flatnonzero(due == j) for j in np.unique(due)}
    mine = range(backend.ranks.rank, BATCHES, backend.ranks.size)
    payoffs = np.zeros((2, BATCHES, expiry.size))
    gains = np.zeros((times.size - 1, frozen.cells.count, BATCHES), np.float32)
    for turn in counted(len(mine), label, bool(label)):
        batch = mine[turn]
        sums, bins = _run_batch(frozen, options, log_moneyness, batch * size, size, stream)
        payoffs[:, batch], gains[..., batch] = sums, bins / frozen.stepper.weight_scale
    payoffs, gains = backend.ranks.total(payoffs), backend.ranks.total(gains)
    hedges = _hedges(frozen, dynamics, gains, options, log_moneyness)
    return Repriced(
        batches=(payoffs[0] - hedges) / size,
        hits=payoffs[1].sum(axis=0),
        paths=size * BATCHES,
        counts=frozen.stepper.counts(),
    )


def _run_batch(
    frozen: FrozenPaths, options: dict[int, Array], k: Floats, first: int, size: int, stream: int
) -> tuple[Floats, Array]:
    """Each option's sum of payoffs and number of hits, and the binned returns of each step."""
    backend, steps = frozen.stepper.backend, frozen.stepper.times.size - 1
    xp = backend.xp
    bins = xp.zeros((steps, frozen.cells.count, 2), dtype=np.int64)
    strikes = {j: xp.asarray(np.exp(k[rows])) for j, rows in options.items()}
    sums: dict[int, Array] = {}
    for start in range(first, first + size, 4 * backend.batch):
        cloud = frozen.stepper.start(start, min(4 * backend.batch, first + size - start), stream)
        for previous, j in pairwise([-1, *options]):
            frozen.advance_through(cloud, slice(previous + 1, j + 1), bins)
            part = _payoff_sums(xp, cloud.x, strikes[j])
            sums[j] = sums[j] + part if j in sums else part
    totals = np.empty((2, k.size))
    for j, rows in options.items():
        totals[:, rows] = backend.to_host(sums[j])
    return totals, backend.to_host(bins)[..., 1]


def _payoff_sums(xp: Array, x: Array, strike: Array) -> Array:
    spot = xp.exp(xp.sort(x).astype(np.float64))
    running = xp.concatenate([xp.zeros(1), xp.cumsum(spot)])
    below = xp.searchsorted(spot, strike)
    put = strike * below - running[below]
    call = running[-1] - running[below] - strike * (x.size - below)
    return xp.where(
        strike < 1, xp.stack([put, below * 1.0]), xp.stack([call, x.size - below * 1.0])
    )


def _hedges(
    frozen: FrozenPaths, dynamics: Dynamics, gains: Array, options: dict[int, Array], k: Floats
) -> Floats:
    """The summed gain of each option's hedge in each batch, with shape (BATCHES, options).

    A unit of stock held at S adds 1{S > K} to the call struck at K that expires at once, and
    Dupire's equation carries that on to later expiries. Implicit Euler is accurate enough, since
    an error here adds noise and no bias.
    """
    from scipy.linalg.lapack import dgtsv

    times, leverage = frozen.stepper.times, dynamics.leverage
    local_vol = leverage.local_vol[leverage.slice_at((times[1:] + times[:-1]) / 2)]
    nodes = frozen.frames.positions(frozen.cells.host_nodes)
    calls, hedges = np.zeros((nodes.shape[1], BATCHES)), np.empty((BATCHES, k.size))
    for j, x in enumerate(nodes):
        calls = _interpolate(x, nodes[max(j - 1, 0)], calls)
        held = np.exp((x[1:] + x[:-1]) / 2)[:, None] * gains[j]
        calls[:-1] += np.cumsum(held[::-1], axis=0)[::-1]
        gap = np.diff(x)
        rate = local_vol[j, 1:-1] ** 2 * (times[j + 1] - times[j]) / (gap[1:] + gap[:-1])
        lower = np.append(rate / -np.expm1(-gap[:-1]), 0)
        upper = np.append(0, rate / np.expm1(gap[1:]))
        diagonal = 1 + np.append(0, lower) + np.append(upper, 0)
        calls = dgtsv(-lower, diagonal, -upper, calls)[3]
        if j in options:
            rows = options[j]
            # The call struck at zero is the stock, so parity gives the puts.
            hedges[:, rows] = (_interpolate(k[rows], x, calls) - np.outer(k[rows] < 0, calls[0])).T
    return hedges


def _interpolate(x: Floats, nodes: Floats, rows: Floats) -> Floats:
    position = np.interp(x, nodes, np.arange(nodes.size))
    below = np.minimum(position.astype(int), nodes.size - 2)
    return rows[below] + (position - below)[:, None] * (rows[below + 1] - rows[below])
