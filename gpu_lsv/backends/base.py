"""What the scheme asks of a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.layout import Mesh, Step
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.errors import InputError

Levels = tuple[float, float] | None
"""A barrier in x at the start and at the end of a step, or None if there is none."""


class Backend(ABC):
    """Holds the particles in arrays of the module `xp`, and runs the kernels on them."""

    name: str
    xp: Any = np
    reason = "it was asked for"
    """Why this backend runs."""
    hardware = ""
    """The instruction set or the device."""
    memory_name = "memory"
    scratch_bytes = 0
    """What a step needs for each particle, beyond the state."""
    batch = 1 << 16
    """How many independent paths to advance together."""

    def __init__(self, *, precision: str, threads: int = 1, ranks: Ranks | None = None) -> None:
        self.real = np.dtype(precision)
        self.threads = threads
        self.ranks = ranks or Ranks()

    @abstractmethod
    def step(self, step: Step) -> None:
        """Advance the particles by one step."""

    def steps(self, step: Step) -> None:
        """Take a step for each row of `table`, `coefficients` and `bins`, from number `step.step`.

        The step must need no other array than those, the state and the events.
        """
        for j in range(step.table.shape[0]):
            rows = {name: getattr(step, name)[j] for name in ("table", "coefficients", "bins")}
            self.step(replace(step, step=step.step + j, **rows))

    @abstractmethod
    def normals(self, step: Step, out: Array) -> None:
        """Write the step's normals of channels 0 and 3 to the two padded rows of `out`."""

    @abstractmethod
    def survive(
        self, survival: Array, before: Array, step: Step, lower: Levels, upper: Levels
    ) -> None:
        """Multiply `survival` by the chance that the step just taken touched neither level.

        `before` is x at its start. The step needs `Flag.WRITE_VARIANCE`. Rows are padded.
        """

    @abstractmethod
    def spread(
        self, mesh: Mesh, position: Array, weight: Array, multiple: Array, events: Array
    ) -> Array:
        """The particles and their weights on the mesh, in int64 of shape (rungs, nodes, 2)."""

    @abstractmethod
    def gather(self, mesh: Mesh, values: Array, position: Array) -> Array:
        """The two cubic splines with coefficients `values` (2, nodes), at each position."""

    def to_host(self, array: Array) -> Any:
        """`array` as a NumPy array."""
        return array

    def total(self, part: Array) -> Array:
        """The sum of an array over the ranks, reduced on the host."""
        if self.ranks.size == 1:
            return part
        return self.xp.asarray(self.ranks.total(self.to_host(part)))

    def rows(self, shape: int | tuple[int, ...], value: float = 0.0) -> Array:
        """An array for the kernels, of the state's type."""
        return self.xp.full(shape, value, dtype=self.real)

    def free_bytes(self) -> int:
        """The memory that this rank can count on."""
        from gpu_lsv.backends.host import free_bytes

        return free_bytes() // self.ranks.size_on_node

    def require_memory(self, particles: int, bytes_each: int, fixed_bytes: int = 0) -> None:
        """Refuse a run of `particles` in all that does not fit, and give the largest that does."""
        bytes_each += self.scratch_bytes
        free = min(self.ranks.collect(self.free_bytes()))
        largest = max(int(0.95 * free) - fixed_bytes, 0) // bytes_each * self.ranks.size
        if particles > largest:
            needed = particles * bytes_each / self.ranks.size + fixed_bytes
            raise InputError(
                f"particles is {particles:,}, which needs {needed / 1e9:,.1f} GB of "
                f"{self.memory_name} on the {self.name} backend, and {free / 1e9:,.1f} GB is free; "
                f"the most that fit is {largest:,}. Use fewer, or spread them over MPI ranks."
            )
