"""What the user says about a file, beyond what the file says itself."""

from __future__ import annotations

import os
from numbers import Real
from typing import Any

from gpu_lsv.dates.parsing import require_expiry_rule
from gpu_lsv.errors import InputError, require_choice, require_number
from gpu_lsv.market.curves import ZeroCurve
from gpu_lsv.market.dividends import Dividends

CHOICES = {
    "vol_unit": ("decimal", "percent"),
    "rate_unit": ("decimal", "percent"),
    "expiry_unit": ("years", "months", "days"),
    "strike_unit": ("absolute", "percent", "ratio", "log", "call-delta", "put-delta"),
    "price_unit": ("currency", "coin"),
    "exercise": ("auto", "european", "american"),
    "underlying": ("spot", "futures"),
    "moneyness": ("spot", "forward"),
    "date_order": ("day-first", "month-first"),
    "decimal_mark": ("point", "comma"),
    "smile_form": ("total-variance", "annual-variance", "bounded-power-law", "power-law"),
    "fx_delta": ("spot", "forward"),
    "fx_atm": ("delta-neutral", "forward", "spot"),
    "fx_strangle": ("broker", "smile"),
}


def flag(name: str) -> str:
    """The command line's spelling of an option."""
    return "--" + name.replace("_", "-")


def require_options(**keywords: Any) -> dict[str, Any]:
    """Those keywords of `read_quotes`, which describes them, that were given. None is not given."""
    given = {name: value for name, value in keywords.items() if value is not None}
    for name, value in given.items():
        if name in CHOICES:
            require_choice(flag(name), value, CHOICES[name])
        elif name in ("spot", "forward", "strike_scale", "fx_forward_delta_after", "fx_point"):
            require_number(flag(name), value, above=0)
        elif name in ("encoding", "sheet", "root") and not isinstance(value, str):
            raise InputError(f"{flag(name)} is {value!r}; give a name.")
        elif name == "utc_offset" and not -12 <= require_number(flag(name), value) <= 14:
            raise InputError(f"--utc-offset is {value:g}; give hours from -12 to 14.")
        elif name == "expiry_rule":
            require_expiry_rule(flag(name), value)
        elif name == "fx_premium_adjusted" and value not in (True, False):
            raise InputError(f"{name} is {value!r}; give True or False.")
        elif name == "dividend_yield" or (name == "rate" and isinstance(value, Real)):
            require_rate(flag(name), value)
        elif name == "rate" and not isinstance(value, ZeroCurve | str | os.PathLike):
            raise InputError(f"--rate is {value!r}; give a number, a ZeroCurve or a file.")
        elif name == "dividends" and not isinstance(value, Dividends | str | os.PathLike):
            raise InputError(
                f"--dividends is of type {type(value).__name__}; give a file, or Dividends, which "
                "read_dividends makes from a table."
            )
    if given.get("exercise") == "auto":
        del given["exercise"]
    return given


def require_rate(name: str, value: object) -> float:
    """Return `value` if it is a rate in decimals. `name` is its flag, for the message."""
    rate = require_number(name, value)
    if abs(rate) >= 1:
        raise InputError(f"{name} is {rate:g}; rates are decimals, so {rate:g}% is {rate / 100:g}.")
    return rate
