"""Products that add up or compare fixings of the spot."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any, ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    Schedule,
    Time,
    has_reached,
    require_time,
    show_time,
    years_between,
)
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import SHORTEST
from gpu_lsv.errors import InputError, require_number, require_switch
from gpu_lsv.payoffs.path import Path
from gpu_lsv.products.european import Option
from gpu_lsv.products.product import OPTIONS, Product, Scheduled, intrinsic

_HIGHEST_VOL = 5.0


@dataclass(frozen=True, kw_only=True)
class Asian(Scheduled, Option):
    """A call or a put on the "arithmetic" or "geometric" `average` of the spot at `fixings`."""

    TYPE = "asian"
    SCHEDULE = "fixings"
    CHOICES: ClassVar = {"option": OPTIONS, "average": ("arithmetic", "geometric")}

    fixings: Schedule
    average: str = "arithmetic"

    def _check(self) -> None:
        super()._check()
        self._check_schedule("fixings")

    def start(self, path: Path) -> Any:
        """The weighted sum, its weight, and the last time and term."""
        return 0.0, 0.0, path.time, self._term(path) if self.fixings == CONTINUOUS else None

    def observe(self, state: Any, path: Path) -> Any:
        total, weight, time, last = state
        term = self._term(path)
        if self.fixings == CONTINUOUS:
            h = path.time - time
            return total + h / 2 * (last + term), weight + h, path.time, term
        term += total
        return term, weight + 1, path.time, None

    def _term(self, path: Path) -> Array:
        return path.spot if self.average == "arithmetic" else path.xp.log(path.spot)

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        mean = state[0] / state[1]
        average = mean if self.average == "arithmetic" else path.xp.exp(mean)
        return intrinsic(path, self.option, average, self.strike)


@dataclass(frozen=True, kw_only=True)
class ForwardStart(Product):
    """An `option`, "call" or "put", struck at the time `reset` at `moneyness` times the spot.

    With `on_return` the payoff is divided by that spot.

    Attributes:
        reset: in years from today, or a date.
        moneyness: the strike over the spot at the reset, so 1 is at the money.
    """

    TYPE = "forward-start"
    CHOICES: ClassVar = {"option": OPTIONS}

    option: str
    reset: Time
    moneyness: float = 1.0
    on_return: bool = False

    def _check(self) -> None:
        self._set("reset", require_time("reset", self.reset))
        self._check_reset(None)
        require_number("moneyness", self.moneyness, at_least=0)
        require_switch("on_return", self.on_return)

    def _check_reset(self, today: datetime.date | None) -> None:
        if years_between(self.reset, self.expiry, today) < SHORTEST:
            raise InputError(
                f"reset is {show_time(self.reset)}; give a time before the expiry "
                f"{show_time(self.expiry)}."
            )

    def _years(self, timeline: Timeline) -> dict[str, Any]:
        self._check_reset(timeline.today)
        reset = timeline.years("reset", self.reset)
        timeline.require_within("reset", reset, reset)
        return super()._years(timeline) | {"reset": reset}

    @property
    def dates(self) -> Schedule:
        return (self.reset,)

    def observe(self, state: None, path: Path) -> Array:
        return path.spot

    def _unit_payoff(self, fixing: Array, path: Path) -> Array:
        option = intrinsic(path, self.option, path.spot, self.moneyness * fixing)
        return option / fixing if self.on_return else option


@dataclass(frozen=True, kw_only=True)
class _OnReturns(Scheduled):
    """A product on the returns over the periods from its start to each date of its schedule."""

    def _check_times(self) -> None:
        times = self._times()
        begins = min(times[0], self._start_time) if times else 0.0
        if times and times[-1] < begins + SHORTEST:
            only = "today" if begins == 0 else "the day of its start"
            raise InputError(f"{self.SCHEDULE} holds only {only}; add a later date.")

    def check_unknown_start(self) -> None:
        if self.initial is not None:
            raise InputError(
                f"it has an initial level and {self.SCHEDULE} in the past, so it is not clear when "
                "its first period began; give start_date."
            )


@dataclass(frozen=True, kw_only=True)
class Cliquet(_OnReturns):
    """Pays Σ (Sᵢ / Sᵢ₋₁ − 1) over the periods from its start that end at `resets`.

    Each return is held within `local_floor` and `local_cap`, and the sum within `global_floor`
    and `global_cap`. They are decimals, and None is no limit.

    Attributes:
        resets: dates or times in years, a count of even periods, or a frequency.
    """

    TYPE = "cliquet"
    SCHEDULE = "resets"

    resets: Schedule
    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None

    def _check(self) -> None:
        self._check_schedule("resets", continuous=False)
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

    def start(self, path: Path) -> Any:
        """The sum, the last fixing, and the time of the start."""
        return 0.0, path.spot, path.time

    def observe(self, state: Any, path: Path) -> Any:
        total, fixing, start = state
        if has_reached(start, path.time):  # the resets may list the start, which ends no period
            return state
        spot = path.spot
        period = _limited(path, spot / fixing - 1, self.local_floor, self.local_cap)
        period += total
        return period, spot, start

    def _unit_payoff(self, state: Any, path: Path) -> Array:
        return _limited(path, state[0], self.global_floor, self.global_cap)


@dataclass(kw_only=True)
class _Realised:
    start: float
    fixing: Array
    squares: Array = 0.0
    years: float = 0.0


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(_OnReturns):
    """Pays min(realised variance, `cap_vol`²) − `strike_vol`². The vols are decimals.

    The realised variance is Σ ln²(Sᵢ / Sᵢ₋₁) from the start over `fixings`, divided by the years
    to the last of them. With an `annualisation` such as 252 it is that many times the mean of the
    squares. With "continuous" fixings the sum is the quadratic variation.

    A dividend is added back to the spot in the return that spans its ex-date, as on a single
    stock. With `add_dividends` false the drop counts as a return, as on an index.
    """

    TYPE = "variance-swap"
    SCHEDULE = "fixings"

    strike_vol: float = 0.0
    cap_vol: float | None = None
    fixings: Schedule = "daily"
    annualisation: float | None = None
    add_dividends: bool | None = None

    def _check(self) -> None:
        self._check_schedule("fixings")
        if self.add_dividends is not None:
            require_switch("add_dividends", self.add_dividends)
        if self.annualisation is not None:
            require_number("annualisation", self.annualisation, above=0)
            if self.fixings == CONTINUOUS:
                raise InputError("continuous fixings have no annualisation; leave it out.")
        for name, vol in (("strike_vol", self.strike_vol), ("cap_vol", self.cap_vol or 0.0)):
            if require_number(name, vol, at_least=0) > _HIGHEST_VOL:
                raise InputError(f"{name} is {vol:g}; give a decimal, such as 0.2 for 20%.")

    def start(self, path: Path) -> _Realised:
        return _Realised(start=path.time, fixing=path.spot)

    def observe(self, realised: _Realised, path: Path) -> _Realised:
        if has_reached(realised.start, path.time):  # the fixings may list the start
            return realised
        dividend, added_back = path.dividend, self.add_dividends is not False
        if self.fixings == CONTINUOUS:
            square = path.step_variance + (0.0 if added_back else dividend**2)
        else:
            spot = path.spot
            square = path.xp.log(spot / realised.fixing)
            if added_back and (not isinstance(dividend, float) or dividend):
                square += dividend
            square *= square
            realised.fixing = spot
        realised.squares += square
        if self.annualisation is None:
            realised.years = path.time - realised.start
        else:
            realised.years += 1 / self.annualisation
        return realised

    def _unit_payoff(self, realised: _Realised, path: Path) -> Array:
        cap = None if self.cap_vol is None else self.cap_vol**2
        return _limited(path, realised.squares / realised.years, None, cap) - self.strike_vol**2


def _limited(path: Path, value: Array, floor: float | None, cap: float | None) -> Array:
    value = value if floor is None else path.xp.maximum(value, floor)
    return value if cap is None else path.xp.minimum(value, cap)
