"""The spot's risk-neutral density, as the second derivative of a surface's prices in the strike."""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import otm_price
from gpu_lsv.market.surfaces.surface import Surface

_POINTS = 202
_BELOW, _ABOVE = 4.5, 3.0  # in at-the-money deviations: the put wing is the longer one
_MOST_X = 1.5  # on a linear axis, a longer right tail would squeeze the rest into a corner


def densities(surface: Surface, expiries: Floats) -> tuple[Floats, Floats]:
    """Spots and their density, per unit of spot, with a row for each of `expiries` in years."""
    t = expiries[:, None]
    deviation = surface._implied_vol_at(expiries, np.zeros(expiries.size))[:, None] * np.sqrt(t)
    highest = np.minimum(_ABOVE * deviation, _MOST_X)
    x = np.linspace(-_BELOW * deviation, highest, _POINTS, axis=1)[..., 0]
    vol = surface._implied_vol_at(np.repeat(expiries, x.shape[1]), x.ravel()).reshape(x.shape)
    put = otm_price(x, vol * np.sqrt(t)) + np.maximum(np.expm1(x), 0)
    spot = surface.curves.spot_at(t, x)
    below = np.diff(put) / np.diff(np.exp(x))  # the chance of ending below each gap's middle
    return spot[:, 1:-1], 2 * np.diff(below) / (spot[:, 2:] - spot[:, :-2])
