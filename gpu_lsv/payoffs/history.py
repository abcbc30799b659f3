"""What is known of the assets up to today, by time in years."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import require_today
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME
from gpu_lsv.errors import InputError
from gpu_lsv.model.currencies import Currencies
from gpu_lsv.model.local_correlation import Composition
from gpu_lsv.payoffs.underlying import ALONE, BEST, WORST, Underlying
from gpu_lsv.payoffs.windows import Window
from gpu_lsv.readers.fixings import Fixing, Fixings
from gpu_lsv.spelling import clean

_UNLIKELY_MOVE = 5.0
"""A last fixing that is this many times the spot, or as far below it, is in another unit."""


class History:
    """The fixings up to and with `today`, and today's `spots` by asset.

    A single model's asset is named "". `closes`, `lows`, `highs` and `dividends` have the shape
    (assets, times), and all but the dividends hold NaN where there is no fixing.
    """

    def __init__(
        self,
        today: datetime.date | None,
        spots: Mapping[str, float],
        fixings: Fixings | None,
        currencies: Currencies | None = None,
        index: Composition | None = None,
    ) -> None:
        self.currencies, self.index = currencies, index
        self.pairs = tuple(currencies.pairs) if currencies else ()
        """The numbers of the assets that are exchange rates."""
        self.today, self.assets = today, tuple(spots)
        self.spots: Floats = np.array(list(spots.values()), float)
        self.notes: list[str] = [] if fixings is None else list(fixings.warnings)
        self._fixings = fixings
        series = [self._series_of(asset) for asset in self.assets]
        days = sorted({day for one in series for day in one})
        known = [day for day in days if day <= require_today(today, "fixings are given")]
        if len(known) < len(days):
            self.notes.append(
                f"The fixings of {len(days) - len(known):,} days after today, {today}, were not "
                "used."
            )
        self.times = np.array([(day - (today or day)).days for day in known]) / DAYS_PER_YEAR
        absent = Fixing(np.nan, np.nan, np.nan)
        table = np.array([[one.get(day, absent) for day in known] for one in series])
        table = table.reshape(len(series), len(known), len(absent))
        self.closes, self.lows, self.highs, self.dividends = np.moveaxis(table, -1, 0)
        self._column = {round(t * DAYS_PER_YEAR): j for j, t in enumerate(self.times.tolist())}
        self._note_other_units()
        named = {name.casefold() for name in fixings.by_asset} if fixings else set()
        if index and index.name in named - {asset.casefold() for asset in self.assets}:
            self.notes.append(
                f"The fixings of the {index.name} itself were not used: its past levels come from "
                "those of its members. To strike a trade at its own level, give that as initial."
            )

    @property
    def is_basket(self) -> bool:
        return self.assets != ("",)

    def _series_of(self, asset: str) -> dict[datetime.date, Fixing]:
        if self._fixings is None:
            return {}
        by_asset, source = self._fixings.by_asset, self._fixings.source
        if len(self.assets) > 1 and "" in by_asset:
            raise InputError(
                f"{source} does not say which of {', '.join(self.assets)} each price is for; add "
                "a column named asset."
            )
        if not self.is_basket and len(by_asset) > 1:
            raise InputError(
                f"{source} holds prices of {', '.join(by_asset)}, and the model has one asset; "
                "keep that asset's alone."
            )
        if not self.is_basket or "" in by_asset:
            return next(iter(by_asset.values()), {})
        folded = {name.casefold(): days for name, days in by_asset.items()}
        alone = [name.casefold() for name in self.assets].count(asset.casefold()) == 1
        return by_asset.get(asset, folded.get(clean(asset).casefold(), {}) if alone else {})

    def _note_other_units(self) -> None:
        for asset, spot, closes in zip(self.assets, self.spots, self.closes, strict=True):
            known = closes[np.isfinite(closes)]
            if known.size and not 1 / _UNLIKELY_MOVE < known[-1] / spot < _UNLIKELY_MOVE:
                self.notes.append(
                    f"The last fixing{f' of {asset}' if asset else ''} is {known[-1]:g} and the "
                    f"spot is {spot:g}; check that the fixings are prices in the spot's unit."
                )

    def fixed_at(self, time: float) -> Floats:
        """Each asset's fixing at a time, or NaN."""
        day = round(time * DAYS_PER_YEAR)
        if day not in self._column or abs(time - day / DAYS_PER_YEAR) > SAME_TIME:
            return np.full(len(self.assets), np.nan)
        return self.closes[:, self._column[day]]

    def spots_at(self, time: float, rows: Sequence[int], timeline: Timeline) -> Floats:
        """The spots at a time, of which those in `rows` must be known.

        From today on, the spot stands in for a fixing that is not given.
        """
        fixed = self.fixed_at(time)
        if time >= -SAME_TIME:
            return np.where(np.isnan(fixed), self.spots, fixed)
        if lacking := [row for row in rows if np.isnan(fixed[row])]:
            raise self.missing(timeline.day(time), lacking)
        return fixed

    def missing(self, day: datetime.date, rows: Sequence[int], why: str = "") -> InputError:
        """The error for a fixing that a trade needs."""
        whose = f"{', '.join(self.assets[row] for row in rows)} on " if self.is_basket else ""
        need = f"it needs the fixing of {whose}{day}{why}"
        if self._fixings is None:
            return InputError(
                f"{need}, which is before today, {self.today}; give past fixings with --fixings "
                "FILE, or with fixings= in the library."
            )
        remedy = f"add it, or if {day:%A} {day} was no business day, correct the date or calendar"
        if self.is_basket and not np.isfinite(self.closes[rows[0]]).any():
            remedy = f"it names the assets {', '.join(self._fixings.by_asset) or 'none'}"
        return InputError(f"{need}, which {self._fixings.source} lacks; {remedy}.")

    def span(self, first: float, last: float) -> slice:
        """The columns from one time to another, with both."""
        ends = np.searchsorted(self.times, [first - SAME_TIME, last + SAME_TIME])
        return slice(*ends.tolist())

    def first_touch(self, window: Window, last: float, *, whole_day: bool) -> float | None:
        """The first day of the window, up to `last`, on which the level was at or beyond a barrier.

        Unless it is watched for the `whole_day` on which it opens, that day's range may be from
        before the watch began, and only its fixing counts.
        """
        span = self.span(window.opens, last)
        closes, later = self.closes[:, span], self.times[span] > window.opens + SAME_TIME
        lows, highs = (
            np.where(later | whole_day, one[:, span], closes) for one in (self.lows, self.highs)
        )
        low, high = _extremes(window.underlying, closes, lows, highs)
        touched = (low <= (window.lower or 0.0)) | (high >= (window.upper or np.inf))
        return float(self.times[span][touched][0]) if touched.any() else None

    def require_daily(
        self, rows: Sequence[int], first: float, last: float, timeline: Timeline
    ) -> list[str]:
        """Check the fixings of a stretch that was watched continuously, and return any warning.

        With a calendar every business day needs one. Without, a gap may be a holiday.
        """
        days = timeline.open_days(first, min(last, -1 / DAYS_PER_YEAR)) if first < 0 else []
        gaps = {}
        for day in days:
            fixed = self.fixed_at(timeline.years("day", day))
            if lacking := [row for row in rows if np.isnan(fixed[row])]:
                gaps[day] = lacking
        if not gaps:
            return []
        day = next(iter(gaps))
        nothing = np.isnan(self.closes[list(rows), self.span(first, min(last, -SAME_TIME * 2))])
        if timeline.calendar is not None or nothing.all(axis=1).any():
            why = f", as it has been watched continuously since {timeline.day(first)}"
            raise self.missing(day, gaps[day], why)
        return [
            f"it was watched continuously from {timeline.day(first)}, and {len(gaps):,} of the "
            f"{len(days):,} weekdays since have no fixing, the first being {day}; they are taken "
            "as holidays. Name a calendar to have that checked."
        ]

    def dividend(self, underlying: Underlying, after: float, last: float) -> float:
        """The level's drops on the ex-dates later than `after`, as a log-return to add back."""
        span = self.span(after + 2 * SAME_TIME, last)
        cash = self.dividends[:, span]
        if not cash.any():
            return 0.0
        closes = self.closes[:, span]
        return float(
            np.nansum(np.log(level_of(underlying, closes + cash) / level_of(underlying, closes)))
        )


def level_of(underlying: Underlying, spots: Floats) -> Any:
    """Its level from spots whose first axis is the assets. It is NaN if one of its own is."""
    return underlying.value(np, spots.__getitem__)


def _extremes(
    underlying: Underlying, closes: Floats, lows: Floats, highs: Floats
) -> tuple[Floats, Floats]:
    """The lowest and highest level that it is known to have had on each day.

    Assets reach their extremes at different moments, so their lows tell only of the worst, and
    their highs only of the best. For that, one asset's fixing is enough.
    """
    low = high = level_of(underlying, closes)
    if underlying.products:
        return low, high
    if underlying.kind in (ALONE, WORST):
        low = np.fmin.reduce(underlying.terms(lows.__getitem__))
    if underlying.kind in (ALONE, BEST):
        high = np.fmax.reduce(underlying.terms(highs.__getitem__))
    return low, high
