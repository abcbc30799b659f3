"""The option that its holder may exercise early."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_lsv.dates.schedule import CONTINUOUS, Schedule
from gpu_lsv.products.european import Option
from gpu_lsv.products.script.script_product import Scripted
from gpu_lsv.products.script.source import EXPIRY, Event, Source


@dataclass(frozen=True, kw_only=True)
class American(Scripted, Option):
    """A call or a put that its holder may exercise on any of `exercise_dates`, and at expiry.

    Its price is that of a fitted exercise rule on fresh paths, and so a lower bound.

    Attributes:
        exercise_dates: "continuous", or a schedule, which makes it Bermudan.
    """

    TYPE = "american"
    SCHEDULE = "exercise_dates"

    exercise_dates: Schedule = CONTINUOUS

    def _check(self) -> None:
        Option._check(self)
        self._check_schedule("exercise_dates")

    def _write(self) -> Source:
        gain = "spot - strike" if self.option == "call" else "strike - spot"
        sign = ">" if self.option == "call" else "<"
        early = f"if spot {sign} strike: holder_exercise({gain})"
        events = [
            Event(dates=self.exercise_dates, do=early, name="exercise"),
            Event(dates=EXPIRY, do=f"pay(max({gain}, 0))", name="expiry"),
        ]
        return Source(events, {"strike": self.strike}, {}, self.expiry)
