"""Addressable noise in NumPy: the reference for kernels/noise.h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.layout import MIRROR, Flag, Step

_LOW = 0xFFFFFFFF


def philox(counter: Sequence[ArrayLike], seed: int) -> list[NDArray[np.uint64]]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): four words from four and a key."""
    word: list[Any] = [np.asarray(part, np.uint64) for part in counter]
    key0, key1 = seed & _LOW, seed >> 32
    for _ in range(10):
        first, second = word[0] * np.uint64(0xD2511F53), word[2] * np.uint64(0xCD9E8D57)
        word = [
            (second >> 32) ^ word[1] ^ np.uint64(key0),
            second & _LOW,
            (first >> 32) ^ word[3] ^ np.uint64(key1),
            first & _LOW,
        ]
        key0, key1 = (key0 + 0x9E3779B9) & _LOW, (key1 + 0xBB67AE85) & _LOW
    return word


def uniforms(step: Step) -> Floats:
    """The four channels of each particle in a step, in (0, 1), with shape (4, count)."""
    particle = step.first + np.arange(step.count, dtype=np.int64)
    mirrored = (particle & MIRROR > 0) & bool(step.flags & Flag.ANTITHETIC)
    particle -= MIRROR * mirrored
    words = philox((particle & _LOW, particle >> 32, step.step, step.stream), step.seed)
    uniform = (np.array(words) + 0.5) / 2**32
    return np.where(mirrored, 1 - uniform, uniform)
