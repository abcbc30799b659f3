"""What the backends that run kernels/ have in common: the order of each kernel's arguments."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.base import Backend, Levels
from gpu_lsv.backends.layout import Mesh, Step


class CompiledBackend(Backend):
    """A backend that has only to launch a kernel by its name."""

    @abstractmethod
    def launch(self, kernel: str, count: int, arguments: tuple[Any, ...], bins: int = 0) -> None:
        """Run `kernel` over `count` particles, with arguments as in `layout.SIGNATURES`.

        An array that the kernel does not read is None. The kernel adds to `bins` integers.
        """

    def step(self, step: Step) -> None:
        bins = 0 if step.bins is None else step.bins.size
        self.launch("step", step.count, step_arguments(step), bins)

    def normals(self, step: Step, out: Array) -> None:
        self.launch("normals", step.count, (out, *_noise(step), step.flags))

    def survive(
        self, survival: Array, before: Array, step: Step, lower: Levels, upper: Levels
    ) -> None:
        levels = (*(lower or (0, 0)), *(upper or (0, 0)))
        sides = (lower is not None) + 2 * (upper is not None)
        arrays = (survival, before, step.state, step.step_variance)
        self.launch("survive", step.count, (*arrays, step.count, *levels, sides))

    def spread(
        self, mesh: Mesh, position: Array, weight: Array, multiple: Array, events: Array
    ) -> Array:
        sums = self.xp.zeros((mesh.rungs, mesh.nodes, 2), dtype=np.int64)
        arrays = (position, weight, multiple, sums, events)
        numbers = (mesh.origin, 1 / mesh.spacing, mesh.scale, 1 / mesh.unit, mesh.cap)
        arguments = (*arrays, position.size, *numbers, mesh.nodes, mesh.rungs)
        self.launch("spread", position.size, arguments, sums.size)
        return sums

    def gather(self, mesh: Mesh, values: Array, position: Array) -> Array:
        sums = self.xp.empty((2, position.size), dtype=np.float64)
        numbers = (position.size, mesh.origin, 1 / mesh.spacing, mesh.nodes)
        self.launch("gather", position.size, (position, values, sums, *numbers))
        return sums


def step_arguments(s: Step) -> tuple[Any, ...]:
    """The arguments of the kernel that takes a step."""
    arrays = (s.state, s.table, s.coefficients, s.driver, s.psi, s.sources, s.step_variance)
    options = (s.factor, s.state.shape[0] - 2, s.flags, s.table.shape[-2])
    return (*arrays, s.bins, s.events, *_noise(s), *options)


def _noise(step: Step) -> tuple[int, ...]:
    return step.count, step.state.shape[1], step.first, step.seed, step.stream, step.step
