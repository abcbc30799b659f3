"""What the backends that run kernels/ have in common: filling a kernel's struct."""

from __future__ import annotations

import ctypes
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Advance, Backend, Launch, Run
from gpu_lsv.backends.layout import ARGUMENTS, Field, dtype_of, fields_of, structure


class CompiledBackend(Backend):
    """A backend that has only to launch a kernel by its name."""

    @abstractmethod
    def address(self, array: Array) -> int | None:
        """Where an array begins, or None if it is not in this backend's memory."""

    @abstractmethod
    def launcher(self, kernel: str, arguments: Any) -> Callable[[], None]:
        """What runs `kernel` with the struct `arguments`, as it stands at each call."""

    @abstractmethod
    def run_launcher(self, steps: Any, estimates: Any) -> Advance:
        """What advances the runs whose structs are in these two ctypes arrays."""

    def bind_runs(self, runs: Sequence[Run]) -> Advance:
        fields = [(run.arguments, run.rule.estimate or {}) for run in runs]
        steps = (structure("Step", self.real) * len(runs))()
        estimates = (structure("Estimate", self.real) * len(runs))()
        for k, (step, estimate) in enumerate(fields):
            self._fill(steps[k], "step", step)
            if (registers := step.get("registers")) is not None:
                steps[k].register_rows = len(registers)
            self._fill(estimates[k], "estimate", estimate)
        advance = self.run_launcher(steps, estimates)
        advance.__dict__["arrays"] = fields  # the structs hold only their addresses
        return advance

    def place_runs(self, steps: Any, estimates: Any) -> Any:
        """The kernels' `Runs`, and the one array of this backend's that holds what it points to."""
        memory = self.xp.asarray(np.frombuffer(bytearray(steps) + bytes(estimates), np.uint64))
        start = self.address(memory) or 0
        runs = structure("Runs", self.real)(
            steps=start,
            estimates=start + ctypes.sizeof(steps),
            count=len(steps),
        )
        return runs, memory

    def bind(self, kernel: str, updates: Any = None, /, **arguments: Any) -> Launch:
        struct = structure(ARGUMENTS[kernel], self.real)()
        self._fill(struct, kernel, arguments)
        start = self.launcher(kernel, struct)

        def launch(**changes: int) -> None:
            for name, value in changes.items():
                setattr(struct, name, value)
            start()

        launch.__dict__["arrays"] = arguments  # the struct holds only their addresses
        return launch

    def _fill(self, struct: Any, kernel: str, arguments: dict[str, Any]) -> None:
        fields = fields_of(ARGUMENTS[kernel])
        for name, value in arguments.items():
            if value is not None and fields[name].is_array:
                setattr(struct, name, self._checked_address(kernel, name, fields[name], value))
            elif value is not None:
                setattr(struct, name, value)

    def _checked_address(self, kernel: str, name: str, field: Field, array: Array) -> int:
        """Neither ctypes nor CuPy checks what a pointer points to."""
        address, dtype = self.address(array), dtype_of(field, self.real)
        if address is None:
            problem = f"a {type(array).__module__}.{type(array).__name__}, in the wrong memory"
        elif array.dtype != dtype:
            problem = f"of {array.dtype}, not {dtype}"
        elif not array.flags.c_contiguous:
            problem = "not contiguous"
        else:
            return address
        raise TypeError(f"The argument {name} of the kernel {kernel} is {problem}.")
