"""From a graph to the instructions that the kernels run, on as few registers as will do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_lsv.backends.layout import fields_of
from gpu_lsv.backends.numpy.program import Operation
from gpu_lsv.payoffs.graph import ADD, Graph, Observation

_OPERANDS = len(fields_of("Instruction")) - 2
_NO_RESULT, _STORED = -2, -1


class Bytecode:
    """What `outputs` and `stores` need, in the order of time. Output k is left in register k.

    `stores` are pairs of a time and a node, which is then written to one row of the state. A
    register is free again after its last use, so their number does not grow with the dates.
    """

    def __init__(
        self, graph: Graph, outputs: Sequence[int], stores: Sequence[tuple[int, int]] = ()
    ) -> None:
        needed = _needed(graph, [*outputs, *(node for _, node in stores)])
        # A result is taken as soon as it is known, so it is sorted just after its node.
        order = sorted(
            [(graph.times[node], node, _NO_RESULT, graph.operands[node]) for node in needed]
            + [(time, node, _STORED, (node,)) for time, node in stores]
            + [(graph.times[node], node, k, (node,)) for k, node in enumerate(outputs)]
        )
        last_use = {node: place for place, (*_, operands) in enumerate(order) for node in operands}

        self.registers = 0
        self._constants = list(graph.constants.values())
        self._loads: list[tuple[int, Observation]] = []
        where = {node: ~k for k, node in enumerate(graph.constants)}
        zero, free, rows = where[graph.zero], list[int](), list[list[int]]()
        results = [0] * len(outputs)
        for place, (_, node, output, operands) in enumerate(order):
            read = [where[one] for one in operands] + [zero] * (_OPERANDS - len(operands))
            free += {where[k] for k in operands if last_use[k] == place and where[k] >= 0}
            if output == _STORED:
                rows.append([Operation.STORE, zero, *read])
                continue
            if not free:
                free, self.registers = [self.registers], self.registers + 1
            if output == _NO_RESULT:
                where[node] = free[-1]
                if node in graph.observations:
                    self._loads.append((place, graph.observations[node]))
            else:
                results[output] = free[-1]
            rows.append([graph.operations[node] if output < 0 else ADD, free.pop(), *read])
        self._rows = np.array(rows, np.int32).reshape(-1, 2 + _OPERANDS)
        # The registers are numbered anew, with those of the results first.
        numbers = np.argsort([*results, *sorted({*range(self.registers)} - {*results})])
        places = self._rows[:, 1:]
        places[places >= 0] = numbers[places[places >= 0]]
        self._times = np.array([max(time, 1) for time, *_ in order])

    def arguments(
        self, steps: int, locate: Callable[[Observation], tuple[int, float]], store_row: int
    ) -> dict[str, Any]:
        """The fields of the kernels' `Step`, but for the registers.

        `locate` gives the row of the state that holds an observation, and its unit. No instruction
        runs before the first step, so for today it gives the value in place of the unit.
        """
        rows, constants = self._rows.copy(), list(self._constants)
        for place, observation in self._loads:
            row, unit = locate(observation)
            if observation.time:
                rows[place, 2:4] = row, ~len(constants)
            else:
                rows[place, [0, 2]] = ADD, ~len(constants)
            constants.append(unit)
        rows[rows[:, 0] == Operation.STORE, 1] = store_row
        return {
            "first_instruction": np.searchsorted(self._times, np.arange(steps + 1), side="right"),
            "instructions": rows,
            "constants": constants,
        }


def _needed(graph: Graph, results: Sequence[int]) -> set[int]:
    """The nodes that `results` depend on, without the constants."""
    needed = set(results)
    for node in range(max(needed, default=0), -1, -1):
        if node in needed:
            needed.update(graph.operands[node])
    return needed - graph.constants.keys()
