"""Products that depend on whether the spot has touched a level."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.errors import require_choice, require_number
from gpu_lsv.pricing.path import Corridor, Path, require_barriers
from gpu_lsv.pricing.products.base import OPTIONS, Product, intrinsic
from gpu_lsv.pricing.products.european import Option
from gpu_lsv.pricing.schedule import CONTINUOUS, Schedule

Barriers = tuple[float | None, float | None]


@dataclass(kw_only=True)
class _DatedCorridor:
    """A corridor that is looked at on dates alone."""

    barriers: Barriers
    alive: Array

    @property
    def survival(self) -> Array:
        return self.alive.astype(np.float64)


@dataclass(frozen=True, kw_only=True)
class _Monitored(Product):
    """Its state is a corridor, whose `survival` is the chance that no barrier was touched."""

    monitoring: Schedule = CONTINUOUS

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_schedule("monitoring")

    @abstractmethod
    def _barriers(self, spot: float) -> Barriers:
        """The lower and the upper barrier, given today's spot."""

    @property
    def dates(self) -> Schedule | None:
        return None if self.monitoring == CONTINUOUS else self.monitoring

    def start(self, path: Path) -> Any:
        barriers = self._barriers(path.forward)
        if self.monitoring == CONTINUOUS:
            return path.corridor(*barriers)
        return _DatedCorridor(barriers=barriers, alive=path.xp.ones(path.count, dtype=bool))

    def observe(self, corridor: Any, path: Path) -> Any:
        if isinstance(corridor, _DatedCorridor):
            corridor.alive &= path.inside(*corridor.barriers)
        return corridor


@dataclass(frozen=True, kw_only=True)
class _KnockOption(_Monitored, Option):
    kind: str
    rebate: float = 0.0

    def _check(self) -> None:
        Option._check(self)
        require_number("rebate", self.rebate)

    def _unit_payoff(self, corridor: Corridor, path: Path) -> Array:
        active = corridor.survival if self.kind.endswith("out") else 1 - corridor.survival
        option = intrinsic(path, self.option, path.spot, self.strike)
        return active * option + (1 - active) * self.rebate


@dataclass(frozen=True, kw_only=True)
class Barrier(_KnockOption):
    """A European option that a touch of `barrier` knocks in or out.

    `kind` is "up-and-out", "up-and-in", "down-and-out" or "down-and-in". `rebate` is paid at
    expiry in place of an option that is not alive. `monitoring` is "continuous", or a schedule.
    """

    TYPE = "barrier"
    CHOICES: ClassVar = {
        "option": OPTIONS,
        "kind": ("up-and-out", "up-and-in", "down-and-out", "down-and-in"),
    }

    barrier: float

    def _check(self) -> None:
        super()._check()
        require_number("barrier", self.barrier, above=0)

    def _barriers(self, spot: float) -> Barriers:
        return (None, self.barrier) if self.kind.startswith("up") else (self.barrier, None)


@dataclass(frozen=True, kw_only=True)
class _TwoSided(_Monitored):
    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_barriers(require_number("lower", self.lower), require_number("upper", self.upper))

    def _barriers(self, spot: float) -> Barriers:
        return self.lower, self.upper


@dataclass(frozen=True, kw_only=True)
class DoubleBarrier(_TwoSided, _KnockOption):
    """As `Barrier`, with two barriers. `kind` is "knock-out" or "knock-in"."""

    TYPE = "double-barrier"
    CHOICES: ClassVar = {"option": OPTIONS, "kind": ("knock-out", "knock-in")}

    kind: str = "knock-out"


@dataclass(frozen=True, kw_only=True)
class _Untouched(_Monitored):
    def _check(self) -> None:
        pass

    def _unit_payoff(self, corridor: Corridor, path: Path) -> Array:
        return corridor.survival


@dataclass(frozen=True, kw_only=True)
class DoubleNoTouch(_TwoSided, _Untouched):
    """Pays 1 at expiry if the spot stayed strictly between `lower` and `upper`."""

    TYPE = "double-no-touch"


@dataclass(frozen=True, kw_only=True)
class _OneSided(_Monitored):
    barrier: float
    direction: str | None = None

    def _check(self) -> None:
        require_number("barrier", self.barrier, above=0)
        if self.direction is not None:
            require_choice("direction", self.direction, ("up", "down"))

    def _barriers(self, spot: float) -> Barriers:
        up = self.barrier >= spot if self.direction is None else self.direction == "up"
        return (None, self.barrier) if up else (self.barrier, None)


@dataclass(frozen=True, kw_only=True)
class NoTouch(_OneSided, _Untouched):
    """Pays 1 at expiry if the spot never touched `barrier`.

    `direction` is "up" or "down", and by default the side of today's spot that the barrier is on.
    """

    TYPE = "no-touch"


@dataclass(frozen=True, kw_only=True)
class OneTouch(_OneSided):
    """Pays 1 if the spot touches `barrier`: at "expiry", or at the "hit", as `pay_at` says.

    `direction` is "up" or "down", and by default the side of today's spot that the barrier is on.
    """

    TYPE = "one-touch"
    CHOICES: ClassVar = {"pay_at": ("expiry", "hit")}

    pay_at: str = "expiry"

    @property
    def dates(self) -> Schedule | None:
        return self.monitoring if self.pay_at == "hit" else super().dates

    def start(self, path: Path) -> Any:
        """The corridor, the chance that nothing was paid yet, and the last discount factor."""
        corridor = super().start(path)
        if self.pay_at == "hit" and self.monitoring == CONTINUOUS:
            unpaid = corridor.survival
            path.pay(self.notional * (1 - unpaid))
            return corridor, unpaid, 1.0
        return corridor, 1.0, 1.0

    def observe(self, state: Any, path: Path) -> Any:
        corridor, unpaid, discount = state
        super().observe(corridor, path)
        if self.pay_at == "expiry":
            return state
        # A touch between two steps is paid at their middle.
        interest = (discount / path.discount) ** 0.5 if self.monitoring == CONTINUOUS else 1.0
        survival = path.xp.minimum(corridor.survival, unpaid)
        path.pay(self.notional * interest * (unpaid - survival))
        return corridor, survival, path.discount

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        return 0.0 if self.pay_at == "hit" else 1 - state[0].survival
