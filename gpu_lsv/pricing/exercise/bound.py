"""How much a better exercise rule could change a price (Andersen and Broadie, 2004).

Let G be a side's true gain from exercising, if the fitted rule is followed afterwards. Along a path
that is never exercised, duality gives

    best value − the rule's value  ≤  E max over k of [Gₖ if the rule waits at k, else 0,
                                                        less the sum of G where it exercised before]

Each G is a mean over inner paths that branch off there. Their noise only raises the maximum, so the
bound holds with any number of them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import ModuleType
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import MIRROR, TILE
from gpu_lsv.dates.schedule import CONTINUOUS
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.batch import Batch
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.exercise.longstaff_schwartz import MANY_DECISIONS, FittedRule, can_be_exercised
from gpu_lsv.pricing.exercise.survey import Survey, script_of, simulator_for, with_policy
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.products.script.calculator import array_of
from gpu_lsv.products.script.execution import ScriptState
from gpu_lsv.products.script.rule import Decision, Rule
from gpu_lsv.products.script.tree import HOLDER, ISSUER

Flags = NDArray[np.bool_]

_SLOTS = 1 << 17
"""One round's room for inner paths."""
_OUTER = (64, 8)
"""Its outer paths: with few decisions, and with so many that the inner noise would add up."""
_SLOT_DATES_PER_PATH = 24
"""The rounds together take so many slots times dates for each path of the price."""
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 16
_CLEARANCE = 4.0
"""A gain needs no more inner paths once it should be so many standard errors from 0."""
_FEWEST_PAIRS = 8
_TURNOVER = 8
"""A date takes at least one in so many of the free slots, since ended paths give theirs back."""
_STRIDE = 4
_SEED_PURPOSE = 12


@dataclass(kw_only=True)
class _Node:
    """One decision on the outer paths."""

    date: int
    side: int
    may: Flags
    exercises: Flags
    gains: Floats
    """Summed over the inner paths, against going on with no exercise at this date."""
    counts: Floats


def exercise_errors(joint: JointDynamics, book: Book, run: RunOptions) -> list[float | None]:
    """For each trade, how far the other bound is from its price. None if it has no early exercise.

    The book's rules must have been fitted. Where both sides have rights, it is the larger gap.
    """
    return [
        max(gaps_of(joint, trade, run)) if can_be_exercised(trade) else None
        for trade in book.trades
    ]


def gaps_of(joint: JointDynamics, trade: Trade, run: RunOptions) -> tuple[float, float]:
    """What the holder could gain, and what the issuer could save, with the notional.

    Each is the mean over the outer paths, with one standard error added.
    """
    script, (seed, *seeds) = script_of(trade), seeds_of(run.seed, _SEED_PURPOSE, _MOST_ROUNDS + 1)
    simulator = simulator_for(joint, trade, run, seed)
    dates = simulator.timetable.times.size if trade.every_step else len(trade.observations) + 1
    rounds = _SLOT_DATES_PER_PATH * run.paths // (_SLOTS * max(dates, _TURNOVER))
    rounds, ranks = min(max(rounds, _FEWEST_ROUNDS), _MOST_ROUNDS), run.backend.ranks
    outer = _OUTER[script.decisions > MANY_DECISIONS]
    gaps = np.zeros((rounds, 2, outer))
    for turn in range(ranks.rank, rounds, ranks.size):
        nodes = _NestedSimulation(
            trade, Batch(simulator, turn * _SLOTS, _SLOTS), outer, seeds[turn]
        ).run()
        gaps[turn] = [_gap(nodes, side, outer) for side in (HOLDER, ISSUER)]
    gaps = abs(script.notional) * ranks.total(gaps)
    holder, issuer = gaps.mean(axis=(0, 2)) + gaps.std(axis=(0, 2)) / np.sqrt(rounds * outer)
    between = _between_dates(joint, trade, run) * np.sign(script.notional)
    return float(holder + max(between, 0.0)), float(issuer + max(-between, 0.0))


def _between_dates(joint: JointDynamics, trade: Trade, run: RunOptions) -> float:
    """What continuous exercise adds to that on its even dates. It is first order in their gap."""
    script = script_of(trade)
    rule, events = cast(Rule, script.policy), script.source.events
    kept = {
        decision: gain
        for decision, gain in rule.gains.items()
        if events[decision.event].dates != CONTINUOUS
        or decision.i % _STRIDE == 0
        or script.agenda.times[decision.event][decision.i] in script.agenda.eves
    }
    if len(kept) == len(rule.gains):
        return 0.0
    both = [trade, with_policy(trade, Rule(rule.named, kept))]
    fewer = replace(run, paths=power_of_two(run.paths / 4), label="")
    dense, sparse = Pricing.of(joint, both, fewer).under(joint, fewer).mean[0]
    return float(dense - sparse) / (_STRIDE - 1)


def _gap(nodes: list[_Node], side: int, count: int) -> Floats:
    """The bound on each outer path. The other side keeps to its rule."""
    gains, later = [], np.zeros(count)
    for node, following in zip(nodes[::-1], [None, *nodes[::-1]], strict=False):
        later = later * (following is not None and following.date == node.date)
        own = node.gains / np.maximum(node.counts, 1)
        gains.append(own - node.side * later)
        later = np.where(node.exercises, node.side * own, later)
    best, spent, is_alive = np.full(count, -np.inf), np.zeros(count), np.ones(count, bool)
    for node, gain in zip(nodes, gains[::-1], strict=True):
        if node.side == side:
            here = np.where(node.exercises, 0.0, gain) - spent
            best = np.where(node.may & is_alive, np.maximum(best, here), best)
            spent += gain * (node.exercises & is_alive)
        else:
            is_alive &= ~node.exercises
    return np.maximum(best, -spent)


class _NestedSimulation:
    """One batch whose first `count` paths are outer. Inner ones take over the slots that are free.

    A slot's noise is its own at each step, so a copy of an outer path goes its own way. Slots are
    given out in antithetic pairs.
    """

    def __init__(self, trade: Trade, batch: Batch, count: int, seed: int) -> None:
        self._count = count
        self._script = script_of(trade)
        self._decisions = self._script.decisions
        self._rule = cast(FittedRule, self._script.policy)
        self._survey, self._batch = Survey(trade, batch, self._rule.gains, count, seed), batch
        halves = np.arange(TILE, batch.count).reshape(-1, 2, MIRROR)
        self._pairs = np.stack([halves[:, 0].ravel(), halves[:, 1].ravel()])
        self._nodes: dict[Decision, _Node] = {}
        self._node = np.full(batch.count, -1)
        """For each slot, the number of the decision that it serves, or −1 if it is free."""
        self._outer = np.zeros(batch.count, int)
        self._exercised = np.full(batch.count, np.nan)
        """What the trade would have paid in all, had that decision been to exercise."""
        self._hedge = np.zeros(batch.count)
        """The gains so far of holding `_units` of each martingale."""
        self._last = self._survey.martingales()
        self._units = np.zeros_like(self._last)

    def run(self) -> list[_Node]:
        """The decisions in their order."""
        survey = self._survey
        for date, _ in enumerate(survey.visits()):
            state = cast("ScriptState | None", survey.account.state)
            is_alive = survey.on_host(array_of(state.alive) if state else 0.0) > 0
            self._settle(is_alive)
            for decision in survey.choices:
                self._branch(date, decision, state)
        self._settle(np.zeros(self._batch.count, bool))
        return list(self._nodes.values())

    def _settle(self, is_alive: Flags) -> None:
        """Bring the inner paths up to now, and free the pairs that have ended."""
        survey, martingales = self._survey, self._survey.martingales()
        self._hedge += (self._units * (martingales - self._last)).sum(axis=0)
        self._last = martingales
        self._units *= is_alive
        for number, decision in enumerate(self._nodes):
            if offer := survey.offers.get(decision):
                slots = np.flatnonzero((self._node == number) & (survey.on_host(offer.stands) > 0))
                self._exercised[slots] = survey.on_host(offer.total)[slots]
        done = ((self._node >= 0) & ~is_alive)[TILE:].reshape(-1, 2, MIRROR).all(axis=1)
        slots, nodes = self._pairs[:, np.flatnonzero(done)].ravel(), list(self._nodes.values())
        numbers, sides = self._node[slots], np.array([node.side for node in nodes])
        changes = np.nan_to_num(self._exercised[slots] - survey.on_host(survey.account.paid)[slots])
        gains = sides[numbers] * changes - self._hedge[slots]
        cells = numbers * self._count + self._outer[slots]
        sums = np.bincount(cells, gains, len(nodes) * self._count).reshape(-1, self._count)
        for node, own in zip(nodes, sums, strict=True):
            node.gains += own
        self._node[slots] = -1

    def _branch(self, date: int, decision: Decision, state: ScriptState | None) -> None:
        survey, regression = self._survey, self._rule.regressions.get(decision)
        choice, count = survey.choices[decision], self._count
        features, may = choice.features(np.arange(count)), np.isin(np.arange(count), choice.paths)
        expected, units = np.zeros(count), np.zeros((len(self._units), count))
        if regression is not None:
            exact = {name: one.astype(np.float64) for name, one in features.items()}
            expected += regression.gain.at(np, exact)
            for own, hedge in zip(units, regression.hedges, strict=False):
                own += hedge.at(np, exact)
        node = self._nodes[decision] = _Node(
            date=date,
            side=self._script.side_of(decision),
            may=may,
            exercises=may & (expected > 0),
            gains=np.zeros(count),
            counts=np.ones(count),
        )
        offer = survey.offers.get(decision)
        total = survey.on_host(offer.total, count) if offer else np.full(count, np.nan)
        if state is None:  # the trade has expired, so there is no doubt
            paid = survey.on_host(survey.account.paid, count)
            node.gains = np.nan_to_num(node.side * (total - paid))
            return
        free = self._pairs[:, self._node[self._pairs[0]] < 0]
        to_come = self._decisions - len(self._nodes)
        room = (free.shape[1] - count * to_come) // min(to_come + 1, _TURNOVER)
        pairs = _allot(expected, may, regression.deviation if regression else 0.0, room)
        node.counts, outer = 2.0 * pairs, np.repeat(np.arange(count), pairs)
        slots, outer = free[:, : outer.size].ravel(), np.tile(outer, 2)
        sources, targets = (self._batch.xp.asarray(one) for one in (outer, slots))
        for array in _per_path(survey, state):
            array[..., targets] = array[..., sources]
        self._node[slots], self._outer[slots] = len(self._nodes) - 1, outer
        self._exercised[slots], self._hedge[slots] = total[outer], 0.0
        self._last[:, slots] = self._last[:, outer]
        self._units[:, slots] = units[:, outer]


def _allot(expected: Floats, may: Flags, deviation: float, room: int) -> np.ndarray:
    """Pairs for each outer path: what settles the sign of its gain, under a common ceiling."""
    with np.errstate(all="ignore"):
        wanted = np.nan_to_num((_CLEARANCE * deviation / expected) ** 2, nan=np.inf)
    wanted = np.where(may, np.clip(wanted, _FEWEST_PAIRS, max(room, _FEWEST_PAIRS)), 0.0)
    ordered = np.sort(wanted)
    ceiling = np.max((room - np.cumsum(ordered) + ordered) / np.arange(may.size, 0, -1))
    return np.minimum(wanted, max(ceiling, 1)).astype(int)


def _per_path(survey: Survey, state: ScriptState) -> list[Array]:
    """Every array that a path's future depends on, each once."""
    ledger = survey.account.ledger
    corridors = (x for one in ledger.corridors for x in (one._began_inside, one._final))
    held = (*map(array_of, state.values()), *corridors, *ledger._struck, ledger.paid)
    particles = survey.batch.particles
    arrays = _arrays_in([*held, particles._code_states], particles.count)
    return [particles.state, *{id(one): one for one in arrays}.values()]


def _arrays_in(state: object, count: int) -> Iterator[Array]:
    """Those with an entry for each path. A user's factor keeps its state in any form."""
    if shape := getattr(state, "shape", ()):
        if count in shape:
            yield (
                state if shape[-1] == count else cast(Array, state).swapaxes(shape.index(count), -1)
            )
    elif isinstance(state, dict | list | tuple):
        for one in state.values() if isinstance(state, dict) else state:
            yield from _arrays_in(one, count)
    elif hasattr(state, "__dict__") and not isinstance(state, ModuleType | type):
        yield from _arrays_in(vars(state), count)
