"""Products that see only the spot at expiry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.path import Path
from gpu_lsv.products.product import OPTIONS, Product, intrinsic


@dataclass(frozen=True, kw_only=True)
class Option(Product):
    """An option with a fixed strike.

    Attributes:
        option: "call" or "put".
        strike: a level of the spot, or a performance on a worst-of, best-of or basket.
    """

    CHOICES: ClassVar = {"option": OPTIONS}

    option: str
    strike: float

    def _check(self) -> None:
        require_number("strike", self.strike, at_least=0)


@dataclass(frozen=True, kw_only=True)
class European(Option):
    """Pays (S − strike)⁺ if `option` is "call", and (strike − S)⁺ if it is "put"."""

    TYPE = "european"

    def _unit_payoff(self, state: None, path: Path) -> Array:
        return intrinsic(path, self.option, path.spot, self.strike)


@dataclass(frozen=True, kw_only=True)
class Digital(Option):
    """Pays 1, or S if `pays` is "asset", when a call has S > strike or a put has S ≤ strike."""

    TYPE = "digital"
    CHOICES: ClassVar = {"option": OPTIONS, "pays": ("cash", "asset")}

    pays: str = "cash"

    def _unit_payoff(self, state: None, path: Path) -> Array:
        spot = path.spot
        in_the_money = spot > self.strike if self.option == "call" else spot <= self.strike
        return in_the_money * (spot if self.pays == "asset" else 1.0)


@dataclass(frozen=True, kw_only=True)
class Futures(Product):
    """A futures contract. Its price is the quoted one, E[S], since margin leaves no discounting."""

    TYPE = "future"

    def _check(self) -> None:
        if self.payment_lag:
            raise InputError(
                f"payment_lag is {self.payment_lag}, but a future is margined daily; leave it out."
            )

    def _unit_payoff(self, state: None, path: Path) -> Array:
        return path.spot / path.discount
