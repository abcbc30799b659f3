"""From a price's derivative by the local vol to its derivatives by the quotes, through the fit.

The fit minimises rᵀWr + θᵀRθ over the coefficients θ of ln σ, where r is the misfit of the vols and
R the roughness. With J = ∂r/∂θ, a price whose derivative by θ is θ̄ has the derivatives
W J (JᵀWJ + R)⁻¹ θ̄ by the quotes. The smoothness and each quote's weight are held.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.pure_stock import pure_vol
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import targets
from gpu_lsv.market.surfaces.fit import FittedSurface, fit_surface
from gpu_lsv.market.surfaces.inverse import Inverse
from gpu_lsv.market.surfaces.slices import Slices
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.market.surfaces.sweep import Sweep

_VOL_PROBE = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class FitRecord:
    """What a model keeps of its fit, beside the quotes: the `Slices`, θ and the `Smoothing`."""

    expiries: Floats
    scales: Floats
    knots: Floats
    coefficients: Floats
    weights: Floats
    width: Floats


def record_of(surface: Surface) -> FitRecord | None:
    """The record of a fitted surface, and None for any other."""
    if not isinstance(surface, FittedSurface):
        return None
    posterior = surface._posterior
    return FitRecord(
        expiries=posterior.slices.expiries,
        scales=posterior.slices.scales,
        knots=posterior.slices.knots,
        coefficients=posterior.trial.coefficients,
        weights=posterior.smoothing.weights,
        width=np.array(posterior.smoothing.width),
    )


class _Solver(Sweep):
    """The fit's curvature, factored once, for any number of right-hand sides."""

    def price_changes(self, pulls: Floats) -> list[Floats]:
        """The moves of each slice's end prices for (JᵀWJ + R)⁻¹ `pulls`, (slices, knots, sides)."""
        knots, pushes = pulls.shape[1], np.empty_like(pulls)
        later = np.zeros((self._linear[-1].gradient.size + knots, pulls.shape[2]))
        for i, part in reversed(list(enumerate(self._linear))):
            by_prices, by_coefficients = later[:-knots], later[-knots:]
            pull = pulls[i] + by_coefficients + part.by_coefficients.T @ by_prices
            pushes[i] = self._roots[i] @ (self._roots[i].T @ pull)
            later = self._feedbacks[i].T @ pull
            later[:-knots] += part.by_start.T @ by_prices
        return self._forward(pushes)[1]


class LinearFit:
    """The fit of `quotes`, to first order around its `record`. With none, they are fitted here."""

    def __init__(self, quotes: Quotes, record: FitRecord | None = None) -> None:
        from threadpoolctl import threadpool_limits

        record = record or record_of(fit_surface(quotes))
        assert record is not None
        self.quotes, pure = quotes, quotes.pure()
        self._slices = Slices(expiries=record.expiries, scales=record.scales, knots=record.knots)
        smiles, width = targets.smiles(pure), float(record.width)
        with threadpool_limits(1):  # or the last bits would depend on the threads
            problem = Inverse(smiles, self._slices)
            misfit = self._misfit = problem.misfit
            trial = misfit.correct_targets(misfit(record.coefficients))
            penalty = problem.limited_penalty(record.coefficients, record.weights)
            self._solver = _Solver(problem.linearise(trial, width), penalty)
        pull = misfit.weight / (1 + (trial.misfit / width) ** 2)
        self._per_price = pull * trial.slope / misfit.tolerance
        self._quote_of_point = _quotes_of_points(pure, smiles)
        up, down = (
            pure_vol(quotes.curves, quotes.expiry, quotes.strike, quotes.implied_vol + move)
            for move in (_VOL_PROBE, -_VOL_PROBE)
        )
        self._pure_per_black = (up - down) / (2 * _VOL_PROBE)

    def by_quote(self, times: Floats, x: Floats, by_log_vol: Floats) -> Floats:
        """Derivatives by each quote's Black vol, with the shape (draws, quotes).

        `by_log_vol` (draws, times, nodes) are those by ln σ at `times` and `x` (times, nodes).
        """
        from threadpoolctl import threadpool_limits

        slices, draws = self._slices, len(by_log_vol)
        pulls = np.zeros((slices.expiries.size, slices.knots.size, draws))
        with threadpool_limits(1):
            for j, time in enumerate(times.tolist()):
                index = slices.index(time)
                pulls[index] += slices.basis(index, x[j]).T @ by_log_vol[:, j].T
            changes = self._solver.price_changes(pulls)
            readers = zip(self._misfit._readers, changes, strict=True)
            by_point = np.vstack([reader.matrix() @ change for reader, change in readers])
        by_pure_vol = np.zeros((len(self.quotes), draws))
        np.add.at(by_pure_vol, self._quote_of_point, self._per_price[:, None] * by_point)
        return by_pure_vol.T * self._pure_per_black


def _quotes_of_points(quotes: Quotes, smiles: list[targets.TargetSmile]) -> np.ndarray:
    """The quote that each point of the fit is, or for a stand-in, the nearest one."""
    order = np.lexsort((quotes.implied_vol, quotes.log_moneyness, quotes.expiry))
    found = []
    for smile in smiles:
        rows = order[quotes.expiry[order] == smile.expiry]
        k = quotes.log_moneyness[rows]
        nearest = np.abs(smile.quoted_k[:, None] - k).argmin(axis=1)
        # Quotes of one strike are in the same order among the points.
        repeats = np.arange(nearest.size) - np.searchsorted(nearest, nearest)
        same = np.minimum(nearest + repeats, k.size - 1)
        found.append(rows[np.where(k[same] == smile.quoted_k, same, nearest)])
    return np.concatenate(found)
