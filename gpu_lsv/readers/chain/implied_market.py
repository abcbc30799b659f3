"""One spot, forward curve and discount curve for a whole option chain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import expiry_name
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves, ZeroCurve
from gpu_lsv.readers import carry
from gpu_lsv.readers.chain import parity
from gpu_lsv.readers.chain.american import recognise
from gpu_lsv.readers.chain.american.forwards import american_forwards
from gpu_lsv.readers.chain.american.implied import Deliverable
from gpu_lsv.readers.chain.implied_spot import NEAR_EXPIRY, Spots, spot_from_exercise
from gpu_lsv.readers.chain.listing import Listing
from gpu_lsv.readers.chain.price_units import stated_forwards
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.given import given_dividends, given_rate
from gpu_lsv.readers.tables.contracts import symbol_columns
from gpu_lsv.readers.tables.evidence import PARITY_RATE
from gpu_lsv.readers.tables.roots import AMERICAN_ROOTS, EUROPEAN_ROOTS
from gpu_lsv.readers.tables.table import Mask, Table

_CENTRED = 0.005
_RATES_APART = 0.015  # more than options fund above any rate that a user may take


@dataclass(frozen=True, kw_only=True)
class ChainMarket:
    """What a chain's prices say of everything but the vols."""

    curves: Curves
    served: Mask  # the options that have a forward
    american: Deliverable | None  # what exercise delivers, or None if the options are European


def chain_market(table: Table, chain: Listing) -> ChainMarket:
    """The curves and the exercise of a chain that is sorted by expiry, strike and side."""
    context = table.context
    pairs = parity.pairs_of(chain)
    if not pairs:
        return _without_parity(table, chain)
    times = np.array([each.expiry for each in pairs])
    _settle_lone_underlying(table, chain, times)
    rate = given_rate(context)
    discount = _discounts(table, pairs, times, rate)
    forward = np.array([parity.implied_forward(p, d) for p, d in zip(pairs, discount, strict=True)])
    if (forward <= 0).any():
        raise _not_parity(table, "a negative forward")
    doubt = np.array([each.half_spread.min() for each in pairs]) / forward
    sound = _sound_expiries(table, times, forward * discount, doubt)
    stated = carry.stated_spot(table)
    if context.futures and context.has("dividends"):
        raise InputError(
            "Futures pay no dividends; leave out --dividends, or give --underlying spot."
        )
    level = context.peek("spot") or (stated[0] if stated else forward[sound][0])
    dividends = given_dividends(context, level)

    def spots(stated: tuple[float, str] | None, forward: Floats, discount: Floats) -> Spots:
        return Spots.of(table, stated, times[sound], forward[sound], discount[sound], dividends)

    if_american = stated
    if stated is None and times[0] > NEAR_EXPIRY and not context.futures:
        if_american = spot_from_exercise(chain)
    underlying = Deliverable(
        spot=None if context.futures else spots(if_american, forward, discount).behind_the_quotes,
        rate=0.0 if rate is None else rate,
        dividends=dividends,
    )
    american = american_forwards(table, chain, pairs, underlying, partial(spots, if_american))
    if american:
        stated, (underlying, forward, discount) = if_american, american
    else:
        _compare_rates(context, pairs, times, discount)
    curves = Curves.from_forwards(
        spot=spots(stated, forward, discount).choose(),
        expiry=times[sound],
        forward=forward[sound],
        discount=discount[sound],
        dividends=dividends,
    )
    if "underlying" in context.assumptions:  # exchanges list strikes around the underlying's price
        off_centre = abs(np.log(np.median(np.unique(chain.strike)) / curves.spot))
        context.misfits["strikes centred on the underlying"] = off_centre / _CENTRED
    context.details["forwards"] = (
        f"by put-call parity at {sound.sum()} expiries, from {forward[sound][0]:.6g} "
        f"to {forward[sound][-1]:.6g}"
        if sound.sum() > 1
        else f"by put-call parity, {forward[0]:.6g}"
    )
    return ChainMarket(
        curves=curves,
        served=_served(context, chain, times[sound], times[~sound]),
        american=underlying if american else None,
    )


def _settle_lone_underlying(table: Table, chain: Listing, times: Floats) -> None:
    """Forwards that span too little time cannot show whether they grow from a spot."""
    context = table.context
    is_told = any(map(context.has, ("underlying", "spot", "dividend_yield", "dividends")))
    is_named = symbol_columns(table) or set(chain.root) & (EUROPEAN_ROOTS | AMERICAN_ROOTS)
    if is_told or is_named or context.futures or np.ptp(times) > carry.SHORTEST_SPAN:
        return
    if not carry.stated_spot(table):
        carry.assume_a_spot(context, "open")


def _discounts(
    table: Table, pairs: list[parity.Pairs], times: Floats, rate: float | ZeroCurve | None
) -> Floats:
    context = table.context
    found = [(p.expiry, *estimate) for p in pairs if (estimate := parity.discount_estimate(p))]
    at, discount, error = np.array(found).reshape(-1, 3).T
    # Rates between −20% and 70%, with room for the noise of short expiries.
    believable = (discount > 0.8 * np.exp(-0.7 * at)) & (discount < 1.2 * np.exp(0.2 * at))
    if found and not believable.any():
        slope = float(np.median(discount))
        scale = 10.0 ** np.round(np.log10(slope)) if slope > 0 else 1.0
        remedy = (
            f" If the strikes are {1 / scale:g} times too large, give --strike-scale {scale:g}."
        )
        raise _not_parity(table, f"a discount factor of {slope:.3g}", remedy if scale != 1 else "")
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


def _compare_rates(
    context: Context, pairs: list[parity.Pairs], times: Floats, discount: Floats
) -> None:
    """Warn if --rate is not the rate in European prices."""
    found, error = parity.mean_rate(pairs)
    given = float(-np.log(discount[-1]) / times[-1])
    zero_rates = -np.log(discount) / times
    outside = max(zero_rates.min() - found, found - zero_rates.max(), 0)
    if np.isfinite(error):
        context.misfits[PARITY_RATE] = outside / (_RATES_APART + 3 * error)
    if context.has("rate") and context.misfits.get(PARITY_RATE, 0) > 1:
        context.warnings.append(
            f"--rate gives {given:.2%}, but the prices, read as European, show {found:.2%}. Check "
            "it, and give --exercise american if they are American."
        )


def _not_parity(table: Table, result: str, remedy: str = "") -> InputError:
    return InputError(
        f"The prices in {table.name} break put-call parity: they give {result}. Check that calls "
        "and puts are not swapped and that prices and strikes are in one unit. If the bids and "
        f"asks are vols, name those columns bid_vol and ask_vol.{remedy}"
    )


def _sound_expiries(table: Table, times: Floats, prepaid: Floats, doubt: Floats) -> Mask:
    """The expiries to keep. A few out of line are stale; many are futures, and all are kept."""
    context = table.context
    stale = parity.stale_expiries(times, prepaid, doubt)
    undecided = not (context.futures or context.has("underlying") or symbol_columns(table))
    if undecided and stale.sum() >= max(2, len(times) / 4):
        context.on_futures("as the forwards do not follow one spot (else give --underlying spot)")
    return ~stale | context.futures


def _served(context: Context, chain: Listing, sound: Floats, stale: Floats) -> Mask:
    """Options whose forward is implied, or lies between two that are."""
    is_stale = np.isin(chain.expiry, stale)
    inside = (chain.expiry >= sound[0]) & (chain.expiry <= sound[-1])
    if context.futures:  # one future says nothing of the next
        inside = np.isin(chain.expiry, sound)
    context.drop("stale expiry", is_stale.sum())
    context.drop("no forward", np.sum(~inside & ~is_stale))
    if len(stale):
        context.warnings.append(
            f"The expiries {_listed(context, stale)} were dropped: their forwards are out of line "
            "with their neighbours', as when quotes are stale. For options on futures, give "
            "--underlying futures."
        )
    between = np.setdiff1d(chain.expiry[inside & ~is_stale], sound)
    if len(between):
        context.warnings.append(
            f"The expiries {_listed(context, between)} have no strike with both a call and a put, "
            "so their forwards are interpolated."
        )
    return inside & ~is_stale


def _listed(context: Context, times: Floats) -> str:
    names = ", ".join(expiry_name(time, context.date) for time in times[:8])
    return names + (", ..." if len(times) > 8 else "")


def _without_parity(table: Table, chain: Listing) -> ChainMarket:
    """The market as it is given, for a chain of calls alone, or of one option a strike."""
    context = table.context
    spot = carry.choose_spot(context, carry.stated_spot(table))
    rate = given_rate(context)
    forwards = stated_forwards(chain)
    if context.has("forward") and np.ptp(chain.expiry) == 0:
        forwards = {chain.expiry[0]: context.option("forward")}
    if (spot is None and not forwards) or rate is None:
        raise InputError(
            f"{table.name} has no strike with both a call and a put quoted, so parity gives no "
            + (
                "discount factor; give --rate."
                if forwards
                else "forward; give --spot and --rate, and --dividend-yield if there is one."
            )
        )
    served = np.ones(len(chain.expiry), dtype=bool)
    if forwards:
        times, forward = np.array(list(forwards.items())).T
        curves = carry.curves_from_forwards(
            context, times, spot, forward, carry.as_curve(rate), None
        )
        context.details["forwards"] = "as given"
        context.overrule("dividend_yield", "the forwards and the rate already settle it")
        served = _served(context, chain, times, times[:0])
    else:
        assert spot is not None
        income = carry.as_curve(context.option("dividend_yield"))
        if income is not None:
            context.details["dividend yield"] = f"{income.zero_rate[0]:g}"
        curves = carry.curves_from_rates(
            context, np.unique(chain.expiry), spot, carry.as_curve(rate), income
        )
    american = recognise.stated_exercise(table, chain)
    if american is None:
        american = recognise.exercise_without_pairs(table, chain)
    underlying = Deliverable(
        spot=None if context.futures else curves.spot, rate=rate, dividends=curves.dividends
    )
    return ChainMarket(curves=curves, served=served, american=underlying if american else None)
