"""A correlation (1 − λ) C + λ that follows the level of an index or a cross (Guyon, 2017)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells, Frames
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.function import read_table
from gpu_lsv.market.curves import Curves, linear_from_zero

CELLS = 64
"""λ is far smoother than a leverage. The narrowest cell is an eighteenth of a deviation."""
NODES = Cells(CELLS).host_nodes
CELL_MIDDLES = middles_of(NODES)
_LEAST_COMMON_VARIANCE = 1e-4  # below it, rounding in float32 would show in the members' vols


class Shares(NamedTuple):
    """The index's e^x is Σ weights · e^x of the assets + offset. A cross's x is Σ weights · x."""

    weights: Floats
    """With shape (times, assets)."""
    offset: Floats
    origin: Floats
    """The logarithm of the level, net of cash dividends, at which x is 0."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Composition:
    """An index Σ units · S of its `members`, or a cross Π S^units, with the assets by number."""

    members: tuple[int, ...]
    units: tuple[float, ...]
    is_cross: bool = False
    curves: Curves | None = None
    """The index's own, which say how much of it is cash dividends."""

    @property
    def name(self) -> str:
        """What a product calls it."""
        return "cross" if self.is_cross else "index"

    def forward(self, assets: Sequence[Curves], times: Floats) -> Floats:
        """The forward that the members give it, in its own currency."""
        forwards = np.array([assets[number].forward(times) for number in self.members])
        return np.exp(self.units @ np.log(forwards)) if self.is_cross else self.units @ forwards

    def shares(self, assets: Sequence[Curves], times: Floats) -> Shares:
        """How the index's x is made of the assets' at each time."""
        floor = 0.0 if self.curves is None else self.curves.floor(times)
        pure, weights = self.forward(assets, times) - floor, np.zeros((times.size, len(assets)))
        for number, units in zip(self.members, self.units, strict=True):
            own = assets[number].spot_map(times).pure_forward
            weights[:, number] = units if self.is_cross else units * own / pure
        offset = np.zeros(times.size) if self.is_cross else 1 - weights.sum(axis=1)
        return Shares(weights, offset, np.log(pure))


class CommonNoise(NamedTuple):
    """m = Σ shares · W, which every member's W holds once, and the rest of which is independent."""

    shares: Floats
    """For each asset, and 0 for one that is no member."""
    variance: float
    mean_correlation: float
    """Of the members' pairs, under C."""

    @property
    def lowest_lambda(self) -> float:
        """Where m is gone, and the matrix stops being a correlation."""
        return -self.variance / (1 - self.variance)

    def correlation_at(self, lambda_: ArrayLike) -> Floats:
        """The mean correlation of the members' pairs."""
        return self.mean_correlation + np.asarray(lambda_) * (1 - self.mean_correlation)


def common_noise(correlation: Floats, members: Sequence[int]) -> CommonNoise:
    """The mix of the members' noises with the least variance: C⁻¹1 over its sum."""
    own, size = correlation[np.ix_(members, members)], len(members)
    bordered = np.block([[own, np.ones((size, 1))], [np.ones(size), 0]])
    shares = np.zeros(len(correlation))
    shares[list(members)] = np.linalg.lstsq(bordered, np.eye(size + 1)[-1], rcond=1e-12)[0][:-1]
    variance = float(shares @ correlation @ shares)
    if not _LEAST_COMMON_VARIANCE < variance < 1 - _LEAST_COMMON_VARIANCE:
        raise InputError(
            f"The members' correlation is as {'low' if variance < 0.5 else 'high'} as one "
            "can be, so a local one cannot start from it; give one further inside, such as 0.5."
        )
    return CommonNoise(shares, variance, float((own.sum() - size) / (size * (size - 1))))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocalCorrelation:
    """λ(t, I) in slices. Slice j holds from times[j] to times[j + 1], linear in ln I.

    Its nodes are at x = center[j] + width[j] · `NODES`, where x is ln I less `origin[j]`. `wanted`
    is λ there before it is clipped to the valid matrices, and `mass` the share of the paths in each
    cell. The paths read it by x, so it follows the forward when the curves move.
    """

    index: Composition
    times: Floats
    origin: Floats
    center: Floats
    width: Floats
    wanted: Floats
    mass: Floats
    shift: float = 0.0
    """Of the whole table in x, for a delta with the smile moving along."""

    def __post_init__(self) -> None:
        slices = self.times.size - 1
        shapes = {"times": (slices + 1,), "wanted": (slices, CELLS + 1), "mass": (slices, CELLS)}
        for name in ("times", "origin", "center", "width", "wanted", "mass"):
            array = getattr(self, name)
            if array.shape != shapes.get(name, (slices,)) or not np.isfinite(array).all():
                raise InputError(f"The local correlation's {name} has a wrong shape or value.")

    def __repr__(self) -> str:
        return f"LocalCorrelation({self.times.size - 1} slices, up to {self.horizon:g} years)"

    @property
    def horizon(self) -> float:
        """The end of the last slice, which holds beyond it too."""
        return float(self.times[-1])

    @property
    def middles(self) -> Floats:
        """The middle of each slice."""
        return middles_of(self.times)

    def read(self, t: Floats, x: Floats, lowest: float) -> Floats:
        """λ within [`lowest`, 1], at times and values of the index's x that broadcast."""
        slices = np.searchsorted(self.times[1:-1], t, side="right")
        z = (x - self.shift - self.center[slices]) / self.width[slices]
        return np.clip(read_table(self.wanted, slices, z), lowest, 1)

    def moved_along(self, curves: Sequence[Curves], moves: Mapping[int, float]) -> LocalCorrelation:
        """The same function of moneyness, after some assets' x have made these moves."""
        weights = self.index.shares(curves, self.times[:1]).weights[0]
        x = np.array([moves.get(number, 0.0) for number in range(len(curves))])
        move = weights @ x if self.index.is_cross else np.log1p(weights @ np.expm1(x))
        return replace(self, shift=self.shift + float(move))

    def clipped_mass(self, lowest: float) -> tuple[Floats, Floats]:
        """The share of the paths in each slice and cell where λ is too low, and too high."""
        middle = (self.wanted[:, 1:] + self.wanted[:, :-1]) / 2
        return self.mass * (middle < lowest), self.mass * (middle > 1)

    def frames(self, times: Floats) -> Frames:
        """The center and the width of the distribution of x, at any times."""
        middles, variance = self.middles, (self.width / DEVIATIONS_PER_WIDTH) ** 2
        center = np.interp(times, middles, self.center) * np.minimum(times / middles[0], 1)
        width = DEVIATIONS_PER_WIDTH * np.sqrt(linear_from_zero(times, middles, variance))
        return Frames(center=center + self.shift, width=width)
