"""Fits a local correlation by particles: λ = (σ² − E[a | I]) / E[b | I] (Guyon, 2017).

The index's variance over a step is a + λ b, and σ is its local vol. A sweep takes particles through
all the steps under the last λ, and bins a and b by the index's level. λ changes those two means
only through the paths' past, and weakly, so a few sweeps of growing size settle it. The particles
of a sweep are independent: it is one launch a batch, and one sum over the ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.base import Backend, Part
from gpu_lsv.backends.layout import TILE
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.correlation import Correlation
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System
from gpu_lsv.engine.timegrid import merge_times
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.asset import Asset
from gpu_lsv.model.coupling import Recording
from gpu_lsv.model.currencies import Currencies
from gpu_lsv.model.dynamics import JointDynamics, frozen_system
from gpu_lsv.model.local_correlation import CELL_MIDDLES, CELLS, NODES, LocalCorrelation
from gpu_lsv.pricing.sampling import KNOTS
from gpu_lsv.progress import counted

SWEEPS = (16, 16, 8, 4, 1)
"""Each takes the particles divided by this."""
_UNITS = 1 << 18  # for the index's variance at the money, so that a particle may add 4096 times it
_STIFFNESS = 0.04  # times √particles: at 250,000, a and b are smoothed over a fifth of a deviation
_FEWEST_BEYOND = 50  # particles; further out, λ is held flat
_SAMPLES_A_CELL = 4  # of the index's local vol


class Fitted(NamedTuple):
    """The local correlation, and what happened on the way to it."""

    local_correlation: LocalCorrelation
    last_change: float
    """The RMS change in λ that the last sweep made, over the paths."""
    counts: dict[str, int]


class IndexBins(Part):
    """The kernels' bins of each of `replicates` and each step, with `size` integers in each."""

    def __init__(self, system: System, replicates: int, size: int) -> None:
        shape = (replicates, system.times.size - 1, size)
        self.sums = system.backend.xp.zeros(shape, dtype=np.int64)
        self.arguments = {"gain_bins": self.sums, "bin_cells": size, "sums_per_cell": 1}


def members_alone(joint: JointDynamics, currency: str | None = None) -> JointDynamics:
    """The index's members with no other asset, as seen from `currency` if they are a cross's legs.

    The rest of a basket has no effect on the law of an index in its own currency.
    """
    assert joint.index and joint.correlation
    members, own = joint.index.members, joint.currencies
    index, rows = replace(joint.index, members=tuple(range(len(members)))), np.ix_(members, members)
    currencies = None
    if own and currency:
        currencies = Currencies(
            payments=currency,
            of_assets=tuple(own.of_assets[number] for number in members),
            pairs={place: own.pairs[number] for place, number in enumerate(members)},
        )
    return JointDynamics(
        assets=tuple(joint.assets[number] for number in members),
        names=tuple(joint.names[number] for number in members),
        correlation=Correlation(
            spots=joint.correlation.spots[rows], factors=joint.correlation.factors[rows]
        ),
        paid_in=joint.paid_in,
        currencies=currencies,
        index=index,
        local_correlation=joint.local_correlation and replace(joint.local_correlation, index=index),
    )


def times_for(markets: Sequence[Asset], horizon: float) -> Floats:
    """Steps as short as any member's, which end at every expiry and ex-date. The index is last.

    All the members' own times together would make as many times more steps as there are members.
    """
    grids = [one.leverage.times for one in markets[:-1]]
    dates = [np.append(one.surface.breakpoints, one.quotes.expiry) for one in markets]
    stops = reduce(merge_times, dates, np.array([0.0, horizon]))
    offered, times = reduce(merge_times, grids, stops), [0.0]
    for stop in stops[1:]:
        while times[-1] < stop:
            places = [np.searchsorted(grid[1:-1], times[-1] + SAME_TIME) for grid in grids]
            step = min(grid[j + 1] - grid[j] for grid, j in zip(grids, places, strict=True))
            ahead = offered[(offered > times[-1]) & (offered <= stop)]
            times.append(ahead[np.abs(ahead - times[-1] - step).argmin()])
    return np.array(times)


def constant_correlation(joint: JointDynamics, surface: Surface, times: Floats) -> LocalCorrelation:
    """λ = 0, in frames that follow the index's distribution."""
    assert joint.index
    middles, curves = middles_of(times), [asset.curves for asset in joint.assets]
    variance = np.diff(times) * surface.local_vol_table(middles, [0.0])[:, 0] ** 2
    frames = Frames.of_variance(np.cumsum(variance) - variance / 2, drift=1)
    return LocalCorrelation(
        index=joint.index,
        times=times,
        origin=joint.index.shares(curves, middles).origin,
        center=frames.center,
        width=frames.width,
        wanted=np.zeros((middles.size, CELLS + 1)),
        mass=np.zeros((middles.size, CELLS)),
    )


def fit_local_correlation(
    members: JointDynamics,
    surface: Surface,
    times: Floats,
    backend: Backend,
    *,
    particles: int,
    seed: int,
    progress: bool = False,
) -> Fitted:
    """The λ under which `members_alone` give their index the local vol of `surface`."""
    local = constant_correlation(members, surface, times)
    target = _step_variances(surface, local)
    periods = np.searchsorted(
        np.unique(surface.quotes.expiry if surface.quotes else []), local.middles
    )
    for sweep in counted(len(SWEEPS), "calibrating", progress):
        count = -(-particles // (SWEEPS[sweep] * TILE)) * TILE
        noise = Noise(seed=seed, stream=Stream.SIMULATION + sweep, knots=KNOTS, from_the_start=True)
        joint = replace(members, local_correlation=local)
        sums, counts = _sweep(joint, times, backend, noise, count, _UNITS / target[:, CELLS // 2])
        before, local = local, _solve(local, sums, target, periods)
    change = np.clip(local.wanted, -1, 1) - np.clip(before.wanted, -1, 1)
    squares = (local.mass * change[:, 1:] ** 2).sum(axis=1)
    return Fitted(local, float(np.sqrt(np.average(squares, weights=np.diff(times)))), counts)


def _step_variances(surface: Surface, local: LocalCorrelation) -> Floats:
    """σ² h at the nodes. A line through σ² itself would lie above it wherever it is convex."""
    fine = Cells(CELLS * _SAMPLES_A_CELL * 2).host_nodes[1::2]
    x = Frames(center=local.center, width=local.width).positions(fine)
    lines = np.array([np.interp(fine, NODES, one) for one in np.eye(CELLS + 1)])
    variance = surface.local_vol_table(local.middles, x) ** 2
    fitted = np.maximum(variance @ np.linalg.pinv(lines), variance.min(axis=1, keepdims=True))
    return np.diff(local.times)[:, None] * fitted


def _sweep(
    joint: JointDynamics, times: Floats, backend: Backend, noise: Noise, count: int, units: Floats
) -> tuple[Floats, dict[str, int]]:
    """The particles and their sums of a, b and the weights' drift, with shape (4, steps, cells)."""
    system, rule = frozen_system(joint, times, backend, noise, keeps_last_step=True)
    rule.arguments |= rule.recording(Recording.COVARIANCES, units)
    bins, (start, own) = IndexBins(system, 1, 4 * CELLS), backend.ranks.share(count)
    for first in range(start, start + own, backend.batch):
        batch = Particles(system, first, min(backend.batch, start + own - first))
        backend.run(batch, rule, [bins], range(times.size - 1))
    whole = backend.ranks.total(backend.to_host(bins.sums))
    sums = np.moveaxis(whole.reshape(-1, CELLS, 4), -1, 0).astype(float)
    sums[1:] /= units[:, None]
    return sums, system.counts()


def _as_variance(
    local: LocalCorrelation, count: Floats, drift: Floats, periods: np.ndarray
) -> Floats:
    """Members whose forwards grow apart give the index a drift that depends on its level.

    It moves a call by E[drift; I > K], as would a variance of twice that over K² times the density.
    An ex-date has all of its drift in one step, where no correlation could offset it, so it is
    spread over the steps of its period between two expiries.
    """
    drift = drift - count * drift.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
    above = drift.sum(axis=1, keepdims=True) - drift.cumsum(axis=1) + drift / 2
    strikes = np.exp(Frames(center=local.center, width=local.width).positions(CELL_MIDDLES))
    variance = 2 * above * local.width[:, None] * np.diff(NODES) / strikes
    h = np.diff(local.times)[:, None]
    for steps in periods == np.unique(periods)[:, None]:
        variance[steps] = h[steps] * variance[steps].sum(axis=0) / h[steps].sum()
    return variance


def _solve(
    local: LocalCorrelation, sums: Floats, target: Floats, periods: np.ndarray
) -> LocalCorrelation:
    count, a, b, drift = sums
    total, a = count.sum(axis=1, keepdims=True), a + _as_variance(local, count, drift, periods)
    mean_a, mean_b = _smoothed(count, np.stack([a, b], axis=-1))

    # b has one sign on every path, and the smoothing must not turn it in a thin tail.
    typical = b.sum(axis=1, keepdims=True) / total
    wanted = (target - mean_a) / (typical * np.maximum(mean_b / typical, 0.01))
    below, fewest = (
        np.pad(count.cumsum(axis=1), ((0, 0), (1, 0))),
        min(_FEWEST_BEYOND, total[0, 0] / 8),
    )
    first = (below < fewest).sum(axis=1, keepdims=True)
    last = np.maximum((below <= total - fewest).sum(axis=1, keepdims=True) - 1, first)
    held = np.take_along_axis(wanted, np.clip(np.arange(CELLS + 1), first, last), axis=1)
    return replace(local, wanted=held, mass=count / total)


def _smoothed(count: Floats, sums: Floats) -> Floats:
    """Smoothing splines through the cells' means, at the nodes: (columns, steps, nodes)."""
    gaps, cells = np.diff(NODES), np.arange(CELLS)
    # A cell's particles lie towards its denser side.
    lean = np.gradient(np.log((count + 1) / gaps), CELL_MIDDLES, axis=1) * gaps / 12
    place = 0.5 + np.clip(lean, -0.25, 0.25)
    lines = np.zeros((len(count), CELLS, CELLS + 1))
    lines[:, cells, cells], lines[:, cells, cells + 1] = 1 - place, place
    slopes = np.diff(np.eye(CELLS + 1), axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt(np.diff(CELL_MIDDLES))[:, None]
    # The slight cost of a slope keeps the system regular when all particles share one cell.
    roughness = bends.T @ bends + 1e-6 * slopes.T @ slopes
    across = lines.swapaxes(1, 2)
    normal = across @ (count[..., None] * lines) + _STIFFNESS * np.sqrt(count[0].sum()) * roughness
    return np.moveaxis(np.linalg.solve(normal, across @ sums), -1, 0)
