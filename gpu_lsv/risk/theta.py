"""Theta: the trades a little later, with the spots, forward rates and Black vols kept by date.

The later model must share its noise with today's, so it has as many steps. Those before the first
date on which anything happens, T₁, are shortened to make up the time τ that has passed:

    later(t) = t − τ · min(t / T₁, 1)

Time only goes forward, so the differences over τ and τ/2 are extrapolated to 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.dynamics.hull_white import HullWhite
from gpu_lsv.dynamics.lognormal import ForwardVariance
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.market.curves import Curves, linear_from_zero
from gpu_lsv.market.dividends import SAME_TIME, Dividends
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, log_pure_forward
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.payoff import Contract, contracts_of
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import add_counts
from gpu_lsv.pricing.trades.book import Book
from gpu_lsv.risk.recalibration import jumps_of, scaled
from gpu_lsv.risk.replication import Effort, derivatives, pooled
from gpu_lsv.risk.shifts import MOST_CHANGE, Shift, count_limited, joint_vol_shift
from gpu_lsv.risk.smile import Smile

_LONGEST_STEP = 4 / 365
_SHARE_OF_WAIT = 1 / 8  # of the time to the first date
_SHARE_OF_LIFE = 1 / 90  # so that the extrapolation errs by under 0.01% on a vanilla
_EARLIEST_DATE_KEPT = {True: 1 / 32, False: 1 / 2}
"""As a share of the first date, by whether a trade watches the spot until then. Keeping earlier
vols by date would change little, and add much noise."""
_RUNG = 8.0  # trades whose τ are within this factor share their recalibrations


@dataclass(frozen=True)
class Clock:
    """`elapsed` years pass, and are taken out of the time up to `first_date`."""

    elapsed: float
    first_date: float

    def share(self, t: Any) -> Any:
        """How much of the elapsed time is taken out by `t`."""
        return np.minimum(t / self.first_date, 1)

    def later(self, t: Any) -> Any:
        """The later model's time for today's `t`."""
        return t - self.elapsed * self.share(t)


def thetas(
    joint: JointDynamics,
    book: Book,
    contracts: Sequence[Contract],
    smiles: Sequence[Smile],
    effort: Effort,
    run: RunOptions,
) -> tuple[list[Estimate], dict[str, int]]:
    """Each trade's theta a year, and the counts. A near date makes for a short and noisy step, so
    a trade that has one does not share its step with those that have none.
    """
    first_jump = min(float(jumps_of(asset).min(initial=np.inf)) for asset in joint.assets)
    clocks, groups = [_clock(one, first_jump) for one in contracts], defaultdict(list)
    for i, clock in enumerate(clocks):
        groups[int(np.log(_LONGEST_STEP / clock.elapsed) / np.log(_RUNG))].append(i)
    results, counts = dict[int, Estimate](), []
    for group in groups.values():
        clock = Clock(
            elapsed=min(clocks[i].elapsed for i in group),
            first_date=min(clocks[i].first_date for i in group),
        )
        own = replace(book, entries=tuple(book.entries[i] for i in group))
        today = Pricing.of(joint, own.payoffs, run)
        both = replace(clock, elapsed=clock.elapsed / 2), clock
        later = [_later_pricing(today, own.later(c.elapsed), c, joint.horizon) for c in both]
        shifts = [time_shift(joint, smiles, one) for one in both]
        watches = any(one.every_step or today.grid.windows[one] for one in today.contracts)
        shifts.append(drift_shift(joint, smiles, clock, watches=watches))
        values, repairs = derivatives(joint, today, shifts, effort, run, [*later, today])
        theta = 2 * values[:, 0] - values[:, 1] + values[:, 2]
        results |= {i: pooled(theta[:, column]) for column, i in enumerate(group)}
        counts.append(repairs)
    return [results[i] for i in range(len(contracts))], add_counts(counts)


def time_shift(joint: JointDynamics, smiles: Sequence[Smile], clock: Clock) -> Shift:
    """The market when the clock's time has passed, with each step's vols kept by moneyness."""
    assets, limited = zip(*(_later_asset(smile, clock) for smile in smiles), strict=True)
    later = replace(joint, assets=assets, paid_in=_later_curves(joint.paid_in, clock.elapsed))
    return Shift(market=lambda _: later, size=clock.elapsed, signs=(1, 1), limited=sum(limited))


def drift_shift(
    joint: JointDynamics, smiles: Sequence[Smile], clock: Clock, *, watches: bool = True
) -> Shift:
    """The move of the vols, for a year, that takes them from `time_shift`'s to their own dates'.

    `watches` says whether any trade sees the spot before the first date.
    """
    moves, elapsed, now = [], clock.elapsed, np.zeros(1)
    for smile in smiles:
        # The spot has not grown into its forward, so every F − D is off by one factor.
        curves = smile.dynamics.curves
        shortfall = log_pure_forward(_later_curves(curves, elapsed), now)
        shortfall -= log_pure_forward(curves, now + elapsed)
        # A shortened step ends on a later date than it did, and takes that date's vols. No date
        # before the first expiry has a quote, and there the vols keep their place in the steps.
        first_quote = max(smile.expiries[0], clock.first_date * _EARLIEST_DATE_KEPT[watches])
        kept = replace(clock, first_date=min(first_quote, clock.first_date))
        delay = kept.share(smile.t) - clock.share(smile.t)
        moves.append(delay * smile.term_slope() + smile.forward_move(shortfall / elapsed))
    return joint_vol_shift(joint, smiles, moves, clock.first_date * _SHARE_OF_WAIT)


def _clock(contract: Contract, first_jump: float) -> Clock:
    first = min(first_jump, contract.expiry, *(t for t in contract.dates if t > SAME_TIME))
    elapsed = min(_LONGEST_STEP, first * _SHARE_OF_WAIT, contract.expiry * _SHARE_OF_LIFE)
    return Clock(elapsed=elapsed, first_date=first)


def _later_pricing(today: Pricing, book: Book, clock: Clock, horizon: float) -> Pricing:
    contracts, grid = contracts_of(book.payoffs, horizon), today.grid
    windows = {
        later: [
            replace(one, opens=float(clock.later(one.opens)), closes=float(clock.later(one.closes)))
            for one in grid.windows[contract]
        ]
        for later, contract in zip(contracts, today.contracts, strict=True)
    }
    later_grid = replace(grid, times=clock.later(grid.times), windows=windows)
    return Pricing(contracts=contracts, grid=later_grid)


def _later_asset(smile: Smile, clock: Clock) -> tuple[Dynamics, int]:
    model, elapsed = smile.dynamics, clock.elapsed
    curves = _later_curves(model.curves, elapsed)
    change = 2 * elapsed * smile.response(clock.share(smile.t) * smile.decay_move())
    times = clock.later(model.leverage.times)
    shortening = (np.diff(times) / np.diff(model.leverage.times))[:, None]
    scale = np.sqrt((1 + np.clip(change, -MOST_CHANGE, MOST_CHANGE)) / shortening)
    names = ("factor", "mixing", "hull_white", "foreign_hull_white")
    parameters = {name: _later_parameters(getattr(model, name), clock) for name in names}
    return scaled(model, scale, times, curves=curves, **parameters), count_limited(change)


def _later_parameters(value: Any, clock: Clock) -> Any:
    """Whatever is given by expiry keeps its dates. The factor starts where it does today."""
    if isinstance(value, ByExpiry | ForwardVariance):
        return replace(value, expiry=clock.later(value.expiry))
    if not (isinstance(value, BuiltinFactor | HullWhite) and is_dataclass(value)):
        return value
    own: Any = value
    return replace(
        own, **{f.name: _later_parameters(getattr(own, f.name), clock) for f in fields(own)}
    )


def _later_curves(curves: Curves, elapsed: float) -> Curves:
    """The same forward rates and dividends on each date. No ex-date is within `elapsed`."""
    ahead = curves.times[curves.times > elapsed + SAME_TIME]
    nodes, dividends = ahead if ahead.size else np.array([elapsed + 1]), curves.dividends

    def from_then(values: Floats) -> Floats:
        found = linear_from_zero(np.append(elapsed, nodes), curves.times, values)
        return found[1:] - found[0]

    if dividends is not None:
        dividends = Dividends(
            ex_date=dividends.ex_date - elapsed,
            cash=dividends.cash,
            proportional=dividends.proportional,
        )
    return Curves(
        spot=curves.spot,
        times=nodes - elapsed,
        log_forwards=from_then(curves.log_forwards),
        log_discounts=from_then(curves.log_discounts),
        dividends=dividends,
    )
