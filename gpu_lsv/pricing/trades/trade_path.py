"""The path that a booked trade sees: its past fixings first, and then the simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.dates.schedule import ROUNDING, Time
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.history import level_of
from gpu_lsv.payoffs.underlying import Underlying
from gpu_lsv.pricing.path import Path, require_barriers
from gpu_lsv.pricing.trades.terms import Terms


@dataclass(kw_only=True, eq=False)
class Life:
    """How far a trade has come on one batch of paths. All its views of the path share this."""

    terms: Terms
    simulated: Any = None
    """The engine's path. It is None when only the past is looked at."""
    state: Any = None
    started: bool = False
    replaying: bool = True
    time: float = 0.0
    """Of the replay."""
    last_look: float = 0.0
    """When the replay last observed."""
    spots: Floats | None = None
    """Stands in for the fixings of this time, if it is set."""
    has_read_spot: bool = False
    corridors: list[PastCorridor] = field(default_factory=list)
    payments: list[tuple[float, Array]] = field(default_factory=list)
    """The time and amount of what the replay fixed, and was not paid before today."""
    muted: bool = False
    """Whether its payments are thrown away."""


class TradePath:
    """A `Path` whose times run from today, with the trade's underlying and its payment lag.

    In the past, every path has the fixing for its spot and its forward, and the discount is 1.
    """

    def __init__(self, life: Life, underlying: Underlying | None) -> None:
        self._life, self._terms, self._underlying = life, life.terms, underlying
        self._view: tuple[Any, Any] = None, None

    def __getattr__(self, name: str) -> Any:
        """The rest of `Path`, such as `variance`, which only the model knows."""
        life = self.__dict__.get("_life")
        if life is None or name.startswith("_") or not hasattr(Path, name):
            raise AttributeError(f"A path has no attribute {name!r}.")
        if life.replaying and (life.time < 0 or life.simulated is None):
            raise InputError(
                f"it reads path.{name} on {self._terms.timeline.show(life.time)}, and fixings "
                "hold only prices; read it only where path.time > 0."
            )
        return getattr(self.simulated, name)

    @property
    def simulated(self) -> Any:
        """The engine's path of this underlying."""
        path, underlying = self._life.simulated, self._underlying
        if underlying is None or not self._terms.history.is_basket:
            return path
        if self._view[0] is not path:
            self._view = path, path.on(underlying)
        return self._view[1]

    @property
    def _on_host(self) -> bool:
        """Whether values are plain numbers. Built-in products need no arrays for their past."""
        life = self._life
        return life.replaying and (life.simulated is None or self._terms.is_built_in)

    @property
    def xp(self) -> Any:
        return np if self._on_host else self._life.simulated.xp

    @property
    def count(self) -> int:
        return 1 if self._on_host else self._life.simulated.count

    def spread(self, value: Any) -> Array:
        """A value of the past, for every path."""
        if self._on_host and self._terms.is_built_in:
            return value
        return self.xp.full(self.count, value)

    @property
    def time(self) -> float:
        life = self._life
        return life.time if life.replaying else life.simulated.time + self._terms.now

    @property
    def discount(self) -> Array:
        return 1.0 if self._life.replaying else self._life.simulated.discount

    @property
    def assets(self) -> tuple[str, ...]:
        history = self._terms.history
        return history.assets if history.is_basket else ()

    def _past_spots(self, rows: Any) -> Floats:
        life, terms = self._life, self._terms
        life.has_read_spot = True
        if life.spots is not None:
            return life.spots
        if not life.started:
            return terms.spots_at_start(rows)
        return terms.history.spots_at(life.time, rows, terms.timeline)

    @property
    def underlying(self) -> Underlying:
        if self._underlying is None:
            raise InputError(
                "it reads one spot of a basket; give it an underlying, or use path.spots or "
                'path.on("worst-of").'
            )
        return self._underlying

    def _past_level(self) -> np.float64:
        return np.float64(level_of(self.underlying, self._past_spots(self.underlying.assets)))

    @property
    def forward(self) -> float:
        return float(self._past_level()) if self._life.replaying else self.simulated.forward

    @property
    def spot(self) -> Array:
        return self.spread(self._past_level()) if self._life.replaying else self.simulated.spot

    @property
    def spots(self) -> Array:
        if not self._life.replaying:
            return self._life.simulated.spots
        spots = self._past_spots(range(len(self._terms.history.assets))).tolist()
        return self.xp.stack([self.xp.full(self.count, spot) for spot in spots])

    @property
    def step_variance(self) -> Array:
        """In the past, the squared return since the last look, with dividends added back."""
        life, terms = self._life, self._terms
        if not life.replaying:
            return self.simulated.step_variance
        level, rows = self._past_level(), self.underlying.assets
        if life.last_look <= terms.start:
            before = terms.spots_at_start(rows)
        elif life.last_look >= 0:
            before = terms.history.spots
        else:
            before = terms.history.spots_at(life.last_look, rows, terms.timeline)
        return self.spread((np.log(level / level_of(self.underlying, before)) + self.dividend) ** 2)

    @property
    def dividend(self) -> Array:
        """The first look after today also holds the dividends since the last fixing."""
        life = self._life
        past = self._terms.history.dividend(self.underlying, life.last_look, self.time)
        return past if life.replaying else past + self.simulated.dividend

    def inside(self, lower: float | None = None, upper: float | None = None) -> Array:
        if not self._life.replaying:
            return self.simulated.inside(lower, upper)
        level = self._past_level()
        return self.spread(
            (level > (lower or 0.0)) & (level < (math.inf if upper is None else upper))
        )

    def on(self, underlying: str, weights: Any = None, initial: Any = None) -> TradePath:
        if not self._terms.history.is_basket:
            raise InputError(f"it asks for {underlying!r}, and the model has one asset.")
        return TradePath(self._life, self._terms.underlying_named(underlying, weights, initial))

    def _years(self, name: str, time: Time) -> float:
        return time if isinstance(time, int | float) else self._terms.timeline.years(name, time)

    def bond(self, maturity: Time) -> Array:
        life, due = self._life, self._years("maturity", maturity)
        if life.replaying and due < 0:
            return 1.0
        if life.replaying and (life.time < 0 or life.simulated is None):
            raise InputError(
                f"it reads path.bond on {self._terms.timeline.show(life.time)}, for a payment that "
                "is fixed and not yet made; delay its payments with payment_lag instead."
            )
        return life.simulated.bond(
            max(due - self._terms.now, 0.0) if life.replaying else due - self._terms.now
        )

    def corridor(
        self, lower: float | None = None, upper: float | None = None, until: Time | None = None
    ) -> Any:
        require_barriers(lower, upper)
        closes = None if until is None else self._years("until", until)
        if not self._life.replaying:
            return self.simulated_corridor(lower, upper, closes)
        corridor = PastCorridor(self, self._life, lower, upper, closes)
        self._life.corridors.append(corridor)
        return corridor

    def simulated_corridor(self, lower: float | None, upper: float | None, until: Any) -> Any:
        """The engine's corridor, from its present time on."""
        closes = None if until is None else until - self._terms.now
        return self.simulated.corridor(lower, upper, until=closes)

    def pay(self, amount: Array) -> None:
        life, time = self._life, self.time
        due = self._terms.timeline.payment_time(time)
        if life.muted:
            return
        if (
            (life.replaying or due > time)
            and not np.isscalar(amount)
            and not hasattr(amount, "shape")
        ):
            raise InputError(f"it pays {type(amount).__name__}; give a number, or an array.")
        if not life.replaying:
            life.simulated.pay(amount * self.bond(due) if due > time else amount)
        elif due >= -ROUNDING:
            life.payments.append((due, amount))


class PastCorridor:
    """Barriers that have been watched since before now: on the fixings, and then on the paths."""

    def __init__(
        self,
        path: TradePath,
        life: Life,
        lower: float | None,
        upper: float | None,
        until: float | None,
    ) -> None:
        self._path, self._life, self._barriers, self._until = path, life, (lower, upper), until
        self.underlying, self.opened = path.underlying, life.time
        self.closes = life.terms.expiry if until is None else until
        self._simulated: Any = None

    def first_touch(self, time: float) -> float | None:
        """When a barrier was first touched, if that was by `time`."""
        history, last = self._life.terms.history, min(time, self.closes)
        lower, upper = self._barriers[0] or 0.0, self._barriers[1] or math.inf
        touch = None
        if self.opened < 0:
            touch = history.first_touch(self.underlying, lower, upper, self.opened, last)
        if (
            touch is None
            and last >= 0
            and not lower < level_of(self.underlying, history.spots) < upper
        ):
            return max(self.opened, 0.0)
        return touch

    def go_on(self) -> None:
        """Hand the watch over to the simulation, unless its outcome is known."""
        now = self._life.terms.now
        if self.first_touch(now) is None and self.closes > now + ROUNDING:
            self._simulated = self._path.simulated_corridor(*self._barriers, self._until)

    @property
    def survival(self) -> Array:
        if self._simulated is not None:
            return self._simulated.survival
        time = self._life.time if self._life.replaying else self._life.terms.now
        return self._path.spread(np.float64(self.first_touch(time) is None))
