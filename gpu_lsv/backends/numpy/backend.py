"""The `numpy` backend: the scheme as float64 array code, the reference for the kernels."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend, Levels
from gpu_lsv.backends.layout import COEFFICIENTS, REACH, Event, Flag, Kind, Mesh, Step
from gpu_lsv.backends.numpy.factors import Increments, heston_step, lognormal_step
from gpu_lsv.backends.numpy.philox import uniforms


class NumpyBackend(Backend):
    """Array code with no compiled part."""

    name = "numpy"
    scratch_bytes = 300

    def step(self, step: Step) -> None:
        from scipy.special import ndtri

        c = SimpleNamespace(**dict(zip(COEFFICIENTS, step.coefficients, strict=False)))
        x, variance = step.state[:2, : step.count]
        uniform = uniforms(step)
        normal = ndtri(uniform)

        z, cell = _locate((x - c.center) * c.inverse_width, len(step.table))
        step.events[Event.OUTSIDE] += np.count_nonzero(np.abs(z) == REACH)
        increments = _move_factor(step, c, uniform, normal)
        weight = _move_spot(step, c, z, step.table[cell].T, increments, normal)

        if step.flags & Flag.BIN_VARIANCE:
            _, cell = _locate((x - c.next_center) * c.next_inverse_width, len(step.table))
            weight = variance
        if step.flags & (Flag.BIN_VARIANCE | Flag.BIN_GAIN):
            units = weight * c.weight_scale
            step.events[Event.CAPPED] += np.count_nonzero(np.abs(units) > c.weight_cap)
            units = np.rint(np.clip(units, -c.weight_cap, c.weight_cap))
            step.bins[:, 0] += np.bincount(cell, minlength=len(step.bins))
            np.add.at(step.bins[:, 1], cell, units.astype(np.int64))

    def normals(self, step: Step, out: Array) -> None:
        from scipy.special import ndtri

        out[:] = ndtri(uniforms(replace(step, count=out.shape[1]))[[0, 3]])

    def survive(
        self, survival: Array, before: Array, step: Step, lower: Levels, upper: Levels
    ) -> None:
        for levels, side in ((lower, 1), (upper, -1)):
            if levels is not None:
                start = np.maximum(side * (before - levels[0]), 0)
                end = np.maximum(side * (step.state[0] - levels[1]), 0)
                survival *= -np.expm1(-2 * start * end / (step.step_variance + 1e-20))

    def spread(
        self, mesh: Mesh, position: Array, weight: Array, multiple: Array, events: Array
    ) -> Array:
        node, share = _stencil(mesh, position)
        weight = weight * (1 / mesh.unit)
        events[Event.CAPPED] += np.count_nonzero(weight > mesh.cap)
        events[Event.OUTSIDE] += np.count_nonzero((node[0] < 0) | (node[3] >= mesh.nodes))
        rung = np.log2(multiple).astype(np.int64) if mesh.rungs > 1 else 0
        index = (rung * mesh.nodes + node % mesh.nodes).ravel()
        sums = np.zeros((mesh.rungs * mesh.nodes, 2), np.int64)
        for column, part in enumerate((share, share * np.minimum(weight, mesh.cap))):
            np.add.at(sums[:, column], index, (part * mesh.scale + 0.5).astype(np.int64).ravel())
        return sums.reshape(mesh.rungs, mesh.nodes, 2)

    def gather(self, mesh: Mesh, values: Array, position: Array) -> Array:
        node, share = _stencil(mesh, position)
        return (values[:, node % mesh.nodes] * share).sum(axis=1)


def _locate(z: Floats, cells: int) -> tuple[Floats, NDArray[np.int64]]:
    z = np.clip(z, -REACH, REACH)
    position = cells / 2 * (1 + (REACH + 1) / REACH * z / (1 + np.abs(z)))
    return z, np.clip(position, 0, cells - 1).astype(np.int64)


def _move_factor(step: Step, c: SimpleNamespace, uniform: Floats, normal: Floats) -> Increments:
    rows, f = step.state[1:, : step.count], step.coefficients[len(COEFFICIENTS) :]
    if step.factor == Kind.HESTON:
        return heston_step(rows[0], f, uniform[0], normal[0])
    if step.factor == Kind.LOGNORMAL:
        first_order = bool(step.flags & Flag.FIRST_ORDER)
        return lognormal_step(rows, f, c.root_h, normal[0], normal[3], first_order=first_order)
    integrated, driven = step.driver[:, : step.count]
    return integrated, integrated, driven


def _move_spot(
    step: Step, c: SimpleNamespace, z: Floats, row: Floats, increments: Increments, normal: Floats
) -> Floats:
    """dx = L dM − drift · L² dI / 2 to weak order two. Returns the gain of a hedge in the spot.

    With no slope, bend or drift this is the paper's half-step, in which a · ξ is σ ξ / √Ψ.
    """
    x, live = step.state[0, : step.count], slice(step.count)
    expected, integrated, driven = increments
    a, slope, bend = row[0] + row[1] * z, row[2], row[3] * expected
    if step.flags & Flag.DIVIDE_BY_PSI:
        a = a / np.sqrt(step.psi[live])

    # The expansion needs L to change little over one step, which fails at a rare huge variance.
    excess = np.maximum(4 * np.maximum(slope**2 * expected, np.abs(bend)), 1)
    step.events[Event.TAMED] += np.count_nonzero(excess > 1)
    a, slope = a * (1 + bend / excess), slope / np.sqrt(excess)

    orthogonal, held = c.rho_bar_squared * integrated, np.zeros(step.count)
    if step.flags & Flag.HALF_STEP:
        rungs = orthogonal * a**2 / c.lowest_rung
        step.events[Event.VIOLATED] += np.count_nonzero(rungs < 1)
        step.sources[1, live] = 2 ** np.floor(np.log2(np.clip(rungs, 1, c.top_multiple)))
        held = np.minimum(step.sources[1, live] * c.lowest_rung / a**2, orthogonal)

    m = c.rho * driven + np.sqrt(orthogonal - held) * normal[1]
    clock = integrated + slope * (m * (2 * integrated - expected) + slope * integrated**2 / 2)
    x -= c.drift * a**2 * clock / 2
    if step.flags & Flag.HALF_STEP:
        step.sources[0, live] = x + a * (m + slope * (m**2 - integrated + held) / 2)
        m = m + np.sqrt(held) * normal[2]
    centered = (m**2 - integrated) / 2
    x += a * (m + slope * centered)

    if step.flags & Flag.WRITE_VARIANCE:
        step.step_variance[live] = (a * (1 + slope * m / 2)) ** 2 * integrated
    return a * (m + (slope + a) * centered)


def _stencil(mesh: Mesh, position: Floats) -> tuple[NDArray[np.int64], Floats]:
    """The four nearest nodes of each position and their cubic B-spline weights, each (4, n)."""
    u = np.clip((position - mesh.origin) * (1 / mesh.spacing), -1e15, 1e15)
    t = u - np.floor(u)
    r = 1 - t
    share = [r**3 / 6, 2 / 3 - t**2 * (1 - t / 2), 2 / 3 - r**2 * (1 - r / 2), t**3 / 6]
    return np.floor(u).astype(np.int64) + np.arange(-1, 3)[:, None], np.array(share)
