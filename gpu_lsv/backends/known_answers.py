"""How a backend's output is held to the reference's."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.backends.base import Backend

LIMITS = {"float32": 1e-3, "float64": 1e-7}
"""The largest error that passes. A fault gives errors near 1, and rounding far less than these."""


def failures(errors: dict[str, float], precision: str) -> str:
    """The errors beyond the limit, in words. Empty if there is none."""
    failed = [name for name, error in errors.items() if not error <= LIMITS[precision]]
    return ", ".join(f"{name} is off by {errors[name]:.1e}" for name in failed)


def relative_error(found: Any, expected: Any) -> float:
    """The largest error, relative to the largest expected value."""
    return float(np.abs(found.astype(np.float64) - expected).max() / np.abs(expected).max())


def spaced(count: int, low: float, high: float, prime: int = 2) -> Any:
    """Evenly spread points in no order, which float32 holds exactly."""
    share = np.arange(1, count + 1) * np.sqrt(prime) % 1
    return (low + (high - low) * share).astype(np.float32).astype(np.float64)


def upload(backend: Backend, values: Any) -> Any:
    """`values` on the backend, in the type of its state."""
    return backend.xp.asarray(np.array(values, backend.real))
