"""An FX run: for each tenor the ATM vol with risk reversals and butterflies, or vols by delta."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.readers.fx.conventions import Conventions, currency_pair, read_conventions
from gpu_lsv.readers.fx.strangles import Tenor, smile_points
from gpu_lsv.readers.points import keep_one_market, live_expiries
from gpu_lsv.readers.tables import units
from gpu_lsv.readers.tables.expiries import expiry_column
from gpu_lsv.readers.tables.headers import key_of
from gpu_lsv.readers.tables.table import Table

_BY_DELTA = re.compile(r"(rr|bf|put|call) (\d+)(?: bid| ask)?")
_LARGEST_BUTTERFLY = 0.9  # over ATM, at 25 delta; a pegged currency's reaches about a half
Wing = tuple[str, int]
"""A quote off the money: its kind ("rr", "bf", "put" or "call") and its delta in percent."""


def is_fx_run(roles: set[str]) -> bool:
    """Whether a header has quotes by delta: one beside an ATM vol, or else two."""
    by_delta = sum(bool(_BY_DELTA.fullmatch(role)) for role in roles)
    return by_delta >= (1 if roles & {"atm", "atm bid"} else 2)


def read_fx_run(table: Table) -> Quotes:
    """The quotes of a run: ATM, the put and call at each delta, and any broker strangle's legs."""
    context = table.context
    keep_one_market(table)
    _turn_options_on_the_second_currency(table)
    names = _wing_names(table)
    has_strangles = names[0][0] in ("rr", "bf")
    expiry = live_expiries(table, 1 + len(names))
    expiry_column(table).require_once(expiry, "an earlier row has that tenor. Keep one")
    atm, wings = _vols(table, names, has_strangles)
    curves = curves_of(table, expiry, choose_spot(context, stated_spot(table)), fx=True)
    if "dividend yield" in context.details and (has_strangles or currency_pair(table)):
        context.details["foreign rate"] = context.details.pop("dividend yield")
    conventions = read_conventions(table, float(expiry.max()), has_strangles=has_strangles)
    smile_of = _smile_from_strangles if has_strangles else _smile_from_vols
    points = []
    for row in np.argsort(expiry):
        quoted = {name: float(vols[row]) for name, vols in wings.items() if not np.isnan(vols[row])}
        with blaming(table, row):
            k, total_vol, used = smile_of(conventions, curves, expiry[row], atm[row], quoted)
        context.drop("empty or incomplete" if len(quoted) > used else "empty", len(wings) - used)
        strike = curves.forward(expiry[row]) * np.exp(k)
        points.append([np.full(len(k), expiry[row]), strike, total_vol / np.sqrt(expiry[row])])
    if table.find_all("atm") or table.find_all("atm bid"):
        context.drop("empty", np.isnan(atm).sum())
    times, strike, vol = np.concatenate(points, axis=1)
    return Quotes(expiry=times, strike=strike, implied_vol=vol, curves=curves)


@contextmanager
def blaming(table: Table, row: int) -> Iterator[None]:
    """Put the place of a row in the errors of its deltas."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{table.name}, {table.places[row]}: {error}; check the row, its units and the "
            "--fx conventions."
        ) from None


def _turn_options_on_the_second_currency(table: Table) -> None:
    """In USDJPY, a "25D Put JPY" is the call."""
    second = currency_pair(table)[3:].lower()
    for column, (role, _) in enumerate(table.roles):
        kind, _, rest = role.partition(" ")
        if second and kind in ("call", "put") and kind + second in key_of(table.header[column]):
            table.rename(column, f"{'put' if kind == 'call' else 'call'} {rest}")


def _wing_names(table: Table) -> list[Wing]:
    """The kind and the delta of each quote off the money, in falling order of delta."""
    found = {(m[1], int(m[2])) for role, _ in table.roles if (m := _BY_DELTA.fullmatch(role))}
    strangles = {name for name in found if name[0] in ("rr", "bf")}
    if not found:
        raise InputError(f"{table.name} has no vol off the money; add those at other deltas.")
    for kind, delta in sorted(strangles):
        other = "bf" if kind == "rr" else "rr"
        if (other, delta) not in found:
            raise InputError(
                f"{table.name} has only one of rr{delta} and bf{delta}; "
                f"add the column {other}{delta}."
            )
    return sorted(strangles or found, key=lambda name: (-name[1], name[0]))


def _vols(
    table: Table, names: list[Wing], has_strangles: bool
) -> tuple[Floats, dict[Wing, Floats]]:
    """The ATM vols and the others, as decimals. Any of them may be missing."""
    columns = [units.mid_of(table, f"{kind} {delta}", optional=True) for kind, delta in names]
    has_atm = has_strangles or table.find_all("atm") or table.find_all("atm bid")
    middle = units.mid_of(table, "atm", optional=True) if has_atm else columns[0]
    if np.isnan(middle.values).all():
        raise middle.strip.error(0, "give a vol")
    level, unit = units.read_vols(table, [middle], units.DOUBTFUL_FX_VOLS)
    typical = np.where(np.isnan(level[:, 0]), np.nanmedian(level), level[:, 0])
    wings = {}
    for name, column in zip(names, columns, strict=True):
        wings[name] = units.as_decimals(column, unit)
        ratio = wings[name] / typical
        odd = np.abs(ratio) > 2 if has_strangles else (ratio < 0.2) | (ratio > 5)
        column.strip.require(~odd, f"that is out of line with ATM. Give both in {unit}")
        if name[0] == "bf" and name[1] >= 25:
            column.strip.require(
                ~(ratio > _LARGEST_BUTTERFLY),
                "that looks like the strangle's own vol. Give its excess over ATM",
            )
    return level[:, 0] if has_atm else np.full(len(level), np.nan), wings


def _smile_from_strangles(
    conventions: Conventions, curves: Curves, expiry: float, atm: float, quoted: dict[Wing, float]
) -> tuple[Floats, Floats, int]:
    """One tenor's log-moneyness and total vols, and how many of `quoted` went into them."""
    if np.isnan(atm):
        return np.empty(0), np.empty(0), 0
    deltas = [delta for kind, delta in quoted if kind == "rr" and ("bf", delta) in quoted]
    root_time = np.sqrt(expiry)
    tenor = Tenor(
        rule=conventions.rule(curves, expiry),
        atm_strike=conventions.atm_strike(curves, expiry, atm * root_time),
        atm=atm * root_time,
        deltas=np.array(deltas) / 100,
        risk_reversals=np.array([quoted["rr", delta] for delta in deltas]) * root_time,
        strangles=np.array([quoted["bf", delta] for delta in deltas]) * root_time,
    )
    return *smile_points(tenor, broker=conventions.broker), 2 * len(deltas)


def _smile_from_vols(
    conventions: Conventions, curves: Curves, expiry: float, atm: float, quoted: dict[Wing, float]
) -> tuple[Floats, Floats, int]:
    """The same for the vols of single calls and puts, each of which stands alone."""
    rule, root_time = conventions.rule(curves, expiry), np.sqrt(expiry)
    points = [
        (rule.strike(delta / (100 if kind == "call" else -100), vol * root_time), vol * root_time)
        for (kind, delta), vol in quoted.items()
    ]
    if not np.isnan(atm):
        points.append((conventions.atm_strike(curves, expiry, atm * root_time), atm * root_time))
    k, total_vol = np.array(sorted(points)).reshape(-1, 2).T
    return k, total_vol, len(quoted)
