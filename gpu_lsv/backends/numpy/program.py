"""A book's program on one date: the reference for kernels/program.h. `s` is a `Step`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_lsv.backends.layout import enumeration

Operation = enumeration("Operation")

ARITHMETIC: dict[int, tuple[Callable[..., Any], int]] = {
    Operation.ADD: (np.add, 2),
    Operation.SUBTRACT: (np.subtract, 2),
    Operation.MULTIPLY: (np.multiply, 2),
    Operation.DIVIDE: (np.divide, 2),
    Operation.MINIMUM: (np.minimum, 2),
    Operation.MAXIMUM: (np.maximum, 2),
    Operation.LESS: (np.less, 2),
    Operation.AT_MOST: (np.less_equal, 2),
    Operation.EQUAL: (np.equal, 2),
    Operation.WHERE: (np.where, 3),
    Operation.EXP: (np.exp, 1),
    Operation.LOG: (np.log, 1),
    Operation.SQRT: (np.sqrt, 1),
    Operation.FLOOR: (np.floor, 1),
}
"""What each operation computes, and how many operands it takes."""


def run_program(s: Any, step: int) -> None:
    """Run the instructions of the date that `step` ends on."""
    registers, state = s.registers[:, : s.count], s.state[:, : s.count]
    instructions = s.instructions[s.first_instruction[step] : s.first_instruction[step + 1]]
    with np.errstate(all="ignore"):  # the pricer names a trade whose value is not finite
        for operation, out, *operands in instructions.tolist():
            if operation == Operation.LOAD:
                registers[out] = state[operands[0]] * s.constants[~operands[1]]
            elif operation == Operation.STORE:
                state[out] = registers[operands[0]]
            else:
                function, taken = ARITHMETIC[operation]
                values = (s.constants[~k] if k < 0 else registers[k] for k in operands[:taken])
                registers[out] = function(*values)
