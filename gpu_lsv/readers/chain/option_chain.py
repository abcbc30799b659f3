"""An option chain with prices, turned into out-of-the-money vols with their bids and asks."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import expiry_name, time_in_words
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.pure_stock import pure_vol
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.chain.american.implied import european_vols
from gpu_lsv.readers.chain.european_vols import black_prices, black_vols
from gpu_lsv.readers.chain.implied_market import ChainMarket, chain_market
from gpu_lsv.readers.chain.listing import Listing, price_roles, read_listing
from gpu_lsv.readers.chain.price_units import from_coin, settle_units, stated_forwards
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables import evidence
from gpu_lsv.readers.tables.table import Mask, Table

_JOIN_MARGIN = 0.002


def read_chain(table: Table) -> Quotes:
    """The quotes in a chain, sorted by expiry and strike. Every option is kept or counted."""
    context = table.context
    has_spread = price_roles(table.header) != ("price", "price")
    chain = _one_quote_each(context, _tradable(context, read_listing(table)))
    _require_some(table, len(chain.expiry))
    chain, market = _market(table, chain)
    curves = market.curves
    chain = _drop(context, chain, "in the money", _in_the_money(chain, curves))
    bid, mid, ask = _vols(chain, market)
    priced = np.isfinite(bid + mid + ask)
    reason = "outside the price bounds" + " or worth exercising" * bool(market.american)
    context.drop(reason, np.sum(~priced))
    # An American option may be worth only its exercise, but never less.
    exercise = np.where(chain.is_call, 1, -1) * (curves.spot - chain.strike)
    impossible = chain.ask < exercise if market.american and not context.futures else ~priced
    context.misfits["the bounds on prices"] = 2.0 * np.sum(impossible)
    priced[priced] = _above_the_floor(context, curves, chain.select(priced), mid[priced])
    _require_some(table, int(priced.sum()))
    quotes = Quotes(
        expiry=chain.expiry[priced],
        strike=chain.strike[priced],
        implied_vol=mid[priced],
        curves=curves,
        bid_vol=bid[priced] if has_spread else None,
        ask_vol=ask[priced] if has_spread else None,
    )
    context.details["vols"] = f"from {'mid ' * has_spread}prices, " + (
        "less the premium for early exercise" if market.american else "as European options"
    )
    if not has_spread:
        context.warnings.append(
            "The chain has prices but no bids and asks. Prices from different times make a "
            "ragged smile, and no spread says which to trust."
        )
    _warn_of_gaps_at_the_forward(context, quotes)
    evidence.compare_vols(context, quotes, chain.stated_vol[priced], used="prices")
    evidence.compare_deltas(context, quotes, chain.is_call[priced], chain.stated_delta[priced])
    evidence.compare_forwards(context, curves, stated_forwards(chain))
    return quotes


def _market(table: Table, chain: Listing) -> tuple[Listing, ChainMarket]:
    """The options that have a forward, with prices and strikes in currency, and their market."""
    chain, in_coin = settle_units(table, chain)
    if not in_coin:
        market = chain_market(table, chain)
        return chain.select(market.served), market
    if table.context.option("exercise") == "american":
        raise InputError(
            f"{table.name} has prices in coin, which are read only as European; leave out "
            "--exercise, or give --price-unit currency."
        )
    table.context.details["exercise"] = "European, as the prices are in coin"
    chain, curves = from_coin(table, chain)
    return chain, ChainMarket(curves=curves, served=chain.expiry > 0, american=None)


def _require_some(table: Table, count: int) -> None:
    if count == 0:
        dropped = ", ".join(f"{n:,} {why}" for why, n in table.context.dropped.items())
        raise InputError(
            f"{table.name} has no usable option ({dropped}); check --date, and that the file was "
            "saved while the market was quoted. --columns price=NAME reads last prices instead."
        )


def _drop(context: Context, chain: Listing, reason: str, bad: Mask) -> Listing:
    context.drop(reason, bad.sum())
    return chain.select(~bad)


def _tradable(context: Context, chain: Listing) -> Listing:
    chain = _drop(context, chain, "expired", chain.expiry <= 0)
    chain = _drop(context, chain, "zero bid", ~(chain.bid > 0))
    chain = _drop(context, chain, "no ask", ~(chain.ask > 0))
    return _drop(context, chain, "crossed", chain.bid > chain.ask)


def _one_quote_each(context: Context, chain: Listing) -> Listing:
    """Sort by expiry, strike and side, keeping the best-quoted root and the tightest repeat."""
    chain = _drop(context, chain, "second root at one expiry", _lesser_roots(context, chain))
    chain = chain.select(
        np.lexsort((chain.ask - chain.bid, chain.is_call, chain.strike, chain.expiry))
    )
    repeat = np.zeros(len(chain.expiry), dtype=bool)
    repeat[1:] = ~np.any([np.diff(x) != 0 for x in (chain.expiry, chain.strike, chain.is_call)], 0)
    if differing := np.sum(repeat[1:] & (np.diff(chain.mid) != 0)):
        context.warnings.append(
            f"{differing:,} options are listed again at another price, and the tightest quote of "
            "each was kept. If they are other roots or other times, add the symbols or keep one."
        )
    return _drop(context, chain, "duplicate", repeat)


def _lesser_roots(context: Context, chain: Listing) -> Mask:
    """Two roots that settle together, such as AAPL and AAPL1, may deliver different things."""
    lesser = np.zeros(len(chain.expiry), dtype=bool)
    named = np.flatnonzero(chain.root != "")
    named = named[np.argsort(chain.expiry[named])]
    for rows in np.split(named, np.flatnonzero(np.diff(chain.expiry[named])) + 1):
        if (chain.root[rows] != chain.root[rows[:1]]).any():
            names, counts = np.unique(chain.root[rows], return_counts=True)
            lesser[rows] = chain.root[rows] != names[np.argmax(counts)]
    if lesser.any():
        context.warnings.append(
            f"Options of {', '.join(np.unique(chain.root[lesser]))} were dropped where a root with "
            "more quotes has the same expiry. Choose otherwise with --root."
        )
    return lesser


def _in_the_money(chain: Listing, curves: Curves) -> Mask:
    """The options to leave out. A chain of calls alone, or of puts alone, needs them all."""
    if chain.is_call.all() or not chain.is_call.any():
        return np.zeros(len(chain.expiry), dtype=bool)
    return chain.is_call != (chain.strike >= curves.forward(chain.expiry))


def _vols(chain: Listing, market: ChainMarket) -> Floats:
    """Rows of the bids', mids' and asks' European vols; NaN where no vol gives the price."""
    curves, prices = market.curves, np.array([chain.bid, chain.mid, chain.ask])
    if market.american is None:
        return black_vols(curves, chain.expiry, chain.strike, chain.is_call, prices)
    vols = np.empty((2, len(chain.expiry)))
    for expiry in np.unique(chain.expiry):
        rows = chain.expiry == expiry
        strike, is_call = np.tile(chain.strike[rows], 2), np.tile(chain.is_call[rows], 2)
        own = market.american.curves_to(expiry, float(curves.forward(expiry)))
        found = european_vols(own, expiry, strike, is_call, prices[::2, rows].ravel())
        vols[:, rows] = found.reshape(2, -1)
    bid, ask = np.sort(vols, axis=0)  # a spread below the solver's tolerance must not cross
    mid_price = black_prices(curves, chain.expiry, chain.strike, chain.is_call, vols).mean(axis=0)
    mid = black_vols(curves, chain.expiry, chain.strike, chain.is_call, mid_price)
    return np.array([bid, mid.clip(bid, ask), ask])


def _above_the_floor(context: Context, curves: Curves, chain: Listing, vol: Floats) -> Mask:
    """The options that leave the spot room to pay the cash dividends after their expiry."""
    floor = curves.floor(chain.expiry)
    above = chain.strike > floor
    if curves.has_cash_dividends:
        inside = chain.select(above)
        above[above] = np.isfinite(pure_vol(curves, inside.expiry, inside.strike, vol[above]))
    if not above.all():
        first = int(np.argmin(above))
        expiry = time_in_words(chain.expiry[first], context.date)
        context.drop("below the dividends' value", np.sum(~above))
        context.warnings.append(
            f"{np.sum(~above):,} options were dropped, first the strike {chain.strike[first]:g} at "
            f"{expiry}: it is below or too near {floor[first]:.4g}, the "
            "value of the cash dividends still to come, under which the spot cannot fall. To keep "
            "them, give distant --dividends as proportional."
        )
    return above


def _warn_of_gaps_at_the_forward(context: Context, quotes: Quotes) -> None:
    """A wrong forward moves put and call vols opposite ways, which leaves a step between them."""
    k, vol, expiry = quotes.log_moneyness, quotes.implied_vol, quotes.expiry
    spread = np.zeros(len(k))
    if quotes.bid_vol is not None and quotes.ask_vol is not None:
        spread = quotes.ask_vol - quotes.bid_vol
    gaps = []
    for first_call in np.flatnonzero((k[:-1] < 0) & (k[1:] >= 0)) + 1:
        rows = np.arange(first_call - 3, first_call + 3)
        if rows[0] < 0 or rows[-1] >= len(k) or np.ptp(expiry[rows]) > 0:
            continue
        if np.diff(k[rows]).max() > 0.4 * quotes.total_vol[first_call]:
            continue  # too sparse for a parabola to describe the smile
        terms = np.column_stack([k[rows] >= 0, np.vander(k[rows] / np.ptp(k[rows]), 3)])
        step = np.linalg.lstsq(terms, vol[rows])[0][0]
        if abs(step) > _JOIN_MARGIN + spread[rows].max():
            gaps.append((abs(step), expiry[first_call]))
    context.misfits["puts and calls meeting at the forward"] = 2.0 * len(gaps)
    if gaps:
        context.warnings.append(
            f"At {len(gaps)} of the expiries the put and call vols do not meet at the forward, by "
            f"up to {1e4 * max(gaps)[0]:.0f} bp at {expiry_name(max(gaps)[1], context.date)}. "
            "Quotes near the money are stale, or the forward is wrong: check --exercise, --rate "
            "and --dividends."
        )
