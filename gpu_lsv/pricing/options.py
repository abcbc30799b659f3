"""The keywords that say how a pricing runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.choices import MOST_PATHS
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import require_integer, require_number

DEFAULT_PATHS = 1 << 22
"""Enough for a standard error of at most 0.00035 on a payoff between 0 and 1."""
MOST_TARGETED_PATHS = 1 << 28
"""A target that needs more, which is an hour of a core, must be given its number of paths."""


def require_paths(paths: object) -> int:
    """Return a number of paths as an int."""
    return require_integer("paths", paths, at_least=1, at_most=MOST_PATHS)


class Running(TypedDict, total=False):
    """The keywords of `Model.price`."""

    paths: int | None
    target_error: float | None
    seed: int
    substeps: int
    backend: str
    precision: str | None
    threads: int | None
    communicator: Any
    progress: bool


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How to run a pricing. A `label` shows a progress bar."""

    backend: Backend
    paths: int
    seed: int
    substeps: int = 1
    label: str = ""
    target_error: float | None = None
    """If it is given, `Pricing.priced` takes the paths that it needs, up to `most_paths`."""
    most_paths: int = MOST_TARGETED_PATHS
    is_replicate: bool = False
    """Whether the caller pools many such runs. It is then one Sobol set, with no valid error."""
    knot_times: Any = None
    """As in `Noise`."""
    knot_dates: Sequence[int] = ()
    """The `dates` of the `Noise`, in place of the trades' own, so that two books can share it."""

    def __post_init__(self) -> None:
        require_paths(self.paths)
        require_integer("seed", self.seed, at_least=0, at_most=2**64 - 1)
        require_integer("substeps", self.substeps, at_least=1, at_most=1000)


def resolve_options(
    label: str,
    usual_paths: int = DEFAULT_PATHS,
    /,
    *,
    paths: Any = None,
    target_error: float | None = None,
    seed: int = 0,
    substeps: int = 1,
    backend: str = "auto",
    precision: str | None = None,
    threads: int | None = None,
    communicator: Any = None,
    progress: bool = False,
) -> RunOptions:
    """Fill in the defaults, and choose the backend."""
    chosen = select_backend(
        backend, precision=precision, threads=threads, communicator=communicator
    )
    if target_error is not None:
        target_error = require_number("target_error", target_error, above=0)
    return RunOptions(
        backend=chosen,
        paths=usual_paths if paths is None else require_paths(paths),
        target_error=target_error,
        most_paths=MOST_TARGETED_PATHS if paths is None else require_paths(paths),
        seed=require_integer("seed", seed, at_least=0),
        substeps=require_integer("substeps", substeps, at_least=1),
        label=label if progress else "",
    )


def seeds_of(seed: int, purpose: int, count: int) -> list[int]:
    """Seeds that are independent of `seed` itself, and of those for another purpose."""
    return np.random.SeedSequence([seed, purpose]).generate_state(count, np.uint64).tolist()


def power_of_two(count: float) -> int:
    """The largest that is within `count`, and at least a tile. Sobol points are evenest so."""
    return 1 << max(int(count), TILE).bit_length() - 1
