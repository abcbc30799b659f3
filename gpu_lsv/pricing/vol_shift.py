"""The local vol of a market whose implied vols have all moved by the same amount.

With Σ(T, k) the implied vol at k = ln(K/F) and primes for ∂/∂k, Dupire's formula is

    σ² g = Σ² + 2 T Σ ∂Σ/∂T,    g = (1 − k Σ′/Σ)² − (T Σ Σ′)² / 4 + T Σ Σ″.

A parallel shift ε leaves every derivative of Σ as it is, so

    ∂ ln σ² / ∂ε = 1/Σ + Σ / (σ² g) − (∂g/∂Σ) / g.

Σ comes from the model's own table of σ, so no surface and no quotes are needed.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.leverage.frozen import Dynamics, log_pure_forward
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.surface import Surface

_PROBES = np.sinh(np.linspace(-3, 3, 241)) * 0.8
"""Where Σ is differentiated, in the widths of a slice: densest at the forward."""
_MOST_CHANGE = 0.75
"""The largest share of itself by which a shift may move a local vol."""


class TabulatedSurface(Surface):
    """The market of a model's table of local vols, each multiplied by its entry of `scale`."""

    def __init__(self, dynamics: Dynamics, scale: Floats | float = 1.0) -> None:
        leverage = self._leverage = dynamics.leverage
        super().__init__(curves=dynamics.curves, horizon=leverage.horizon)
        self.middles = (leverage.times[1:] + leverage.times[:-1]) / 2
        self.nodes = Frames(
            center=leverage.center - log_pure_forward(self.curves, self.middles),
            width=leverage.width,
        ).positions(Cells(leverage.cells).host_nodes)
        self.table = leverage.local_vol * scale

    def local_vol_at(self, t: float, log_moneyness: ArrayLike) -> Floats:
        j = int(self._leverage.slice_at(t))
        return np.interp(np.asarray(log_moneyness, float), self.nodes[j], self.table[j])

    def _implied_vol_at(self, expiry: Floats, log_moneyness: Floats) -> Floats:
        return dupire.implied_vols(self.local_vol_at, self._leverage.times, expiry, log_moneyness)


def shifted_surfaces(dynamics: Dynamics, shift: float) -> tuple[list[Surface], int]:
    """The markets with implied vols up and down by `shift`, and how many nodes were limited.

    Next to a butterfly arbitrage g is near 0, and no local vol can follow the shift.
    """
    change = shift * _response(TabulatedSurface(dynamics), dynamics.leverage.width)
    limited = np.clip(change, -_MOST_CHANGE, _MOST_CHANGE)
    surfaces: list[Surface] = [TabulatedSurface(dynamics, 1 + sign * limited) for sign in (1, -1)]
    return surfaces, int(np.count_nonzero(limited != change))


def _response(surface: TabulatedSurface, width: Floats) -> Floats:
    """∂ ln σ / ∂ε at the nodes, held flat where prices are too small to give Σ″."""
    probes = np.outer(width, _PROBES)
    vols = surface.implied_vol(
        surface.middles[:, None], surface.curves.forward(surface.middles)[:, None] * np.exp(probes)
    )
    response = np.empty(surface.table.shape)
    for j, (t, k, vol) in enumerate(zip(surface.middles.tolist(), probes, vols, strict=True)):
        slope = np.gradient(vol, k)
        curvature = np.gradient(slope, k)
        tilt = 1 - k * slope / vol
        g = tilt**2 - (t * vol * slope) ** 2 / 4 + t * vol * curvature
        g_by_vol = 2 * tilt * k * slope / vol**2 - vol * (t * slope) ** 2 / 2 + t * curvature
        known = (np.abs(k) < (dupire.RESOLVED_DEVIATIONS - 0.5) * vol * np.sqrt(t)) & (g > 0)
        change = (1 / vol + (vol / surface.local_vol_at(t, k) ** 2 - g_by_vol) / g) / 2
        response[j] = np.interp(surface.nodes[j], k[known], change[known])
    return response
