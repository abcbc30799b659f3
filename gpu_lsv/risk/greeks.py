"""Delta and gamma under a fixed leverage, and vega through recalibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpu_lsv.errors import require_number
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.exercise.longstaff_schwartz import can_be_exercised
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Pricing, record_of
from gpu_lsv.pricing.sampling import Sample, add_counts
from gpu_lsv.risk import shifts
from gpu_lsv.risk.correlation_risk import correlation_sensitivities, pairs_of
from gpu_lsv.risk.derivatives import Slopes, bumped, derivatives
from gpu_lsv.risk.results import AssetGreeks, BasketGreeks, Greeks
from gpu_lsv.risk.runner import Counts, Effort
from gpu_lsv.risk.smile import smiles_of
from gpu_lsv.risk.spot_bumps import model_greeks

_BUMP_BIAS = 2e-3  # of a delta from a central difference, as a share of it
_FOR_VEGA, _FOR_CORRELATION = Effort(paths=1, particles=2), Effort(paths=2, particles=1)


@dataclass(frozen=True, eq=False)
class Priced:
    """A book's prices as `price` gives them. `run` has the paths that they took."""

    pricing: Pricing
    prices: Sample
    run: RunOptions

    @classmethod
    def of(cls, model: CalibratedModel, book: Book, run: RunOptions) -> Priced:
        pricing = Pricing.of(model, book.trades, run)
        return cls(pricing, *pricing.priced(model, run))

    def price(self, number: int) -> Estimate:
        value, std_error = self.prices.mean[0, number], self.prices.std_error[0, number]
        return Estimate(value=float(value), std_error=float(std_error))

    def record(
        self, number: int, counts: Sequence[Counts] = (), warnings: Sequence[str] = ()
    ) -> dict[str, Any]:
        """The fields of a trade's `Record`, with what else was counted and is to be warned of."""
        record = record_of(self.prices, self.pricing.grid, self.run)
        own = self.pricing.warnings(number, self.prices, self.run)
        return record | {
            "counts": add_counts([record["counts"], *counts]),
            "warnings": tuple(dict.fromkeys([*own, *warnings])),
        }

    def never_exact(self, number: int, estimate: Estimate, per: float) -> Estimate:
        """A live trade's figure that no path has moved is not known to be 0.

        Its error is then what one more paying path would add to a difference that is `per` unit.
        """
        trade, price = self.pricing.trades[number], self.price(number)
        hits = float(self.prices.hits[0, number])
        if estimate.std_error or trade.ending or self.pricing.grid.clearance[number] <= 0:
            return estimate
        payment = abs(price.value) / hits if hits else 1 / self.prices.paths
        size = 1.0 if hits else abs(getattr(trade.product, "notional", 1.0))
        return Estimate(value=estimate.value, std_error=math.fabs(size * payment / per))


def greeks_of(
    model: CalibratedModel,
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
    priced = Priced.of(model, book, run)
    pricing, run, numbers = priced.pricing, priced.run, range(len(model.assets))
    by_spot = [model_greeks(model, number, pricing, run, spot_bump) for number in numbers]
    moves, slopes = list[shifts.Shift](), list[Slopes]()
    if vega:
        for number, smile in enumerate(smiles_of(model, pricing)):
            size = vol_shift or shifts.default_vol_shift(smile)
            moves.append(shifts.vol_shift(number, smile, smile.level_move(), size, fixed=True))
        # The sweep takes an exercise boundary for a jump, so for one vega a bump is quieter.
        by_bumps = vol_shift or any(map(can_be_exercised, book.trades))
        slopes = (bumped if by_bumps else derivatives)(model, pricing, moves, _FOR_VEGA, run)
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
                swept = slopes[i].estimate(sweep.assets[n].model_delta)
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
