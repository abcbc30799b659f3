"""Delta and gamma under a fixed leverage, and vega through recalibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from gpu_lsv.errors import require_number
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.pricing.exercise.longstaff_schwartz import can_be_exercised
from gpu_lsv.risk import shifts
from gpu_lsv.risk.adjoint import pooled_draws
from gpu_lsv.risk.correlation_risk import correlation_sensitivities, pairs_of
from gpu_lsv.risk.derivatives import Slopes, bumped, derivatives
from gpu_lsv.risk.priced import Priced
from gpu_lsv.risk.results import AssetGreeks, BasketGreeks, Greeks
from gpu_lsv.risk.runner import Effort
from gpu_lsv.risk.spot_bumps import model_greeks

_BUMP_BIAS = 2e-3  # of a delta from a central difference, as a share of it
_FOR_VEGA, _FOR_CORRELATION = Effort(paths=1, particles=2), Effort(paths=2, particles=1)


def greeks_of(
    priced: Priced, *, vega: bool, spot_bump: float | None, vol_shift: float | None
) -> list[Any]:
    """`Greeks` for each trade, or on a basket `BasketGreeks`. The prices are those of `price`."""
    if spot_bump is not None:
        require_number("spot_bump", spot_bump, at_least=1e-5, at_most=0.5)
    if vol_shift is not None:
        require_number("vol_shift", vol_shift, at_least=1e-5, at_most=0.1)
    model, pricing, run = priced.model, priced.pricing, priced.run
    by_spot = [model_greeks(model, n, pricing, run, spot_bump) for n in range(len(model.assets))]
    moves, slopes = list[shifts.Shift](), list[Slopes]()
    if vega:
        for number, smile in enumerate(priced.smiles):
            size = vol_shift or shifts.default_vol_shift(smile)
            moves.append(shifts.vol_shift(number, smile, smile.level_move(), size, fixed=True))
        # The sweep takes an exercise boundary for a jump, so for one vega a bump is quieter.
        if vol_shift or any(map(can_be_exercised, pricing.trades)):
            slopes = bumped(model, pricing, moves, _FOR_VEGA, run)
        else:
            slopes = derivatives(model, pricing, priced.sweeps, moves, _FOR_VEGA, run)
    correlation: Sequence[Estimate | None] = [None] * len(pricing.trades)
    notes: tuple[str, ...] = ()
    if pairs := pairs_of(model):
        correlation, notes = correlation_sensitivities(model, pairs, pricing, _FOR_CORRELATION, run)

    results: list[Any] = []
    for i, own in enumerate(zip(*by_spot, strict=True)):
        by_asset, sweep = list[dict[str, Any]](), slopes[i].sweep if vega else None
        for n, one in enumerate(own):
            delta, move = one.delta, one.bump * model.assets[n].curves.spot
            if sweep is not None and spot_bump is None:
                swept = Estimate(*map(float, pooled_draws(sweep.assets[n].model_delta)))
                if swept.std_error < math.hypot(delta.std_error, _BUMP_BIAS * delta.value):
                    delta = swept
            found: dict[str, Any] = {"vega": None, "vol_shift": None, "spot_bump": one.bump}
            found["delta"] = priced.never_exact(i, delta, move)
            found["gamma"] = priced.never_exact(i, one.gamma, move**2)
            if vega:
                estimate = slopes[i].estimate(slopes[i].draws[:, n])
                found["vega"] = priced.never_exact(i, estimate, moves[n].size)
                found["vol_shift"] = moves[n].size if sweep is None else 0.0
            by_asset.append(found)
        warnings = [*(w for one in (*own, *slopes[i : i + 1]) for w in one.warnings), *notes]
        shared = priced.record(i, [one.counts for one in slopes[i : i + 1]], warnings)
        shared["price"] = priced.price(i)
        if not model.names:
            results.append(Greeks(**by_asset[0], **shared))
            continue
        named = {name: AssetGreeks(**one) for name, one in zip(model.names, by_asset, strict=True)}
        results.append(
            BasketGreeks(by_asset=named, correlation_sensitivity=correlation[i], **shared)
        )
    return results
