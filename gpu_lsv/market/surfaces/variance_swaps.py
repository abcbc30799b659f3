"""Variance-swap vols by static replication, and how much of each rests on no quote.

With p the out-of-the-money price of `black.otm_price`, the fair variance is (2/T) ∫ p e^(−x) dx.
With dividends it is that of the pure stock, which does not jump.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import otm_price
from gpu_lsv.market.quotes import Quotes

_POINTS = 20  # of Gauss–Legendre on each of four panels, in asinh(x/deviation)
_REACH = 60.0  # in at-the-money deviations: a wing at Lee's bound of growth has died out by then


@dataclass(frozen=True, kw_only=True)
class ReplicatedSwap:
    """The fair `vol` (a decimal) of a continuously monitored variance swap to `expiry` years.

    `share_beyond_quotes` is the part of its variance that comes from options struck outside the
    quoted range, from `lowest_strike` to `highest_strike`, where the surface is extrapolated.
    """

    expiry: float
    vol: float
    share_beyond_quotes: float
    lowest_strike: float
    highest_strike: float


def replicate(
    quotes: Quotes, implied_vol_at: Callable[[Floats, Floats], Floats]
) -> tuple[ReplicatedSwap, ...]:
    """One swap for each expiry of `quotes`, from X's implied vols as a function of (expiry, x)."""
    expiries, x = (
        np.unique(quotes.expiry),
        quotes.curves.log_moneyness(quotes.expiry, quotes.strike),
    )
    smiles = [np.flatnonzero(quotes.expiry == expiry) for expiry in expiries]
    lowest, highest, nearest = np.array(
        [rows[[x[rows].argmin(), x[rows].argmax(), np.abs(x[rows]).argmin()]] for rows in smiles]
    ).T
    deviation = quotes.total_vol[nearest, None]

    far = np.full(expiries.size, np.arcsinh(_REACH))
    low, high = (
        np.arcsinh(x[side] / deviation[:, 0]).clip(-far, far) for side in (lowest, highest)
    )
    edges = np.sort([-far, low, 0 * far, high, far], axis=0).T
    middle, half = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges) / 2
    node, weight = np.polynomial.legendre.leggauss(_POINTS)
    angle = middle[..., None] + half[..., None] * node
    points = (deviation[..., None] * np.sinh(angle)).clip(-300, 300)  # e^x must stay finite
    times = np.broadcast_to(expiries[:, None, None], points.shape)

    vol = implied_vol_at(times.ravel(), points.ravel()).reshape(points.shape)
    integrand = otm_price(points, vol * np.sqrt(times)) * np.exp(-points) * np.cosh(angle)
    panels = 2 * (integrand @ weight) * half * deviation
    total = panels.sum(axis=1)
    beyond = (panels * ((middle < low[:, None]) | (middle > high[:, None]))).sum(axis=1)
    return tuple(
        ReplicatedSwap(
            expiry=float(expiry),
            vol=float(np.sqrt(total[i] / expiry)),
            share_beyond_quotes=float(beyond[i] / total[i]),
            lowest_strike=float(quotes.strike[lowest[i]]),
            highest_strike=float(quotes.strike[highest[i]]),
        )
        for i, expiry in enumerate(expiries)
    )
