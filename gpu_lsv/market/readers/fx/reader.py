"""An FX run: for each tenor the ATM vol with risk reversals and butterflies, or vols by delta."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.market.readers.fx.delta import DeltaRule
from gpu_lsv.market.readers.fx.smile import Tenor, smile_points
from gpu_lsv.market.readers.points import live_expiries
from gpu_lsv.market.readers.tables import units
from gpu_lsv.market.readers.tables.expiries import (
    EXPIRY_ROLES,
    expiry_column,
    has_dated_rows,
    settle_date,
)
from gpu_lsv.market.readers.tables.headers import key_of
from gpu_lsv.market.readers.tables.roots import keep_one_underlying, root_cells
from gpu_lsv.market.readers.tables.table import Numbers, Table

_BY_DELTA = re.compile(r"(rr|bf|put|call) (\d+)(?: bid| ask)?")


@dataclass(frozen=True, kw_only=True)
class _Conventions:
    forward_delta_after: float  # years
    premium_adjusted: bool
    atm: str
    broker: bool


def is_fx_run(roles: set[str]) -> bool:
    by_delta = any(_BY_DELTA.fullmatch(role) for role in roles)
    return by_delta and bool(roles & {"atm", "atm bid"}) and bool(roles & set(EXPIRY_ROLES))


def read_fx_run(table: Table) -> Quotes:
    """The quotes of a run: ATM, the put and call at each delta, and any broker strangle's legs."""
    context = table.context
    _join_bid_ask_header(table)
    keep_one_underlying(table)
    settle_date(table, dated_rows=has_dated_rows(table))
    kinds, deltas = _wing_columns(table)
    expiry = live_expiries(table, expiry_column(table), 1 + 2 * len(deltas))
    first_rows = np.unique(expiry, return_index=True)[1]
    expiry_column(table).require(
        np.isin(np.arange(len(expiry)), first_rows), "an earlier row has that tenor. Keep one"
    )
    atm, reversals, strangles = _vols(table, kinds, deltas)
    curves = curves_of(table, expiry, choose_spot(context, stated_spot(table)), fx=True)
    if "dividend yield" in context.details:
        context.details["foreign rate"] = context.details.pop("dividend yield")
    conventions = _conventions(table, has_strangles=kinds == ("rr", "bf"))
    points = []
    for row in np.argsort(expiry):
        quoted = ~np.isnan(reversals[row] + strangles[row])
        context.drop("empty", 2 * np.sum(~quoted))
        wings = np.array(deltas)[quoted] / 100, reversals[row, quoted], strangles[row, quoted]
        try:
            points.append(_points(conventions, curves, expiry[row], atm[row], wings))
        except InputError as error:
            raise InputError(
                f"{table.name}, {table.places[row]}: {error}; check the row, its units and the "
                "--fx conventions."
            ) from None
    times, strike, vol = np.concatenate(points, axis=1)
    return Quotes(expiry=times, strike=strike, implied_vol=vol, curves=curves)


def _join_bid_ask_header(table: Table) -> None:
    """Terminals write each quote's name once, above a second row of "Bid" and "Ask"."""
    below = [key_of(cell) for cell in table.rows[0]]
    if "bid" not in below or len(table.rows) == 1:
        return
    name = ""
    for column, side in enumerate(below):
        name = str(table.header[column] or name)
        if side in ("bid", "ask"):
            table.header[column] = f"{name} {side}"
    table.keep_rows(index > 0 for index in range(len(table.rows)))


def _mid(table: Table, role: str, *, optional: bool) -> Numbers:
    """A quote's column, or the mean of its bid and ask columns."""
    if column := table.find(role):
        return table.numbers(column, optional=optional)
    bid, ask = (table.numbers(table.need(f"{role} {s}"), optional=optional) for s in ("bid", "ask"))
    ask.strip.require(bid.percent == ask.percent, "write it in the same way as the bid")
    ask.strip.require(~(ask.values < bid.values), "that is below the bid. Correct the row")
    table.context.details["vols"] = "the mids of bids and asks"
    return replace(bid, values=(bid.values + ask.values) / 2)


def _wing_columns(table: Table) -> tuple[tuple[str, str], list[int]]:
    """The two kinds of column that give the wings, and their deltas in falling order."""
    found = [match for role, _ in table.roles if (match := _BY_DELTA.fullmatch(role))]
    kinds = ("rr", "bf") if any(match[1] in ("rr", "bf") for match in found) else ("put", "call")
    deltas = sorted({int(match[2]) for match in found if match[1] in kinds}, reverse=True)
    for kind, delta in ((kind, delta) for kind in kinds for delta in deltas):
        if not (table.find_all(f"{kind} {delta}") or table.find_all(f"{kind} {delta} bid")):
            raise InputError(
                f"{table.name} has only one of {kinds[0]}{delta} and {kinds[1]}{delta}; "
                f"add the column {kind}{delta}."
            )
    return kinds, deltas


def _vols(table: Table, kinds: tuple[str, str], deltas: list[int]) -> tuple[Floats, Floats, Floats]:
    """The ATM vols, and risk reversals and strangles of shape (rows, deltas), as decimals."""
    atm_cells = _mid(table, "atm", optional=False)
    atm, unit = units.read_vols(table, [atm_cells], units.DOUBTFUL_FX_VOLS)
    wings = []
    for kind in kinds:
        columns = [_mid(table, f"{kind} {d}", optional=True) for d in deltas]
        wings.append(np.column_stack([units.as_decimals(column, unit) for column in columns]))
        for column, values in zip(columns, wings[-1].T, strict=True):
            ratio = values / atm[:, 0]
            odd = np.abs(ratio) > 2 if kind in ("rr", "bf") else (ratio < 0.2) | (ratio > 5)
            column.strip.require(~odd, f"that is out of line with ATM. Give both in {unit}")
    if kinds == ("rr", "bf"):
        return atm[:, 0], wings[0], wings[1]
    return atm[:, 0], wings[1] - wings[0], (wings[0] + wings[1]) / 2 - atm


def _conventions(table: Table, *, has_strangles: bool) -> _Conventions:
    """The conventions given, or the defaults. The summary states each."""
    context = table.context

    def choose(name: str, label: str, default: str) -> str:
        given = context.option(name)
        context.details[label] = given or f"{default} (default)"
        return str(given or default)

    after = np.inf if choose("fx_delta", "delta", "spot") == "spot" else 0.0
    if after == 0:
        context.overrule("fx_forward_delta_after", "every delta is a forward delta")
    elif context.has("fx_forward_delta_after"):
        after = context.option("fx_forward_delta_after")
        context.details["delta"] = f"spot up to {after:g} years, then forward"
    adjusted = context.option("fx_premium_adjusted")
    context.details["premium-adjusted"] = {None: "no (default)", False: "no", True: "yes"}[adjusted]
    # A column named atmf or ss25 says its own convention.
    keys = [key_of(name) for name in table.header]
    smile_named = any(re.fullmatch(r"ss\d+d?|\d+d?ss", key) for key in keys)
    atm = choose("fx_atm", "ATM", "forward" if "atmf" in keys else "delta-neutral")
    strangle = has_strangles and choose(
        "fx_strangle", "strangles", "smile" if smile_named else "broker"
    )
    _warn_of_other_conventions(table, keys)
    return _Conventions(
        forward_delta_after=after,
        premium_adjusted=bool(adjusted),
        atm=atm,
        broker=strangle == "broker",
    )


def _warn_of_other_conventions(table: Table, keys: list[str]) -> None:
    context = table.context
    pair = re.sub(r"[^A-Z]", "", (root_cells(table) or [""])[0])
    if len(pair) == 6 and not pair.endswith("USD") and not context.has("fx_premium_adjusted"):
        context.warnings.append(
            f"{pair} deltas are usually premium-adjusted, but were not read so. "
            "Give --fx-premium-adjusted or --no-fx-premium-adjusted."
        )
    for name, key in zip(table.header, keys, strict=True):
        if re.search(r"convention|(delta|atm|strangle)type|premium", key):
            context.warnings.append(
                f"The column {name!r} was not read. Conventions come from the --fx options."
            )


def _points(
    conventions: _Conventions,
    curves: Curves,
    expiry: float,
    atm: float,
    wings: tuple[Floats, Floats, Floats],
) -> Floats:
    """Rows of expiry, strike and vol for one tenor."""
    forward, root_time = float(curves.forward(expiry)), np.sqrt(expiry)
    foreign_discount = forward * float(curves.discount(expiry)) / curves.spot
    # A dated "1Y" can be a few days over a year.
    spot_delta = expiry <= conventions.forward_delta_after * 1.02
    rule = DeltaRule(
        scale=foreign_discount if spot_delta else 1.0,
        premium_adjusted=conventions.premium_adjusted,
    )
    atm_strikes = {
        "delta-neutral": rule.neutral_strike(atm * root_time),
        "forward": 0.0,
        "spot": np.log(curves.spot / forward),
    }
    tenor = Tenor(
        rule=rule,
        atm_strike=atm_strikes[conventions.atm],
        atm=atm * root_time,
        deltas=wings[0],
        risk_reversals=wings[1] * root_time,
        strangles=wings[2] * root_time,
    )
    k, total_vol = smile_points(tenor, broker=conventions.broker)
    return np.array([np.full(len(k), expiry), forward * np.exp(k), total_vol / root_time])
