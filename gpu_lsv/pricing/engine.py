"""Runs many payoffs over the same fresh paths, one batch at a time."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import MIRROR, TILE
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.frozen import Dynamics
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.path import Path
from gpu_lsv.pricing.payoff import Contract
from gpu_lsv.pricing.walk import Course, Walk
from gpu_lsv.progress import counted

_MOST_VALUES = 1 << 24
"""A long list of payoffs gets smaller batches, so that paths times payoffs stays below this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """A model whose ln S jumps by `jump` just after today's fixing."""

    dynamics: Dynamics
    jump: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """Means over the paths and their standard errors, with shape (combinations, contracts)."""

    mean: Floats
    std_error: Floats
    hits: Floats
    """How many antithetic pairs gave a value other than 0."""
    paths: int
    counts: dict[str, int]


def sample(
    contracts: Sequence[Contract],
    scenarios: Sequence[Scenario],
    weights: Floats,
    times: Floats,
    run: RunOptions,
) -> Sample:
    """Estimate combinations of the scenarios' prices, on common random numbers.

    `weights` has shape (combinations, scenarios). Ranks take the batches in turn, and the batches
    are pooled in their own order, so the number of ranks changes nothing.
    """
    backend, xp = run.backend, run.backend.xp
    courses = {
        dynamics: Course(dynamics, times, run)
        for dynamics in dict.fromkeys(scenario.dynamics for scenario in scenarios)
    }
    agenda, paths = Agenda(contracts, times), -(-run.paths // TILE) * TILE
    fitting = _MOST_VALUES // (len(contracts) * len(scenarios))
    batch = max(min(backend.batch, fitting) // TILE, 1) * TILE
    firsts = np.arange(0, paths, batch)
    sizes = np.minimum(batch, paths - firsts)
    moments = np.zeros((firsts.size, 3, len(weights), len(contracts)))
    mine = range(backend.ranks.rank, firsts.size, backend.ranks.size)
    for turn in counted(len(mine), run.label, bool(run.label)):
        first, size = int(firsts[mine[turn]]), int(sizes[mine[turn]])
        values = [
            agenda.run(Walk(courses[one.dynamics], first, size), one.jump) for one in scenarios
        ]
        with np.errstate(over="ignore", invalid="ignore"):  # `_pool` names the product
            moments[mine[turn]] = backend.to_host(_moments(xp, values, weights))
    counts = add_counts(one.stepper.counts() for one in courses.values())
    return _pool(contracts, backend.ranks.total(moments), sizes // 2, counts)


def add_counts(parts: Iterable[dict[str, int]]) -> dict[str, int]:
    """The sum of tallies, with their zeros."""
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    return dict(total)


class Agenda:
    """Which contracts look at the path, and which expire, at each time of a grid."""

    def __init__(self, contracts: Sequence[Contract], times: Floats) -> None:
        self._contracts = contracts
        self._lasts: list[int] = index_of(times, [one.expiry for one in contracts]).tolist()
        self._observing: dict[int, list[int]] = defaultdict(list)
        self._expiring: dict[int, list[int]] = defaultdict(list)
        for i, (contract, last) in enumerate(zip(contracts, self._lasts, strict=True)):
            dated = np.minimum(index_of(times, contract.dates), last).tolist()
            for j in range(1, last + 1) if contract.every_step else dated:
                self._observing[j].append(i)
            self._expiring[last].append(i)

    def start(self, walk: Walk) -> tuple[list[Path], list[Any]]:
        """Each contract's view of the paths, and its state today."""
        views = [Path(walk, last) for last in self._lasts]
        return views, [
            _named(one, one.product.start, view) if hasattr(one.product, "start") else None
            for one, view in zip(self._contracts, views, strict=True)
        ]

    def run(self, walk: Walk, jump: float) -> Array:
        """The discounted value of each antithetic pair, with shape (contracts, pairs)."""
        size = walk.count
        views, states = self.start(walk)
        values = walk.backend.xp.empty((len(views), size // 2), dtype=np.float64)
        for j in range(max(self._lasts) + 1):
            if j == 1 and jump:
                walk.cloud.x[:] += jump
            if j > 0:
                walk.advance()
            for i in self._observing.get(j, ()):
                one = self._contracts[i]
                states[i] = _named(one, one.product.observe, states[i], views[i])
            for i in self._expiring.get(j, ()):
                one, view = self._contracts[i], views[i]
                _named(one, view.pay, _named(one, one.product.payoff, states[i], view))
                paid = (view.xp.zeros(size) + view.paid).reshape(-1, 2, MIRROR)
                values[i] = ((paid[:, 0] + paid[:, 1]) / 2).ravel()
        return values


def _named(contract: Contract, method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except InputError as error:
        raise InputError(f"{contract.label}: {error}") from None


def _moments(xp: Any, values: list[Array], weights: Floats) -> Array:
    """A batch's mean, sum of squared deviations and hits: shape (3, combinations, contracts)."""
    rows = []
    for row in weights.tolist():
        combined: Array = sum(w * value for w, value in zip(row, values, strict=True) if w)
        mean = combined.mean(axis=1)
        squares = ((combined - mean[:, None]) ** 2).sum(axis=1)
        rows.append(xp.stack([mean, squares, (combined != 0).sum(axis=1).astype(np.float64)]))
    return xp.stack(rows, axis=1)


def _pool(
    contracts: Sequence[Contract], moments: Floats, pairs: np.ndarray, counts: dict[str, int]
) -> Sample:
    for i in np.flatnonzero(~np.isfinite(moments).all(axis=(0, 1, 2))).tolist():
        raise InputError(
            f"{contracts[i].label}: its payoff is NaN, infinite or huge on some paths; make it "
            "finite on all of them."
        )
    means, squares, hits = moments.swapaxes(0, 1)
    total, pairs = int(pairs.sum()), pairs[:, None, None]
    mean = (pairs * means).sum(axis=0) / total
    spread = (squares + pairs * (means - mean) ** 2).sum(axis=0)
    return Sample(
        mean=mean,
        std_error=np.sqrt(spread / (total - 1) / total),
        hits=hits.sum(axis=0),
        paths=2 * total,
        counts=counts,
    )
