"""Which options of a file belong to one underlying, and when in the day each root expires."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

from gpu_lsv.errors import InputError
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.headers import columns_named, key_of
from gpu_lsv.readers.tables.symbols import parse_symbol
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.spelling import is_missing, spell

# US index options that settle at the open, 6.5 hours before those that settle at the close.
MORNING_ROOTS = frozenset({"SPX", "NDX", "RUT", "DJX", "MNX", "RUI"})
COIN_EXPIRY_DAYS = 8 / 24  # options on coins expire at 08:00 UTC
FUTURES_ROOTS = frozenset({"VIX", "VIXW", "VX", "VRO", "OVS2", "VSTOXX", "V2TX", "SPIKE"})
EUROPEAN_ROOTS = (
    FUTURES_ROOTS
    | MORNING_ROOTS
    | {
        *("SPXW", "SPXQ", "SPXPM", "XSP", "NANOS", "NDXP", "XND", "NQX", "RUTW", "MRUT", "XEO"),
        *("MXEA", "MXEF", "SX5E", "OESX", "DAX", "ODAX", "UKX", "NKY", "HSI"),
        *("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX", "BTC", "ETH"),
    }
)
# The most traded funds, and the one index with early exercise. Other stocks show by their quotes.
AMERICAN_ROOTS = frozenset(
    {"SPY", "QQQ", "IWM", "DIA", "EEM", "EFA", "GLD", "SLV", "TLT", "HYG", "OEX"}
)
_LAST_SATURDAY_EXPIRY = datetime.date(2015, 12, 31)
_SATURDAY = 5


def settlement_day(expiry: datetime.date) -> datetime.date:
    """Until 2015, US options bore the date of the Saturday after their last day."""
    if expiry.weekday() == _SATURDAY and expiry <= _LAST_SATURDAY_EXPIRY:
        return expiry - datetime.timedelta(days=1)
    return expiry


def plain_root(ticker: object) -> str:
    """A root in capitals, without the mark that vendors put before an index, as in ^SPX."""
    return str(ticker).strip().upper().lstrip("^$._")


def given_roots(context: Context) -> set[str]:
    """Those of --root."""
    return set(map(plain_root, context.peek("root").split(",")))


def wanted_roots(name: str, roots: Sequence[str], context: Context) -> list[bool]:
    """Which quotes to keep: those of --root, or all if they share an underlying (SPX, SPXW)."""
    present = sorted(set(roots) - {""}, key=lambda root: (len(root), root))
    if not present:
        return [True] * len(roots)
    if context.option("root") is not None:
        chosen = given_roots(context)
        if not chosen <= set(present):
            raise InputError(
                f"--root is {context.option('root')!r} but {name} has {', '.join(present[:12])}; "
                "choose among those."
            )
        context.drop("another root", sum(root not in chosen for root in roots))
        return [root in chosen for root in roots]
    if not all(root.startswith(present[0]) for root in present):
        raise InputError(
            f"{name} holds more than one underlying ({', '.join(present[:12])}); "
            "choose with --root, and separate the roots of one underlying by commas."
        )
    return [True] * len(roots)


def root_cells(table: Table) -> list[str] | None:
    """Each row's root, from a column of roots, of currency pairs or of tickers."""
    for role in ("root", "pair", "symbol"):
        for column in table.find_all(role)[:1]:
            if role == "symbol" and not re.search("symbol|ticker", key_of(table.header[column])):
                continue
            cells = [plain_root(row[column]) for row in table.rows]
            roots = [found.root if (found := parse_symbol(cell)) else cell for cell in cells]
            # Names that hardly repeat belong to single options, not to underlyings.
            if role != "symbol" or 2 * len(set(roots)) <= len(roots):
                table.used.add(column)
                return roots
    return _names_of_underlyings(table)


def _names_of_underlyings(table: Table) -> list[str] | None:
    """A column such as "underlying", if it has names, and several of them at one expiry.

    It may as well hold the spot, or the name of each expiry's future.
    """
    times = [c for role in ("expiry", "years", "months", "days") for c in table.find_all(role)]
    for column in columns_named(table.header, "underlying underlier asset stock")[:1]:
        pairs = {(row[time], row[column]) for time in times[:1] for row in table.rows}
        names = {name for _, name in pairs if not is_missing(name)}
        are_names = not any(map(spell, names))
        if are_names and sum(name in names for _, name in pairs) > len(dict(pairs)):
            table.used.add(column)
            return [plain_root(row[column]) for row in table.rows]
    return None


def keep_one_underlying(table: Table) -> None:
    """Refuse a table of several underlyings, unless --root chooses one."""
    if roots := root_cells(table):
        table.keep_rows(wanted_roots(table.name, roots, table.context))
