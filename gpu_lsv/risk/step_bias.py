"""The bias that time steps leave in a price, from recalibrating and pricing on longer ones.

With H a grid's typical step, a price is P₀ + c Hᵖ. A grid with longer steps costs less than the
model's own and has more bias, so its price shows c clearly. A third grid gives the order p.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.calibration.steps import step_error
from gpu_lsv.dynamics.factor import BuiltinFactor, plan_factor
from gpu_lsv.model.dynamics import Dynamics, JointDynamics
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.risk.recalibration import LEAST_STRETCH, is_black_at_first, steps_to, typical_step

_ORDERS = np.linspace(0.5, 2, 31)
"""From that of a barrier under rough volatility to the scheme's best."""
_USUAL_ORDER = 1.0
_CLEAR = 3.0  # in standard errors: a smaller difference says nothing of the order

# A price on fewer paths has a wide error of its own, unless the steps are long.
_FEWEST_PATHS, _FEWEST_ON_LONG_STEPS, _LONG_STEP = 1 << 19, 1 << 16, 0.05
_FEWEST_STEPS = 4  # to an expiry: the skew takes several to build up
_STEEP = 2e-3  # of `step_error`: twenty times what the default steps are chosen for


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """The prices on another grid, less the model's, with the noise of that difference.

    `stretch` is how many times as long its steps are, up to each trade's expiry.
    """

    change: Floats
    noise: Floats
    stretch: Floats


def stretch_of(joint: JointDynamics, other: JointDynamics, trades: Sequence[Trade]) -> Floats:
    """How many times as long the other's steps are, up to each trade's expiry."""
    steps = [
        [np.mean([typical_step(a.leverage.times, c.expiry) for a in one.assets]) for c in trades]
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
    shorter, longer = np.minimum(stretch, 1 / LEAST_STRETCH), np.maximum(stretch, LEAST_STRETCH)
    return np.where(stretch < 1, shorter, longer) ** order - 1


def step_warnings(
    joint: JointDynamics, trades: Sequence[Trade], paths: int
) -> list[tuple[str, ...]]:
    """For each trade, a warning if the leverage itself shows that its steps are too long."""
    warnings: list[tuple[str, ...]] = [() for _ in trades]
    for asset in joint.assets:
        times = asset.leverage.times
        is_long = typical_step(times, joint.horizon) > _LONG_STEP
        if paths < (_FEWEST_ON_LONG_STEPS if is_long else _FEWEST_PATHS):
            continue
        errors = _errors_so_far(asset)
        for i, trade in enumerate(trades):
            steps = steps_to(times, trade.expiry)
            is_few = steps < _FEWEST_STEPS and not is_black_at_first(asset)
            if is_few or errors[steps - 1] > _STEEP:
                why = (
                    f"only {steps} of the model's come before its expiry"
                    if is_few
                    else "they are long for this model"
                )
                warnings[i] = (
                    f"{trade.label}: the time steps may bias it, since {why}; the error budget "
                    "measures that, and calibrating with more steps a year lowers it.",
                )
    return warnings


def _errors_so_far(asset: Dynamics) -> Floats:
    """The mean of the calibration's own measure of a step's error, up to the end of each."""
    times, h = asset.leverage.times, np.diff(asset.leverage.times)
    errors = _STEEP * h / _LONG_STEP  # a user's factor is held through a step, and errs with h
    if isinstance(asset.factor, BuiltinFactor):
        errors = step_error(asset.leverage, plan_factor(asset.factor, times, asset.mixing), times)
    return np.cumsum(errors * h) / times[1:]
