"""The weak error of the half-step system for a bounded factor, against h, δ and N.

    python bench/convergence.py [PICTURE.png]

Exits with 1 unless the order in h is within 0.1 of one, the error falls with δ, and the parameters
that the study suggests keep their promise when they are run.
"""

import sys
import time
from pathlib import Path

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.report.picture import png
from gpu_lsv.studies.pictures import sweeps_chart

WANTED, TRIALS, MOST_MISSES = 0.005, 40, 4


def main() -> int:
    began, factor = time.process_time(), lsv.BoundedFactor()
    study = lsv.convergence_study(
        1.0,
        factor,
        np.cos,
        estimator=lsv.HalfStep(c_min=0.15),
        steps=(8, 12, 16, 24, 32, 48, 64),
        deltas=(1e-5, 1e-4, 1e-3, 1e-2),
        particles=(400, 1600, 6400, 25_600, 102_400),
        threads=1,
    )
    print(study)
    if len(sys.argv) > 1:
        Path(sys.argv[1]).write_bytes(png(sweeps_chart(study.sweeps)))

    plan = study.suggest(WANTED)
    settings = {"estimator": plan.estimator, "steps": plan.steps, "particles": plan.particles}
    trials = lsv.simulate(1.0, factor, replications=TRIALS, seed=1, threads=1, **settings)
    errors = np.abs(np.cos(trials.x).mean(axis=1) - np.exp(-0.5))
    misses = np.count_nonzero(errors > WANTED)
    print(f"For an error of {WANTED}: {plan}")
    print(f"{misses} of {TRIALS} runs miss it; mean {errors.mean():.4f}, worst {errors.max():.4f}")
    print(f"{time.process_time() - began:.0f} s of CPU time")

    order = study.h.order
    first_order = order is not None and abs(order.value - 1) < 0.1
    falls = bool(np.all(np.diff(np.abs(study.delta.error)) > 0))
    return int(not (first_order and falls and misses <= MOST_MISSES))


if __name__ == "__main__":
    sys.exit(main())
