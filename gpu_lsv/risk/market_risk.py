"""The risk of a trade as a desk hedges it: to the spot, the quotes, the curves and the day."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.market.columns import column, refuse
from gpu_lsv.market.curves import ZeroCurve
from gpu_lsv.market.surfaces.adjoint import LinearFit
from gpu_lsv.market.surfaces.saved import fit_record
from gpu_lsv.model.asset import CalibratedModel, is_on_futures
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk.adjoint import pooled_draws
from gpu_lsv.risk.buckets import Buckets, bands_of, reached
from gpu_lsv.risk.correlation_risk import correlations_of
from gpu_lsv.risk.derivatives import Slopes, derivatives
from gpu_lsv.risk.priced import Priced
from gpu_lsv.risk.results import AssetRisk, BasketRisk, Risk
from gpu_lsv.risk.runner import Effort, Replications, some_of
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.shifts import Shift, curve_shift, default_vol_shift, vol_shift
from gpu_lsv.risk.smile import Smile
from gpu_lsv.risk.spot_bumps import bump_sizes, sticky_gammas
from gpu_lsv.risk.tenors import tenors_among
from gpu_lsv.risk.theta import thetas

_EFFORT = Effort(paths=8, particles=16)
"""For each bump. Differences on common noise need far fewer paths than a price does."""
_BEYOND_THE_SWEEP = Effort(paths=16, particles=16, replications=8)  # for gamma and theta
_MOST_REPLICATIONS = 4  # groups of trades whose unmoved leverages are kept in memory
_SPOT_DEVIATIONS = 0.1  # by which a bump slides the smile, at the last expiry
_WIDEST_SPOT_BUMP = 0.005  # a delta's bias asks for a narrower one than a gamma's noise


class _AssetShifts:
    """Adds one asset's shifts to a list, and reads its risk from the derivatives along them."""

    def __init__(
        self,
        model: CalibratedModel,
        number: int,
        smiles: list[Smile],
        pricing: Pricing,
        expiries: Floats | None,
        shifts: list[Shift],
    ) -> None:
        asset, smile = model.assets[number], smiles[number]
        self._asset, self._number, self._smile, self._shifts = asset, number, smile, shifts
        self._last, self._size = pricing.last, default_vol_shift(smile)
        self.tenors = tenors_among(smile.expiries) if expiries is None else expiries
        bump = min(_WIDEST_SPOT_BUMP, *map(min, bump_sizes(asset, pricing)))
        self.spot_bump = bump * asset.curves.spot
        deviation, level = float(smile.deviation[-1, 0]), smile.level_move()
        slide = vol_shift(number, smile, smile.forward_move(1.0), _SPOT_DEVIATIONS * deviation)
        singles = {
            "spot": Shift(unit=Scenario(spots={number: 1.0}), size=bump),
            "slide": replace(slide, unit=replace(slide.unit, slides={number: 1.0})),
        }
        if not is_on_futures(asset):
            singles["dividend_rho"] = curve_shift(model, smiles, Scenario(yields={number: 1.0}))
        if asset.curves.dividends is not None:
            unit = Scenario(dividends={number: 1.0})
            singles["dividend_delta"] = curve_shift(model, smiles, unit)
        self._columns = {name: len(shifts) + k for k, name in enumerate(singles)}
        shifts += singles.values()
        quoted = smile.expiries if expiries is None else expiries
        self._vega = self._by_tenor = self._buckets(level, quoted)
        if not np.array_equal(quoted, self.tenors):
            self._by_tenor = self._buckets(level, self.tenors)
            self._by_tenor.columns[0] = self._vega.columns[0]
        # The skew's bump moves the vol at two deviations as much as the level's does.
        self._skew = self._buckets(smile.skew_move(), quoted, 1 / deviation / 2)
        self._map = {
            moneyness: self._buckets(level * weight, self.tenors)
            for moneyness, weight in bands_of(smile).items()
        }

    def _buckets(self, move: Floats, expiries: Floats, scale: float = 1) -> Buckets:
        smile, count = self._smile, reached(expiries, self._last)
        moves = (move * smile.share_from(expiries, i) for i in range(count))
        onward = [vol_shift(self._number, smile, one, scale * self._size) for one in moves]
        return Buckets.added(self._shifts, expiries, onward)

    def risk(self, slopes: Slopes, priced: Priced, trade: int) -> dict[str, Any]:
        """Most fields of one trade's `AssetRisk`."""
        spot, draws = self._asset.curves.spot, slopes.draws
        own = {name: draws[:, column] for name, column in self._columns.items()}
        pure_spot = np.exp(self._asset.curves.log_pure_forward(0))
        sticky_delta, slide = own.pop("spot") / pure_spot, own.pop("slide") / pure_spot
        deltas = {"delta_sticky_strike": sticky_delta + slide, "delta_sticky_delta": sticky_delta}
        cells = {moneyness: one.each(slopes) for moneyness, one in self._map.items()}
        return {
            "spot": spot,
            **{
                name: priced.never_exact(trade, slopes.estimate(one), self.spot_bump)
                for name, one in deltas.items()
            },
            **{name: slopes.estimate(one) for name, one in own.items()},
            "vega": priced.never_exact(trade, self._vega.whole(slopes), self._size),
            "vega_by_expiry": self._vega.each(slopes),
            "skew_by_expiry": self._skew.each(slopes),
            "vega_by_tenor": self._by_tenor.each(slopes),
            "vega_map": {(t, k): cells[k][t] for t in self.tenors.tolist() for k in cells},
        }

    def vega_by_quote(self, slopes: Slopes) -> list[tuple[float, float, Estimate]] | None:
        """Only the sweep can give so many."""
        if slopes.sweep is None:
            return None
        vegas, errors = pooled_draws(slopes.sweep.assets[self._number].by_quote(self._fit))
        table = np.column_stack([self._fit.quotes.expiry, self._fit.quotes.strike, vegas, errors])
        return [(t, k, Estimate(value=v + 0.0, std_error=e)) for t, k, v, e in table.tolist()]

    @cached_property
    def _fit(self) -> LinearFit:
        surface = self._asset.surface
        return LinearFit(surface.quotes or self._asset.quotes, fit_record(surface))


def risk_of(
    priced: Priced, *, expiries: ArrayLike | None = None, vega_by_quote: bool = False
) -> list[Any]:
    """`Risk` for each trade, or on a basket `BasketRisk`. The buckets are at `expiries` (years)."""
    buckets, resolved = _require_expiries(expiries), priced.resolved
    model, pricing, smiles, run = resolved.model, resolved.pricing, resolved.smiles, priced.run
    shifts = list[Shift]()
    assets = [_AssetShifts(model, n, smiles, pricing, buckets, shifts) for n in range(len(smiles))]
    tenors = assets[0].tenors
    onward = np.triu(np.ones((reached(tenors, pricing.last), tenors.size)))
    rates = (Scenario(rates=ZeroCurve(expiry=tenors, zero_rate=row)) for row in onward)
    rho = Buckets.added(shifts, tenors, [curve_shift(model, smiles, unit) for unit in rates])

    @lru_cache(_MOST_REPLICATIONS)
    def replications_of(numbers: tuple[int, ...]) -> Replications:
        return Replications(model, some_of(pricing, numbers), _BEYOND_THE_SWEEP, run)

    slopes = derivatives(model, pricing, resolved.sweeps, shifts, _EFFORT, run)
    theta, repairs = thetas(model, pricing, smiles, replications_of)
    gammas = [
        sticky_gammas(model, n, one, pricing, replications_of) for n, one in enumerate(smiles)
    ]
    correlations, notes = correlations_of(model, pricing, _EFFORT, run)

    results: list[Any] = []
    for i, own in enumerate(slopes):
        by_asset: list[dict[str, Any]] = [
            one.risk(own, priced, i)
            | {"gamma_sticky_strike": priced.never_exact(i, gamma[i], one.spot_bump**2)}
            | {"vega_by_quote": one.vega_by_quote(own) if vega_by_quote else None}
            for one, (gamma, _) in zip(assets, gammas, strict=True)
        ]
        warnings = [*own.warnings, *notes]
        if vega_by_quote and own.sweep is None:
            warnings.append(f"{pricing.trades[i].label}: bumps give no vega by quote.")
        shared = priced.record(
            i, [own.counts, repairs, *(counts for _, counts in gammas)], warnings
        )
        shared |= theta[i]._asdict() | {"rho": rho.whole(own), "rho_by_tenor": rho.each(own)}
        shared |= {"price": priced.price(i), "date": priced.book.history.today}
        shared["reach"] = pricing.trades[i].reach
        if not model.names:
            results.append(Risk(**by_asset[0], **shared))
            continue
        named = {name: AssetRisk(**one) for name, one in zip(model.names, by_asset, strict=True)}
        results.append(BasketRisk(by_asset=named, **correlations[i], **shared))
    return results


def _require_expiries(expiries: ArrayLike | None) -> Floats | None:
    if expiries is None:
        return None
    times = column("expiries", expiries, positive=True)
    refuse("expiries", times, np.diff(times, prepend=0) <= SAME_TIME, "give increasing times")
    return times
