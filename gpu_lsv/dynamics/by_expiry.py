"""A parameter that changes from one expiry to the next."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.errors import require_number
from gpu_lsv.market.columns import column, refuse


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ByExpiry:
    """A step function of time, for the mixing, Heston's parameters or a short rate's vol.

    Args:
        expiry: Increasing times in years.
        value: One for each expiry, in the parameter's own unit. It holds up to that expiry, and
            the last one holds beyond.
    """

    expiry: Floats
    value: Floats

    def __post_init__(self) -> None:
        expiry = column("expiry", self.expiry, positive=True)
        refuse("expiry", expiry, np.diff(expiry, prepend=0) <= 0, "give increasing expiries")
        object.__setattr__(self, "expiry", expiry)
        object.__setattr__(self, "value", column("value", self.value, rows=expiry.size))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByExpiry) and hash(self) == hash(other)

    def __hash__(self) -> int:
        return hash((self.expiry.tobytes(), self.value.tobytes()))

    def __repr__(self) -> str:
        return f"ByExpiry(expiry={self.expiry.tolist()}, value={self.value.tolist()})"

    def __format__(self, spec: str) -> str:
        return in_words(self, spec) if spec else repr(self)


Parameter = float | ByExpiry


def require_parameter(name: str, parameter: object, **bounds: float) -> Parameter:
    """Return a number or a `ByExpiry`, if each value is within the bounds of `require_number`."""
    if not isinstance(parameter, ByExpiry):
        return require_number(name, parameter, **bounds)
    for expiry, value in zip(parameter.expiry.tolist(), parameter.value.tolist(), strict=True):
        require_number(f"{name} up to expiry {expiry:g}", value, **bounds)
    return parameter


def in_words(parameter: Parameter, spec: str, today: datetime.date | str | None = None) -> str:
    """Its values in the format `spec`, with their expiries: as dates, if `today` gives them any."""
    if not isinstance(parameter, ByExpiry):
        return format(parameter, spec)
    pairs = zip(parameter.value.tolist(), parameter.expiry.tolist(), strict=True)
    steps = (f"{value:{spec}} until {time_in_words(expiry, today)}" for value, expiry in pairs)
    return f"({', '.join(steps)})"


def largest(parameter: Parameter) -> float:
    """Its largest value at any time."""
    return float(parameter.value.max() if isinstance(parameter, ByExpiry) else parameter)


def in_steps(parameter: Parameter, times: Floats) -> Floats:
    """The value in each step of a grid that holds the parameter's `jump_times`."""
    if not isinstance(parameter, ByExpiry):
        return np.full(times.size - 1, float(parameter))
    return parameter.value[np.searchsorted(parameter.expiry[:-1], middles_of(times))]


def jump_times(*parameters: Parameter) -> Floats:
    """The times at which any of them may change."""
    return np.unique([t for p in parameters if isinstance(p, ByExpiry) for t in p.expiry[:-1]])
