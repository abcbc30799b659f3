"""The cost of a step under each built-in factor, as a ratio to Heston's in the same run."""

import time
from dataclasses import replace

import numpy as np

import gpu_lsv as lsv
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.model.default_factors import DEFAULTS
from gpu_lsv.model.dynamics import frozen_system
from gpu_lsv.text_table import text_table

PATHS, TURNS = 1 << 17, 5


def main() -> None:
    """Print the least CPU time of some turns on one thread, in calibration and in pricing."""
    backend, surface = select_backend("cpu", threads=1), lsv.builtin_surface()
    noise = Noise(seed=0, stream=Stream.PRICING, knots=16)
    options = {"horizon": 0.1, "particles": 1024, "steps_per_year": 100, "threads": 1}
    models = {name: lsv.calibrate(surface, one, **options) for name, one in DEFAULTS.items()}
    least = {name: np.full(2, np.inf) for name in models}
    for _ in range(TURNS):  # the factors take turns, since the machine's speed drifts
        for name, model in models.items():
            times, settings = model.leverage.times, replace(model.settings, particles=PATHS)
            calibration = Calibration(
                surface, model.factor, times, backend, settings, mixing=1.0, rates=Rates()
            )
            system, rule = frozen_system(model, times, backend, noise)
            particles, clock = Particles(system, 0, PATHS), [time.process_time()]
            calibration.advance(model.steps)
            clock.append(time.process_time())
            backend.run(particles, rule, [], range(model.steps))
            seconds = np.diff([*clock, time.process_time()]) / (PATHS * model.steps)
            least[name] = np.minimum(least[name], seconds)
    rows = [
        [name, *(f"{x:.2f}" for x in (*(1e9 * own), *(own / least["heston"])))]
        for name, own in least.items()
    ]
    header = [
        "factor",
        "calibration, ns",
        "pricing, ns",
        "calibration / Heston",
        "pricing / Heston",
    ]
    print(text_table([header, *rows]))


if __name__ == "__main__":
    main()
