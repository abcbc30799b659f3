"""The dates on which a payoff looks at the path."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import TypeAlias

import numpy as np

from gpu_lsv.errors import InputError, require_integer, require_number

Schedule: TypeAlias = str | int | Sequence[float]
"""Increasing times in years, a count of even periods, a frequency, or "continuous"."""

CONTINUOUS = "continuous"
PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}
SCHEDULE_WORDS = (CONTINUOUS, *PERIODS_PER_YEAR)
SHORTEST = 1e-6
"""The nearest expiry, in years: about half a minute."""
ROUNDING = 1e-9
"""Two times this close are one."""

_MOST_DATES = 50_000


def require_schedule(name: str, value: object, expiry: float) -> Schedule:
    """Return `value`, with a list as a tuple, if it is a schedule that ends by `expiry`."""
    if isinstance(value, str) and value in SCHEDULE_WORDS:
        return value
    if isinstance(value, Integral):
        return require_integer(name, value, at_least=1, at_most=_MOST_DATES)
    if not is_list(value):
        raise InputError(
            f"{name} is {value!r}; give a list of times in years, a whole number of evenly spaced "
            f"dates, or one of {', '.join(SCHEDULE_WORDS)}."
        )
    times = require_numbers(name, value, at_least=0)
    if not 0 < len(times) <= _MOST_DATES:
        raise InputError(f"{name} has {len(times):,} dates; give from 1 to {_MOST_DATES:,}.")
    for earlier, later in pairwise(times):
        if later - earlier <= ROUNDING:
            raise InputError(f"{name} has {later:g} after {earlier:g}; give increasing times.")
    if times[-1] > expiry + ROUNDING:
        raise InputError(
            f"{name} has {times[-1]:.10g}, after the expiry {expiry:.10g}; give times in years, "
            "up to the expiry."
        )
    return times


def dates_of(schedule: Schedule, expiry: float) -> tuple[float, ...]:
    """The times of a schedule. Even periods leave out 0, and "continuous" has none of its own."""
    if isinstance(schedule, str):
        if schedule == CONTINUOUS:
            return ()
        schedule = max(round(PERIODS_PER_YEAR[schedule] * expiry), 1)
    if isinstance(schedule, int):
        return tuple(np.linspace(0, expiry, schedule + 1)[1:].tolist())
    return tuple(schedule)


def is_list(value: object) -> bool:
    """Whether `value` is a list, a tuple, a range or a vector."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def require_numbers(name: str, values: object, **bounds: float) -> tuple[float, ...]:
    """Return a list of numbers as a tuple, if each is within the bounds of `require_number`."""
    if not is_list(values):
        raise InputError(f"{name} is {values!r}; give a list of numbers.")
    entries = enumerate(values, 1)  # type: ignore[arg-type, var-annotated]
    return tuple(require_number(f"entry {i} of {name}", one, **bounds) for i, one in entries)
