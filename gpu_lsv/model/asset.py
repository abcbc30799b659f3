"""A calibrated asset with the market that it came from, and a model of one or more of them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import require_date
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.saved import SavedUncertainty
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.deferred import deferred
from gpu_lsv.model.dynamics import Dynamics, JointDynamics


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Asset(Dynamics):
    """Dynamics, with all that is needed to calibrate them again and to say how far to trust them.

    Attributes:
        quotes: those within the horizon.
        surface_vol: the surface's vol for each of them.
        settings: how the calibration was run.
        counts: every repair made while fitting and calibrating, by kind.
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
    surface: Surface
    """The market that was calibrated to. A file keeps one that is code as a table of local vols."""
    uncertainty: SavedUncertainty | None = deferred(None)  # noqa: RUF009
    """What the quotes leave open of the local vol. None for an exact surface."""
    uncertainty_known: bool = True
    """False for a model from a file that does not say what its quotes leave open."""
    warned_after: dict[str, float] = field(default_factory=dict)
    """For those of `warnings` that bear only on trades that expire after some time, that time."""
    check_warnings: tuple[str, ...] = ()
    """The warnings of the check that `with_check` was given."""

    @property
    def horizon(self) -> float:
        """The last time that the leverage covers, in years."""
        return self.leverage.horizon

    @property
    def date(self) -> datetime.date | None:
        """The day of the quotes, which is today for pricing. None if they did not give one."""
        day = self.quotes.reading and self.quotes.reading.date
        return require_date("The date of the quotes", day) if day else None

    @property
    def steps(self) -> int:
        """The number of time steps of the calibration."""
        return self.leverage.times.size - 1


def expiries_of(asset: Asset) -> Floats:
    """The expiries of the quotes within the horizon."""
    return np.unique(asset.quotes.expiry)


def is_on_futures(asset: Asset) -> bool:
    """Whether the quotes were read as options on futures, whose prices no rate moves."""
    reading = asset.quotes.reading
    return reading is not None and reading.details.get("underlying", "").startswith("a future")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CalibratedModel(JointDynamics):
    """One or more assets that each keep their market. A lone asset has no `names`."""

    assets: tuple[Asset, ...]

    @classmethod
    def of(cls, asset: Asset) -> CalibratedModel:
        """The model of one asset."""
        return cls(assets=(asset,), names=(), correlation=None, paid_in=asset.curves)

    def moved(self, **changes: Any) -> JointDynamics:
        """Its dynamics alone, with some of their fields changed."""
        own = {one.name: getattr(self, one.name) for one in fields(JointDynamics)}
        return JointDynamics(**own | changes)

    def warnings_for(self, expiry: float, assets: tuple[int, ...] | None = None) -> tuple[str, ...]:
        """What the quotes, the calibration and its check raised that bears on a trade.

        The trade expires in `expiry` years, and reads the `assets` with these numbers, or all.
        """
        found = []
        for number in range(len(self.assets)) if assets is None else assets:
            asset, whose = self.assets[number], f"{self.names[number]}: " if self.names else ""
            of_quotes = asset.quotes.reading.warnings if asset.quotes.reading else ()
            found += [
                whose + warning
                for warning in (*of_quotes, *asset.warnings, *asset.check_warnings)
                if expiry > asset.warned_after.get(warning, 0) + SAME_TIME
            ]
        return tuple(dict.fromkeys(found))
