"""Kernel sums in O(N + G log G): spread onto a mesh, convolve by FFT, interpolate."""

from __future__ import annotations

import math

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.mesh import WEIGHT_CAP, Mesh
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.leverage.sums.sources import Sources

_MOST_NODES = 1 << 24


class GridSums:
    """Sums for one `kernel` and number of `rungs`, over `particles` in all on every rank.

    Each sum is within `tolerance` of the exact one, relative to the largest value of that sum.
    A float32 state adds its own rounding, a few parts in 10⁷.
    The mesh is periodic: a source beyond the span wraps around and is counted in `events`.
    """

    def __init__(
        self, backend: Backend, *, kernel: str, rungs: int, tolerance: float, particles: int
    ) -> None:
        require_number("tolerance", tolerance, at_least=1e-9, at_most=0.1)
        self._backend, self._kernel, self._rungs = backend, kernel, rungs
        # Nodes per bandwidth, from the error for one particle: fourth order for the Gaussian,
        # second for the quartic, whose curvature jumps at the edge of its support.
        if kernel == "gaussian":
            self._resolution, self._margin = 1 + 0.36 * tolerance**-0.25, 7 * 2 ** (rungs / 2)
        else:
            self._resolution, self._margin = 2 + 0.6 * tolerance**-0.5, 2.0
        # All the particles at the cap, on one node, stay below 2^62.
        self._scale = 2.0 ** (62 - particles.bit_length()) / WEIGHT_CAP
        self._transfers: dict[int, Array] = {}

    def mesh(self, center: float, span: float, bandwidth: float) -> Mesh:
        """A mesh for sources within `span` / 2 of `center`."""
        needed = (span / bandwidth + self._margin) * self._resolution + 4
        if needed * self._rungs > _MOST_NODES:
            raise InputError(
                f"A bandwidth of {bandwidth:.3g} over a span of {span:.3g} needs "
                f"{needed * self._rungs:.3g} grid nodes, and the limit is {_MOST_NODES:,}; raise "
                "c_min, the bandwidth or the tolerance, or use sums 'keops'."
            )
        nodes, spacing = 1 << math.ceil(math.log2(needed)), bandwidth / self._resolution
        return Mesh(
            origin=center - spacing * nodes / 2,
            spacing=spacing,
            nodes=nodes,
            rungs=self._rungs,
            scale=self._scale,
            unit=1.0,
            cap=WEIGHT_CAP,
        )

    def __call__(self, mesh: Mesh, sources: Sources, targets: Array, events: Array) -> Array:
        """Both sums at each target, in float64 of shape (2, targets)."""
        backend, xp = self._backend, self._backend.xp
        units = backend.spread(mesh, sources.position, sources.weight, sources.multiple, events)
        units = backend.total(units)
        window = self._occupied(units)
        size = window.stop - window.start
        if size not in self._transfers:
            self._transfers[size] = xp.asarray(self._transfer(size))
        masses = xp.ascontiguousarray(units[:, window].transpose(2, 0, 1), dtype=np.float64)
        spectrum = (xp.fft.rfft(masses) * self._transfers[size]).sum(axis=1)
        values = xp.zeros((2, mesh.nodes), dtype=backend.real)
        values[:, window] = xp.fft.irfft(spectrum, size) * (1 / (mesh.scale * mesh.spacing))
        return backend.gather(mesh, values, targets)

    def _occupied(self, units: Array) -> slice:
        """The nodes that the kernels reach, often a small part of the mesh.

        A device would have to wait for them, and the quartic kernel's transform rings far out.
        """
        nodes = units.shape[1]
        if self._backend.xp is not np or self._kernel != "gaussian":
            return slice(0, nodes)
        filled = units.any(axis=0) if self._rungs > 1 else units[0].astype(bool)
        first, last = filled.argmax() // 2, nodes - 1 - filled.ravel()[::-1].argmax() // 2
        needed = int(last - first + 2 * self._margin * self._resolution) + 4
        # Few sizes, with small prime factors, so that the transfers can be kept.
        size = min(base << (-(-needed // base) - 1).bit_length() for base in (4, 5, 6))
        start = int(first + last - size) // 2
        return slice(start, start + size) if 0 <= start <= nodes - size else slice(0, nodes)

    def _transfer(self, nodes: int) -> Floats:
        """Each rung's Fourier transform, divided by that of the two B-splines."""
        frequency = np.fft.rfftfreq(nodes)
        k = np.outer(2 ** (np.arange(self._rungs) / 2), 2 * np.pi * self._resolution * frequency)
        if self._kernel == "gaussian":
            transform = np.exp(np.maximum(-(k**2) / 2, -200))
        else:
            from scipy.special import spherical_jn

            k = np.maximum(k, 1e-8)
            transform = 16 * spherical_jn(2, k) / k**2
        return transform / np.sinc(frequency) ** 8
