"""The directions in which the market is moved for a derivative: vols, curves and correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Cells
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.smile import Smile

BOTH_WAYS = (1, -1)
MOST_CHANGE = 0.75
"""The largest share of itself by which a bump may move a local vol. Next to a butterfly arbitrage
no local vol can follow the shift."""
_TYPICAL_CHANGE = 0.08
"""A bump is small enough to move no step's local vols by more than this share, as an RMS."""
_VOL_SHIFT, _RATE_SHIFT, _DIVIDEND_SHIFT, _CURVE_PROBE = 0.01, 0.005, 0.05, 1e-6
_FORWARD_DEVIATIONS = 0.05  # by which a bump of a curve may move a forward
_CORRELATION_SHIFT, _LEAST_CORRELATION_SHIFT = 0.02, 0.001
_EIGENVALUE_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class Shift:
    """A derivative is per `unit`. Bumps take `size` of it, with the two `signs` in turn."""

    unit: Scenario
    size: float
    signs: tuple[int, int] = BOTH_WAYS

    def by(self, size: float) -> Scenario:
        """So many units, as far as the local vols can follow."""
        moved = self.unit.scaled(size)
        vols = {n: np.clip(one, -MOST_CHANGE, MOST_CHANGE) for n, one in moved.vols.items()}
        return replace(moved, vols=vols)

    @property
    def limited(self) -> int:
        """How many nodes of the local vols cannot follow a bump."""
        changes = self.unit.vols.values()
        return sum(int(np.count_nonzero(np.abs(one) > MOST_CHANGE / self.size)) for one in changes)


def default_vol_shift(smile: Smile) -> float:
    """One vol point, or a tenth of the lowest at-the-money vol if that is less."""
    return min(_VOL_SHIFT, float((smile.deviation / np.sqrt(smile.t)).min()) / 10)


def vol_shift(
    number: int, smile: Smile, move: Floats, size: float, *, fixed: bool = False
) -> Shift:
    """Asset `number`'s implied vols move by `move`. Unless it is `fixed`, `size` may be cut."""
    response = smile.response(move)
    size = size if fixed else min(size, _largest_size(smile, response))
    return Shift(unit=Scenario(vols={number: response}), size=size)


def curve_shift(model: CalibratedModel, smiles: Sequence[Smile], unit: Scenario) -> Shift:
    """Rates, yields or dividends move by `unit`, and the Black vol of each strike stays."""
    vols, size = {}, _DIVIDEND_SHIFT if unit.dividends else _RATE_SHIFT
    for number, smile in enumerate(smiles):
        curves = smile.dynamics.curves
        down, up = (unit.scaled(sign * _CURVE_PROBE).curves(model, number) for sign in (-1, 1))
        growth = (up.log_pure_forward(smile.t) - down.log_pure_forward(smile.t)) / (
            2 * _CURVE_PROBE
        )
        if not growth.any():
            continue
        floor = (up.floor(smile.expiries) - down.floor(smile.expiries)) / (2 * _CURVE_PROBE)
        floor = smile.between_expiries(floor / curves.forward(smile.expiries))
        vols[number] = smile.response(smile.forward_move(growth, floor))
        slide = float((np.abs(growth) / smile.deviation).max())
        size = min(size, _FORWARD_DEVIATIONS / slide, _largest_size(smile, vols[number]))
    return Shift(unit=replace(unit, vols=vols), size=size)


def correlation_shift(model: CalibratedModel, pairs: Sequence[tuple[int, int]]) -> Shift | None:
    """The spots' correlation moves in each of `pairs`. None if it can move neither way."""
    direction = np.zeros(model.spot_correlation.shape)
    for first, second in pairs:
        direction[first, second] = direction[second, first] = 1
    unit = Scenario(correlation=direction)

    def is_valid(signed: float) -> bool:
        lowest = np.linalg.eigvalsh(model.spot_correlation + signed * direction)[0]
        return bool(lowest > -_EIGENVALUE_ROUNDING)

    # A price is steep next to a singular matrix, so a central difference keeps well clear of one.
    for size in np.geomspace(_CORRELATION_SHIFT, _LEAST_CORRELATION_SHIFT, 5).tolist():
        if is_valid(4 * size) and is_valid(-4 * size):
            return Shift(unit=unit, size=size)
    for sign in BOTH_WAYS:
        if is_valid(sign * _LEAST_CORRELATION_SHIFT):
            return Shift(unit=unit, size=_LEAST_CORRELATION_SHIFT, signs=(sign, sign))
    return None


def _largest_size(smile: Smile, response: Floats) -> float:
    z = DEVIATIONS_PER_WIDTH * Cells(response.shape[1] - 1).host_nodes
    density = np.exp(-(z**2) / 2) * np.gradient(z)
    mean_square = response[: smile.steps] ** 2 @ density / density.sum()
    return _TYPICAL_CHANGE / max(float(np.sqrt(mean_square.max())), 1e-12)
