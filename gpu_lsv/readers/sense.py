"""The check of sense that follows every reader, whatever the layout.

A file can be read without a fault and still be misunderstood. What cannot be a market is refused,
and what is unlikely is warned of, each with the flag that settles it.
"""

from __future__ import annotations

import re

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.parsing import date_readings
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves, linear_from_zero
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.evidence import PARITY_RATE, nearest_the_money, vols_agree
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.readers.tables.titles import title_text

# Wider than the rates of the major currencies in the last forty years.
_USUAL_RATES = (-0.015, 0.2)
# Funding spreads make a yield a little negative, and a stock that is hard to borrow a high one.
_USUAL_YIELDS = (-0.1, 0.25)
# A forward or a discount factor may be off by this much from timing alone, whatever its expiry.
_TIMING_SLACK = 0.005
_BELIEVABLE = "believable rates"
_USUAL_VOLS = (0.02, 2.5)  # at the money; a pegged currency is lower
# Words that make a quote something else than it was read as: in a column's name, and in a title.
_OTHER_VOLS = r"\b(variances?|normal|bachelier|local|total|daily)\b"
_OTHER_PRICES = r"%|\b(pct|percent|bps?|cents|pence|pips|ticks)\b"
_OTHER_SURFACES = (
    r"\b(total|implied) variances?\b|\b(normal|bachelier|local) (implied )?vol(s|atilit\w+)?\b"
)
_TWO_DIGITS = re.compile(r"(\d\d)([-/.])(\d\d)\2(\d\d)")


def check_sense(table: Table, quotes: Quotes, *, by_delta: bool) -> None:
    """Refuse, or warn of, what no market would quote. Strikes from deltas are sound by making."""
    context = table.context
    if not by_delta:
        _check_strikes(context, quotes)
    _check_level_of_vol(context, quotes, 0.0 if by_delta else _USUAL_VOLS[0])
    check_curves(context, quotes.curves, np.unique(quotes.expiry))
    _check_names(table)
    _check_dates(table)
    _check_year_first(table, quotes)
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


def _is_dated(context: Context) -> bool:
    """Whether the file has both its day and its expiries' days, so no time can be misread."""
    dates = context.details.get("expiries given as", "").startswith("dates")
    return dates and "date from" in context.details and "expiry_rule" not in context.assumptions


def _check_level_of_vol(context: Context, quotes: Quotes, lowest: float) -> None:
    rows = np.concatenate(nearest_the_money(quotes, quotes.expiry > 0, 1))
    vol = float(np.median(quotes.implied_vol[rows]))
    from_prices = "vols given in" not in context.details
    confirmed = vols_agree(context) or (from_prices and vol > lowest and _is_dated(context))
    if not (lowest <= vol <= _USUAL_VOLS[1] or context.has("vol_unit") or confirmed):
        flags = "--date, --expiry-unit and --price-unit" if from_prices else "--vol-unit"
        flags = "the parameters and the forwards" if "smiles" in context.details else flags
        context.warnings.append(
            f"The vol at the money is about {vol:.1%}, which is hard to believe. Check {flags}."
        )


def _check_names(table: Table) -> None:
    """A column is known by its name without the brackets, which may say that it is not that."""
    context = table.context
    has_vols = "vols given in" in context.details
    quoted = ("vol", "bid_vol", "ask_vol", "atm") if has_vols else ("bid", "ask", "price")
    names = [
        str(table.header[column])
        for column in sorted(table.used)
        if set(table.roles[column][0].split()) & set(quoted)
        if re.search(_OTHER_VOLS if has_vols else _OTHER_PRICES, str(table.header[column]), re.I)
    ]
    if has_vols:
        lines = (*title_text(table), str(table.header[0]))
        names += [line.expandtabs(1) for line in lines if re.search(_OTHER_SURFACES, line, re.I)]
    if names and not context.has("vol_unit" if has_vols else "price_unit"):
        context.warnings.append(
            f"The file says {names[0]!r}, but it was read as "
            + (
                "annual Black implied vols. Convert it to those, or confirm with --vol-unit."
                if has_vols
                else "prices in the unit of the strikes. Convert it, or confirm with --price-unit."
            )
        )


def _check_year_first(table: Table, quotes: Quotes) -> None:
    """Read as a day first, 26-03-20 is in 2020: days that are taken for years scatter widely."""
    cells = {str(row[column]) for column in table.find_all("expiry")[:1] for row in table.rows}
    found = [_TWO_DIGITS.fullmatch(cell) for cell in cells]
    if not (found and all(found)) or table.context.has("date_order"):
        return
    firsts, lasts = ([int(one[group]) for one in found if one] for group in (1, 4))
    is_odd = quotes.expiry.min() > 1 or "expired" in table.context.dropped
    if is_odd and np.ptp(firsts) <= min(np.ptp(lasts), 3):
        table.context.warnings.append(
            f"Expiries such as {min(cells)} were read with the year last. If it comes first, "
            "write them as YYYY-MM-DD; if not, confirm with --date-order."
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


def _check_end_of_dividends(context: Context, quotes: Quotes) -> None:
    """A regular schedule that stops well before the last expiry was probably cut short."""
    ex_dates, last = quotes.curves.ex_dates, quotes.expiry.max()
    if len(ex_dates) > 2 and last - ex_dates[-1] > 2 * np.diff(ex_dates).max():
        ends = [time_in_words(time, context.date) for time in (ex_dates[-1], last)]
        context.warnings.append(
            f"The dividends end at {ends[0]}, and the quotes at {ends[1]}. Any "
            "later ones are taken as part of the borrow; add them to --dividends."
        )


def check_curves(context: Context, curves: Curves, times: Floats) -> None:
    """Warn of a rate or a yield that is hard to believe at any of `times`, in years."""
    log_discount = np.log(curves.discount(times))
    # Put-call parity confirms a high rate if the time is sure, or if the rate is given as well.
    by_parity = context.misfits.get(PARITY_RATE, np.inf) <= 1
    confirmed = vols_agree(context) or (by_parity and (context.has("rate") or _is_dated(context)))
    usual_rates = (_USUAL_RATES[0], np.inf) if confirmed else _USUAL_RATES
    context.misfits[_BELIEVABLE] = 0.0
    if found := _unusual(context, -log_discount, times, usual_rates):
        context.misfits[_BELIEVABLE] = np.inf
        remedy = (
            "Check --rate, which is a decimal: 0.5% is 0.005."
            if context.has("rate")
            else "Check --date, --rate-unit and, for a chain, --exercise; or give --rate."
        )
        context.warnings.append(f"The rate is {found}, which is hard to believe. {remedy}")
        return
    growth = linear_from_zero(times, curves.times, curves.log_forwards)
    found = _unusual(context, -log_discount - growth, times, _USUAL_YIELDS)
    if found and not context.futures:
        context.misfits[_BELIEVABLE] = np.inf
        context.warnings.append(
            f"The {'borrow' if curves.dividends else 'yield'} is {found}, which is hard to "
            "believe. Check --spot, --rate, --dividend-yield and --dividends; for options on "
            "futures, give --underlying futures."
        )


def _unusual(
    context: Context, integral: Floats, times: Floats, usual: tuple[float, float]
) -> str | None:
    """The average rate that lies furthest outside the usual ones, if any does, and its time."""
    excess = np.maximum(usual[0] * times - integral, integral - usual[1] * times)
    worst = int(np.argmax(excess))
    if excess[worst] <= _TIMING_SLACK:
        return None
    return f"{integral[worst] / times[worst]:.1%} to {time_in_words(times[worst], context.date)}"
