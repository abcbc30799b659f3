"""Products that depend on whether the spot has touched a level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import CONTINUOUS, Schedule
from gpu_lsv.errors import require_choice, require_number
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.windows import require_barriers
from gpu_lsv.products.european import Option
from gpu_lsv.products.monitoring import Barriers, Monitor, Monitored
from gpu_lsv.products.product import OPTIONS, intrinsic


@dataclass(frozen=True, kw_only=True)
class _KnockOption(Monitored, Option):
    """An option that a touch brings to life or ends.

    Attributes:
        rebate: the cash paid at expiry in place of an option that is not alive.
    """

    ENDING = "was knocked out"

    kind: str
    rebate: float = 0.0

    def _check(self) -> None:
        Option._check(self)
        require_number("rebate", self.rebate)

    def ended(self, monitor: Monitor) -> Array:
        return self.touched(monitor) if self.kind.endswith("out") else False

    def _unit_payoff(self, monitor: Monitor, path: Path) -> Array:
        active = monitor.survival if self.kind.endswith("out") else 1 - monitor.survival
        option = intrinsic(path, self.option, path.spot, self.strike)
        option *= active
        return option + (1 - active) * self.rebate if self.rebate else option


@dataclass(frozen=True, kw_only=True)
class Barrier(_KnockOption):
    """A European option that a touch of `barrier` knocks in or out.

    `kind` is "up-and-out", "up-and-in", "down-and-out" or "down-and-in". `rebate` is paid at
    expiry in place of an option that is not alive. `monitoring` is "continuous", or a schedule.
    With `window = (from, to)` the barrier counts only between those two times.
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

    def _barriers(self, path: Path) -> Barriers:
        return (None, self.barrier) if self.kind.startswith("up") else (self.barrier, None)


@dataclass(frozen=True, kw_only=True)
class _TwoSided(Monitored):
    """A product with two barriers.

    Attributes:
        lower, upper: the barriers, as levels of the spot.
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_barriers(require_number("lower", self.lower), require_number("upper", self.upper))

    def _barriers(self, path: Path) -> Barriers:
        return self.lower, self.upper


@dataclass(frozen=True, kw_only=True)
class DoubleBarrier(_TwoSided, _KnockOption):
    """As `Barrier`, with two barriers. `kind` is "knock-out" or "knock-in"."""

    TYPE = "double-barrier"
    CHOICES: ClassVar = {"option": OPTIONS, "kind": ("knock-out", "knock-in")}

    kind: str = "knock-out"


@dataclass(frozen=True, kw_only=True)
class _Untouched(Monitored):
    def _unit_payoff(self, monitor: Monitor, path: Path) -> Array:
        return monitor.survival


@dataclass(frozen=True, kw_only=True)
class DoubleNoTouch(_TwoSided, _Untouched):
    """Pays 1 at expiry if the spot stayed strictly between `lower` and `upper`."""

    TYPE = "double-no-touch"


@dataclass(frozen=True, kw_only=True)
class _OneSided(Monitored):
    """A touch with one barrier.

    Attributes:
        barrier: a level of the spot.
    """

    barrier: float
    direction: str | None = None

    def _check(self) -> None:
        require_number("barrier", self.barrier, above=0)
        if self.direction is not None:
            require_choice("direction", self.direction, ("up", "down"))

    def _barriers(self, path: Path) -> Barriers:
        up = self.barrier >= path.forward if self.direction is None else self.direction == "up"
        return (None, self.barrier) if up else (self.barrier, None)


@dataclass(frozen=True, kw_only=True)
class NoTouch(_OneSided, _Untouched):
    """Pays 1 at expiry if the spot never touched `barrier`.

    `direction` is "up" or "down", and by default the barrier's side of the spot at the start.
    """

    TYPE = "no-touch"


@dataclass(frozen=True, kw_only=True)
class OneTouch(_OneSided):
    """Pays 1 if the spot touches `barrier`: at "expiry", or at the "hit", as `pay_at` says.

    `direction` is "up" or "down", and by default the barrier's side of the spot at the start.
    """

    TYPE = "one-touch"
    CHOICES: ClassVar = {"pay_at": ("expiry", "hit")}

    pay_at: str = "expiry"

    @property
    def _pays_between_dates(self) -> bool:
        return self.pay_at == "hit" and self.monitoring == CONTINUOUS

    @property
    def dates(self) -> Schedule:
        return CONTINUOUS if self._pays_between_dates else super().dates

    def start(self, path: Path) -> Any:
        """The monitor, the chance that nothing was paid yet, and the last discount factor."""
        state = super().start(path), 1.0, path.discount
        return self._pay_hits(state, path) if self._pays_between_dates else state

    def observe(self, state: Any, path: Path) -> Any:
        super().observe(state[0], path)
        return self._pay_hits(state, path) if self.pay_at == "hit" else state

    def _pay_hits(self, state: Any, path: Path) -> Any:
        monitor, unpaid, discount = state
        # A touch between two steps is paid at their middle. One that is found as the window opens
        # is paid then.
        between = self._pays_between_dates and monitor.opened != path.time
        interest = (discount / path.discount) ** 0.5 if between else 1.0
        survival = path.xp.minimum(monitor.survival, unpaid)
        path.pay(self._scaled(interest) * (unpaid - survival))
        return monitor, survival, path.discount

    def touched(self, state: Any) -> Array:
        return super().touched(state[0])

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        return 0.0 if self.pay_at == "hit" else 1 - state[0].survival
