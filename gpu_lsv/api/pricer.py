"""What a model and a basket of models both do: value booked trades as of their day."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from gpu_lsv.api.valuation import Valuation, with_warnings
from gpu_lsv.dates.schedule import Day, Time, is_list, require_date
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.payoffs.protocol import Payoff
from gpu_lsv.pricing.book import Book, book_of
from gpu_lsv.pricing.cash_flows import cash_flows_of
from gpu_lsv.pricing.endings import DEFAULT_PATHS, endings_of
from gpu_lsv.pricing.exercise.longstaff_schwartz import with_exercise_rules
from gpu_lsv.pricing.options import Running, RunOptions, resolve_options
from gpu_lsv.pricing.prices import Price
from gpu_lsv.pricing.solve import solve
from gpu_lsv.readers.fixings import read_fixings
from gpu_lsv.risk.model_range_panel import Panel
from gpu_lsv.risk.priced import Priced


class Pricer(ABC):
    """Turns products into a book as of today, and hands that to the engine."""

    @property
    @abstractmethod
    def date(self) -> datetime.date | None:
        """The day of the quotes, or None."""

    @property
    @abstractmethod
    def _dynamics(self) -> CalibratedModel:
        """Its one or more assets."""

    @overload
    def price(
        self,
        products: Payoff,
        *,
        date: Day | None = ...,
        fixings: Any = ...,
        error_budget: bool = ...,
        **running: Unpack[Running],
    ) -> Price: ...
    @overload
    def price(
        self,
        products: Sequence[Payoff],
        *,
        date: Day | None = ...,
        fixings: Any = ...,
        error_budget: bool = ...,
        **running: Unpack[Running],
    ) -> list[Price]: ...
    def price(
        self,
        products: Any,
        *,
        date: Day | None = None,
        fixings: Any = None,
        error_budget: bool = False,
        **running: Unpack[Running],
    ) -> Price | list[Price]:
        """Today's value of a product, or of each in a list, on fresh paths in one pass.

        Args:
            products: one product or payoff, or a list of them.
            date: today, by default the day of the quotes. Another day than that draws a warning.
            fixings: past prices of the spot: a file, a mapping from dates to prices, or anything
                else that `read_fixings` takes.
            error_budget: whether to add the errors that the method `error_budget` gives.
            paths: how many to simulate, by default 4,194,304.
            target_error: take as many paths as this standard error needs, in the unit of the
                price. `paths` is then the most.
            seed: of the noise, by default 0. It is independent of the calibration's for any seed.
            substeps: cuts every step into that many, by default 1.
            backend, precision, threads, communicator, progress: as in `calibrate`.
        """
        valuation = self.valuation(products, date=date, fixings=fixings, **running)
        return valuation.error_budget() if error_budget else valuation.price()

    def valuation(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Valuation:
        """For several of the price, error budget, Greeks, risk, ladder and range at less cost.

        `products`, `date`, `fixings` and `running` are as in `price`.
        """
        run = resolve_options("pricing", **running)
        book = self._book(products, date, fixings, run)
        return Valuation(products, Priced(self._dynamics, book, run))

    def error_budget(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """The price with its errors from the paths, the steps, the calibration and the quotes.

        It returns an `ErrorBudget`, or a list of them for a list of `products`. `date`, `fixings`
        and `running` are as in `price`.
        """
        return self.valuation(products, date=date, fixings=fixings, **running).error_budget()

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

        It returns `Greeks`, or on a basket `BasketGreeks`, or a list for a list of `products`.
        `vega` recalibrates the leverage,
        with the factor unchanged. `spot_bump` is a share of the spot and `vol_shift` a
        decimal; both are chosen if left out. `date`, `fixings` and `running` are as in `price`.
        """
        valuation = self.valuation(products, date=date, fixings=fixings, **running)
        return valuation.greeks(vega=vega, spot_bump=spot_bump, vol_shift=vol_shift)

    def risk(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        expiries: Sequence[Time] | None = None,
        vega_by_quote: bool = False,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """Deltas, gamma at sticky strike, theta, rho, dividend risk, and vega by tenor and strike.

        It returns a `Risk`, or on a basket a `BasketRisk`, or a list for a list of `products`.
        `expiries` are the buckets, in years or as dates, and by default those of the quotes.
        `vega_by_quote` adds the derivative by each quote's vol, through the fit of the surface.
        `date`, `fixings` and `running` are as in `price`.
        """
        valuation = self.valuation(products, date=date, fixings=fixings, **running)
        return valuation.risk(expiries=expiries, vega_by_quote=vega_by_quote)

    def ladder(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        spot_ladder: ArrayLike = 0.0,
        vol_ladder: ArrayLike = 0.0,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """The price after every pair of moves, at sticky strike and with the leverage refitted.

        It returns a `Ladder`, or a list for a list of `products`. `spot_ladder` has moves of the
        spot as shares of it, and `vol_ladder` moves of every quoted vol, as decimals. On a basket
        all assets move together. `date`, `fixings` and `running` are as in `price`.
        """
        valuation = self.valuation(products, date=date, fixings=fixings, **running)
        return valuation.ladder(spot_ladder=spot_ladder, vol_ladder=vol_ladder)

    def model_range(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        panel: Panel | None = None,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """The price beside those under other factors, each calibrated to the same surface.

        It returns a `ModelRange`, or a list for a list of `products`. `panel` has a factor or a
        (factor, mixing) for each name, or is a file of them. By default it is local vol and every
        built-in factor at its defaults. `date`, `fixings` and `running` are as in `price`.
        """
        valuation = self.valuation(products, date=date, fixings=fixings, **running)
        return valuation.model_range(panel=panel)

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
        131,072 paths by default. A `target_error` is that of each chance.
        """
        run = resolve_options("endings", DEFAULT_PATHS, **running)
        book = self._book(products, date, fixings, run)
        endings = endings_of(self._dynamics, book, run)
        return endings if is_list(products) else endings[0]

    def cash_flows(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """What was booked: each date, rolled, with what happens on it and the expected payment.

        It returns `CashFlows`, or a list for a list of `products`. `date`, `fixings` and `running`
        are as in `price`, with 131,072 paths by default. A `target_error` is that of each date's
        present value.
        """
        run = resolve_options("cash flows", DEFAULT_PATHS, **running)
        book = self._book(products, date, fixings, run)
        found = cash_flows_of(self._dynamics, book, run)
        return with_warnings(self._dynamics, products, book, found)

    def solve(
        self,
        products: Payoff | Sequence[Payoff],
        name: str,
        price: float,
        *,
        date: Day | None = None,
        fixings: Any = None,
        **running: Unpack[Running],
    ) -> Any:
        """The value of the field or the script's term `name` at which a product is worth `price`.

        It returns a `Solution`, or a list for a list of `products`. `price` includes the notional.
        `date`, `fixings` and `running` are as in the method `price`.
        """
        run = resolve_options("solving", **running)
        past = None if fixings is None else read_fixings(fixings)

        def booking(some: object, how: RunOptions) -> Book:
            return self._book(some, date, past, how)

        book = booking(products, run)
        found = solve(self._dynamics, book, booking, name, price, run)
        return with_warnings(self._dynamics, products, book, found)

    def _book(self, products: Any, date: Day | None, fixings: Any, run: RunOptions) -> Book:
        """The trades as of today, with their exercise rules."""
        today, notes = self._today(date)
        model = self._dynamics
        spots = [asset.curves.spot for asset in model.assets]
        book = book_of(
            products,
            today=today,
            spots=dict(zip(model.names, spots, strict=True)) if model.names else spots[0],
            fixings=fixings,
            has_dividends=any(asset.curves.dividends is not None for asset in model.assets),
            notes=notes,
            currencies=model.currencies,
            index=model.index,
        )
        return with_exercise_rules(model, book, run)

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
