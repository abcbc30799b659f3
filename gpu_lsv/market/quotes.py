"""Implied-volatility quotes, and the record of how they were read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import expiry_name, time_in_words
from gpu_lsv.errors import InputError
from gpu_lsv.market.columns import column, refuse
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.pure_stock import black_vol, pure_vol, require_above_floor
from gpu_lsv.text_table import text_table

CORE_DEVIATIONS = 2.5


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a reader understood: the layout, the valuation date, and the quotes it dropped.

    `assumptions` has, for each flag that would settle one, what was taken and on what grounds.
    """

    layout: str
    date: str | None = None
    details: dict[str, str] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    assumptions: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = [("layout", self.layout)]
        if self.date:
            rows.append(("date", self.date))
        rows += self.details.items()
        rows += [("assumed", f"{flag} {taken}") for flag, taken in self.assumptions.items()]
        dropped = ", ".join(f"{count:,} {why}" for why, count in self.dropped.items() if count)
        rows.append(("dropped", dropped or "none"))
        rows += [("warning", warning) for warning in self.warnings]
        return text_table(rows, left=2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Quotes:
    """Implied vols of European options, one a row, in the order given. A point may come twice.

    Attributes:
        expiry: In years.
        strike: In the currency of the spot.
        implied_vol: Black's, on the forward with or without dividends, as a decimal.
        curves: The forwards, dividends and discount factors that the vols refer to.
        bid_vol, ask_vol: Decimals, with NaN where they are unknown.
        reading: What a reader understood of the file that they came from.
    """

    expiry: Floats
    strike: Floats
    implied_vol: Floats
    curves: Curves
    bid_vol: Floats | None = None
    ask_vol: Floats | None = None
    reading: Reading | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.curves, Curves):
            raise InputError(
                f"curves is {self.curves!r}; give Curves, such as Curves.from_rates(spot=100)."
            )
        rows = column("expiry", self.expiry).size
        for name in ("expiry", "strike", "implied_vol"):
            values = column(name, getattr(self, name), rows=rows, positive=True)
            object.__setattr__(self, name, values)
        require_above_floor("strike", self.curves, self.expiry, self.strike)
        for name in ("bid_vol", "ask_vol"):
            if getattr(self, name) is not None:
                values = column(name, getattr(self, name), rows=rows, gaps=True)
                refuse(name, values, values < 0, "give a vol of 0 or more, or NaN if unknown")
                object.__setattr__(self, name, values)
        if self.bid_vol is not None and self.ask_vol is not None:
            crossed = self.bid_vol > self.ask_vol
            refuse("bid_vol", self.bid_vol, crossed, "it is above ask_vol, so drop the quote")

    def __len__(self) -> int:
        return self.expiry.size

    def __repr__(self) -> str:
        expiries, today = np.unique(self.expiry), self.reading.date if self.reading else None
        span = f"{expiry_name(expiries[0], today)} to {time_in_words(expiries[-1], today)}"
        return (
            f"Quotes({len(self):,} at {expiries.size} expiries from {span}, "
            f"spot {self.curves.spot:g})"
        )

    @property
    def forward(self) -> Floats:
        """Each quote's forward."""
        return self.curves.forward(self.expiry)

    @property
    def log_moneyness(self) -> Floats:
        """k = ln(K/F)."""
        return np.log(self.strike / self.forward)

    @property
    def total_vol(self) -> Floats:
        """σ√T."""
        return self.implied_vol * np.sqrt(self.expiry)

    @property
    def core(self) -> NDArray[np.bool_]:
        """Which quotes have |k| ≤ 2.5 σ√T, with σ the quote's own vol."""
        return np.abs(self.log_moneyness) <= CORE_DEVIATIONS * self.total_vol

    @property
    def has_spread(self) -> NDArray[np.bool_]:
        """Which quotes have a bid or an ask."""
        return np.isfinite(np.fmax(*self._sides()))

    def miss(self, vol: Floats) -> Floats:
        """How far each of `vol` is outside the bid-ask, or from the quote where there is none."""
        bid, ask = self._sides()
        outside = np.fmax(np.fmax(bid - vol, vol - ask), 0)
        return np.where(self.has_spread, outside, np.abs(vol - self.implied_vol))

    def _sides(self) -> Floats:
        unknown = np.full(len(self), np.nan)
        return np.array([unknown if v is None else v for v in (self.bid_vol, self.ask_vol)])

    def pure(self) -> Quotes:
        """The same quotes, row for row, as options on the pure stock X.

        Their curves have spot 1 and no carry, so that `log_moneyness` is x, and their vols are
        X's. With no cash dividend that is so already, and these quotes themselves are returned.
        """
        if not self.curves.has_cash_dividends:
            return self
        vol, bid, ask = (
            None if v is None else pure_vol(self.curves, self.expiry, self.strike, v)
            for v in (self.implied_vol, self.bid_vol, self.ask_vol)
        )
        assert vol is not None
        refuse(
            "strike",
            self.strike,
            np.isnan(vol),
            "its put costs more than it can ever pay, the strike less the value of the cash "
            "dividends to come: leave it out, or give distant dividends as proportional",
        )
        return replace(
            self,
            curves=Curves.from_rates(spot=1.0),
            strike=np.exp(self.curves.log_moneyness(self.expiry, self.strike)),
            implied_vol=vol,
            bid_vol=bid,
            ask_vol=ask,
        )

    def black_vol(self, pure_vol: ArrayLike) -> Floats:
        """The Black vols on the forward, for X's `pure_vol` (a decimal, or NaN) at each quote."""
        return black_vol(self.curves, self.expiry, self.strike, pure_vol)

    def select(self, mask: ArrayLike) -> Quotes:
        """The quotes picked by a `mask` of booleans or of row indices."""
        rows = np.asarray(mask)
        return replace(
            self,
            expiry=self.expiry[rows],
            strike=self.strike[rows],
            implied_vol=self.implied_vol[rows],
            bid_vol=None if self.bid_vol is None else self.bid_vol[rows],
            ask_vol=None if self.ask_vol is None else self.ask_vol[rows],
        )


def name_expiries(quotes: Quotes, *expiries: float) -> str:
    """One expiry of `quotes` by its date where it has one, or a run of them by its two ends."""
    today = quotes.reading.date if quotes.reading else None
    ends = (expiry_name(years, today) for years in (expiries[0], expiries[-1]))
    return " to ".join(dict.fromkeys(ends))
