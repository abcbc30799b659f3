"""What the backends that run kernels/ have in common: filling a kernel's struct."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend, Launch
from gpu_lsv.backends.layout import ARGUMENTS, Field, dtype_of, fields_of, structure


class CompiledBackend(Backend):
    """A backend that has only to launch a kernel by its name."""

    @abstractmethod
    def address(self, array: Array) -> int | None:
        """Where an array begins, or None if it is not in this backend's memory."""

    @abstractmethod
    def launcher(self, kernel: str, arguments: Any) -> Callable[[], None]:
        """What runs `kernel` with the struct `arguments`, as it stands at each call."""

    def bind(self, kernel: str, updates: Any = None, /, **arguments: Any) -> Launch:
        fields, struct = fields_of(ARGUMENTS[kernel]), structure(ARGUMENTS[kernel], self.real)()
        for name, value in arguments.items():
            if value is not None and fields[name].is_array:
                setattr(struct, name, self._checked_address(kernel, name, fields[name], value))
            elif value is not None:
                setattr(struct, name, value)
        start = self.launcher(kernel, struct)

        def launch(**changes: int) -> None:
            for name, value in changes.items():
                setattr(struct, name, value)
            start()

        launch.__dict__["arrays"] = arguments  # the struct holds only their addresses
        return launch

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
