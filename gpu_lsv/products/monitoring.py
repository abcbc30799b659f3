"""How a product watches its barriers: continuously or on dates, for its life or in a window."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    Schedule,
    Time,
    has_reached,
    is_list,
    require_schedule,
)
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.ledger import Corridor
from gpu_lsv.payoffs.path import Path
from gpu_lsv.products.product import Product

Barriers = tuple[float | None, float | None]


@dataclass(kw_only=True)
class Monitor:
    """The state of a product with barriers."""

    barriers: Barriers
    untouched: Array = True
    """Whether there was no touch on the dates so far."""
    corridor: Corridor | None = None
    """Set once the barriers are watched continuously."""
    opened: float | None = None
    """When that began."""

    @property
    def survival(self) -> Array:
        """Each path's chance of having touched no barrier."""
        return 1.0 * self.untouched if self.corridor is None else self.corridor.survival


@dataclass(frozen=True, kw_only=True)
class Monitored(Product):
    """A product whose state is a `Monitor`.

    Attributes:
        monitoring: "continuous", or the schedule of the dates on which the barriers count.
        window: the first and last time at which they count, in years or as dates. By default
            they count from the start to the expiry.
    """

    SCHEDULE = "monitoring"
    ENDING = "touched its barrier"

    monitoring: Schedule = CONTINUOUS
    window: Sequence[Time] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_schedule("monitoring")
        if self.window is not None:
            if not is_list(self.window) or len(self.window) != 2:
                raise InputError(
                    f"window is {self.window!r}; give its two ends, such as [0.25, 0.75]."
                )
            self._set("window", require_schedule("window", self.window, self.expiry))
            if self.is_in_years:
                self._check_window()

    def in_years(self, timeline: Timeline) -> Any:
        twin = super().in_years(timeline)
        twin._check_window()
        return twin

    def _check_window(self) -> None:
        if not self.dates:
            raise InputError("no date of monitoring lies in the window; widen it, or add one.")

    def _years(self, timeline: Timeline) -> dict[str, Any]:
        window = None if self.window is None else timeline.schedule("window", self.window)
        return super()._years(timeline) | {"window": window}

    @abstractmethod
    def _barriers(self, path: Path) -> Barriers:
        """The lower and the upper barrier, given the path at the start."""

    @property
    def grid_times(self) -> tuple[float, ...]:
        """The ends of the window, at which a step must end."""
        return cast(tuple[float, ...], self.window or ())

    @property
    def dates(self) -> Schedule:
        if self.monitoring == CONTINUOUS:
            return self.window or (self.expiry,)
        if self.window is None:
            return self.monitoring
        opens, closes = self.grid_times
        return tuple(t for t in self._times() if opens - SAME_TIME <= t <= closes + SAME_TIME)

    def start(self, path: Path) -> Any:
        monitor = Monitor(barriers=self._barriers(path))
        if self.monitoring == CONTINUOUS and self.window is None:
            monitor.corridor, monitor.opened = path.corridor(*monitor.barriers), path.time
        elif self.monitoring == CONTINUOUS and path.time >= 0:  # a past one opens on its date
            self._open_window(monitor, path)
        return monitor

    def observe(self, monitor: Any, path: Path) -> Any:
        if self.monitoring != CONTINUOUS:
            monitor.untouched = path.inside(*monitor.barriers) & monitor.untouched
        elif self.window is not None:
            self._open_window(monitor, path)
        return monitor

    def _open_window(self, monitor: Monitor, path: Path) -> None:
        opens, closes = self.grid_times
        if monitor.opened is None and has_reached(path.time, opens):
            monitor.corridor = path.corridor(*monitor.barriers, until=closes)
            monitor.opened = path.time

    def touched(self, monitor: Any) -> Array:
        """Whether a barrier has certainly been touched, so that no later monitoring matters."""
        return monitor.survival == 0

    def ended(self, state: Any) -> Array:
        return self.touched(state)
