"""What a model and a basket of models both do: value booked trades as of their day."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

from gpu_lsv.pricing.options import Running, RunOptions, resolve_options
from gpu_lsv.pricing.payoff import Payoff
from gpu_lsv.pricing.prices import Price
from gpu_lsv.pricing.schedule import Day, is_list, require_date
from gpu_lsv.pricing.trades.book import Book, book_of
from gpu_lsv.pricing.trades.endings import DEFAULT_PATHS, endings_of


class Pricer(ABC):
    """Turns products into a book as of today, and hands that to the engine."""

    @property
    @abstractmethod
    def date(self) -> datetime.date | None:
        """The day of the quotes, or None."""

    @property
    @abstractmethod
    def _spots(self) -> float | Mapping[str, float]:
        """Today's spot, or each asset's."""

    @property
    @abstractmethod
    def _has_dividends(self) -> bool:
        """Whether any spot drops on ex-dates."""

    @abstractmethod
    def _prices(self, payoffs: list[Any], run: RunOptions) -> list[Price]:
        """The engine's prices."""

    @abstractmethod
    def _greeks(self, book: Book, run: RunOptions, **bumps: Any) -> list[Any]:
        """The engine's Greeks."""

    @overload
    def price(
        self,
        products: Payoff,
        *,
        date: Day | None = ...,
        fixings: Any = ...,
        **running: Unpack[Running],
    ) -> Price: ...
    @overload
    def price(
        self,
        products: Sequence[Payoff],
        *,
        date: Day | None = ...,
        fixings: Any = ...,
        **running: Unpack[Running],
    ) -> list[Price]: ...
    def price(
        self,
        products: Any,
        *,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Price | list[Price]:
        """Today's value of a product, or of each in a list, on fresh paths in one pass.

        Args:
            products: one product or payoff, or a list of them.
            date: today, by default the day of the quotes. Another day than that draws a warning.
            fixings: past prices of the spot: a file, a mapping from dates to prices, or anything
                else that `read_fixings` takes.
            paths: how many to simulate, by default 4,194,304.
            seed: of the noise, by default 0. It is independent of the calibration's for any seed.
            substeps: cuts every step into that many, by default 1.
            backend, precision, threads, communicator, progress: as in `calibrate`.
        """
        run = resolve_options("pricing", **running)
        book = self._book(products, date, fixings)
        prices = book.annotate(self._prices(book.payoffs, run))
        return prices if is_list(products) else prices[0]

    def greeks(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        vega: bool = True,
        spot_bump: float | None = None,
        vol_shift: float | None = None,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """Delta and gamma with L(t, S) held fixed, and vega for a parallel shift of implied vols.

        It returns `Greeks`, or a list of them for a list of `products`. `vega` recalibrates the
        leverage, with the factor unchanged. `spot_bump` is a share of the spot and `vol_shift` a
        decimal; both are chosen if left out. `date`, `fixings` and `running` are as in `price`.
        """
        run = resolve_options("greeks", **running)
        book = self._book(products, date, fixings)
        found = self._greeks(book, run, vega=vega, spot_bump=spot_bump, vol_shift=vol_shift)
        greeks = book.annotate(found)
        return greeks if is_list(products) else greeks[0]

    def endings(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """The chance that an autocallable, target forward or accumulator ends on each date.

        It returns `Endings`, or a list for a list of `products`, with None for one that has no
        date left on which it can end. `date`, `fixings` and `running` are as in `price`, with
        131,072 paths by default.
        """
        if running.get("paths") is None:
            running["paths"] = DEFAULT_PATHS
        run = resolve_options("endings", **running)
        book = self._book(products, date, fixings)
        endings = endings_of(book, lambda payoffs: self._prices(payoffs, run))
        return endings if is_list(products) else endings[0]

    def _book(self, products: Any, date: Day | None, fixings: Any) -> Book:
        today, notes = self._today(date)
        return book_of(
            products,
            today=today,
            spots=self._spots,
            fixings=fixings,
            has_dividends=self._has_dividends,
            notes=notes,
        )

    def _today(self, date: Day | None) -> tuple[datetime.date | None, list[str]]:
        """The valuation date, and a warning if it is not the day of the quotes."""
        today = self.date if date is None else require_date("date", date)
        if self.date in (None, today):
            return today, []
        return today, [
            f"Today is taken to be {today}, but the quotes are of {self.date}. Their spot, and "
            "their rates and vols by time to expiry, are used as they stand; calibrate to today's "
            "quotes for today's price."
        ]
