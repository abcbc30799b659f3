"""A program's operations: what is observed of the paths, and the arithmetic that is done on it.

Each operation is a node, which is named by its number and follows its operands. The same operation
on the same operands is the same node, so the trades of a book share their spots, their worst
performances and their barriers. An operation on constants is a constant. That is all there is to
seasoning: past fixings are constants, so a trade's past leaves only the numbers of its state.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from enum import Enum
from typing import NamedTuple

from gpu_lsv.backends.numpy.program import ARITHMETIC, Operation

ADD, SUBTRACT, MULTIPLY, DIVIDE = (
    Operation.ADD,
    Operation.SUBTRACT,
    Operation.MULTIPLY,
    Operation.DIVIDE,
)
CONSTANT = -1
"""In place of an `Operation`, for a node that is a number."""


class Quantity(Enum):
    """What the simulation holds for each path."""

    X = "the logarithm of an asset's pure stock over its forward"
    VARIANCE = "ξ² of an asset's factor"
    MODE = "a further row of a lone asset's factor, by its number"
    STEP_VARIANCE = "the variance of an asset's x over the last step"
    RATE = "y, the random part of the domestic short rate"
    RATE_INTEGRAL = "the integral of the domestic short rate less its forward"
    LAMBDA = "how far a local correlation lay from the constant one towards 1, in the last step"
    SURVIVAL = "the chance of having missed a barrier"


class Observation(NamedTuple):
    """A quantity of an asset, given by its number, or of a barrier, at a time of the grid."""

    quantity: Quantity
    of: Hashable
    time: int


class Graph:
    """The nodes. Operations that are recorded now are to run at the time with the index `now`."""

    def __init__(self) -> None:
        self.now = 0
        self.operations: list[int] = []
        self.operands: list[tuple[int, ...]] = []
        self.times: list[int] = []
        """The earliest time at which any trade needs each node."""
        self.constants: dict[int, float] = {}
        self.observations: dict[int, Observation] = {}
        """Of the nodes whose operation is LOAD."""
        self._known: dict[Hashable, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, value: float) -> int:
        """The node of a number."""
        node = self._node(value, CONSTANT, ())
        self.constants.setdefault(node, value)  # −0 is the node of 0
        return node

    def observe(self, quantity: Quantity, of: Hashable) -> int:
        """The node of a quantity now."""
        observation = Observation(quantity, of, self.now)
        node = self._node(observation, Operation.LOAD, ())
        self.observations[node] = observation
        return node

    def apply(self, operation: int, *operands: int) -> int:
        """The node of an arithmetic operation."""
        constants = self.constants
        if all(node in constants for node in operands):
            function = ARITHMETIC[operation][0]
            return self.constant(float(function(*(constants[node] for node in operands))))
        simpler = self._simpler(operation, *operands)
        if simpler is not None:
            return simpler
        return self._node((operation, *operands), operation, operands)

    def _node(self, key: Hashable, operation: int, operands: tuple[int, ...]) -> int:
        node = self._known.setdefault(key, len(self.times))
        if node == len(self.times):
            self.operations.append(operation)
            self.operands.append(operands)
            self.times.append(self.now)
        elif self.now < self.times[node]:
            self.times[node] = self.now
        return node

    def _simpler(self, operation: int, a: int, b: int = CONSTANT, c: int = CONSTANT) -> int | None:
        """A cheaper node of the same value, if one is known."""
        if operation == Operation.WHERE and (a in self.constants or b == c):
            return c if a == self.zero else b
        if operation in (ADD, MULTIPLY) and a in self.constants:
            return self.apply(operation, b, a)
        if b == self.zero and operation in (ADD, SUBTRACT):
            return a
        if b == self.one and operation in (MULTIPLY, DIVIDE):
            return a
        # A spot is a multiple of e^x, so its performance needs no division, and its log-return no
        # logarithm. Those two would be most of the cost of a daily fixing.
        if operation == DIVIDE and self.constants.get(b, 0) > 0 and (power := self._power(a)):
            return self.apply(MULTIPLY, power[0], self.constant(power[1] / self.constants[b]))
        if operation != Operation.LOG:
            return None
        if power := self._power(a):
            return self.apply(ADD, self.operands[power[0]][0], self.constant(math.log(power[1])))
        if self.operations[a] == DIVIDE and all(map(self._power, self.operands[a])):
            return self.apply(SUBTRACT, *(self.apply(operation, k) for k in self.operands[a]))
        return None

    def _power(self, node: int) -> tuple[int, float] | None:
        """The EXP and the positive number whose product a node is, if it is one."""
        scale = 1.0
        if self.operations[node] == MULTIPLY:
            node, scale = self.operands[node][0], self.constants.get(self.operands[node][1], 0)
        return (node, scale) if self.operations[node] == Operation.EXP and scale > 0 else None
