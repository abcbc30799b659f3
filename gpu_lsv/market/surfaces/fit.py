"""Fit an arbitrage-free surface to quotes, and say how close it came."""

from __future__ import annotations

import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.dates.years import DAYS_PER_YEAR
from gpu_lsv.errors import InputError, require_integer, require_number
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.market.surfaces import dupire, quote_noise, targets
from gpu_lsv.market.surfaces.arbitrage import KINDS, describe, find_arbitrage
from gpu_lsv.market.surfaces.inverse import Inverse, Smoothing
from gpu_lsv.market.surfaces.right_tail import warn_of_right_tail
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.market.surfaces.uncertainty import Posterior, Uncertainty
from gpu_lsv.text_table import text_table

_FAR_MISS = 30e-4  # of vol, beyond the bid or the ask where there is one
_FAR_MISS_IN_NOISE = 3.5  # Gaussian noise goes this far in one quote of 2,000
_ROUGH = 0.15  # RMS second difference of the coefficients; real markets give 0.01 to 0.09
_TABLE_ROWS = 15


def fit_surface(
    quotes: Quotes,
    *,
    horizon: float | datetime.date | str | None = None,
    smoothness: float | None = None,
) -> FittedSurface:
    """Fit a smooth local vol whose option prices match `quotes`.

    Args:
        quotes: Those with bids and asks are fitted within them. If none has any, the fit finds
            their noise and smooths by as much.
        horizon: In years, or a date such as "2027-06-18". Quotes beyond the first expiry at or
            after it are left out, and counted.
        smoothness: Overrides the fit's own choice. 1 suits quotes that are good to 5 bp, or to
            their spreads. A larger one gives up fit for a calmer local vol; try factors of ten.
    """
    if not isinstance(quotes, Quotes):
        raise InputError(
            f"quotes is a {type(quotes).__name__}; give Quotes, such as read_quotes(path) returns."
        )
    if smoothness is not None:
        smoothness = require_number("smoothness", smoothness, at_least=1e-4, at_most=1e6)
    given = len(quotes)
    if horizon is not None:
        later = quotes.expiry[quotes.expiry >= _in_years(horizon, quotes)]
        quotes = quotes.select(quotes.expiry <= later.min(initial=np.inf))
    _refuse_implausible(quotes)

    with one_blas_thread():
        posterior, converged = _solve(quotes.pure(), smoothness)
    surface = FittedSurface(quotes, posterior)
    surface.counts["quotes_beyond_horizon"] = given - len(quotes)
    if not converged:
        surface.warnings += ("The surface fit stopped before it converged; raise the smoothness.",)
    return surface


def _in_years(horizon: object, quotes: Quotes) -> float:
    if isinstance(horizon, datetime.date | np.datetime64 | str):
        try:
            day = datetime.date.fromisoformat(str(horizon)[:10])
        except ValueError:
            raise InputError(f"horizon is {horizon!r}; give years, or YYYY-MM-DD.") from None
        if quotes.reading is None or quotes.reading.date is None:
            raise InputError(
                f"horizon is the date {day}, but the quotes do not say of which day they are; "
                "give it in years, or read them with --date (date= in the library)."
            )
        today = datetime.date.fromisoformat(quotes.reading.date)
        if day <= today:
            raise InputError(f"horizon is {day}, and the quotes are of {today}; give a later date.")
        return (day - today).days / DAYS_PER_YEAR
    return require_number("horizon", horizon, above=0)


def _solve(quotes: Quotes, smoothness: float | None) -> tuple[Posterior, bool]:
    """The fit of the pure stock's `quotes`, and whether its search converged."""
    smiles = targets.smiles(quotes)
    slices, guess = targets.first_guess(smiles)
    problem = Inverse(smiles, slices)
    smoothing = Smoothing(weights=np.full(3, smoothness or 1.0))
    if quotes.has_spread.any():
        trial, estimate = problem.approach(guess, smoothing), quote_noise.WITHIN_SPREADS
    else:
        trial, estimate = quote_noise.find_noise(problem, guess)
        if smoothness is None:
            trial, smoothing = quote_noise.follow_closely(problem, trial, estimate.smoothing)
        else:
            trial, _ = problem.descend(trial, smoothing)
    trial, converged = problem.descend(problem.misfit.correct_targets(trial), smoothing)
    posterior = Posterior(
        problem=problem, trial=trial, estimate=estimate, smoothing=smoothing, slices=slices
    )
    return posterior, converged


def _refuse_implausible(quotes: Quotes) -> None:
    """Beyond a total vol of 6, an option is worth its upper bound to within 0.3%."""
    row = int(np.argmax(quotes.total_vol))
    if quotes.total_vol[row] > 6:
        expiry = name_expiries(quotes, quotes.expiry[row])
        raise InputError(
            f"The vol at expiry {expiry}, strike {quotes.strike[row]:g} is "
            f"{quotes.implied_vol[row]:.0%}, too high for that expiry to be fitted; "
            "give vols as decimals (0.2 for 20%) and expiries in years."
        )


class FittedSurface(Surface):
    """The result of `fit_surface`. `fitted_vol` is its implied vol at each of `quotes`.

    `noise` is the standard deviation found in the core quotes' vols (a decimal), or None if they
    have spreads, which then say how well they are known.
    """

    quotes: Quotes

    def __init__(self, quotes: Quotes, posterior: Posterior) -> None:
        self._posterior, self._slices = posterior, posterior.slices
        self._coefficients, problem = posterior.trial.coefficients, posterior.problem
        horizon = float(self._slices.expiries[-1])
        super().__init__(curves=quotes.curves, horizon=horizon, quotes=quotes)
        if not quotes.has_spread.any():
            self.noise = quote_noise.in_vol(problem, posterior.estimate)
        self._prices = dupire.solve(self.local_vol_at, np.empty(0), self._slices.expiries)
        self.fitted_vol = self.quote_vols()
        self.arbitrage = find_arbitrage(quotes)
        tradable = [one.kind for one in self.arbitrage if one.beyond_spread]
        self.counts = {f"{kind}_arbitrages": tradable.count(kind) for kind in KINDS}
        self.counts["quotes_too_far_to_fit"] = int(targets.too_far(quotes.pure()).sum())
        at_bounds, _ = problem.limits.excess(self._coefficients)
        self.counts["local_vol_knots_at_bounds"] = int(np.count_nonzero(at_bounds))
        self.warnings = (*describe(self.arbitrage, quotes), *self._far_misses())
        self.warnings += (*warn_of_right_tail(self, quotes),)
        if np.sqrt(np.mean(np.diff(self._coefficients, 2) ** 2)) > _ROUGH:
            self.warnings += (
                "The local vol swings from strike to strike, which suggests noisy quotes. "
                "Raise the smoothness a hundredfold, or leave it to the fit.",
            )

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        return self._slices.vol(self._coefficients, t, np.asarray(log_moneyness, float))

    def local_vol_table(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        return np.exp(self._slices.table(self._coefficients, times, log_moneyness))

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        if np.isin(expiry, self._slices.expiries).all():
            return dupire.read_vols(self._prices, expiry, log_moneyness)
        return dupire.implied_vols(self.local_vol_at, self._slices.expiries, expiry, log_moneyness)

    def uncertainty(self, directions: int = 8, seed: int = 0) -> Uncertainty:
        directions = require_integer("directions", directions, at_least=1, at_most=128)
        seed = require_integer("seed", seed, at_least=0)
        with one_blas_thread():
            return self._posterior.directions(directions, seed)

    def _far_misses(self) -> list[str]:
        quotes, outside = self.quotes, self.quotes.miss(self.fitted_vol)
        spread = quotes.has_spread
        far = max(_FAR_MISS, _FAR_MISS_IN_NOISE * (self.noise or 0))
        rows = np.flatnonzero(quotes.core & (outside > far))
        if not rows.size:
            return []
        error = 1e4 * (self.fitted_vol - quotes.implied_vol)
        worst = ", ".join(
            f"T={name_expiries(quotes, quotes.expiry[row])} K={quotes.strike[row]:.6g} "
            f"({error[row]:+.0f} bp)"
            for row in rows[np.argsort(-outside[rows])][:5]
        )
        return [
            f"The surface misses {rows.size} of {quotes.core.sum():,} core quotes by over "
            f"{1e4 * far:.0f} bp{' beyond the bid or ask' if spread.any() else ''}, most of "
            f"all {worst}. Check those quotes; if they are sound, lower the smoothness."
        ]

    def __repr__(self) -> str:
        return f"FittedSurface({self.quotes!r})"

    def __str__(self) -> str:
        """The noise found, and by expiry the misfit on core quotes and the variance swap.

        If there are many expiries they are grouped, and a group shows the swap of its last.
        """
        quotes, outside = self.quotes, self.quotes.miss(self.fitted_vol)
        spread = quotes.has_spread
        error, core = 1e4 * (self.fitted_vol - quotes.implied_vol), quotes.core

        def misfit_cells(rows: NDArray[np.bool_]) -> list[str]:
            misfit, known = error[rows & core], rows & core & spread
            cells = [f"{rows.sum():,}", f"{misfit.size:,}", "-", "-"]
            if misfit.size:
                cells[2:] = f"{np.sqrt(np.mean(misfit**2)):.1f}", f"{np.abs(misfit).max():.1f}"
            if spread.any():
                cells.append(f"{np.mean(outside[known] == 0):.0%}" if known.any() else "-")
            return cells

        header = ["expiry", "quotes", "core", "RMS bp", "worst bp"] + ["in bid-ask"] * int(
            spread.any()
        )
        table, swaps = [[*header, "variance swap", "beyond quotes"]], self.variance_swaps()
        for group in np.array_split(np.arange(len(swaps)), min(_TABLE_ROWS, len(swaps))):
            expiries, last = self._slices.expiries[group], swaps[group[-1]]
            name = name_expiries(quotes, *expiries)
            swap = f"{last.vol:.2%}", f"{last.share_beyond_quotes:.0%}"
            table.append([name, *misfit_cells(np.isin(quotes.expiry, expiries)), *swap])
        table.append(["all", *misfit_cells(np.ones(len(quotes), bool))])
        return "\n".join([*self._noise_note(), text_table(table)])
