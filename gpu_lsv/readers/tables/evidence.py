"""Tests of a reading against the figures of the file that it did not use.

Each records its misfit in the context, in tolerances, by which `assumptions` tells one reading from
another. A misfit that no vendor's conventions explain is also a warning.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import DAYS_PER_YEAR, time_in_words
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.table import Mask, Table

DAY_COUNTS, VOLS, ATM_VOLS, DELTAS, FORWARDS = OWN_FIGURES = (
    "its day counts",
    "its prices against its vols",
    "its vols at the money",
    "its deltas",
    "its forwards",
)
PARITY_RATE = "the rate in its prices"

# Vendors' vols rest on their own rates and clocks, and differ from ours by a few percent of a vol.
_SAME_VOL, _VOLS_APART, _JUNK_APART = 0.01, 0.05, 0.3
_SAME_DELTA, _DELTAS_APART = 0.01, 0.04
_SAME_FORWARD, _FORWARDS_APART = 0.001, 0.01
# A count may start or end at another hour, and many include the day of the quotes itself.
_SAME_DAY, DAYS_APART = 0.8, 2.0
TRADING_DAYS = 252
_HOLIDAYS_IN_DOUBT = 0.03  # of a count of trading days


def vols_agree(context: Context) -> bool:
    """Whether the file has both prices and vols, and they confirm each other."""
    return context.misfits.get(VOLS, np.inf) <= _VOLS_APART / _SAME_VOL


def nearest_the_money(quotes: Quotes, among: Mask, count: int) -> list[NDArray[np.intp]]:
    """For each expiry, the rows of up to `count` quotes."""
    rows = np.flatnonzero(among)
    rows = rows[np.lexsort((np.abs(quotes.log_moneyness[rows]), quotes.expiry[rows]))]
    smiles = np.split(rows, np.flatnonzero(np.diff(quotes.expiry[rows])) + 1)
    return [smile[:count] for smile in smiles if len(smile)]


def compare_day_counts(table: Table, years: Floats) -> None:
    """Hold the `years` to each row's date against a column that counts days or years."""
    for role, days_each in (("days", (1.0,)), ("years", (DAYS_PER_YEAR, 365.25, 360.0))):
        for column in table.find_all(role)[:1]:
            counts, days = table.loose_numbers(column), years * DAYS_PER_YEAR
            known = np.isfinite(counts) & (days > 0)
            if not known.any():
                continue
            counts, days = counts[known], days[known]
            gap = min((counts * each - days for each in days_each), key=lambda g: np.abs(g).max())
            worst = int(np.argmax(np.abs(gap)))
            trading = counts * (1 if role == "days" else TRADING_DAYS)
            slack = DAYS_APART + _HOLIDAYS_IN_DOUBT * trading
            if abs(gap[worst]) > DAYS_APART and np.all(
                np.abs(trading - days * TRADING_DAYS / DAYS_PER_YEAR) <= slack
            ):
                return  # it counts trading days, on a calendar that we do not know
            table.context.misfits[DAY_COUNTS] = abs(gap[worst]) / _SAME_DAY
            if abs(gap[worst]) > DAYS_APART:
                table.context.warnings.append(
                    f"An expiry is {days[worst]:.0f} days from {table.context.date} by its date, "
                    f"which was used, but {days[worst] + gap[worst]:.0f} by the column "
                    f"{table.header[column]!r}. Check --date, or give --columns {role}=NAME."
                )
            return


def compare_vols(context: Context, quotes: Quotes, other: Floats, *, used: str) -> None:
    """Warn if a file's prices and vols disagree near the money.

    `quotes` come from what is `used`, "prices" or "vols", and `other` has each quote's vol by the
    other, in any unit, or NaN.
    """
    smiles = nearest_the_money(quotes, np.isfinite(other), 6)
    is_smile = np.ptp(quotes.implied_vol) > _VOLS_APART * np.median(quotes.implied_vol)
    if not smiles or (is_smile and np.nanmin(other) == np.nanmax(other)):
        return  # one number in every row of a smile is a placeholder
    gaps = [np.log(other[rows] / quotes.implied_vol[rows]) for rows in smiles]
    if used == "prices" and np.median(np.concatenate(gaps)) > np.log(30):
        gaps = [gap - np.log(100) for gap in gaps]
    typical = float(np.median([np.median(gap) for gap in gaps]))
    context.misfits[VOLS] = max(abs(float(np.median(gap))) for gap in gaps) / _SAME_VOL
    junk = float(np.mean(np.abs(np.concatenate(gaps) - typical) > _JUNK_APART))
    outcome = (
        "The prices were used; --columns implied_vol=NAME reads the vols instead."
        if used == "prices"
        else "The vols were used; --columns price=NAME,implied_vol= reads the prices instead."
    )
    if junk > 0.25:
        context.warnings.append(
            f"Near the money, {junk:.0%} of the file's vols bear no relation to its prices. "
            + outcome
        )
    elif abs(typical) > _VOLS_APART:
        ratio = np.exp(typical if used == "prices" else -typical)
        context.warnings.append(
            f"Near the money, the file's vols are {ratio:.2f} times those of its prices. Check "
            f"--date, the expiries, --rate and --exercise. {outcome}"
        )


def compare_atm_vols(context: Context, quotes: Quotes, stated: Floats) -> None:
    """Hold the vols of a formula against the file's own at the money, which are NaN elsewhere."""
    gap = float(np.nanmax(np.abs(np.log(stated / quotes.implied_vol))))
    context.misfits[ATM_VOLS] = gap / _SAME_VOL
    if gap > _VOLS_APART:
        context.warnings.append(
            f"The file's vols at the money are up to {gap:.0%} from those of its parameters, which "
            "were used. Check the forwards, the expiries and --smile-form."
        )


def compare_forwards(context: Context, curves: Curves, stated: dict[float, float]) -> None:
    """Warn if a chain's own forwards, by expiry in years, are not those of its prices."""
    gaps = {time: abs(level / float(curves.forward(time)) - 1) for time, level in stated.items()}
    if gaps:
        context.misfits[FORWARDS] = float(np.median(list(gaps.values()))) / _SAME_FORWARD
    if gaps and np.median(list(gaps.values())) > _FORWARDS_APART:
        time = max(gaps, key=gaps.__getitem__)
        context.warnings.append(
            f"At {time_in_words(time, context.date)} the file's forward is {stated[time]:.6g}, but "
            f"its prices give {curves.forward(time):.6g}, which was used. Check --exercise and "
            "--strike-scale."
        )


def stated_deltas(table: Table, column: int) -> Floats:
    """The sizes of a column of deltas as decimals, with NaN where there is none."""
    size = np.abs(table.loose_numbers(column, signed=True))
    return size / (100 if np.nanmax(size, initial=0) > 2 else 1)


def compare_deltas(context: Context, quotes: Quotes, is_call: Mask, size: Floats) -> None:
    """Hold the `size` of the file's deltas against ours. Near the money they show the forward."""
    from scipy.special import ndtr

    curves, total_vol = quotes.curves, quotes.total_vol
    sign = np.where(is_call, 1, -1)
    by_forward = ndtr(sign * (total_vol / 2 - quotes.log_moneyness / total_vol))
    smiles = nearest_the_money(quotes, (size > 0) & (size < 1) & quotes.core, 6)
    if not smiles or np.nanmin(size) == np.nanmax(size):
        return
    discount = curves.discount(quotes.expiry)
    # Vendors give the delta to the forward, to the spot, or to a future with a premium paid today.
    gap = min(
        abs(np.median([np.median((sign * (size - scale * by_forward))[rows]) for rows in smiles]))
        for scale in (1.0, quotes.forward * discount / curves.spot, discount)
    )
    context.misfits[DELTAS] = gap / _SAME_DELTA
    if gap > _DELTAS_APART:
        context.warnings.append(
            f"Near the money, the file's deltas are {gap:.2f} from those of this reading, so it "
            "has other forwards. Check --spot, --rate, --dividend-yield and --underlying."
        )
