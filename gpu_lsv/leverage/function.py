"""The calibrated leverage function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Leverage:
    """L(t, S) in slices. Slice j holds from times[j] to times[j + 1], linear in ln S, flat outside.

    `values` and `local_vol` have shape (slices, nodes). Slice j has its nodes at
    ln S = center[j] + width[j] · z, for the same z in every slice.
    """

    times: Floats
    center: Floats
    width: Floats
    values: Floats
    local_vol: Floats

    def __post_init__(self) -> None:
        slices, nodes = self.values.shape
        shapes = {"times": (slices + 1,), "center": (slices,), "width": (slices,)}
        for name, array in vars(self).items():
            if array.shape != shapes.get(name, (slices, max(nodes, 2))) or not slices:
                raise InputError(f"The leverage's {name} has the wrong shape, {array.shape}.")
            positive = np.diff(array) if name == "times" else array
            if not np.isfinite(array).all() or (name != "center" and (positive <= 0).any()):
                raise InputError(
                    f"The leverage's {name} is not finite and positive; if this is a calibration, "
                    "lower the factor's volatility of volatility or raise the steps per year."
                )
            array.flags.writeable = False

    def __repr__(self) -> str:
        slices, nodes = self.values.shape
        return f"Leverage({slices} slices of {nodes} spots, up to {self.horizon:g} years)"

    @property
    def horizon(self) -> float:
        """The end of the last slice."""
        return float(self.times[-1])

    @property
    def log_spots(self) -> Floats:
        """ln S at the nodes, with the shape of `values`."""
        nodes = Cells(self.values.shape[1] - 1).host_nodes
        return Frames(center=self.center, width=self.width).positions(nodes)

    def slice_at(self, t: ArrayLike) -> np.ndarray:
        """The index of the slice that holds at each time."""
        return np.searchsorted(self.times[1:-1], np.asarray(t, float), side="right")

    def __call__(self, t: ArrayLike, spot: ArrayLike) -> Floats:
        """L(t, S). The arguments broadcast."""
        t, spot = np.broadcast_arrays(np.asarray(t, float), np.asarray(spot, float))
        late, unpriced = ~((t >= 0) & (t <= self.horizon * (1 + 1e-12))), ~(spot > 0)
        if late.any():
            raise InputError(f"t is {t[late][0]:g}; give a time from 0 to {self.horizon:g}.")
        if unpriced.any():
            raise InputError(f"spot is {spot[unpriced][0]:g}; give a value above 0.")
        slices, log_spots, result = self.slice_at(t), self.log_spots, np.empty(t.shape)
        for j in np.unique(slices):
            result[slices == j] = np.interp(np.log(spot[slices == j]), log_spots[j], self.values[j])
        return result[()]
