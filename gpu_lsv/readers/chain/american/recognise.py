"""Whether a chain's options are American: by --exercise, a column, the root or the quotes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.errors import InputError
from gpu_lsv.readers.chain import parity
from gpu_lsv.readers.chain.american.implied import Deliverable, european_pairs, implied_rate
from gpu_lsv.readers.chain.listing import Listing
from gpu_lsv.readers.chain.parity import Pairs
from gpu_lsv.readers.context import Standing
from gpu_lsv.readers.tables import roots
from gpu_lsv.readers.tables.contracts import symbol_columns
from gpu_lsv.readers.tables.table import Table

_STYLES = {
    **dict.fromkeys(("a", "amer", "american"), True),
    **dict.fromkeys(("e", "eu", "euro", "european"), False),
}
_SAMPLE_EXPIRIES, _SAMPLE_PAIRS = 4, 14
# American, if taking the premiums off leaves less than this share of the bend in C − P. Nearly
# all roots with US symbols are American, so there the quotes must speak against it.
_BEND_LEFT, _BEND_LEFT_IF_LISTED = 0.7, 1.2
_LOWEST_RATE = -0.02
_LEAST_INTEREST = 0.01  # r·T; below it, early exercise on a future moves a 30% vol by under 10 bp
_ROUNDING = 0.4  # of a tick; rounding alone leaves C − P a third of one from its line
_SHORT_EXPIRY = 1 / 12  # years; before it, early exercise moves a vol by a few basis points


def stated_exercise(table: Table, chain: Listing) -> bool | None:
    """Whether the options are American, if the user, a column or a well-known root says."""
    if given := table.context.option("exercise"):
        return _conclude(table, given == "american", "from --exercise")
    for column in table.find_all("style")[:1]:
        styles = {_STYLES.get(str(row[column]).lower()) for row in table.rows} - {None}
        if len(styles) > 1:
            raise InputError(
                f"{table.name}, {table.column(column).across} has both American and European "
                "options; keep one kind, or give --exercise with --root."
            )
        if styles:
            return _conclude(table, True in styles, f"from {table.column(column).across}")
    for root in np.unique(chain.root).tolist():
        if root in roots.EUROPEAN_ROOTS | roots.AMERICAN_ROOTS:
            return _conclude(table, root in roots.AMERICAN_ROOTS, f"from the root {root}")
    return None


def exercise_without_pairs(table: Table, chain: Listing) -> bool:
    """The best guess for a chain whose prices cannot show how they are exercised."""
    one_sided = chain.is_call.all() or not chain.is_call.any()
    if one_sided and symbol_columns(table):
        return _by_unknown_root(table, chain)
    return _assume(table, "as too few strikes have both a call and a put to tell", False, "open")


def _by_unknown_root(table: Table, chain: Listing) -> bool:
    return _assume(
        table, f"as the root {chain.root[0]} is not that of a known index", True, "usual"
    )


def _assume(table: Table, reason: str, american: bool, standing: Standing) -> bool:
    styles = ("american", "european") if american else ("european", "american")
    question = "whether its options are American, as on US stocks and funds, or European"
    # A listed root is American whatever faults its quotes have, so nothing else is tried.
    tried = styles[:1] if standing == "usual" else styles
    style = table.context.assume("exercise", question, *tried, standing=standing)
    return _conclude(table, style == "american", reason if style == styles[0] else "as assumed")


def exercise_from_quotes(
    table: Table,
    chain: Listing,
    sample: list[Pairs],
    underlying: Deliverable,
    *,
    rate_known: bool,
) -> tuple[bool, Deliverable]:
    """Whether the options are American, and the underlying with the rate that they then imply.

    For European options C − P is a straight line in the strike, and early exercise bends it.
    """
    if not sample:
        return exercise_without_pairs(table, chain), underlying
    rounding = _ROUNDING * _tick(chain)
    if _obeys_parity(sample, rounding):
        why = "as the quotes obey put-call parity"
        # On a future, calls and puts gain alike, so near the money the line tilts and hardly bends.
        rate = parity.mean_rate(sample)[0]
        matters = rate * sample[-1].expiry > _LEAST_INTEREST
        if matters and (table.context.futures or _may_be_on_futures(table)):
            futures = replace(underlying, spot=None)
            if _obeys_parity(_without_premiums(sample, replace(futures, rate=rate)), rounding):
                return _assume(table, why, False, "open"), _with_rate(sample, futures, rate_known)
        return _conclude(table, False, why), underlying
    left, underlying = _best_deliverable(table, sample, underlying, rounding, rate_known)
    listed = bool(symbol_columns(table))
    if left < _BEND_LEFT:
        why = f"as early exercise explains {1 - left:.0%} of the quotes' departure from parity"
        return _conclude(table, True, why), underlying
    rate, error = parity.mean_rate(sample)
    if rate + 3 * error < _LOWEST_RATE:  # whatever the dividends, early exercise steepens the line
        why = f"as European options would need a rate of {rate:.1%}"
        return _conclude(table, True, why), underlying
    if listed and left < _BEND_LEFT_IF_LISTED:
        return _by_unknown_root(table, chain), underlying
    why = "as the quotes show no premium for early exercise"
    if left < _BEND_LEFT_IF_LISTED and sample[-1].expiry > _SHORT_EXPIRY:
        return _assume(table, why, False, "open"), underlying
    return _conclude(table, False, why), underlying


def american_deliverable(
    table: Table, chain: Listing, sample: list[Pairs], underlying: Deliverable, *, rate_known: bool
) -> Deliverable:
    """The underlying of options that are known to be American, with the rate that they imply."""
    if sample and _may_be_on_futures(table):
        rounding = _ROUNDING * _tick(chain)
        return _best_deliverable(table, sample, underlying, rounding, rate_known)[1]
    return _with_rate(sample, underlying, rate_known)


def _may_be_on_futures(table: Table) -> bool:
    """Whether they were taken to be on a spot only for want of any sign."""
    context = table.context
    is_told = any(map(context.has, ("underlying", "dividend_yield", "dividends")))
    is_asked = context.futures or "underlying" in context.assumptions
    return not (is_told or is_asked or symbol_columns(table))


def _best_deliverable(
    table: Table, sample: list[Pairs], underlying: Deliverable, rounding: float, rate_known: bool
) -> tuple[float, Deliverable]:
    """The share of the bend in C − P that early exercise leaves, and the underlying that does so.

    A future costs nothing to carry, so its calls are exercised as early as its puts.
    """
    as_quoted = np.array(list(map(parity.bend, sample)))

    def bend_left(trial: Deliverable) -> tuple[float, Deliverable]:
        trial = _with_rate(sample, trial, rate_known)
        without = np.array(list(map(parity.bend, _without_premiums(sample, trial))))
        shares = (without + rounding / 4) / (as_quoted + rounding / 4)
        # A geometric mean, so that one expiry with a bad price does not decide.
        return float(np.exp(np.mean(np.log(shares)))), trial

    left, found = bend_left(underlying)
    if _may_be_on_futures(table):
        left_by_futures, futures = bend_left(replace(underlying, spot=None))
        if left_by_futures < _BEND_LEFT * left:
            return left_by_futures, futures
    return left, found


def _with_rate(sample: list[Pairs], underlying: Deliverable, rate_known: bool) -> Deliverable:
    return underlying if rate_known else replace(underlying, rate=implied_rate(sample, underlying))


def _without_premiums(sample: list[Pairs], underlying: Deliverable) -> list[Pairs]:
    return [european_pairs(pairs, underlying, rough=True) for pairs in sample]


def _obeys_parity(sample: list[Pairs], rounding: float) -> bool:
    bends = list(map(parity.bend, sample))
    return bool(np.median(bends) < rounding and bends[-1] < rounding)


def telling_sample(pairs: list[Pairs]) -> list[Pairs]:
    """A few pairs of the longest well-quoted expiries, where early exercise is worth the most."""
    most = max(len(each.strike) for each in pairs)
    enough = max(min(most // 2, _SAMPLE_PAIRS), parity.FEWEST_PAIRS_FOR_SLOPE)
    usable = [each for each in pairs if len(each.strike) >= enough]
    return [each.thinned(_SAMPLE_PAIRS) for each in usable[-_SAMPLE_EXPIRIES:]]


def _tick(chain: Listing) -> float:
    """The last decimal place that the prices use."""
    prices = np.concatenate([chain.bid, chain.ask])
    for places in range(7):
        if np.allclose(prices, prices.round(places), rtol=0, atol=1e-9):
            break
    return 10.0**-places


def _conclude(table: Table, american: bool, reason: str) -> bool:
    table.context.details["exercise"] = f"{'American' if american else 'European'}, {reason}"
    return american
