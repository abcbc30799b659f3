"""The leverage's error against the number of particles: python bench/particles.py [LAST POWER]

Heston is calibrated to the built-in surface over three months, in 12 even steps. An error is the
RMS of the relative difference in L, over the last 8 steps and two deviations either side. The noise
is the deviation among seeds. The whole error is the distance from a calibration with five times the
steps and ten million particles, so it holds the time step's bias.
"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np
from output import draw, publish
from reference_cases import TABLE_HESTON

import gpu_lsv as lsv
from gpu_lsv.arrays import Floats
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.select import select_backend

HORIZON, STEPS = 0.25, 12
FINER = 5  # odd, so that the middle of each step is that of a finer one
PERCENT = 100


def leverage(particles: int, seed: int, cuts: int = 1) -> Floats:
    """L at the middle of the steps that count, at fixed spots."""
    surface, times = lsv.builtin_surface(), np.linspace(0, HORIZON, STEPS * cuts + 1)
    small = lsv.calibrate(surface, TABLE_HESTON, horizon=HORIZON, particles=256, steps_per_year=4)
    settings = replace(small.settings, particles=particles, seed=seed)
    arguments = surface, TABLE_HESTON, times, select_backend(), settings
    found = Calibration(*arguments, mixing=1.0, rates=Rates()).run().leverage
    steps = np.arange(STEPS // 3, STEPS)[:, None]
    middles = (steps + 0.5) * HORIZON / STEPS
    forward = surface.curves.forward(middles)
    deviation = surface.implied_vol(middles, forward) * np.sqrt(middles)
    log_spots = np.log(forward) + deviation * np.linspace(-2, 2, 41)
    return found.read(found.values, steps * cuts + cuts // 2, log_spots)


def distance(one: Floats, other: Floats) -> float:
    return float(np.sqrt(np.mean(np.log(one / other) ** 2)))


def noise(runs: list[Floats]) -> float:
    """The RMS deviation of ln L among independent runs."""
    return float(np.sqrt(np.log(runs).var(axis=0, ddof=1).mean()))


def main(last_power: int = 8) -> None:
    fine, rows = leverage(10 ** min(last_power, 7), 99, FINER), []
    for power in range(4, last_power + 1):
        runs = [leverage(10**power, seed) for seed in range(8 if power < 7 else 2)]
        whole = np.sqrt(np.mean([distance(run, fine) ** 2 for run in runs]))
        rows.append((10**power, PERCENT * noise(runs), PERCENT * whole))
    cells = ([f"{n:.0e}", f"{own:.4f}", f"{whole:.4f}"] for n, own, whole in rows)
    publish("particles", ["particles", "noise, %", "whole error, %"], cells)

    particles, own, whole = np.array(rows).T
    lines = {
        f"with the bias of {STEPS} steps": (particles, whole),
        "noise of the particles": (particles, own),
        "1 / √N": (particles, own[0] * (particles / particles[0]) ** -0.5),
    }
    draw("particles", "particles", "RMS error of the leverage, %", {"": lines})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
