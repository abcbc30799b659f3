"""A step taken first on a copy of the particles, to learn the spots' returns.

A step's collectors read ξ² at its end, so array code must move before the kernel runs. Code that
the returns drive cannot, until they are known. The spot sees such a ξ held through the step, so the
copy's returns are exactly those that the particles then make.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Part, Run
from gpu_lsv.engine.system import System


class Rehearsal(Part):
    """Stands in for the rule of a `run`, whose estimate is then made before the rehearsal."""

    stepwise = True

    def __init__(self, run: Run, system: System, state: Array) -> None:
        backend, self._system, self._state = system.backend, system, state
        self._rule, self._first_step, self._copy = (
            run.rule,
            run.span.start,
            backend.rows(state.shape),
        )
        self.arguments = run.rule.arguments
        copied = Part()
        copied.updates = run.particles.updates
        # The copy's repairs are those that the particles will count for themselves.
        own = {"state": self._copy, "events": backend.xp.zeros(system.events.size, dtype=np.int64)}
        copied.arguments = run.particles.arguments | own
        self._advance = backend.bind_runs([Run(copied, run.rule, [], run.span)])

    def before_step(self, step: int) -> None:
        self._rule.before_step(step)

    def after_step(self, step: int) -> None:
        self._rule.after_step(step)

    def returns(self, step: int, count: int) -> list[Array]:
        """Each asset's return over a step, net of the carry. In Bachelier form, its move."""
        system, turn = self._system, step - self._first_step
        self._copy[:] = self._state
        self._advance(turn, turn + 1)

        def move(row: int) -> Array:
            return self._copy[row, :count] - self._state[row, :count]

        rates = zip((1, -1), system.rate_places, strict=False)  # the foreign one lowers the carry
        carry = sum(sign * move(rate.integral_row) for sign, rate in rates)
        moves = [move(asset.row) - carry for asset in system.assets]
        return (
            [system.backend.xp.exp(one.astype(np.float64)) - 1 for one in moves]
            if system.drift
            else moves
        )
