"""Names for the array types in signatures, and the middles of a grid."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
"""A float64 array on the host."""

Array: TypeAlias = Any
"""An array of the backend in use: NumPy's on the host, CuPy's on a device."""


def middles_of(edges: Floats) -> Floats:
    """The middle of each step or cell between neighbouring `edges`."""
    return (edges[1:] + edges[:-1]) / 2
