"""The normals of one step: the reference for kernels/brownian.h. `s` is a `Step`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import MIRROR, TILE, named
from gpu_lsv.backends.numpy.philox import philox


def draw_step(s: Any, step: int, *, commit: bool = True) -> Floats:
    """Each channel's normals, with shape (channels, count)."""
    particle = s.first + np.arange(s.count, dtype=np.int64)
    mirrored = (particle & MIRROR > 0) & bool(s.antithetic)
    particle -= MIRROR * mirrored
    sign, low, high = np.where(mirrored, -1, 1), particle & 0xFFFFFFFF, particle >> 32
    words = [
        word
        for block in range(-(-s.channels // 4))
        for word in philox((low, high | block << 24, step, s.stream), s.seed)
    ]
    normal = sign * _normal_of(np.array(words[: s.channels]))

    for index in range(s.bridged_count):
        terms, c = (
            named("NoiseStep", s.noise_steps[step]),
            named("BridgeStep", s.bridge_steps[step]),
        )
        row, channel = s.state[s.bridge_row + index, : s.count], s.bridged_channels[index]
        left = np.zeros(s.count) if terms.first_term < terms.end_term else row
        for term in range(terms.first_term, terms.end_term):
            dimension = s.term_knots[term] * s.bridged_count + index
            left += s.term_weights[term] * sign * _normal_of(_sobol_words(s, dimension, particle))
        normal[channel] = c.pull * left + c.freedom * normal[channel]
        if commit:
            row[:] = left - c.root_h * normal[channel]

    if s.loadings is None:
        return normal
    start, lower = named("NoiseStep", s.noise_steps[step]).loadings, np.tril_indices(s.channels)
    cholesky = np.zeros((s.channels, s.channels))
    cholesky[lower] = s.loadings[start : start + lower[0].size]
    return cholesky @ normal


def write_normals(s: Any) -> None:
    """The normals that the first step will take."""
    s.normals[:, : s.count] = draw_step(s, s.first_step, commit=False)


def _normal_of(words: Any) -> Floats:
    from scipy.special import ndtri

    return ndtri((words + 0.5) / 2**32)


def _sobol_words(s: Any, dimension: int, particle: Any) -> Any:
    replicate, place = np.divmod(particle, s.replicate_size)
    points, directions = np.split(s.sobol[dimension], [MIRROR])
    words = points[place % MIRROR] ^ s.sobol_shifts[replicate, dimension]
    pair = place // TILE * MIRROR
    for bit in range(min(int(pair.max(initial=0)).bit_length(), 32)):
        words ^= np.where(pair >> bit & 1, directions[bit], np.uint32(0))
    return words
