"""Where the kernels' Brownian bridges must put a barrier, in x, in each step.

A bridge takes the volatility of a step as constant, at its value between the two ends. A path
that strays to the barrier and back has another volatility there, since both L and ξ move with
the spot. With s = d ln(Lξ)/dx along the spot's own noise and v the variance of the step, that
changes the chance of a touch as moving the barrier by −s v / 2 does, to first order in the step,
and so does moving the start of the bridge by s v. The spot's step does the latter for each path,
with its own s and v. Only a weighted sum of assets, whose variance is less than theirs, needs more.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import Touch, rows_of
from gpu_lsv.dynamics.factor import Plan, log_vol_move
from gpu_lsv.engine.collectors import WatchedBarrier
from gpu_lsv.engine.system import System
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import Dynamics, JointDynamics
from gpu_lsv.payoffs.underlying import BEST, INDEX, PRODUCT, SUMS, WORST
from gpu_lsv.payoffs.windows import LOWER, UPPER, BarrierKey

_LOWEST_X = -40.0  # stands for a level that the dividends' value alone exceeds


def watched_barrier(
    dynamics: JointDynamics, system: System, key: BarrierKey, closes: int
) -> WatchedBarrier:
    """A barrier as the kernels see it. A step ends before an ex-date's drop, and the next after."""
    underlying, times = key.underlying, system.times
    if underlying.kind == PRODUCT:
        return _watched_product(dynamics, times, key, closes)
    assets = [dynamics.assets[number] for number in underlying.assets]
    weights, initial = np.array(underlying.weights), np.array(underlying.initial)
    correlation = dynamics.spot_correlation[np.ix_(underlying.assets, underlying.assets)]
    is_sum = underlying.kind in SUMS
    shifts = np.zeros((len(assets), times.size - 1))
    if is_sum:
        # The share of the assets' own shifts that the sum does not need is taken back, for paths
        # on which each asset has the same performance.
        held = weights * ([a.curves.spot for a in assets] if underlying.kind == INDEX else 1.0)
        spots = key.level * initial * held / (weights * held.sum())
        excess = 1 - held @ correlation @ held / held.sum() ** 2
        for leg, (number, asset) in enumerate(zip(underlying.assets, assets, strict=True)):
            shifts[leg] = -excess * _mean_shifts(asset, system.factors[number], times, spots[leg])

    def levels(at: Floats, before: bool) -> Floats:
        pure, floors = np.stack([asset.curves.spot_map(at, before) for asset in assets], axis=1)
        scale = (weights / initial)[:, None]
        left = key.level - ((scale * floors).sum(axis=0) if is_sum else scale * floors)
        return (np.log(np.maximum(left / (scale * pure), np.exp(_LOWEST_X))) + shifts).T

    together = (underlying.kind, key.side) in ((WORST, UPPER), (BEST, LOWER))
    # Two normals with correlation ρ are both positive with the chance ¼ + arcsin(ρ) / 2π. The
    # point at which both are d has the squared distance d² + d² (1 − 2ρ / (1 + ρ)).
    closest = np.tril(correlation, -1).max(axis=1).clip(0, 1)
    return WatchedBarrier(
        steps=range(key.opens, closes),
        side=key.side,
        touch=Touch.SUM_OF_LEGS if is_sum else Touch.ALL_LEGS if together else Touch.ANY_LEG,
        assets=underlying.assets,
        levels=rows_of("Level", before=levels(times[:-1], False), after=levels(times[1:], True)),
        overlaps=2 * closest / (1 + closest) if together else 2 / np.pi * np.arcsin(closest),
    )


def _watched_product(
    dynamics: JointDynamics, times: Floats, key: BarrierKey, closes: int
) -> WatchedBarrier:
    """A composite or a cross is a sum in x. The first leg has the whole of the level."""
    numbers, powers = zip(*key.underlying.products[0], strict=True)
    curves = [dynamics.assets[number].curves for number in numbers]
    if any(one.has_cash_dividends for one in curves):
        raise InputError(
            "A composite with cash dividends cannot be watched continuously, since its logarithm "
            "is no sum of the assets'; monitor it daily, or give the dividends as proportional."
        )

    def levels(at: Floats, before: bool) -> Floats:
        forward = np.array(powers) @ np.log([one.forward(at, before) for one in curves])
        level = np.log(key.level * key.underlying.initial[0]) - forward
        return np.outer(level, np.eye(len(numbers))[0] * powers[0])

    return WatchedBarrier(
        steps=range(key.opens, closes),
        side=key.side,
        touch=Touch.PRODUCT_OF_LEGS,
        assets=numbers,
        levels=rows_of("Level", before=levels(times[:-1], False), after=levels(times[1:], True)),
        overlaps=np.array(powers, float),
    )


def _mean_shifts(dynamics: Dynamics, plan: Plan, times: Floats, barrier: float) -> Floats:
    """−s v / 2 in each step, for a path at the barrier whose ξ² is its mean there, σ² / L²."""
    leverage = dynamics.leverage
    slices = leverage.slices_of(times)
    level = leverage.log_pure_spot(slices, barrier)
    local_vol = leverage.read(leverage.local_vol, slices, level)
    deviation = local_vol * np.sqrt(np.diff(times))
    below, at, above = leverage.read(leverage.values, slices, level + np.c_[-1:2] * deviation)
    move = log_vol_move(plan.swing, (deviation / at) ** 2 / plan.step_unit)
    tilt = (above - below) / (above + below)
    return -(tilt + plan.rho * move) * deviation / 2
