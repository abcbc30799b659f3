"""The check of sense that follows every reader, whatever the layout.

A file can be read without a fault and still be misunderstood. What cannot be a market is refused,
and what is unlikely is warned of, each with the flag that settles it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves, linear_from_zero
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.expiries import MONTHS_ONLY
from gpu_lsv.readers.tables.table import Mask, Table

# Wider than the rates of the major currencies in the last forty years.
_USUAL_RATES = (-0.015, 0.2)
# Funding spreads make a yield a little negative, and a stock that is hard to borrow a high one.
_USUAL_YIELDS = (-0.1, 0.25)
# A forward or a discount factor may be off by this much from timing alone, whatever its expiry.
_TIMING_SLACK = 0.005
_USUAL_VOLS = (0.02, 2.5)  # at the money; a pegged currency is lower
# Vendors' vols rest on their own rates and clocks, and differ from ours by a few percent of a vol.
_VOLS_APART, _JUNK_APART = 0.05, 0.3
_FORWARDS_APART = 0.01


def check_sense(table: Table, quotes: Quotes, *, by_delta: bool) -> None:
    """Refuse, or warn of, what no market would quote. Strikes from deltas are sound by making."""
    context = table.context
    if not by_delta:
        _check_strikes(context, quotes)
    _check_level_of_vol(context, quotes, 0.0 if by_delta else _USUAL_VOLS[0])
    check_curves(context, quotes.curves, np.unique(quotes.expiry))
    _check_dates(table)
    _check_end_of_dividends(context, quotes)


def _check_strikes(context: Context, quotes: Quotes) -> None:
    strike, ratio = quotes.strike, quotes.strike / quotes.forward
    if ratio.min() > 3 or ratio.max() < 1 / 3:
        scale = (context.peek("strike_scale") or 1) / 10 ** np.round(np.log10(np.median(ratio)))
        raise InputError(
            f"The strikes run from {strike.min():g} to {strike.max():g}, far from the spot "
            f"{quotes.curves.spot:g}; check --spot, or give --strike-unit percent or ratio if they "
            f"are moneyness, call-delta if they are deltas, or --strike-scale {scale:g}."
        )
    if ratio.min() > 1.1 or ratio.max() < 0.9:
        context.warnings.append(
            f"Every strike is {'above' if ratio.min() > 1 else 'below'} the forward. Check the "
            "spot, and give --strike-unit if the strikes are moneyness or deltas."
        )


def _nearest_the_money(quotes: Quotes, among: Mask, count: int) -> list[NDArray[np.intp]]:
    """For each expiry, the rows of up to `count` quotes."""
    rows = np.flatnonzero(among)
    rows = rows[np.lexsort((np.abs(quotes.log_moneyness[rows]), quotes.expiry[rows]))]
    smiles = np.split(rows, np.flatnonzero(np.diff(quotes.expiry[rows])) + 1)
    return [smile[:count] for smile in smiles if len(smile)]


def _check_level_of_vol(context: Context, quotes: Quotes, lowest: float) -> None:
    rows = np.concatenate(_nearest_the_money(quotes, quotes.expiry > 0, 1))
    vol = float(np.median(quotes.implied_vol[rows]))
    if not lowest <= vol <= _USUAL_VOLS[1] and not context.has("vol_unit"):
        from_prices = "vols given in" not in context.details
        flags = "--date, --expiry-unit and --price-unit" if from_prices else "--vol-unit"
        context.warnings.append(
            f"The vol at the money is about {vol:.1%}, which is hard to believe. Check {flags}."
        )


def _check_dates(table: Table) -> None:
    context = table.context
    cells = {row[column] for column in table.find_all("last_trade")[:1] for row in table.rows}
    days = {str(cell)[:10] if str(cell)[4:5] == "-" else cell for cell in cells}
    traded = [min(found.values()) for found in map(date_readings, days) if found]
    # A day's slack allows for a stamp in another time zone.
    if traded and context.date and (max(traded) - context.date).days > 1:
        context.warnings.append(
            f"The quotes are taken to be of {context.date}, but an option last traded on "
            f"{max(traded)}. Check --date."
        )
    if context.futures and MONTHS_ONLY in context.details:
        context.warnings.append(
            "Options on futures seldom expire on third Fridays. Write their days in the file."
        )


def _check_end_of_dividends(context: Context, quotes: Quotes) -> None:
    """A regular schedule that stops well before the last expiry was probably cut short."""
    ex_dates, last = quotes.curves.ex_dates, quotes.expiry.max()
    if len(ex_dates) > 2 and last - ex_dates[-1] > 2 * np.diff(ex_dates).max():
        context.warnings.append(
            f"The dividends end at {ex_dates[-1]:.4g} years, and the quotes at {last:.4g}. Any "
            "later ones are taken as part of the borrow; add them to --dividends."
        )


def compare_vols(context: Context, quotes: Quotes, other: Floats, *, used: str) -> None:
    """Warn if a file's prices and vols disagree near the money.

    `quotes` come from what is `used`, "prices" or "vols", and `other` has each quote's vol by the
    other, in any unit, or NaN.
    """
    smiles = _nearest_the_money(quotes, np.isfinite(other), 6)
    is_smile = np.ptp(quotes.implied_vol) > _VOLS_APART * np.median(quotes.implied_vol)
    if not smiles or (is_smile and np.nanmin(other) == np.nanmax(other)):
        return  # one number in every row of a smile is a placeholder
    gaps = [np.log(other[rows] / quotes.implied_vol[rows]) for rows in smiles]
    if used == "prices" and np.median(np.concatenate(gaps)) > np.log(30):
        gaps = [gap - np.log(100) for gap in gaps]
    typical = float(np.median([np.median(gap) for gap in gaps]))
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


def compare_forwards(context: Context, curves: Curves, stated: dict[float, float]) -> None:
    """Warn if a chain's own forwards, by expiry in years, are not those of its prices."""
    gaps = {time: abs(level / float(curves.forward(time)) - 1) for time, level in stated.items()}
    if gaps and np.median(list(gaps.values())) > _FORWARDS_APART:
        time = max(gaps, key=gaps.__getitem__)
        context.warnings.append(
            f"At {time:.4g} years the file's forward is {stated[time]:.6g}, but its prices give "
            f"{curves.forward(time):.6g}, which was used. Check --exercise and --strike-scale."
        )


def check_curves(context: Context, curves: Curves, times: Floats) -> None:
    """Warn of a rate or a yield that is hard to believe at any of `times`, in years."""
    log_discount = np.log(curves.discount(times))
    if found := _unusual(-log_discount, times, _USUAL_RATES):
        remedy = (
            "Check --rate, which is a decimal: 0.5% is 0.005."
            if context.has("rate")
            else "Check --date, --rate-unit and, for a chain, --exercise; or give --rate."
        )
        context.warnings.append(f"The rate is {found}, which is hard to believe. {remedy}")
        return
    growth = linear_from_zero(times, curves.times, curves.log_forwards)
    found = _unusual(-log_discount - growth, times, _USUAL_YIELDS)
    if found and not context.futures:
        context.warnings.append(
            f"The {'borrow' if curves.dividends else 'yield'} is {found}, which is hard to "
            "believe. Check --spot, --rate, --dividend-yield and --dividends; for options on "
            "futures, give --underlying futures."
        )


def _unusual(integral: Floats, times: Floats, usual: tuple[float, float]) -> str | None:
    """The average rate that lies furthest outside the usual ones, if any does, and its time."""
    excess = np.maximum(usual[0] * times - integral, integral - usual[1] * times)
    worst = int(np.argmax(excess))
    if excess[worst] <= _TIMING_SLACK:
        return None
    return f"{integral[worst] / times[worst]:.1%} to {times[worst]:.4g} years"
