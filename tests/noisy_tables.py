"""Tables with a known truth: eight expiries by thirteen strikes, with independent noise."""

from functools import cache

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.dynamics.heston_formula import heston_surface
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.variance_swaps import replicate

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


LOCAL_VOLS = {
    "bounded": bounded_skew,
    "cev": lambda t, spot: np.clip(0.25 * (spot / 100) ** -0.6, 0.05, 2),
    "parabola": lambda t, spot: np.minimum(0.2 * np.sqrt(1 + 6 * np.log(spot / 100) ** 2), 2),
}
HESTONS = {
    "heston": lsv.Heston(v0=0.04, kappa=1.5, theta=0.06, vol_of_vol=0.6, rho=-0.7),
    "symmetric": lsv.Heston(v0=0.05, kappa=1, theta=0.04, vol_of_vol=0.4, rho=0),
    "wild heston": lsv.Heston(v0=0.09, kappa=1, theta=0.06, vol_of_vol=1, rho=-0.75),
}


@cache
def truth(name):
    """A true surface, and its exact table."""
    if name == "built-in":
        surface = lsv.builtin_surface()
    elif name in HESTONS:
        surface = heston_surface(HESTONS[name], FLAT, 2)
    else:
        surface = lsv.LocalVolSurface(sigma=LOCAL_VOLS[name], curves=FLAT, horizon=2)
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


def _swaps(implied_vol_at):
    """The vols of the 1-year and the 2-year variance swap."""
    quotes = lsv.Quotes(
        expiry=[1, 1, 2, 2], strike=[76, 125] * 2, implied_vol=[0.25] * 4, curves=FLAT
    )
    return np.array([swap.vol for swap in replicate(quotes, implied_vol_at)])


@cache
def _true_swaps(name):
    return _swaps(truth(name)[0]._implied_vol_at)


def swap_misses_and_errors(name, bp, seeds):
    """How far the 1-year and 2-year swaps are from the truth, and their quote errors, by table."""
    misses, errors = [], []
    for seed in seeds:
        surface = lsv.fit_surface(noisy_table(name, bp, seed))
        swaps = _swaps(surface._implied_vol_at)
        misses.append(np.abs(swaps - _true_swaps(name)))
        errors.append(rms([_swaps(vol) - swaps for vol in moved_markets(surface)], axis=0) / STEP)
    return np.array(misses), np.array(errors)


def local_vol_error(surface, name):
    return rms(surface.local_vol(TIMES, SPOTS) / truth(name)[0].local_vol(TIMES, SPOTS) - 1)
