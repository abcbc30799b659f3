"""The calibrated model: what a user holds, checks, prices with and saves."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Unpack

from numpy.typing import ArrayLike

from gpu_lsv.api.pricer import Pricer
from gpu_lsv.atomic import PathLike
from gpu_lsv.calibration.check import Check, run_check
from gpu_lsv.calibration.touches import FittedTouch
from gpu_lsv.choices import QUALITIES
from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    Day,
    Schedule,
    Time,
    require_schedule,
    years_from,
)
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.dynamics.by_expiry import in_words
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import InputError
from gpu_lsv.model.asset import Asset, CalibratedModel
from gpu_lsv.model.file import entries_of, write_entries
from gpu_lsv.model.quantlib import QuantLibModel, to_quantlib
from gpu_lsv.pricing.forward_smile import ForwardSmile, forward_smile_of
from gpu_lsv.pricing.options import Running, require_paths, resolve_options
from gpu_lsv.pricing.smile_dynamics import PATHS, SmileDynamics, smile_dynamics_of
from gpu_lsv.pricing.stored_paths import Paths, store_paths
from gpu_lsv.pricing.target_error import to_target

_LONG_DECIMAL = re.compile(r"\d+\.\d{5,}(e[+-]?\d+)?")
"""A fitted parameter, which the summary gives to four digits."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(Asset, Pricer):
    """A calibrated LSV model of one asset, from `calibrate` or `load_model`."""

    touches: tuple[FittedTouch, ...] = ()
    """Those that the mixing was fitted to, with their residuals. They are not saved."""

    def __repr__(self) -> str:
        s, horizon = self.settings, time_in_words(self.horizon, self.date)
        rates = (("domestic", self.hull_white), ("foreign", self.foreign_hull_white))
        parts = [str(self.factor), f"mixing {in_words(self.mixing, 'g', self.date)}"]
        parts += [f"{name} {rate}" for name, rate in rates if rate is not None]
        return (
            f"{_LONG_DECIMAL.sub(lambda number: f'{float(number[0]):.4g}', ', '.join(parts))}\n"
            f"{s.particles:,} particles, {self.steps:,} steps to {horizon}, "
            f"{self.seconds:.1f} s on {s.backend} with {s.sums} sums"
        )

    def save(self, path: PathLike) -> None:
        """Write the model to the .npz file `path`, with no pickle. `load_model` reads it back."""
        write_entries(path, entries_of(self))

    def to_quantlib(self, reference_date: Any = None) -> QuantLibModel:
        """A Heston model and its leverage as QuantLib objects: (model, leverage, reference_date).

        `reference_date` defaults to QuantLib's evaluation date, which this leaves as it is.
        """
        return to_quantlib(self, reference_date)

    def check(
        self,
        *,
        paths: int | None = None,
        seed: int | None = None,
        backend: str = "auto",
        precision: str | None = None,
        threads: int | None = None,
        communicator: Any = None,
        progress: bool = False,
    ) -> Check:
        """Reprice every quote on fresh paths with the leverage frozen.

        `paths` and `seed` default to those of the calibration's quality and seed. The noise is
        independent of the calibration's for any seed. `backend`, `precision`, `threads`,
        `communicator` and `progress` are as in `calibrate`.
        """
        if paths is None:
            paths = self.settings.check_paths or QUALITIES[self.settings.quality].check_paths
        chosen = select_backend(
            backend, precision=precision, threads=threads, communicator=communicator
        )
        return run_check(
            self,
            self.quotes,
            self.surface_vol,
            chosen,
            paths=require_paths(paths),
            seed=self.settings.seed if seed is None else seed,
            progress=progress,
            settings=self.settings,
        )

    def with_check(self, check: Check) -> Model:
        """The same model, whose prices and file carry the warnings of its `check` too."""
        is_same = check.warnings == self.check_warnings
        return self if is_same else replace(self, check_warnings=check.warnings)

    def forward_smile(
        self,
        *,
        reset: Time,
        expiry: Time,
        moneyness: ArrayLike | None = None,
        date: Day | None = None,
        **running: Unpack[Running],
    ) -> ForwardSmile:
        """The implied vols of options on S(expiry) − moneyness · S(reset).

        `reset` and `expiry` are years from today or dates. `moneyness` defaults to nine values
        within two deviations. `date` and the keywords in `running` are as in `price`. A
        `target_error` is that of each vol.
        """
        today, notes = self._today(date)
        times = _future(today, "reset", reset), _future(today, "expiry", expiry)
        smile, missed = to_target(
            partial(forward_smile_of, self, *times, moneyness),
            lambda found: found.std_error.filled(0).max(),
            resolve_options("pricing", **running),
        )
        notes += [*missed, *self._dynamics.warnings_for(times[1])]
        return replace(smile, warnings=(*smile.warnings, *notes))

    def smile_dynamics(
        self, *, paths: int = PATHS, seed: int = 0, threads: int | None = None
    ) -> SmileDynamics:
        """The skew-stickiness ratio, vol of vol and forward skew by tenor, beside local vol's.

        `paths` are in each of four sets, which run on the CPU. `seed` and `threads` are as in
        `price`.
        """
        return smile_dynamics_of(self, paths=paths, seed=seed, threads=threads)

    def paths(
        self, count: int, *, dates: Schedule = CONTINUOUS, date: Day | None = None, **running: Any
    ) -> Paths:
        """`count` independent paths of the spot and of ξ², at `dates` or else at every step.

        `dates` is a schedule as in a product, up to the horizon. `date` and the keywords in
        `running` are those of `price`, but for `paths`.
        """
        today, notes = self._today(date)
        schedule = require_schedule("dates", dates, self.horizon, today)
        if not isinstance(schedule, str | int):
            schedule = [_future(today, "dates", time) for time in schedule]
        paths = store_paths(self, schedule, resolve_options("simulating", paths=count, **running))
        notes += self._dynamics.warnings_for(float(paths.times[-1]))
        if running.get("target_error") is not None:
            notes.append("target_error was not used: stored paths have no standard error.")
        return replace(paths, warnings=(*paths.warnings, *notes))

    @cached_property
    def _dynamics(self) -> CalibratedModel:
        return CalibratedModel.of(self)


def _future(today: datetime.date | None, name: str, time: Time) -> float:
    years = years_from(today, name, time)
    if years < 0:
        raise InputError(f"{name} has {time}, which is before today, {today}; give a later date.")
    return years
