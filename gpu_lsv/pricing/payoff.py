"""What the pricer asks of a payoff, built in or written by a user."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.schedule import (
    CONTINUOUS,
    ROUNDING,
    SHORTEST,
    dates_of,
    is_list,
    require_schedule,
)


class Payoff(Protocol):
    """An object that watches a batch of paths and says what each one pays.

    Only `expiry` and `payoff` are required. One that depends on the path adds any of these:

    - `start(path)` returns its state today. The state is whatever the methods agree on.
    - `dates` is a list of times, a count, a frequency such as "daily", or "continuous".
    - `observe(state, path)` returns the new state, on each date or else after every step.

    The object serves many batches, so what it remembers belongs in the state.
    """

    @property
    def expiry(self) -> float:
        """The time of the last payment, in years."""

    def payoff(self, state: Any, path: Path) -> Array:
        """The cash that each path pays at expiry. The pricer discounts it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Contract:
    """A payoff that has been checked, with its dates as times and its name for messages."""

    product: Any
    label: str
    expiry: float
    dates: tuple[float, ...]
    every_step: bool


def label_of(number: int, kind: str, name: object = "") -> str:
    """How a message names a product."""
    return f"Product {number} ({kind}{f' {name!r}' if name and isinstance(name, str) else ''})"


def contracts_of(products: Any, horizon: float) -> list[Contract]:
    """Check one payoff, or a list of them, against the protocol and the model's horizon."""
    listed = list(products) if is_list(products) else [products]
    if not listed:
        raise InputError("The list of products is empty; give at least one.")
    contracts = []
    for number, product in enumerate(listed, 1):
        kind = getattr(product, "TYPE", type(product).__name__)
        label = label_of(number, kind, getattr(product, "name", ""))
        try:
            contracts.append(_contract(product, label, horizon))
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    return contracts


def _contract(product: Any, label: str, horizon: float) -> Contract:
    if isinstance(product, type) or not (hasattr(product, "expiry") and hasattr(product, "payoff")):
        raise InputError(
            f"{product!r} is no product; give one such as European(...), or an object with an "
            "expiry and a method payoff(state, path)."
        )
    expiry = require_number("expiry", product.expiry, at_least=SHORTEST)
    if expiry > horizon + ROUNDING:
        raise InputError(
            f"expiry is {expiry:.10g}, beyond the calibrated horizon of {horizon:.10g} years; "
            "shorten it, or calibrate with a later horizon."
        )
    schedule = getattr(product, "dates", None)
    if schedule is not None and not hasattr(product, "observe"):
        raise InputError("it has dates but no method observe(state, path); add one.")
    if hasattr(product, "observe") and not hasattr(product, "dates"):
        raise InputError("it has a method observe but no dates; add them, such as dates = 12.")
    schedule = () if schedule is None else require_schedule("dates", schedule, expiry)
    return Contract(
        product=product,
        label=label,
        expiry=expiry,
        dates=dates_of(schedule, expiry),
        every_step=schedule == CONTINUOUS,
    )
