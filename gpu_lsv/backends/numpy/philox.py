"""Addressable noise in NumPy: the reference for kernels/noise.h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
