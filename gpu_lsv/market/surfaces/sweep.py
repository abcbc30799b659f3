"""The fit's linearised least-squares problem, solved in time linear in the number of expiries.

Each slice sees the earlier ones only through a state: the change in the prices at its start, and
in the coefficients of the slice before. A backward (Riccati) sweep gives each slice's best move
as a linear function of that state. Read as a Gaussian, the same sweep is the posterior of the
coefficients, factored into one conditional law for each slice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearSlice:
    """d(end prices) = by_start · d(previous end prices) + by_coefficients · d(coefficients).

    `hessian` and `gradient` are those of half the slice's misfit cost, in its end prices.
    """

    by_start: Floats
    by_coefficients: Floats
    hessian: Floats
    gradient: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Penalty:
    """Half of all other costs, to second order in the moves m, which have shape (slices, knots):

    Σ gradient[i] · m[i] + ½ m[i] · across[i] · m[i] + ½ Δm[i] · through[i] · Δm[i],

    with Δm[i] = m[i] − m[i − 1].
    """

    gradient: Floats
    across: Floats
    through: Floats


class Sweep:
    """The minimum of the misfit of `linear` plus `penalty`, and the Gaussian around it."""

    def __init__(self, linear: list[LinearSlice], penalty: Penalty) -> None:
        from scipy.linalg.lapack import dtrtri

        self._linear = linear
        self._feedbacks: list[Floats] = []
        self._offsets: list[Floats] = []
        self._roots: list[Floats] = []  # of each slice's covariance, given the state before it
        knots = penalty.gradient.shape[1]
        prices, coefficients = slice(-knots), slice(-knots, None)
        # The cost of all later slices, as a quadratic in the state.
        gradient = np.zeros(linear[-1].gradient.size + knots)
        hessian = np.zeros((gradient.size, gradient.size))
        for i, part in reversed(list(enumerate(linear))):
            hessian[prices, prices] += part.hessian
            gradient[prices] += part.gradient
            pushed = hessian[:, prices] @ part.by_coefficients + hessian[:, coefficients]
            curvature = part.by_coefficients.T @ pushed[prices] + pushed[coefficients]
            curvature += penalty.across[i] + penalty.through[i]
            slope = gradient[prices] @ part.by_coefficients + gradient[coefficients]
            cross = np.hstack([pushed[prices].T @ part.by_start, -penalty.through[i]])

            root = dtrtri(np.linalg.cholesky(curvature), lower=True)[0].T
            white_cross, white_slope = root.T @ cross, (slope + penalty.gradient[i]) @ root
            self._roots.insert(0, root)
            self._feedbacks.insert(0, -root @ white_cross)
            self._offsets.insert(0, -root @ white_slope)

            carried = part.by_start.T @ hessian[prices, prices] @ part.by_start
            gradient = np.append(gradient[prices] @ part.by_start, np.zeros(knots))
            gradient -= white_slope @ white_cross
            hessian = -(white_cross.T @ white_cross)
            hessian[prices, prices] += (carried + carried.T) / 2
            hessian[coefficients, coefficients] += penalty.through[i]

    def best(self) -> tuple[Floats, list[Floats]]:
        """The best moves of the coefficients, and what they do to each slice's end prices."""
        return self._forward(np.array(self._offsets))

    def draws(self, normals: Floats, shares: Floats) -> tuple[Floats, list[Floats]]:
        """`shares` of the best moves, plus noise from `normals` of shape (slices, knots, draws)."""
        offsets = np.array(self._offsets)[..., None] * shares
        return self._forward(offsets + np.array(self._roots) @ normals)

    def covariances(self) -> tuple[Floats, Floats]:
        """The covariance of each slice's coefficients, and of their change from the one before."""
        knots = self._offsets[0].size
        state, own, change = np.zeros((knots, knots)), [], []
        for part, feedback, root in zip(self._linear, self._feedbacks, self._roots, strict=True):
            with_state = feedback @ state
            own.append(with_state @ feedback.T + root @ root.T)
            with_previous = with_state[:, -knots:]
            change.append(own[-1] - with_previous - with_previous.T + state[-knots:, -knots:])
            with_start = with_state[:, :-knots]
            with_end = with_start @ part.by_start.T + own[-1] @ part.by_coefficients.T
            start_with_end = state[:-knots, :-knots] @ part.by_start.T
            start_with_end += with_start.T @ part.by_coefficients.T
            end = part.by_start @ start_with_end + part.by_coefficients @ with_end
            state = np.block([[end, with_end.T], [with_end, own[-1]]])
        return np.array(own), np.array(change)

    def _forward(self, pushes: Floats) -> tuple[Floats, list[Floats]]:
        moves, ends = [np.zeros(pushes.shape[1:])], [np.zeros((0, *pushes.shape[2:]))]
        for part, feedback, push in zip(self._linear, self._feedbacks, pushes, strict=True):
            moves.append(feedback @ np.concatenate([ends[-1], moves[-1]]) + push)
            ends.append(part.by_start @ ends[-1] + part.by_coefficients @ moves[-1])
        return np.array(moves[1:]), ends[1:]
