"""The one kind of move that Greeks, risk, ladders and the error budget are made of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.market.curves import Curves, ZeroCurve, linear_from_zero
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.model.asset import CalibratedModel, is_on_futures
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, changed
from gpu_lsv.pricing.sampling import Leg
from gpu_lsv.risk.ageing import Elapsed, later_curves, later_parameters

_PARAMETERS = ("factor", "mixing", "hull_white", "foreign_hull_white")


class Afresh(NamedTuple):
    """A calibration on new noise, with fewer particles and every `stride`-th time of the grid."""

    seed: int
    divisor: float
    stride: int = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """A move of the market, of the day or of the noise. Mappings go by the number of the asset.

    The spots move just after today's fixing, so a trade that ends today stays ended.
    """

    spots: Mapping[int, float] = field(default_factory=dict)
    """The change in the logarithm of the spot less its cash dividends, which stay."""
    holds_leverage: bool = False
    """Whether L(t, S) stays when a spot moves. Otherwise it moves along, and so does the smile."""
    vols: Mapping[int, Floats] = field(default_factory=dict)
    """The change in the local vol at the leverage's nodes, as a share of it."""
    slides: Mapping[int, float] = field(default_factory=dict)
    """Takes back what such `spots` do to a local correlation, so that it stays at each level."""
    rates: ZeroCurve | None = None
    """The change in the payments' zero rates. Forwards in that currency grow, but not futures."""
    yields: Mapping[int, float] = field(default_factory=dict)
    """The change in the dividend yield, the borrow or the foreign rate."""
    dividends: Mapping[int, float] = field(default_factory=dict)
    """The change in every discrete dividend, as a share of it."""
    correlation: Floats | None = None
    """The change in the matrix of the spots."""
    elapsed: Elapsed | None = None
    afresh: Afresh | None = None

    def scaled(self, size: float) -> Scenario:
        """The same move of the market, `size` times as large."""
        by_asset = {
            name: {number: size * move for number, move in getattr(self, name).items()}
            for name in ("spots", "vols", "slides", "yields", "dividends")
        }
        return replace(
            self,
            rates=self.rates and replace(self.rates, zero_rate=size * self.rates.zero_rate),
            correlation=None if self.correlation is None else size * self.correlation,
            **by_asset,  # type: ignore[arg-type]
        )

    def curves(self, model: CalibratedModel, number: int) -> Curves:
        """An asset's curves. They are the very same object if nothing moves them."""
        asset = model.assets[number]
        curves, is_future = asset.curves, is_on_futures(asset)
        if self.rates is not None:
            own = model.currencies.rate_exposure(number) if model.currencies else 1
            curves = _with_rates(curves, self.rates, grows=own * (not is_future), discounts=own > 0)
        if change := self.yields.get(number):
            curves = replace(curves, log_forwards=curves.log_forwards - change * curves.times)
        if (share := self.dividends.get(number)) and (paid := curves.dividends) is not None:
            cash, proportional = paid.cash * (1 + share), paid.proportional * (1 + share)
            paid = Dividends(ex_date=paid.ex_date, cash=cash, proportional=proportional)
            curves = replace(curves, dividends=paid)
        return later_curves(curves, self.elapsed.years, is_future) if self.elapsed else curves

    def paid_in(self, model: CalibratedModel) -> Curves:
        """The curves that discount the payments."""
        curves = model.paid_in if self.rates is None else _with_rates(model.paid_in, self.rates)
        return later_curves(curves, self.elapsed.years) if self.elapsed else curves

    def market(self, model: CalibratedModel) -> JointDynamics:
        """The model before any recalibration, with E[ξ² | x] as it was and the spots unmoved."""
        correlation = model.correlation
        if correlation is not None and self.correlation is not None:
            correlation = replace(correlation, spots=correlation.spots + self.correlation)
        assets = tuple(self._asset(model, number) for number in range(len(model.assets)))
        if (local := model.local_correlation) and self.elapsed:
            own = local.index.curves and later_curves(local.index.curves, self.elapsed.years)
            index = replace(local.index, curves=own)
            local = replace(local, times=self.elapsed.later(local.times), index=index)
        paid_in = self.paid_in(model)
        return model.moved(
            assets=assets, correlation=correlation, paid_in=paid_in, local_correlation=local
        )

    def leg(self, market: JointDynamics) -> Leg:
        """The recalibrated `market`, with the spots moved."""
        for number, move in {} if self.holds_leverage else self.spots.items():
            asset = market.assets[number]
            leverage = replace(asset.leverage, center=asset.leverage.center + move)
            market = market.with_asset(number, changed(asset, leverage=leverage))
        # At sticky strike the vols move against the spots, and λ(t, I) stays as the smile does.
        along = {} if self.holds_leverage or self.vols else self.spots
        along = along or {number: -move for number, move in self.slides.items()}
        if (local := market.local_correlation) and along:
            moved = local.moved_along([one.curves for one in market.assets], along)
            market = replace(market, local_correlation=moved)
        jumps = [self.spots.get(number, 0.0) for number in range(len(market.assets))]
        return Leg(dynamics=market, jumps=jumps if self.spots else ())

    def _asset(self, model: CalibratedModel, number: int) -> Dynamics:
        asset, curves = model.assets[number], self.curves(model, number)
        if curves is asset.curves and number not in self.vols:
            return asset
        old, scale, parameters = asset.leverage, 1 + self.vols.get(number, 0.0), {}
        times = self.elapsed.later(old.times) if self.elapsed else old.times
        if self.elapsed:
            parameters = {n: later_parameters(getattr(asset, n), self.elapsed) for n in _PARAMETERS}
        middles = middles_of(times)
        origins = curves.log_pure_forward(middles)
        leverage = replace(
            old,
            times=times,
            center=old.center + (origins - asset.curves.log_pure_forward(middles_of(old.times))),
            values=old.values * scale,
            local_vol=old.local_vol * scale,
            floor=curves.floor(middles) if curves.has_cash_dividends else None,
        )
        return changed(asset, curves=curves, leverage=leverage, **parameters)


def _with_rates(
    curves: Curves, change: ZeroCurve, grows: int = 1, discounts: bool = True
) -> Curves:
    times = np.union1d(curves.times, change.expiry)
    growth = linear_from_zero(times, change.expiry, change.zero_rate * change.expiry)
    return replace(
        curves,
        times=times,
        log_forwards=linear_from_zero(times, curves.times, curves.log_forwards) + grows * growth,
        log_discounts=linear_from_zero(times, curves.times, curves.log_discounts)
        - discounts * growth,
    )
