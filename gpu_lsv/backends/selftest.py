"""Known-answer tests of a backend: each kernel and library against NumPy on the same input.

An error is relative to the largest expected value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import COEFFICIENTS, TILE, Event, Flag, Kind, Mesh, Step, padded
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.leverage.sums.methods import Sources, exact_sums

LIMITS = {"float32": 1e-3, "float64": 1e-7}
"""The largest error that passes. A fault gives errors near 1, and rounding far less than these."""

_Sums = Callable[[Backend, Sources, Any], Any]
_COUNT, _CELLS = 3 * TILE + 41, 16
_FIRST = 2**32 - TILE  # the particles' numbers outgrow 32 bits on the way
_STEP = {
    "root_h": 0.1,
    "rho": -0.6,
    "rho_bar_squared": 0.64,
    "center": 0.0,
    "next_center": 0.0,
    "weight_scale": 2.0**27,  # a bin outgrows 32 bits
    "weight_cap": 2.0**30,
    "lowest_rung": 1e-3,
    "top_multiple": 4.0,
}  # the others are 1
_FACTORS = {
    Kind.HESTON: (Flag.ANTITHETIC | Flag.BIN_VARIANCE, [0.9, 0.1, 0.3, 0.02, 0.01, 1e-3, 4e-3, 0]),
    Kind.LOGNORMAL: (
        Flag.HALF_STEP | Flag.SECOND_NORMAL | Flag.BIN_GAIN,
        [0.01, -0.1, -0.1, 0.2, 0.1, 0.1, 0.05, 0.99, 0.9, 0.95, 0.2, 0.1],
    ),
    Kind.EXTERNAL: (Flag.DIVIDE_BY_PSI, [0.0] * 8),
}


def failures(errors: dict[str, float], precision: str) -> str:
    """The errors beyond the limit, in words. Empty if there is none."""
    failed = [name for name, error in errors.items() if not error <= LIMITS[precision]]
    return ", ".join(f"{name} is off by {errors[name]:.1e}" for name in failed)


def kernel_errors(backend: Backend, first: int = _FIRST) -> dict[str, float]:
    """Every kernel, with every kind of factor, on particles numbered from `first`."""
    expected = dict(_outputs(NumpyBackend(precision="float64"), first))
    return {
        name: _error(backend.to_host(value), expected[name])
        for name, value in _outputs(backend, first)
    }


def library_errors(backend: Backend) -> dict[str, float]:
    """The calls that CuPy hands to cuBLAS, cuSOLVER, cuFFT and Thrust, which it loads late."""

    def outputs(xp: Any) -> dict[str, Any]:
        matrix = xp.asarray(_spaced(64, -1, 1).reshape(8, 8) + 8 * np.eye(8))
        return {
            "matrix product": matrix @ matrix,
            "linear solve": xp.linalg.solve(matrix, matrix[0]),
            "FFT": xp.fft.irfft(xp.fft.rfft(matrix) ** 2, 8),
            "sort": xp.sort(matrix[0]),
        }

    expected = outputs(np)
    return {n: _error(backend.to_host(v), expected[n]) for n, v in outputs(backend.xp).items()}


def sum_error(backend: Backend, kernel: str, method: _Sums) -> float:
    """A method of summing one kernel, against dense sums on the host."""
    rungs = 3 if kernel == "gaussian" else 1

    def sums(method: _Sums, on: Backend) -> Any:
        sources = Sources(
            position=_upload(on, _spaced(_COUNT, -2, 2)),
            weight=_upload(on, _spaced(_COUNT, 0.5, 2, 3)),
            kernel=kernel,
            bandwidth=0.125,
            multiple=_upload(on, 2.0 ** (np.arange(_COUNT) % rungs)) if rungs > 1 else None,
            rungs=rungs,
        )
        return on.to_host(method(on, sources, _upload(on, _spaced(150, -2, 2, 5))))

    expected = sums(partial(exact_sums, "dense"), NumpyBackend(precision="float64"))
    return _error(sums(method, backend), expected)


def _outputs(backend: Backend, first: int) -> Iterator[tuple[str, Any]]:
    for kind in Kind:
        step, name = _step(backend, kind, first), kind.name.lower()
        before = step.state[0].copy()
        backend.step(step)
        yield f"{name} step", step.state[:, :_COUNT]
        yield f"{name} step's variance", step.step_variance[:_COUNT]
        if step.flags & Flag.HALF_STEP:
            yield "half-step", step.sources[0, :_COUNT]
        if step.flags & (Flag.BIN_VARIANCE | Flag.BIN_GAIN):
            yield f"{name} bins' counts", step.bins[:, 0]
            yield f"{name} bins' weights", step.bins[:, 1]

    normals, survival = backend.rows((2, padded(_COUNT))), backend.rows(padded(_COUNT), 1.0)
    backend.normals(step, normals)
    yield "normals", normals[:, :_COUNT]
    backend.survive(survival, before, step, (-1.0, -0.9), (1.0, 1.1))
    yield "survival", survival[:_COUNT]

    position, weight = before[:_COUNT], _upload(backend, _spaced(_COUNT, 0.5, 2, 3))
    small = Mesh(origin=-2.0, spacing=0.125, nodes=32, rungs=1, scale=2.0**36, unit=1.0, cap=4.0)
    # The second is too large for a block's shared memory.
    for mesh in (small, replace(small, nodes=4096)):
        yield f"mesh of {mesh.nodes}", backend.spread(mesh, position, weight, None, step.events)
    values = backend.xp.asarray(_spaced(64, 0, 1).reshape(2, 32))
    yield "interpolation", backend.gather(small, values, position)


def _step(backend: Backend, kind: Kind, first: int) -> Step:
    (flags, factor), stride, xp = _FACTORS[kind], padded(_COUNT), backend.xp
    x, variance = _spaced(stride, -1.5, 1.5), _spaced(stride, 0.05, 1.4, 3) ** 2
    modes = [_spaced(stride, -0.3, 0.3, 5)] * (kind == Kind.LOGNORMAL)
    return Step(
        state=_upload(backend, [x, variance, *modes]),
        table=_upload(backend, [[1.0, 0.05, 0.2, -0.1]] * _CELLS),
        coefficients=_upload(backend, [_STEP.get(name, 1.0) for name in COEFFICIENTS] + factor),
        driver=_upload(backend, [0.01 * variance, _spaced(stride, -0.1, 0.1, 7)]),
        psi=_upload(backend, _spaced(stride, 0.5, 2, 11)),
        sources=backend.rows((2, stride)),
        step_variance=backend.rows(stride, 1.0),
        bins=xp.zeros((_CELLS, 2), dtype=np.int64),
        events=xp.zeros(len(Event), dtype=np.int64),
        count=_COUNT,
        first=first,
        seed=0xFEDCBA9876543210,
        stream=5,
        step=7,
        factor=int(kind),
        flags=int(flags | Flag.WRITE_VARIANCE),
    )


def _spaced(count: int, low: float, high: float, prime: int = 2) -> Any:
    """Evenly spread points in no order, which float32 holds exactly."""
    share = np.arange(1, count + 1) * np.sqrt(prime) % 1
    return (low + (high - low) * share).astype(np.float32).astype(np.float64)


def _upload(backend: Backend, values: Any) -> Any:
    return backend.xp.asarray(np.array(values, backend.real))


def _error(found: Any, expected: Any) -> float:
    return float(np.abs(found.astype(np.float64) - expected).max() / np.abs(expected).max())
