"""A basket's sensitivity to the correlation of its spots. That of the factors' own noise stays."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk.derivatives import bumped
from gpu_lsv.risk.runner import Effort
from gpu_lsv.risk.shifts import BOTH_WAYS, correlation_shift

_MOST_PAIRS = 15  # those of six assets

Pair = tuple[int, int]


def pairs_of(model: CalibratedModel) -> list[Pair]:
    """Each pair of assets, by their numbers."""
    return list(combinations(range(len(model.assets)), 2))


def correlation_sensitivities(
    model: CalibratedModel, pairs: Sequence[Pair], pricing: Pricing, effort: Effort, run: RunOptions
) -> tuple[Sequence[Estimate | None], tuple[str, ...]]:
    """Each trade's derivative when the correlation of all `pairs` rises, and any warning."""
    trades, shift = range(len(pricing.trades)), correlation_shift(model, pairs)
    edge = "The spots' correlation is at the edge of the valid matrices, so "
    if shift is None:
        return [None for _ in trades], (f"{edge}a sensitivity to it is left out.",)
    slopes = bumped(model, pricing, [shift], effort, run)
    one_sided = f"{edge}a sensitivity to it is a one-sided difference over {shift.size:g}."
    warnings = () if shift.signs == BOTH_WAYS else (one_sided,)
    return [one.estimate(one.draws[:, 0]) for one in slopes], warnings


def correlations_of(
    model: CalibratedModel, pricing: Pricing, effort: Effort, run: RunOptions
) -> tuple[list[dict[str, Any]], list[str]]:
    """Each trade's fields of `BasketRisk` on correlation, and the warnings."""
    pairs, found, warnings = pairs_of(model), {}, list[str]()
    alone = [(pair,) for pair in pairs if len(pairs) <= _MOST_PAIRS]
    for moving in dict.fromkeys([tuple(pairs), *alone] if pairs else []):
        found[moving], notes = correlation_sensitivities(model, moving, pricing, effort, run)
        warnings += notes
    return [
        {
            "correlation_sensitivity": found[tuple(pairs)][i] if pairs else None,
            "correlation_by_pair": {
                (model.names[first], model.names[second]): estimate
                for ((first, second),) in alone
                if (estimate := found[((first, second),)][i])
            },
        }
        for i in range(len(pricing.trades))
    ], warnings
