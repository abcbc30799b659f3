"""Prices and strikes in one unit: strikes in thousandths, and prices in coin.

Call minus put falls by about 1 for each unit of strike. In coin it is 1 − K/F, and falls by 1/F.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.readers import carry
from gpu_lsv.readers.chain import parity
from gpu_lsv.readers.chain.listing import Listing
from gpu_lsv.readers.given import given_rate
from gpu_lsv.readers.tables.contracts import THOUSANDTHS, rescale, symbol_columns
from gpu_lsv.readers.tables.symbols import is_dashed
from gpu_lsv.readers.tables.table import Table

_LEAST_SLOPE = 0.2  # in currency: the discount factor of 30 years at 5%


def settle_units(table: Table, chain: Listing) -> tuple[Listing, bool]:
    """The chain with its strikes to scale, and whether its prices are in coin."""
    context = table.context
    slope = _parity_slope(chain)
    middle = float(np.median(chain.strike))
    level = _stated_level(table, chain)
    unit = context.option("price_unit")
    if "strike scale" not in context.details:
        by_parity = slope is not None and 0.5 < slope / THOUSANDTHS < 1.2
        in_thousandths = level is not None and 1 / 3 < THOUSANDTHS * middle / level < 3
        if in_thousandths and (by_parity or (slope is None and not context.has("spot"))):
            reason = f"as the underlying at {level:.6g} shows"
        elif by_parity and level is None and _has_occ_symbols(table):
            reason = "as parity and the symbols show"
        else:
            reason = None
        if reason:
            chain = replace(chain, strike=rescale(table, chain.strike, THOUSANDTHS, reason))
            return chain, unit == "coin"
    return chain, unit == "coin" if unit else _is_in_coin(chain, level)


def _has_occ_symbols(table: Table) -> bool:
    return any(not is_dashed(table.rows[0][column]) for column in symbol_columns(table))


def _best_pairs(chain: Listing) -> list[parity.Pairs]:
    found = [pairs for pairs in parity.pairs_of(chain) if len(pairs.strike) > 1]
    return sorted(found, key=lambda pairs: -len(pairs.strike))[:3]


def _parity_slope(chain: Listing) -> float | None:
    slopes = [-parity.median_line(pairs)[0] for pairs in _best_pairs(chain)]
    return float(np.median(slopes)) if slopes else None


def _stated_level(table: Table, chain: Listing) -> float | None:
    if np.isfinite(chain.stated_forward).any():
        return float(np.nanmedian(chain.stated_forward))
    stated = carry.stated_spot(table)
    return stated[0] if stated else table.context.peek("spot")


def _is_in_coin(chain: Listing, level: float | None) -> bool:
    if (chain.bid[chain.is_call] > 1).any():
        return False
    if lines := [parity.median_line(pairs) for pairs in _best_pairs(chain)]:
        slope, intercept = np.median(lines, axis=0)
        return bool(0 < -slope < _LEAST_SLOPE and 0.8 < intercept < 1.1)
    if level is None:
        return False
    # With no pairs: near the money a price is 0.4·F·σ√T, and one of the two readings is absurd.
    near = np.abs(np.log(chain.strike / level)) < 0.05
    vol_in_coin = 2.5 * chain.mid[near] / np.sqrt(chain.expiry[near])
    return bool(near.any() and 0.1 < np.median(vol_in_coin) < min(4, 0.005 * level))


def from_coin(table: Table, chain: Listing) -> tuple[Listing, Curves]:
    """The options that have a forward, priced in currency, and their curves.

    A price in coin is the undiscounted Black price over the forward. Coin earns no interest, so
    the discount factor is the spot over the forward, unless --rate gives another.
    """
    context = table.context
    forwards = {p.expiry: _coin_forward(p) for p in parity.pairs_of(chain)}
    context.details["forwards"] = "by put-call parity"
    if stated := stated_forwards(chain):
        context.details["forwards"] = f"from {table.need('forward').across}"
    forwards = {time: level for time, level in (forwards | stated).items() if 0 < level < np.inf}
    if not forwards:
        raise InputError(
            f"{table.name} has prices in coin, but neither forwards nor strikes with both a call "
            "and a put; add a forward column, or give --price-unit currency."
        )
    if not context.futures and context.peek("underlying") is None:
        context.on_futures("as the prices are in coin")
    times, forward = np.array(sorted(forwards.items())).T
    spot = carry.choose_spot(context, carry.stated_spot(table))
    if spot is None:
        spot = float(forward[0])
        context.details["spot"] = f"{spot:.10g}, from the front future"
    if (rate := given_rate(context)) is None:
        context.details["rate"] = "from the forwards, as the coin earns no interest"
    discount = (
        spot / forward if rate is None else Curves.from_rates(spot=1, rate=rate).discount(times)
    )
    curves = Curves.from_forwards(spot=spot, expiry=times, forward=forward, discount=discount)
    context.details["prices given in"] = "coin"
    context.drop("no forward", np.sum(~np.isin(chain.expiry, times)))
    chain = chain.select(np.isin(chain.expiry, times))
    coin: Floats = curves.forward(chain.expiry) * curves.discount(chain.expiry)
    return replace(chain, bid=coin * chain.bid, ask=coin * chain.ask), curves


def _coin_forward(pairs: parity.Pairs) -> float:
    near = pairs.closest(5)
    return float(np.median(near.strike / np.maximum(1 - near.difference, 1e-9)))


def stated_forwards(chain: Listing) -> dict[float, float]:
    """The file's own forward at each expiry that has one. Rows may be seconds apart."""
    chain = chain.select(np.isfinite(chain.stated_forward))
    return {
        float(time): float(np.median(chain.stated_forward[chain.expiry == time]))
        for time in np.unique(chain.expiry)
    }
