"""A batch of paths at one time, as a payoff sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import Time
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.payoffs.ledger import Corridor, Ledger
from gpu_lsv.payoffs.underlying import Underlying, refuse_vix
from gpu_lsv.payoffs.windows import Window, require_barriers


class Path:
    """What a payoff may read and do. Arrays are new, of the module `xp`, with one entry a path.

    In the past every path has the fixing for its spot and its forward, and the discount is 1.
    """

    _ledger: Ledger
    _chosen: Underlying | None

    @classmethod
    def _of(cls, ledger: Ledger, underlying: Underlying | None = None) -> Path:
        path = cls()
        path._ledger, path._chosen = ledger, underlying
        return path

    @property
    def xp(self) -> Any:
        """NumPy's functions: as a recorder while the payoff is traced, or else NumPy or CuPy."""
        return self._ledger.xp

    @property
    def count(self) -> int:
        """The number of paths in the batch."""
        return self._ledger.count

    @property
    def paid(self) -> Array:
        """Today's value of all that this payoff has paid so far."""
        return self._ledger.paid * 1.0

    @property
    def time(self) -> float:
        """Now, in years from today."""
        return self._ledger.time

    @property
    def discount(self) -> Array:
        """Today's value of 1 paid now: a number, or under stochastic rates one for each path."""
        self._ledger.reads_curves |= self.time > SAME_TIME
        return 1.0 if self._ledger.is_past else self._ledger.future().discount()

    @property
    def short_rate(self) -> Array:
        """The domestic short rate now, as a decimal: a number, or one for each path."""
        self._ledger.reads_curves = True
        return self._ledger.future("short_rate").short_rate()

    @property
    def forward(self) -> float:
        """Today's forward for delivery now. At time 0 it is today's spot."""
        ledger = self._ledger
        if ledger.is_past:
            return ledger.past.fixing(self._underlying)
        ledger.reads_curves |= self.time > SAME_TIME
        underlying = ledger.as_struck(self._underlying, forwards=True)
        return ledger.future().forward_of(underlying)

    @property
    def spot(self) -> Array:
        """S now. On an ex-date that is after the drop."""
        return self._ledger.source.level(self._underlying)

    @property
    def assets(self) -> tuple[str, ...]:
        """The names of a basket's assets. A single model has none."""
        history = self._ledger.terms.history
        return history.assets if history.is_basket else ()

    @property
    def spots(self) -> Array:
        """Every asset's S now, with shape (assets, paths)."""
        assets = range(len(self._ledger.terms.history.assets))
        return self.xp.stack([self._ledger.source.spot(asset) for asset in assets])

    @property
    def dividend(self) -> Array:
        """The log-return that ex-dates have taken from the spot since this payoff last looked."""
        return self._ledger.dividend(self._underlying)

    @property
    def variance(self) -> Array:
        """The factor's ξ² now, without the leverage."""
        return self._ledger.future("variance").variance(self._underlying)

    @property
    def step_variance(self) -> Array:
        """The variance of ln S over the step just taken: ∫L² ξ² dt, with no cash dividends."""
        return self._ledger.source.step_variance(self._underlying)

    def on(
        self,
        underlying: str,
        weights: Sequence[float] | None = None,
        initial: Sequence[float] | None = None,
    ) -> Path:
        """The same paths, with `spot`, `inside` and `corridor` for one underlying of a basket.

        Args:
            underlying: "worst-of", "best-of" or "basket", whose levels are performances, or an
                asset's name.
            weights: For "basket": one for each asset, of 0 or more.
            initial: Each asset's spot at a performance of 1. The default is the trade's own.
        """
        terms = self._ledger.terms
        if not terms.history.is_basket:
            raise InputError(f"it asks for {underlying!r}, and the model has one asset.")
        return Path._of(self._ledger, terms.underlying_named(underlying, weights, initial))

    def bond(self, maturity: Time) -> Array:
        """The value now of 1 paid later: a number, or under stochastic rates one for each path.

        Args:
            maturity: In years from today, or a date.
        """
        earliest = -np.inf if self._ledger.is_past else self.time - SAME_TIME
        years = require_number("maturity", self._years("maturity", maturity), at_least=earliest)
        self._ledger.reads_curves = True
        return self._ledger.bond(years)

    def inside(self, lower: float | None = None, upper: float | None = None) -> Array:
        """Whether lower < S < upper now. This is quicker than reading `spot`.

        Args:
            lower: A level of the spot, or None for no limit.
            upper: Likewise.
        """
        return self._ledger.source.inside(self._underlying, lower, upper)

    def corridor(
        self, lower: float | None = None, upper: float | None = None, *, until: Time | None = None
    ) -> Corridor:
        """Watch one or two barriers continuously from now on. Read the result's `survival`.

        Args:
            lower: A level of the spot, or None for no barrier.
            upper: Likewise.
            until: When the watch ends, in years from today or as a date. By default the expiry.
        """
        require_barriers(lower, upper)
        refuse_vix(self._underlying, "the path between two steps", "monitor it daily or weekly")
        closes = self._ledger.terms.expiry
        if until is not None:
            closes = min(require_number("until", self._years("until", until)), closes)
        return self._ledger.open_corridor(
            Window(
                underlying=self._underlying,
                lower=lower,
                upper=upper,
                opens=self.time,
                closes=closes,
            )
        )

    def pay(self, amount: Array) -> None:
        """Pay cash now, or after the trade's payment lag.

        Args:
            amount: In the currency of the price: one for each path, or one for all.
        """
        is_number = isinstance(amount, int | float)
        if not is_number and getattr(amount, "shape", None) not in ((self.count,), ()):
            found = f"shape {amount.shape}" if hasattr(amount, "shape") else type(amount).__name__
            raise InputError(
                f"it pays {found} at t = {self.time:g}; give a number, or an array of shape "
                f"({self.count},) with one for each path."
            )
        if not is_number or amount != 0:
            self._ledger.pay(amount)

    def _years(self, name: str, time: Time) -> float:
        is_years = isinstance(time, int | float)
        return time if is_years else self._ledger.terms.timeline.years(name, time)  # type: ignore[return-value]

    @property
    def _underlying(self) -> Underlying:
        underlying = self._chosen or self._ledger.terms.underlying
        if underlying is None:
            raise InputError(
                f"it reads one spot of a basket, which has {', '.join(self.assets)}; give it an "
                'underlying, or use path.spots or path.on("worst-of").'
            )
        return self._ledger.as_struck(underlying)
