"""The value of a field or a term at which a product has a given price."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from numbers import Real
from typing import cast

import numpy as np

from gpu_lsv.errors import InputError, plain_word, require_number
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.book import Book, require_horizon
from gpu_lsv.pricing.options import RunOptions, power_of_two
from gpu_lsv.pricing.prices import Price, price_products
from gpu_lsv.products import Product, Script
from gpu_lsv.text_table import rounded

_NO_AMOUNTS = ("expiry", "start_date", "payment_lag", "reset", "window", "weights")
_SEARCH_SHARE, _FEWEST_PATHS = 64, 1 << 14
"""The search takes the paths over the first of these, and at least the second."""
_FIRST_STEP = 0.05
"""A share of the booked value, or the step itself if that is 0."""
_MOST_STEPS = 16
"""In each direction. They grow fourfold at most, so they reach a hundred million times as far."""
_MOST_PASSES = 4
_JUMP = 10
"""A root that misses by so many times the noise and the search's resolution is none."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Price):
    """A product's price as it is booked, and the value of one term that gives another price.

    Attributes:
        solved: that value, or None if the product has no such term, or has ended. Of a list it is
            the first entry, and the others move by as much.
        solved_std_error: its noise: that of the price, over the price's slope.
    """

    solved: float | None = None
    solved_std_error: float | None = None

    def figures(self) -> dict[str, float | None]:
        """The numbers as plain data, under the names of `gpu-lsv price --json`."""
        names = ("price", "std_error", "solved", "solved_std_error")
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        found = (
            "none"
            if self.solved is None or self.solved_std_error is None
            else f"{rounded(self.solved, 6)} ± {rounded(self.solved_std_error, 2)}"
        )
        return f"solved: {found}; as booked: {super().__repr__()}"


class _Unknown:
    """One product as a function of one of its numbers."""

    def __init__(self, product: Product, label: str, name: str) -> None:
        self.product, self.label, self.name = product, label, name
        self._booked = _amounts(product)[name]
        self.start = float(np.ravel(self._booked)[0])

    def at(self, value: float) -> Product | None:
        """The product with that value, or None if it may not have it."""
        product, shift = self.product, value - self.start
        new = tuple(x + shift for x in self._booked) if isinstance(self._booked, tuple) else value
        try:
            if isinstance(product, Script) and self.name in product.terms:
                return replace(product, terms={**product.terms, self.name: new})
            return replace(product, **{self.name: new})  # type: ignore[arg-type]
        except InputError:
            return None


def _amounts(product: object) -> dict[str, float | tuple[float, ...]]:
    """The fields and terms that can be solved for, with their booked values."""
    if not isinstance(product, Product):
        return {}
    names = (
        one.name for one in fields(product) if one.name not in (*_NO_AMOUNTS, product.SCHEDULE)
    )
    given = {name: getattr(product, name) for name in names}
    given |= product.terms if isinstance(product, Script) else {}
    first = {name: one[0] if isinstance(one, tuple) else one for name, one in given.items()}
    return {
        name: given[name]
        for name, one in first.items()
        if isinstance(one, Real) and not isinstance(one, bool)
    }


def solve(
    dynamics: JointDynamics,
    book: Book,
    booking: Callable[[list[object], RunOptions], Book],
    name: str,
    target: float,
    run: RunOptions,
) -> list[Solution]:
    """Solve each trade that has `name`. `booking` makes such a book of other products.

    A search on a few of the paths finds each root roughly. One pass on all of them then prices the
    book as it stands and on both sides of each root, which gives the root and the slope.
    """
    target = require_number("price", target)
    trades = require_horizon(book.trades, dynamics.horizon)
    name = _known_name(name, trades)
    few = min(max(run.paths / _SEARCH_SHARE, _FEWEST_PATHS), run.paths)
    rough = replace(run, paths=power_of_two(few), label="", target_error=None)

    def rough_price(product: Product) -> Price:
        return price_products(dynamics, booking([product], rough).trades, rough)[0]

    guesses = {}
    for trade in trades:
        if name in _amounts(trade.product) and not trade.ending:
            unknown = _Unknown(trade.product, trade.label, name)
            guesses[trade] = unknown, *_Search(unknown, target, rough_price).root()

    solved: dict[Trade, tuple[float, float]] = {}
    for _ in range(_MOST_PASSES):
        trials = {trade: _around(*guess) for trade, guess in guesses.items() if trade not in solved}
        moved: list[object] = [one for own in trials.values() for one in own.values()]
        beside = booking(moved, run).trades if moved else ()
        prices = price_products(dynamics, [*trades, *beside], run)
        others = iter(prices[len(trades) :])
        for trade, own in trials.items():
            root, error = _root_among(list(own), [next(others) for _ in own], target)
            unknown, guess, width = guesses[trade]
            guesses[trade] = unknown, root if math.isfinite(root) else guess, 2 * width
            if abs(root - guess) <= 2 * width:
                solved[trade] = root, error
        if len(solved) == len(guesses):
            pairs = zip(prices, trades, strict=False)
            return [_solution(price, trade, name, solved.get(trade)) for price, trade in pairs]
    unknown, guess, _ = next(one for trade, one in guesses.items() if trade not in solved)
    raise InputError(
        f"{unknown.label}: near {name} = {guess:.6g} its price hardly moves, or jumps past "
        f"{target:g}; solve for another term, or raise the number of paths."
    )


def _known_name(name: str, trades: Sequence[Trade]) -> str:
    """As in a file, letter case and hyphens do not matter."""
    known = list(dict.fromkeys(key for one in trades for key in _amounts(one.product)))
    alike = [key for key in known if plain_word(key) == plain_word(str(name))]
    if name not in known and len(alike) != 1:
        near = get_close_matches(str(name), known, n=1)
        raise InputError(
            f"No product has a number {name!r} to solve for; "
            f"{f'did you mean {near[0]!r}? Give' if near else 'give'} it a value to start from, or "
            f"choose from {', '.join(known) or 'the fields of a built-in product or a script'}."
        )
    return name if name in known else alike[0]


def _solution(price: Price, trade: Trade, name: str, found: tuple[float, float] | None) -> Solution:
    if found is not None:
        return Solution(**vars(price), solved=found[0], solved_std_error=found[1])
    warning = f"{trade.label}: it has no {name}, so nothing is solved for it."
    return Solution(**vars(replace(price, warnings=(*price.warnings, warning))))


def _around(unknown: _Unknown, guess: float, width: float) -> dict[float, Product]:
    values = (guess - width, guess, guess + width)
    return {value: one for value in values if (one := unknown.at(value)) is not None}


def _root_among(
    values: Sequence[float], prices: Sequence[Price], target: float
) -> tuple[float, float]:
    """Where a parabola through the prices meets the target, and the noise of that."""
    misses = np.array([one.price - target for one in prices])
    if len(values) < 2 or not np.ptp(misses):
        return math.nan, math.nan
    curve = np.polynomial.Polynomial.fit(values, misses, len(values) - 1)
    slope = (misses[-1] - misses[0]) / (values[-1] - values[0]) or math.nan
    root = float(np.mean(values) - curve(np.mean(values)) / slope)
    if values[0] <= root <= values[-1]:
        root -= float(curve(root) / slope)
    return root, float(np.mean([one.std_error for one in prices]) / abs(slope))


class _Search:
    """Finds a root on common paths, going out from the booked value."""

    def __init__(self, unknown: _Unknown, target: float, price: Callable[[Product], Price]) -> None:
        self._unknown, self._target, self._price = unknown, target, price
        self._seen = {unknown.start: price(unknown.product)}

    def _miss(self, value: float) -> float:
        """The price less the target, or NaN at a value that the product refuses."""
        if value not in self._seen and (product := self._unknown.at(value)) is not None:
            with suppress(InputError):
                self._seen[value] = self._price(product)
        return self._seen[value].price - self._target if value in self._seen else math.nan

    def root(self) -> tuple[float, float]:
        """The root, and a distance within which the root on all the paths should lie."""
        from scipy.optimize import brentq

        unknown, start = self._unknown, self._unknown.start
        step = _FIRST_STEP * (abs(start) or 1.0)
        miss, next_miss = self._miss(start), self._miss(start + step)
        step = step if miss * (next_miss - miss) <= 0 else -step
        bracket = self._bracket(start, step) or self._bracket(start, -step)
        if bracket is None:
            prices = [one.price for one in self._seen.values()]
            raise InputError(
                f"{unknown.label}: no {unknown.name} gives a price of {self._target:g}. From "
                f"{min(self._seen):.6g} to {max(self._seen):.6g} the price lies between "
                f"{min(prices):.6g} and {max(prices):.6g}, with the notional; give one of those."
            )
        low, high = sorted(bracket)
        root = cast(float, brentq(self._miss, low, high, xtol=1e-3 * abs(step), disp=False))
        slope = abs(self._miss(high) - self._miss(low)) / (high - low)
        self._refuse_a_jump(root, slope * 1e-3 * abs(step))
        noise = self._seen[root].std_error / slope if slope else 0.0
        # A barrier's price is a staircase on finite paths, so the slope needs some width.
        return root, max(min(3 * noise, high - low), 0.002 * (abs(root) or abs(step)))

    def _refuse_a_jump(self, root: float, resolution: float) -> None:
        """The search closes in on a jump as on a root, as where a barrier passes a past fixing."""
        at, miss = self._seen[root], self._miss(root)
        if abs(miss) > _JUMP * (at.std_error + resolution):
            beyond = (value for value in self._seen if self._miss(value) * miss < 0)
            other = self._seen[min(beyond, key=lambda value: abs(value - root))]
            raise InputError(
                f"{self._unknown.label}: no {self._unknown.name} gives a price of "
                f"{self._target:g}. At {root:.4g} the price jumps between {at.price:.6g} and "
                f"{other.price:.6g}; give a price outside that gap, or solve for another term."
            )

    def _bracket(self, value: float, step: float) -> tuple[float, float] | None:
        miss = self._miss(value)
        for _ in range(_MOST_STEPS):
            new = self._miss(value + step)
            if math.isnan(new):
                step /= 2
            elif new * miss <= 0:
                return value, value + step
            else:
                # Go a little beyond the secant's root, so that the next step brackets it.
                ahead = 1.2 * new / (miss - new) if abs(new) < abs(miss) else 2.0
                value, miss, step = value + step, new, step * min(max(ahead, 0.25), 4.0)
        return None
