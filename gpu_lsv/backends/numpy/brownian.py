"""The normals of one step: the reference for kernels/brownian.h. `s` is a `Step`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import MIRROR, TILE, named
from gpu_lsv.backends.numpy.local_correlation_bins import couple_assets
from gpu_lsv.backends.numpy.philox import philox


def draw_step(s: Any, step: int, *, commit: bool = True) -> Floats:
    """Each channel's normals, with shape (channels, count)."""
    particle = s.first + np.arange(s.count, dtype=np.int64)
    mirrored = (particle & MIRROR > 0) & bool(s.antithetic)
    particle -= MIRROR * mirrored
    sign, blocks = np.where(mirrored, -1, 1), range(-(-s.channels // 4))
    words = np.concatenate([_block_words(s, step, block, particle) for block in blocks])
    normal = sign * _normal_of(words[: s.channels])

    for index in range(s.bridged_count):
        terms, c = (
            named("NoiseStep", s.noise_steps[step]),
            named("BridgeStep", s.bridge_steps[step]),
        )
        row, channel = s.state[s.bridge_row + index // 2], s.bridged_channels[index]
        kept = particle - s.first + index % 2 * MIRROR  # the leader's bridge serves its pair
        left = np.zeros(s.count) if terms.first_term < terms.end_term else sign * row[kept]
        for term in range(terms.first_term, terms.end_term):
            dimension = s.term_knots[term] * s.bridged_count + index
            left += s.term_weights[term] * sign * _normal_of(_sobol_words(s, dimension, particle))
        normal[channel] = c.pull * left + c.freedom * normal[channel]
        if commit:
            row[kept] = sign * (left - c.root_h * normal[channel])

    if s.loadings is not None:
        normal = _correlated(s, step, normal)
    couple_assets(s, step, normal)
    return normal


def _correlated(s: Any, step: int, normal: Floats) -> Floats:
    start, lower = named("NoiseStep", s.noise_steps[step]).loadings, np.tril_indices(s.channels)
    cholesky = np.zeros((s.channels, s.channels))
    cholesky[lower] = s.loadings[start : start + lower[0].size]
    return cholesky @ normal


def write_normals(s: Any) -> None:
    """The normals that the first step will take."""
    s.normals[:, : s.count] = draw_step(s, s.first_step, commit=False)


def _block_words(s: Any, step: int, block: int, particle: Any) -> Any:
    """A block that wants only two words gives its others to the pair half a mirror further on."""
    wanted = 2 ** min(s.channels - 4 * block, 4) - 1 & ~(0 if block else s.idle_channels)
    borrows = (particle & MIRROR // 2 > 0) & bool(s.antithetic and wanted < 4)
    number = particle - MIRROR // 2 * borrows
    words = np.array(
        philox((number & 0xFFFFFFFF, number >> 32 | block << 24, step, s.stream), s.seed)
    )
    return np.where(borrows, words[[2, 3, 2, 3]], words)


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
