"""A schedule of cash and proportional dividends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.market.columns import column, refuse


@dataclass(frozen=True, kw_only=True, eq=False, init=False)
class Dividends:
    """On each ex-date the spot goes from S to S · (1 − proportional) − cash.

    `ex_date` is in years from today, in any order, and is stored sorted. `cash` is in the
    currency of the spot, and `proportional` is a decimal share of the spot; each is one number
    for all dates or one a date. Rows with the same ex-date are added up.

    Give the dividends after the last expiry too, as far as they are certain: the spot never falls
    below the value of the cash still to come.
    """

    ex_date: Floats
    cash: Floats
    proportional: Floats

    def __init__(
        self, *, ex_date: ArrayLike, cash: ArrayLike = 0.0, proportional: ArrayLike = 0.0
    ) -> None:
        dates = column("ex_date", ex_date)
        refuse(
            "ex_date",
            dates,
            dates <= SAME_TIME,
            "that is today or in the past, so the spot has already dropped: leave the row out",
        )
        order = np.argsort(dates, kind="stable")
        starts = np.flatnonzero(np.diff(dates[order], prepend=-np.inf) > SAME_TIME)
        object.__setattr__(self, "ex_date", column("ex_date", dates[order][starts]))
        for name, given in (("cash", cash), ("proportional", proportional)):
            values = column(name, given, rows=None if np.isscalar(given) else dates.size)
            values = np.broadcast_to(values, dates.shape)
            refuse(name, values, values < 0, "give a dividend of 0 or more")
            totals = np.add.reduceat(values[order], starts)
            if name == "proportional":
                for shares in (values, totals):
                    refuse(name, shares, shares >= 1, "give a decimal below 1 (0.02 for 2%)")
            object.__setattr__(self, name, column(name, totals))

    def paid_by(self, t: ArrayLike, before: bool = False) -> NDArray[np.intp]:
        """How many ex-dates have passed at `t` years; with `before`, not counting one at `t`."""
        t = np.asarray(t, float)
        if before:
            return np.searchsorted(self.ex_date, t - SAME_TIME, side="left")
        return np.searchsorted(self.ex_date, t + SAME_TIME, side="right")
