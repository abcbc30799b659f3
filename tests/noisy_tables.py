"""Tables with a known truth: eight expiries by thirteen strikes, with independent noise."""

from functools import cache

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface
from gpu_lsv.market.surfaces import dupire

BP = 1e-4
STEP = 0.25  # of a direction of uncertainty, for the derivative along it
FLAT = lsv.Curves.from_rates(spot=100)
EXPIRY = np.repeat([0.04, 0.11, 0.2, 0.45, 0.7, 1, 1.5, 2], 13)
STRIKE = np.tile([76, 80, 85, 90, 94, 98, 100, 103, 107, 112, 116, 121, 125.0], 8)
TIMES, SPOTS = np.array([[0.3], [0.6], [0.85], [1.25], [1.75]]), np.linspace(80, 120, 21)


def rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis=axis))


def bounded_skew(t, spot):
    return (0.25 - 0.1 * np.tanh(3 * np.log(spot / 100))) * (1 + 0.2 * np.exp(-2 * t))


@cache
def truth(name):
    """A true surface, and its exact table."""
    if name == "built-in":
        surface = lsv.builtin_surface()
    elif name == "heston":
        heston = lsv.Heston(v0=0.04, kappa=1.5, theta=0.06, vol_of_vol=0.6, rho=-0.7)
        surface = heston_surface(heston, FLAT, 2)
    else:
        surface = lsv.LocalVolSurface(sigma=bounded_skew, curves=FLAT, horizon=2)
    return surface, surface.implied_vol(EXPIRY, STRIKE)


def noisy_table(name, bp, seed):
    noise = np.random.default_rng(seed).normal(0, bp * BP, EXPIRY.size)
    return lsv.Quotes(expiry=EXPIRY, strike=STRIKE, implied_vol=truth(name)[1] + noise, curves=FLAT)


def two_year_swap(surface):
    (vol,) = [swap.vol for swap in surface.variance_swaps() if swap.expiry == 2]
    return vol


def moved_markets(surface):
    """X's implied vol, as a function of expiry and x, along each direction."""
    change = surface.uncertainty()
    for j in range(len(change)):

        def local_vol(t, x, j=j):
            return surface.local_vol_at(t, x) * np.exp(STEP * change([t], x)[j, 0])

        yield lambda expiry, x, f=local_vol: dupire.implied_vols(f, change.breakpoints, expiry, x)


def local_vol_error(surface, name):
    return rms(surface.local_vol(TIMES, SPOTS) / truth(name)[0].local_vol(TIMES, SPOTS) - 1)
