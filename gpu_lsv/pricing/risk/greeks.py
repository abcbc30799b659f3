"""Delta and gamma under a fixed leverage, and vega through recalibration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.errors import require_number
from gpu_lsv.leverage.frozen import JointDynamics, as_joint
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import record_of, warnings_of
from gpu_lsv.pricing.risk import shifts
from gpu_lsv.pricing.risk.correlation import correlation_sensitivities, pairs_of
from gpu_lsv.pricing.risk.recalibration import CalibratedModel, expiries_of
from gpu_lsv.pricing.risk.replication import Effort, Pricing, derivatives, pooled
from gpu_lsv.pricing.risk.results import AssetGreeks, BasketGreeks, Greeks
from gpu_lsv.pricing.risk.smile import Smile
from gpu_lsv.pricing.risk.spot_bumps import Bumped, bump_spot
from gpu_lsv.pricing.sampling import Sample, add_counts
from gpu_lsv.pricing.trades.book import Book

_VOL_SHIFT = 0.01
_EFFORT = Effort(paths=2, particles=4)


def greeks_of(
    model: CalibratedModel | JointDynamics,
    book: Book,
    run: RunOptions,
    *,
    vega: bool,
    spot_bump: float | None,
    vol_shift: float | None,
) -> list[Any]:
    """`Greeks` for each trade, or on a basket `BasketGreeks`. The prices are those of `price`."""
    if spot_bump is not None:
        require_number("spot_bump", spot_bump, at_least=1e-5, at_most=0.5)
    if vol_shift is not None:
        require_number("vol_shift", vol_shift, at_least=1e-5, at_most=0.1)
    joint = as_joint(model)
    pricing, numbers = Pricing.of(joint, book.payoffs, run), range(len(joint.assets))
    bumped = [
        bump_spot(joint, number, pricing, run, sticky_delta=False, spot_bump=spot_bump)
        for number in numbers
    ]
    prices = pricing.under(joint, run)
    moves = [_parallel(joint, number, pricing, vol_shift) for number in numbers if vega]
    counts: dict[str, int] = {}
    if vega:
        vegas, counts = derivatives(joint, pricing, moves, _EFFORT, run)
    correlation: Sequence[Estimate | None] = [None] * len(pricing.contracts)
    warnings: tuple[str, ...] = ()
    if pairs := pairs_of(joint):
        correlation, warnings = correlation_sensitivities(joint, pairs, pricing, _EFFORT, run)

    results: list[Any] = []
    for i, own in enumerate(zip(*bumped, strict=True)):
        by_asset: list[dict[str, Any]] = [
            {
                "delta": one.delta,
                "gamma": one.gamma,
                "vega": pooled(vegas[:, number, i]) if vega else None,
                "spot_bump": one.bump,
                "vol_shift": moves[number].size if vega else None,
            }
            for number, one in enumerate(own)
        ]
        shared = shared_fields(pricing, i, prices, own, counts, warnings, run)
        if not joint.names:
            results.append(Greeks(**by_asset[0], **shared))
            continue
        named = {name: AssetGreeks(**one) for name, one in zip(joint.names, by_asset, strict=True)}
        results.append(
            BasketGreeks(by_asset=named, correlation_sensitivity=correlation[i], **shared)
        )
    return results


def shared_fields(
    pricing: Pricing,
    index: int,
    prices: Sample,
    bumped: Sequence[Bumped],
    counts: dict[str, int],
    warnings: Sequence[str],
    run: RunOptions,
) -> dict[str, Any]:
    """The price and the `Record` of contract `index`, with further `counts` and `warnings`."""
    record, contract = record_of(prices, pricing.grid, run), pricing.contracts[index]
    own = warnings_of(contract, pricing.grid.clearance[index], prices.hits[0, index], prices.counts)
    of_bumps = [warning for one in bumped for warning in one.warnings]
    value, std_error = float(prices.mean[0, index]), float(prices.std_error[0, index])
    return record | {
        "price": Estimate(value=value, std_error=std_error),
        "counts": add_counts([record["counts"], counts, *(one.counts for one in bumped)]),
        "warnings": tuple(dict.fromkeys([*own, *of_bumps, *warnings])),
    }


def default_vol_shift(smile: Smile) -> float:
    """One vol point, or a tenth of the lowest at-the-money vol if that is less."""
    return min(_VOL_SHIFT, float((smile.deviation / np.sqrt(smile.t)).min()) / 10)


def _parallel(joint: JointDynamics, number: int, pricing: Pricing, size: Any) -> shifts.Shift:
    model = joint.assets[number]
    smile = Smile(model, expiries_of(model), pricing.last)
    size = size or default_vol_shift(smile)
    return shifts.vol_shift(joint, number, smile, smile.level_move(), size, fixed=True)
