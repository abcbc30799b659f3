"""What the calibration needs of a market, and the surface made from a user's own σ(t, S)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.market.columns import column
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import dupire

if TYPE_CHECKING:
    from gpu_lsv.market.surfaces.arbitrage import Arbitrage


class Surface(ABC):
    """An arbitrage-free market: its curves, its local vol and the implied vols that follow.

    `horizon` is the last expiry. `breakpoints` are the sorted times that a time grid must
    contain: expiries, and jumps of the local vol. At a jump, the later value holds. `counts`
    tallies repairs, and `arbitrage` lists the quotes that no surface could match.
    """

    curves: Curves
    quotes: Quotes | None
    horizon: float
    breakpoints: Floats
    warnings: tuple[str, ...]
    counts: dict[str, int]
    arbitrage: tuple[Arbitrage, ...]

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
        self.breakpoints = np.append(times[times < horizon], horizon)
        self.warnings, self.counts, self.arbitrage = (), {}, ()

    @abstractmethod
    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        """σ at time t and x = ln(S/F_t), in the shape of x."""

    @abstractmethod
    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        """Implied vols at points given as two vectors of one length."""

    def local_vol(self, t: ArrayLike, spot: ArrayLike) -> Floats:
        """σ(t, S). The arguments broadcast."""
        t, spot = np.broadcast_arrays(_checked("t", t, zero=True), _checked("spot", spot))
        x = np.log(spot / self.curves.forward(t))
        vol = np.empty(t.shape)
        for time in np.unique(t):
            vol[t == time] = self.local_vol_at(float(time), x[t == time])
        return vol[()]

    def implied_vol(self, expiry: ArrayLike, strike: ArrayLike) -> Floats:
        """The Black vol of the surface's own option prices. The arguments broadcast."""
        expiry, strike = np.broadcast_arrays(_checked("expiry", expiry), _checked("strike", strike))
        if not expiry.size:
            return np.empty(expiry.shape)
        k = np.log(strike / self.curves.forward(expiry))
        return self._implied_vol_at(expiry.ravel(), k.ravel()).reshape(expiry.shape)[()]

    def own_quotes(self, times: Floats) -> Quotes:
        """Nine of the surface's own vols at each of `times`, within two deviations."""
        deviation = self._implied_vol_at(times, np.zeros(times.size)) * np.sqrt(times)
        k = np.outer(deviation, np.linspace(-2, 2, 9)).ravel()
        expiry = np.repeat(times, 9)
        return Quotes(
            expiry=expiry,
            strike=self.curves.forward(expiry) * np.exp(k),
            implied_vol=self._implied_vol_at(expiry, k),
            curves=self.curves,
        )

    def _quote_itself(self) -> None:
        times = self.horizon * np.array([0.125, 0.25, 0.5, 1.0])
        self.quotes = self.own_quotes(times)
        self.breakpoints = np.union1d(self.breakpoints, times)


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
        if np.size(breakpoints):
            breakpoints = column("breakpoints", breakpoints)
            breakpoints = breakpoints[breakpoints > 0]
        super().__init__(curves=curves, horizon=horizon, quotes=quotes, breakpoints=breakpoints)
        self.sigma = sigma
        if quotes is None:
            self._quote_itself()

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        x = np.asarray(log_moneyness, float)
        spot = self.curves.forward(t) * np.exp(np.clip(x.ravel(), -300, 300))
        vol = self._evaluate(t, spot)
        bad = ~(np.isfinite(vol) & (vol > 0))
        if bad.any():
            nearest = np.argmin(np.where(bad, np.abs(x.ravel()), np.inf))
            raise InputError(
                f"sigma is {vol[nearest]:g} at t = {t:g}, S = {spot[nearest]:g}; it must be "
                "positive and finite at every spot, so bound it, for example with np.clip."
            )
        return vol.reshape(x.shape)

    def _evaluate(self, t: float, spot: Floats) -> Floats:
        try:
            # A lone spot is doubled, or a function for scalars would take the array with a warning.
            spots = np.repeat(spot, 2) if spot.size == 1 else spot.copy()
            vol = np.broadcast_to(np.asarray(self.sigma(t, spots), float), spots.shape)
            return vol[: spot.size].copy()
        except (TypeError, ValueError):
            return np.array([self.sigma(t, one) for one in spot.tolist()], float)

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        times = np.union1d(fine_times(expiry), self.breakpoints)
        return dupire.implied_vols(self.local_vol_at, times, expiry, log_moneyness)


def fine_times(expiry: Floats) -> Floats:
    """Steps for a σ that varies with time: even in √t up to the first expiry, then geometric."""
    first, last = expiry.min(), expiry.max()
    early = first * np.linspace(0, 1, 65)[1:-1] ** 2
    later = np.geomspace(first, last, 2 + int(48 * np.log(last / first)))
    return np.concatenate([early, later, np.linspace(0, last, 129)[1:-1]])
