"""How far a local vol's prices are from the smiles, on grids coarse enough to search on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import implied_total_vol, otm_price, vega
from gpu_lsv.market.quotes import CORE_DEVIATIONS
from gpu_lsv.market.surfaces.dupire import implied_vols
from gpu_lsv.market.surfaces.scheme import Interpolation, PriceGrid, Step
from gpu_lsv.market.surfaces.slices import Slices
from gpu_lsv.market.surfaces.sweep import LinearSlice
from gpu_lsv.market.surfaces.targets import TargetSmile

_GRID_SPACING = 0.1  # in ξ: enough for knots 0.15 apart, once `correct_targets` has run
_LEAST_REACH = 15.0  # in a slice's scales, so 12 deviations
_MANY_POINTS = 2000
_CHEAPEST_DEVIATIONS = 5.5  # cheaper prices are lost in the solver's error, and throw the search


@dataclass(frozen=True, kw_only=True, eq=False)
class FitTrial:
    """Coefficients and their prices.

    `misfit` is each point's error of vol in tolerances, and `slope` its derivative in w there.
    """

    coefficients: Floats
    steps: list[Step]
    misfit: Floats
    slope: Floats


class Misfit:
    """The points of all `smiles` in one row, expiry by expiry. `weight` is each one's share.

    `core` marks those near the money.
    """

    def __init__(self, smiles: list[TargetSmile], slices: Slices) -> None:
        self._slices, self.grids = slices, _grids(smiles, slices)
        self._durations = np.diff(slices.expiries, prepend=0)
        self._bases = [slices.basis(i, grid.k) for i, grid in enumerate(self.grids)]
        self._readers = [Interpolation(g, s.k) for g, s in zip(self.grids, smiles, strict=True)]
        self._regrids = [Interpolation(old, new.k) for old, new in pairwise(self.grids)]

        sizes = [smile.k.size for smile in smiles]
        self._rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
        self._expiry = np.repeat(slices.expiries, sizes)
        self.weight = np.repeat([smile.weight for smile in smiles], sizes)
        self._k, self._vol, self.tolerance, self._quoted_k, self._quoted_vol = np.hstack(
            [[s.k, s.vol, s.tolerance, s.quoted_k, s.quoted_vol] for s in smiles]
        )
        self._target = self._vol
        # One correction near the end does for a chain. A fit of a few quotes has the freedom to
        # follow the grids' error before then, and a stand-in may start far from its mark.
        self.needs_early_correction = bool(
            self._k.size < _MANY_POINTS or np.any(self._k != self._quoted_k)
        )
        self.core = np.abs(self._k) <= CORE_DEVIATIONS * self._vol * np.sqrt(self._expiry)
        least_vol = np.abs(self._k) / _CHEAPEST_DEVIATIONS
        least_vol = np.maximum(least_vol, 1e-3 * np.repeat(slices.scales, sizes))
        self._price_range = otm_price(self._k, least_vol), (1 - 1e-9) * np.exp(self._k.clip(max=0))

    def __call__(self, coefficients: Floats) -> FitTrial:
        steps: list[Step] = []
        for i, grid in enumerate(self.grids):
            start = self._regrids[i - 1](steps[-1].end) if i else grid.start()
            vol = np.exp(self._bases[i] @ coefficients[i])
            steps.append(Step(grid, vol, self._durations[i], start))
        w = [read(step.end) for read, step in zip(self._readers, steps, strict=True)]
        price_per_w, root_time = np.exp(self._k / 2), np.sqrt(self._expiry)
        price = price_per_w * np.concatenate(w)
        usable = np.clip(price, *self._price_range)
        total_vol = implied_total_vol(self._k, usable)
        slope = (usable == price) * price_per_w / (vega(self._k, total_vol) * root_time)
        return FitTrial(
            coefficients=coefficients,
            steps=steps,
            misfit=(total_vol / root_time - self._target) / self.tolerance,
            slope=slope / self.tolerance,
        )

    def correct_targets(self, trial: FitTrial) -> FitTrial:
        """Shift the targets by the error of the coarse grids and of stand-in points at `trial`."""
        local_vol = partial(self._slices.vol, trial.coefficients)
        fine = implied_vols(local_vol, self._slices.expiries, self._expiry, self._quoted_k)
        coarse_error = trial.misfit * self.tolerance
        target = self._target + (trial.slope > 0) * (coarse_error - (fine - self._quoted_vol))
        # A stand-in has little hold on a very distant quote, and must not chase it.
        target = np.clip(target, 0.8 * self._vol, 1.25 * self._vol)
        shift, self._target = target - self._target, target
        return replace(trial, misfit=trial.misfit - shift / self.tolerance)

    def linearise(self, trial: FitTrial, weight: Floats) -> list[LinearSlice]:
        """Σ weight · misfit² around `trial`."""
        result, root_weight = [], np.sqrt(weight)
        for i, (step, rows) in enumerate(zip(trial.steps, self._rows, strict=True)):
            by_start, by_vol = step.derivatives()
            jacobian = self._readers[i].matrix() * (root_weight[rows] * trial.slope[rows])[:, None]
            result.append(
                LinearSlice(
                    by_start=by_start @ self._regrids[i - 1].matrix() if i else by_start[:, :0],
                    by_coefficients=by_vol @ self._bases[i],
                    hessian=jacobian.T @ jacobian,
                    gradient=(root_weight[rows] * trial.misfit[rows]) @ jacobian,
                )
            )
        return result

    def predict(self, trial: FitTrial, changes: list[Floats]) -> Floats:
        """The misfit, to first order, after `changes` in each slice's end prices."""
        moved = [reader.change(dw) for reader, dw in zip(self._readers, changes, strict=True)]
        return trial.misfit + trial.slope * np.concatenate(moved)


def _grids(smiles: list[TargetSmile], slices: Slices) -> list[PriceGrid]:
    """Grids that reach well beyond the quotes, and never shrink."""
    grids, reach = [], np.zeros(2)
    for smile, scale in zip(smiles, slices.scales, strict=True):
        margin = 8 * smile.vol * np.sqrt(smile.expiry)
        reach = np.maximum(reach, [np.max(margin - smile.k), np.max(margin + smile.k)])
        left, right = np.maximum(reach / scale, _LEAST_REACH)
        grids.append(PriceGrid(scale, _GRID_SPACING, (left, right)))
    return grids
