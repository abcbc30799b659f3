"""The `numpy` backend: every kernel as float64 array code, the reference for kernels/."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from gpu_lsv.backends.base import Advance, Backend, Launch, Run
from gpu_lsv.backends.layout import ARGUMENTS, fields_of
from gpu_lsv.backends.numpy.adjoint import sweep_steps
from gpu_lsv.backends.numpy.brownian import write_normals
from gpu_lsv.backends.numpy.estimate import estimate_leverage
from gpu_lsv.backends.numpy.mesh import gather, spread
from gpu_lsv.backends.numpy.program import run_program
from gpu_lsv.backends.numpy.step import take_steps
from gpu_lsv.backends.numpy.tables import tabulate_steps

_KERNELS: dict[str, Callable[[Any], None]] = {
    "normals": write_normals,
    "tabulate": tabulate_steps,
    "spread": spread,
    "gather": gather,
    "sweep": sweep_steps,
    "program": lambda s: run_program(s, 0),
}


class NumpyBackend(Backend):
    """Array code with no compiled part."""

    name = "numpy"
    scratch_bytes = 300

    def bind_runs(self, runs: Sequence[Run]) -> Advance:
        steps = [_struct("step", run.particles.updates, run.arguments) for run in runs]
        estimates = [_struct("estimate", None, run.rule.estimate or {}) for run in runs]

        def advance(first: int, end: int) -> None:
            for run, s, e in zip(runs, steps, estimates, strict=True):
                for step in run.span[first:end]:
                    if e.cells:
                        estimate_leverage(e, step)
                    s.first_step, s.end_step = step, step + 1
                    if s.count:
                        take_steps(s)

        return advance

    def bind(self, kernel: str, updates: Any = None, /, **arguments: Any) -> Launch:
        bound = vars(_struct(kernel, updates, arguments))
        return lambda **changes: _KERNELS[kernel](SimpleNamespace(**bound | changes))


def _struct(kernel: str, updates: Any, arguments: dict[str, Any]) -> SimpleNamespace:
    fields = fields_of(ARGUMENTS[kernel])
    if unknown := arguments.keys() - fields.keys():
        raise KeyError(f"The kernel {kernel} has no argument {unknown.pop()}.")
    empty = {name: None if field.is_array else 0 for name, field in fields.items()}
    return SimpleNamespace(**empty | arguments, updates=updates)
