"""The calibrated model: what a user holds, checks, prices with and saves."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, Unpack

from numpy.typing import ArrayLike

from gpu_lsv.api.deferred import deferred
from gpu_lsv.api.pricer import Pricer
from gpu_lsv.api.storage import read_model, write_model
from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike
from gpu_lsv.calibration.check import Check, run_check
from gpu_lsv.calibration.touches import FittedTouch
from gpu_lsv.choices import QUALITIES
from gpu_lsv.dates.schedule import (
    CONTINUOUS,
    Day,
    Schedule,
    Time,
    require_date,
    require_schedule,
    years_from,
)
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.saved_uncertainty import SavedUncertainty
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.dynamics import Dynamics
from gpu_lsv.model.quantlib import QuantLibModel, to_quantlib
from gpu_lsv.pricing.forward_smile import ForwardSmile, forward_smile_of
from gpu_lsv.pricing.options import Running, require_paths, resolve_options
from gpu_lsv.pricing.stored_paths import Paths, store_paths

_LONG_DECIMAL = re.compile(r"\d+\.\d{5,}(e[+-]?\d+)?")
"""A fitted parameter, which the summary gives to four digits."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(Dynamics, Pricer):
    """A calibrated LSV model, from `calibrate` or `load_model`.

    `leverage(t, spot)` is L. `quotes` are those within the horizon, and `surface_vol` is the
    surface's vol for each. `counts` tallies every repair made while fitting and calibrating.

    Attributes:
        curves: the spot, its forwards and dividends, and the discount factors.
        factor: the stochastic volatility ξ.
        mixing: the share of the factor's volatility of volatility that is used, from 0 to 1.
        hull_white, foreign_hull_white: the short rates, each None unless it is stochastic.
        settings: how the calibration was run.
        warnings: what a reader of its prices should know.
    """

    quotes: Quotes
    surface_vol: Floats = deferred()  # noqa: RUF009
    settings: Settings
    counts: dict[str, int]
    warnings: tuple[str, ...]
    seconds: float
    """The time that the particles took."""
    covariance_error: float | None = None
    """Of the lift of rough noise, if one was used."""
    surface: Surface | None = None
    """The surface that was calibrated to. A saved model does not keep it."""
    uncertainty: SavedUncertainty | None = deferred(None)  # noqa: RUF009
    """What the quotes leave open of the local vol. None for an exact surface."""
    uncertainty_known: bool = True
    """False for a model from a file that does not say what its quotes leave open."""
    touches: tuple[FittedTouch, ...] = ()
    """Those that the mixing was fitted to, with their residuals. They are not saved."""

    @property
    def horizon(self) -> float:
        """The last time that the leverage covers, in years."""
        return self.leverage.horizon

    @property
    def date(self) -> datetime.date | None:
        """The day of the quotes, which is today for pricing. None if they did not give one."""
        reading = self.quotes.reading
        return (
            require_date("The date of the quotes", reading.date)
            if reading and reading.date
            else None
        )

    @property
    def steps(self) -> int:
        """The number of time steps of the calibration."""
        return self.leverage.times.size - 1

    def __repr__(self) -> str:
        s = self.settings
        rates = (("domestic", self.hull_white), ("foreign", self.foreign_hull_white))
        parts = [str(self.factor), f"mixing {self.mixing:g}"]
        parts += [f"{name} {rate}" for name, rate in rates if rate is not None]
        return (
            f"{_LONG_DECIMAL.sub(lambda number: f'{float(number[0]):.4g}', ', '.join(parts))}\n"
            f"{s.particles:,} particles, {self.steps:,} steps to {self.horizon:.4g} years, "
            f"{self.seconds:.1f} s on {s.backend} with {s.sums} sums"
        )

    def save(self, path: PathLike) -> None:
        """Write the model to the .npz file `path`, with no pickle. `load_model` reads it back."""
        write_model(path, self)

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
        within two deviations. `date` and the keywords in `running` are as in `price`.
        """
        today, notes = self._today(date)
        times = _future(today, "reset", reset), _future(today, "expiry", expiry)
        smile = forward_smile_of(self, *times, moneyness, resolve_options("pricing", **running))
        return replace(smile, warnings=(*smile.warnings, *notes))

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
        return replace(paths, warnings=(*paths.warnings, *notes))

    @property
    def _spots(self) -> float:
        return self.curves.spot

    @property
    def _has_dividends(self) -> bool:
        return self.curves.dividends is not None


def _future(today: datetime.date | None, name: str, time: Time) -> float:
    years = years_from(today, name, time)
    if years < 0:
        raise InputError(f"{name} has {time}, which is before today, {today}; give a later date.")
    return years


def load_model(path: PathLike, *, factor: Factor | None = None) -> Model:
    """Open the model saved at `path`. A user's own `factor` is code, so pass it again."""
    return Model(**read_model(path, factor))
