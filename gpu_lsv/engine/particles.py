"""The state of some of a system's particles."""

from __future__ import annotations

import copy

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Part, Run
from gpu_lsv.backends.layout import factor_rows, mode_row, padded
from gpu_lsv.engine.rehearsal import Rehearsal
from gpu_lsv.engine.system import System


class Particles(Part):
    """Particles `first` to `first + count` at t = 0, where `first` starts a tile.

    `replication` moves them on to another stream of noise.
    """

    def __init__(
        self, system: System, first: int, count: int, *, x0: float = 0.0, replication: int = 0
    ) -> None:
        backend = system.backend
        self.system, self.count, self.updates = system, count, system.updates
        self.state = backend.rows((system.rows, padded(count)))
        for asset, plan in zip(system.assets, system.factors, strict=True):
            self.state[asset.row], self.state[asset.variance_row] = x0, plan.start
            for mode, value in enumerate(plan.mode_starts):
                self.state[mode_row(asset, mode)] = value
        self.arguments = system.arguments | {
            "state": self.state,
            "state_rows": system.rows,
            "count": count,
            "stride": padded(count),
            "first": first,
            "stream": system.noise.stream + replication,
        }
        self._code_states = {n: code.start(count) for n, code in system.array_codes.items()}
        self._rehearsal: Rehearsal | None = None
        self.stepwise = bool(self._code_states)
        if self.stepwise:
            self._normals = backend.rows((len(system.channels), padded(count)))

    def x(self, asset: int = 0) -> Array:
        """The positions: a view, which the next step overwrites."""
        return self.state[self.system.assets[asset].row, : self.count]

    def variance(self, asset: int = 0) -> Array:
        """ξ² in the unit of the factor's plan, as a view."""
        return self.state[self.system.assets[asset].variance_row, : self.count]

    def step_variance(self, asset: int = 0) -> Array:
        """∫L² ξ² dt over the last step, as a view. The system must keep it."""
        return self.state[self.system.assets[asset].step_variance_row, : self.count]

    def arranged(self, run: Run) -> Run:
        """Array code gets its normals, and the spot's returns from a rehearsal of each step."""
        if self.stepwise:
            # The rule holds the quanto drifts and the local correlation, which move the normals.
            fields = run.rule.arguments | self.arguments
            self._draw = self.system.backend.bind("normals", normals=self._normals, **fields)
        if not any(code.takes_returns for code in self.system.array_codes.values()):
            return run
        self._rehearsal = Rehearsal(run, self.system, self.state)
        return run._replace(rule=self._rehearsal)

    def before_step(self, step: int) -> None:
        """Factors written as array code move first, on the normals that the step will take."""
        self._draw(first_step=step)
        normals, codes = self._normals[:, : self.count], self.system.array_codes
        for number, code in codes.items():
            asset = self.system.assets[number]
            rows = self.state[factor_rows(asset), : self.count]
            code.hold(step, rows, normals[asset.factor_channel])
        returns = self._rehearsal and self._rehearsal.returns(step, self.count)
        for number, code in codes.items():
            asset = self.system.assets[number]
            self._code_states[number] = code.advance(
                self._code_states[number],
                step,
                self.state[factor_rows(asset), : self.count],
                normals[asset.factor_channel],
                normals[asset.second_channel],
                returns[number] if returns else None,
            )

    def resume_from(self, other: Particles) -> None:
        """Take a copy of the state of the same particles in a system of the same shape."""
        self.state[:] = other.state
        self._code_states = copy.deepcopy(other._code_states)
