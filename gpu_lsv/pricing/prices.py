"""Prices on fresh paths under the frozen leverage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.pricing.grid import PricingGrid, plan_grid
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.payoff import Contract, contracts_of
from gpu_lsv.pricing.sampling import Sample, Scenario, sample

FEWEST_HITS = 30
"""With fewer paying paths, a mean is too far from normal for its standard error to be trusted."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    """How a result was made.

    Attributes:
        paths: How many were simulated.
        steps: The time steps of each path.
        backend: The one that ran.
        precision: Of the paths' state, "float32" or "float64".
        counts: The repairs of the whole pass by kind, in particle-steps.
        warnings: What a reader of the result should know.
    """

    paths: int
    steps: int
    backend: str
    precision: str
    counts: dict[str, int]
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Price(Record):
    """Today's value of a product.

    Attributes:
        price: In the currency of its payments, with its notional.
        std_error: The noise of the paths, in the same unit, with the model taken as given.
    """

    price: float
    std_error: float
    ended: str | None = None
    """How the trade ended, or None while it is alive."""

    def __repr__(self) -> str:
        line = f"{self.price:.6g} ± {self.std_error:.2g} ({self.paths:,} paths on {self.backend})"
        return "\n".join([line, *self.warnings])


@dataclass(frozen=True, kw_only=True, eq=False)
class Pricing:
    """Contracts, with their time grid."""

    contracts: Sequence[Contract]
    grid: PricingGrid

    @classmethod
    def of(cls, joint: JointDynamics, payoffs: Sequence[object], run: RunOptions) -> Pricing:
        """As `price` would lay them out."""
        contracts = contracts_of(payoffs, joint.horizon)
        return cls(contracts=contracts, grid=plan_grid(joint, contracts, run))

    @property
    def first(self) -> float:
        """The first expiry."""
        return min(one.expiry for one in self.contracts)

    @property
    def last(self) -> float:
        """The last expiry."""
        return max(one.expiry for one in self.contracts)

    def under(self, joint: JointDynamics, run: RunOptions) -> Sample:
        """The prices in one model."""
        return sample(self.contracts, [Scenario(dynamics=joint)], np.ones((1, 1)), self.grid, run)


def price_products(
    dynamics: Dynamics | JointDynamics, products: Any, run: RunOptions
) -> list[Price]:
    """Price one payoff or a list of them, all on the same paths."""
    contracts = contracts_of(products, as_joint(dynamics).horizon)
    grid = plan_grid(dynamics, contracts, run)
    found = sample(contracts, [Scenario(dynamics=dynamics)], np.ones((1, 1)), grid, run)
    return [
        Price(
            price=float(found.mean[0, i]),
            std_error=float(found.std_error[0, i]),
            warnings=warnings_of(contract, grid.clearance[i], found.hits[0, i], found.counts),
            **record_of(found, grid, run),
        )
        for i, contract in enumerate(contracts)
    ]


def record_of(found: Sample, grid: PricingGrid, run: RunOptions) -> dict[str, Any]:
    """The fields of a `Record`, but for its warnings."""
    return {
        "paths": found.paths,
        "steps": grid.steps,
        "backend": run.backend.name,
        "precision": run.backend.real.name,
        "counts": found.counts | {"steps_added_for_corridors": grid.corridor_steps},
    }


def warnings_of(
    contract: Contract, clearance: float, hits: float, counts: dict[str, int]
) -> tuple[str, ...]:
    """What a reader of this contract's price should know."""
    if clearance <= 0:
        return (
            f"{contract.label}: today's spot is at or beyond a barrier, so it is priced as "
            "touched already. Barriers are levels of the spot, not fractions of it.",
        )
    if counts["unforeseen_corridors"]:
        return (
            f"{contract.label}: a payoff in this list opens corridors that depend on the batch of "
            "paths, so the time grid was not refined for them; open them on every batch, or "
            "compare with more substeps.",
        )
    if hits < FEWEST_HITS:
        return (
            f"{contract.label}: only {hits:.0f} pairs of paths paid anything, so the standard "
            "error is unreliable; check its levels, or raise the number of paths.",
        )
    return ()
