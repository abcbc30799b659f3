"""A correlation that follows an index: the reference for kernels/local_correlation.h.

`s` is a `Step`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import fields_of, named
from gpu_lsv.backends.numpy.quanto import Blend, spot_direction, z_in_frame
from gpu_lsv.backends.numpy.tables import cell_of

_LEAST_LEVEL = 1e-6  # cash dividends may leave the sum below 0


class IndexView:
    """The index in one step: the kernels' `IndexLayout`, its `IndexStep` and each `Member`."""

    def __init__(self, s: Any, step: int) -> None:
        self.layout, self.step = (
            named("IndexLayout", s.index),
            named("IndexStep", s.index_steps[step]),
        )
        self.is_member = s.index[-s.asset_count :] > 0
        members = s.index_steps[step, len(fields_of("IndexStep")) :]
        self.member = named("Member", members.reshape(s.asset_count, -1))

    def terms(self, x: Floats) -> Floats:
        """What the weights multiply, from the assets' x."""
        return x if self.layout.is_cross else np.exp(x)

    def position(self, x: Floats) -> Floats:
        """The index's x, from the assets' with shape (assets, paths)."""
        total = self.member.weight @ self.terms(x)
        if self.layout.is_cross:
            return total
        return np.log(np.maximum(total + self.step.offset, _LEAST_LEVEL))

    def cell(self, x: Floats) -> Any:
        """The cell of the index's x."""
        return cell_of(z_in_frame(x, self.step), self.layout.cells)


def positions(s: Any) -> Floats:
    """Each asset's x, with shape (assets, paths)."""
    return s.state[named("Asset", s.assets).row, : s.count]


def blend_correlation(s: Any, step: int, normal: Floats) -> Blend:
    """Take the members' spot noises from the correlation C to (1 − λ) C + λ."""
    index = IndexView(s, step)
    x = index.position(positions(s))
    line = s.correlation_table[step, index.cell(x)]
    lambda_ = line[:, 0] + line[:, 1] * z_in_frame(x, index.step)
    kept = np.maximum(1 - lambda_, 0)
    blend = Blend(
        lambda_, np.sqrt(kept), np.sqrt(np.maximum(kept + lambda_ * index.step.common_precision, 0))
    )
    s.state[index.layout.lambda_row, : s.count] = lambda_

    members = np.flatnonzero(index.is_member).tolist()
    directions = np.array([spot_direction(s, step, number) for number in members])
    noises = directions @ normal
    common = index.member.common_share[members] @ noises
    normal += directions.T @ (blend.own * (noises - common) + blend.common * common - noises)
    return blend


def correlation_between(s: Any, assets: Any) -> Floats:
    """Of some assets' spot noises in the last step, with shape (assets, assets, paths or 1)."""
    constant = s.spot_correlation[np.ix_(assets, assets)][..., None]
    if s.index is None:
        return constant
    is_member = s.index[-s.asset_count :][assets]
    room = np.outer(is_member, is_member)[..., None] * (1 - constant)
    return constant + room * s.state[named("IndexLayout", s.index).lambda_row, : s.count]
