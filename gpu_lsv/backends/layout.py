"""The arguments of the kernels, as kernels/scheme.h and kernels/mesh.h lay them out."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from gpu_lsv.arrays import Array

MIRROR = 128
"""With antithetic noise, particle i + MIRROR mirrors particle i within each tile."""
TILE = 2 * MIRROR
"""Rows of state are padded to whole tiles, and a slice of the particles starts at one."""
REACH = 8
"""Tables and bins cover |z| ≤ REACH, with z = (x − center) / width."""

COEFFICIENTS = (
    "root_h",
    "rho",
    "rho_bar_squared",
    "drift",
    "center",
    "inverse_width",
    "next_center",
    "next_inverse_width",
    "weight_scale",
    "weight_cap",
    "lowest_rung",
    "top_multiple",
)
"""The start of a step's row of coefficients. The factor's 8 follow, then 4 for each mode."""


class Kind(IntEnum):
    """Which code moves the volatility factor."""

    HESTON = 0
    LOGNORMAL = 1
    EXTERNAL = 2


class Flag(IntEnum):
    """The options of a step, to be combined with `|`."""

    ANTITHETIC = 1
    HALF_STEP = 2
    FIRST_ORDER = 4
    SECOND_NORMAL = 8
    DIVIDE_BY_PSI = 16
    BIN_VARIANCE = 32
    BIN_GAIN = 64
    WRITE_VARIANCE = 128


class Event(IntEnum):
    """What the kernels count, in particle-steps."""

    VIOLATED = 0
    TAMED = 1
    OUTSIDE = 2
    CAPPED = 3


def padded(count: int) -> int:
    """The length of a row that holds `count` particles."""
    return max(-(-count // TILE), 1) * TILE


@dataclass(kw_only=True, slots=True)
class Step:
    """One step of `count` particles, the first of which has the number `first` in the whole run.

    Arrays of particles have rows of `padded(count)` reals. An array that the flags do not call
    for may be None. `bins` and `events` are added to.
    """

    state: Array  # (2 + modes, ·): x, ξ², the factor's modes
    table: Array = None  # (cells, 4)
    coefficients: Array = None
    driver: Array = None  # (2, ·): ∫ξ² dt and ∫ξ dB of an external factor
    psi: Array = None  # each particle's E[ξ²|X]
    sources: Array = None  # (2, ·): half-step position, multiple of the lowest rung
    step_variance: Array = None
    bins: Array = None  # (cells, 2) int64: particles, fixed-point weight
    events: Array  # int64, by Event
    count: int
    first: int
    seed: int
    stream: int
    step: int = 0
    factor: int
    flags: int


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """A periodic mesh of `nodes` (a power of two) from `origin`, one copy for each rung.

    A particle adds `scale` units, and min(weight / `unit`, `cap`) times as many of weight.
    """

    origin: float
    spacing: float
    nodes: int
    rungs: int
    scale: float
    unit: float
    cap: float


# A "*" marks an array, and "real" is the type of the state.
_NOISE = ("int64", "int64", "int64", "uint64", "uint32", "uint32")
SIGNATURES = {
    "step": (*["*real"] * 7, "*int64", "*int64", *_NOISE, *["int32"] * 4),
    "normals": ("*real", *_NOISE, "int32"),
    "survive": (*["*real"] * 4, "int64", *["real"] * 4, "int32"),
    "spread": (*["*real"] * 3, "*int64", "*int64", "int64", *["float64"] * 5, "int32", "int32"),
    "gather": ("*real", "*float64", "*float64", "int64", "float64", "float64", "int32"),
}
