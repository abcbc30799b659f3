"""Forwards and discount factors as functions of time in years."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.market.columns import column, merge_by_time, refuse


@dataclass(frozen=True, kw_only=True, eq=False)
class ZeroCurve:
    """Continuous zero rates (decimals) by expiry (years), in any order; stored sorted."""

    expiry: Floats
    zero_rate: Floats

    def __post_init__(self) -> None:
        expiry = column("expiry", self.expiry)
        refuse("expiry", expiry, expiry < 0, "give years from today")
        rate = column("zero_rate", self.zero_rate, rows=expiry.size)
        expiry, rate = merge_by_time("zero_rate", expiry, rate)
        if expiry[-1] == 0:
            raise InputError("The zero curve has only expiry 0; give a later expiry too.")
        object.__setattr__(self, "expiry", column("expiry", expiry))
        object.__setattr__(self, "zero_rate", column("zero_rate", rate))


@dataclass(frozen=True, kw_only=True, eq=False)
class Curves:
    """ln(F/spot) and ln(discount factor) at increasing positive `times`.

    Both are linear in t from 0 and between nodes, and keep their last slope beyond.
    """

    spot: float
    times: Floats
    log_forwards: Floats
    log_discounts: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "spot", require_number("spot", self.spot, above=0))
        times = column("times", self.times, positive=True)
        refuse("times", times, np.diff(times, prepend=0) <= 0, "give increasing times")
        object.__setattr__(self, "times", times)
        for name in ("log_forwards", "log_discounts"):
            object.__setattr__(self, name, column(name, getattr(self, name), rows=times.size))

    @classmethod
    def from_rates(
        cls, *, spot: float, rate: float | ZeroCurve = 0.0, dividend_yield: float = 0.0
    ) -> Curves:
        """F = spot · e^((r − q)t), from continuous rates in decimals."""
        if not isinstance(rate, ZeroCurve):
            flat = require_number("rate", rate)
            rate = ZeroCurve(expiry=np.ones(1), zero_rate=np.full(1, flat))
        dividend_yield = require_number("dividend_yield", dividend_yield)
        times, zero_rate = rate.expiry[rate.expiry > 0], rate.zero_rate[rate.expiry > 0]
        return cls(
            spot=spot,
            times=times,
            log_forwards=(zero_rate - dividend_yield) * times,
            log_discounts=-zero_rate * times,
        )

    @classmethod
    def from_forwards(
        cls, *, spot: float, expiry: ArrayLike, forward: ArrayLike, discount: ArrayLike = 1.0
    ) -> Curves:
        """From a forward and a discount factor at each expiry, in any order."""
        spot = require_number("spot", spot, above=0)
        expiry = column("expiry", expiry, positive=True)
        if np.ndim(discount) == 0:
            discount = np.full(expiry.size, discount)
        forward = column("forward", forward, rows=expiry.size, positive=True)
        discount = column("discount", discount, rows=expiry.size, positive=True)
        times, forward = merge_by_time("forward", expiry, forward)
        times, discount = merge_by_time("discount", expiry, discount)
        return cls(
            spot=spot,
            times=times,
            log_forwards=np.log(forward / spot),
            log_discounts=np.log(discount),
        )

    def forward(self, t: ArrayLike) -> Floats:
        """The forward for delivery at `t`."""
        return self.spot * np.exp(linear_from_zero(t, self.times, self.log_forwards))

    def discount(self, t: ArrayLike) -> Floats:
        """Today's value of 1 paid at `t`."""
        return np.exp(linear_from_zero(t, self.times, self.log_discounts))


def linear_from_zero(t: ArrayLike, times: Floats, values: Floats) -> Floats:
    """The broken line through (0, 0) and the nodes, continued with its last slope."""
    t = np.asarray(t, float)
    times, values = np.append(0.0, times), np.append(0.0, values)
    slope = (values[-1] - values[-2]) / (times[-1] - times[-2])
    return np.interp(t, times, values) + slope * np.maximum(t - times[-1], 0)
