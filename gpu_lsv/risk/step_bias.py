"""The bias that time steps leave in a price, from recalibrating and pricing on longer ones.

With H a grid's typical step, a price is P₀ + c Hᵖ. A grid with longer steps costs less than the
model's own and has more bias, so its price shows c clearly. A third grid gives the order p.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.engine.select import host_backend
from gpu_lsv.engine.timegrid import index_of, subdivide
from gpu_lsv.model.dynamics import JointDynamics, as_joint
from gpu_lsv.pricing.grid import plan_grid
from gpu_lsv.pricing.options import DEFAULT_PATHS, RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.payoff import Contract, contracts_of
from gpu_lsv.pricing.prices import Price, Pricing
from gpu_lsv.risk.recalibration import (
    CalibratedModel,
    calibrated_afresh,
    expiries_of,
    fewer_particles,
    jumps_of,
)

_ORDERS = np.linspace(0.5, 2, 31)
"""From that of a barrier under rough volatility to the scheme's best."""
_USUAL_ORDER = 1.0
_CLEAR = 3.0  # in standard errors: a smaller difference says nothing of the order
_LEAST_STRETCH = 1.3  # a grid whose steps grow by less shows too little

_PROBES = 8
_PROBE_DIVISOR = 8  # of the paths: with a quarter of the steps, the probe adds a twentieth
_MANY_STEPS = 96  # a quarter of fewer would be too coarse to extrapolate from, so half are kept
# A shorter run would be slowed noticeably, and its own error is wide, unless the steps are long.
_FEWEST_PATHS, _FEWEST_ON_LONG_STEPS, _LONG_STEP = 1 << 19, 1 << 16, 0.05
_MUCH = 3.0  # in standard errors of the price
_SURE = 5.0  # in the probe's own errors: chance alone gives that once in 600
_MATERIAL = 5e-4  # of the price: about a basis point of vol on a vanilla


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """The prices on another grid, less the model's, with the noise of that difference.

    `stretch` is how many times as long its steps are, up to each contract's expiry.
    """

    change: Floats
    noise: Floats
    stretch: Floats


def other_times(model: CalibratedModel, stride: int) -> Floats:
    """Every `stride`-th of the model's times, with each at which the market or the model jumps.

    If those are so dense that little is left to drop, each step is cut in `stride` instead.
    """
    times, jumps = model.leverage.times, np.append(expiries_of(model), jumps_of(model))
    kept = np.union1d([0, times.size - 1], index_of(times, jumps))
    runs = [np.linspace(a, b, -((a - b) // stride) + 1) for a, b in pairwise(kept.tolist())]
    fewer = times[np.unique(np.concatenate(runs).round().astype(int))]
    stretch = _typical_step(fewer, times[-1]) / _typical_step(times, times[-1])
    return fewer if stretch >= _LEAST_STRETCH else subdivide(times, stride)


def on_other_steps(
    joint: JointDynamics, stride: int, divisor: float, run: RunOptions, last: float
) -> JointDynamics:
    """Each asset calibrated afresh on its `other_times`, with its particles over `divisor`."""
    seeds = seeds_of(run.seed, 0, len(joint.assets))
    assets = [
        calibrated_afresh(
            one, fewer_particles(one, divisor, seed), run.backend, last, other_times(one, stride)
        )
        for one, seed in zip(joint.assets, seeds, strict=True)
    ]
    return replace(joint, assets=tuple(assets))


def stretch_of(joint: JointDynamics, other: JointDynamics, contracts: Sequence[Contract]) -> Floats:
    """How many times as long the other's steps are, up to each contract's expiry."""
    steps = [
        [
            np.mean([_typical_step(a.leverage.times, c.expiry) for a in one.assets])
            for c in contracts
        ]
        for one in (other, joint)
    ]
    return np.array(steps[0]) / np.array(steps[1])


def step_bias(near: Trial, far: Trial | None = None) -> Floats:
    """The bias of the model's own prices. `far` has still longer steps, and gives the order."""
    order = np.full(near.change.shape, _USUAL_ORDER)
    if far is not None:
        # The two changes must be in the ratio of their growth, which they miss least at this order.
        near_growth, far_growth = (_growth(one.stretch, _ORDERS[:, None]) for one in (near, far))
        misfit = (near.change * far_growth - far.change * near_growth) ** 2
        misfit /= near_growth**2 + far_growth**2
        grows = near.change * (far.change - near.change) > 0  # or else no order describes it
        is_clear = grows & (np.abs(near.change) > _CLEAR * near.noise)
        order = np.where(is_clear, _ORDERS[misfit.argmin(axis=0)], order)
    # A change that may well be noise is shrunk, or that noise would enter the total a second time.
    signal = near.change**2 / np.maximum(near.change**2 + near.noise**2, np.finfo(float).tiny)
    return signal * near.change / _growth(near.stretch, order)


def _growth(stretch: Floats, order: Floats) -> Floats:
    """The change of the bias, in units of the model's own. A short trade may have lost no step."""
    shorter, longer = np.minimum(stretch, 1 / _LEAST_STRETCH), np.maximum(stretch, _LEAST_STRETCH)
    return np.where(stretch < 1, shorter, longer) ** order - 1


def _typical_step(times: Floats, last: float) -> float:
    """The mean length of the step that holds a time up to `last`."""
    return float(np.diff(times) @ np.diff(np.minimum(times, last)) / last)


def with_step_warnings(
    model: CalibratedModel | JointDynamics, payoffs: Any, prices: Sequence[Price], run: RunOptions
) -> list[Price]:
    """The prices, with a warning on each whose step bias is likely to be well above its noise."""
    joint = as_joint(model)
    step = max(_typical_step(one.leverage.times, joint.horizon) for one in joint.assets)
    if run.paths < (_FEWEST_ON_LONG_STEPS if step > _LONG_STEP else _FEWEST_PATHS):
        return list(prices)
    contracts = contracts_of(payoffs, joint.horizon)
    trial = _probe(joint, contracts, prices, _for_probes(joint, payoffs, run))
    biases, is_sure = step_bias(trial).tolist(), np.abs(trial.change) > _SURE * trial.noise
    warned = []
    for contract, price, bias, sure in zip(contracts, prices, biases, is_sure, strict=True):
        least = max(_MUCH * price.std_error, _MATERIAL * abs(price.price))
        if sure and price.std_error and abs(bias) > least:
            warning = (
                f"{contract.label}: the time steps may bias it by as much as {bias:+.2g}, which is "
                f"{abs(bias) / price.std_error:.0f} standard errors; the error budget measures "
                "that, and calibrating with more steps a year lowers it."
            )
            price = replace(price, warnings=(*price.warnings, warning))
        warned.append(price)
    return warned


def _for_probes(joint: JointDynamics, payoffs: Any, run: RunOptions) -> RunOptions:
    """The probes would cost a device a thousand launches and never fill it, so the host runs them.

    A user's own code stays on the device, for which it may have been written.
    """
    built_in = all(isinstance(asset.factor, BuiltinFactor) for asset in joint.assets) and all(
        payoff.terms.is_built_in for payoff in payoffs if hasattr(payoff, "terms")
    )
    if run.backend.name != "cuda" or not built_in:
        return run
    host = host_backend(run.backend.name, communicator=run.backend.ranks.communicator)
    return replace(run, backend=host, paths=min(run.paths, DEFAULT_PATHS))


def _probe(
    joint: JointDynamics, contracts: Sequence[Contract], prices: Sequence[Price], run: RunOptions
) -> Trial:
    """A few small runs on long steps, each with particles and paths of its own."""
    paths, last = (
        power_of_two(run.paths / _PROBE_DIVISOR / _PROBES),
        max(c.expiry for c in contracts),
    )
    models: Sequence[CalibratedModel] = joint.assets
    divisor = max(min(one.settings.particles for one in models) / paths * 2, 1)
    values, pricing, stride = [], None, 4 if prices[0].steps >= _MANY_STEPS else 2
    for seed in seeds_of(run.seed, 2, _PROBES):
        part = replace(run, paths=paths, seed=seed, label="", is_replicate=True)
        other = on_other_steps(joint, stride, divisor, part, last)
        pricing = pricing or Pricing(contracts=contracts, grid=plan_grid(other, contracts, part))
        values.append(pricing.under(other, part).mean[0])
    # The model's own calibration has noise too, at most that of a probe's over the divisor.
    variance = np.var(values, axis=0, ddof=1) * (1 / _PROBES + 1 / divisor)
    return Trial(
        change=np.mean(values, axis=0) - [one.price for one in prices],
        noise=np.sqrt(variance + np.array([one.std_error for one in prices]) ** 2),
        stretch=stretch_of(joint, other, contracts),
    )
