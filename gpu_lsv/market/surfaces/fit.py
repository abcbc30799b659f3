"""Fit an arbitrage-free surface to quotes, and say how close it came."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import dupire, targets
from gpu_lsv.market.surfaces.arbitrage import KINDS, describe, find_arbitrage
from gpu_lsv.market.surfaces.inverse import Inverse
from gpu_lsv.market.surfaces.slices import Slices
from gpu_lsv.market.surfaces.surface import Surface

_FAR_MISS = 30e-4  # of vol, beyond the bid or the ask where there is one
_ROUGH = 0.15  # RMS second difference of the coefficients; real markets give 0.02 to 0.11
_TABLE_ROWS = 16


def fit_surface(
    quotes: Quotes, *, horizon: float | None = None, smoothness: float = 1.0
) -> FittedSurface:
    """Fit a smooth local vol whose option prices match `quotes`.

    A larger `smoothness` gives up fit for a calmer local vol; try factors of ten. With `horizon`,
    quotes beyond the first expiry at or after it are left out, and counted.
    """
    from threadpoolctl import threadpool_limits

    if not isinstance(quotes, Quotes):
        raise InputError(
            f"quotes is a {type(quotes).__name__}; give Quotes, such as read_quotes(path) returns."
        )
    smoothness = require_number("smoothness", smoothness, at_least=1e-4, at_most=1e6)
    given = len(quotes)
    if horizon is not None:
        later = quotes.expiry[quotes.expiry >= require_number("horizon", horizon, above=0)]
        quotes = quotes.select(quotes.expiry <= later.min(initial=np.inf))
    _refuse_implausible(quotes)

    smiles = targets.smiles(quotes.pure())
    slices, guess = targets.first_guess(smiles)
    problem = Inverse(smiles, slices, smoothness)
    with threadpool_limits(1):  # the matrices are small, and threads only slow them down
        coefficients, converged = problem.solve(guess)

    surface = FittedSurface(quotes, slices, coefficients)
    at_bounds = int(np.sum(coefficients != np.clip(coefficients, *problem.bounds)))
    surface.counts["quotes_beyond_horizon"] = given - len(quotes)
    surface.counts["local_vol_knots_at_bounds"] = at_bounds
    if not converged:
        surface.warnings += ("The surface fit stopped before it converged; raise the smoothness.",)
    return surface


def _refuse_implausible(quotes: Quotes) -> None:
    """Beyond a total vol of 6, an option is worth its upper bound to within 0.3%."""
    row = int(np.argmax(quotes.total_vol))
    if quotes.total_vol[row] > 6:
        raise InputError(
            f"The vol at expiry {quotes.expiry[row]:g}, strike {quotes.strike[row]:g} is "
            f"{quotes.implied_vol[row]:.0%}, too high for that expiry to be fitted; "
            "give vols as decimals (0.2 for 20%) and expiries in years."
        )


class FittedSurface(Surface):
    """The result of `fit_surface`. `fitted_vol` is its implied vol at each of `quotes`."""

    quotes: Quotes

    def __init__(self, quotes: Quotes, slices: Slices, coefficients: Floats) -> None:
        super().__init__(curves=quotes.curves, horizon=float(slices.expiries[-1]), quotes=quotes)
        self._slices, self._coefficients = slices, coefficients
        self.fitted_vol = self.quote_vols()
        self.arbitrage = find_arbitrage(quotes)
        self.counts = {
            f"{kind}_arbitrages": sum(one.kind == kind for one in self.arbitrage) for kind in KINDS
        }
        self.counts["quotes_too_far_to_fit"] = int(targets.too_far(quotes.pure()).sum())
        self.warnings = (*describe(self.arbitrage), *self._far_misses())
        if np.sqrt(np.mean(np.diff(coefficients, 2) ** 2)) > _ROUGH:
            self.warnings += (
                "The local vol swings from strike to strike, which suggests noisy quotes. "
                "Give their bid and ask vols, or raise the smoothness a hundredfold.",
            )

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        return self._slices.vol(self._coefficients, t, np.asarray(log_moneyness, float))

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        return dupire.implied_vols(self.local_vol_at, self._slices.expiries, expiry, log_moneyness)

    def _far_misses(self) -> list[str]:
        quotes, outside = self.quotes, self.quotes.miss(self.fitted_vol)
        spread = quotes.has_spread
        rows = np.flatnonzero(quotes.core & (outside > _FAR_MISS))
        if not rows.size:
            return []
        error = 1e4 * (self.fitted_vol - quotes.implied_vol)
        worst = ", ".join(
            f"T={quotes.expiry[row]:.4g} K={quotes.strike[row]:.6g} ({error[row]:+.0f} bp)"
            for row in rows[np.argsort(-outside[rows])][:5]
        )
        return [
            f"The surface misses {rows.size} of {quotes.core.sum():,} core quotes by over "
            f"{1e4 * _FAR_MISS:.0f} bp{' beyond the bid or ask' if spread.any() else ''}, most of "
            f"all {worst}. Check those quotes; if they are sound, lower the smoothness."
        ]

    def __repr__(self) -> str:
        return f"FittedSurface({self.quotes!r})"

    def __str__(self) -> str:
        """The misfit on core quotes by expiry, with expiries grouped if there are many."""
        quotes, outside = self.quotes, self.quotes.miss(self.fitted_vol)
        spread = quotes.has_spread
        error, core = 1e4 * (self.fitted_vol - quotes.implied_vol), quotes.core

        def line(name: str, rows: NDArray[np.bool_]) -> str:
            misfit, known = error[rows & core], rows & core & spread
            cells = [f"{rows.sum():,}", f"{misfit.size:,}", "-", "-", "-"]
            if misfit.size:
                cells[2:4] = f"{np.sqrt(np.mean(misfit**2)):.1f}", f"{np.abs(misfit).max():.1f}"
            if known.any():
                cells[4] = f"{np.mean(outside[known] == 0):.0%}"
            return layout(name, cells)

        def layout(name: str, cells: list[str]) -> str:
            shown = cells if spread.any() else cells[:-1]
            return f"{name:<15}" + "".join(f"{cell:>12}" for cell in shown)

        lines = [layout("expiry", ["quotes", "core", "RMS bp", "worst bp", "in bid-ask"])]
        expiries = self._slices.expiries
        for group in np.array_split(expiries, min(_TABLE_ROWS, expiries.size)):
            name = f"{group[0]:.4g}" if group.size == 1 else f"{group[0]:.3g}-{group[-1]:.3g}"
            lines.append(line(name, np.isin(quotes.expiry, group)))
        return "\n".join([*lines, line("all", np.ones(len(quotes), bool))])
