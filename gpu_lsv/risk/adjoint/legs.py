"""The legs of a trade's continuous barriers on one asset, for kernels/adjoint_barriers.h."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.backends.layout import NONE, TILE, constant, named, rows_of
from gpu_lsv.risk.adjoint.payoff import Extra, Taped
from gpu_lsv.risk.adjoint.tape import Tape


def leg_arguments(tape: Tape, asset: int, seed: int) -> dict[str, Any]:
    """The fields of `Sweep` for the legs on `asset`. There are none if it has no leg."""
    payoff, steps, size = tape.payoff, np.arange(tape.steps), constant("DRAWS")
    # Every quantile of the exponential law comes once, so the table has next to no error.
    random = np.random.default_rng(seed)
    draws = random.permutation(-np.log((np.arange(size) + 0.5) / size))
    legs, rows, first_draws = [], [], np.zeros(steps.size, int)
    for (number, place), leg in payoff.legs.items():
        barrier = payoff.barriers[number]
        # A leg's bridge repeats the one before by its overlap, so in that share of the steps.
        repeats = random.random(steps.size) < barrier.overlaps[place]
        first_draws = np.where(repeats, first_draws, random.integers(size, size=steps.size))
        if barrier.assets[place] != asset:
            continue
        read = [Taped(Extra.GAP, leg, step + 1) for step in steps.tolist()]
        seeds = np.array([tape.seed_rows.get(row, NONE) for row in read])
        is_watched = (steps >= barrier.steps.start) & (steps <= np.flatnonzero(seeds != NONE)[-1])
        level = named("Level", barrier.levels[steps, place])
        per_stock = np.exp(-(level.before + level.after) / 2)
        legs.append(
            rows_of("Leg", side=barrier.side * is_watched, per_stock=per_stock, **vars(level))
        )
        rows.append(
            rows_of(
                "LegRows",
                gap=[tape.place(row) for row in read],
                closest_step=[
                    tape.place(row._replace(quantity=Extra.CLOSEST_STEP)) for row in read
                ],
                seed=seeds,
                first_draw=first_draws,
            )
        )
    if not legs:
        return {}
    return {
        "leg_count": len(legs),
        "legs": np.stack(legs, axis=1),
        "leg_rows": np.stack(rows, axis=1),
        "draws": np.append(draws, draws[:TILE]),
    }
