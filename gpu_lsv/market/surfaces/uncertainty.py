"""What the quotes leave open of a fitted local vol: their noise or spreads, and the wings.

The answer is the Gaussian posterior of the spline coefficients, under the prior of `roughness`.
Since the prior expects a rough local vol, the posterior covers what smoothing takes away, as well
as the noise that it lets through. Where the fit is not the most likely one (a user's own
smoothness, or a table followed closely), the difference is one more source of error. So is the
time between expiries, where the fit holds the local vol constant and no quote says that it is.

The prior also levels the wings, and the more firmly the smoother the quoted smile is. A true wing
mostly goes on rising, so this is a bias, which the posterior does not hold. Each wing therefore
errs by one more amount: its distance from a wing that rises as fast as Lee's bound allows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.market.surfaces.inverse import Inverse, Smoothing
from gpu_lsv.market.surfaces.misfit import FitTrial
from gpu_lsv.market.surfaces.quote_noise import NoiseEstimate
from gpu_lsv.market.surfaces.slices import SCALE_IN_DEVIATIONS, Slices
from gpu_lsv.market.surfaces.sweep import LinearSlice, Sweep

_SAMPLES = 256  # behind the directions: they give a standard deviation to 4%
_TREND_REACH = 2.5  # in deviations: the core, where barriers and coupons sit
_BAND_EDGES = np.array([-1.5, -0.75, 0, 0.75, 1.5])  # in ξ: 1.7 and 0.7 deviations from the money


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Uncertainty:
    """Directions δ in which the quotes let ln σ move, each as large as the whole error.

    A price's quote error, as one standard error, is the root mean square over all `len()`
    directions of its derivative in ε, where the local vol σ(t, x) becomes σ · e^(εδ). Their mean
    is not 0, and must not be taken off. A difference at ε = ¼ gives the derivative well; at ε = 1,
    terms of second order can double the error of a tightly quoted vanilla.
    """

    _slices: Slices
    _coefficients: Floats

    def __len__(self) -> int:
        return len(self._coefficients)

    def __call__(self, times: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        """δ with the shape (directions, times, nodes), at `times` in years.

        `log_moneyness` has one row of x for each time, or one row for all.
        """
        return self._slices.table(self._coefficients, times, log_moneyness)

    @property
    def breakpoints(self) -> Floats:
        """δ is constant in time up to each of these (years), and keeps its last value beyond."""
        return self._slices.expiries

    @property
    def nodes(self) -> Floats:
        """A row of x for each of `breakpoints`, between which δ is nearly linear."""
        return np.outer(self._slices.scales, np.sinh(self._slices.knots))


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """A finished fit, with all that is needed to say how well the quotes determine it."""

    problem: Inverse
    trial: FitTrial
    estimate: NoiseEstimate
    smoothing: Smoothing
    """What the fit ended with, which need not be the estimate's."""
    slices: Slices

    def directions(self, count: int, seed: int) -> Uncertainty:
        """`count` directions whose mean square is the posterior's.

        A few plain draws would give an error to only 25%. So the combinations of many samples that
        move strips of options most are kept whole, and only what remains is left to chance.
        """
        random = np.random.default_rng(seed)
        moves, price_changes = self._samples(random)
        strips = self._strips(price_changes)
        main = np.linalg.eigh(strips.T @ strips)[1][:, -count:]
        rotation = np.linalg.qr(random.standard_normal((count, count)))[0]
        remainder = np.eye(_SAMPLES, count) - main @ main[:count].T
        mix = main @ rotation * np.sqrt(count / _SAMPLES) + remainder
        by_slice = np.moveaxis(moves @ mix, -1, 0)

        trend = self._trend() * random.choice([-1.0, 1.0], (count, 1, 1))
        halves = np.stack([by_slice - trend, by_slice + trend], axis=2)
        ends = self.slices.expiries
        slices = Slices(
            expiries=np.column_stack([ends - np.diff(ends, prepend=0) / 2, ends]).ravel(),
            scales=np.repeat(self.slices.scales, 2),
            knots=self.slices.knots,
        )
        return Uncertainty(_slices=slices, _coefficients=halves.reshape(count, 2 * ends.size, -1))

    def _trend(self) -> Floats:
        """How much higher ln σ would be in each slice's second half, if it moved smoothly.

        The first half is lower by as much, so that the prices at the expiries hardly change.
        """
        slices, coefficients = self.slices, self.trial.coefficients
        durations, index = np.diff(slices.expiries, prepend=0), np.arange(slices.expiries.size)
        middles, k = slices.expiries - durations / 2, np.outer(slices.scales, np.sinh(slices.knots))
        earlier, later = np.maximum(index - 1, 0), np.minimum(index + 1, index[-1])
        before, after = (slices.spline(coefficients, i[:, None], k) for i in (earlier, later))
        span = np.maximum(np.log(middles[later] / middles[earlier]), 1e-12)  # 0 for a lone slice
        half_gap = np.log((middles + durations / 4) / (middles - durations / 4)) / 2
        # Far out, most paths arrive in the second half, so the two halves would not cancel.
        taper = np.exp(-((SCALE_IN_DEVIATIONS * np.sinh(slices.knots) / _TREND_REACH) ** 2))
        return (after - before) * (half_gap / span)[:, None] * taper

    def _samples(self, random: np.random.Generator) -> tuple[Floats, list[Floats]]:
        """Errors of the coefficients and of each slice's prices, with the samples last."""
        smoothing, coefficients = self.estimate.smoothing, self.trial.coefficients
        # A floor under the weights must not make the prior look wider or narrower than it is.
        noise = np.exp(np.mean(np.log(smoothing.weights / self.estimate.precision)) / 2)
        linear = self.problem.linearise(self.trial, smoothing.width)
        rough = self.problem.limited_penalty(coefficients, smoothing.weights)
        rough = replace(
            rough, across=rough.across + noise**2 * self.problem.limits.wing_precision()
        )
        normals = noise * random.standard_normal((*coefficients.shape, _SAMPLES))
        moves, prices = Sweep(linear, rough).draws(normals, random.choice([-1.0, 1.0], _SAMPLES))
        for room in self.problem.limits.room_to_grow(coefficients):
            growth, price_growth = self._keeping_quotes(room, linear)
            signs = random.choice([-1.0, 1.0], _SAMPLES)
            moves += growth[..., None] * signs
            prices = [dw + np.outer(g, signs) for dw, g in zip(prices, price_growth, strict=True)]
        return moves, prices

    def _keeping_quotes(
        self, move: Floats, linear: list[LinearSlice]
    ) -> tuple[Floats, list[Floats]]:
        """How the coefficients and prices of the fit would change if its prior moved by `move`.

        That is `move` itself where no quote sees it, and elsewhere whatever keeps them repriced.
        """
        fitted = [replace(part, gradient=np.zeros_like(part.gradient)) for part in linear]
        return Sweep(fitted, self.problem.penalty(-move, self.estimate.smoothing.weights)).best()

    def _strips(self, price_changes: list[Floats]) -> Floats:
        """The samples' changes of each expiry's log contract, whole and in bands of strikes."""
        strips, expiries = [], self.slices.expiries
        for grid, dw, duration in zip(
            self.problem.misfit.grids, price_changes, np.diff(expiries, prepend=0), strict=True
        ):
            band = np.searchsorted(_BAND_EDGES, np.arcsinh(grid.k / grid.scale))
            members = band == np.arange(_BAND_EDGES.size + 1)[:, None]
            bands = (members * np.exp(-grid.k / 2) * np.gradient(grid.k)) @ dw
            rows = np.vstack([bands, bands.sum(axis=0)])
            # Each strip counts alike, however small its error, and each expiry by its slice.
            size = np.linalg.norm(rows, axis=1, keepdims=True)
            strips.append(np.sqrt(duration) * rows / np.maximum(size, 1e-300))
        return np.vstack(strips)
