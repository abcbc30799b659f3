"""The calibrated leverage function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.layout import REACH
from gpu_lsv.backends.numpy.tables import cell_of
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.errors import InputError


def read_table(table: Floats, slices: np.ndarray, z: Floats) -> Floats:
    """A table of shape (slices, nodes), linear between the nodes in z and flat beyond them."""
    cells, z = table.shape[1] - 1, np.clip(z, -REACH, REACH)
    cell, nodes = cell_of(z, cells), Cells(cells).host_nodes
    share = (z - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    return table[slices, cell] + share * (table[slices, cell + 1] - table[slices, cell])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Leverage:
    """L(t, S) in slices. Slice j holds from times[j] to times[j + 1], linear in ln S, flat outside.

    `values` and `local_vol` have shape (slices, nodes). Slice j has its nodes at
    ln S = center[j] + width[j] · z, for the same z in every slice.

    With cash dividends, `floor` is their value D in each slice, S − D takes the place of S above,
    and dS = (S − D) L ξ dW between the ex-dates.
    """

    times: Floats
    center: Floats
    width: Floats
    values: Floats
    local_vol: Floats
    floor: Floats | None = None

    def __post_init__(self) -> None:
        slices, nodes = self.values.shape
        shapes = dict.fromkeys(("center", "width", "floor"), (slices,)) | {"times": (slices + 1,)}
        for name, array in vars(self).items():
            if array is None and name == "floor":
                continue
            if array.shape != shapes.get(name, (slices, max(nodes, 2))) or not slices:
                raise InputError(f"The leverage's {name} has the wrong shape, {array.shape}.")
            positive = np.diff(array) if name == "times" else array
            if not np.isfinite(array).all() or (
                name not in ("center", "floor") and (positive <= 0).any()
            ):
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
    def cells(self) -> int:
        """The number of gaps between the nodes of a slice."""
        return self.values.shape[1] - 1

    @property
    def log_spots(self) -> Floats:
        """ln S at the nodes, with the shape of `values`."""
        nodes = Frames(center=self.center, width=self.width).positions(Cells(self.cells).host_nodes)
        return nodes if self.floor is None else np.log(np.exp(nodes) + self.floor[:, None])

    def log_pure_spot(self, slices: ArrayLike, spot: ArrayLike) -> Floats:
        """ln(S − D) in each of `slices`, and −∞ at or below D."""
        above = spot if self.floor is None else np.maximum(spot - self.floor[np.asarray(slices)], 0)
        with np.errstate(divide="ignore"):
            return np.log(above)

    def read(self, table: Floats, slices: ArrayLike, log_pure_spot: ArrayLike) -> Floats:
        """`values` or `local_vol` between the nodes. The other arguments broadcast."""
        slices = np.asarray(slices)
        return read_table(table, slices, (log_pure_spot - self.center[slices]) / self.width[slices])

    def slices_of(self, times: Floats) -> np.ndarray:
        """The index of the slice that holds in each step between `times`."""
        return self.slice_at(middles_of(times))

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
        slices = self.slice_at(t)
        return self.read(self.values, slices, self.log_pure_spot(slices, spot))[()]
