import numpy as np
import pytest
from scipy.special import ndtri

from gpu_lsv.backends.cpu import instruction_sets
from gpu_lsv.backends.philox import philox
from gpu_lsv.particles.stepper import Stream


@pytest.fixture(params=["numpy", "cpu"])
def backend(request):
    if request.param == "cpu" and not instruction_sets():
        pytest.skip("the kernels are not built")
    return request.param


@pytest.fixture(scope="session")
def normals():
    """The normals of a first replication, by step, channel and particle.

    The channels drive B, the spot's own noise, the half-step's Z and the factor's own noise.
    """

    def draw(seed, steps, particles):
        zeros = np.zeros(particles, int)
        words = [
            philox((np.arange(particles), zeros, zeros + j, zeros + Stream.SIMULATION), seed)
            for j in range(steps)
        ]
        return ndtri((np.array(words) + 0.5) / 2**32)

    return draw
