"""How runs that go side by side are launched on a device: the kernel, the blocks and the graph."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_lsv.backends.cuda.kernels import CONSTANT_SUMS, STRIKE_SUMS, THREADS, Kernel, by_value
from gpu_lsv.backends.layout import factor_kind

STEP_KERNELS = (
    "step",
    "joint_step",
    "heston_calibration",
    "lognormal_calibration",
    "heston_pricing",
)
"""kernels/cuda_steps.h has them."""
SUM_BYTES = 8
MOST_PER_BLOCK = 1 << 30
"""A thread counts the events of its slice in a float32, which is exact up to 2^24."""
GRAPH_TURNS = 16
"""In one graph. Recording a turn costs as much as launching it, and a replay is one launch."""
_SLICE = 2 * THREADS  # a thread takes a pair
_HELD_CHANNEL = 4  # its bit


def step_kernel(steps: Any, estimated: bool) -> str:
    """The most special kernel that serves every one of the `Step`s."""
    if any(s.asset_count > 1 or s.rate_count or s.drift_count for s in steps):
        return "joint_step"
    kinds = {s.factor_kind for s in steps}
    plain = all(
        s.antithetic
        and s.idle_channels & _HELD_CHANNEL
        and not (s.psi or s.gain_bins or s.strike_bins)
        for s in steps
    )
    only_bins = all(
        s.shared_size and not (s.keeps_last_step or s.barrier_count or s.fixed or s.instructions)
        for s in steps
    )
    one_step = estimated or all(s.end_step - s.first_step == 1 for s in steps)
    if plain and one_step and only_bins:
        for name in ("Heston", "Lognormal"):
            if kinds == {factor_kind(name)}:
                return f"{name.lower()}_calibration"
    if plain and kinds == {factor_kind("Heston")} and not any(s.variance_bins for s in steps):
        return "heston_pricing"
    return "step"


def share_bins(step: Any, most_bytes: int) -> int:
    """Put a run's bins in its blocks' shared memory if they fit. Returns the bytes of a block."""
    sums, others = step.bin_cells * step.sums_per_cell, STRIKE_SUMS * bool(step.strike_bins)
    others += CONSTANT_SUMS * bool(step.variance_bins)
    step.shared_size = sums if SUM_BYTES * (sums + others) <= most_bytes else 0
    return int(SUM_BYTES * (step.shared_size + others))


def deal_blocks(steps: Any, filling: int) -> int:
    """Share `filling` blocks among the runs by their particles. Returns how many they take."""
    count, blocks = max(sum(step.count for step in steps), 1), 0
    for step in steps:
        least = -(-step.count // MOST_PER_BLOCK)
        step.first_block, step.blocks = blocks, max(filling * step.count // count, least)
        blocks += step.blocks
        # A block merges its bins once for each slice. With none, short slices stay in the cache.
        whole = -(-step.count // (max(step.blocks, 1) * _SLICE))
        step.slice = _SLICE * (whole if step.shared_size or step.strike_bins else 1)
    return blocks


class Turns:
    """Launches the turns of `runs`: each is a `step`, after the kernel `estimate` if given."""

    def __init__(
        self, cupy: Any, runs: Any, step: Callable[[tuple[Any]], None], estimate: Kernel | None
    ) -> None:
        self._cupy, self._runs, self._step, self._estimate = cupy, runs, step, estimate
        self._value = by_value(runs)
        self._graph: Any = None

    def __call__(self, first: int, end: int) -> None:
        if self._estimate is None:
            self._runs.first_turn, self._runs.end_turn = first, end
            self._step(self._value)
            return
        if self._graph is None and end - first >= 2 * GRAPH_TURNS:
            self._record(self._estimate)
        while self._graph is not None and end - first >= GRAPH_TURNS:
            self.clock.fill(first)
            self._graph.launch()
            first += GRAPH_TURNS
        self._launch(self._estimate, range(first, end))

    def _launch(self, estimate: Kernel, turns: range) -> None:
        runs = self._runs
        for turn in turns:
            runs.first_turn, runs.end_turn = turn, turn + 1
            estimate(runs.count, THREADS, self._value, 0)
            self._step(self._value)

    def _record(self, estimate: Kernel) -> None:
        """A graph keeps its kernels' arguments, so they read the turn from a clock in memory."""
        self.clock = self._cupy.empty(1, dtype=np.int32)
        self._runs.clock = self.clock.data.ptr
        with self._cupy.cuda.Stream(non_blocking=True) as stream:
            stream.begin_capture()
            try:
                self._launch(estimate, range(GRAPH_TURNS))
            finally:
                self._runs.clock = 0
                self._graph = stream.end_capture()
