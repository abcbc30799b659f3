"""The buckets of risk, in time and in bands of strikes.

A bucket in time is the difference of two shifts: from its expiry on, and from the next on. So the
buckets add up to the parallel shift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.risk.derivatives import Slopes
from gpu_lsv.risk.shifts import Shift
from gpu_lsv.risk.smile import Smile

_BAND_STEPS = np.array([0.0025, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25])
_BAND_DEVIATIONS = 0.55  # at the last expiry; narrower bands are mostly noise
_BANDS_EACH_SIDE = 3
_BAND_EDGE = 0.4  # the deviation of an edge, in steps


def reached(expiries: Floats, last: float) -> int:
    """How many of the buckets at `expiries` bear on a trade that ends at `last`."""
    return 1 + int(np.count_nonzero(expiries[:-1] < last - SAME_TIME))


def bands_of(smile: Smile) -> dict[float, Floats]:
    """For strikes that are round shares of the forward, smooth weights that add up to 1."""
    from scipy.special import ndtr

    wanted = _BAND_DEVIATIONS * float(smile.deviation[-1, 0])
    step = _BAND_STEPS[np.abs(np.log(_BAND_STEPS / wanted)).argmin()]
    moneyness = np.round(1 + step * np.arange(-_BANDS_EACH_SIDE, _BANDS_EACH_SIDE + 1), 6)
    edges, gaps = np.log(moneyness[1:] * moneyness[:-1]) / 2, np.diff(np.log(moneyness))
    above = ndtr((smile.log_strike[..., None] - edges) / (_BAND_EDGE * gaps))
    weights = -np.diff(above, prepend=1, append=0)
    return dict(zip(moneyness.tolist(), np.moveaxis(weights, -1, 0), strict=True))


class Buckets(NamedTuple):
    """Where the shifts from each of `expiries` on stand in a list. Later buckets hold nothing."""

    expiries: Floats
    columns: list[int]

    @classmethod
    def added(cls, to: list[Shift], expiries: Floats, onward: list[Shift]) -> Buckets:
        """Add the shifts `onward` to a list."""
        to += onward
        return cls(expiries, list(range(len(to) - len(onward), len(to))))

    def whole(self, slopes: Slopes) -> Estimate:
        """The sum of the buckets."""
        return slopes.estimate(slopes.draws[:, self.columns[0]])

    def each(self, slopes: Slopes) -> dict[float, Estimate]:
        """The buckets by their expiries."""
        empty = self.expiries.size + 1 - len(self.columns)
        draws = -np.diff(np.pad(slopes.draws[:, self.columns], ((0, 0), (0, empty))))
        return dict(zip(self.expiries.tolist(), map(slopes.estimate, draws.T), strict=True))
