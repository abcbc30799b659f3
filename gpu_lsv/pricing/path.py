"""A batch of paths at one time, as a payoff sees it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.pricing.walk import Walk, Watch


@dataclass(frozen=True, kw_only=True, eq=False)
class Corridor:
    """One or two barriers that are watched continuously."""

    walk: Walk
    watch: Watch

    @property
    def survival(self) -> Array:
        """Each path's chance of having touched neither barrier so far, given its steps."""
        inside = self.walk.inside(self.watch.lower, self.watch.upper)
        return (self.watch.survival[: self.walk.count] * inside).astype(np.float64)


class Path:
    """What a payoff may read and do. Arrays are new, of the module `xp`, with one entry a path."""

    def __init__(self, walk: Walk, last: int) -> None:
        self._walk, self._last = walk, last
        self.xp = walk.backend.xp
        """NumPy, or CuPy on a device."""
        self.count = walk.count
        """The number of paths in the batch."""
        self.paid: Array = 0.0
        """Today's value of all that this payoff has paid so far."""
        self.watches: list[Watch] = []
        """The corridors that this payoff has opened."""

    @property
    def time(self) -> float:
        """Now, in years."""
        return float(self._walk.course.times[self._walk.index])

    @property
    def discount(self) -> float:
        """Today's value of 1 paid now."""
        return self._walk.course.discounts[self._walk.index]

    @property
    def forward(self) -> float:
        """Today's forward for delivery now. At time 0 it is today's spot."""
        return self._walk.course.forwards[self._walk.index]

    @property
    def spot(self) -> Array:
        """S now."""
        return self._walk.spot().copy()

    @property
    def variance(self) -> Array:
        """The factor's ξ² now, without the leverage."""
        return self._walk.variance()

    @property
    def step_variance(self) -> Array:
        """∫ L² ξ² dt over the step just taken."""
        return self._walk.cloud.step.step_variance[: self.count].astype(np.float64)

    def inside(self, lower: float | None = None, upper: float | None = None) -> Array:
        """Whether lower < S < upper now. This is quicker than reading `spot`."""
        return self._walk.inside(lower, upper)

    def bond(self, maturity: float) -> Array:
        """The value now of 1 paid at `maturity`, in years from today."""
        return float(self._walk.course.curves.discount(maturity)) / self.discount

    def corridor(self, lower: float | None = None, upper: float | None = None) -> Corridor:
        """Watch one or two barriers continuously from now on. Read the result's `survival`."""
        require_barriers(lower, upper)
        self.watches.append(self._walk.watch(lower, upper, self._last))
        return Corridor(walk=self._walk, watch=self.watches[-1])

    def pay(self, amount: Array) -> None:
        """Pay cash now: one amount for each path, or one for all."""
        if getattr(amount, "shape", None) not in ((self.count,), ()) and not isinstance(
            amount, int | float
        ):
            found = f"shape {amount.shape}" if hasattr(amount, "shape") else type(amount).__name__
            raise InputError(
                f"it pays {found} at t = {self.time:g}; give a number, or an array of shape "
                f"({self.count},) with one for each path."
            )
        self.paid = self.paid + self.discount * amount


def require_barriers(lower: float | None, upper: float | None) -> None:
    """Refuse barriers that are not positive or not in order. None is no barrier."""
    for name, level in (("lower", lower), ("upper", upper)):
        if level is not None:
            require_number(name, level, above=0)
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"lower is {lower:g} and upper is {upper:g}; give lower below upper.")
