"""The rows of docs/capabilities.md. As a script it prints each one's results, over MPI if asked."""

import json
import sys
from dataclasses import replace

from small_runs import Wandering

import gpu_lsv as lsv

HESTON = lsv.Heston(v0=0.07, kappa=1.5, theta=0.07, vol_of_vol=0.7, rho=-0.6)
RATE = lsv.HullWhite(mean_reversion=0.05, vol=0.01, rho=0.2)
BY_EXPIRY = lsv.ByExpiry(expiry=[0.1, 0.25], value=[0.4, 0.7])
MODELS = {
    "Heston": {},
    "Heston by expiry": {"factor": replace(HESTON, vol_of_vol=BY_EXPIRY)},
    "mixing by expiry": {"mixing": BY_EXPIRY},
    "Bergomi": {"factor": lsv.Bergomi(eta=2.0, kappa=2.0, rho=-0.7)},
    "rough Bergomi": {"factor": lsv.RoughBergomi(eta=1.2, hurst=0.1, rho=-0.7)},
    "path-dependent": {"factor": lsv.GuyonLekeufack(), "steps_per_year": 96},
    "your own factor": {"factor": Wandering()},
    "half-step estimator": {"estimator": lsv.HalfStep(c_min=0.1)},
    "exact sums": {"sums": "dense", "particles": 768},
    "cash dividends": {"dividends": lsv.Dividends(ex_date=[0.1, 0.6], cash=[2, 2])},
    "proportional dividends": {
        "dividends": lsv.Dividends(ex_date=[0.1], cash=[0], proportional=[0.03])
    },
    "stochastic rates": {"hull_white": RATE},
}
CALL = lsv.European(option="call", strike=100, expiry=0.25)


def calibrate(name, **more):
    options = {"factor": HESTON, "particles": 2048, "steps_per_year": 12} | MODELS[name] | more
    curves = lsv.Curves.from_rates(spot=100, rate=0.03, dividends=options.pop("dividends", None))
    surface = lsv.builtin_surface(curves)
    return lsv.calibrate(surface, horizon=0.25, date="2026-01-05", threads=1, **options)


def results(communicator=None):
    found = {}
    for name in MODELS:
        run = {"communicator": communicator}
        try:
            model = calibrate(name, **run)
        except lsv.InputError as refusal:
            found[name] = str(refusal)
            continue
        price = model.price(CALL, paths=70_000, threads=1, **run)
        check = model.check(paths=1, threads=1, **run).rms_bp()["model"]
        found[name] = [float(model.leverage.values.sum()), price.price, price.std_error, check]
    return found


if __name__ == "__main__":
    from mpi4py import MPI

    over_ranks = results(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        json.dump(over_ranks, sys.stdout)
