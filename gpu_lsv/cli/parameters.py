"""Lists of parameters on the command line: name=value,name=value."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.hull_white import HullWhite
from gpu_lsv.errors import InputError


def parse_parameters(
    flag: str, text: str | None, owner: str, names: Sequence[str], synonyms: Mapping[str, str]
) -> dict[str, Any]:
    """The values of `owner`'s parameters. One by expiry is written value@expiry/value@expiry."""
    parameters: dict[str, Any] = {}
    for item in filter(str.strip, (text or "").split(",")):
        written, equals, value = (part.strip() for part in item.partition("="))
        name = written.lower().replace("-", "_")
        name = name if name in names else synonyms.get(name, name)
        if not equals:
            raise InputError(f"{flag} has {written!r}; write name=value, with a decimal point.")
        if name not in names:
            raise InputError(f"{flag} has {written!r}, but {owner} takes {', '.join(names)}.")
        if name in parameters:
            raise InputError(f"{flag} gives {name} twice; keep one.")
        parameters[name] = _value(f"{flag} has {written}={value}", value)
    return parameters


def _value(subject: str, text: str) -> float | ByExpiry:
    try:
        pieces = [
            [float(number) for number in piece.split("@")] for piece in re.split("[/;]", text)
        ]
    except ValueError:
        pieces = [[math.nan]]
    if not all(math.isfinite(number) for piece in pieces for number in piece):
        raise InputError(f"{subject}; give a finite number.")
    if len(pieces) == len(pieces[0]) == 1:
        return pieces[0][0]
    if any(len(piece) != 2 for piece in pieces):
        raise InputError(f"{subject}; give a number, or values by expiry as 0.6@0.5/0.3@2.")
    try:
        return ByExpiry(expiry=np.array(pieces)[:, 1], value=np.array(pieces)[:, 0])
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def parse_hull_white(flag: str, text: str | None, *, foreign: bool = False) -> HullWhite | None:
    """The short rate that a flag describes, or None if it was not given."""
    if text is None:
        return None
    names = ["mean_reversion", "vol", "rho", *["rho_domestic"] * foreign]
    given = parse_parameters(flag, text, "it", names, {"a": "mean_reversion", "sigma": "vol"})
    if missing := [name for name in names[:2] if name not in given]:
        raise InputError(
            f"{flag} lacks {' and '.join(missing)}; write mean_reversion=0.05,vol=0.01."
        )
    try:
        return HullWhite(**given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
