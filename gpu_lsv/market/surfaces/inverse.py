"""Find the spline coefficients of the local vol whose prices best match the smiles.

The cost is a robust sum of misfits, plus the roughness of ln σ across strikes and through time.
Levenberg–Marquardt minimises it over all slices at once. Each slice sees the earlier ones only
through the prices at its start, so a backward (Riccati) sweep solves the normal equations in
time linear in the number of expiries.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import implied_total_vol, otm_price, vega
from gpu_lsv.market.surfaces.dupire import Grid, Step, implied_vols
from gpu_lsv.market.surfaces.slices import KNOT_SPACING, SCALE_IN_DEVIATIONS, Slices
from gpu_lsv.market.surfaces.targets import Smile

# Weights of the roughness of ln σ, against one quote missed by one tolerance.
_BEND = 0.1  # ∫∫ (∂²/∂ξ²)² dξ d ln t
_SLOPE = 0.05  # ∫∫ (∂/∂ξ)² dξ d ln t, which levels the wings
_SHAPE_CHANGE = 0.3  # ∫∫ (∂²/∂ξ ∂ln t)² dξ d ln t
_LEVEL_CHANGE = 1.0  # ∫ mean (∂/∂ln t)² d ln t: weak, since weekends and events are real
_BARRIER = 1e3  # a coefficient's squared distance beyond its bounds

_OUTLIER = 6.0  # in tolerances: the width of the Cauchy loss
_MAX_ITERATIONS = 60


class _Stage:
    """One slice: its grid, its smile, and its share of the roughness."""

    def __init__(self, slices: Slices, index: int, smile: Smile, grid: Grid, before: Grid | None):
        self.smile, self.grid, self.target = smile, grid, smile.vol
        edges = np.append(0.0, slices.expiries)
        self.duration = edges[index + 1] - edges[index]
        self.basis = slices.basis(index, grid.k)
        self.reader, self.offset = grid.reader(smile.k)
        self.regrid = None if before is None else before.reader(grid.k)
        # Cheaper prices are lost in the solver's error, and would throw the search.
        self.least_price = otm_price(smile.k, np.maximum(abs(smile.k) / 5.5, 1e-3 * grid.scale))

    def advance(self, coefficients: Floats, w: Floats) -> Step:
        start = self.grid.start() if self.regrid is None else self.regrid[0] @ w + self.regrid[1]
        return Step(self.grid, np.exp(self.basis @ coefficients), self.duration, start)

    def misfit(self, w: Floats) -> tuple[Floats, Floats]:
        """Each point's error of vol in tolerances, and its derivative in w at the point."""
        k, root_time = self.smile.k, np.sqrt(self.smile.expiry)
        price = np.exp(k / 2) * (self.reader @ w + self.offset)
        usable = np.clip(price, self.least_price, (1 - 1e-9) * np.exp(np.minimum(k, 0)))
        total_vol = implied_total_vol(k, usable)
        slope = (usable == price) * np.exp(k / 2) / (vega(k, total_vol) * root_time)
        misfit = total_vol / root_time - self.target
        return misfit / self.smile.tolerance, slope / self.smile.tolerance


@dataclass(frozen=True, kw_only=True, eq=False)
class _Trial:
    coefficients: Floats
    steps: list[Step]
    misfits: list[tuple[Floats, Floats]]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Linear:
    """A slice linearised: d end = by_start · d(previous end) + by_coefficients · d coefficients.

    `hessian` and `gradient` are those of half the slice's misfit cost, in its end prices.
    """

    by_start: Floats
    by_coefficients: Floats
    hessian: Floats
    gradient: Floats


class Inverse:
    """The least-squares problem. `bounds` are soft limits on the coefficients."""

    def __init__(self, smiles: list[Smile], slices: Slices, smoothness: float) -> None:
        self.slices, grids = slices, _grids(smiles, slices)
        self.stages = [
            _Stage(slices, i, smile, grids[i], grids[i - 1] if i else None)
            for i, smile in enumerate(smiles)
        ]
        self.across, self.through = _roughness(slices, smoothness)
        atm_vol = slices.scales / SCALE_IN_DEVIATIONS / np.sqrt(slices.expiries)
        self.bounds = np.log(atm_vol[:, None] / 10), np.log(atm_vol[:, None] * 20)

    def solve(self, guess: Floats) -> tuple[Floats, bool]:
        """The best coefficients, and whether the search converged."""
        trial = self._correct_targets(self._try(guess))
        # Misfits beyond `width` tolerances count less and less. It starts wide, because at first
        # good quotes are as far off as bad ones.
        width = max(
            _OUTLIER, np.quantile(np.abs(np.concatenate([m for m, _ in trial.misfits])), 0.9)
        )
        trial, _ = self._descend(trial, width, damping=1.0)
        trial, converged = self._descend(self._correct_targets(trial), _OUTLIER, damping=1e-3)
        return trial.coefficients, converged

    def _correct_targets(self, trial: _Trial) -> _Trial:
        """Shift the targets by the error of the search's coarse grids and stand-in points."""
        smiles = [stage.smile for stage in self.stages]
        expiry = np.repeat(self.slices.expiries, [smile.k.size for smile in smiles])
        fine = implied_vols(
            partial(self.slices.vol, trial.coefficients),
            self.slices.expiries,
            expiry,
            np.concatenate([smile.quoted_k for smile in smiles]),
        )
        for stage, smile, (misfit, slope) in zip(self.stages, smiles, trial.misfits, strict=True):
            true_error = fine[expiry == smile.expiry] - smile.quoted_vol
            target = stage.target + (slope > 0) * (misfit * smile.tolerance - true_error)
            # A stand-in has little hold on a very distant quote, and must not chase it.
            stage.target = np.clip(target, 0.8 * smile.vol, 1.25 * smile.vol)
        return self._try(trial.coefficients)

    def _descend(self, trial: _Trial, width: float, damping: float) -> tuple[_Trial, bool]:
        """Iterate while narrowing the loss, until a step gains under 0.5% of the cost."""
        for _ in range(_MAX_ITERATIONS):
            cost, linear = self._cost(trial, width), self._linearise(trial, width)
            for _ in range(12):
                move = self._move(trial.coefficients, linear, damping)
                move *= min(1.0, 1 / max(np.abs(move).max(), 1e-9))
                candidate = self._try(trial.coefficients + move)
                gain = cost - self._cost(candidate, width)
                if gain > -1e-6:
                    trial, damping = candidate, max(damping / 5, 1e-4)
                    break
                damping = max(10 * damping, 0.1)
            if width == _OUTLIER and gain < 5e-3 * cost + 1e-4:
                return trial, True
            width = max(_OUTLIER, width / 2.5)
        return trial, False

    def _try(self, coefficients: Floats) -> _Trial:
        steps, w = [], np.empty(0)
        for stage, row in zip(self.stages, coefficients, strict=True):
            steps.append(stage.advance(row, w))
            w = steps[-1].end
        misfits = [stage.misfit(step.end) for stage, step in zip(self.stages, steps, strict=True)]
        return _Trial(coefficients=coefficients, steps=steps, misfits=misfits)

    def _cost(self, trial: _Trial, width: float) -> float:
        rows = trial.coefficients
        change = np.diff(rows, axis=0, prepend=rows[:1])
        cost = np.einsum("ij,ijk,ik", rows, self.across, rows)
        cost += np.einsum("ij,ijk,ik", change, self.through, change)
        cost += _BARRIER * np.sum((rows - np.clip(rows, *self.bounds)) ** 2)
        for stage, (misfit, _) in zip(self.stages, trial.misfits, strict=True):
            cost += stage.smile.weight * width**2 * np.log1p((misfit / width) ** 2).sum()
        return float(cost)

    def _linearise(self, trial: _Trial, width: float) -> list[_Linear]:
        result = []
        for stage, step, (misfit, slope) in zip(
            self.stages, trial.steps, trial.misfits, strict=True
        ):
            by_start, by_vol = step.derivatives()
            weight = stage.smile.weight / (1 + (misfit / width) ** 2)
            reader = stage.reader
            result.append(
                _Linear(
                    by_start=by_start[:, :0]
                    if stage.regrid is None
                    else by_start @ stage.regrid[0],
                    by_coefficients=by_vol @ stage.basis,
                    hessian=(reader.T @ (reader * (weight * slope**2)[:, None])).toarray(),
                    gradient=reader.T @ (weight * slope * misfit),
                )
            )
        return result

    def _move(self, rows: Floats, linear: list[_Linear], damping: float) -> Floats:
        """The damped Gauss–Newton step.

        The state after a slice is the change in its end prices and in its coefficients. Going
        backward, (hessian, gradient) is the cost of all later slices as a quadratic in that state.
        """
        size = rows.shape[1]
        excess = rows - np.clip(rows, *self.bounds)
        change = np.diff(rows, axis=0, prepend=rows[:1])
        hessian = np.zeros((linear[-1].gradient.size + size,) * 2)
        gradient = np.zeros(len(hessian))
        policies = []
        for i, part in reversed(list(enumerate(linear))):
            hessian[:-size, :-size] += part.hessian
            gradient[:-size] += part.gradient
            control = np.vstack([part.by_coefficients, np.eye(size)])
            pushed, pull = hessian @ control, self.through[i] @ change[i]
            curvature = control.T @ pushed + self.across[i] + self.through[i]
            curvature += np.diag(damping + _BARRIER * (excess[i] != 0))
            slope = control.T @ gradient + self.across[i] @ rows[i] + pull + _BARRIER * excess[i]
            cross = np.hstack([pushed[:-size].T @ part.by_start, -self.through[i]])
            policy = -np.linalg.solve(curvature, np.column_stack([cross, slope]))
            policies.append(policy)
            carried = part.by_start.T @ hessian[:-size, :-size] @ part.by_start
            gradient = np.append(gradient[:-size] @ part.by_start, -pull) + cross.T @ policy[:, -1]
            hessian = cross.T @ policy[:, :-1]
            hessian[:-size, :-size] += carried
            hessian[-size:, -size:] += self.through[i]
            hessian = (hessian + hessian.T) / 2

        moves, prices = [np.zeros(size)], np.empty(0)
        for part, policy in zip(linear, reversed(policies), strict=True):
            moves.append(policy @ np.concatenate([prices, moves[-1], [1.0]]))
            prices = part.by_start @ prices + part.by_coefficients @ moves[-1]
        return np.array(moves[1:])


def _grids(smiles: list[Smile], slices: Slices) -> list[Grid]:
    """Grids that reach well beyond the quotes, and never shrink."""
    grids, reach = [], np.zeros(2)
    for smile, scale in zip(smiles, slices.scales, strict=True):
        margin = 8 * smile.vol * np.sqrt(smile.expiry)
        reach = np.maximum(reach, [np.max(margin - smile.k), np.max(margin + smile.k)])
        left, right = np.maximum(reach / scale, 25)
        grids.append(Grid(scale, KNOT_SPACING / 2, (left, right)))
    return grids


def _roughness(slices: Slices, smoothness: float) -> tuple[Floats, Floats]:
    """Quadratic forms in each slice's coefficients, and in their change from the slice before."""
    size, edges = slices.knots.size, np.append(0.0, slices.expiries)
    slope = np.diff(np.eye(size), axis=0) / KNOT_SPACING
    bend = np.diff(np.eye(size)[[0, *range(size), -1]], 2, axis=0) / KNOT_SPACING**2
    across = KNOT_SPACING * (_BEND * bend.T @ bend + _SLOPE * slope.T @ slope)
    # Close expiries bring as many quotes as distant ones, so their share of ln t has a floor.
    share = np.maximum(np.diff(edges) / edges[1:], 0.1)

    through = _SHAPE_CHANGE * KNOT_SPACING * slope.T @ slope + _LEVEL_CHANGE * np.eye(size) / size
    gap = np.diff(np.log(edges[1:] + edges[:-1]))
    closeness = np.append(0.0, 1 / np.maximum(gap, 0.01))
    return smoothness * share[:, None, None] * across, smoothness * closeness[
        :, None, None
    ] * through
