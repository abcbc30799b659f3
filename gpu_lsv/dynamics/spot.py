"""The spot: dx = L dM − drift · L² dI / 2, with dM = ξ dW and dI = ξ² dt."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import Event, rows_of
from gpu_lsv.backends.numpy.step import SpotInputs
from gpu_lsv.dynamics.component import Component
from gpu_lsv.dynamics.factor import Plan, log_vol_move


class SpotMove(NamedTuple):
    """What the collectors may want of a step."""

    variance: Floats
    bridge_shift: Floats
    """Where a Brownian bridge must take the step to begin, less where it began."""
    gain: Floats
    """The spot's return to second order, in terms whose mean is exactly zero."""
    sources: Any
    """Of a half-step: its position, and the multiple of the lowest rung that is held back."""


def spot_component(factor: Plan, drift: float) -> Component:
    """The spot that a factor drives. `drift` is 1 for a log-price, and 0 in Bachelier form."""
    rho = np.broadcast_to(factor.rho, len(factor.coefficients))
    share = 1 - rho**2 * factor.driven_share
    return Component(
        struct="Spot",
        coefficients=rows_of(
            "Spot", rho=rho, orthogonal_share=share, drift=drift, **factor.swing._asdict()
        ),
        update=move_spot,
        rows=("x",),
        channels=("spot",),
    )


def move_spot(c: Any, x: Floats, given: SpotInputs, events: Any) -> SpotMove:
    """Advance `x` to weak order two: the twin of kernels/spot.h.

    With no slope, curvature or drift this is the paper's half-step, with L ξ for its σ ξ / √Ψ.
    """
    expected, integrated, driven = given.factor
    bend = given.curvature * c.clustering * expected

    # The expansion needs L to change by less than half over one step, which fails at a rare huge
    # variance.
    excess = np.maximum(4 * np.maximum(given.slope**2 * expected, np.abs(bend)), 1)
    events[Event.TAMED] += np.count_nonzero(excess > 1)
    slope = given.slope / np.sqrt(excess)
    leverage = given.leverage * (1 + bend / excess) + slope * given.foreseen_carry / 2
    x += given.carry
    # (L L′)′. A cubic in M would throw a particle far if it were not damped by how large M² can be.
    cubic = (given.slope * (given.slope + given.leverage) + 4 * given.curvature) / excess
    cubic *= c.cubic_weight / (1 + 2 * np.abs(cubic) * (expected + 4 * c.absolute_move**2))

    def martingale(m: Floats, clock: Floats) -> Floats:
        """∫L dM as a sum of Hermite polynomials in M, whose variance is `clock`."""
        return leverage * (m + slope * (m**2 - clock) / 2 + cubic * m * (m**2 - 3 * clock) / 6)

    orthogonal, held, sources = c.orthogonal_share * integrated, np.zeros(x.size), None
    if ladder := given.ladder:
        rungs = orthogonal * leverage**2 / ladder.lowest_rung
        events[Event.VIOLATED] += np.count_nonzero(rungs < 1)
        multiple = 2 ** np.floor(np.log2(np.clip(rungs, 1, ladder.top_multiple)))
        held = np.minimum(multiple * ladder.lowest_rung / leverage**2, orthogonal)

    m = c.rho * driven + np.sqrt(orthogonal - held) * given.normal
    clock = integrated + slope * (m * (2 * integrated - expected) + slope * integrated**2 / 2)
    x -= c.drift * leverage**2 * clock / 2
    if ladder:
        sources = x + martingale(m, integrated - held), multiple
        m = m + np.sqrt(held) * given.held_normal
    x += martingale(m, integrated)
    midway = leverage * (1 + slope * m / 2)
    factor_move = np.sqrt(integrated) * log_vol_move(c, integrated)
    return SpotMove(
        variance=midway**2 * integrated,
        bridge_shift=midway * (slope * integrated + c.rho * factor_move),
        gain=leverage * (m + (slope + leverage) * (m**2 - integrated) / 2),
        sources=sources,
    )
