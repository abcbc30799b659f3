"""A model's VIX futures and smiles beside the market's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.dates.years import SAME_TIME, time_in_words
from gpu_lsv.engine.timegrid import index_of, merge_times
from gpu_lsv.errors import InputError
from gpu_lsv.market.black import implied_total_vol, otm_price, vega
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.model.dynamics import Dynamics
from gpu_lsv.payoffs.underlying import VIX_WINDOW
from gpu_lsv.pricing.vix import VixPaths
from gpu_lsv.text_table import text_table

POOR_FUTURE, POOR_VOL = 0.3, 0.05
"""The misses that are warned of: in points of VIX, and in its implied vol."""
_BELIEVABLE = (2.0, 250.0)  # VIX has closed between 9 and 83


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VixCheck:
    """VIX futures and options, of the market and of a model on fresh paths.

    Attributes:
        quotes: The options whose 30 days end within the model's horizon.
        expiries: Theirs, in years.
        market_futures, model_futures: For each of `expiries`, in points of VIX.
        model_rms: The root of the model's E[VIX²], which the surface fixes under any factor.
        model_vol: For each quote, Black's on the model's own future, as a decimal. It is 0 where
            no path's VIX passes the strike.
        std_error: Of each `model_vol`, from the paths alone.
        paths: How many gave them.
        left_out: How many quotes look beyond the horizon.
    """

    quotes: Quotes
    expiries: Floats
    market_futures: Floats
    model_futures: Floats
    model_rms: Floats
    model_vol: Floats
    std_error: Floats
    paths: int
    left_out: int = 0

    @property
    def worst_future(self) -> float:
        """The largest miss of a future, in points of VIX."""
        return float(np.abs(self.model_futures - self.market_futures).max())

    @property
    def rms_vol(self) -> float:
        """The RMS miss of the core quotes' vols, as a decimal."""
        return self._rms(self.quotes.core)

    @property
    def market_rms(self) -> Floats:
        """The root of E[VIX²] by the quoted options alone, so a little below the market's own."""
        quotes, squares = self.quotes, self.market_futures**2
        prices = quotes.forward * otm_price(quotes.log_moneyness, quotes.total_vol)
        for number, expiry in enumerate(self.expiries):
            rows = np.flatnonzero(quotes.expiry == expiry)
            rows = rows[np.argsort(quotes.strike[rows])]
            squares[number] += (prices[rows][1:] + prices[rows][:-1]) @ np.diff(quotes.strike[rows])
        return np.sqrt(squares)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the model's prices should know."""
        if self.worst_future <= POOR_FUTURE and self.rms_vol <= POOR_VOL:
            return ()
        gaps = self.market_rms - self.model_rms
        cause = "try another factor, or hold fewer of its parameters"
        if gaps.max() > POOR_FUTURE:
            cause = (
                f"at {name_expiries(self.quotes, self.expiries[gaps.argmax()])} the options put "
                f"the RMS of VIX {gaps.max():.2f} above the model's, which the surface sets and "
                "no factor can mend"
            )
        return (
            f"The model misses VIX futures by up to {self.worst_future:.2f}, and VIX vols by "
            f"{100 * self.rms_vol:.1f} points RMS, so its VIX and forward smiles are not the "
            f"market's; {cause}.",
        )

    def figures(self) -> dict[str, object]:
        """The numbers as plain data, under the names of report.json."""
        names = ("expiry", "market_future", "model_future", "market_rms", "model_rms")
        columns = self.market_futures, self.model_futures, self.market_rms, self.model_rms
        rows = np.column_stack([self.expiries, *columns]).tolist()
        return {
            "paths": self.paths,
            "worst_future": self.worst_future,
            "rms_vol": self.rms_vol,
            "quotes_beyond_horizon": self.left_out,
            "by_expiry": [dict(zip(names, row, strict=True)) for row in rows],
        }

    def table(self) -> list[list[str]]:
        """A header, a row for each expiry, and a row for all."""
        quotes = self.quotes
        rows = [["VIX expiry", "future", "model", "miss", "quotes", "vol miss", "inside"]]
        rows[0] += ["RMS by options", "model"]
        columns = self.market_futures, self.model_futures, self.market_rms, self.model_rms
        for expiry, market, model, *roots in zip(self.expiries, *columns, strict=True):
            prices = [f"{market:.2f}", f"{model:.2f}", f"{model - market:+.2f}"]
            own = self._vol_cells(quotes.core & (quotes.expiry == expiry))
            rows.append([name_expiries(quotes, expiry), *prices, *own])
            rows[-1] += [f"{root:.2f}" for root in roots]
        return [*rows, ["all", "", "", f"{self.worst_future:.2f}", *self._vol_cells(quotes.core)]]

    def notes(self) -> list[str]:
        """How to read the table, in sentences."""
        notes = [
            "Vol misses are RMS points over the core quotes, on the model's own future, with the "
            "share inside the bid-ask.",
            "The RMS of VIX is the root of E[VIX²]. Where the options' is not the surface's, no "
            "factor fits both the future and the smile.",
        ]
        beyond = f"Left out: {self.left_out:,} quotes whose 30 days end after the horizon."
        return notes + [beyond] * bool(self.left_out)

    def __repr__(self) -> str:
        title = f"VIX on {self.paths:,} fresh paths"
        return "\n".join([title, text_table(self.table()), *self.notes()])

    def _rms(self, rows: np.ndarray) -> float:
        misses = (self.model_vol - self.quotes.implied_vol)[rows]
        return float(np.sqrt(np.mean(misses**2))) if misses.size else 0.0

    def _vol_cells(self, rows: np.ndarray) -> list[str]:
        inside = (self.quotes.miss(self.model_vol) == 0)[rows & self.quotes.has_spread]
        share = f"{inside.mean():.0%}" if inside.size else "-"
        return [str(rows.sum()), f"{100 * self._rms(rows):.1f}" if rows.any() else "-", share]


def usable_quotes(vix: object, date: str | None, horizon: float) -> Quotes:
    """Those of the VIX quotes that a model of this `date` and `horizon` can price."""
    if not isinstance(vix, Quotes):
        raise InputError(f"vix is {vix!r}; give Quotes, such as read_quotes('vix.csv').")
    if date and vix.reading and vix.reading.date not in (None, date):
        raise InputError(
            f"The VIX quotes are of {vix.reading.date}, and the surface is of {date}; give quotes "
            "of one day."
        )
    if (far := (vix.forward < _BELIEVABLE[0]) | (vix.forward > _BELIEVABLE[1])).any():
        raise InputError(
            f"The VIX quotes have the future {vix.forward[far][0]:g}; give options on VIX, in its "
            "points: 20 is a vol of 20%."
        )
    within = vix.expiry + VIX_WINDOW <= horizon + SAME_TIME
    if not (within & vix.core).any():
        first = vix.expiry[vix.core].min(initial=vix.expiry.max())
        raise InputError(
            "No VIX quote near the money ends its 30 days by the horizon, "
            f"{time_in_words(horizon, date)}; the first expiry, {name_expiries(vix, first)}, needs "
            f"a horizon of {first + VIX_WINDOW:.4g} years."
        )
    return vix.select(within)


def reprice_vix(
    dynamics: Dynamics,
    quotes: Quotes,
    backend: Backend,
    *,
    paths: int,
    seed: int,
) -> VixCheck:
    """The model's futures and vols."""
    expiries = np.unique(quotes.expiry)
    times = merge_times(dynamics.leverage.times, expiries)
    dates = index_of(times, expiries).tolist()
    simulated = VixPaths(dynamics, times, states=paths, seed=seed, dates=dates, backend=backend)
    futures, squares = np.empty((2, expiries.size))
    k, prices, errors = np.empty((3, len(quotes)))
    for number, (expiry, date) in enumerate(zip(expiries, dates, strict=True)):
        vix, rows = np.sort(simulated.sample(date)), quotes.expiry == expiry
        futures[number], squares[number] = vix.mean(), np.mean(vix**2)
        k[rows] = np.log(quotes.strike[rows] / futures[number])
        prices[rows], errors[rows] = _out_of_the_money(vix / futures[number], np.exp(k[rows]))
    total_vol = np.nan_to_num(implied_total_vol(k, prices))
    return VixCheck(
        quotes=quotes,
        expiries=expiries,
        market_futures=quotes.curves.forward(expiries),
        model_futures=futures,
        model_rms=np.sqrt(squares),
        model_vol=total_vol / np.sqrt(quotes.expiry),
        std_error=errors / np.maximum(vega(k, total_vol), 1e-300) / np.sqrt(quotes.expiry),
        paths=vix.size,
    )


def _out_of_the_money(levels: Floats, strikes: Floats) -> tuple[Floats, Floats]:
    """Prices and standard errors, on rising `levels` whose mean is 1."""
    running = np.pad(np.cumsum([levels**0, levels, levels**2], axis=1), ((0, 0), (1, 0)))
    below = running[:, np.searchsorted(levels, strikes)]
    share, first, second = np.where(strikes < 1, below, running[:, -1:] - below) / levels.size
    prices, squares = np.abs(first - strikes * share), second - 2 * strikes * first
    variance = np.maximum(squares + strikes**2 * share - prices**2, 0)
    return prices, np.sqrt(variance / levels.size)
