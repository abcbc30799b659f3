"""Strips of geared forwards that end early: target forwards and accumulators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import Schedule
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.path import Path
from gpu_lsv.products.product import OPTIONS, Scheduled

_TARGET_ROUNDING = 1e-12
"""Past gains that meet the target in decimals may fall short of it by this share in binary."""


@dataclass(frozen=True, kw_only=True)
class _Strip(Scheduled):
    """It settles a gain or a geared loss against `strike` on each of `fixings`."""

    SCHEDULE = "fixings"

    strike: float
    fixings: Schedule
    loss_multiple: float = 1.0

    def _check(self) -> None:
        require_number("strike", self.strike, above=0)
        require_number("loss_multiple", self.loss_multiple, at_least=0)
        self._check_schedule("fixings", continuous=False)

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class TargetForward(_Strip):
    """A target redemption forward. `strike` and `target` are in units of the spot.

    On each of `fixings` it gains S − strike if `option` is "call", and strike − S if it is "put".
    A gain is paid, and a loss is paid `loss_multiple` times.

    The trade ends on the fixing at which the gains, without the losses, reach `target`.
    `last_coupon` says what that fixing pays: "none", the "cut" that meets the target exactly, or
    the "full" gain.
    """

    TYPE = "target-forward"
    ENDING = "reached its target"
    CHOICES: ClassVar = {"option": OPTIONS, "last_coupon": ("none", "cut", "full")}

    option: str
    target: float
    last_coupon: str

    def _check(self) -> None:
        super()._check()
        require_number("target", self.target, above=0)

    def start(self, path: Path) -> Array:
        """The gains so far."""
        return 0.0

    def observe(self, gains: Array, path: Path) -> Array:
        xp = path.xp
        move = path.spot - self.strike if self.option == "call" else self.strike - path.spot
        gain = xp.maximum(move, 0.0)
        coupon, total = gain, gains + gain
        if self.last_coupon == "cut":
            coupon = xp.minimum(gain, self.target - gains)
        elif self.last_coupon == "none":
            coupon = gain * (total < self._reach)
        loss = self.loss_multiple * (gain - move)
        path.pay(self._scaled((coupon - loss) * (gains < self._reach)))
        return total

    def ended(self, gains: Array) -> Array:
        return gains >= self._reach

    @property
    def _reach(self) -> float:
        return self.target * (1 - _TARGET_ROUNDING)


@dataclass(frozen=True, kw_only=True)
class Accumulator(_Strip):
    """Buys one unit at `strike` on each of `fixings`, or `loss_multiple` units if S < strike.

    Each purchase is settled in cash. The trade ends, with no purchase, on the first fixing with
    S ≥ `barrier`. `strike` and `barrier` are levels of the spot.
    """

    TYPE = "accumulator"
    ENDING = "was knocked out"

    barrier: float

    def _check(self) -> None:
        super()._check()
        if require_number("barrier", self.barrier) <= self.strike:
            raise InputError(
                f"barrier is {self.barrier:g}; give a level above the strike {self.strike:g}."
            )

    def start(self, path: Path) -> Array:
        """Whether the trade is alive."""
        return True

    def observe(self, alive: Array, path: Path) -> Array:
        spot = path.spot
        alive = (spot < self.barrier) & alive
        units = 1.0 + (self.loss_multiple - 1.0) * (spot < self.strike)
        path.pay(self._scaled(alive * units * (spot - self.strike)))
        return alive

    def ended(self, alive: Array) -> Array:
        return alive == 0
