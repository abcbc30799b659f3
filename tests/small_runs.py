"""Small runs that between them reach every factor, estimator and product."""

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


CALL = {"expiry": 0.25, "option": "call"}
DATES = [0.1, 0.2, 0.25]


def every_product(spot):
    call, low, high = CALL | {"strike": spot}, 0.85 * spot, 1.15 * spot
    return [
        lsv.European(**call),
        lsv.Digital(**call),
        lsv.Digital(pays="asset", **call),
        lsv.Barrier(kind="up-and-out", barrier=high, rebate=1.0, **call),
        lsv.Barrier(kind="up-and-in", barrier=high, monitoring=DATES, **call),
        lsv.DoubleBarrier(lower=low, upper=high, **call),
        lsv.DoubleNoTouch(expiry=0.25, lower=low, upper=high),
        lsv.NoTouch(expiry=0.25, barrier=low, monitoring=DATES),
        lsv.OneTouch(expiry=0.25, barrier=low, pay_at="hit"),
        lsv.OneTouch(expiry=0.25, barrier=low, pay_at="hit", monitoring=DATES),
        lsv.Asian(fixings=DATES, **call),
        lsv.Asian(fixings="continuous", average="geometric", **call),
        lsv.ForwardStart(reset=0.1, **CALL),
        lsv.Cliquet(expiry=0.25, resets=DATES, local_floor=-0.02, local_cap=0.05, global_floor=0),
        lsv.VarianceSwap(expiry=0.25, fixings=DATES, cap_vol=0.5),
        lsv.VarianceSwap(expiry=0.25, fixings="continuous"),
        *(
            lsv.Autocallable(
                expiry=0.25,
                observations=DATES,
                autocall_barrier=1.05 * spot,
                coupon=0.02,
                coupon_barrier=0.95 * spot,
                memory=True,
                protection_barrier=low,
                protection_monitoring=monitoring,
            )
            for monitoring in ("expiry", "continuous")
        ),
    ]
