"""Products that add up or compare fixings of the spot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.products.base import OPTIONS, Product, intrinsic
from gpu_lsv.pricing.products.european import Option
from gpu_lsv.pricing.schedule import CONTINUOUS, SHORTEST, Schedule, dates_of

_HIGHEST_VOL = 5.0


@dataclass(frozen=True, kw_only=True)
class Asian(Option):
    """A call or a put on the "arithmetic" or "geometric" `average` of the spot at `fixings`."""

    TYPE = "asian"
    CHOICES: ClassVar = {"option": OPTIONS, "average": ("arithmetic", "geometric")}

    fixings: Schedule
    average: str = "arithmetic"

    def _check(self) -> None:
        super()._check()
        self._check_schedule("fixings")

    @property
    def dates(self) -> Schedule:
        return self.fixings

    def start(self, path: Path) -> Any:
        """The weighted sum, its weight, and the last time and term."""
        return 0.0, 0.0, 0.0, self._term(path)

    def observe(self, state: Any, path: Path) -> Any:
        total, weight, time, last = state
        term = self._term(path)
        if self.fixings == CONTINUOUS:
            h = path.time - time
            return total + h / 2 * (last + term), weight + h, path.time, term
        return total + term, weight + 1, path.time, term

    def _term(self, path: Path) -> Array:
        return path.spot if self.average == "arithmetic" else path.xp.log(path.spot)

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        mean = state[0] / state[1]
        average = mean if self.average == "arithmetic" else path.xp.exp(mean)
        return intrinsic(path, self.option, average, self.strike)


@dataclass(frozen=True, kw_only=True)
class ForwardStart(Product):
    """A call or a put whose strike is set at the time `reset`, to `moneyness` times the spot.

    With `on_return` the payoff is divided by that spot.
    """

    TYPE = "forward-start"
    CHOICES: ClassVar = {"option": OPTIONS}

    option: str
    reset: float
    moneyness: float = 1.0
    on_return: bool = False

    def _check(self) -> None:
        if require_number("reset", self.reset, at_least=0) > self.expiry - SHORTEST:
            raise InputError(
                f"reset is {self.reset:g}; give a time before the expiry {self.expiry:g}."
            )
        require_number("moneyness", self.moneyness, at_least=0)
        self._check_switch("on_return")

    @property
    def dates(self) -> Schedule:
        return (self.reset,)

    def observe(self, state: None, path: Path) -> Array:
        return path.spot

    def _unit_payoff(self, fixing: Array, path: Path) -> Array:
        option = intrinsic(path, self.option, path.spot, self.moneyness * fixing)
        return option / fixing if self.on_return else option


@dataclass(frozen=True, kw_only=True)
class Cliquet(Product):
    """Pays Σ (Sᵢ / Sᵢ₋₁ − 1) over the periods from today that end at `resets`.

    Each return is held within `local_floor` and `local_cap`, and the sum within `global_floor`
    and `global_cap`. They are decimals, and None is no limit.
    """

    TYPE = "cliquet"

    resets: Schedule
    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None

    def _check(self) -> None:
        self._check_schedule("resets", continuous=False)
        _require_period("resets", self.resets, self.expiry)
        for scope in ("local", "global"):
            floor, cap = getattr(self, f"{scope}_floor"), getattr(self, f"{scope}_cap")
            if floor is not None:
                require_number(f"{scope}_floor", floor)
            if cap is not None:
                require_number(f"{scope}_cap", cap)
            if floor is not None and cap is not None and floor > cap:
                raise InputError(
                    f"{scope}_floor is {floor:g} and {scope}_cap is {cap:g}; give a floor that is "
                    "at most the cap."
                )

    @property
    def dates(self) -> Schedule:
        return self.resets

    def start(self, path: Path) -> Any:
        """The sum, and the last fixing."""
        return 0.0, path.spot

    def observe(self, state: Any, path: Path) -> Any:
        if path.time == 0:  # a list of resets may begin with today, which ends no period
            return state
        total, fixing = state
        spot = path.spot
        return total + _limited(path, spot / fixing - 1, self.local_floor, self.local_cap), spot

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        return _limited(path, state[0], self.global_floor, self.global_cap)


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(Product):
    """Pays min(realised variance, cap_vol²) − strike_vol². The vols are decimals.

    The realised variance is Σ ln²(Sᵢ / Sᵢ₋₁) from today over `fixings`, divided by the years to
    the last of them. With "continuous" fixings the sum is the quadratic variation.
    """

    TYPE = "variance-swap"

    strike_vol: float = 0.0
    cap_vol: float | None = None
    fixings: Schedule = "daily"

    def _check(self) -> None:
        self._check_schedule("fixings")
        _require_period("fixings", self.fixings, self.expiry)
        for name, vol in (("strike_vol", self.strike_vol), ("cap_vol", self.cap_vol or 0.0)):
            if require_number(name, vol, at_least=0) > _HIGHEST_VOL:
                raise InputError(f"{name} is {vol:g}; give a decimal, such as 0.2 for 20%.")

    @property
    def dates(self) -> Schedule:
        return self.fixings

    def start(self, path: Path) -> Any:
        """The sum, and the last time and fixing."""
        return 0.0, 0.0, path.spot

    def observe(self, state: Any, path: Path) -> Any:
        total, _, fixing = state
        if self.fixings == CONTINUOUS:
            return total + path.step_variance, path.time, None
        spot = path.spot
        return total + path.xp.log(spot / fixing) ** 2, path.time, spot

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        cap = None if self.cap_vol is None else self.cap_vol**2
        return _limited(path, state[0] / state[1], None, cap) - self.strike_vol**2


def _limited(path: Path, value: Array, floor: float | None, cap: float | None) -> Array:
    value = value if floor is None else path.xp.maximum(value, floor)
    return value if cap is None else path.xp.minimum(value, cap)


def _require_period(name: str, schedule: Schedule, expiry: float) -> None:
    if schedule != CONTINUOUS and dates_of(schedule, expiry)[-1] < SHORTEST:
        raise InputError(f"{name} holds only today; add a later date.")
