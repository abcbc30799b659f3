"""The few quoted expiries by which risk is read, and their names."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME

_USUAL_TENORS = np.array([7 / 365, 1 / 12, 0.25, 0.5, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30])
_LEAST_RATIO = 1.24
"""Of a tenor to the one before. A bucket's noise grows as its expiry over the gap to the next."""
_FEW_EXPIRIES = 10
_OVERHANG = 1.1  # a tenor within this multiple of the last expiry is as good as that date


def tenors_among(expiries: Floats) -> Floats:
    """The quoted expiries nearest to the usual tenors, or all if they are few and apart."""
    if expiries.size > _FEW_EXPIRIES or (expiries[1:] < _LEAST_RATIO * expiries[:-1]).any():
        nearest = np.abs(np.log(expiries / _USUAL_TENORS[:, None])).argmin(axis=1)
        expiries = expiries[np.unique(nearest)]
    kept = [expiries[0]]
    for expiry in expiries[1:]:
        kept += [expiry] * bool(expiry >= _LEAST_RATIO * kept[-1])
    return np.array(kept)


def tenor_name(years: float) -> str:
    """The nearest round number of days, weeks, months or years, as "3M"."""
    days, months = years * DAYS_PER_YEAR, years * 12
    if days < 25:
        return f"{round(days / 7)}W" if days > 5.5 else f"{max(round(days), 1)}D"
    return f"{round(2 * years) / 2:g}Y" if months > 23 or round(months) == 12 else f"{months:.0f}M"


def tenor_names(tenors: Iterable[float], last: float) -> dict[float, str]:
    """The name of each tenor that bears on trades which end in `last` years.

    If they end well before the final one, it is named for what it holds: all that is later than
    the one before, as ">18M".
    """
    names, before = {}, 0.0
    for tenor in sorted(set(tenors)):
        if before < last - SAME_TIME:
            is_beyond = before and tenor > _OVERHANG * last
            names[tenor] = f">{tenor_name(before)}" if is_beyond else tenor_name(tenor)
        before = tenor
    return names
