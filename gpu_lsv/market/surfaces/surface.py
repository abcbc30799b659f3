"""What the calibration needs of a market, and the surface made from a user's own σ(t, S)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.market.columns import column
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.pure_stock import black_vol, require_above_floor
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.dupire import fine_times
from gpu_lsv.market.surfaces.variance_swaps import ReplicatedSwap, replicate

if TYPE_CHECKING:
    from gpu_lsv.market.surfaces.arbitrage import Arbitrage
    from gpu_lsv.market.surfaces.uncertainty import Uncertainty

_MOST_X = 300.0  # so that a user's sigma gets a finite spot


class Surface(ABC):
    """An arbitrage-free market: its curves, its local vol and the implied vols that follow.

    Methods that take x describe the pure stock X of `Curves`, and those that take a spot or a
    strike describe the spot. With no cash dividends, x is ln(S/F) and the vols are the same.

    Attributes:
        curves: The forwards, dividends and discount factors.
        quotes: What a calibration is checked on.
        horizon: The last expiry, in years.
        breakpoints: The sorted times that a time grid must contain: expiries, ex-dates and jumps
            of the local vol. At a jump, the later value holds.
        warnings: What a user of the surface should know.
        counts: How many repairs of each kind were made.
        arbitrage: The quotes that no surface could match.
        noise: The standard deviation that a fit found in the quotes' vols, as a decimal.
    """

    curves: Curves
    quotes: Quotes | None
    horizon: float
    breakpoints: Floats
    warnings: tuple[str, ...]
    counts: dict[str, int]
    arbitrage: tuple[Arbitrage, ...]
    noise: float | None = None
    _variance_swaps: tuple[ReplicatedSwap, ...] | None = None
    _quote_vols: tuple[Quotes, Floats] | None = None

    def __init__(
        self,
        *,
        curves: Curves,
        horizon: float,
        quotes: Quotes | None = None,
        breakpoints: ArrayLike = (),
    ) -> None:
        self.curves, self.horizon, self.quotes = curves, horizon, quotes
        times = np.union1d(breakpoints, [horizon] if quotes is None else quotes.expiry)
        times = np.append(times[times < horizon], horizon)
        ex_dates = curves.ex_dates[curves.ex_dates < horizon]
        apart = np.abs(ex_dates[:, None] - times).min(axis=1) > SAME_TIME
        self.breakpoints = np.union1d(times, ex_dates[apart])
        self.warnings, self.counts, self.arbitrage = (), {}, ()

    @abstractmethod
    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        """X's local vol at `t` years and x = `log_moneyness`, in the shape of x."""

    @abstractmethod
    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        """X's implied vols at points (expiry, x) given as two vectors of one length."""

    def local_vol_table(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        """`local_vol_at` for each of `times` (years), with the shape (times, nodes).

        `log_moneyness` has one row of x for each time, or one row for all.
        """
        times, x = table_axes(times, log_moneyness)
        rows = [self.local_vol_at(t, row) for t, row in zip(times.tolist(), x, strict=True)]
        return np.reshape(rows, x.shape)

    def local_vol(self, t: ArrayLike, spot: ArrayLike) -> Floats:
        """The σ of dS = … + σ(t, S) S dW, at `t` years and S = `spot`, which broadcast.

        With cash dividends it is X's local vol times (S − D)/S.
        """
        t, spot = np.broadcast_arrays(_checked("t", t, zero=True), _checked("spot", spot))
        require_above_floor("spot", self.curves, t, spot)
        x = self.curves.log_moneyness(t, spot)
        vol = np.empty(t.shape)
        for time in np.unique(t):
            vol[t == time] = self.local_vol_at(float(time), x[t == time])
        return (vol * self.curves.spot_map(t).share_at_risk(spot))[()]

    def implied_vol(self, expiry: ArrayLike, strike: ArrayLike) -> Floats:
        """The Black vol, on the forward, of the surface's own price at `expiry` years and `strike`.

        The arguments broadcast.
        """
        expiry, strike = np.broadcast_arrays(_checked("expiry", expiry), _checked("strike", strike))
        if not expiry.size:
            return np.empty(expiry.shape)
        require_above_floor("strike", self.curves, expiry, strike)
        x = self.curves.log_moneyness(expiry, strike)
        vol = self._implied_vol_at(expiry.ravel(), x.ravel()).reshape(expiry.shape)
        return black_vol(self.curves, expiry, strike, vol)

    def quote_vols(self) -> Floats:
        """`implied_vol` at each of `quotes`, computed once and read-only."""
        quotes = self.quotes
        if quotes is None:
            return np.empty(0)
        if self._quote_vols is None or self._quote_vols[0] is not quotes:
            vols = self.implied_vol(quotes.expiry, quotes.strike)
            vols.flags.writeable = False
            self._quote_vols = quotes, vols
        return self._quote_vols[1]

    def variance_swaps(self) -> tuple[ReplicatedSwap, ...]:
        """For each expiry of `quotes`, the variance-swap vol and its share beyond the quotes."""
        if self._variance_swaps is None:
            self._variance_swaps = (
                replicate(self.quotes, self._implied_vol_at) if self.quotes else ()
            )
        return self._variance_swaps

    def uncertainty(self, directions: int = 8, seed: int = 0) -> Uncertainty | None:
        """What the quotes leave open of the local vol, or None if the surface is exact.

        It covers their noise or spreads and the wings beyond them, as a number of `directions`
        in which ln σ may move. `seed` chooses among equally good sets of them.
        """
        return None

    def notes(self) -> list[str]:
        """Sentences on the noise found in the quotes, and on how much is extrapolated."""
        notes = self._noise_note()
        for swap in self.variance_swaps()[-1:]:
            assert self.quotes is not None
            notes.append(
                f"The variance swap of expiry {name_expiries(self.quotes, swap.expiry)} is "
                f"{swap.vol:.2%}, with "
                f"{swap.share_beyond_quotes:.0%} of its variance from beyond the quoted strikes."
            )
        return notes

    def _noise_note(self) -> list[str]:
        if self.noise is None:
            return []
        return [f"Noise found in the quotes: {1e4 * self.noise:.1f} bp."]

    def own_quotes(self, times: Floats) -> Quotes:
        """Nine of the surface's own vols at each of `times` (years), within two deviations."""
        deviation = self._implied_vol_at(times, np.zeros(times.size)) * np.sqrt(times)
        x = np.outer(deviation, np.linspace(-2, 2, 9)).ravel()
        return self._quotes_at(np.repeat(times, 9), x)

    def _quotes_at(self, expiry: Floats, x: Floats) -> Quotes:
        strike = self.curves.spot_at(expiry, x)
        vol = black_vol(self.curves, expiry, strike, self._implied_vol_at(expiry, x))
        return Quotes(expiry=expiry, strike=strike, implied_vol=vol, curves=self.curves)

    def _quote_itself(self, quotes: Quotes | None = None) -> None:
        """Take `quotes` of the surface's own vols, by default at four expiries, as its market."""
        self.quotes = quotes or self.own_quotes(self.horizon * np.array([0.125, 0.25, 0.5, 1.0]))
        self._quote_vols = self.quotes, self.quotes.implied_vol
        expiries = np.unique(self.quotes.expiry)
        apart = np.abs(self.breakpoints[:, None] - expiries).min(axis=1) > SAME_TIME
        self.breakpoints = np.union1d(self.breakpoints[apart], expiries)


def table_axes(times: ArrayLike, log_moneyness: ArrayLike) -> tuple[Floats, Floats]:
    """A vector of times, and x with one row for each."""
    times, x = np.asarray(times, float).ravel(), np.atleast_1d(np.asarray(log_moneyness, float))
    return times, np.broadcast_to(x, (times.size, x.shape[-1]))


def _checked(name: str, values: ArrayLike, *, zero: bool = False) -> Floats:
    array = np.asarray(values, float)
    bad = ~np.isfinite(array) | (array < 0 if zero else array <= 0)
    if bad.any():
        bound = "of at least 0" if zero else "above 0"
        raise InputError(f"{name} is {array[bad][0]:g}; give a finite number {bound}.")
    return array


class LocalVolSurface(Surface):
    """The market of a given local vol `sigma(t, S)`, up to `horizon` years.

    `sigma` takes a time and an array of spots, or else one spot at a time. List the times at
    which it jumps in `breakpoints`. Implied vols come from Dupire's forward equation. Without
    `quotes`, the surface quotes 36 of its own vols, so that a calibration can be checked.
    Given `quotes` must be on the same `curves`.

    With cash dividends, `sigma` is the vol of the part of the spot that is at risk:
    dS = … + σ(t, S) (S − D) dW, with D = `curves.floor(t)`. A constant is then the pure stock's
    flat vol.
    """

    def __init__(
        self,
        *,
        sigma: Callable[[float, Any], Any],
        curves: Curves,
        horizon: float,
        quotes: Quotes | None = None,
        breakpoints: ArrayLike = (),
    ) -> None:
        if not callable(sigma):
            raise InputError(f"sigma is {sigma!r}; give a function, such as lambda t, S: 0.2.")
        if not isinstance(curves, Curves):
            raise InputError(f"curves is {curves!r}; give Curves.from_rates(spot=...).")
        horizon = require_number("horizon", horizon, above=0)
        if quotes is not None and quotes.expiry.max() > horizon:
            raise InputError(
                f"A quote expires at {quotes.expiry.max():g}, after the horizon {horizon:g}; "
                "raise the horizon, or pass quotes.select(quotes.expiry <= horizon)."
            )
        if quotes is not None:
            _require_same_curves(quotes.curves, curves, horizon)
        if np.size(breakpoints):
            breakpoints = column("breakpoints", breakpoints)
            breakpoints = breakpoints[breakpoints > 0]
        super().__init__(curves=curves, horizon=horizon, quotes=quotes, breakpoints=breakpoints)
        self.sigma = sigma
        self._last_solution: tuple[Floats, dict[float, dupire.Prices]] = np.empty(0), {}
        if quotes is None:
            self._quote_itself()

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        x = np.asarray(log_moneyness, float)
        return self._vols(t, self.curves.spot_at(t, np.clip(x.ravel(), -_MOST_X, _MOST_X))).reshape(
            x.shape
        )

    def local_vol_table(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        times, x = table_axes(times, log_moneyness)
        spots = self.curves.spot_at(times[:, None], np.clip(x, -_MOST_X, _MOST_X))
        rows = [self._vols(t, row) for t, row in zip(times.tolist(), spots, strict=True)]
        return np.reshape(rows, x.shape)

    def _vols(self, t: float, spot: Floats) -> Floats:
        vol = self._evaluate(t, spot)
        if not (vol.min(initial=1) > 0 and vol.max(initial=1) < np.inf):  # NaN fails both
            bad = ~(np.isfinite(vol) & (vol > 0))
            distance = np.abs(self.curves.log_moneyness(t, spot)).clip(max=_MOST_X)
            nearest = np.argmin(np.where(bad, distance, np.inf))
            raise InputError(
                f"sigma is {vol[nearest]:g} at t = {t:g}, S = {spot[nearest]:g}; it must be "
                "positive and finite at every spot, so bound it, for example with np.clip."
            )
        return vol

    def _evaluate(self, t: float, spot: Floats) -> Floats:
        try:
            # A lone spot is doubled, or a function for scalars would take the array with a warning.
            spots = np.repeat(spot, 2) if spot.size == 1 else spot.copy()
            return np.full(spots.shape, self.sigma(t, spots), float)[: spot.size]
        except (TypeError, ValueError):
            return np.array([self.sigma(t, one) for one in spot.tolist()], float)

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        # Own quotes ask twice for the same expiries, and variance swaps again.
        expiries, prices = self._last_solution
        if not np.array_equal(expiries, np.unique(expiry)):
            stops = np.union1d(expiry, self.breakpoints[self.breakpoints < expiry.max()])
            prices = dupire.solve(self.local_vol_at, fine_times(expiry), stops, join=True)
            self._last_solution = np.unique(expiry), prices
        return dupire.read_vols(prices, expiry, log_moneyness)


def _require_same_curves(quoted: Curves, own: Curves, horizon: float) -> None:
    """A vol means a price only on its own forward, so quotes on other curves check nothing."""
    times = np.concatenate([[0, horizon], quoted.times, own.times, quoted.ex_dates, own.ex_dates])
    times = np.unique(times[times <= horizon])
    for name, method in (
        ("forward", Curves.forward),
        ("discount factor", Curves.discount),
        ("value of the cash dividends to come", Curves.floor),
    ):
        theirs, ours = method(quoted, times), method(own, times)
        differs = ~np.isclose(theirs, ours, rtol=1e-9, atol=0)
        if differs.any():
            i = int(np.argmax(differs))
            raise InputError(
                f"The quotes are on other curves than the surface: their {name} at {times[i]:g} "
                f"years is {theirs[i]:.10g}, not {ours[i]:.10g}; pass curves=quotes.curves."
            )
