"""Forwards, dividends and discount factors as functions of time in years.

Dividends follow the pure-stock model (Buehler, 2010). With r the rate, b the borrow, and cash αᵢ
and a share βᵢ paid at τᵢ,

    R(t) = exp ∫(r − b) · Π_{τᵢ≤t} (1 − βᵢ)
    F(t) = R(t) [S₀ − Σ_{τᵢ≤t} αᵢ/R(τᵢ)]        D(t) = R(t) Σ_{τᵢ>t} αᵢ/R(τᵢ)
    S = (F − D) X + D

The pure stock X is a martingale from 1 that does not jump. Surfaces and particles live in
x = ln X, which is ln(S/F) when no cash is to come.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.market.columns import column, merge_by_time, refuse
from gpu_lsv.market.dividends import Dividends

_MOST_RATE = 1.0  # a rate of 100% or more is nearly always a percentage given for a decimal


@dataclass(frozen=True, kw_only=True, eq=False)
class ZeroCurve:
    """A continuous `zero_rate` (a decimal) at each `expiry` (years), in any order."""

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


class SpotMap(NamedTuple):
    """S = pure_forward · eˣ + floor, with F − D and D as numbers or as arrays over times."""

    pure_forward: Any
    floor: Any

    def spot(self, x: Array, xp: Any = np) -> Array:
        """S at `x`, which is an array of `xp`."""
        pure = xp.exp(x) * self.pure_forward
        return pure + self.floor if np.any(self.floor) else pure

    def log_moneyness(self, level: ArrayLike) -> Floats:
        """x at a spot or strike `level`; −inf up to D."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(np.asarray(level, float) - self.floor, 0) / self.pure_forward)

    def share_at_risk(self, spot: Array) -> Array:
        """(S − D)/S, which is the spot's vol as a share of X's."""
        return 1 - self.floor / spot


@dataclass(frozen=True, kw_only=True, eq=False)
class Curves:
    """Today's `spot`, its dividends, and its growth and discounting at increasing `times` (years).

    `log_forwards` is ∫(r − b): ln(F/spot) before any of `dividends`. `log_discounts` is −∫r.
    Both are linear in t from 0 and between nodes, and keep their last slope beyond.

    A time within 1e-9 of an ex-date is that ex-date.
    """

    spot: float
    times: Floats
    log_forwards: Floats
    log_discounts: Floats
    dividends: Dividends | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "spot", require_number("spot", self.spot, above=0))
        times = column("times", self.times, positive=True)
        refuse("times", times, np.diff(times, prepend=0) <= 0, "give increasing times")
        object.__setattr__(self, "times", times)
        for name in ("log_forwards", "log_discounts"):
            object.__setattr__(self, name, column(name, getattr(self, name), rows=times.size))
        _require_dividends(self.dividends, self.spot)
        if self.dividends is not None and self._cash_paid[-1] >= self.spot:
            last = int(np.argmax(self._cash_paid >= self.spot))
            raise InputError(
                f"The cash dividends up to the ex-date {self.dividends.ex_date[last - 1]:g} are "
                f"worth {self._cash_paid[last]:g} today, and the spot is only {self.spot:g}; give "
                "them per share, in the currency of the spot, and distant ones as proportional."
            )

    @classmethod
    def from_rates(
        cls,
        *,
        spot: float,
        rate: float | ZeroCurve = 0.0,
        dividend_yield: float = 0.0,
        dividends: Dividends | None = None,
    ) -> Curves:
        """The `spot` grows at `rate` − `dividend_yield`, both continuous and in decimals.

        With discrete `dividends`, `dividend_yield` is the borrow: what is lost besides them.
        """
        if not isinstance(rate, ZeroCurve):
            flat = _require_decimal("rate", rate)
            rate = ZeroCurve(expiry=np.ones(1), zero_rate=np.full(1, flat))
        dividend_yield = _require_decimal("dividend_yield", dividend_yield)
        times, zero_rate = rate.expiry[rate.expiry > 0], rate.zero_rate[rate.expiry > 0]
        return cls(
            spot=spot,
            times=times,
            log_forwards=(zero_rate - dividend_yield) * times,
            log_discounts=-zero_rate * times,
            dividends=dividends,
        )

    @classmethod
    def from_forwards(
        cls,
        *,
        spot: float,
        expiry: ArrayLike,
        forward: ArrayLike,
        discount: ArrayLike = 1.0,
        dividends: Dividends | None = None,
    ) -> Curves:
        """From the `spot`, and a `forward` and `discount` factor at each `expiry` (years).

        The expiries may be in any order. With `dividends`, the borrow between them is the one
        that gives these forwards.
        """
        spot = require_number("spot", spot, above=0)
        _require_dividends(dividends, spot)
        expiry = column("expiry", expiry, positive=True)
        if np.ndim(discount) == 0:
            discount = np.full(expiry.size, discount)
        forward = column("forward", forward, rows=expiry.size, positive=True)
        discount = column("discount", discount, rows=expiry.size, positive=True)
        times, forward = merge_by_time("forward", expiry, forward)
        times, discount = merge_by_time("discount", expiry, discount)
        growth = np.log(forward / spot)
        if dividends is not None:
            growth = _implied_growth(times, np.append(spot, forward), dividends)
        return cls(
            spot=spot,
            times=times,
            log_forwards=growth,
            log_discounts=np.log(discount),
            dividends=dividends,
        )

    @property
    def ex_dates(self) -> Floats:
        """The sorted times, in years, at which the spot drops; empty with no dividends."""
        return np.empty(0) if self.dividends is None else self.dividends.ex_date

    @property
    def has_cash_dividends(self) -> bool:
        """Whether the floor D is ever above 0, so that x is not simply ln(S/F)."""
        return bool(self._cash_paid[-1] > 0)

    def forward(self, t: ArrayLike, before: bool = False) -> Floats:
        """F: the forward for delivery at `t` years, or just `before` an ex-date's drop there."""
        growth, cash_paid = self._growth_and_cash_paid(t, before)
        return growth * (self.spot - cash_paid)

    def floor(self, t: ArrayLike, before: bool = False) -> Floats:
        """D: the value at `t` years of the cash dividends to come. The spot stays above it.

        On an ex-date it is taken after the drop, or else just `before`.
        """
        growth, cash_paid = self._growth_and_cash_paid(t, before)
        return growth * (self._cash_paid[-1] - cash_paid)

    def spot_map(self, t: ArrayLike, before: bool = False) -> SpotMap:
        """Between x and S at `t` years, or just `before` an ex-date's drop there."""
        floor = self.floor(t, before)
        pure = self.forward(t, before) - floor
        return SpotMap(pure, floor) if np.ndim(t) else SpotMap(float(pure), float(floor))

    def log_pure_forward(self, t: ArrayLike) -> Floats:
        """ln(F − D) at `t` years: the level of the spot less its cash dividends at which x is 0."""
        return np.log(self.spot_map(t).pure_forward)

    def cash_share(self, t: ArrayLike) -> Floats:
        """D/F at `t` years: the share of the forward that is cash to come, and so not at risk."""
        return self.floor(t) / self.forward(t)

    def discount(self, t: ArrayLike) -> Floats:
        """Today's value of 1 paid at `t` years."""
        return np.exp(linear_from_zero(t, self.times, self.log_discounts))

    def log_moneyness(self, t: ArrayLike, level: ArrayLike, before: bool = False) -> Floats:
        """x = ln((level − D)/(F − D)) of a spot or strike `level` at `t` years; −inf up to D.

        On an ex-date it is taken after the drop, or else just `before`.
        """
        return self.spot_map(t, before).log_moneyness(level)

    def spot_at(self, t: ArrayLike, x: ArrayLike, before: bool = False) -> Floats:
        """S = (F − D) eˣ + D at `t` years: the spot whose `log_moneyness` is `x`.

        On an ex-date it is taken after the drop, or else just `before`.
        """
        return self.spot_map(t, before).spot(x)

    def _growth_and_cash_paid(self, t: ArrayLike, before: bool) -> tuple[Floats, Floats]:
        """R(t), and Σ αᵢ/R(τᵢ) over the ex-dates passed."""
        growth = np.exp(linear_from_zero(t, self.times, self.log_forwards))
        if self.dividends is None:
            return growth, self._cash_paid[0]
        paid = self.dividends.paid_by(t, before)
        return growth * self._share_kept[paid], self._cash_paid[paid]

    @cached_property
    def _share_kept(self) -> Floats:
        """Π (1 − βᵢ) over the first 0, 1, 2, … dividends."""
        shares = () if self.dividends is None else 1 - self.dividends.proportional
        return np.cumprod(np.append(1.0, shares))

    @cached_property
    def _cash_paid(self) -> Floats:
        """Σ αᵢ/R(τᵢ) over the first 0, 1, 2, … dividends."""
        if self.dividends is None:
            return np.zeros(1)
        growth = np.exp(linear_from_zero(self.ex_dates, self.times, self.log_forwards))
        return np.cumsum(np.append(0.0, self.dividends.cash / (growth * self._share_kept[1:])))


def _require_decimal(name: str, value: object) -> float:
    number = require_number(name, value)
    if abs(number) >= _MOST_RATE:
        raise InputError(
            f"{name} is {number:g}, which is {number:.0%} a year; give a decimal, such as "
            f"{number / 100:g} for {number:g}%. If it is meant, use Curves.from_forwards."
        )
    return number


def _require_dividends(dividends: object, spot: float) -> None:
    if dividends is None:
        return
    if not isinstance(dividends, Dividends):
        raise InputError(f"dividends is {dividends!r}; give Dividends(ex_date=..., cash=...).")
    largest = int(np.argmax(dividends.cash))
    if dividends.cash[largest] >= spot:
        raise InputError(
            f"The cash dividend of {dividends.cash[largest]:g} at the ex-date "
            f"{dividends.ex_date[largest]:g} is at or above the spot {spot:g}; give it per share, "
            "in the currency of the spot (not in cents or pence)."
        )


def _implied_growth(times: Floats, forwards: Floats, dividends: Dividends) -> Floats:
    """∫(r − b) at `times`, given the `forwards` at 0 and at `times`."""
    from scipy.optimize import brentq

    edges = np.append(0.0, times)
    paid = dividends.paid_by(edges)

    def excess(growth: float, i: int) -> float:
        """The forward at the start of period i, less the value there of its payouts and end."""
        due = slice(paid[i], paid[i + 1])
        elapsed = np.minimum((dividends.ex_date[due] - edges[i]) / (edges[i + 1] - edges[i]), 1)
        kept = np.cumprod(np.append(1.0, 1 - dividends.proportional[due]))
        cash = np.sum(dividends.cash[due] * np.exp(-growth * elapsed) / kept[1:])
        return float(forwards[i] - cash - forwards[i + 1] * np.exp(-growth) / kept[-1])

    most = 50.0  # of ln growth in one period: far beyond any market, and safe from overflow
    for i in range(times.size):
        if excess(most, i) <= 0:
            raise InputError(
                f"The dividends from {edges[i]:g} to {edges[i + 1]:g} years are worth more than "
                f"the forward {forwards[i]:g}; give them per share, in the currency of the spot."
            )
    return np.cumsum([brentq(excess, -most, most, (i,), xtol=1e-15) for i in range(times.size)])


def linear_from_zero(t: ArrayLike, times: Floats, values: Floats) -> Floats:
    """The broken line through (0, 0) and the nodes, continued with its last slope."""
    t = np.asarray(t, float)
    times, values = np.concatenate(([0.0], times)), np.concatenate(([0.0], values))
    slope = (values[-1] - values[-2]) / (times[-1] - times[-2])
    return np.interp(t, times, values) + slope * np.maximum(t - times[-1], 0)
