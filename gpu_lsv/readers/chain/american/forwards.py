"""The forwards and discount factors of a chain, if its options are American."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.errors import InputError
from gpu_lsv.readers.chain import parity
from gpu_lsv.readers.chain.american import recognise
from gpu_lsv.readers.chain.american.implied import (
    RATE_RANGE,
    Deliverable,
    european_pairs,
    implied_rate,
)
from gpu_lsv.readers.chain.implied_spot import Spots
from gpu_lsv.readers.chain.listing import Listing
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.table import Table

# Those nearest the spot. Deeper in the money, the premium is large and depends on the skew.
_PAIRS_FOR_FORWARD = 3
_SAME_SPOT = 3e-4
_SMALLEST_DIVIDEND = 0.001  # of the spot, that shows as a step in F·D
_YIELD_DOUBT = 0.01  # a year: the rate may not be flat, and F·D then drifts


def american_forwards(
    table: Table,
    chain: Listing,
    pairs: list[parity.Pairs],
    underlying: Deliverable,
    spots: Callable[[Floats, Floats], Spots],
) -> tuple[Deliverable, Floats, Floats] | None:
    """The underlying, and each expiry's forward and discount factor; None if European.

    `underlying` is a first guess, and `spots` gives the spot that goes with forwards and discounts.
    """
    context = table.context
    american, rate_known = recognise.stated_exercise(table, chain), context.has("rate")
    sample = recognise.telling_sample(pairs)
    if american is None:
        american, underlying = recognise.exercise_from_quotes(
            table, chain, sample, underlying, rate_known=rate_known
        )
    elif american:
        underlying = recognise.american_deliverable(
            table, chain, sample, underlying, rate_known=rate_known
        )
    if not american:
        return None
    if underlying.spot is None and not context.futures:
        context.on_futures("as their early exercise shows (else give --underlying spot)")
    near = [each.closest(_PAIRS_FOR_FORWARD, underlying.spot) for each in pairs]
    for _ in range(3):
        discount = np.array([underlying.discount(each.expiry) for each in near])
        european = [european_pairs(each, underlying) for each in near]
        forward = np.array(list(map(parity.implied_forward, european, discount)))
        if not (forward > 0).all():
            raise InputError(
                f"No forward explains the prices in {table.name} as those of American options; "
                "check --rate, --dividends and --exercise."
            )
        if underlying.spot is None:
            break
        spot = spots(forward, discount).behind_the_quotes
        if abs(spot / underlying.spot - 1) < _SAME_SPOT:
            break
        underlying = replace(underlying, spot=spot)
        if not rate_known:
            underlying = replace(underlying, rate=implied_rate(sample, underlying))
    if not rate_known:
        context.details["rate"] = f"{underlying.rate:.2%}, estimated from the American quotes"
        what = "the end of the range tried" if underlying.rate in RATE_RANGE else "an estimate"
        context.warnings.append(
            f"The rate of {underlying.rate:.2%} is {what}: American quotes show it poorly, "
            "and the vols of long puts depend on it. Give --rate."
        )
    if underlying.spot is not None and underlying.dividends is None:
        context.details["dividends"] = "not given, so each expiry has a continuous yield"
        _warn_of_steps(context, near, underlying.spot, forward * discount)
    return underlying, forward, discount


def _warn_of_steps(
    context: Context, pairs: list[parity.Pairs], spot: float, prepaid: Floats
) -> None:
    """A continuous yield lowers F·D evenly, and a dividend does so between two expiries."""
    times = np.array([0.0, *(each.expiry for each in pairs)])
    level = np.log([spot, *prepaid])
    even = max(level[0] - level[-1], 0) / times[-1] + _YIELD_DOUBT
    doubt = np.array([0.0, *(each.half_spread.min() for each in pairs)]) / spot
    # Entry (i, j) is for the span from expiry i to expiry j.
    fall = np.subtract.outer(level, level)
    excess = np.triu(fall + even * np.subtract.outer(times, times) - np.maximum.outer(doubt, doubt))
    start, end = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[start, end] > _SMALLEST_DIVIDEND:
        first, last = (time_in_words(times[place], context.date) for place in (start, end))
        context.warnings.append(
            f"The quotes show a discrete dividend: the forward loses {fall[start, end]:.2%} "
            f"between {first} and {last}. A continuous yield was used, "
            "which misjudges the early exercise of calls; give --dividends."
        )
