"""The Heston factor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import Kind
from gpu_lsv.dynamics.factor import BuiltinFactor, Plan, require_correlation
from gpu_lsv.errors import require_number


@dataclass(frozen=True, kw_only=True)
class Heston(BuiltinFactor):
    """ξ² = V with dV = kappa (theta − V) dt + vol_of_vol √V dB and V₀ = v0.

    `rho` is the correlation of B with the spot. The Feller condition need not hold.
    """

    v0: float
    kappa: float
    theta: float
    vol_of_vol: float
    rho: float

    def __post_init__(self) -> None:
        for name in ("v0", "kappa", "theta"):
            require_number(name, getattr(self, name), above=0, at_most=1e12)
        require_number("vol_of_vol", self.vol_of_vol, at_least=0, at_most=1e12)
        require_correlation("rho", self.rho)

    def plan(self, times: Floats, mixing: float, *, first_order: bool) -> Plan:
        unit, kappa, h = max(self.v0, self.theta), self.kappa, np.diff(times)
        start, theta = self.v0 / unit, self.theta / unit
        diffusion = (mixing * self.vol_of_vol) ** 2 / unit
        pull = -np.expm1(-kappa * h)
        f = np.zeros((h.size, 8))
        # The next V has mean f0 V + f1 and variance f2 V + f3.
        f[:, 0], f[:, 1] = 1 - pull, theta * pull
        f[:, 2] = diffusion * (1 - pull) * pull / kappa
        f[:, 3] = diffusion * theta * pull**2 / (2 * kappa)
        # ∫V dt has mean f4 V + f5, and moves by f6 for each unit of surprise in the next V.
        if first_order:
            f[:, 4] = h
        else:
            f[:, 4], f[:, 6] = pull / kappa, np.tanh(kappa * h / 2) / kappa
            # The margin keeps the integral positive in float32 when V falls to zero.
            f[:, 5] = np.maximum(theta * (h - pull / kappa), 1.00001 * f[:, 6] * f[:, 1])
        mean = theta + (start - theta) * np.exp(-kappa * times)
        return Plan(
            kind=Kind.HESTON,
            rho=self.rho,
            start=start,
            coefficients=f,
            unit=np.full(times.size, unit),
            step_unit=np.full(h.size, unit),
            mean=mean,
            step_mean=(f[:, 4] * mean[:-1] + f[:, 5]) / h,
        )
