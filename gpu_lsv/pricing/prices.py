"""Prices on fresh paths under the frozen leverage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, as_joint
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.book import book_of, require_horizon
from gpu_lsv.pricing.grid import PricingGrid, plan_grid
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.sampling import FEWEST_HITS, Leg, Sample, sample
from gpu_lsv.pricing.target_error import sample_to_target, to_target
from gpu_lsv.text_table import rounded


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
        std_error: The noise of the paths and of VIX's regression, in the same unit, with the
            model taken as given.
    """

    price: float
    std_error: float
    ended: str | None = None
    """How the trade ended, or None while it is alive."""

    def __repr__(self) -> str:
        line = f"{rounded(self.price, 6)} ± {rounded(self.std_error, 2)}"
        return "\n".join([f"{line} ({self.paths:,} paths on {self.backend})", *self.warnings])


@dataclass(frozen=True, kw_only=True, eq=False)
class Pricing:
    """Trades, with their time grid."""

    trades: Sequence[Trade]
    grid: PricingGrid

    @classmethod
    def of(cls, joint: JointDynamics, products: Sequence[object], run: RunOptions) -> Pricing:
        """As `price` would lay them out."""
        trades = trades_of(products, joint)
        return cls(trades=trades, grid=plan_grid(joint, trades, run))

    @property
    def first(self) -> float:
        """The first expiry."""
        return min(one.expiry for one in self.trades)

    @property
    def last(self) -> float:
        """The last time whose vols any of them depends on."""
        return max(one.reach for one in self.trades)

    def under(self, joint: JointDynamics, run: RunOptions) -> Sample:
        """The prices in one model."""
        return sample(self.trades, [Leg(dynamics=joint)], np.ones((1, 1)), self.grid, run)

    def priced(self, joint: JointDynamics, run: RunOptions) -> tuple[Sample, RunOptions]:
        """As `under`, or to `run.target_error`. The second result has the paths that were taken."""
        if run.target_error is None:
            return self.under(joint, run), run
        if any(trade.is_on_vix for trade in self.trades):  # only a new run has more regressions
            found, _ = to_target(partial(self.under, joint), lambda one: one.std_error.max(), run)
        else:
            found = sample_to_target(self.trades, joint, self.grid, run)
        return found, replace(run, paths=found.paths)

    def warnings(self, number: int, found: Sample, run: RunOptions) -> tuple[str, ...]:
        """What a reader should know of the price of a trade, given that of all."""
        trade, error = self.trades[number], found.std_error[0, number]
        own = _of_the_paths(trade, self.grid.clearance[number], found.hits[0, number], found.counts)
        if trade in self.grid.untraced:
            own += (
                f"{trade.label}: it {self.grid.untraced[trade]}, so it runs as array code outside "
                "the kernels, which is slower.",
            )
        if run.target_error is not None and error > run.target_error:
            own += (
                f"{trade.label}: {found.paths:,} paths leave a standard error of {error:.2g}, and "
                f"the target is {run.target_error:g}; allow more paths.",
            )
        return own


def trades_of(products: Any, joint: JointDynamics) -> list[Trade]:
    """A book's trades, or products in years with no past, if the model reaches their expiries."""
    if not (isinstance(products, list | tuple) and products and isinstance(products[0], Trade)):
        spots = [asset.curves.spot for asset in joint.assets]
        by_name = dict(zip(joint.names or [""], spots, strict=True))
        products = book_of(products, today=None, spots=by_name).trades
    return require_horizon(products, joint.horizon)


def price_products(
    dynamics: Dynamics | JointDynamics, products: Any, run: RunOptions
) -> list[Price]:
    """Price one payoff or a list of them, all on the same paths."""
    joint = as_joint(dynamics)
    pricing = Pricing.of(joint, products, run)
    found, run = pricing.priced(joint, run)
    return [
        Price(
            price=float(found.mean[0, i]),
            std_error=float(found.std_error[0, i]),
            warnings=pricing.warnings(i, found, run),
            **record_of(found, pricing.grid, run),
        )
        for i in range(len(pricing.trades))
    ]


def columns_of(
    joint: JointDynamics, trades: Sequence[Trade], measure: str, run: RunOptions
) -> tuple[dict[Trade, tuple[Floats, Floats]], tuple[str, ...]]:
    """The mean of each column of trades that are split by date, with its standard error.

    A target error holds for the trades of that `measure`. The second result warns if it is missed.
    """
    pricing, sizes = Pricing.of(joint, trades, run), [trade.columns for trade in trades]
    targeted = np.repeat([trade.measure == measure for trade in trades], sizes)
    found, warnings = to_target(
        partial(pricing.under, joint), lambda one: one.std_error[0, targeted].max(initial=0), run
    )
    cuts = np.cumsum(sizes)[:-1]
    parts = zip(np.split(found.mean[0], cuts), np.split(found.std_error[0], cuts), strict=True)
    return dict(zip(trades, parts, strict=True)), warnings


def record_of(found: Sample, grid: PricingGrid, run: RunOptions) -> dict[str, Any]:
    """The fields of a `Record`, but for its warnings."""
    return {
        "paths": found.paths,
        "steps": grid.steps,
        "backend": run.backend.name,
        "precision": run.backend.real.name,
        "counts": found.counts | {"steps_added_for_corridors": grid.corridor_steps},
    }


def _of_the_paths(
    trade: Trade, clearance: float, hits: float, counts: dict[str, int]
) -> tuple[str, ...]:
    """Why a standard error may not be trusted, or a price may surprise."""
    if clearance <= 0:
        return (
            f"{trade.label}: today's spot is at or beyond a barrier, so it is priced as "
            "touched already. Barriers are levels of the spot, not fractions of it.",
        )
    if counts["unforeseen_corridors"]:
        return (
            f"{trade.label}: a payoff in this list opens corridors that depend on the batch of "
            "paths, so the time grid was not refined for them; open them on every batch, or "
            "compare with more substeps.",
        )
    if hits < FEWEST_HITS:
        return (
            f"{trade.label}: only {hits:.0f} pairs of paths paid anything, so the standard "
            "error is unreliable; check its levels, or raise the number of paths.",
        )
    return ()
