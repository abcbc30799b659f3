"""The `numpy` backend: every kernel as float64 array code, the reference for kernels/."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from gpu_lsv.backends.base import Backend, Launch
from gpu_lsv.backends.layout import ARGUMENTS, fields_of
from gpu_lsv.backends.numpy.brownian import write_normals
from gpu_lsv.backends.numpy.estimate import estimate_leverage
from gpu_lsv.backends.numpy.mesh import gather, spread
from gpu_lsv.backends.numpy.step import take_steps
from gpu_lsv.backends.numpy.tables import tabulate_steps

_KERNELS: dict[str, Callable[[Any], None]] = {
    "step": take_steps,
    "normals": write_normals,
    "estimate": estimate_leverage,
    "tabulate": tabulate_steps,
    "spread": spread,
    "gather": gather,
}


class NumpyBackend(Backend):
    """Array code with no compiled part."""

    name = "numpy"
    scratch_bytes = 300

    def bind(self, kernel: str, updates: Any = None, /, **arguments: Any) -> Launch:
        fields = fields_of(ARGUMENTS[kernel])
        if unknown := arguments.keys() - fields.keys():
            raise KeyError(f"The kernel {kernel} has no argument {unknown.pop()}.")
        empty = {name: None if field.is_array else 0 for name, field in fields.items()}
        bound = empty | arguments | {"updates": updates}
        return lambda **changes: _KERNELS[kernel](SimpleNamespace(**bound | changes))
