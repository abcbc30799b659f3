"""Delta and gamma under a fixed leverage, and vega through recalibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import require_number
from gpu_lsv.leverage.calibration import Calibration
from gpu_lsv.leverage.frozen import Dynamics, changed, rates_of
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.pricing.grid import PricingGrid, central_variance, plan_grid
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.payoff import Contract, contracts_of
from gpu_lsv.pricing.prices import Record, record_of, warnings_of
from gpu_lsv.pricing.sampling import Scenario, add_counts, sample
from gpu_lsv.pricing.vol_shift import shifted_surfaces
from gpu_lsv.progress import counted

REPLICATIONS = 16
"""Independent recalibrations, whose spread gives vega's standard error."""

_FEWEST_PARTICLES = 1 << 15
_WIDEST_BUMP, _NARROWEST_BUMP = 0.02, 1e-4
_VOL_SHIFT = 0.01


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Greeks(Record):
    """Central differences of a price, each with its standard error.

    `delta` and `gamma` are per unit of spot, with the spot moved by the share `spot_bump`.
    `vega` is per unit of implied vol, so a hundredth of it is the change for one vol point; the
    vols were moved by `vol_shift`. It is None if it was not asked for.
    """

    price: Estimate
    delta: Estimate
    gamma: Estimate
    vega: Estimate | None
    spot_bump: float
    vol_shift: float | None
    ended: str | None = None
    """How the trade ended, or None while it is alive."""

    def __repr__(self) -> str:
        names = ("price", "delta", "gamma", "vega")
        lines = [f"{name:<6}{getattr(self, name)}" for name in names if getattr(self, name)]
        return "\n".join([*lines, *self.warnings])


def greeks_of(
    dynamics: Dynamics,
    settings: Settings,
    products: Any,
    run: RunOptions,
    *,
    vega: bool,
    spot_bump: float | None,
    vol_shift: float | None,
) -> list[Greeks]:
    """The Greeks of one payoff or a list of them. Their prices are those of `price_products`."""
    contracts = contracts_of(products, dynamics.leverage.horizon)
    if spot_bump is not None:
        require_number("spot_bump", spot_bump, at_least=1e-5, at_most=0.5)
    if vol_shift is not None:
        require_number("vol_shift", vol_shift, at_least=1e-5, at_most=0.1)
    grid = plan_grid(dynamics, contracts, run)
    variance = np.append(0, np.cumsum(central_variance(dynamics.leverage, grid.times)))
    deviations = np.sqrt(np.interp([one.expiry for one in contracts], grid.times, variance))
    bumps = [spot_bump or _bump(*pair) for pair in zip(deviations, grid.clearance, strict=True)]
    results = _spot_greeks(dynamics, contracts, bumps, grid, run)
    if not vega:
        return results

    lowest_vol = float(np.sqrt(variance[1:] / grid.times[1:]).min())
    shift = vol_shift or min(_VOL_SHIFT, lowest_vol / 10)
    vegas, counts = _vegas(dynamics, settings, contracts, shift, grid, run)
    return [
        replace(one, vega=estimate, vol_shift=shift, counts=add_counts([one.counts, counts]))
        for one, estimate in zip(results, vegas, strict=True)
    ]


def _bump(deviation: float, clearance: float) -> float:
    """At most a tenth of a deviation and half the way to a barrier, on a ladder of halvings.

    Products on one rung share their paths.
    """
    widest = max(min(deviation / 10, abs(clearance) / 2, _WIDEST_BUMP), _NARROWEST_BUMP)
    return _WIDEST_BUMP / 2 ** math.ceil(math.log2(_WIDEST_BUMP / widest))


def _spot_greeks(
    dynamics: Dynamics,
    contracts: Sequence[Contract],
    bumps: list[float],
    grid: PricingGrid,
    run: RunOptions,
) -> list[Greeks]:
    results = {}
    for bump in dict.fromkeys(bumps):
        group = [i for i, own in enumerate(bumps) if own == bump]
        scenarios = [
            Scenario(dynamics=dynamics, jumps=[float(dynamics.curves.log_moneyness(0, spot))])
            for spot in dynamics.curves.spot * (1 + bump * np.array([-1, 0, 1]))
        ]
        move = bump * dynamics.curves.spot
        weights = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / move ** np.c_[0:3]
        found = sample([contracts[i] for i in group], scenarios, weights, grid, run)
        for column, i in enumerate(group):
            price, delta, gamma = _estimates(found.mean[:, column], found.std_error[:, column])
            warnings = warnings_of(
                contracts[i], grid.clearance[i], found.hits[0, column], found.counts
            )
            if 0 < grid.clearance[i] < -math.log1p(-bump):
                warnings += (
                    f"{contracts[i].label}: the spot's bump of {bump:.2g} crosses a barrier, so "
                    "delta and gamma mix its two sides; give a smaller spot_bump.",
                )
            results[i] = Greeks(
                price=price,
                delta=delta,
                gamma=gamma,
                vega=None,
                spot_bump=bump,
                vol_shift=None,
                warnings=warnings,
                **record_of(found, grid, run),
            )
    return [results[i] for i in range(len(contracts))]


def _vegas(
    dynamics: Dynamics,
    settings: Settings,
    contracts: Sequence[Contract],
    shift: float,
    grid: PricingGrid,
    run: RunOptions,
) -> tuple[list[Estimate], dict[str, int]]:
    """Each replication has its own particles and its own paths, shared by the two shifts.

    So the spread of the replications holds the noise of the calibration and of the pricing.
    """
    surfaces, limited = shifted_surfaces(dynamics, shift)
    seeds = np.random.SeedSequence(run.seed).generate_state(REPLICATIONS, np.uint64).tolist()
    weights = np.array([[0.5, -0.5]]) / shift
    vegas, counts = [], [{"limited_vol_shifts": limited}]
    for r in counted(REPLICATIONS, "vega", bool(run.label)):
        part = replace(run, paths=-(-run.paths // REPLICATIONS), seed=seeds[r], label="")
        moved, repairs = zip(
            *(_recalibrate(dynamics, settings, surface, part) for surface in surfaces), strict=True
        )
        found = sample(contracts, [Scenario(dynamics=one) for one in moved], weights, grid, part)
        vegas.append(found.mean[0])
        counts += [*repairs, found.counts]
    errors = np.std(vegas, axis=0, ddof=1) / math.sqrt(REPLICATIONS)
    return _estimates(np.mean(vegas, axis=0), errors), add_counts(counts)


def _recalibrate(
    dynamics: Dynamics, settings: Settings, surface: Surface, run: RunOptions
) -> tuple[Dynamics, dict[str, int]]:
    fewer = max(settings.particles // REPLICATIONS, min(settings.particles, _FEWEST_PARTICLES))
    calibrated = Calibration(
        surface,
        dynamics.factor,
        dynamics.leverage.times,
        run.backend,
        replace(settings, particles=fewer, seed=run.seed),
        mixing=dynamics.mixing,
        rates=rates_of(dynamics),
    ).run()
    return changed(dynamics, leverage=calibrated.leverage), calibrated.counts


def _estimates(values: Floats, errors: Floats) -> list[Estimate]:
    pairs = zip(values.tolist(), errors.tolist(), strict=True)
    return [Estimate(value=value, std_error=error) for value, error in pairs]
