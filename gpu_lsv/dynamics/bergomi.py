"""The one- and two-factor Bergomi models."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.factor import BuiltinFactor, Plan, require_correlation
from gpu_lsv.dynamics.lognormal import (
    Exponential,
    ForwardVariance,
    Modes,
    lognormal_plan,
    mean_decay,
)
from gpu_lsv.errors import InputError, require_number


@dataclass(frozen=True, kw_only=True)
class ForwardVarianceFactor(BuiltinFactor):
    """ξ² = forward_variance(t) · exp(eta Y − eta² Var Y / 2), for a Gaussian process Y."""

    eta: float
    rho: float
    forward_variance: float | ForwardVariance = 0.04

    def __post_init__(self) -> None:
        require_number("eta", self.eta, at_least=0)
        require_correlation("rho", self.rho)
        if not isinstance(self.forward_variance, ForwardVariance):
            require_number("forward_variance", self.forward_variance, above=0)

    @property
    def breakpoints(self) -> Floats:
        curve = self.forward_variance
        return curve.expiry[:-1] if isinstance(curve, ForwardVariance) else np.empty(0)

    def _plan_modes(
        self,
        times: Floats,
        mixing: Floats,
        first_order: bool,
        rate: Floats,
        mix: Floats,
        rho: float,
    ) -> Plan:
        """Y = Σₖ ∫ e^(−rateₖ (t − s)) mixₖ · d(B, B⊥), with `rho` between B and the spot."""
        h = np.diff(times)
        deviation = np.sqrt(h[:, None] * mean_decay(2 * np.outer(h, rate)))
        loads = deviation[:, :, None] * mix
        end = loads.sum(axis=1)
        gain = (end**2).sum(axis=1)
        return lognormal_plan(
            Modes(rate=rate, loads=loads, end=end, within=end / 2, unforeseen=gain / 2).scaled(
                mixing
            ),
            Exponential(loading=self.eta / 2),
            times,
            rho=rho,
            forward_variance=self.forward_variance,
            first_order=first_order,
        )


@dataclass(frozen=True, kw_only=True)
class Bergomi(ForwardVarianceFactor):
    """ξ² = forward_variance(t) · exp(eta Y − eta² Var Y / 2), with dY = −kappa Y dt + dB.

    Args:
        eta: The volatility of ξ², per root-year.
        kappa: The speed of mean reversion, per year.
        rho: The correlation of B with the spot.
        forward_variance: E[ξ²] as a variance per year: a number, or a `ForwardVariance`.
    """

    kappa: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("kappa", self.kappa, at_least=0)

    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        rate, mix = np.array([self.kappa]), np.array([[1.0, 0.0]])
        return self._plan_modes(times, mixing, first_order, rate, mix, self.rho)


@dataclass(frozen=True, kw_only=True)
class TwoFactorBergomi(ForwardVarianceFactor):
    """Bergomi with Y = α ((1 − weight2) Y₁ + weight2 Y₂), where α gives dY unit variance.

    Args:
        eta: The volatility of ξ², per root-year.
        kappa: The speed at which Y₁ reverts, per year.
        kappa2: The same for Y₂.
        weight2: The weight of Y₂, from 0 to 1.
        rho: The correlation of Y₁'s driver with the spot.
        rho2: The same for Y₂.
        rho12: The correlation of the two drivers, strictly between −1 and 1.
        forward_variance: E[ξ²] as a variance per year: a number, or a `ForwardVariance`.
    """

    kappa: float
    kappa2: float
    rho2: float
    rho12: float
    weight2: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("kappa", self.kappa, at_least=0)
        require_number("kappa2", self.kappa2, at_least=0)
        require_number("weight2", self.weight2, at_least=0, at_most=1)
        require_correlation("rho2", self.rho2)
        if abs(require_correlation("rho12", self.rho12)) == 1:
            raise InputError(f"rho12 is {self.rho12:g}; give a value strictly between -1 and 1.")
        if np.hypot(*self._spot_loads()) > 1 + 1e-12:
            room = np.sqrt((1 - self.rho**2) * (1 - self.rho12**2))
            raise InputError(
                f"rho2 is {self.rho2:g}, which with rho {self.rho:g} and rho12 {self.rho12:g} is "
                f"no correlation matrix; keep it within {room:.4g} of {self.rho * self.rho12:.4g}."
            )

    def _drivers(self) -> Floats:
        """The two drivers on a basis of independent Brownian motions."""
        return np.array([[1, 0], [self.rho12, np.sqrt(1 - self.rho12**2)]])

    def _spot_loads(self) -> Floats:
        return np.linalg.solve(self._drivers(), [self.rho, self.rho2]).astype(float)

    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        # Turn the basis so that the spot is correlated with its first direction alone.
        loads = self._spot_loads()
        angle = np.arctan2(loads[1], loads[0])
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        mix = np.array([[1 - self.weight2], [self.weight2]]) * (self._drivers() @ turn)
        mix /= np.linalg.norm(mix.sum(axis=0))
        rate, rho = np.array([self.kappa, self.kappa2]), min(float(np.hypot(*loads)), 1.0)
        return self._plan_modes(times, mixing, first_order, rate, mix, rho)
