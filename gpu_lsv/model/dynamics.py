"""A calibrated model's dynamics, and the system that moves independent paths under them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.base import Backend
from gpu_lsv.dynamics.by_expiry import Parameter, in_steps
from gpu_lsv.dynamics.factor import Factor, plan_factor
from gpu_lsv.dynamics.hull_white import HullWhite, Rates
from gpu_lsv.dynamics.steady import steady_plan
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.correlation import Correlation
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.system import System
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.curves import Curves
from gpu_lsv.model.coupling import CoupledLeverage
from gpu_lsv.model.currencies import Currencies
from gpu_lsv.model.local_correlation import Composition, LocalCorrelation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dynamics:
    """dS/S = d ln F + L(t, S) ξ dW, with the factor's volatility of volatility times `mixing`.

    With cash dividends this holds for S and F less the dividends' value. Stochastic rates add
    their excess over the initial forward rates to the drift.

    Attributes:
        curves: the spot, its forwards and dividends, and the discount factors.
        factor: the stochastic volatility ξ.
        mixing: the share of the factor's volatility of volatility that is used, from 0 to 1.
        leverage: L, which is called as `leverage(t, spot)`.
        hull_white, foreign_hull_white: the short rates, each None unless it is stochastic.
    """

    curves: Curves
    factor: Factor
    mixing: Parameter
    leverage: Leverage
    hull_white: HullWhite | None = None
    foreign_hull_white: HullWhite | None = None


def rates_of(dynamics: Dynamics) -> Rates:
    """A model's stochastic rates."""
    return Rates(domestic=dynamics.hull_white, foreign=dynamics.foreign_hull_white)


def nodes_of(dynamics: Dynamics) -> Floats:
    """x at the leverage's nodes."""
    leverage = dynamics.leverage
    center = leverage.center - dynamics.curves.log_pure_forward(middles_of(leverage.times))
    return Frames(center=center, width=leverage.width).positions(Cells(leverage.cells).host_nodes)


def changed(dynamics: Dynamics, **changes: Any) -> Dynamics:
    """The dynamics alone of a model, with some of their fields changed."""
    own = {field.name: getattr(dynamics, field.name) for field in fields(Dynamics)}
    return Dynamics(**own | changes)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JointDynamics:
    """Assets that were calibrated alone and move together. Payments are discounted on `paid_in`."""

    assets: tuple[Dynamics, ...]
    names: tuple[str, ...]
    correlation: Correlation | None
    paid_in: Curves
    currencies: Currencies | None = None
    """None where all assets are in one currency that has no name."""
    index: Composition | None = None
    """What products may call "index" or "cross"."""
    local_correlation: LocalCorrelation | None = None

    @property
    def horizon(self) -> float:
        """The last time that every leverage covers."""
        return min(asset.leverage.horizon for asset in self.assets)

    @property
    def spot_correlation(self) -> Floats:
        """Of the spots' Brownian motions."""
        return np.ones((1, 1)) if self.correlation is None else self.correlation.spots

    def with_asset(self, number: int, asset: Dynamics) -> JointDynamics:
        """The same, with one asset replaced."""
        return replace(self, assets=(*self.assets[:number], asset, *self.assets[number + 1 :]))


def as_joint(dynamics: Dynamics | JointDynamics) -> JointDynamics:
    """One asset is the simplest basket."""
    if isinstance(dynamics, JointDynamics):
        return dynamics
    return JointDynamics(assets=(dynamics,), names=(), correlation=None, paid_in=dynamics.curves)


def frozen_system(
    dynamics: Dynamics | JointDynamics,
    times: Floats,
    backend: Backend,
    noise: Noise,
    *,
    keeps_last_step: bool = False,
) -> tuple[System, CoupledLeverage]:
    """The system and its rule over `times`, which hold each leverage's own up to their end."""
    joint = as_joint(dynamics)
    assets, middles = joint.assets, middles_of(times)
    plans = [plan_factor(asset.factor, times, asset.mixing) for asset in assets]
    # A lone asset keeps its factor's noise, so that prices at different mixings share their paths.
    for number, asset in enumerate(assets if len(assets) > 1 else ()):
        if not in_steps(asset.mixing, times).any():
            plans[number] = steady_plan(plans[number], times)
    system = System(
        backend,
        times,
        plans,
        [asset.leverage.cells for asset in assets],
        noise,
        rates=rates_of(assets[0]).plans(times),
        correlation=joint.correlation,
        keeps_last_step=keeps_last_step,
    )
    origins = [asset.curves.log_pure_forward(middles) for asset in assets]
    rule = CoupledLeverage(system, [asset.leverage for asset in assets], origins)
    curves = [asset.curves for asset in assets]
    rule.couple(system, curves, joint.spot_correlation, joint.currencies, joint.local_correlation)
    return system, rule
