"""What the user says about a file, beyond what the file says itself."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real

from gpu_lsv.atomic import PathLike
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


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_quotes`, which describes them. None means "not given"."""

    spot: float | None = None
    forward: float | None = None
    rate: float | ZeroCurve | PathLike | None = None
    dividend_yield: float | None = None
    dividends: Dividends | PathLike | None = None
    date: datetime.date | str | None = None
    exercise: str | None = None
    underlying: str | None = None
    columns: Mapping[str, str | int] | str | None = None
    expiry: datetime.date | str | float | None = None
    strike_scale: float | None = None
    price_unit: str | None = None
    vol_unit: str | None = None
    rate_unit: str | None = None
    expiry_unit: str | None = None
    strike_unit: str | None = None
    moneyness: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    root: str | None = None
    fx_delta: str | None = None
    fx_forward_delta_after: float | None = None
    fx_premium_adjusted: bool | None = None
    fx_atm: str | None = None
    fx_strangle: str | None = None
    fx_point: float | None = None
    expiry_rule: str | None = None
    smile_form: str | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if name in CHOICES:
                require_choice(flag(name), value, CHOICES[name])
            elif name in ("spot", "forward", "strike_scale", "fx_forward_delta_after", "fx_point"):
                require_number(flag(name), value, above=0)
            elif name in ("encoding", "sheet", "root") and not isinstance(value, str):
                raise InputError(f"{flag(name)} is {value!r}; give a name.")
        if self.exercise == "auto":
            object.__setattr__(self, "exercise", None)
        if self.expiry_rule is not None:
            require_expiry_rule("--expiry-rule", self.expiry_rule)
        if self.fx_premium_adjusted not in (None, True, False):
            raise InputError(
                f"fx_premium_adjusted is {self.fx_premium_adjusted!r}; give True or False."
            )
        if self.dividend_yield is not None:
            require_rate("--dividend-yield", self.dividend_yield)
        if isinstance(self.rate, Real):
            require_rate("--rate", self.rate)
        elif not isinstance(self.rate, ZeroCurve | str | os.PathLike | None):
            raise InputError(f"--rate is {self.rate!r}; give a number, a ZeroCurve or a file.")
        if not isinstance(self.dividends, Dividends | str | os.PathLike | None):
            raise InputError(
                f"--dividends is of type {type(self.dividends).__name__}; give a file, or "
                "Dividends, which read_dividends makes from a table."
            )

    def given(self) -> dict[str, object]:
        """The options that have a value, by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


def require_rate(name: str, value: object) -> float:
    """Return `value` if it is a rate in decimals. `name` is its flag, for the message."""
    rate = require_number(name, value)
    if abs(rate) >= 1:
        raise InputError(f"{name} is {rate:g}; rates are decimals, so {rate:g}% is {rate / 100:g}.")
    return rate
