"""A basket's sensitivity to the correlation of its spots. That of the factors' own noise stays."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk.replication import Effort, derivatives, pooled
from gpu_lsv.risk.shifts import BOTH_WAYS, correlation_shift

Pair = tuple[int, int]


def pairs_of(joint: JointDynamics) -> list[Pair]:
    """Each pair of assets, by their numbers."""
    return list(combinations(range(len(joint.assets)), 2))


def correlation_sensitivities(
    joint: JointDynamics, pairs: Sequence[Pair], pricing: Pricing, effort: Effort, run: RunOptions
) -> tuple[Sequence[Estimate | None], tuple[str, ...]]:
    """Each contract's derivative when the correlation of all `pairs` rises, and any warning."""
    contracts, shift = range(len(pricing.contracts)), correlation_shift(joint, pairs)
    edge = "The spots' correlation is at the edge of the valid matrices, so "
    if shift is None:
        return [None for _ in contracts], (f"{edge}a sensitivity to it is left out.",)
    values = derivatives(joint, pricing, [shift], effort, run)[0]
    one_sided = f"{edge}a sensitivity to it is a one-sided difference over {shift.size:g}."
    warnings = () if shift.signs == BOTH_WAYS else (one_sided,)
    return [pooled(values[:, 0, i]) for i in contracts], warnings
