"""An error measured along one parameter, with its fitted order."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.text_table import text_table

_RESOLVED = 3.0
"""An error counts as measured when it is this many standard errors from zero."""
_ORDERS = np.linspace(-2, 5, 7001)


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorSeries:
    """`error` ± `std_error` at each `size` of h, δ or 1/N, from the smallest size up."""

    name: str
    size: Floats
    error: Floats
    std_error: Floats
    best_order: float
    """The order in theory, which no extrapolation exceeds."""

    @property
    def order(self) -> Estimate | None:
        """p in error = C · size^p, or None if fewer than two errors stand out of the noise.

        The fit is weighted least squares. Its standard error is half the range of p over which
        χ² rises by 1, or by χ² per degree of freedom if the points stray further from a power.
        """
        if np.count_nonzero(np.abs(self.error) > _RESOLVED * self.std_error) < 2:
            return None
        _, misfit = self._fit(_ORDERS)
        rise = max(misfit.min() / max(self.size.size - 2, 1), 1)
        likely = _ORDERS[misfit <= misfit.min() + rise]
        spread = max(np.ptp(likely) / 2, _ORDERS[1] - _ORDERS[0])
        return Estimate(float(_ORDERS[misfit.argmin()]), float(spread))

    def power_law(self, order: float) -> Floats:
        """The best C · size^order at each size."""
        return self._fit(np.array([order]))[0][0]

    def _fit(self, orders: Floats) -> tuple[Floats, Floats]:
        powers = (self.size / self.size[-1]) ** orders[:, None]
        weight = np.maximum(self.std_error, 1e-12 * np.abs(self.error).max() + 1e-100) ** -2
        fitted = powers * ((powers @ (weight * self.error)) / (powers**2 @ weight))[:, None]
        return fitted, (fitted - self.error) ** 2 @ weight

    def largest_size(self, allowed: float) -> float:
        """The largest size, up to those measured, with |error| + 2 standard errors ≤ `allowed`."""
        bound = np.maximum.accumulate(np.abs(self.error) + 2 * self.std_error)
        if allowed >= bound[-1]:
            return float(self.size[-1])
        if allowed >= bound[0]:
            logs = np.log(np.maximum(bound, 1e-300))
            return math.exp(np.interp(math.log(allowed), logs, np.log(self.size)))
        fitted = self.order
        order = min(fitted.value - fitted.std_error, self.best_order) if fitted else 0.0
        if order < self.best_order / 4:
            raise InputError(
                f"The share of the error for {self.name} is {allowed:.2g}, the study shows only "
                f"{bound[0]:.2g}, and its order is too unclear to extrapolate; ask for a larger "
                "error, or repeat the study with more particles or replications."
            )
        return float(self.size[0] * (allowed / bound[0]) ** (1 / order))

    def __str__(self) -> str:
        fitted = self.order
        order = f"{fitted.value:.2f} ± {fitted.std_error:.2f}" if fitted else "lost in the noise"
        rows = zip(self.size, self.error, self.std_error, strict=True)
        table = [[self.name, "error", "std error"]]
        table += [[f"{s:.3g}", f"{e:+.2e}", f"{n:.1e}"] for s, e, n in rows]
        return f"Order in {self.name}: {order}\n{text_table(table)}"
