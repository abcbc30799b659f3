"""Hull–White short rates, fitted exactly to the initial curves.

    r = f + y + Cov(y, Y),    dy = −a y dt + s dW,    Y = ∫y dt

f is the initial forward rate. The covariance makes E exp(−∫r) the initial discount factor.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import rows_of
from gpu_lsv.dynamics.by_expiry import ByExpiry, in_steps, jump_times, largest, require_parameter
from gpu_lsv.dynamics.component import Component
from gpu_lsv.dynamics.factor import require_correlation
from gpu_lsv.dynamics.lognormal import mean_decay
from gpu_lsv.errors import InputError, require_number

_HIGHEST_VOL = 0.2  # twenty times a usual one, and below any that was given in percent
_FASTEST_REVERSION = 10.0  # a half-life of under a month


@dataclass(frozen=True, kw_only=True)
class HullWhite:
    """A Gaussian short rate with dr = (θ(t) − mean_reversion · r) dt + vol dW.

    θ is fitted to the market's curve. W is uncorrelated with the volatility factor's driver.

    Args:
        mean_reversion: Per year.
        vol: The rate's normal vol as a decimal (0.01 is 100 bp a year), or a `ByExpiry`.
        rho: The correlation of W with the spot.
        rho_domestic: For a foreign rate, the correlation with the domestic one.
    """

    mean_reversion: float
    vol: float | ByExpiry
    rho: float = 0.0
    rho_domestic: float = 0.0

    def __post_init__(self) -> None:
        require_number(
            "mean_reversion", self.mean_reversion, at_least=0, at_most=_FASTEST_REVERSION
        )
        require_parameter("the rate's vol (a decimal)", self.vol, at_least=0, at_most=_HIGHEST_VOL)
        require_correlation("rho", self.rho)
        require_correlation("rho_domestic", self.rho_domestic)

    def _duration(self, years: Any) -> Any:
        """B = (1 − e^(−a t)) / a."""
        return years * mean_decay(self.mean_reversion * np.asarray(years, float))


@dataclass(frozen=True, kw_only=True, eq=False)
class RatePlan(Component):
    """A short rate on one time grid."""

    rate: HullWhite
    convexity: Floats
    """r − f − y at each time."""
    variance: Floats
    """Var y at each time."""

    def bond_exponents(self, index: int, years: float) -> tuple[float, float]:
        """A bond with `years` to run is its forward value times exp(−first · y − second)."""
        duration = float(self.rate._duration(years))
        return duration, duration * (self.convexity[index] + duration * self.variance[index] / 2)


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The stochastic rates of a model. With neither, or with vols of 0, rates are the curves'."""

    domestic: HullWhite | None = None
    foreign: HullWhite | None = None

    def __post_init__(self) -> None:
        for name, rate in (("hull_white", self.domestic), ("foreign_hull_white", self.foreign)):
            if rate is not None and not isinstance(rate, HullWhite):
                raise InputError(
                    f"{name} is {rate!r}; give HullWhite(mean_reversion=, vol=, rho=)."
                )
        if self.domestic and self.domestic.rho_domestic:
            raise InputError(
                f"hull_white has rho_domestic {self.domestic.rho_domestic:g}; give that to "
                "foreign_hull_white."
            )

    @property
    def moving(self) -> tuple[HullWhite, ...]:
        """Those to simulate: none, the domestic one, or both. One that stands still may fill in."""
        domestic, foreign = (
            rate if rate and largest(rate.vol) else None for rate in (self.domestic, self.foreign)
        )
        if foreign is None:
            return () if domestic is None else (domestic,)
        still = HullWhite(mean_reversion=0, vol=0, rho=foreign.rho * foreign.rho_domestic)
        return domestic or still, foreign

    @property
    def breakpoints(self) -> Floats:
        """The times at which a vol jumps."""
        return jump_times(*(rate.vol for rate in self.moving))

    def plans(self, times: Floats) -> list[RatePlan]:
        """The moving rates on a grid."""
        return [_plan(rate, times, foreign=bool(i)) for i, rate in enumerate(self.moving)]

    def require_positive(self, factor_rho: float) -> None:
        """Refuse correlations that no Brownian motions have, given the factor's with the spot."""
        room = 1 - factor_rho**2
        for name, rate in (("hull_white", self.domestic), ("foreign_hull_white", self.foreign)):
            if rate and rate.rho**2 > room + 1e-12:
                allowed = f"from {-(room**0.5):.4g} to {room**0.5:.4g}" if room > 0 else "at 0"
                raise InputError(
                    f"{name} has rho {rate.rho:g}, which with the factor's rho of {factor_rho:.4g} "
                    f"is no correlation matrix; keep it {allowed}."
                )
        if self.domestic and self.foreign and room > 0:
            domestic, foreign = self.domestic.rho / room**0.5, self.foreign.rho / room**0.5
            middle, reach = domestic * foreign, abs((1 - domestic**2) * (1 - foreign**2)) ** 0.5
            if abs(self.foreign.rho_domestic - middle) > reach + 1e-12:
                raise InputError(
                    f"foreign_hull_white has rho_domestic {self.foreign.rho_domestic:g}, which "
                    f"with the rates' rho of {self.domestic.rho:g} and {self.foreign.rho:g} and "
                    f"the factor's of {factor_rho:.4g} is no correlation matrix; keep it from "
                    f"{middle - reach:.4g} to {middle + reach:.4g}."
                )


def _plan(rate: HullWhite, times: Floats, *, foreign: bool) -> RatePlan:
    h, a = np.diff(times), rate.mean_reversion
    deviation = in_steps(rate.vol, times) * np.sqrt(h)
    # dW at u before the step's end adds B(u) to Y and 1 − a B(u) to y. The mean of B goes with W's
    # increment, and its spread with a normal of its own. Quadrature has no cancellation as a → 0.
    points, weights = np.polynomial.legendre.leggauss(12)
    durations = rate._duration(np.outer(h, (points + 1) / 2))
    mean = durations @ weights / 2
    spread = np.sqrt((durations - mean[:, None]) ** 2 @ weights / 2)
    loads = deviation * np.array([[1 - a * mean, -a * spread], [mean, spread]])

    covariance, decay, duration = np.zeros((times.size, 2, 2)), np.exp(-a * h), rate._duration(h)
    for j in range(h.size):
        carried = np.array([[decay[j], 0], [duration[j], 1]])
        covariance[j + 1] = carried @ covariance[j] @ carried.T + loads[..., j] @ loads[..., j].T
    return RatePlan(
        struct="ShortRate",
        coefficients=rows_of(
            "ShortRate",
            decay=decay,
            load=loads[0, 0],
            own_load=loads[0, 1],
            duration=duration,
            integral_load=loads[1, 0],
            integral_own_load=loads[1, 1],
            integral_convexity=np.diff(covariance[:, 1, 1]) / 2,
            convexity=covariance[1:, 0, 1],
            quanto=rate.rho * foreign,
        ),
        update=move_rate,
        rows=("y", "integral of r - f"),
        channels=("rate", "rate's integral"),
        rate=rate,
        convexity=covariance[:, 0, 1],
        variance=covariance[:, 0, 0],
    )


def move_rate(
    c: Any, rows: Floats, normals: Floats, spot_deviation: Floats
) -> tuple[Floats, Floats]:
    """The twin of kernels/rates.h. Returns the step's ∫(r − f) dt, and its mean given the past."""
    (y, integral), own = rows, normals[1]
    normal = normals[0] - c.quanto * spot_deviation
    foreseen = c.duration * y + c.integral_convexity
    accrued = foreseen + c.integral_load * normal + c.integral_own_load * own
    y[:] = c.decay * y + c.load * normal + c.own_load * own
    integral += accrued
    return accrued, foreseen
