"""What the built-in products have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError, require_choice, require_number
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.schedule import CONTINUOUS, SHORTEST, require_schedule

OPTIONS = ("call", "put")

_LATEST_EXPIRY = 150.0


@dataclass(frozen=True, kw_only=True)
class Product(ABC):
    """`expiry` is in years. `notional` multiplies every payment, and `name` shows in messages."""

    TYPE: ClassVar[str]
    """Its `type` in a file of products."""
    CHOICES: ClassVar[dict[str, tuple[str, ...]]] = {}
    """The words that each of its fields may hold."""

    expiry: float
    notional: float = 1.0
    name: str = ""

    def __post_init__(self) -> None:
        if require_number("expiry", self.expiry, at_least=SHORTEST) > _LATEST_EXPIRY:
            raise InputError(f"expiry is {self.expiry:g}; give a time in years from today, as 0.5.")
        require_number("notional", self.notional)
        if not isinstance(self.name, str):
            raise InputError(f"name is {self.name!r}; give text in quotes.")
        for field, words in self.CHOICES.items():
            require_choice(field, getattr(self, field), words)
        self._check()

    def payoff(self, state: Any, path: Path) -> Array:
        """The cash that each path pays at expiry."""
        return self.notional * self._unit_payoff(state, path)

    @abstractmethod
    def _unit_payoff(self, state: Any, path: Path) -> Array:
        """The payoff for a notional of 1."""

    @abstractmethod
    def _check(self) -> None:
        """Refuse bad values in the product's own fields."""

    def _check_schedule(self, field: str, *, continuous: bool = True) -> None:
        schedule = require_schedule(field, getattr(self, field), self.expiry)
        if schedule == CONTINUOUS and not continuous:
            raise InputError(f"{field} is 'continuous'; give dates, a count or a frequency.")
        object.__setattr__(self, field, schedule)

    def _check_switch(self, field: str) -> None:
        if not isinstance(getattr(self, field), bool):
            raise InputError(f"{field} is {getattr(self, field)!r}; give true or false.")


def intrinsic(path: Path, option: str, underlying: Array, strike: Array) -> Array:
    """(underlying − strike)⁺ for a call, and (strike − underlying)⁺ for a put."""
    return path.xp.maximum(underlying - strike if option == "call" else strike - underlying, 0.0)
