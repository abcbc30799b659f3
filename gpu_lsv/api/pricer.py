"""What a model and a basket of models both do: value booked trades as of their day."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from gpu_lsv.dates.schedule import Day, Time, is_list, require_date, require_times, years_from
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.payoffs.fixings import read_fixings
from gpu_lsv.payoffs.protocol import Payoff
from gpu_lsv.pricing.book import Book, book_of
from gpu_lsv.pricing.cash_flows import cash_flows_of
from gpu_lsv.pricing.endings import DEFAULT_PATHS, endings_of
from gpu_lsv.pricing.exercise.longstaff_schwartz import with_exercise_rules
from gpu_lsv.pricing.options import Running, RunOptions, resolve_options
from gpu_lsv.pricing.prices import Price, price_products
from gpu_lsv.pricing.solve import solve
from gpu_lsv.risk.budget import error_budget_of
from gpu_lsv.risk.greeks import greeks_of
from gpu_lsv.risk.ladder import ladder_of
from gpu_lsv.risk.market_risk import risk_of
from gpu_lsv.risk.model_range import model_range_of
from gpu_lsv.risk.model_range_panel import Panel, members_of
from gpu_lsv.risk.step_bias import step_warnings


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
        if error_budget:
            return self.error_budget(products, date=date, fixings=fixings, **running)
        run = resolve_options("pricing", **running)
        book = self._book(products, date, fixings, run)
        prices = price_products(self._dynamics, book.trades, run)
        of_steps = step_warnings(self._dynamics, book.trades, prices[0].paths)
        warned = [
            replace(p, warnings=p.warnings + w) for p, w in zip(prices, of_steps, strict=True)
        ]
        return self._results(products, book, warned)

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
        run = resolve_options("error budget", **running)
        book = self._book(products, date, fixings, run)
        return self._results(products, book, error_budget_of(self._dynamics, book, run))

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
        run = resolve_options("greeks", **running)
        book = self._book(products, date, fixings, run)
        bumps: Any = {"vega": vega, "spot_bump": spot_bump, "vol_shift": vol_shift}
        return self._results(products, book, greeks_of(self._dynamics, book, run, **bumps))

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
        run = resolve_options("risk", **running)
        book = self._book(products, date, fixings, run)
        buckets = None
        if expiries is not None:
            today = book.history.today
            times = require_times("expiries", expiries if is_list(expiries) else [expiries], today)
            buckets = [years_from(today, "expiries", time) for time in times]
        found = risk_of(self._dynamics, book, run, expiries=buckets, vega_by_quote=vega_by_quote)
        return self._results(products, book, found)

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
        run = resolve_options("ladder", **running)
        book = self._book(products, date, fixings, run)
        found = ladder_of(self._dynamics, book, run, spot_ladder, vol_ladder)
        return self._results(products, book, found)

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
        run, members = resolve_options("model range", **running), members_of(panel)
        book = self._book(products, date, fixings, run)
        found = model_range_of(self._dynamics, book, run, members)
        return self._results(products, book, found)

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
        are as in `price`, with 131,072 paths by default.
        """
        if running.get("paths") is None:
            running["paths"] = DEFAULT_PATHS
        run = resolve_options("cash flows", **running)
        book = self._book(products, date, fixings, run)
        return self._results(products, book, cash_flows_of(self._dynamics, book, run))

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
        return self._results(products, book, solve(self._dynamics, book, booking, name, price, run))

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

    def _results(self, products: Any, book: Book, found: Sequence[Any]) -> Any:
        """The results with the book's and the model's warnings: a list for a list."""
        annotated = book.annotate(found)
        for i, (trade, result) in enumerate(zip(book.trades, annotated, strict=True)):
            if trade.ending is None:
                # A user's payoff may read any asset.
                underlying = trade.terms.underlying if trade.terms.is_built_in else None
                own = self._dynamics.warnings_for(
                    trade.terms.expiry, underlying.reads if underlying else None
                )
                annotated[i] = replace(result, warnings=(*result.warnings, *own))
        return annotated if is_list(products) else annotated[0]
