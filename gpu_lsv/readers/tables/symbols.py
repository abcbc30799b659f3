"""The root, expiry, side and strike inside an option's symbol."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from gpu_lsv.spelling import Cell

_SIDES = {
    **dict.fromkeys(("c", "call", "calls", "ce", "true", "1", "1.0"), True),
    **dict.fromkeys(("p", "put", "puts", "pe", "false", "0", "0.0", "-1", "-1.0"), False),
}
_DATE = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
# SPXW220610C00800000 (OCC, strike in thousandths) and .SPXW220610C800 (brokers)
_OCC = re.compile(
    rf"(?:O:|[.-])?(?P<root>[A-Z][A-Z.]*\d?) *{_DATE}(?P<side>[CP])(?P<strike>[\d.]+)"
)
# 11 Jan 1075.00 (SPXW1128A1075-E): Cboe until 2019, with months A to L for calls, M to X for puts
_CBOE = re.compile(
    r"(?:.*\()?(?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])"
    r"(?P<strike>[\d.]+)(?:-\w+)?\)?"
)
# SPX US 06/17/22 C3900 Index (Bloomberg)
_TERMINAL = re.compile(
    r"(?P<root>[A-Z]+\d?) (?:[A-Z]{2} )?(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) "
    r"(?P<side>[CP])(?P<strike>[\d.]+)(?: INDEX| EQUITY)?"
)
# SPXW_061722C3900 (brokers)
_UNDERSCORED = re.compile(
    r"(?P<root>[A-Z][A-Z.]*\d?)_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)"
    r"(?P<side>[CP])(?P<strike>[\d.]+)"
)
# BTC-20JUN25-64000-C and BTC-USD-250620-64000-C (exchanges of coins)
_DASHED = re.compile(
    r"(?P<root>[A-Z][A-Z_]+)(?:-USD[TC]?)?-(?:(?P<day>\d\d?)(?P<month>[A-Z]{3})(?P<year>\d\d)"
    r"|(?P<date>\d{6}|\d{8}))-(?P<strike>[\d.D]+)-(?P<side>[CP])(?:-USD[TC])?"
)
_PARTS = ("root", "year", "month", "day", "side", "strike")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class OptionSymbol(NamedTuple):
    root: str
    expiry: datetime.date
    is_call: bool
    strike: float


def side_of(cell: Cell) -> bool | None:
    """True for a call, False for a put, and None for anything else."""
    return _SIDES.get(str(cell).lower().rstrip("."))


def parse_symbol(cell: Cell) -> OptionSymbol | None:
    """The contract that a symbol names, or None."""
    text = str(cell)[:80].upper()
    try:
        if (
            match := _OCC.fullmatch(text)
            or _TERMINAL.fullmatch(text)
            or _UNDERSCORED.fullmatch(text)
        ):
            root, year, month, day, side, digits = match.group(*_PARTS)
            is_call = side == "C"
        elif match := _CBOE.fullmatch(text):
            root, year, day, letter, digits = match.groups()
            month, is_call = (ord(letter) - ord("A")) % 12 + 1, letter < "M"
        else:
            return _dashed_contract(text)
        strike = int(digits) / 1000 if len(digits) == 8 and digits.isdigit() else float(digits)
        return OptionSymbol(root, _expiry(year, month, day), is_call, strike)
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def _expiry(year: str, month: str | int, day: str) -> datetime.date:
    return datetime.date(2000 + int(year), int(month), int(day))


def is_dashed(cell: Cell) -> bool:
    """Whether a symbol is written as on the exchanges of coins."""
    return _DASHED.fullmatch(str(cell)[:80].upper()) is not None


def _dashed_contract(text: str) -> OptionSymbol | None:
    if not (match := _DASHED.fullmatch(text)):
        return None
    if match["date"]:
        expiry = datetime.date.fromisoformat("20" + match["date"][-6:])
    else:
        expiry = _expiry(match["year"], _MONTHS.index(match["month"]) + 1, match["day"])
    strike = float(match["strike"].replace("D", "."))
    return OptionSymbol(match["root"], expiry, match["side"] == "C", strike)
