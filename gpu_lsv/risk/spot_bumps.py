"""Central differences in a spot, which need no recalibration.

The spot moves just after today's fixing, so a trade that ends today stays ended. The cash dividends
stay as they are, and so only the pure stock moves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.dynamics import JointDynamics, changed
from gpu_lsv.pricing.grid import central_variance
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import Sample, Scenario, sample
from gpu_lsv.risk.replication import column_of

_WIDEST_BUMP, _NARROWEST_BUMP = 0.02, 1e-4
_WIDEST_WITHOUT_GAMMA = (
    0.005  # gamma's noise asks for a wide bump, and delta's bias for a narrow one
)
_DIFFERENCES = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
"""The price and its first two differences, from those below, at and above the spot."""


@dataclass(frozen=True, kw_only=True)
class Bumped:
    """One contract's response to one asset's spot. A sticky delta has no gamma, and no `priced`."""

    priced: Sample | None
    """Its price alone, from the same pass."""
    delta: Estimate
    gamma: Estimate | None
    bump: float
    warnings: tuple[str, ...]


def bump_spot(
    joint: JointDynamics,
    number: int,
    pricing: Pricing,
    run: RunOptions,
    *,
    sticky_delta: bool,
    spot_bump: float | None = None,
) -> list[Bumped]:
    """Move asset `number`'s spot. With `sticky_delta` L moves along; otherwise L(t, S) stays."""
    contracts, grid, asset = pricing.contracts, pricing.grid, joint.assets[number]
    variance = np.append(0, np.cumsum(central_variance(asset.leverage, grid.times)))
    deviations = np.sqrt(np.interp([one.expiry for one in contracts], grid.times, variance))
    bumps = [spot_bump or _bump(*pair) for pair in zip(deviations, grid.clearance, strict=True)]
    if sticky_delta:
        bumps = [min(bump, _WIDEST_WITHOUT_GAMMA) for bump in bumps]
    results = {}
    for bump in dict.fromkeys(bumps):
        group = [i for i, own in enumerate(bumps) if own == bump]
        scenarios = [_scenario(joint, number, s * bump, sticky_delta) for s in (-1, 0, 1)]
        weights = _DIFFERENCES / (bump * asset.curves.spot) ** np.c_[0:3]
        if sticky_delta:
            scenarios, weights = scenarios[::2], weights[:2, ::2]
        found = sample([contracts[i] for i in group], scenarios, weights, grid, run)
        for column, i in enumerate(group):
            pairs = zip(
                found.mean[:, column].tolist(), found.std_error[:, column].tolist(), strict=True
            )
            _, delta, *gamma = (Estimate(value=value, std_error=error) for value, error in pairs)
            results[i] = Bumped(
                priced=None if sticky_delta else column_of(found, column),
                delta=delta,
                gamma=gamma[0] if gamma else None,
                bump=bump,
                warnings=_warnings(contracts[i].label, grid.clearance[i], bump),
            )
    return [results[i] for i in range(len(contracts))]


def _bump(deviation: float, clearance: float) -> float:
    """At most a tenth of a deviation and half the way to a barrier, on a ladder of halvings.

    Products on one rung share their paths.
    """
    widest = max(min(deviation / 10, abs(clearance) / 2, _WIDEST_BUMP), _NARROWEST_BUMP)
    return _WIDEST_BUMP / 2 ** math.ceil(math.log2(_WIDEST_BUMP / widest))


def _scenario(joint: JointDynamics, number: int, share: float, sticky_delta: bool) -> Scenario:
    asset, jumps = joint.assets[number], [0.0] * len(joint.assets)
    jumps[number] = float(asset.curves.log_moneyness(0, asset.curves.spot * (1 + share)))
    if sticky_delta:
        leverage = replace(asset.leverage, center=asset.leverage.center + jumps[number])
        joint = joint.with_asset(number, changed(asset, leverage=leverage))
    return Scenario(dynamics=joint, jumps=jumps)


def _warnings(label: str, clearance: float, bump: float) -> tuple[str, ...]:
    if not 0 < clearance < -math.log1p(-bump):
        return ()
    return (
        f"{label}: the spot's bump of {bump:.2g} crosses a barrier, so delta and gamma mix its two "
        "sides; give greeks a smaller spot_bump.",
    )
