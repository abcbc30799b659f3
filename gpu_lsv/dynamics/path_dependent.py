"""Guyon and Lekeufack's four-factor path-dependent volatility: the twin of path_dependent.h."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import fields_of, named, rows_of
from gpu_lsv.backends.numpy.step import Increments, SpotInputs
from gpu_lsv.dynamics.factor import BuiltinFactor, Plan, Swing
from gpu_lsv.dynamics.lognormal import mean_decay
from gpu_lsv.errors import InputError, require_number

LEAST_VOL, MOST_VOL = 0.02, 1.5
"""The bounds of ξ. The cap is the authors'. The floor keeps the leverage finite after a rally."""
CLOSES_PER_YEAR = 252
_FASTEST = 1e4  # per year: a memory of an hour, which no affordable time step resolves
_MOST_SWING = 0.9  # up to which the step's ∫ξ² dt is positive for every normal
_MOST_GROWTH = 1.0  # keeps the trapezoid's equation far from its pole at 2
_NODE = 3**0.5  # of Gauss and Hermite's rule with three points
_MOST_UNSEEN = 0.05  # the weight that an average may put on the days before its history


@dataclass(frozen=True, kw_only=True)
class GuyonLekeufack(BuiltinFactor):
    """ξ = beta0 + beta1 R₁ + beta2 √R₂ + beta12 max(R₁, 0)², kept between 0.02 and 1.5.

    The trend R₁ and the activity R₂ each mix two moving averages, of the spot's own returns net
    of the carry and of their squares:

        dR₁ⱼ = λ₁ⱼ (dS/S − R₁ⱼ dt),    dR₂ⱼ = λ₂ⱼ (d⟨ln S⟩ − R₂ⱼ dt)

    There is one Brownian motion, so `rho` is −1. The defaults are the authors' for SPX, but for
    `beta12`: with their 0, a rally takes ξ to its floor, where it cannot carry a smile's upper
    wing. `after` takes the starting averages from a history of closes.

    Args:
        beta0: The base level, a vol.
        beta1: The weight of the trend. It is negative where a fall raises the vol.
        beta2: The weight of the activity's root, from 0 to below 1.
        beta12: The weight of a rising trend's square, 0 or more.
        lambda10, lambda11: The speeds at which the trend's two averages forget, per year.
        theta1: The weight of the second of them, from 0 to 1.
        lambda20, lambda21, theta2: The same for the activity.
        r10, r11: The trend's averages today, as returns per year.
        r20, r21: The activity's averages today, as variances per year.
    """

    beta0: float = 0.04
    beta1: float = -0.13
    beta2: float = 0.65
    beta12: float = 0.04
    lambda10: float = 55.0
    lambda11: float = 10.0
    theta1: float = 0.25
    lambda20: float = 20.0
    lambda21: float = 3.0
    theta2: float = 0.5
    r10: float = 0.0
    r11: float = 0.0
    r20: float = 0.04
    r21: float = 0.04

    rho: ClassVar[float] = -1.0

    def __post_init__(self) -> None:
        for name in ("beta0", "beta12", "r20", "r21"):
            require_number(name, getattr(self, name), at_least=0, at_most=100)
        for name in ("beta1", "r10", "r11"):
            require_number(name, getattr(self, name), at_least=-100, at_most=100)
        for name in ("lambda10", "lambda11", "lambda20", "lambda21"):
            require_number(name, getattr(self, name), above=0, at_most=_FASTEST)
        for name in ("theta1", "theta2"):
            require_number(name, getattr(self, name), at_least=0, at_most=1)
        if require_number("beta2", self.beta2, at_least=0) >= 1:
            raise InputError(
                f"beta2 is {self.beta2:g}, so the vol feeds on itself until it reaches its cap; "
                "give a value below 1."
            )

    @property
    def vol(self) -> float:
        """ξ today."""
        return float(self._vol(self._starts))

    def after(self, closes: ArrayLike, *, carry: float = 0.0) -> GuyonLekeufack:
        """The factor whose averages are those that a history of daily closes leaves today.

        Args:
            closes: One for each business day, the oldest first, up to today's. They must reach
                back three times the longest memory 1 / λ, which is a year at the defaults.
            carry: The rate less the dividend yield over that time, which returns are net of.
        """
        try:
            prices = np.asarray(closes, float)
        except (TypeError, ValueError):
            prices = np.empty((0, 0))
        if prices.ndim != 1:
            raise InputError(f"closes is a {type(closes).__name__}; give one list of prices.")
        if (bad := np.flatnonzero(~(np.isfinite(prices) & (prices > 0)))).size:
            raise InputError(f"closes[{bad[0]}] is {prices[bad[0]]:g}; give prices above 0.")
        h, slowest = 1 / CLOSES_PER_YEAR, self._speeds[self._weights > 0].min()
        needed = int(np.ceil(-np.log(_MOST_UNSEEN) / (slowest * h))) + 1
        if prices.size < needed:
            raise InputError(
                f"The history has {prices.size} closes, and an average that forgets at the speed "
                f"{slowest:g} a year needs {needed}; give a longer one, or give r10, r11, r20 and "
                "r21 themselves."
            )
        returns = (prices[1:] / prices[:-1] - 1 - require_number("carry", carry) * h)[::-1]
        weights = np.exp(-np.outer(self._speeds * h, np.arange(returns.size)))
        daily = np.stack([returns, returns, returns**2, returns**2])
        r10, r11, r20, r21 = (np.average(daily, axis=1, weights=weights) / h).tolist()
        return replace(self, r10=r10, r11=r11, r20=r20, r21=r21)

    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        # The mixing scales the returns that the trend sees, and the speed of the activity. So at 0
        # the trend fades and the activity stands still, and a change of mixing makes no jump.
        h, weight, start = np.diff(times)[:, None], self._weights, self.vol
        gain = mixing[:, None] * self._speeds
        speed = np.hstack([np.broadcast_to(self._speeds[:2], (h.size, 2)), gain[:, 2:]])
        decay, left = np.exp(-speed * h), mean_decay(speed * h)
        loads = weight * gain * left
        load = loads[:, :2].sum(axis=1) * np.sqrt(h[:, 0])
        own = rows_of(
            "PathDependent",
            h=h[:, 0],
            held=first_order,
            **{name: getattr(self, name) / start for name in ("beta0", "beta1", "beta2", "beta12")},
            least=LEAST_VOL / start,
            most=MOST_VOL / start,
            trend_load=load,
            activity_load=loads[:, 2:].sum(axis=1) * h[:, 0],
        )
        averages = rows_of(
            "MovingAverage",
            weight=weight,
            decay=decay,
            load=gain * left,
        )
        mean = step_mean = None
        if not mixing.any():
            path = self._starts * np.vstack([np.ones(4), np.cumprod(decay, axis=0)])
            mean = (self._vol(path) / start) ** 2
            step_mean = mean[:-1] if first_order else (mean[:-1] + mean[1:]) / 2
        return Plan(
            struct="PathDependent",
            coefficients=np.hstack([own, averages.reshape(h.size, -1)]),
            update=_move_held,
            feedback=_refine_increments,
            rows=("variance", "trend 0", "trend 1", "activity 0", "activity 1"),
            rho=self.rho,
            start=1.0,
            mode_starts=tuple(self._starts.tolist()),
            # That of a path with no trend, under a leverage of 1.
            swing=Swing(relative_move=np.clip(-self.beta1 * load, -_MOST_SWING, _MOST_SWING)),
            unit=np.full(times.size, start**2),
            step_unit=np.full(h.size, start**2),
            mean=mean,
            step_mean=step_mean,
        )

    @property
    def _speeds(self) -> Floats:
        return np.array([self.lambda10, self.lambda11, self.lambda20, self.lambda21], float)

    @property
    def _weights(self) -> Floats:
        return np.array([1 - self.theta1, self.theta1, 1 - self.theta2, self.theta2], float)

    @property
    def _starts(self) -> Floats:
        return np.array([self.r10, self.r11, self.r20, self.r21], float)

    def _vol(self, averages: Floats) -> Floats:
        """ξ from the four averages, along the last axis."""
        weighted = averages * self._weights
        trend, activity = weighted[..., :2].sum(axis=-1), weighted[..., 2:].sum(axis=-1)
        level = self.beta0 + self.beta2 * np.sqrt(activity)
        return np.clip(_unbounded_vol(self, trend, level), LEAST_VOL, MOST_VOL)


def _unbounded_vol(c: SimpleNamespace | GuyonLekeufack, trend: Floats, level: Floats) -> Floats:
    """`level` is beta0 + beta2 √activity."""
    return level + c.beta1 * trend + c.beta12 * np.maximum(trend, 0) ** 2


def _move_held(
    c: SimpleNamespace, rows: Floats, _: Floats, normal: Floats, __: Floats
) -> Increments:
    integrated = rows[0] * c.h
    return Increments(integrated, integrated, np.sqrt(integrated) * normal)


def _refine_increments(
    coefficients: Floats, rows: Floats, normal: Floats, leverage: Floats, held: Increments
) -> tuple[Increments, Callable[..., Floats]]:
    """The increments to weak order two, and what is left to do when the spot has moved."""
    c, variance, averages = named("PathDependent", coefficients), rows[0], rows[1:]
    own = coefficients[len(fields_of("PathDependent")) :]
    average = named("MovingAverage", own[: 4 * len(fields_of("MovingAverage"))].reshape(4, -1))
    increments, swing = held, np.zeros(normal.size)
    if not c.held:
        faded = (average.weight * average.decay)[:, None] * averages
        spot_vol, trend = leverage * np.sqrt(variance), faded[0] + faded[1]
        level = c.beta0 + c.beta2 * np.sqrt(faded[2] + faded[3] + c.activity_load * spot_vol**2)

        def vol_after(fall: Floats | float) -> Floats:
            return np.clip(_unbounded_vol(c, trend - fall, level), c.least, c.most)

        # One deviation of the driver, which is minus the spot's, moves ln ξ by `swing`.
        deviation = c.trend_load * spot_vol
        swing = (vol_after(deviation) - vol_after(-deviation)) / (2 * np.sqrt(variance))
        swing = np.clip(swing, -_MOST_SWING, _MOST_SWING)
        unit = deviation / np.sqrt(1 + swing**2 / 2)
        # The mean of the integral is the trapezoid of ξ² now and its mean at the end, which is what
        # the calibration takes it to be. That mean grows with the integral, at the rate `growth`.
        still, middle = vol_after(0.0) ** 2, vol_after(-swing / 2 * unit) ** 2
        up, down = (vol_after((swing + node) * unit) ** 2 for node in (_NODE, -_NODE))
        growth = np.minimum((2 / 3 * middle + (up + down) / 6 - still) / variance, _MOST_GROWTH)
        expected = c.h * (variance + still) / (2 - growth)
        # The integrals are those of a lognormal ξ, as Hermite series: so their means are exact.
        second, third = normal**2 - 1, normal * (normal**2 - 3)
        series = normal + swing * second / 2 + swing**2 * third / 6
        increments = Increments(
            expected=expected,
            integrated=expected * (1 + swing * normal + 2 / 3 * swing**2 * second),
            driven=np.sqrt(expected / (1 + swing**2 / 2 + swing**4 / 6)) * series,
        )

    def feed_returns(spot: SimpleNamespace, x_move: Floats, given: SpotInputs) -> Floats:
        """Update the rows. Returns what this path's own swing adds to the bridge's shift."""
        move = x_move - given.carry
        midway = given.leverage * (1 + np.clip(given.slope * move / leverage / 2, -0.5, 0.5))
        realised = midway**2 * increments.integrated
        gain = move + spot.drift * realised / 2
        averages[:] = average.decay[:, None] * averages
        averages[:] += average.load[:, None] * np.stack([gain, gain, realised, realised])
        weighted = average.weight[:, None] * averages
        level = c.beta0 + c.beta2 * np.sqrt(weighted[2] + weighted[3])
        xi = _unbounded_vol(c, weighted[0] + weighted[1], level)
        variance[:] = np.clip(xi, c.least, c.most) ** 2
        return -np.sqrt(realised) * (swing - spot.relative_move)

    return increments, feed_returns
