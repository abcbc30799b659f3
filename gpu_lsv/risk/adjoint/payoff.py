"""A trade's program as a function of the tape alone, with its jumps laid bare.

Each comparison becomes one of a *gap* with 0. A continuous barrier that any one asset may touch has
a gap too: the path's least distance from it. The survival of another barrier becomes the product
that the kernels' bridges form, and is differentiated as any other operation is.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable
from enum import Enum
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import Touch, named
from gpu_lsv.backends.numpy.program import Operation
from gpu_lsv.engine.collectors import WatchedBarrier
from gpu_lsv.payoffs.graph import ADD, DIVIDE, MULTIPLY, SUBTRACT, Graph, Quantity
from gpu_lsv.payoffs.traced import Recorder, Traced
from gpu_lsv.payoffs.traced_functions import FLOAT, Value
from gpu_lsv.payoffs.tracer import Recording

COMPARISONS = (Operation.LESS, Operation.AT_MOST)
_LEAST_VARIANCE = 1e-20  # as in the kernels' bridges


class Extra(Enum):
    """What the tape holds, beside each `Quantity`."""

    BRIDGE_START = "where the bridge of an asset's last step begins"
    GAP = "the least distance so far from a leg of a barrier"
    CLOSEST_STEP = "the step in which that was"
    SPIN = "a number from 0 to 1 that is independent of the path"


class Taped(NamedTuple):
    """A row of the tape: a quantity at a time. `asset` may also number a barrier or a leg."""

    quantity: Quantity | Extra
    asset: int
    time: int


MOVING = (Quantity.X, Quantity.STEP_VARIANCE, Extra.BRIDGE_START, Extra.GAP)
"""What depends on the leverage."""


class TapedPayoff:
    """The nodes of `recording`, copied from `source` into a `graph` of their own.

    `barrier_of` gives the barrier that a survival is of.
    """

    def __init__(
        self,
        source: Graph,
        recording: Recording,
        barrier_of: Callable[[Hashable], WatchedBarrier],
        spot_correlation: Floats,
    ) -> None:
        self.graph, self._correlation = Graph(), spot_correlation
        self.graph.now = 1  # all runs at once, after the last step
        self.loads: dict[int, Taped] = {}
        self.dates: set[int] = set()
        """The times at which it looks at a spot, apart from its barriers."""
        self.barriers: list[WatchedBarrier] = []
        self.legs: dict[tuple[int, int], int] = {}
        """The number of each leg that has a gap, by its barrier and its place in that."""
        self.survivals: dict[int, int] = {}
        """The node of each survival that has a gap, and the node of that."""
        self._recorder, self._products = Recorder(self.graph, 1), dict[int, list[Array]]()
        numbers: dict[Hashable, int] = {}

        results = [*recording.columns, *(node for *_, node in recording.payments)]
        copies: dict[int, int] = {}
        for node in ancestors(source, results):
            if node in source.constants:
                copies[node] = self.graph.constant(source.constants[node])
            elif node not in source.observations:
                operands = (copies[one] for one in source.operands[node])
                copies[node] = self._apply(source.operations[node], *operands)
            elif (seen := source.observations[node]).quantity is Quantity.SURVIVAL:
                if numbers.setdefault(seen.of, len(numbers)) == len(self.barriers):
                    self.barriers.append(barrier_of(seen.of))
                copies[node] = self._survival(numbers[seen.of], seen.time)
            else:
                assert isinstance(seen.of, int)
                copies[node] = self.load(Taped(seen.quantity, seen.of, seen.time))
                self.dates |= {seen.time} if seen.quantity is Quantity.X else set()
        self.price = self._sum([copies[node] for node in recording.columns])
        due: dict[float, list[int]] = {}
        for _, time, node in recording.payments:
            due.setdefault(time, []).append(copies[node])
        self.payments = {time: self._sum(nodes) for time, nodes in sorted(due.items())}
        """Today's value of what falls due at each time."""

        self.nodes = ancestors(self.graph, [self.price, *self.survivals.values()])
        self.smooth = self._smooth_nodes()
        """The nodes that have a derivative by the leverage."""
        self.gap_of = {
            node: gap
            for node in self.nodes
            if self.graph.operations[node] in COMPARISONS
            and self.graph.zero in self.graph.operands[node]
            and (gap := max(self.graph.operands[node])) in self.smooth
        }
        """The comparisons at which the payoff may jump."""
        self.gaps = sorted(set(self.gap_of.values()))

    def load(self, row: Taped) -> int:
        """The node of a row of the tape."""
        node = self.graph.observe(Quantity.X, row)
        self.loads[node] = row
        return node

    def is_linear_in_survivals(self) -> bool:
        """Whether survivals are used as chances: in sums, in products and in a running least."""
        graph = self.graph
        barriers = {node: {self.loads[node].asset} for node in self.survivals}
        for node in self.nodes:
            operation, held = (
                graph.operations[node],
                [barriers.get(k) for k in graph.operands[node]],
            )
            if not any(held):
                continue
            barriers[node] = {number for own in held for number in own or ()}
            earlier = min(graph.operands[node])  # a running least starts from 1, or from 0 or 1
            is_first = earlier == graph.one or not (
                earlier in self.smooth or earlier in graph.constants
            )
            if not (
                operation in (ADD, SUBTRACT, MULTIPLY)
                or (operation == DIVIDE and not held[1])
                or (operation == Operation.WHERE and not held[0])
                or (operation == Operation.MINIMUM and (held[0] == held[1] or is_first))
            ):
                return False
        return True

    def _sum(self, nodes: list[int]) -> int:
        return reduce(lambda a, b: self.graph.apply(ADD, a, b), nodes, self.graph.zero)

    def _apply(self, operation: int, *operands: int) -> int:
        graph = self.graph
        if operation == Operation.FLOOR:  # it jumps where it passes the nearest whole number
            nearest = graph.apply(operation, graph.apply(ADD, *operands, graph.constant(0.5)))
            return graph.apply(SUBTRACT, nearest, self._apply(Operation.LESS, *operands, nearest))
        if operation not in COMPARISONS or any(
            math.isinf(graph.constants.get(node, 0)) for node in operands
        ):
            return graph.apply(operation, *operands)
        # a < b and b < a share their gap, and so they flip together.
        first, second = sorted(operands, key=lambda node: (node in graph.constants, node))
        gap = graph.apply(SUBTRACT, first, second)
        sides = (gap, graph.zero) if first == operands[0] else (graph.zero, gap)
        return graph.apply(operation, *sides)

    def _smooth_nodes(self) -> set[int]:
        graph = self.graph
        smooth = {node for node, row in self.loads.items() if row.quantity in MOVING and row.time}
        smooth.update(self.survivals)
        for node in self.nodes:
            operation, operands = graph.operations[node], graph.operands[node]
            is_flat = operation in (*COMPARISONS, Operation.EQUAL, Operation.FLOOR)
            if not is_flat and smooth.intersection(operands[operation == Operation.WHERE :]):
                smooth.add(node)
        return smooth

    def _survival(self, number: int, time: int) -> int:
        barrier, running = self.barriers[number], self._products.setdefault(number, [1.0])
        if has_gap(barrier):
            places = range(len(barrier.assets))
            legs = [self.legs.setdefault((number, place), len(self.legs)) for place in places]
            gaps = [self.load(Taped(Extra.GAP, leg, time)) for leg in legs]
            gap = reduce(lambda a, b: self.graph.apply(Operation.MINIMUM, a, b), gaps)
            survival = self.load(Taped(Quantity.SURVIVAL, number, time))
            self.survivals[survival] = gap
            return survival
        for step in range(barrier.steps.start + len(running) - 1, time):
            running.append(self._misses(barrier, step) * running[-1])
        return self._recorder.value_of(running[time - barrier.steps.start]).node

    def _misses(self, barrier: WatchedBarrier, step: int) -> Array:
        """One step's chance of missing a barrier, as in kernels/barriers.h."""

        def read(quantity: Quantity | Extra) -> list[Array]:
            rows = (Taped(quantity, asset, step + 1) for asset in barrier.assets)
            return [Traced(self._recorder, Value(self.load(row), FLOAT)) for row in rows]

        def inside(quantity: Quantity | Extra, levels: Floats) -> list[Array]:
            pairs = zip(read(quantity), levels.tolist(), strict=True)
            return [x - level if barrier.side > 0 else level - x for x, level in pairs]

        level, overlaps = named("Level", barrier.levels[step]), barrier.overlaps.tolist()
        before, after = inside(Extra.BRIDGE_START, level.before), inside(Quantity.X, level.after)
        variances = [one + _LEAST_VARIANCE for one in read(Quantity.STEP_VARIANCE)]
        if barrier.touch != Touch.ALL_LEGS:
            return self._sum_misses(barrier, before, after, variances)
        start, end = (_to_corner(own, variances, overlaps) for own in (before, after))
        return _misses(start, end, 1.0)

    def _sum_misses(
        self,
        barrier: WatchedBarrier,
        before: list[Array],
        after: list[Array],
        variances: list[Array],
    ) -> Array:
        """One bridge, for the logarithm of a weighted sum or of a product of powers."""
        if barrier.touch == Touch.SUM_OF_LEGS:
            was, now = ([np.exp(barrier.side * one) for one in own] for own in (before, after))
            total = sum(was) + sum(now)
            shares = [(a + b) / total for a, b in zip(was, now, strict=True)]
            start, end = (barrier.side * np.log(sum(terms)) for terms in (was, now))
        else:
            shares = barrier.overlaps.tolist()
            start, end = (sum(map(operator.mul, shares, own)) for own in (before, after))
        legs = [share * np.sqrt(own) for share, own in zip(shares, variances, strict=True)]
        correlation = self._correlation[np.ix_(barrier.assets, barrier.assets)].tolist()
        variance = sum(
            leg * sum(rho * other for rho, other in zip(row, legs, strict=True))
            for leg, row in zip(legs, correlation, strict=True)
        )
        return _misses(start, end, np.maximum(variance, _LEAST_VARIANCE))


def has_gap(barrier: WatchedBarrier) -> bool:
    """Whether a barrier is touched as soon as one of its assets reaches a level."""
    is_alone = len(barrier.assets) == 1 and barrier.touch != Touch.PRODUCT_OF_LEGS
    return is_alone or barrier.touch == Touch.ANY_LEG


def _misses(before: Array, after: Array, variance: Array) -> Array:
    return 1 - np.exp(-2 * np.maximum(before, 0.0) * np.maximum(after, 0.0) / variance)


def _to_corner(distances: list[Array], variances: list[Array], overlaps: list[float]) -> Array:
    """The distance, in deviations, to where all legs are beyond their levels."""
    joint: Array = 0.0
    for distance, variance, overlap in zip(distances, variances, overlaps, strict=True):
        own = np.maximum(distance, 0.0) * distance / variance
        joint = np.maximum(own, joint) + (1 - overlap) * np.minimum(own, joint)
    return np.sqrt(joint)


def ancestors(graph: Graph, results: list[int]) -> list[int]:
    """`results` and all that they are made from, in their order."""
    needed = set(results)
    for node in range(max(needed), -1, -1):
        if node in needed:
            needed.update(graph.operands[node])
    return sorted(needed)
