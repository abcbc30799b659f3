"""Small runs that between them reach every factor and estimator."""

from dataclasses import dataclass

import numpy as np

import gpu_lsv as lsv

PARTICLES = 1100  # five blocks' worth, the last of them partial


@dataclass(frozen=True)
class Wandering:
    """A user's factor that takes both increments."""

    rho: float = -0.5
    shift: float = 0.0

    def start(self, xp, count):
        return xp.zeros(count)

    def advance(self, xp, state, t, h, db, extra):
        return state * (1 - h) + 0.8 * db + 0.3 * extra

    def variance(self, xp, state, t):
        return 0.04 * xp.exp(state) + self.shift


HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.9, rho=-0.7)
FACTORS = {
    "heston": HESTON,
    "bergomi": lsv.Bergomi(eta=2.0, kappa=2.0, rho=-0.7),
    "two-factor": lsv.TwoFactorBergomi(
        eta=2.0, kappa=4.0, kappa2=0.3, rho=-0.6, rho2=-0.4, rho12=0.3, weight2=0.3
    ),
    "rough lift": lsv.RoughBergomi(eta=1.2, hurst=0.1, rho=-0.7),
    "rough exact": lsv.PaperFactor(sampler="exact"),
    "user": Wandering(),
}
ESTIMATORS = {
    "spline": lsv.Spline(),
    "ridge": lsv.Ridge(),
    "half-step": lsv.HalfStep(c_min=0.1),
    "ladder": lsv.HalfStep(),
    "quartic": lsv.NadarayaWatson(),
    "gaussian": lsv.NadarayaWatson(kernel="gaussian"),
}


def calibrate(factor=HESTON, **options):
    defaults = {"horizon": 0.25, "particles": PARTICLES, "steps_per_year": 12, "threads": 1}
    return lsv.calibrate(lsv.builtin_surface(), factor, **defaults | options)


def simulate(**options):
    defaults = {"particles": PARTICLES, "steps": 4, "threads": 1}
    return lsv.simulate(lambda t, x: 1 + 0.3 * np.tanh(x), **defaults | options)
