"""Nothing stops paying at a large number of particles or of ranks."""

from dataclasses import replace

import numpy as np
from small_runs import HESTON, calibrate

import gpu_lsv as lsv
from gpu_lsv.backends.layout import TILE
from gpu_lsv.calibration.particle_pass import Calibration
from gpu_lsv.calibration.vanillas import reprice
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.select import select_backend


def test_sobol_points_steer_ten_million_particles_for_one_more_row():
    settings = replace(calibrate().settings, particles=10**7)
    arguments = (
        lsv.builtin_surface(),
        HESTON,
        np.linspace(0, 1, 33),
        select_backend("cpu"),
        settings,
    )
    system = Calibration(*arguments, mixing=1.0, rates=Rates()).system
    assert system.arguments["bridged_count"] == 2 and system.bytes_per_particle == 12


def test_each_of_64_ranks_takes_its_own_share_of_the_check():
    model, backend = calibrate(steps_per_year=4), select_backend("cpu", threads=1)
    option = np.array([0.25]), np.array([0.0]), model.leverage.times

    def hits(rank, ranks):
        """Each rank is left with its own sums."""
        backend.ranks.rank, backend.ranks.size = rank, ranks
        backend.ranks.total, backend.ranks.collect = lambda own: own, lambda own: [own]
        return reprice(model, *option, backend, paths=64 * TILE, seed=0, stream=1).hits[0]

    shares = [hits(rank, 64) for rank in range(64)]
    assert min(shares) > TILE / 4 and sum(shares) == hits(0, 1)
