"""--columns: the user's word on what each column means, and a first guess to offer for it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping

from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES, is_date_or_tenor
from gpu_lsv.readers.tables.headers import renamed, role_of
from gpu_lsv.readers.tables.sheets import Row
from gpu_lsv.readers.tables.symbols import parse_symbol, side_of
from gpu_lsv.spelling import Cell, Cells, spell

_MEANINGS = (
    "expiry, strike, implied_vol, option_type, bid, ask, price, call_bid, put_ask, symbol, "
    "quote_date, spot, forward, rate, moneyness, log_moneyness, delta, atm, rr25 or bf25"
)
# A column that is named for one of these roles displaces the file's columns for the others.
_RIVALS = (
    set(EXPIRY_ROLES[:-1]),
    {"strike", "moneyness", "log_moneyness", "delta"},
    {"forward", "points"},
)
_SPREAD_ROLES = {f"{side}{role}" for side in ("", "call ", "put ") for role in ("bid", "ask")}
_PRICE_ROLES = {"price", "call price", "put price"}
_NAME_HINTS = {
    "bid": r"bid|geld",
    "ask": r"ask|offer|ofr|brief",
    "strike": r"str|^k(\b|_)|exerc|basis",
    "implied_vol": r"vol(?!um)|sigma|(\b|_)iv",
}


def parse_columns(given: object) -> dict[str, str]:
    """The file's name for each meaning, from a mapping or from "strike=K_PX,expiry=EXP"."""
    if isinstance(given, str):
        # A name may hold a comma, so only one that comes before "meaning=" ends it.
        parts = [part.partition("=") for part in re.split(r"[,;](?=[^,;=]+=)", given.strip(", "))]
        if not all(equals for _, equals, _ in parts):
            raise InputError(f"--columns is {given!r}; write it as strike=K_PX,expiry=EXP.")
        pairs = [(meaning, name) for meaning, _, name in parts]
    elif isinstance(given, Mapping):
        pairs = [(str(meaning), str(name)) for meaning, name in given.items()]
    else:
        raise InputError(f"--columns is {given!r}; give a mapping such as {{'strike': 'K_PX'}}.")
    roles = [role_of(meaning)[0] for meaning, _ in pairs]
    for (meaning, _), role in zip(pairs, roles, strict=True):
        if not role:
            raise InputError(
                f"--columns has {meaning.strip()!r} before an equals sign; the meaning comes "
                f"first, and is a name such as {_MEANINGS}."
            )
        if roles.count(role) > 1:
            raise InputError(f"--columns names {meaning.strip()} twice; keep one.")
    return {meaning.strip(): name.strip() for meaning, name in pairs}


def with_named_columns(head: list[Row], columns: dict[str, str]) -> list[Row] | None:
    """The first rows with their header renamed, or None if no row has all the names.

    A number is a column's position, counted from 1, and an empty name sets a meaning aside.
    """
    wanted = {meaning: name for meaning, name in columns.items() if name}
    widths = [len(row) for _, row in head]
    usual_width = max(widths, key=widths.count, default=0)
    for index, (number, row) in enumerate(head):
        places = {meaning: _position(row, name) for meaning, name in wanted.items()}
        by_position = all(name.isdigit() for name in wanted.values())
        if None in places.values() or (by_position and len(row) < usual_width):
            continue
        meanings = {place: meaning for meaning, place in places.items() if place is not None}
        if len(meanings) < len(wanted):
            raise InputError("--columns gives one column two meanings; keep one.")
        headless = by_position and any(_is_data(row[place]) for place in meanings)
        header = _renamed_header(("",) * len(row) if headless else row, meanings, columns)
        return [*head[:index], (number, header), *head[index + (not headless) :]]
    return None


def missing_names(row: Cells, columns: dict[str, str]) -> list[str]:
    """The names in --columns that a row does not have."""
    return [name for name in columns.values() if name and _position(row, name) is None]


def _position(row: Cells, name: str) -> int | None:
    names = [str(cell) for cell in row]
    for spelled, text in ((names, name), ([each.casefold() for each in names], name.casefold())):
        if text in spelled and not name.isdigit():
            return spelled.index(text)
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(row) else None


def _is_data(cell: Cell) -> bool:
    return spell(cell) is not None or is_date_or_tenor(cell)


def _renamed_header(row: Cells, meanings: dict[int, str], columns: dict[str, str]) -> Cells:
    displaced = {role_of(meaning)[0] for meaning in columns}
    named = {role_of(meaning)[0] for meaning in meanings.values()}
    displaced = displaced.union(*(rivals for rivals in _RIVALS if rivals & named))
    if not named & _SPREAD_ROLES and named & (_PRICE_ROLES | {"vol"}):
        displaced |= _SPREAD_ROLES | _PRICE_ROLES
    return tuple(
        renamed(name, meanings[place])
        if place in meanings
        else renamed(name, "set aside")
        if role_of(name)[0] in displaced
        else name
        for place, name in enumerate(row)
    )


def suggested_columns(header: Cells, rows: list[Cells]) -> str:
    """A value for --columns, guessed from the names and the cells, with NAME where in doubt."""
    headless = any(map(_is_data, header))
    known = {role_of(name)[0] for name in header}
    guesses: dict[str, str] = {}
    for place, name in enumerate(header):
        cells = [row[place] for row in rows if place < len(row) and row[place] != ""]
        meaning = None if role_of(name)[0] and not headless else _guess(str(name), cells)
        if meaning == "expiry" and len(set(cells)) == 1 and _has_later_dates(rows, place):
            meaning = "quote_date"
        if meaning and role_of(meaning)[0] not in known:
            guesses.setdefault(meaning, str(place + 1) if headless or name == "" else str(name))
    roles = known | {role_of(meaning)[0] for meaning in guesses}
    needed = [] if "symbol" in guesses else ["expiry", "strike"]
    if roles & set(EXPIRY_ROLES[:-1]) and needed:
        needed.remove("expiry")
    if roles & {"side", "bid", "ask", "symbol"} and not roles & {"vol", "price", "call bid"}:
        needed += ["bid", "ask"] if "symbol" in roles else ["option_type", "bid", "ask"]
    elif not roles & (_SPREAD_ROLES | _PRICE_ROLES):
        needed.append("implied_vol")
    guesses |= {meaning: "NAME" for meaning in needed if role_of(meaning)[0] not in roles}
    pairs = ",".join(f"{meaning}={name}" for meaning, name in guesses.items())
    return shlex.quote(pairs or "option_type=NAME")


def _has_later_dates(rows: list[Cells], place: int) -> bool:
    return any(is_date_or_tenor(cell) and not spell(cell) for cell in rows[0][place + 1 :])


def _guess(name: str, cells: list[Cell]) -> str | None:
    if not cells:
        return None
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    if all(map(parse_symbol, cells)):
        return "symbol"
    if all(side_of(cell) is not None and not spell(cell) for cell in cells):
        return "option_type"
    hinted = next(
        (meaning for meaning, hint in _NAME_HINTS.items() if re.search(hint, words)), None
    )
    if hinted is None or not all(map(spell, cells)):
        dated = all(is_date_or_tenor(cell) and not spell(cell) for cell in cells)
        return "expiry" if dated or re.search("exp|mat|tenor", words) else None
    side = re.search(r"call|put|(?<![a-z])[cp](?![a-z])", words)
    if side and hinted in ("bid", "ask"):
        return f"{'call' if side[0][0] == 'c' else 'put'}_{hinted}"
    return hinted
