"""Where a Brownian bridge must put a barrier when the volatility has a skew.

A bridge takes the volatility of a step as constant, at its value between the two ends. A path
that strays to the barrier and back has another volatility there, since both L and ξ move with
the spot. With s = d ln(Lξ)/dx along the spot's own noise and v the variance of the step, that
changes the chance of a touch as moving the barrier by −s v / 2 does, to first order in the step.
The shift is taken for a path at the barrier whose ξ² is its mean there, σ² / L².
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import Kind
from gpu_lsv.dynamics.factor import Plan
from gpu_lsv.leverage.frozen import Dynamics


def barrier_shifts(dynamics: Dynamics, plan: Plan, times: Floats, barrier: float) -> Floats:
    """The shift of ln(barrier) in each step of `times`."""
    leverage, level = dynamics.leverage, np.log(barrier)
    log_spots, h = leverage.log_spots, np.diff(times)
    deviation, tilt, variance = np.empty((3, h.size))
    for j, k in enumerate(leverage.slice_at((times[1:] + times[:-1]) / 2)):
        local_vol = np.interp(level, log_spots[k], leverage.local_vol[k])
        deviation[j] = local_vol * np.sqrt(h[j])
        around = level + deviation[j] * np.array([-1.0, 0.0, 1.0])
        below, at, above = np.interp(around, log_spots[k], leverage.values[k])
        tilt[j], variance[j] = (above - below) / (above + below), (local_vol / at) ** 2
    move = _factor_move(plan, variance / plan.step_unit)
    # A factor that moves by its own size within a step is past first order, so its part levels off.
    return -(tilt + plan.rho * move / np.hypot(1, move)) * deviation / 2


def _factor_move(plan: Plan, variance: Floats) -> Floats:
    """The change in ln ξ over each step for one deviation of its driver, at the state's ξ²."""
    f = plan.coefficients.T
    if plan.kind == Kind.HESTON:
        return np.sqrt(f[2] * variance + f[3]) / (f[0] * variance + f[1]) / 2
    if plan.kind == Kind.LOGNORMAL:
        return 2 * f[5]
    return np.zeros(variance.size)  # array code holds ξ through the step
