"""A factor at mixing 0, which needs no noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import rows_of
from gpu_lsv.backends.numpy.step import Increments
from gpu_lsv.dynamics.factor import Plan


def steady_plan(plan: Plan, times: Floats) -> Plan:
    """The same ξ as a `plan` whose mixing is 0, for half the normals. The state's ξ² stays 1."""
    if plan.mean is None or plan.step_mean is None:
        return plan
    return Plan(
        struct="Steady",
        coefficients=rows_of("Steady", integral=plan.step_mean * np.diff(times)),
        update=_move,
        channels=(),
        rho=0.0,
        start=1.0,
        unit=plan.unit * plan.mean,
        step_unit=plan.step_unit,
    )


def _move(c: Any, rows: Floats, *_: Any) -> Increments:
    integral = np.full(rows.shape[1], c.integral)
    return Increments(expected=integral, integrated=integral, driven=0 * integral)
