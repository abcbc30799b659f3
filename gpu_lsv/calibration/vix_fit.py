"""A factor's parameters from VIX futures and options.

The leverage fits the surface under any factor, so the factor alone is free to fit VIX. Each trial
calibrates a small leverage and regresses VIX under it. All trials share their noise and their time
grid, so the misfit is smooth enough for Gauss and Newton's method.
"""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.calibration.steps import choose_times
from gpu_lsv.calibration.vix_check import POOR_FUTURE, POOR_VOL, VixCheck, reprice_vix
from gpu_lsv.dynamics.bergomi import Bergomi, TwoFactorBergomi
from gpu_lsv.dynamics.by_expiry import Parameter, jump_times
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.dynamics.path_dependent import GuyonLekeufack
from gpu_lsv.dynamics.rough import RoughBergomi
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.black import implied_total_vol, otm_price
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.dynamics import Dynamics
from gpu_lsv.model.tabulated import TabulatedSurface
from gpu_lsv.payoffs.underlying import VIX_WINDOW
from gpu_lsv.progress import counted


class Range(NamedTuple):
    """Where a parameter is searched. One that is above 0 throughout moves by its logarithm."""

    low: float
    high: float

    def share(self, value: float) -> float:
        """From 0 at `low` to 1 at `high`."""
        held = min(max(value, self.low), self.high)
        if self.low > 0:
            return float(np.log(held / self.low) / np.log(self.high / self.low))
        return (held - self.low) / (self.high - self.low)

    def value(self, share: float) -> float:
        """The inverse of `share`."""
        if self.low > 0:
            return float(self.low * (self.high / self.low) ** share)
        return float(self.low + (self.high - self.low) * share)


_RHO, _WEIGHT = Range(-0.99, 0.5), Range(0.0, 1.0)
# Beyond these, an index's leverage grows too steep for the steps of a standard calibration.
RANGES: dict[type, dict[str, Range]] = {
    Heston: {
        "v0": Range(1e-3, 1.0),
        "kappa": Range(0.2, 15.0),
        "theta": Range(1e-3, 1.0),
        "vol_of_vol": Range(0.05, 3.0),
        "rho": _RHO,
    },
    Bergomi: {"eta": Range(0.2, 10.0), "kappa": Range(0.1, 30.0), "rho": _RHO},
    TwoFactorBergomi: {
        "eta": Range(0.2, 12.0),
        "kappa": Range(1.0, 50.0),
        "kappa2": Range(0.05, 5.0),
        "weight2": _WEIGHT,
        "rho": _RHO,
        "rho2": Range(-0.99, 0.99),  # as a share of the room that rho and rho12 leave it
        "rho12": Range(-0.95, 0.95),
    },
    RoughBergomi: {"eta": Range(0.2, 4.0), "hurst": Range(0.03, 0.5), "rho": _RHO},
    GuyonLekeufack: {
        "beta0": Range(0.0, 0.2),
        "beta1": Range(-0.25, 0.0),
        "beta2": Range(0.2, 0.95),
        "beta12": Range(0.0, 0.1),
        "lambda10": Range(10.0, 80.0),
        "lambda11": Range(1.0, 40.0),
        "theta1": _WEIGHT,
        "lambda20": Range(2.0, 60.0),
        "lambda21": Range(0.3, 10.0),
        "theta2": _WEIGHT,
        "r10": Range(-1.5, 1.5),
        "r11": Range(-1.0, 1.0),
        "r20": Range(2e-3, 1.0),
        "r21": Range(2e-3, 1.0),
    },
}
# The leverage undoes a change in the level of ξ, so of these the first is held if no other is.
_LEVELS: dict[type, tuple[str, ...]] = {
    Heston: ("v0", "theta", "vol_of_vol"),
    GuyonLekeufack: ("beta2", "beta0", "beta1"),
}
_BUMP = 0.04  # of a range: large enough to step over what is rough in a sample's prices
_PULL = 0.1  # toward the start, for a whole range; it settles what VIX leaves open
# This share of an option's market price is added to the model's and to the market's own. Near a fit
# that changes nothing, and far from one it keeps a single path from swinging the option's vol.
_PADDING = 0.1
# Far calls of the first weeks rest on a few crashes, which no two trials share. An option counts
# for less where the noise of its vol exceeds this.
_NOISY_VOL = 0.03
_MOST_ROUNDS = 10
_LEAST_GAIN = 0.02  # of the squared misfit in a round, below which the search ends
_TRIAL_NOISE = 0.2  # a misfit that a trial's own noise leaves, and so no round can gain
_LARGER = 4  # times the particles, in the two trials of the last step
_LAST_STEP = 0.1  # of a range: about as far as the slopes hold
_STEP_SHARE = 0.6  # of the calibration's steps, which VIX does not tell from all of them
_REFUSED = 1e3  # the misfit of parameters that make no model


@dataclass(frozen=True, kw_only=True, eq=False)
class VixFit:
    """The result of `fit_vix`.

    Attributes:
        factor: With the fitted parameters, ready for `calibrate`.
        fitted: Their names.
        trials: How many models were calibrated on the way.
        warnings: Of parameters that stopped at a limit, or a search that did not settle.
    """

    factor: BuiltinFactor
    fitted: tuple[str, ...]
    trials: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        values = ", ".join(f"{name}={getattr(self.factor, name):.4g}" for name in self.fitted)
        return f"Fitted to VIX in {self.trials} trials: {values or 'no parameter was left out'}."


def free_ranges(factor: object, hold: Collection[str]) -> dict[str, Range]:
    """The parameters to fit. Those that vary by expiry are held."""
    ranges = RANGES.get(type(factor))
    if ranges is None or getattr(factor, "sampler", "lift") != "lift":
        known = ", ".join(kind.__name__ for kind in RANGES)
        raise InputError(
            f"factor is {type(factor).__name__}, whose state or parameters the fit to VIX cannot "
            f"read; give one of {known}, with no exact sampler."
        )
    if unknown := [name for name in hold if not hasattr(factor, name)]:
        raise InputError(f"hold has {unknown[0]!r}; give some of {', '.join(ranges)}.")
    free = {
        name: one
        for name, one in ranges.items()
        if name not in hold and isinstance(getattr(factor, name), int | float)
    }
    levels = _LEVELS.get(type(factor), ())
    if levels and all(name in free for name in levels):
        del free[levels[0]]
    return free


class Trials:
    """The misfit to VIX `quotes` of any factor, on one grid and one noise."""

    def __init__(
        self,
        surface: Surface,
        quotes: Quotes,
        start: BuiltinFactor,
        settings: Settings,
        backend: Backend,
        *,
        mixing: Parameter,
        rates: Rates,
    ) -> None:
        self._quotes, self._settings, self._backend = quotes.select(quotes.core), settings, backend
        self._surface, self._mixing, self._rates, self.count = surface, mixing, rates, 0
        held = [surface.breakpoints, quotes.expiry, start.breakpoints, jump_times(mixing)]
        coarse = replace(settings, steps_per_year=round(_STEP_SHARE * settings.steps_per_year))
        self._times = choose_times(
            surface,
            start,
            float(quotes.expiry.max()) + VIX_WINDOW,
            np.concatenate([*held, rates.breakpoints]),
            coarse,
            mixing=mixing,
            rates=rates,
        )
        # The local vol at the nodes is the same in every trial.
        first = self._calibrated(start)
        self._surface = TabulatedSurface(first)
        self.size = np.unique(self._quotes.expiry).size + len(self._quotes)
        self._weights = 1 / np.hypot(1, self._repriced(first).std_error / _NOISY_VOL)

    def _calibrated(self, factor: BuiltinFactor) -> Dynamics:
        own: Any = {"mixing": self._mixing, "rates": self._rates}
        run = Calibration(self._surface, factor, self._times, self._backend, self._settings, **own)
        return Dynamics(
            curves=self._surface.curves,
            factor=factor,
            mixing=self._mixing,
            leverage=run.run().leverage,
            hull_white=self._rates.domestic,
            foreign_hull_white=self._rates.foreign,
        )

    def _repriced(self, dynamics: Dynamics) -> VixCheck:
        self.count += 1
        paths, seed = self._settings.particles, self._settings.seed
        return reprice_vix(dynamics, self._quotes, self._backend, paths=paths, seed=seed)

    def larger(self) -> Trials:
        """The same, with more particles and so with less noise."""
        twin = copy.copy(self)
        twin._settings = replace(self._settings, particles=_LARGER * self._settings.particles)
        return twin

    def misses(self, factor: BuiltinFactor) -> Floats:
        """Of the futures and then of the vols. Each part has a norm near 1 at its poor miss."""
        found = self._repriced(self._calibrated(factor))
        futures = (found.model_futures - found.market_futures) / POOR_FUTURE
        # Where the index's own forward variance is at odds with a future, no factor can help. So
        # large misses count by their size and not by its square, which leaves the others a say.
        futures /= (1 + futures**2) ** 0.25
        quotes, root_time = self._quotes, np.sqrt(self._quotes.expiry)
        k = np.log(quotes.strike / np.interp(quotes.expiry, found.expiries, found.model_futures))
        prices = otm_price(k, np.array([found.model_vol * root_time, quotes.total_vol]))
        model, market = implied_total_vol(k, (prices + _PADDING * prices[1]) / (1 + _PADDING))
        vols = self._weights * (1 + _PADDING) * (model - market) / root_time / POOR_VOL
        return np.concatenate([part / np.sqrt(part.size) for part in (futures, vols)])


def _room_of_rho2(values: dict[str, float]) -> tuple[float, float]:
    """The middle and the half-width of the rho2 that make a correlation matrix."""
    rho, rho12 = values["rho"], values["rho12"]
    return rho * rho12, ((1 - rho**2) * (1 - rho12**2)) ** 0.5


def search(trials: Trials, start: Any, free: dict[str, Range], progress: bool) -> VixFit:
    """Least squares from `start`, over each free parameter's share of its range."""
    from scipy.optimize import least_squares, lsq_linear

    values = {name: getattr(start, name) for name in free}
    if "rho2" in free:
        middle, room = _room_of_rho2(vars(start))
        values["rho2"] = (start.rho2 - middle) / room if room else 0.0
    first = np.array([one.share(values[name]) for name, one in free.items()])
    size, rounds = trials.size, iter(counted(_MOST_ROUNDS, "fitting VIX", progress))

    def factor_at(shares: Any) -> BuiltinFactor:
        pairs = zip(free.items(), shares, strict=True)
        moved = {name: one.value(share) for (name, one), share in pairs}
        if "rho2" in moved:
            middle, room = _room_of_rho2(vars(start) | moved)
            moved["rho2"] = middle + room * moved["rho2"]
        return replace(start, **moved)

    def residuals(some: Trials, shares: Floats) -> Floats:
        try:
            misses = some.misses(factor_at(shares))
        except InputError:  # correlations that are no matrix, or a leverage that is not finite
            misses = np.full(size, np.nan)
        if not np.isfinite(misses).all():
            misses = np.full(size, _REFUSED)
        return np.concatenate([misses, _PULL * (shares - first), [_TRIAL_NOISE]])

    @lru_cache(maxsize=len(free) + 2)  # the Jacobian begins where the last residuals were taken
    def residuals_at(shares: tuple[float, ...]) -> Floats:
        return residuals(trials, np.array(shares))

    def jacobian(shares: Floats) -> Floats:
        next(rounds, None)
        here, columns = residuals_at(tuple(shares)), []
        for unit, share in zip(np.eye(shares.size), shares, strict=True):
            bump = _BUMP if share < 0.5 else -_BUMP
            if (moved := residuals_at(tuple(shares + bump * unit)))[0] == _REFUSED:
                moved, bump = residuals_at(tuple(shares - bump * unit)), -bump
            columns.append((moved - here) / bump * (moved[0] != _REFUSED))
        return np.column_stack(columns)

    # The search's first step is as long as its first point, so that is moved to a fifth of a range.
    origin = first - 0.2 / np.sqrt(first.size)
    found = least_squares(
        lambda moves: residuals_at(tuple(origin + moves)),
        np.clip(first, 0.01, 0.99) - origin,
        lambda moves: jacobian(origin + moves),
        bounds=(-origin, 1 - origin),
        ftol=_LEAST_GAIN,
        xtol=1e-2,
        max_nfev=_MOST_ROUNDS,
    )
    for _ in rounds:
        pass
    # One more step, on a larger trial's residuals, undoes most of the fit to the small one's noise.
    shares, larger = origin + found.x, trials.larger()
    before = residuals(larger, shares)
    reach = np.maximum(-shares, -_LAST_STEP), np.minimum(1 - shares, _LAST_STEP)
    further = shares + lsq_linear(found.jac, -before, bounds=reach).x
    if np.linalg.norm(residuals(larger, further)) < np.linalg.norm(before):
        shares = further
    factor, warnings = factor_at(shares), []
    at_limit = [name for name, at in zip(free, shares, strict=True) if min(at, 1 - at) < 0.01]
    if at_limit:
        limits = " and ".join(f"{name} = {getattr(factor, name):.3g}" for name in at_limit)
        warnings.append(f"The fit to VIX stopped at its limit of {limits}.")
    if found.status == 0:
        warnings.append(
            f"The fit to VIX had not settled after {_MOST_ROUNDS} rounds; hold more parameters."
        )
    return VixFit(factor=factor, fitted=tuple(free), trials=larger.count, warnings=tuple(warnings))
