"""Factors driven by rough noise: rough Bergomi, and the paper's own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.dynamics import fractional
from gpu_lsv.dynamics.bergomi import ForwardVarianceFactor
from gpu_lsv.dynamics.factor import BuiltinFactor, Plan, external_plan, require_correlation
from gpu_lsv.dynamics.lognormal import (
    Exponential,
    ForwardVariance,
    forward_variance_at,
    lognormal_plan,
)
from gpu_lsv.errors import InputError, require_choice, require_number

_MOST_EXACT_STEPS = 5000


@dataclass(frozen=True, kw_only=True)
class RoughBergomi(ForwardVarianceFactor):
    """ξ² = forward_variance(t) · exp(eta Wᴴ − eta² t^(2H) / 2), with H = `hurst`.

    Args:
        hurst: Above 0 and at most ½. The lower, the rougher.
        eta: The deviation of ln ξ² after one year.
        rho: The correlation of the driver of Wᴴ with the spot.
        forward_variance: E[ξ²] as a variance per year: a number, or a `ForwardVariance`.
        sampler: "lift", a Markovian approximation whose memory does not grow with the steps, or
            "exact", which keeps every step's noise and moves the spot to first order only.
    """

    hurst: float
    sampler: str = "lift"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_noise(self)

    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        shape = Exponential(loading=self.eta / 2)
        return _rough_plan(self, shape, times, mixing, self.forward_variance, first_order)


@dataclass(frozen=True, kw_only=True)
class PaperFactor(BuiltinFactor):
    """ξ = 0.01 + 0.5 exp(Wᴴ − t^(2H) / 2), from the paper's Section 6.

    Args:
        hurst: H, above 0 and at most ½.
        rho: The correlation of the driver of Wᴴ with the spot.
        sampler: As in `RoughBergomi`.
    """

    hurst: float = 0.1
    rho: float = -0.7
    sampler: str = "lift"

    def __post_init__(self) -> None:
        require_correlation("rho", self.rho)
        _check_noise(self)

    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        shape = Exponential(loading=1.0, floor=0.01, amplitude=0.5, damping=0.5)
        return _rough_plan(self, shape, times, mixing, 1.0, first_order)


def _check_noise(factor: RoughBergomi | PaperFactor) -> None:
    require_number("hurst", factor.hurst, above=0, at_most=0.5)
    require_choice("sampler", factor.sampler, ("lift", "exact"))


def _rough_plan(
    factor: RoughBergomi | PaperFactor,
    shape: Exponential,
    times: Floats,
    mixing: Floats,
    forward_variance: float | ForwardVariance,
    first_order: bool,
) -> Plan:
    if factor.sampler == "exact":
        if times.size - 1 > _MOST_EXACT_STEPS:
            raise InputError(
                f"sampler is 'exact' with {times.size - 1:,} steps, but it factors a matrix of "
                f"that size and stops at {_MOST_EXACT_STEPS:,}; use fewer steps or sampler 'lift'."
            )
        code = _ExactSampler(factor.hurst, factor.rho, shape, times, mixing)
        unit = forward_variance_at(forward_variance, times)
        plan = external_plan(code, times, rows=2 * times.size + 8)
        return replace(plan, unit=unit, step_unit=unit[:-1])
    modes = fractional.lift(factor.hurst, times)
    plan = lognormal_plan(
        modes.scaled(mixing),
        shape,
        times,
        rho=factor.rho,
        forward_variance=forward_variance,
        first_order=first_order,
    )
    return replace(plan, covariance_error=fractional.covariance_error(factor.hurst, times, modes))


class _ExactSampler:
    """The joint law of B and Wᴴ on the grid, by Cholesky, as array code."""

    def __init__(
        self, hurst: float, rho: float, shape: Exponential, times: Floats, mixing: Floats
    ) -> None:
        self.rho, self._shape = rho, shape
        increments = np.dstack(fractional.exact_loads(hurst, times)) * mixing[:, None]
        self._level = shape.level(np.append(0, (increments**2).sum(axis=(1, 2))))
        increments /= np.sqrt(np.diff(times))[:, None]
        self._loads = shape.loading * increments.reshape(times.size - 1, -1)

    def start(self, xp: Any, count: int) -> Any:
        return 0, xp.asarray(self._loads), xp.empty((self._loads.shape[1], count))

    def advance(self, xp: Any, state: Any, t: float, h: float, db: Array, extra: Array) -> Any:
        j, loads, noise = state
        noise[2 * j], noise[2 * j + 1] = db, extra
        return j + 1, loads, noise

    def variance(self, xp: Any, state: Any, t: float) -> Array:
        j, loads, noise = state
        exponent = loads[j - 1, : 2 * j] @ noise[: 2 * j] if j else xp.zeros(noise.shape[1])
        return (self._shape.floor + xp.exp(exponent + float(self._level[j]))) ** 2
