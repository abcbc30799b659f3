"""The derivatives of a payoff by what it reads, as more operations of its own graph.

Where a comparison's gap g passes 0, the payoff jumps by some J, which adds δ(g) J to the derivative
by g. No value is smoothed. A path that is near the jump runs again with the comparison flipped,
which gives its J exactly, whatever follows. Only δ is replaced, by a kernel of the fourth order.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from gpu_lsv.backends.numpy.program import Operation
from gpu_lsv.payoffs.graph import ADD, DIVIDE, MULTIPLY, SUBTRACT, Graph
from gpu_lsv.risk.adjoint.payoff import Extra, Taped, TapedPayoff

MOST_FLIPS = 4
"""A path that is near more jumps takes so many of them, evenly spaced, to stand for all."""
_LESS, _WHERE = Operation.LESS, Operation.WHERE


def seeds_of(payoff: TapedPayoff, widths: Sequence[float]) -> dict[Taped, int]:
    """The node of the derivative by each row.

    `widths` are the kernels', for the comparisons' gaps and then for the barriers'.
    """
    graph, first = payoff.graph, len(payoff.gaps)
    adjoints = _jump_terms(payoff, dict(zip(payoff.gaps, widths[:first], strict=True)))
    barrier_widths = dict(zip(payoff.survivals, widths[first:], strict=True))
    adjoints[payoff.price] = graph.apply(ADD, adjoints.get(payoff.price, graph.zero), graph.one)
    unbounded = _unbounded(graph, payoff.nodes)
    for node in reversed(payoff.nodes):
        if node in payoff.survivals and node in adjoints:  # a payoff is linear in a chance
            gap = payoff.survivals[node]
            term = graph.apply(
                MULTIPLY, adjoints.pop(node), _kernel(graph, gap, barrier_widths[node])[0]
            )
            adjoints[gap] = graph.apply(ADD, adjoints.get(gap, graph.zero), term)
        if node not in adjoints or node not in payoff.smooth or node in payoff.loads:
            continue
        adjoint, operation = adjoints[node], graph.operations[node]
        # A branch that is not taken may be infinite, and 0 times that must be 0.
        is_guarded = node in unbounded and operation in _SCALING
        for operand, term in _pull_back(graph, node, adjoint):
            if operand in payoff.smooth:
                own = graph.apply(_WHERE, adjoint, term, graph.zero) if is_guarded else term
                adjoints[operand] = graph.apply(ADD, adjoints.get(operand, graph.zero), own)
    moving = payoff.smooth & adjoints.keys()
    return {row: adjoints[node] for node, row in payoff.loads.items() if node in moving}


_SCALING = (MULTIPLY, DIVIDE, Operation.EXP, Operation.LOG, Operation.SQRT)


def _unbounded(graph: Graph, nodes: Sequence[int]) -> set[int]:
    """The nodes that may be infinite or NaN, or have such a derivative."""
    found: set[int] = set()
    for node in nodes:
        operation, operands = graph.operations[node], graph.operands[node]
        is_singular = operation in (Operation.LOG, Operation.SQRT) or (
            operation == DIVIDE and operands[1] not in graph.constants
        )
        is_huge = abs(graph.constants.get(node, 0)) == float("inf")
        if is_singular or is_huge or found.intersection(operands):
            found.add(node)
    return found


def _pull_back(graph: Graph, node: int, adjoint: int) -> Iterator[tuple[int, int]]:
    """Each operand of a node, with what it gets of the node's `adjoint`."""
    operation, (a, *others), apply = graph.operations[node], graph.operands[node], graph.apply
    b, zero = others[0] if others else a, graph.zero
    if operation in (ADD, SUBTRACT):
        yield a, adjoint
        yield b, adjoint if operation == ADD else apply(SUBTRACT, zero, adjoint)
    elif operation == MULTIPLY:
        yield a, apply(MULTIPLY, adjoint, b)
        yield b, apply(MULTIPLY, adjoint, a)
    elif operation == DIVIDE:
        yield a, (by_a := apply(DIVIDE, adjoint, b))
        yield b, apply(SUBTRACT, zero, apply(MULTIPLY, by_a, node))
    elif operation == Operation.EXP:
        yield a, apply(MULTIPLY, adjoint, node)
    elif operation == Operation.LOG:
        yield a, apply(DIVIDE, adjoint, a)
    elif operation == Operation.SQRT:
        yield a, apply(_WHERE, node, apply(DIVIDE, adjoint, apply(ADD, node, node)), zero)
    else:
        if operation == _WHERE:
            condition, (first, second) = a, others
        else:
            # A tie goes to the later node: in a running least survival, that is the newer one.
            first, second = sorted((a, b))
            pair = (first, second) if operation == Operation.MINIMUM else (second, first)
            condition = apply(_LESS, *pair)
        yield first, apply(_WHERE, condition, adjoint, zero)
        yield second, apply(_WHERE, condition, zero, adjoint)


def _jump_terms(payoff: TapedPayoff, widths: dict[int, float]) -> dict[int, int]:
    """δ(g) J for each gap g."""
    graph, flips = payoff.graph, min(len(widths), MOST_FLIPS)
    apply, number = graph.apply, graph.constant
    count, ranks, kernels = graph.zero, {}, {}
    for gap, width in widths.items():
        kernel, is_near = _kernel(graph, gap, width)
        count = apply(ADD, count, is_near)
        ranks[gap] = apply(MULTIPLY, count, is_near)  # from 1 among those that are near, or 0
        is_above = apply(_LESS, graph.zero, gap)
        kernels[gap] = apply(_WHERE, is_above, kernel, apply(SUBTRACT, graph.zero, kernel))

    stride, spin = graph.one, graph.zero
    if len(widths) > flips:
        stride = apply(Operation.MAXIMUM, apply(DIVIDE, count, number(flips)), graph.one)
        spin = payoff.load(Taped(Extra.SPIN, 0, 0))
    jumps = dict.fromkeys(widths, graph.zero)
    for flip in range(flips):
        place = apply(MULTIPLY, apply(ADD, spin, number(flip)), stride)
        rank = apply(ADD, apply(Operation.FLOOR, place), graph.one)
        chosen = {gap: apply(Operation.EQUAL, own, rank) for gap, own in ranks.items()}
        jump = apply(MULTIPLY, apply(SUBTRACT, payoff.price, _flipped(payoff, chosen)), stride)
        jumps = {gap: apply(_WHERE, chosen[gap], jump, own) for gap, own in jumps.items()}
    return {gap: apply(MULTIPLY, kernels[gap], jumps[gap]) for gap in widths}


def _kernel(graph: Graph, gap: int, width: float) -> tuple[int, int]:
    """What stands for δ(gap), and whether the gap is within its `width`.

    15 (1 − u²) (3 − 7u²) / 32 has the integral 1, and no second moment.
    """
    apply, number, height = graph.apply, graph.constant, 15 / 32 / width
    square = apply(MULTIPLY, apply(MULTIPLY, gap, gap), number(width**-2))
    shape = apply(SUBTRACT, number(3 * height), apply(MULTIPLY, square, number(7 * height)))
    shape = apply(MULTIPLY, shape, apply(SUBTRACT, graph.one, square))
    is_near = apply(_LESS, square, graph.one)
    return apply(_WHERE, is_near, shape, graph.zero), is_near


def _flipped(payoff: TapedPayoff, chosen: dict[int, int]) -> int:
    """The price, if on each path the gap that is `chosen` there had the other sign."""
    graph, copies = payoff.graph, dict[int, int]()
    for node in payoff.nodes:
        operands = graph.operands[node]
        if copies.keys() & operands:
            own = (copies.get(one, one) for one in operands)
            copies[node] = graph.apply(graph.operations[node], *own)
        if node in payoff.gap_of:
            opposite = graph.apply(SUBTRACT, graph.one, node)
            is_chosen = chosen[payoff.gap_of[node]]
            copies[node] = graph.apply(_WHERE, is_chosen, opposite, copies.get(node, node))
    return copies.get(payoff.price, payoff.price)
