"""One implied vol a row: expiry, strike and implied_vol."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.readers.chain.european_vols import black_vols
from gpu_lsv.readers.chain.listing import price_roles
from gpu_lsv.readers.fx.delta_ladder import (
    DELTA_UNITS,
    is_on_a_ladder,
    spread_list_by_delta,
    strikes_of_own_deltas,
)
from gpu_lsv.readers.fx.fx_run import read_fx_run
from gpu_lsv.readers.points import keep_one_market, live_expiries, unique_quotes
from gpu_lsv.readers.tables import units
from gpu_lsv.readers.tables.contracts import contracts_of, scaled_strikes
from gpu_lsv.readers.tables.evidence import compare_deltas, compare_vols, stated_deltas
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES
from gpu_lsv.readers.tables.headers import key_of
from gpu_lsv.readers.tables.symbols import side_of
from gpu_lsv.readers.tables.table import Mask, Table
from gpu_lsv.spelling import is_missing, spell

_LOWEST_VOL = 0.002  # feeds write 0, or nearly 0, where their solver failed
_LOWEST_OF_A_SMILE = 0.3  # its lowest vol over its median, at the least
_SIDES_APART = 0.25  # in the log of a call's vol over its put's


def is_vol_list(roles: set[str]) -> bool:
    """Whether a header has vols with their strikes. The expiry may come from elsewhere."""
    has_vol = "vol" in roles or {"bid_vol", "ask_vol"} <= roles
    return has_vol and bool(roles & {"strike", "moneyness", "log_moneyness", "delta"})


def reason_to_use_prices(table: Table) -> str | None:
    """Why a list that also has the prices of calls and puts is better read as a chain, if it is."""
    context, sides = table.context, _sides(table)
    if sides is None or not table.find_all("price") or not table.find_all("strike"):
        return None
    if context.peek("exercise") == "american":
        return "as --exercise says that they are American"
    if context.has("vol_unit") or not table.find_all("vol"):
        return None
    vol = table.loose_numbers(table.find_all("vol")[0])
    usable = vol[vol > _LOWEST_VOL]
    if len(usable) < len(vol):
        return f"as {len(vol) - len(usable):,} of its vols are missing or zero"
    place = [c for role in (*EXPIRY_ROLES, "strike") for c in table.find_all(role)]
    calls, puts = (
        {
            tuple(row[c] for c in place): v
            for row, v, s in zip(table.rows, vol, sides, strict=True)
            if s == side
        }
        for side in (True, False)
    )
    apart = [abs(np.log(calls[point] / puts[point])) for point in calls.keys() & puts.keys()]
    low, high = np.quantile(usable, [0.1, 0.9])
    if high > 10 * low or (apart and np.quantile(apart, 0.75) > _SIDES_APART):
        return "as its vols contradict one another"
    has_forwards = context.has("forward") or table.find_all("forward")
    has_carry = context.has("rate") or table.find_all("rate") or table.find_all("discount")
    if apart and not (has_forwards or (has_carry and (context.has("spot") or stated_spot(table)))):
        return "as they give the forwards"
    return None


def name_sides_as_vols(table: Table) -> bool:
    """Take bids and asks of neither calls nor puts as vols, if they have the shape of a smile.

    Prices fall toward nothing on one side of the money at least, and vols do not.
    """
    bids, asks, strikes = (table.find_all(role) for role in ("bid", "ask", "strike"))
    if price_roles(table.header) or not len(bids) == len(asks) == len(strikes) == 1:
        return False
    ask, strike = table.loose_numbers(asks[0]), table.loose_numbers(strikes[0])
    place = [column for role in EXPIRY_ROLES for column in table.find_all(role)][:1]
    expiry = np.array([str(row[column]) for column in place for row in table.rows])
    known = np.isfinite(ask + strike)
    if not (place and known.any()) or table.context.has("columns"):
        return False
    smiles = [ask[known & (expiry == each)] for each in np.unique(expiry[known])]
    if np.median([smile.min() / np.median(smile) for smile in smiles]) < _LOWEST_OF_A_SMILE:
        return False
    named = f"bid_vol={table.header[bids[0]]},ask_vol={table.header[asks[0]]}"
    question = "whether its bids and asks are vols or prices"
    table.context.assume("columns", question, named, standing="doubtful")
    table.rename(bids[0], "bid_vol")
    table.rename(asks[0], "ask_vol")
    return True


def read_vol_list(table: Table) -> Quotes:
    """The quotes in a list of vols. A bad value is an error; a row with one side is dropped."""
    context = table.context
    by_delta = _is_by_delta(table)
    if by_delta and is_on_a_ladder(table):
        spread_list_by_delta(table)
        return read_fx_run(table)
    keep_one_market(table)
    _drop_one_sided_rows(table)
    expiry = live_expiries(table)
    vol, spread = _vols(table)
    curves = curves_of(table, expiry, choose_spot(context, stated_spot(table)), fx=by_delta)
    if by_delta:
        strike = strikes_of_own_deltas(table, curves, expiry, vol)
    else:
        strike = _strikes(table, expiry, curves)
    keep = _one_side(table, expiry, strike, curves)
    _compare_with_own_figures(
        table, Quotes(expiry=expiry, strike=strike, implied_vol=vol, curves=curves)
    )
    return unique_quotes(
        context,
        curves,
        (expiry[keep], strike[keep], vol[keep]),
        (spread[0][keep], spread[1][keep]) if spread else None,
    )


def _drop_one_sided_rows(table: Table) -> None:
    """With no column of mids, a row needs both its bid and its ask."""
    if table.find_all("vol"):
        return
    for side in ("bid", "ask"):
        cells = table.need(f"{side}_vol").cells
        quoted = [not (is_missing(cell) or ((s := spell(cell)) and s.value == 0)) for cell in cells]
        if any(quoted):
            table.context.drop(f"no {side}", quoted.count(False))
            table.keep_rows(quoted)


def _vols(table: Table) -> tuple[Floats, tuple[Floats, Floats] | None]:
    mid = table.find("vol")
    if mid is not None:
        vols, unit = units.read_vols(table, [table.numbers(mid)])
    if not (table.find_all("bid_vol") and table.find_all("ask_vol")):
        return vols[:, 0], None
    bids, asks = (
        table.numbers(table.need(role), optional=mid is not None) for role in ("bid_vol", "ask_vol")
    )
    if mid is None:
        both, unit = units.read_vols(table, [bids, asks])
        vols = both.mean(axis=1, keepdims=True)
    bid, ask = units.as_decimals(bids, unit), units.as_decimals(asks, unit)
    bids.strip.require(~(bid < 0), "give a vol of 0 or more")
    bids.strip.require(~(bid > ask), "that is above the ask. Correct the row")
    # The slack allows for a mid that was rounded to fewer digits than its bid and ask.
    bids.strip.require(~(bid > 1.01 * vols[:, 0]), "that is above the vol. Correct the row")
    asks.strip.require(~(ask < 0.99 * vols[:, 0]), "that is below the vol. Correct the row")
    return vols[:, 0], (bid, ask)


def _strike_role(table: Table) -> str:
    roles = ("strike", "moneyness", "log_moneyness", "delta")
    return next(role for role in roles if table.find_all(role))


def _is_by_delta(table: Table) -> bool:
    return _strike_role(table) == "delta" or table.context.peek("strike_unit") in DELTA_UNITS


def _strikes(table: Table, expiry: Floats, curves: Curves) -> Floats:
    role = _strike_role(table)
    labels = table.numbers(table.need(role))
    through_zero = (labels.values <= 0).any() and not labels.percent.all()
    if through_zero and key_of(labels.strip.name) == "k" and np.abs(labels.values).max() < 3:
        role = "log_moneyness"  # papers write k for it, and K for the strike
    if through_zero and role == "moneyness" and not table.context.has("strike_unit"):
        raise InputError(
            f"{labels.strip.place(int(np.argmin(labels.values)))} is not above 0; "
            "give moneyness as K/S or K/F, or --strike-unit log if it is ln(K/F)."
        )
    unit = units.strike_unit(table, labels, curves.spot, role)
    if unit == "absolute":
        level = None if table.context.has("spot") or table.context.has("forward") else curves.spot
        return scaled_strikes(table, table.positive(labels.strip), level)
    name, forward = str(labels.strip.name), curves.forward(expiry)
    return units.strikes_from_moneyness(table, labels, unit, name, curves.spot, forward)


def _sides(table: Table) -> Mask | None:
    """Whether each row is a call, if the table says so of all."""
    if columns := table.find_all("side"):
        sides = [side_of(row[columns[0]]) for row in table.rows]
    else:
        sides = [contract and contract.is_call for contract in contracts_of(table)]
    return None if None in sides else np.array(sides)


def _compare_with_own_figures(table: Table, quotes: Quotes) -> None:
    """Hold the vols against any prices and deltas beside them."""
    sides, calls = _sides(table), np.ones(len(quotes), bool)
    for role, is_call in (("price", sides), ("call price", calls), ("put price", ~calls)):
        if is_call is not None and table.find_all(role):
            price = table.loose_numbers(table.find_all(role)[0])
            if role == "price":
                price[is_call != (quotes.log_moneyness >= 0)] = np.nan
            vol = black_vols(quotes.curves, quotes.expiry, quotes.strike, is_call, price)
            compare_vols(table.context, quotes, vol, used="vols")
            break
    if sides is not None and table.find_all("delta") and not _is_by_delta(table):
        compare_deltas(
            table.context, quotes, sides, stated_deltas(table, table.find_all("delta")[0])
        )


def _one_side(table: Table, expiry: Floats, strike: Floats, curves: Curves) -> Mask:
    """Which rows to keep: of a call and a put at one point, the one that is out of the money."""
    if (sides := _sides(table)) is None:
        return np.ones(len(expiry), dtype=bool)
    table.used.update(table.find_all("side")[:1])
    outside = sides == (strike >= curves.forward(expiry))
    point = np.unique(np.column_stack([expiry, strike]), axis=0, return_inverse=True)[1].ravel()
    keep = outside | ~np.isin(point, point[outside])
    table.context.drop("in the money", np.sum(~keep))
    return keep
