"""Delta and gamma under a fixed leverage, and vega through recalibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import TILE
from gpu_lsv.errors import require_number
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.dynamics import JointDynamics, as_joint
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing, record_of, warnings_of
from gpu_lsv.pricing.sampling import Sample, Scenario, add_counts, sample
from gpu_lsv.pricing.trades.book import Book
from gpu_lsv.risk import shifts
from gpu_lsv.risk.correlation import correlation_sensitivities, pairs_of
from gpu_lsv.risk.recalibration import CalibratedModel, expiries_of
from gpu_lsv.risk.replication import REPLICATIONS, Effort, derivatives, pooled
from gpu_lsv.risk.results import AssetGreeks, BasketGreeks, Greeks
from gpu_lsv.risk.smile import Smile
from gpu_lsv.risk.spot_bumps import Bumped, bump_spot

_VOL_SHIFT = 0.01
_QUICK, _FULL = (
    Effort(paths=8, particles=8, central=True),
    Effort(paths=1, particles=4, central=True),
)
_FOR_CORRELATION = Effort(paths=2, particles=1)
_PLAIN_PATHS = 32 * TILE  # too few for Sobol points, so `sample` takes plain noise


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
    moves = [_parallel(joint, number, pricing, vol_shift) for number in numbers if vega]
    counts: dict[str, int] = {}
    if vega:
        vegas, counts = _vegas(joint, pricing, moves, run)
    correlation: Sequence[Estimate | None] = [None] * len(pricing.contracts)
    warnings: tuple[str, ...] = ()
    if pairs := pairs_of(joint):
        correlation, warnings = correlation_sensitivities(
            joint, pairs, pricing, _FOR_CORRELATION, run
        )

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
        assert own[0].priced is not None
        shared = shared_fields(pricing, i, own[0].priced, own, counts, warnings, run)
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
    """The price and `Record` of contract `index`, given its `prices` and what else to report."""
    record, contract = record_of(prices, pricing.grid, run), pricing.contracts[index]
    own = warnings_of(contract, pricing.grid.clearance[index], prices.hits[0, 0], prices.counts)
    of_bumps = [warning for one in bumped for warning in one.warnings]
    value, std_error = float(prices.mean[0, 0]), float(prices.std_error[0, 0])
    return record | {
        "price": Estimate(value=value, std_error=std_error),
        "counts": add_counts([record["counts"], counts]),
        "warnings": tuple(dict.fromkeys([*own, *of_bumps, *warnings])),
    }


def default_vol_shift(smile: Smile) -> float:
    """One vol point, or a tenth of the lowest at-the-money vol if that is less."""
    return min(_VOL_SHIFT, float((smile.deviation / np.sqrt(smile.t)).min()) / 10)


def _vegas(
    joint: JointDynamics, pricing: Pricing, moves: Sequence[shifts.Shift], run: RunOptions
) -> tuple[Floats, dict[str, int]]:
    """As `derivatives`, with errors within what `run.paths` plain paths would leave.

    On Sobol points a smooth payoff gets there with few paths. The others then take all of them,
    as one with a continuous barrier always does.
    """
    all_watch = all(pricing.grid.windows[one] for one in pricing.contracts)
    if all_watch or run.paths < _QUICK.paths * REPLICATIONS * TILE:
        return derivatives(joint, pricing, moves, _FULL, run)
    values, counts = derivatives(joint, pricing, moves, _QUICK, run)
    errors = values.std(axis=0, ddof=1) / np.sqrt(REPLICATIONS)
    plain = np.array([_plain_error(pricing, move, run) for move in moves])
    noisy = np.flatnonzero((errors > plain).any(axis=0)).tolist()
    if noisy:
        again = replace(pricing, contracts=[pricing.contracts[i] for i in noisy])
        values[:, :, noisy], more = derivatives(joint, again, moves, _FULL, run)
        counts = add_counts([counts, more | {"limited_vol_shifts": 0}])
    return values, counts


def _plain_error(pricing: Pricing, move: shifts.Shift, run: RunOptions) -> Floats:
    """Roughly each contract's error of vega on `run.paths` paths with no Sobol points."""
    scenarios = [Scenario(dynamics=move.market(sign * move.size)) for sign in shifts.BOTH_WAYS]
    few, weights = replace(run, paths=_PLAIN_PATHS, label=""), np.array([[0.5, -0.5]]) / move.size
    found = sample(pricing.contracts, scenarios, weights, pricing.grid, few)
    return found.std_error[0] * np.sqrt(few.paths / run.paths)


def _parallel(joint: JointDynamics, number: int, pricing: Pricing, size: Any) -> shifts.Shift:
    model = joint.assets[number]
    smile = Smile(model, expiries_of(model), pricing.first, pricing.last)
    size = size or default_vol_shift(smile)
    return shifts.vol_shift(joint, number, smile, smile.level_move(), size, fixed=True)
