"""A book under a model, with what its Greeks, risk, budget and range have in common.

Each part is computed when it is first read, and then kept, so the kinds of result share it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import Price, Pricing, record_of
from gpu_lsv.pricing.sampling import Sample, add_counts
from gpu_lsv.risk.adjoint import Sensitivities
from gpu_lsv.risk.derivatives import sweeps_of
from gpu_lsv.risk.recalibration import resolving
from gpu_lsv.risk.runner import Counts
from gpu_lsv.risk.smile import Smile, smiles_of
from gpu_lsv.risk.spot_bumps import first_date


@dataclass(frozen=True, eq=False)
class Priced:
    """The `book` under the `model`, to be run as `asked`."""

    model: CalibratedModel
    book: Book
    asked: RunOptions

    @cached_property
    def pricing(self) -> Pricing:
        """The trades on their time grid."""
        return Pricing.of(self.model, self.book.trades, self.asked)

    @cached_property
    def prices(self) -> Sample:
        """As `price` gives them."""
        return self.pricing.priced(self.model, self.asked)[0]

    @property
    def run(self) -> RunOptions:
        """The options, with the paths that a target error has taken."""
        if self.asked.target_error is None:
            return self.asked
        return replace(self.asked, paths=self.prices.paths)

    @cached_property
    def smiles(self) -> list[Smile]:
        """Each asset's."""
        return smiles_of(self.model, self.pricing)

    @cached_property
    def sweeps(self) -> list[Sensitivities | str]:
        """Each trade's first derivatives, or the reason why it needs bumps."""
        return sweeps_of(self.model, self.pricing, self.run)

    @cached_property
    def resolved(self) -> Priced:
        """The same on a model that has enough steps before the first date to take risk on."""
        pricing, run = self.pricing, replace(self.run, target_error=None)
        first = min((first_date(one) for one in pricing.trades if not one.ending), default=None)
        if first is None:
            return self
        finer = resolving(self.model, first, pricing.last, run.backend)
        return self if finer is self.model else Priced(finer, self.book, run)

    def price(self, number: int) -> Estimate:
        value, std_error = self.prices.mean[0, number], self.prices.std_error[0, number]
        return Estimate(value=float(value), std_error=float(std_error))

    def as_prices(self) -> list[Price]:
        """Each trade's price, with how it was made."""
        prices = enumerate(map(self.price, range(len(self.pricing.trades))))
        return [Price(price=p.value, std_error=p.std_error, **self.record(i)) for i, p in prices]

    def record(
        self, number: int, counts: Sequence[Counts] = (), warnings: Sequence[str] = ()
    ) -> dict[str, Any]:
        """The fields of a trade's `Record`, with what else was counted and is to be warned of."""
        record = record_of(self.prices, self.pricing.grid, self.run)
        own = self.pricing.warnings(number, self.prices, self.run)
        return record | {
            "counts": add_counts([record["counts"], *counts]),
            "warnings": tuple(dict.fromkeys([*own, *warnings])),
        }

    def never_exact(self, number: int, estimate: Estimate, per: float) -> Estimate:
        """A live trade's figure that no path has moved is not known to be 0.

        Its error is then what one more paying path would add to a difference that is `per` unit.
        """
        trade, price = self.pricing.trades[number], self.price(number)
        hits = float(self.prices.hits[0, number])
        if estimate.std_error or trade.ending or self.pricing.grid.clearance[number] <= 0:
            return estimate
        payment = abs(price.value) / hits if hits else 1 / self.prices.paths
        size = 1.0 if hits else abs(getattr(trade.product, "notional", 1.0))
        return Estimate(value=estimate.value, std_error=math.fabs(size * payment / per))
