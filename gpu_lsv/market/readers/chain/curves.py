"""One spot, forward curve and discount curve for a whole option chain."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.readers import carry
from gpu_lsv.market.readers.chain import parity
from gpu_lsv.market.readers.chain.book import Book
from gpu_lsv.market.readers.context import Context
from gpu_lsv.market.readers.given import given_rate
from gpu_lsv.market.readers.tables.table import Mask, Table

_STALE_SPOT = 0.001


def chain_curves(table: Table, book: Book) -> tuple[Curves, Mask]:
    """The curves, and which options they serve. `book` is sorted by expiry and strike."""
    context = table.context
    pairs = _pairs(book)
    if not pairs:
        return _without_parity(table), np.ones(len(book.expiry), dtype=bool)
    context.overrule("dividend_yield", "the forwards come from put-call parity")
    times = np.array([each.expiry for each in pairs])
    discount = _discounts(table, pairs, times)
    forward = np.array([parity.implied_forward(p, d) for p, d in zip(pairs, discount, strict=True)])
    if (forward <= 0).any():
        raise _not_parity(table, "a negative forward")
    doubt = np.array([each.half_spread.min() for each in pairs]) / forward
    sound = ~parity.stale_expiries(times, forward * discount, doubt)
    curves = Curves.from_forwards(
        spot=_spot(table, times[sound], forward[sound]),
        expiry=times[sound],
        forward=forward[sound],
        discount=discount[sound],
    )
    context.details["forwards"] = (
        f"by put-call parity at {sound.sum()} expiries, from {forward[sound][0]:.6g} "
        f"to {forward[sound][-1]:.6g}"
    )
    return curves, _served(context, book, times[sound], times[~sound])


def _pairs(book: Book) -> list[parity.Pairs]:
    twin = np.flatnonzero((np.diff(book.expiry) == 0) & (np.diff(book.strike) == 0))
    puts, calls = book.select(twin), book.select(twin + 1)
    half_spread = (calls.ask - calls.bid + puts.ask - puts.bid) / 2
    times, starts = np.unique(calls.expiry, return_index=True)
    columns = (np.split(x, starts[1:]) for x in (calls.strike, calls.mid, puts.mid, half_spread))
    return [parity.near_the_money(*each) for each in zip(times, *columns, strict=False)]


def _discounts(table: Table, pairs: list[parity.Pairs], times: Floats) -> Floats:
    context = table.context
    found = [(p.expiry, *estimate) for p in pairs if (estimate := parity.discount_estimate(p))]
    at, discount, error = np.array(found).reshape(-1, 3).T
    # Rates between −20% and 70%, with room for the noise of short expiries.
    believable = (discount > 0.8 * np.exp(-0.7 * at)) & (discount < 1.2 * np.exp(0.2 * at))
    if found and not believable.any():
        raise _not_parity(table, f"a discount factor of {np.median(discount):.3g}")
    rate = given_rate(context)
    if rate is not None:
        context.details["rate"] += ", from --rate and not from parity"
        return Curves.from_rates(spot=1.0, rate=rate).discount(times)
    if not found:
        raise InputError(
            f"{table.name} has no expiry with three strikes quoted as both call and put, so "
            "parity gives no discount factor; give --rate."
        )
    smooth = parity.smooth_discounts(at[believable], discount[believable], error[believable], times)
    rates = -np.log(smooth) / times
    context.details["rate"] = (
        f"by put-call parity, smoothed, from {rates[0]:.2%} to {rates[-1]:.2%}"
    )
    return smooth


def _not_parity(table: Table, result: str) -> InputError:
    return InputError(
        f"The prices in {table.name} break put-call parity: they give {result}. Check that calls "
        "and puts are not swapped and that prices and strikes are in one unit. If the bids and "
        "asks are vols, name those columns bid_vol and ask_vol."
    )


def _spot(table: Table, times: Floats, forward: Floats) -> float:
    context = table.context
    implied = carry.spot_from_forwards(context, times, forward, np.ones(len(times)), None, 0.0)[0]
    stated = carry.stated_spot(table)
    given = context.option("spot")
    if given is not None:
        gap = abs(np.log(given / implied))
        if gap > 0.1 + 0.3 * times[0]:
            raise InputError(
                f"--spot is {given:g} but the options of {table.name} imply {implied:.6g}; "
                "correct it or leave it out."
            )
        if gap > _STALE_SPOT:
            context.warnings.append(
                f"--spot {given:g} is {gap:.2%} from the {implied:.6g} that the options imply. "
                "The forwards follow the options, so the gap becomes drift before the first expiry."
            )
        context.details["spot"] = f"{given:.10g}, from --spot"
        return float(given)
    # A distant first expiry says little about today, and the file's own spot is then the better.
    if stated and times[0] > 0.1 and abs(np.log(stated[0] / implied)) < 0.1 * times[0]:
        context.details["spot"] = f"{stated[0]:.10g}, from {stated[1]}"
        return stated[0]
    beside = f" (the file states {stated[0]:.6g})" if stated else ""
    context.details["spot"] = f"{implied:.6g}, from the front forward{beside}"
    return implied


def _served(context: Context, book: Book, sound: Floats, stale: Floats) -> Mask:
    """Options whose forward is implied, or lies between two that are."""
    is_stale = np.isin(book.expiry, stale)
    inside = (book.expiry >= sound[0]) & (book.expiry <= sound[-1])
    context.drop("stale expiry", is_stale.sum())
    context.drop("no forward", np.sum(~inside & ~is_stale))
    if len(stale):
        context.warnings.append(
            f"The expiries at {_listed(stale)} years were dropped: their forwards are out of line "
            "with their neighbours', as when quotes are stale."
        )
    between = np.setdiff1d(book.expiry[inside & ~is_stale], sound)
    if len(between):
        context.warnings.append(
            f"The expiries at {_listed(between)} years have no strike with both a call and a put, "
            "so their forwards are interpolated."
        )
    return inside & ~is_stale


def _listed(times: Floats) -> str:
    return ", ".join(f"{time:.4g}" for time in times[:8]) + (", ..." if len(times) > 8 else "")


def _without_parity(table: Table) -> Curves:
    """Curves from the options given, for a chain of calls alone, or of one option a strike."""
    context = table.context
    spot = carry.choose_spot(context, carry.stated_spot(table))
    rate = given_rate(context)
    if spot is None or rate is None:
        raise InputError(
            f"{table.name} has no strike with both a call and a put quoted, so parity gives no "
            "forward; give --spot and --rate, and --dividend-yield if there is one."
        )
    dividend_yield = context.option("dividend_yield") or 0.0
    context.details["dividend yield"] = f"{dividend_yield:g}"
    return Curves.from_rates(spot=spot, rate=rate, dividend_yield=dividend_yield)
