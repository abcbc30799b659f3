"""What the engine asks of a backend, and the only time loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.backends.layout import ARGUMENTS, dtype_of, fields_of
from gpu_lsv.backends.mesh import Mesh
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.errors import InputError

_USABLE = 0.95  # of the free memory; the rest is for what no estimate counts

Launch = Callable[..., None]
"""Runs a kernel whose arguments are bound. Keywords change those that are numbers."""
Advance = Callable[[int, int], None]
"""Takes bound runs from a first turn to an end. In turn k, each takes the k-th step of its span."""


class Part:
    """What takes part in a run: the particles of a system, a leverage rule or a collector."""

    arguments: dict[str, Any]
    """Its fields of the kernels' struct `Step`."""
    estimate: dict[str, Any] | None = None
    """The fields of `Estimate`, for a rule whose table a kernel makes anew before each step."""
    updates: Any = None
    """For particles: the NumPy functions of their components, which only the reference calls."""
    stepwise = False
    """Whether Python has work between two steps, so that they cannot be fused."""

    def before_step(self, step: int) -> None:
        """Get ready for a step."""

    def after_step(self, step: int) -> None:
        """Look at the step just taken."""

    def arranged(self, run: Run) -> Run:
        """For particles: their run, with whatever more they need of it."""
        return run


class Run(NamedTuple):
    """Particles to take through the steps in `span`, under a leverage rule and with collectors."""

    particles: Part
    rule: Part
    collectors: Sequence[Part]
    span: range

    @property
    def parts(self) -> list[Part]:
        """In the order in which they get ready for a step."""
        return [self.rule, self.particles, *self.collectors]

    @property
    def arguments(self) -> dict[str, Any]:
        """The fields of its `Step`."""
        own = {name: value for part in self.parts for name, value in part.arguments.items()}
        return own | {"first_step": self.span.start, "end_step": self.span.stop}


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
    launch_work = 1 << 30
    """The most that one launch takes on, in rows of state moved by a step. Ctrl-C waits for it."""

    def __init__(self, *, precision: str, threads: int = 1, ranks: Ranks | None = None) -> None:
        self.real = np.dtype(precision)
        self.threads = threads
        self.ranks = ranks or Ranks()

    def run(self, particles: Part, rule: Part, collectors: Sequence[Part], span: range) -> None:
        """Take one system's `particles` through the steps in `span`."""
        self.run_together([Run(particles, rule, collectors, span)])

    def run_together(self, runs: Sequence[Run], tick: Callable[[int], Any] | None = None) -> None:
        """Take independent runs through their spans, in the launches of the longest one.

        Each gives the bits that it would give alone. They may share a system and a frozen rule,
        but not their particles. `tick` is told of the steps that the longest has just been given.
        """
        runs = [run.particles.arranged(run) for run in runs if run.span]
        if not runs:
            return
        advance, turns = self.bind_runs(runs), max(len(run.span) for run in runs)
        stepwise = [(run.span, part) for run in runs for part in run.parts if part.stepwise]
        work = sum(_work_of_a_step(run.arguments) for run in runs)
        at_once = 1 if stepwise else max(self.launch_work // max(work, 1), 1)
        for first in range(0, turns, at_once):
            end = min(first + at_once, turns)
            due = [(part, span[first]) for span, part in stepwise if first < len(span)]
            for part, step in due:
                part.before_step(step)
            advance(first, end)
            self.queued(work * (end - first))
            for part, step in due:
                part.after_step(step)
            if tick is not None:
                tick(end - first)

    def queued(self, work: int) -> None:  # noqa: B027
        """Hear of work that was launched, which a device may not have finished."""

    @abstractmethod
    def bind_runs(self, runs: Sequence[Run]) -> Advance:
        """The runs, with their rules' estimates and their steps ready to launch."""

    @abstractmethod
    def bind(self, kernel: str, updates: Any = None, /, **arguments: Any) -> Launch:
        """One of the other kernels, with the fields of its struct. Those left out are null or 0.

        `updates` are the components' NumPy functions, which only the reference calls.
        """

    def constants(self, kernel: str, **arguments: Any) -> dict[str, Any]:
        """Fields of a kernel's struct, with the host's arrays copied here in the fields' types."""
        fields = fields_of(ARGUMENTS[kernel])
        return {
            name: self.xp.asarray(np.ascontiguousarray(value, dtype_of(fields[name], self.real)))
            if fields[name].is_array and value is not None
            else value
            for name, value in arguments.items()
        }

    def spread(
        self, mesh: Mesh, position: Array, weight: Array, multiple: Array, events: Array
    ) -> Array:
        """The particles and their weights on the mesh, in int64 of shape (rungs, nodes, 2)."""
        sums = self.xp.zeros((mesh.rungs, mesh.nodes, 2), dtype=np.int64)
        self.bind(
            "spread",
            count=position.size,
            position=position,
            weight=weight,
            multiple=multiple,
            mesh=sums,
            events=events,
            origin=mesh.origin,
            inverse_spacing=1 / mesh.spacing,
            scale=mesh.scale,
            inverse_unit=1 / mesh.unit,
            cap=mesh.cap,
            nodes=mesh.nodes,
            rungs=mesh.rungs,
        )()
        return sums

    def gather(self, mesh: Mesh, values: Array, position: Array) -> Array:
        """The two cubic splines with coefficients `values` (2, nodes), at each position."""
        sums = self.xp.empty((2, position.size), dtype=np.float64)
        self.bind(
            "gather",
            count=position.size,
            position=position,
            mesh=values,
            sums=sums,
            origin=mesh.origin,
            inverse_spacing=1 / mesh.spacing,
            nodes=mesh.nodes,
        )()
        return sums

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
        largest = max(int(_USABLE * free) - fixed_bytes, 0) // bytes_each * self.ranks.size
        if particles > largest:
            needed = particles * bytes_each / self.ranks.size + fixed_bytes
            raise InputError(
                f"particles is {particles:,}, which needs {needed / 1e9:,.1f} GB of "
                f"{self.memory_name} on the {self.name} backend, and {free / 1e9:,.1f} GB is free; "
                f"the most that fit is {largest:,}. Use fewer, or spread them over MPI ranks."
            )

    def require_room(self, what: str, needed: int, remedy: str) -> int:
        """The bytes that every rank can use. Work that needs more is refused."""
        free = int(_USABLE * min(self.ranks.collect(self.free_bytes())))
        if needed > free:
            raise InputError(
                f"{what} needs {needed / 1e9:,.3g} GB of {self.memory_name} on the {self.name} "
                f"backend, and {free / 1e9:,.3g} GB is free; {remedy}."
            )
        return free


def _work_of_a_step(step: dict[str, Any]) -> int:
    """Each asset, mode, rate and barrier has rows of state, so the rows measure a step's cost."""
    return int(step.get("count", 0) * step.get("state_rows", 0))
