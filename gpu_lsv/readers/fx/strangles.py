"""One tenor's smile from its ATM vol, risk reversals and strangles. All vols here are σ√T."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.black import otm_price
from gpu_lsv.readers.fx.delta import DeltaRule

_SAME_STRIKE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Tenor:
    """The quotes of one tenor, with an entry of each array for each delta, largest delta first."""

    rule: DeltaRule
    atm_strike: float  # ln(K/F)
    atm: float
    deltas: Floats
    risk_reversals: Floats
    strangles: Floats


def smile_points(tenor: Tenor, *, broker: bool) -> tuple[Floats, Floats]:
    """Sorted log-moneyness and total vols that carry the tenor's quotes.

    A smile strangle s puts the call and the put of its delta at atm + s ± rr/2. A broker strangle
    b instead fixes two strikes and their joint price, all at the one vol atm + b. Then s is solved
    so that the smile gives that price, and the two strikes join the points.
    """
    if not broker or len(tenor.deltas) == 0:
        return _pillars(tenor, tenor.strangles)
    from scipy.optimize import root

    flat = np.tile(tenor.atm + tenor.strangles, (2, 1))
    legs = _strikes(tenor, flat)
    price = otm_price(legs, flat).sum(axis=0)

    def mispricing(strangles: Floats) -> Floats:
        vols = _interpolate(*_pillars(tenor, strangles * tenor.atm), legs)
        return otm_price(legs, vols).sum(axis=0) / price - 1

    # The unknowns are offset from zero, where the solver's relative steps would vanish.
    solution = root(lambda x: mispricing(x - 1), 1 + tenor.strangles / tenor.atm, tol=1e-12)
    if not np.abs(solution.fun).max() < 1e-8:
        raise InputError("no smile reprices its broker strangles")
    k, vols = _pillars(tenor, (solution.x - 1) * tenor.atm)
    extra = np.array([leg for leg in legs.ravel() if np.abs(k - leg).min() > _SAME_STRIKE])
    k, vols = np.append(k, extra), np.append(vols, _interpolate(k, vols, extra))
    return np.sort(k), vols[np.argsort(k)]


def _strikes(tenor: Tenor, vols: Floats) -> Floats:
    """The puts' (row 0) and calls' (row 1) log-moneyness, at vols of shape (2, deltas)."""
    if (vols <= 0).any():
        raise InputError("its risk reversal and butterfly give a negative vol")
    return np.array(
        [
            [tenor.rule.strike(sign * delta, v) for delta, v in zip(tenor.deltas, row, strict=True)]
            for sign, row in zip((-1, 1), vols, strict=True)
        ]
    )


def _pillars(tenor: Tenor, strangles: Floats) -> tuple[Floats, Floats]:
    vols = tenor.atm + strangles + np.outer([-0.5, 0.5], tenor.risk_reversals)
    strikes = _strikes(tenor, vols)
    k = np.concatenate([strikes[0, ::-1], [tenor.atm_strike], strikes[1]])
    if (np.diff(k) <= 0).any():
        raise InputError("its strikes do not rise from the puts through ATM to the calls")
    return k, np.concatenate([vols[0, ::-1], [tenor.atm], vols[1]])


def _interpolate(k: Floats, vols: Floats, at: Floats) -> Floats:
    """A natural cubic spline of ln σ in ln K, which keeps the vol positive."""
    from scipy.interpolate import CubicSpline

    return np.exp(CubicSpline(k, np.log(vols), bc_type="natural")(at))
