"""Fits the rule of each trade that can be exercised early (Longstaff and Schwartz, 2001)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.batch import Batch
from gpu_lsv.pricing.book import Book, require_horizon
from gpu_lsv.pricing.exercise.decision_fit import DecisionFit, regress
from gpu_lsv.pricing.exercise.survey import Survey, script_of, simulator_for, with_policy
from gpu_lsv.pricing.grid import central_variance
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.products.script.agenda import ExtraDates
from gpu_lsv.products.script.rule import Decision, Rule
from gpu_lsv.products.script.script_product import Scripted

_FEWEST_PATHS, _MOST_PATHS = 1 << 13, 1 << 18
_MOST_RECORDS = 1 << 24
"""Paths times decisions. Each takes about 30 bytes until the regressions are done."""
_TERMS = (40, 12)
"""Of a polynomial: with few decisions, and with so many that the rule would outweigh the steps."""
MANY_DECISIONS = 40
_SCATTER = 0.25
"""The fit's spots start scattered by this share of their deviation at expiry (Rasmussen, 2005).

The rule then holds on early dates too, and for the moved spots of a delta or a gamma.
"""
_UNMOVED = 16
"""One path in so many starts at today's spots all the same."""
_RARE, _LONGEST_IDLE = 5e-4, 1 / 8
"""Continuous exercise begins once that share of those use it, or after this share of the life."""
_SEED_PURPOSE = 11


class FittedRule(Rule):
    """A rule with the regressions that it came from."""

    def __init__(
        self,
        named: tuple[str, ...],
        regressions: Mapping[Decision, DecisionFit],
        first_use: float = 0.0,
    ) -> None:
        super().__init__(named, {decision: one.gain for decision, one in regressions.items()})
        self.regressions, self.first_use = regressions, first_use
        """The time of the first decision at which paths from today's spots exercise."""


@dataclass(kw_only=True)
class _Record:
    """One decision, on the paths that had the choice."""

    paths: np.ndarray
    features: dict[str, np.ndarray]
    martingales: np.ndarray
    total: Floats
    """What the trade pays in all if it is exercised, or NaN if it has ended before it could be."""


def can_be_exercised(trade: Trade) -> bool:
    """Whether it is alive, and gives either side a right to end it."""
    return isinstance(trade.product, Scripted) and trade.product.has_rights and not trade.ending


def with_exercise_rules(joint: JointDynamics, book: Book, run: RunOptions) -> Book:
    """The book with a rule fitted to each trade that needs one, on paths that no pricing uses."""
    trades = (_with_rule(joint, one, run) if can_be_exercised(one) else one for one in book.trades)
    return replace(book, trades=tuple(trades))


def _with_rule(joint: JointDynamics, trade: Trade, run: RunOptions) -> Trade:
    require_horizon([trade], joint.horizon)
    ex_dates = tuple(sorted({float(t) for one in joint.assets for t in one.curves.ex_dates}))
    trade = _with_dates(trade, ExtraDates(ex_dates))
    rule = fit_rule(joint, trade, run)
    # Near dates leave theta only a short and noisy step, so those that are not used are left out.
    first = min(rule.first_use, _LONGEST_IDLE * trade.expiry)
    return with_policy(_with_dates(trade, ExtraDates(ex_dates, first)), rule)


def _with_dates(trade: Trade, extra: ExtraDates) -> Trade:
    product = trade.product.with_extra_dates(extra)
    return replace(
        trade, product=product, terms=Terms(product, trade.terms.history, trade.terms.now)
    )


@one_blas_thread()
def fit_rule(joint: JointDynamics, trade: Trade, run: RunOptions) -> FittedRule:
    """Go forward with no exercise, and then back through the decisions.

    Every rank makes the same fit.
    """
    script, (seed, own_seed) = script_of(trade), seeds_of(run.seed, _SEED_PURPOSE, 2)
    decisions = max(script.decisions, 1)
    count = min(max(run.paths / 4, _FEWEST_PATHS), _MOST_PATHS, _MOST_RECORDS / decisions)
    simulator, count = simulator_for(joint, trade, run, seed), power_of_two(count)
    batch = Batch(simulator, 0, count, _scatter(joint, trade, run, count, seed))
    survey, records = Survey(trade, batch, {}, count, own_seed), dict[Decision, _Record]()
    for _ in survey.visits():
        _note(survey, records)

    totals = survey.on_host(survey.account.paid).copy()
    last = survey.martingales().astype(np.float32)
    terms, regressions = _TERMS[decisions > MANY_DECISIONS], {}
    first_use, unmoved = trade.expiry, count // _UNMOVED
    while records:
        decision, record = records.popitem()
        paths, side = record.paths, script.side_of(decision)
        gains = np.nan_to_num(side * (record.total - totals[paths]), posinf=0.0, neginf=0.0)
        moves = last.take(paths, axis=1) - record.martingales
        regressions[decision], expected = regress(record.features, gains, moves, terms)
        chosen = np.flatnonzero(expected > 0)
        totals[paths[chosen]] += side * gains[chosen]
        if np.count_nonzero(paths[chosen] < unmoved) > _RARE * unmoved:
            first_use = script.agenda.times[decision.event][decision.i]
        # Up to any earlier decision, this path's martingales now stop here.
        if not script.has_notice(decision):
            last[:, paths[chosen]] = record.martingales[:, chosen]
    return FittedRule(survey.named, regressions, first_use)


def _scatter(
    joint: JointDynamics, trade: Trade, run: RunOptions, count: int, seed: int
) -> list[Array]:
    """A first move of each asset's x on each path, correlated as the spots are."""
    times = np.linspace(0, trade.expiry, 17)
    deviations = [np.sqrt(central_variance(one.leverage, times).sum()) for one in joint.assets]
    covariance = joint.spot_correlation * np.outer(deviations, deviations) * _SCATTER**2
    moves = np.random.default_rng(seed).multivariate_normal(0 * covariance[0], covariance, count)
    moves[: count // _UNMOVED] = 0.0
    return [run.backend.xp.asarray(one, run.backend.real) for one in moves.T]


def _note(survey: Survey, records: dict[Decision, _Record]) -> None:
    martingales = survey.martingales().astype(np.float32)
    for decision, choice in survey.choices.items():
        if (paths := choice.paths).size:
            records[decision] = _Record(
                paths=paths,
                features=choice.features(paths),
                martingales=martingales.take(paths, axis=1),
                total=np.full(paths.size, np.nan),
            )
    for decision, offer in survey.offers.items():
        if record := records.get(decision):
            stands, total = (survey.on_host(x)[record.paths] for x in (offer.stands, offer.total))
            record.total = np.where(stands > 0, total, np.nan)
