"""Differences in a spot: the model's own delta and gamma, and gamma at sticky strike.

A bump must be small beside the deviation up to any date on which the payoff jumps, and noise asks
for a large one. So a trade with a near date is bumped by several sizes. Each size's distance from
the others gives its bias, and the size with the least whole error is taken.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.model.dynamics import Dynamics
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.grid import central_variance
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import add_counts
from gpu_lsv.risk.derivatives import pooled
from gpu_lsv.risk.runner import Counts, ReplicationsOf, revalue, some_of
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.smile import Smile

_WIDEST_BUMP, _NARROWEST_BUMP = 0.02, 1e-4
_OF_EXPIRY, _OF_FIRST_DATE = 1 / 10, 1 / 6  # of the deviation up to each
_NARROWING = 4  # from one size to the next, which has a sixteenth of the bias
_WIDER_ON_FEW_PATHS = 2  # the bias, about 0.5% of gamma, is then still well within the noise
_BIAS_LEFT = 1 / 8
"""Of the distance from the next wider size. It would be 1/15, but a wide bump's bias levels off."""
_MOST_BIAS_LEFT = 1 / 4  # of that distance, if the bias fell only as fast as the size
_HIDDEN = 0.5  # of the next narrower size's noise: so much bias cannot be ruled out
_CLEAR = 3.0  # standard errors


class Bumped(NamedTuple):
    """One trade's response to one asset's spot, under a leverage that stays."""

    delta: Estimate
    gamma: Estimate
    bump: float
    warnings: tuple[str, ...]


def first_date(trade: Trade) -> float:
    """The first time after today at which it looks at the spot."""
    return min(trade.expiry, *(time for time in (*trade.dates, math.inf) if time > SAME_TIME))


def bump_sizes(asset: Dynamics, pricing: Pricing, wider: int = 1) -> list[tuple[float, ...]]:
    """Each trade's, as shares of the spot, from the widest down.

    They are halvings of one size, so that many trades share theirs. Away from a barrier, they may
    be so many times `wider` than usual.
    """
    times, sizes = pricing.grid.times, []
    variance = np.append(0, np.cumsum(central_variance(asset.leverage, times)))
    for trade, clearance in zip(pricing.trades, pricing.grid.clearance, strict=True):
        early, whole = wider * np.sqrt(
            np.interp([first_date(trade), trade.expiry], times, variance)
        )
        widest = max(
            min(whole * _OF_EXPIRY, abs(clearance) / 2, wider * _WIDEST_BUMP), _NARROWEST_BUMP
        )
        own = [_WIDEST_BUMP / 2 ** math.ceil(math.log2(_WIDEST_BUMP / widest))]
        while own[-1] > max(early * _OF_FIRST_DATE, 2 * _NARROWEST_BUMP):
            own.append(own[-1] / _NARROWING)
        sizes.append(tuple(own))
    return sizes


def spot_move(asset: Dynamics, share: float) -> float:
    """The entry of `Scenario.spots` that moves the spot by this share of itself."""
    return float(asset.curves.log_moneyness(0, asset.curves.spot * (1 + share)))


def sticky_strike(number: int, smile: Smile, share: float, vols: float = 0) -> tuple[Scenario, int]:
    """The spot moves by a `share`, and each strike's implied vol by `vols`.

    The second result counts the likely nodes at which that is an arbitrage.
    """
    move = spot_move(smile.dynamics, share)
    change, limited = smile.finite_response(move, vols * smile.level_move())
    return Scenario(spots={number: move}, vols={number: change}), limited


def model_greeks(
    model: CalibratedModel, number: int, pricing: Pricing, run: RunOptions, size: float | None
) -> list[Bumped]:
    """Each trade's delta and gamma in asset `number`, with L(t, S) held."""
    asset, results = model.assets[number], {}
    sizes = bump_sizes(asset, pricing) if size is None else [(size,)] * len(pricing.trades)
    for bumps, group in _groups(sizes).items():
        moves = [{number: spot_move(asset, sign * bump)} for bump in bumps for sign in (-1, 1)]
        scenarios = [Scenario(spots=move, holds_leverage=True) for move in (*moves, {})]
        first, second = _differences(np.array(bumps) * asset.curves.spot)
        weights = np.vstack([first, second])
        weights = np.column_stack([weights, -weights.sum(axis=1)])
        found = revalue(model, some_of(pricing, group), scenarios, weights, run)
        for i, means, errors in zip(group, found.mean.T, found.std_error.T, strict=True):
            both = [
                Estimate(value=float(m), std_error=float(e))
                for m, e in zip(means, errors, strict=True)
            ]
            (delta, _), (gamma, best) = (
                least_error(both[: len(bumps)]),
                least_error(both[len(bumps) :]),
            )
            warnings = _warnings(pricing.trades[i].label, pricing.grid.clearance[i], bumps[0])
            results[i] = Bumped(delta, gamma, bumps[best], warnings)
    return [results[i] for i in range(len(sizes))]


def sticky_gammas(
    model: CalibratedModel,
    number: int,
    smile: Smile,
    pricing: Pricing,
    replications_of: ReplicationsOf,
) -> tuple[list[Estimate], Counts]:
    """Each trade's gamma in asset `number` when every strike keeps its implied vol."""
    asset, results, counts = model.assets[number], {}, []
    for bumps, group in _groups(bump_sizes(asset, pricing, _WIDER_ON_FEW_PATHS)).items():
        moves = (sticky_strike(number, smile, sign * bump) for bump in bumps for sign in (-1, 1))
        scenarios, limited = zip(*moves, strict=True)
        changes, repairs = replications_of(tuple(group)).changes([scenarios])
        gammas = _differences(np.array(bumps) * asset.curves.spot)[1] @ changes
        for column, i in enumerate(group):
            results[i] = least_error([pooled(draws) for draws in gammas[..., column].T])[0]
        counts += [repairs, {"limited_vol_shifts": sum(limited)}]
    return [results[i] for i in range(len(results))], add_counts(counts)


def least_error(by_size: Sequence[Estimate]) -> tuple[Estimate, int]:
    """The best of the estimates from the widest bump down, with its bias in its error."""
    candidates = []
    for i, own in enumerate(by_size):
        squares = [
            (own.value - other.value) ** 2 - (other.std_error * (_CLEAR if k else 1)) ** 2
            for k, other in enumerate(by_size[i + 1 :])
        ]
        hidden = sum(_HIDDEN * other.std_error for other in by_size[i + 1 : i + 2])
        if i:
            distance = abs(own.value - by_size[i - 1].value)
            hidden = min(max(hidden, _BIAS_LEFT * distance), _MOST_BIAS_LEFT * distance)
        squares.append(hidden**2)
        error = math.sqrt(own.std_error**2 + max([0, *squares]))
        candidates.append(Estimate(value=own.value, std_error=error))
    best = int(np.argmin([one.std_error for one in candidates]))
    return candidates[best], best


def _groups(sizes: Sequence[tuple[float, ...]]) -> dict[tuple[float, ...], list[int]]:
    groups = defaultdict(list)
    for i, own in enumerate(sizes):
        groups[own].append(i)
    return groups


def _differences(bumps: Floats) -> tuple[Floats, Floats]:
    """The weights of first and second differences, on the changes down and up by each bump."""
    up_less_down = np.kron(np.eye(bumps.size), [-1, 1]).astype(float)
    return up_less_down / (2 * bumps[:, None]), np.abs(up_less_down) / bumps[:, None] ** 2


def _warnings(label: str, clearance: float, bump: float) -> tuple[str, ...]:
    if not 0 < clearance < -math.log1p(-bump):
        return ()
    return (
        f"{label}: the spot's bump of {bump:.2g} crosses a barrier, so delta and gamma mix its two "
        "sides; give greeks a smaller spot_bump.",
    )
