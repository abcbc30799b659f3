"""Prices after large moves of the spots and the vols, at sticky strike."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.errors import InputError
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.market.columns import column, refuse
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.model.dynamics import as_joint, changed
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.exercise.longstaff_schwartz import can_be_exercised, with_exercise_rules
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk.derivatives import pooled
from gpu_lsv.risk.priced import Priced
from gpu_lsv.risk.results import Ladder
from gpu_lsv.risk.runner import Effort, Replications
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.smile import CORE_PROBES, Smile
from gpu_lsv.risk.spot_bumps import sticky_strike

_EFFORT = Effort(paths=8, particles=4, replications=8)
_MOST_POINTS = 200
_MOST_SPOT_MOVE, _MOST_VOL_MOVE = 1.0, 0.5  # a larger one is a percentage given for a decimal
_LEAST_VOL_LEFT = 0.1  # as a share of the lowest at-the-money vol
_MOST_LIMITED = 0.02  # of the likely nodes; fewer move a price by less than its noise


def ladder_of(priced: Priced, spot_moves: ArrayLike, vol_moves: ArrayLike) -> list[Ladder]:
    """Each trade's price at every pair of moves. On a basket all assets move together."""
    spots = _require_moves("spot_ladder", spot_moves, _MOST_SPOT_MOVE)
    points = list(product(spots, _require_moves("vol_ladder", vol_moves, _MOST_VOL_MOVE)))
    if len(points) > _MOST_POINTS:
        raise InputError(f"The ladder has {len(points)} points; give at most {_MOST_POINTS}.")
    resolved, moved = priced.resolved, [point for point in points if any(point)]
    model, book, pricing, smiles = resolved.model, resolved.book, resolved.pricing, resolved.smiles
    found = [_scenario(smiles, *point) for point in moved]
    scenarios, run = [one for one, _ in found], priced.run
    refitted = {one: _with_own_rules(model, book, pricing, one, run) for one in scenarios}
    changes, counts = Replications(model, pricing, _EFFORT, run).changes([scenarios], refitted)
    counts["limited_vol_shifts"] = sum(limited for _, limited in found)
    most = _MOST_LIMITED * CORE_PROBES * sum(smile.steps for smile in smiles)
    doubtful = [point for point, (_, limited) in zip(moved, found, strict=True) if limited > most]
    warnings = [
        "At sticky strike the vols have an arbitrage after the moves "
        + ", ".join(f"(spot {spot:+g}, vol {vol:+g})" for spot, vol in doubtful)
        + ". The local vol was bounded there, so those prices are approximate."
    ] * bool(doubtful)

    results = []
    for i in range(len(pricing.trades)):
        base = priced.price(i)
        prices = dict.fromkeys(points, base)
        for point, change in zip(moved, map(pooled, changes[..., i].T), strict=True):
            error = math.hypot(base.std_error, change.std_error)
            prices[point] = Estimate(value=base.value + change.value, std_error=error)
        results.append(Ladder(price=base, ladder=prices, **priced.record(i, [counts], warnings)))
    return results


def _with_own_rules(
    model: CalibratedModel, book: Book, pricing: Pricing, scenario: Scenario, run: RunOptions
) -> Pricing:
    """The trades, with any rule of early exercise fitted to the moved market."""
    if not any(map(can_be_exercised, pricing.trades)):
        return pricing
    market = as_joint(scenario.leg(scenario.market(model)).dynamics)
    for number, move in scenario.spots.items():
        asset = market.assets[number]
        curves = replace(asset.curves, spot=float(asset.curves.spot_at(0, move)))
        market = market.with_asset(number, changed(asset, curves=curves))
    return Pricing.of(model, with_exercise_rules(market, book, run).trades, run)


def _scenario(smiles: list[Smile], spot: float, vol: float) -> tuple[Scenario, int]:
    for smile in smiles:
        lowest = float((smile.deviation / np.sqrt(smile.t)).min())
        if lowest + vol < _LEAST_VOL_LEFT * lowest:
            raise InputError(
                f"vol_ladder has {vol:g}, and the at-the-money vol is as low as {lowest:.3g}; give "
                "a smaller move."
            )
        if 1 + spot <= smile.dynamics.curves.cash_share(0):
            raise InputError(
                f"spot_ladder has {spot:g}, which leaves the spot below the value of its cash "
                "dividends; give a smaller move."
            )
    each = [sticky_strike(number, smile, spot, vol) for number, smile in enumerate(smiles)]
    scenario = Scenario(
        spots={n: one.spots[n] for n, (one, _) in enumerate(each)},
        vols={n: one.vols[n] for n, (one, _) in enumerate(each)},
    )
    return scenario, sum(limited for _, limited in each)


def _require_moves(name: str, moves: ArrayLike, most: float) -> list[float]:
    values = column(name, np.atleast_1d(moves))
    remedy = "give decimals, such as -0.1 for a tenth of the spot or 0.05 for five vol points"
    refuse(name, values, (values > most) | (values <= -most), remedy)
    return list(dict.fromkeys((values + 0.0).tolist()))
