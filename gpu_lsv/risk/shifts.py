"""The moves of the market whose effect on a price is measured: of vols, rates and correlations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells
from gpu_lsv.market.curves import Curves
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.risk.recalibration import scaled
from gpu_lsv.risk.smile import Smile

BOTH_WAYS = (1, -1)
MOST_CHANGE = 0.75
"""The largest share of itself by which a shift may move a local vol. Next to a butterfly arbitrage
no local vol can follow the shift."""
_TYPICAL_CHANGE = 0.08
"""A shift is small enough to move no step's local vols by more than this share, as an RMS."""
_RATE_SHIFT, _RATE_PROBE = 0.005, 1e-6
_FORWARD_DEVIATIONS = 0.05  # by which the rate's shift may move a forward
_CORRELATION_SHIFT, _LEAST_CORRELATION_SHIFT = 0.02, 0.001
_EIGENVALUE_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class Shift:
    """`market(size)` is the market after a move of that size, before any recalibration.

    Replications take turns with the `signs`. `limited` counts the nodes of the local vol that
    cannot follow.
    """

    market: Callable[[float], JointDynamics]
    size: float
    signs: tuple[int, int] = BOTH_WAYS
    limited: int = 0


def vol_shift(
    joint: JointDynamics,
    number: int,
    smile: Smile,
    move: Floats,
    size: float,
    *,
    fixed: bool = False,
) -> Shift:
    """Asset `number`'s implied vols move by `size` times `move`, or less unless it is `fixed`."""
    response = smile.response(move)
    size = size if fixed else min(size, _largest_size(smile, response))

    def market(signed: float) -> JointDynamics:
        return joint.with_asset(number, scaled(smile.dynamics, _scale(signed * response)))

    return Shift(market=market, size=size, limited=count_limited(size * response))


def joint_vol_shift(
    joint: JointDynamics, smiles: Sequence[Smile], moves: Sequence[Floats], size: float
) -> Shift:
    """Every asset's implied vols move by at most `size` times its own of `moves`."""
    responses = [smile.response(move) for smile, move in zip(smiles, moves, strict=True)]
    size = min(size, *map(_largest_size, smiles, responses))

    def market(signed: float) -> JointDynamics:
        pairs = zip(joint.assets, responses, strict=True)
        return replace(joint, assets=tuple(scaled(one, _scale(signed * own)) for one, own in pairs))

    limited = sum(count_limited(size * response) for response in responses)
    return Shift(market=market, size=size, limited=limited)


def from_expiry(smile: Smile, expiries: Floats, index: int) -> Floats:
    """The share of a move that each time takes, if the quotes from `expiries[index]` on take all.

    Since the expiry before, it grows as it would if total variance were linear between the two.
    """
    if index == 0:
        return np.ones(smile.t.shape)
    return np.interp(smile.t, expiries[index - 1 : index + 1], [0, 1]) * np.maximum(
        expiries[index] / smile.t, 1
    )


def rate_shift(joint: JointDynamics, smiles: Sequence[Smile]) -> Shift:
    """Every zero rate moves. Yields, dividends and the Black vol of each strike stay."""
    moves, size = [], _RATE_SHIFT
    for smile in smiles:
        curves = smile.dynamics.curves
        down, up = (_with_rate(curves, sign * _RATE_PROBE) for sign in (-1, 1))
        pure = [one.forward(smile.t) - one.floor(smile.t) for one in (down, up)]
        floor = (up.floor(smile.expiries) - down.floor(smile.expiries)) / (2 * _RATE_PROBE)
        move = smile.forward_move(
            np.log(pure[1] / pure[0]) / (2 * _RATE_PROBE),
            smile.between_expiries(floor / curves.forward(smile.expiries)),
        )
        moves.append(move)
        size = min(size, _FORWARD_DEVIATIONS * float((smile.deviation / smile.t).min()))
    vols = joint_vol_shift(joint, smiles, moves, size)

    def market(signed: float) -> JointDynamics:
        assets = [
            scaled(asset, 1.0, curves=_with_rate(asset.curves, signed))
            for asset in vols.market(signed).assets
        ]
        return replace(joint, assets=tuple(assets), paid_in=_with_rate(joint.paid_in, signed))

    return replace(vols, market=market)


def correlation_shift(joint: JointDynamics, pairs: Sequence[tuple[int, int]]) -> Shift | None:
    """The spots' correlation moves in each of `pairs`. None if it can move neither way."""
    correlation, direction = joint.correlation, np.zeros(joint.spot_correlation.shape)
    assert correlation is not None
    for first, second in pairs:
        direction[first, second] = direction[second, first] = 1

    def is_valid(signed: float) -> bool:
        lowest = np.linalg.eigvalsh(correlation.spots + signed * direction)[0]
        return bool(lowest > -_EIGENVALUE_ROUNDING)

    def market(signed: float) -> JointDynamics:
        spots = correlation.spots + signed * direction
        return replace(joint, correlation=replace(correlation, spots=spots))

    # A price is steep next to a singular matrix, so a central difference keeps well clear of one.
    for size in np.geomspace(_CORRELATION_SHIFT, _LEAST_CORRELATION_SHIFT, 5).tolist():
        if is_valid(4 * size) and is_valid(-4 * size):
            return Shift(market=market, size=size)
    for sign in BOTH_WAYS:
        if is_valid(sign * _LEAST_CORRELATION_SHIFT):
            return Shift(market=market, size=_LEAST_CORRELATION_SHIFT, signs=(sign, sign))
    return None


def count_limited(change: Floats) -> int:
    """At how many nodes a change of ln σ is beyond `MOST_CHANGE`."""
    return int(np.count_nonzero(np.abs(change) > MOST_CHANGE))


def _scale(change: Floats) -> Floats:
    return 1 + np.clip(change, -MOST_CHANGE, MOST_CHANGE)


def _largest_size(smile: Smile, response: Floats) -> float:
    z = DEVIATIONS_PER_WIDTH * Cells(response.shape[1] - 1).host_nodes
    density = np.exp(-(z**2) / 2) * np.gradient(z)
    mean_square = response[: smile.steps] ** 2 @ density / density.sum()
    return _TYPICAL_CHANGE / max(float(np.sqrt(mean_square.max())), 1e-12)


def _with_rate(curves: Curves, change: float) -> Curves:
    growth = change * curves.times
    return replace(
        curves,
        log_forwards=curves.log_forwards + growth,
        log_discounts=curves.log_discounts - growth,
    )
