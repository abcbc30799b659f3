"""Known-answer tests of a backend: each kernel and library against NumPy on the same input.

An error is relative to the largest expected value. Nothing here waits for another MPI rank.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpu_lsv.backends.base import Backend, Part
from gpu_lsv.backends.cuda.runs import GRAPH_TURNS
from gpu_lsv.backends.known_answers import relative_error, spaced, upload
from gpu_lsv.backends.layout import TILE, Event, constant, rows_of
from gpu_lsv.backends.mesh import Mesh
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.engine.cells import Cells
from gpu_lsv.engine.selftest_steps import COUNT, Outputs, step_outputs
from gpu_lsv.engine.selftest_sweep import sweep_outputs

_FIRST = 2**32 - TILE  # the particles' numbers outgrow 32 bits on the way
_CELLS = 64  # more than a warp of 32 threads, which could pass with a barrier missing


def kernel_errors(backend: Backend, first: int = _FIRST) -> dict[str, float]:
    """Every kernel, on particles numbered from `first`."""
    expected = _expected(first)
    return {
        name: relative_error(backend.to_host(value), expected[name])
        for name, value in _outputs(backend, first)
    }


def library_errors(backend: Backend) -> dict[str, float]:
    """What CuPy loads or compiles only at its first use: cuBLAS, cuSOLVER, cuFFT, Thrust and CUB.

    A missing library or header is then a refusal at the start, and not a failure during a run.
    """

    def outputs(xp: Any) -> dict[str, Any]:
        matrix = xp.asarray(spaced(64, -1, 1).reshape(8, 8) + 8 * np.eye(8))
        row, rising = matrix[0], xp.arange(-1.0, 9.0)
        return {
            "matrix product": matrix @ matrix,
            "linear solve": xp.linalg.solve(matrix, row),
            "FFT": xp.fft.irfft(xp.fft.rfft(matrix) ** 2, 8),
            "sort": xp.sort(row),
            "order": xp.stack([xp.argsort(row), xp.lexsort(xp.stack([row, xp.floor(row)]))]),
            "reduction": xp.stack([matrix.sum(), matrix.mean(), matrix.min(), matrix.max()]),
            "reduction along an axis": matrix.sum(axis=0) + matrix.sum(axis=1),
            "count": (matrix > 0).sum(),
            "scan": xp.cumsum(row),
            "search": xp.searchsorted(rising, row),
            "linear interpolation": xp.interp(row, rising, rising**2),
        }

    expected = outputs(np)
    return {
        n: relative_error(backend.to_host(v), expected[n]) for n, v in outputs(backend.xp).items()
    }


@cache
def _expected(first: int) -> dict[str, Any]:
    return dict(_outputs(NumpyBackend(precision="float64"), first))


def _outputs(backend: Backend, first: int) -> Outputs:
    yield from step_outputs(backend, first)
    yield from _estimate(backend)
    yield from _tables(backend)
    yield from _many_turns(backend)
    yield from _mesh(backend)
    yield from sweep_outputs(backend)


def _estimate(backend: Backend) -> Outputs:
    """From made-up bins with rates to a table, by a spline with a made-up basis."""
    band, nodes = constant("BAND"), Cells(_CELLS).host_nodes
    first = np.minimum(np.arange(_CELLS + 1), _CELLS - 1) * 5 // 8
    splines, basis = int(first[-1]) + band, np.tile([0.1, 0.4, 0.3, 0.2], (_CELLS + 1, 1))
    count = np.rint(spaced(_CELLS, 20, 400))
    sums = [spaced(_CELLS, *span) for span in ((500, 2000, 3), (-99, 99, 5), (-99, 99, 7))]
    arrays = backend.constants(
        "estimate",
        bins=np.rint(count[:, None] * np.column_stack([np.ones(_CELLS), *sums])),
        floored=[0],
        first_at_middles=first[:-1],
        basis_at_middles=basis[:-1],
        first_at_nodes=first,
        basis_at_nodes=basis,
        support=np.searchsorted(first[:-1], np.arange(splines)[:, None] + [1 - band, 1]),
        penalty=np.tile([30.0, -10.0, 2.0, 0.0], (splines, 1)),
        coefficients=np.zeros(splines),
        nodes=nodes,
        moments=np.zeros((_CELLS, 2)),
        rates_term=np.zeros((2, nodes.size)),
        exceeded=[0],
        table=np.zeros((_CELLS, 4)),
        local_vol=0.2 - 0.1 * np.tanh(nodes),
        estimations=rows_of(
            "Estimation", scale=[1.5], ahead=0.5, bin_center=0, bin_width=0.3, iterations=2
        ),
        tabulations=rows_of("Tabulation", step_length=[0.01], width=0.3, scale=1),
    )
    arrays["local_vol"] = arrays["local_vol"][None]
    arrays["leverage"] = backend.xp.zeros((1, nodes.size))
    for name in ("ratios", "estimate", "last_estimate", "tail_sums"):
        arrays[name] = backend.xp.ones(nodes.size)
    scales = {"count_scale": 1.0, "weight_scale": 1e3, "rate_scale": 1e2}
    sizes = {"cells": _CELLS, "sums_per_cell": 4, "splines": splines}
    rule, no_particles = Part(), Part()
    rule.estimate = {"floor": 0.9, "least_share": 0.5} | sizes | scales | arrays
    rule.arguments = no_particles.arguments = {}
    backend.run(no_particles, rule, [], range(1))
    for name in ("estimate", "floored", "rates_term", "exceeded", "leverage", "table"):
        yield f"between steps: {name}", arrays[name]
    yield "between steps: cleared bins", arrays["bins"] + 1


def _many_turns(backend: Backend) -> Outputs:
    """Enough estimates for a device to replay a graph of them. Each copies its step's local vol."""
    steps, nodes = 2 * GRAPH_TURNS + 3, Cells(2).host_nodes
    rule, no_particles = Part(), Part()
    rule.arguments = no_particles.arguments = {}
    rule.estimate = backend.constants(
        "estimate",
        cells=2,
        nodes=nodes,
        local_vol=spaced(3 * steps, 0.1, 0.3).reshape(steps, 3),
        leverage=np.zeros((steps, 3)),
        table=np.zeros((2, 4)),
        bins=np.zeros((2, 2)),
        estimations=rows_of(
            "Estimation", scale=np.ones(steps), ahead=0, bin_center=0, bin_width=1, iterations=0
        ),
        tabulations=rows_of("Tabulation", step_length=np.zeros(steps), width=1, scale=1),
        **{name: np.ones(3) for name in ("ratios", "estimate", "last_estimate")},
    )
    backend.run(no_particles, rule, [], range(steps))
    yield "many turns", rule.estimate["leverage"]


def _tables(backend: Backend) -> Outputs:
    nodes = Cells(_CELLS).host_nodes
    leverage = np.outer([1.0, 1.3], 1 - 0.5 * np.tanh(nodes))
    arrays = backend.constants(
        "tabulate",
        nodes=nodes,
        slices=[0, 1, 1],
        leverage=leverage,
        local_vol=0.2 * leverage,
        tabulations=rows_of("Tabulation", step_length=[0.01, 0.02, 0], width=0.3, scale=0.9),
        table=np.zeros((3, _CELLS + 2, 4)),
    )
    sizes = {"count": 3, "cells": _CELLS, "first_cell": 2, "cells_per_step": _CELLS + 2}
    backend.bind("tabulate", **sizes, **arrays)()
    yield "frozen tables", arrays["table"]


def _mesh(backend: Backend) -> Outputs:
    position, weight = (upload(backend, spaced(COUNT, *s)) for s in ((-1.5, 1.5), (0.5, 5, 3)))
    multiple = upload(backend, np.resize([1.0, 2.0], COUNT))
    events = backend.xp.zeros(len(Event), dtype=np.int64)
    # With this scale a node's sum outgrows 32 bits.
    small = Mesh(origin=-2.0, spacing=0.125, nodes=32, rungs=2, scale=2.0**30, unit=1.0, cap=4.0)
    # The second is too large for a block's shared memory.
    for mesh in (small, replace(small, nodes=2048)):
        yield f"mesh of {mesh.nodes}", backend.spread(mesh, position, weight, multiple, events)
    yield "mesh: events", events
    values = upload(backend, spaced(64, 0, 1).reshape(2, 32))
    yield "mesh: interpolation", backend.gather(small, values, position)
