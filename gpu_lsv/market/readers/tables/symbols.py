"""The root, expiry, side and strike inside an option's symbol."""

from __future__ import annotations

import datetime
import re
from typing import NamedTuple

from gpu_lsv.market.readers.tables.cells import Cell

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


class Contract(NamedTuple):
    root: str
    expiry: datetime.date
    is_call: bool
    strike: float


def side_of(cell: Cell) -> bool | None:
    """True for a call, False for a put, and None for anything else."""
    return _SIDES.get(str(cell).lower().rstrip("."))


def parse_symbol(cell: Cell) -> Contract | None:
    """The contract that a symbol names, or None."""
    text = str(cell)[:80].upper()
    try:
        if match := _OCC.fullmatch(text) or _TERMINAL.fullmatch(text):
            month, is_call = int(match["month"]), match["side"] == "C"
        elif match := _CBOE.fullmatch(text):
            letter = ord(match["letter"]) - ord("A")
            month, is_call = letter % 12 + 1, letter < 12
        else:
            return None
        expiry = datetime.date(2000 + int(match["year"]), month, int(match["day"]))
        digits = match["strike"]
        strike = int(digits) / 1000 if len(digits) == 8 and digits.isdigit() else float(digits)
    except ValueError:
        return None
    return Contract(match["root"], expiry, is_call, strike)
