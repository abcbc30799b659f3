"""Several kinds of result for the same trades, from one price."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from gpu_lsv.dates.schedule import Time, is_list, require_times, years_from
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.book import Book
from gpu_lsv.risk.budget import error_budget_of
from gpu_lsv.risk.greeks import greeks_of
from gpu_lsv.risk.ladder import ladder_of
from gpu_lsv.risk.market_risk import risk_of
from gpu_lsv.risk.model_range import model_range_of
from gpu_lsv.risk.model_range_panel import Panel, members_of
from gpu_lsv.risk.priced import Priced
from gpu_lsv.risk.step_bias import step_warnings


class Valuation:
    """What `Model.valuation` returns: products, with their day, fixings and options.

    Each method gives what the model's method of the same name does. The price and the reverse
    sweep are computed once, when a method first needs them.
    """

    def __init__(self, products: Any, priced: Priced) -> None:
        self._products, self._priced = products, priced

    def price(self) -> Any:
        """Today's value."""
        priced = self._priced
        of_steps = step_warnings(priced.model, priced.book.trades, priced.prices.paths)
        pairs = zip(priced.as_prices(), of_steps, strict=True)
        return self._results([replace(one, warnings=one.warnings + own) for one, own in pairs])

    def error_budget(self) -> Any:
        """The price with its whole error."""
        return self._results(error_budget_of(self._priced))

    def greeks(
        self, *, vega: bool = True, spot_bump: float | None = None, vol_shift: float | None = None
    ) -> Any:
        """The model's own Greeks. `vega`, `spot_bump` and `vol_shift` are as in `Model.greeks`."""
        found = greeks_of(self._priced, vega=vega, spot_bump=spot_bump, vol_shift=vol_shift)
        return self._results(found)

    def risk(self, *, expiries: Sequence[Time] | None = None, vega_by_quote: bool = False) -> Any:
        """The risk to the market. `expiries` and `vega_by_quote` are as in `Model.risk`."""
        buckets, today = None, self._priced.book.history.today
        if expiries is not None:
            times = require_times("expiries", expiries if is_list(expiries) else [expiries], today)
            buckets = [years_from(today, "expiries", time) for time in times]
        return self._results(risk_of(self._priced, expiries=buckets, vega_by_quote=vega_by_quote))

    def ladder(self, *, spot_ladder: ArrayLike = 0.0, vol_ladder: ArrayLike = 0.0) -> Any:
        """Prices after large moves. `spot_ladder` and `vol_ladder` are as in `Model.ladder`."""
        return self._results(ladder_of(self._priced, spot_ladder, vol_ladder))

    def model_range(self, *, panel: Panel | None = None) -> Any:
        """Prices under other factors. `panel` is as in `Model.model_range`."""
        return self._results(model_range_of(self._priced, members_of(panel)))

    def _results(self, found: Sequence[Any]) -> Any:
        return with_warnings(self._priced.model, self._products, self._priced.book, found)


def with_warnings(model: CalibratedModel, products: Any, book: Book, found: Sequence[Any]) -> Any:
    """The results with the book's and the model's warnings: a list for a list of `products`."""
    annotated = book.annotate(found)
    for i, (trade, result) in enumerate(zip(book.trades, annotated, strict=True)):
        if trade.ending is None:
            # A user's payoff may read any asset.
            underlying = trade.terms.underlying if trade.terms.is_built_in else None
            own = model.warnings_for(trade.terms.expiry, underlying.reads if underlying else None)
            annotated[i] = replace(result, warnings=(*result.warnings, *own))
    return annotated if is_list(products) else annotated[0]
