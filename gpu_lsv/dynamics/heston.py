"""The Heston factor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import rows_of
from gpu_lsv.backends.numpy.step import Increments
from gpu_lsv.dynamics.by_expiry import ByExpiry, in_steps, jump_times, require_parameter
from gpu_lsv.dynamics.factor import BuiltinFactor, Plan, Swing
from gpu_lsv.errors import require_number

_SWITCH = 1.5  # Andersen's: both of his laws can match ψ between 1 and 2
_LARGEST = 1e12  # squares and products of parameters must stay finite in float32


@dataclass(frozen=True, kw_only=True)
class Heston(BuiltinFactor):
    """ξ² = V with dV = kappa (theta − V) dt + vol_of_vol √V dB. Feller's condition need not hold.

    Args:
        v0: V today, a variance per year: 0.04 is a vol of 20%.
        kappa: The speed of mean reversion, per year. It and the next three may be a `ByExpiry`.
        theta: The variance that V reverts to.
        vol_of_vol: The volatility of V, per year: dV has the deviation vol_of_vol √(V dt).
        rho: The correlation of B with the spot.
    """

    v0: float
    kappa: float | ByExpiry
    theta: float | ByExpiry
    vol_of_vol: float | ByExpiry
    rho: float | ByExpiry

    def __post_init__(self) -> None:
        require_number("v0", self.v0, above=0, at_most=_LARGEST)
        for name in ("kappa", "theta"):
            require_parameter(name, getattr(self, name), above=0, at_most=_LARGEST)
        require_parameter("vol_of_vol", self.vol_of_vol, at_least=0, at_most=_LARGEST)
        require_parameter("rho", self.rho, at_least=-1, at_most=1)

    @property
    def breakpoints(self) -> Floats:
        return jump_times(self.kappa, self.theta, self.vol_of_vol, self.rho)

    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        h, kappa = np.diff(times), in_steps(self.kappa, times)
        theta_values = self.theta.value if isinstance(self.theta, ByExpiry) else self.theta
        unit = max(self.v0, float(np.max(theta_values)))
        theta = in_steps(self.theta, times) / unit
        diffusion = (mixing * in_steps(self.vol_of_vol, times)) ** 2 / unit
        pull = -np.expm1(-kappa * h)
        if first_order:
            slope, constant, per_surprise = h, np.zeros(h.size), np.zeros(h.size)
        else:
            slope, per_surprise = pull / kappa, np.tanh(kappa * h / 2) / kappa
            # The margin keeps the integral positive in float32 when V falls to zero.
            constant = theta * np.maximum(h - slope, 1.00001 * per_surprise * pull)
        coefficients = rows_of(
            "Heston",
            mean_slope=1 - pull,
            mean_constant=theta * pull,
            variance_slope=diffusion * (1 - pull) * pull / kappa,
            variance_constant=diffusion * theta * pull**2 / (2 * kappa),
            integral_slope=slope,
            integral_constant=constant,
            integral_per_surprise=per_surprise,
        )
        mean = [self.v0 / unit]
        for share, level in zip(pull.tolist(), theta.tolist(), strict=True):
            mean.append(mean[-1] + share * (level - mean[-1]))
        return Plan(
            struct="Heston",
            coefficients=coefficients,
            update=_move,
            # √V diffuses at half the vol of vol, whatever its level.
            swing=Swing(absolute_move=np.sqrt(diffusion) * per_surprise, cubic_weight=1.0),
            rho=in_steps(self.rho, times),
            start=mean[0],
            unit=np.full(times.size, unit),
            step_unit=np.full(h.size, unit),
            mean=np.array(mean),
            step_mean=(slope * mean[:-1] + constant) / h,
        )


def _move(c: Any, rows: Floats, _: Floats, normal: Floats, __: Floats) -> Increments:
    """Andersen's quadratic-exponential step."""
    from scipy.special import log_ndtr

    variance = rows[0]
    mean = c.mean_slope * variance + c.mean_constant
    psi = (c.variance_slope * variance + c.variance_constant) / mean**2

    # Andersen's a (b + Z)² is mean · (α + βZ)², which stays defined as ψ → 0.
    alpha_squared = np.sqrt(1 - np.minimum(psi, _SWITCH) / 2)
    alpha, gamma = np.sqrt(alpha_squared), 1 / np.sqrt(2 + 2 * alpha_squared)
    beta = gamma * np.sqrt(psi)
    ratio = (alpha + beta * normal) ** 2
    innovation = gamma * (2 * alpha * normal + beta * (normal**2 - 1))

    wide = psi > _SWITCH
    positive = 2 / (psi[wide] + 1)
    ratio[wide] = np.maximum(np.log(positive) - log_ndtr(-normal[wide]), 0) / positive
    innovation[wide] = (ratio[wide] - 1) / np.sqrt(psi[wide])

    expected = c.integral_slope * variance + c.integral_constant
    variance[:] = mean * ratio
    return Increments(
        expected=expected,
        integrated=expected + c.integral_per_surprise * (variance - mean),
        driven=np.sqrt(expected) * innovation,
    )
