"""The strongest simple rival on the flat case: the leverage from the forward equation, in NumPy.

With x = ln(S/F), the Heston LSV model has the generator

    V L² (∂xx − ∂x) / 2  +  rho vol_of_vol V L ∂xv  +  vol_of_vol² V ∂vv / 2 + kappa (theta − V) ∂v

Probabilities on a grid move by the transpose of its finite-difference form, which conserves them
exactly (Wyns and in 't Hout, 2018). Time steps are modified Craig–Sneyd. There is no noise, and
no way to a second factor or a rough one. Arrays have the shape (variances, spots).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from reference_cases import FLAT_HESTON, FLAT_VOL
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.sparse import csr_array, diags_array

from gpu_lsv.arrays import Floats

GRIDS = {"coarse": (101, 40, 40), "medium": (201, 60, 80), "fine": (301, 100, 120)}
"""Spot nodes, variance nodes and time steps."""

# Each axis is a sinh, nearly even up to its scale and geometric from there to its reach.
_X_SCALE, _X_REACH, _V_SCALE, _V_REACH = 0.25, 2.2, 0.03, 1.0
_TIME_GRADING = 1.6
_DAMPED_STEPS = 2  # fully implicit, since all the probability starts on one node
_CRAIG_SNEYD_THETA = 1 / 3
_EMPTY = 1e-12  # a spot with less probability than this takes the mean variance


class AdiLeverage(NamedTuple):
    """`values[j]` holds from `times[j]` to `times[j + 1]`, at the nodes `log_moneyness`."""

    times: Floats
    log_moneyness: Floats
    values: Floats


def _derivative(nodes: Floats, order: int) -> csr_array:
    """Three-point differences at the inner nodes. The rows of the two ends are zero."""
    down, up = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    left, right = (-up, down) if order == 1 else (2, 2)
    below, above = left / (down * (down + up)), right / (up * (down + up))
    bands = np.append(below, 0), np.pad(-below - above, 1), np.append(0, above)
    return diags_array(bands, offsets=(-1, 0, 1)).tocsr()


class _ForwardEquation:
    """The three parts of the transposed generator, on one grid."""

    def __init__(self, spots: int, variances: int) -> None:
        heston = FLAT_HESTON
        self.x = _X_SCALE * np.sinh(np.arcsinh(_X_REACH / _X_SCALE) * np.linspace(-1, 1, spots))
        start, reach = np.arcsinh(np.array([heston.v0, _V_REACH]) / _V_SCALE)
        start_row = round(variances * start / reach)
        self.v = v = _V_SCALE * np.sinh(start / start_row * np.arange(variances))
        self.start = np.zeros((variances, spots))
        self.start[start_row, spots // 2] = 1

        by_x, by_v = _derivative(self.x, 1), _derivative(v, 1).toarray()
        self._spot = ((_derivative(self.x, 2) - by_x) / 2).T.tocsr()
        self._mixed_x = by_x.T.tocsr()
        self._mixed_v = csr_array(heston.rho * heston.vol_of_vol * v * by_v.T)
        # At both ends the drift points inward, so one-sided differences need no boundary value.
        by_v[0, :2] = np.array([-1, 1]) / (v[1] - v[0])
        by_v[-1, -2:] = np.array([-1, 1]) / (v[-1] - v[-2])
        diffusion = heston.vol_of_vol**2 / 2 * v * _derivative(v, 2).toarray().T
        self._variance = diffusion + heston.kappa * (heston.theta - v) * by_v.T

    def leverage(self, mass: Floats, mean_variance: float) -> Floats:
        """σ / √E[V | x]. Central differences leave small negative masses in the tails."""
        mass = np.abs(mass)
        return FLAT_VOL * np.sqrt((mass.sum(0) + _EMPTY) / (self.v @ mass + _EMPTY * mean_variance))

    def advance(
        self, mass: Floats, h: float, mean_variance: float, damped: bool
    ) -> tuple[Floats, Floats]:
        """The masses after a step, and the leverage at its middle foreseen by a Douglas step."""
        theta = 1.0 if damped else _CRAIG_SNEYD_THETA
        solve_v = np.linalg.inv(np.eye(self.v.size) - theta * h * self._variance)
        foreseen = self._step(mass, self.leverage(mass, mean_variance), h, theta, solve_v, False)
        leverage = self.leverage((mass + foreseen) / 2, mean_variance)
        return self._step(mass, leverage, h, theta, solve_v, not damped), leverage

    def _step(
        self, mass: Floats, leverage: Floats, h: float, theta: float, solve_v: Floats, correct: bool
    ) -> Floats:
        spot_variance = np.outer(self.v, leverage**2)
        # The systems of all variances are chained into one, with zeros where two meet.
        scaled = -theta * h * spot_variance
        lower = (scaled * np.append(self._spot.diagonal(-1), 0)).ravel()[:-1]
        upper = (scaled * np.append(0, self._spot.diagonal(1))).ravel()[1:]
        factors = dgttrf(lower, 1 + (scaled * self._spot.diagonal()).ravel(), upper)[:5]

        def changes(of: Floats) -> tuple[Floats, Floats]:
            """What the mixed term and all terms together do to `of` over the step."""
            mixed = (self._mixed_x @ (self._mixed_v @ of * leverage).T).T
            along_x = (self._spot @ (spot_variance * of).T).T
            return h * mixed, h * (mixed + along_x + self._variance @ of)

        def implicit(change: Floats) -> Floats:
            return solve_v @ dgttrs(*factors, change.ravel())[0].reshape(change.shape)

        explicit = changes(mass)[1]
        change = implicit(explicit)
        if correct:
            mixed, whole = changes(change)
            change = implicit(explicit + theta * mixed + (0.5 - theta) * whole)
        return mass + change


def calibrate(spots: int, variances: int, steps: int) -> AdiLeverage:
    """The leverage of the flat case over one year."""
    equation, heston = _ForwardEquation(spots, variances), FLAT_HESTON
    times = np.linspace(0, 1, steps + 1) ** _TIME_GRADING
    middles = (times[1:] + times[:-1]) / 2
    means = heston.theta + (heston.v0 - heston.theta) * np.exp(-heston.kappa * middles)
    mass, values = equation.start, np.empty((steps, spots))
    for j, h in enumerate(np.diff(times)):
        mass, values[j] = equation.advance(mass, h, means[j], damped=j < _DAMPED_STEPS)
    return AdiLeverage(times, equation.x, values)
