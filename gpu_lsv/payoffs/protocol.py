"""What the pricer asks of a payoff, built in or written by a user."""

from __future__ import annotations

from typing import Any, Protocol

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import Time, is_list
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.path import Path


class Payoff(Protocol):
    """An object that watches a batch of paths and says what each one pays.

    Only `expiry` and `payoff` are required. One that depends on the path adds any of these:

    - `start(path)` returns its first state. The state is whatever the methods agree on.
    - `dates` is a list of times, a count, a frequency such as "daily", or "continuous".
    - `observe(state, path)` returns the new state, on each date or else after every step.

    The methods are traced: they run on arrays that record, and the kernels do the work. A payoff
    that needs the paths' values, to branch or to call SciPy, runs as array code and says so. Either
    way the object serves many times, so what it remembers belongs in the state.

    A booked trade may also have `start_date`, `calendar`, `roll`, `payment_lag`, `stub`,
    `end_of_month` and, on a basket, `underlying`, as the built-in products do. Its past dates are
    replayed through `observe`.
    `ended(state)` may say whether all its payments are fixed, so that no later fixing is needed.
    """

    @property
    def expiry(self) -> Time:
        """The time of the last fixing, in years from today or as a date."""

    def payoff(self, state: Any, path: Path) -> Array:
        """The cash that each of `path` pays at expiry, given its `state`. It is then discounted."""


def label_of(number: int, kind: str, name: object = "") -> str:
    """How a message names a product."""
    return f"Product {number} ({kind}{f' {name!r}' if name and isinstance(name, str) else ''})"


def labelled(products: Any) -> list[tuple[str, Any]]:
    """One payoff or a list of them, each with its name in messages."""
    listed = list(products) if is_list(products) else [products]
    if not listed:
        raise InputError("The list of products is empty; give at least one.")
    return [
        (label_of(number, kind_of(product), getattr(product, "name", "")), product)
        for number, product in enumerate(listed, 1)
    ]


def kind_of(product: Any) -> str:
    """A built-in product's `type`, or the class of a user's payoff."""
    return getattr(product, "TYPE", type(product).__name__)


def require_payoff(product: Any) -> None:
    """Refuse an object that is no payoff, or that has a part which would never be used."""
    if isinstance(product, type) or not (hasattr(product, "expiry") and hasattr(product, "payoff")):
        raise InputError(
            f"{product!r} is no product; give one such as European(...), or an object with an "
            "expiry and a method payoff(state, path)."
        )
    for method in ("start", "observe", "payoff"):
        if not callable(getattr(product, method, print)):
            raise InputError(
                f"its {method} is {getattr(product, method)!r}, which cannot be called; make it a "
                "method" + (", and call a day start_date." if method == "start" else ".")
            )
    has_dates = getattr(product, "dates", None) is not None
    if has_dates and not hasattr(product, "observe"):
        raise InputError("it has dates but no method observe(state, path); add one.")
    if hasattr(product, "observe") and not has_dates:
        raise InputError(
            "it has a method observe but no dates, so it would never be observed; add them, such "
            'as dates = 12, or dates = "continuous" for every step.'
        )
