"""Takes a script along a batch as array code, and notes its rights to exercise as they come up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.account import Account
from gpu_lsv.payoffs.graph import Quantity
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.batch import Batch, Simulator
from gpu_lsv.pricing.grid import plan_grid
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.products.script.calculator import Value, array_of, value_of
from gpu_lsv.products.script.observed import Observed
from gpu_lsv.products.script.rule import Decision, Gain, Policy, Rule
from gpu_lsv.products.script.script_product import Scripted


def script_of(trade: Trade) -> Scripted:
    """A trade's product, in years."""
    return cast(Scripted, trade.terms.product)


def with_policy(trade: Trade, policy: Policy, *, notional: float | None = None) -> Trade:
    """The same trade, with `policy` making its choices."""
    terms = trade.terms.with_product(script_of(trade).with_policy(policy, notional=notional))
    return replace(trade, product=trade.product.with_policy(policy), terms=terms)


def simulator_for(joint: JointDynamics, trade: Trade, run: RunOptions, seed: int) -> Simulator:
    """Plain antithetic paths on the trade's own grid, with its barriers watched."""
    trade = with_policy(trade, Rule(script_of(trade).policy.named, {}))
    grid = plan_grid(joint, [trade], run)
    noise = Noise(seed=seed, stream=Stream.PRICING)
    return Simulator(joint, grid.times, run.backend, noise, windows=grid.windows[trade])


@dataclass(kw_only=True)
class Choice:
    """A decision, on the paths that are surveyed. Arrays are on the host."""

    outcomes: list[tuple[Floats, dict[str, Floats | float]]] = field(default_factory=list)
    """For each, 1 where the side has the choice in it, and the features."""

    @property
    def paths(self) -> np.ndarray:
        """The numbers of those on which the side has the choice."""
        return np.flatnonzero(sum(may for may, _ in self.outcomes) > 0).astype(np.int32)

    def features(self, paths: np.ndarray) -> dict[str, np.ndarray]:
        """On some of those paths. A feature that is one number for all is left out."""
        (_, first), *others = self.outcomes
        found = {}
        for name, value in first.items():
            own = value[paths] if isinstance(value, np.ndarray) else value
            for may, features in others:
                other = np.broadcast_to(features[name], may.shape)
                own = np.where(may[paths] > 0, other[paths], own)
            if isinstance(own, np.ndarray):
                found[name] = own.astype(np.float32)
        return found


@dataclass(kw_only=True)
class Offer:
    """The date on which a decision takes effect, on every path."""

    stands: Array
    """1 where the trade would end if the side had so decided."""
    total: Array
    """There, today's value of all that the trade would then have paid."""


class Survey(Rule):
    """A batch for a notional of 1, whose first `surveyed` paths are never exercised.

    The other paths follow `gains`. A touch between two steps is drawn, so each path is in one
    outcome, and sums over the outcomes with their weights pick that one out.
    """

    def __init__(
        self, trade: Trade, batch: Batch, gains: Mapping[Decision, Gain], surveyed: int, seed: int
    ) -> None:
        super().__init__(script_of(trade).policy.named, gains)
        self.batch, self._surveyed, self._random = batch, surveyed, np.random.default_rng(seed)
        self.to_host = batch.simulator.backend.to_host
        self.account = Account(with_policy(trade, self, notional=1.0), batch)
        self.choices: dict[Decision, Choice] = {}
        self.offers: dict[Decision, Offer] = {}
        self._is_free = value_of(1.0 * (batch.xp.arange(batch.count) >= surveyed))

    def visits(self) -> Iterator[None]:
        """Go to the expiry, and halt wherever there are `choices` or `offers`."""
        self.account.open()
        while (stop := self.account.next_stop) is not None:
            self.batch.move_to(stop)
            self.choices, self.offers = {}, {}
            self.account.visit()
            if self.choices or self.offers:
                # Exercise today comes before notice of a later one.
                order = sorted(self.choices, key=lambda decision: decision not in self.offers)
                self.choices = {decision: self.choices[decision] for decision in order}
                yield

    def on_host(self, value: Array, count: int | None = None) -> Floats:
        """A number or an array, for the first `count` paths or for all."""
        size = self.batch.count if count is None else count
        return self.to_host(value[:size]) if np.ndim(value) else np.full(size, value)

    def martingales(self) -> Floats:
        """Each asset's discounted value over today's, with shape (assets, paths).

        Quantos and exchange rates may drift, and so does any spot under a random foreign rate.
        """
        batch, timetable = self.batch, self.batch.timetable
        money = timetable.dynamics.currencies
        assets = [
            n
            for n in batch.assets
            if money is None or (n not in money.pairs and not money.conversion(n))
        ]
        if len(timetable.rates) > 1 or not assets:
            return np.empty((0, batch.count))
        growth = batch.xp.exp(batch.xp.stack([batch.read(Quantity.X, n) for n in assets]))
        if timetable.rates:
            growth *= batch.discount() / timetable.discounts[batch.index]
        return self.to_host(growth)

    def misses(self, chances: list[Value], observed: Observed) -> list[Value]:
        if observed.is_past:
            return chances
        drawn = value_of(self.batch.xp.asarray(self._random.random(self.batch.count)))
        return [observed.calculate("<", drawn, chance) for chance in chances]

    def chooses(
        self, decision: Decision, observed: Observed, state: Mapping[str, Value], share: Value
    ) -> Value:
        if observed.is_past:
            return 0.0
        features = {
            name: one if isinstance(one, float) else self.on_host(one.array, self._surveyed)
            for name, one in self.features(observed, state).items()
        }
        may = self.on_host(array_of(share), self._surveyed)
        self.choices.setdefault(decision, Choice()).outcomes.append((may, features))
        wished = super().chooses(decision, observed, state, share)
        return observed.calculate("*", wished, self._is_free)

    def offered(self, decision: Decision, observed: Observed, amount: Value, share: Value) -> None:
        if observed.is_past:
            return
        path, calculate = observed.path, observed.calculate
        due = self.account.terms.timeline.payment_time(path.time)
        discount = value_of(path.discount * (path.bond(due) if due > path.time else 1.0))
        total = calculate("+", value_of(self.account.paid), calculate("*", amount, discount))
        offer = Offer(stands=array_of(share), total=array_of(calculate.share_of(share, total)))
        if other := self.offers.get(decision):
            offer = Offer(stands=offer.stands + other.stands, total=offer.total + other.total)
        self.offers[decision] = offer
