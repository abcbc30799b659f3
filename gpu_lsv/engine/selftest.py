"""Known-answer tests of a backend: each kernel and library against NumPy on the same input.

An error is relative to the largest expected value.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpu_lsv.backends.base import Backend, Part
from gpu_lsv.backends.known_answers import relative_error, spaced, upload
from gpu_lsv.backends.layout import TILE, Event, rows_of
from gpu_lsv.backends.mesh import Mesh
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.dynamics.factor import plan_factor
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.collectors import VarianceBins
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System

_COUNT, _CELLS = 3 * TILE + 41, 16
_FIRST = 2**32 - TILE  # the particles' numbers outgrow 32 bits on the way
_TIMES = np.array([0, 0.01, 0.03])
_FRAMES = Frames(center=np.zeros(2), width=np.ones(2))
_HESTON = Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.9, rho=-0.6)


def kernel_errors(backend: Backend, first: int = _FIRST) -> dict[str, float]:
    """The kernels, on particles numbered from `first`."""
    expected = _expected(first)
    return {
        name: relative_error(backend.to_host(value), expected[name])
        for name, value in _outputs(backend, first)
    }


def library_errors(backend: Backend) -> dict[str, float]:
    """The calls that CuPy hands to cuBLAS, cuSOLVER, cuFFT and Thrust, which it loads late."""

    def outputs(xp: Any) -> dict[str, Any]:
        matrix = xp.asarray(spaced(64, -1, 1).reshape(8, 8) + 8 * np.eye(8))
        return {
            "matrix product": matrix @ matrix,
            "linear solve": xp.linalg.solve(matrix, matrix[0]),
            "FFT": xp.fft.irfft(xp.fft.rfft(matrix) ** 2, 8),
            "sort": xp.sort(matrix[0]),
        }

    expected = outputs(np)
    return {
        n: relative_error(backend.to_host(v), expected[n]) for n, v in outputs(backend.xp).items()
    }


@cache
def _expected(first: int) -> dict[str, Any]:
    return dict(_outputs(NumpyBackend(precision="float64"), first))


def _outputs(backend: Backend, first: int) -> Iterator[tuple[str, Any]]:
    noise = Noise(seed=0xFEDCBA9876543210, stream=5)
    system = System(backend, _TIMES, [plan_factor(_HESTON, _TIMES)], [_CELLS], noise)
    particles, rule = Particles(system, first, _COUNT), Part()
    particles.x()[:] = upload(backend, spaced(_COUNT, -1.5, 1.5))
    particles.variance()[:] = upload(backend, spaced(_COUNT, 0.05, 1.4, 3) ** 2)
    rule.arguments = backend.constants(
        "step",
        table=[[1.0, 0.05, 0.2, -0.1]] * _CELLS,
        frames=rows_of("Frame", center=np.zeros((2, 1)), inverse_width=1),
    )
    bins = VarianceBins(system, _FRAMES, _CELLS, _COUNT)
    backend.run(particles, rule, [bins], range(2))
    yield "heston step", particles.state[:, :_COUNT]
    yield "bins' counts", bins.sums[:, 0]
    yield "bins' weights", bins.sums[:, 1]

    position, weight = (upload(backend, spaced(_COUNT, *s)) for s in ((-1.5, 1.5), (0.5, 2, 3)))
    events = backend.xp.zeros(len(Event), dtype=np.int64)
    small = Mesh(origin=-2.0, spacing=0.125, nodes=32, rungs=1, scale=2.0**36, unit=1.0, cap=4.0)
    # The second is too large for a block's shared memory.
    for mesh in (small, replace(small, nodes=4096)):
        yield f"mesh of {mesh.nodes}", backend.spread(mesh, position, weight, None, events)
    values = backend.xp.asarray(spaced(64, 0, 1).reshape(2, 32))
    yield "interpolation", backend.gather(small, values, position)
