"""Theta: the trades a little later, with the spots, the forward rates and the quotes as they are.

Time only goes forward, so the differences over τ and τ/2 are extrapolated to 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.pricing.sampling import add_counts
from gpu_lsv.risk.ageing import Elapsed
from gpu_lsv.risk.derivatives import pooled
from gpu_lsv.risk.recalibration import jumps_of
from gpu_lsv.risk.runner import Counts, ReplicationsOf, some_of
from gpu_lsv.risk.scenario import Scenario
from gpu_lsv.risk.shifts import MOST_CHANGE
from gpu_lsv.risk.smile import Smile

_DAY = 1 / DAYS_PER_YEAR
_LONGEST_STEP = 16 * _DAY
_SHARE_OF_WAIT = 1 / 8  # of the time to the next date
_SHARE_OF_LIFE = 1 / 20  # so that the extrapolation errs by under 0.02% on a vanilla
_EARLIEST_DATE_KEPT = {True: 1 / 32, False: 1 / 2}
"""As a share of the next date, by whether a trade watches the spot until then. Keeping earlier
vols by date would change little, and add much noise."""
_RUNG = 8.0  # trades whose τ are within this factor share their recalibrations


class Theta(NamedTuple):
    """The rate a year at this instant, and the change by tomorrow."""

    theta: Estimate
    theta_one_day: Estimate


def thetas(
    model: CalibratedModel,
    pricing: Pricing,
    smiles: Sequence[Smile],
    replications_of: ReplicationsOf,
) -> tuple[list[Theta], Counts]:
    """Each trade's, and the counts. A near date makes for a short and noisy step, so a trade that
    has one does not share its step with those that have none.
    """
    steps, groups = [], defaultdict(list)
    for i, trade in enumerate(pricing.trades):
        wait = _next_date(model, some_of(pricing, [i]), 0)
        steps.append(min(_LONGEST_STEP, wait * _SHARE_OF_WAIT, trade.expiry * _SHARE_OF_LIFE))
        groups[int(np.log(_LONGEST_STEP / steps[i]) / np.log(_RUNG))].append(i)
    results, counts = dict[int, Theta](), []
    for group in groups.values():
        own, step = some_of(pricing, group), min(steps[i] for i in group)
        watches = any(one.every_step or own.grid.windows[one] for one in own.trades)
        waits = [step / 2, step, *[_DAY] * (step < _DAY)]
        later = [Elapsed(wait, _next_date(model, own, wait)) for wait in waits]
        scenarios, limited = zip(*(passing(model, smiles, e, watches) for e in later), strict=True)
        changes, repairs = replications_of(tuple(group)).changes([scenarios])
        rate = (4 * changes[:, 0] - changes[:, 1]) / step
        # Within the step no date passes, so the parabola through the two changes holds.
        one_day = changes[:, 2] if step < _DAY else rate * _DAY
        one_day = one_day + (step >= _DAY) * (changes[:, 1] - rate * step) * (_DAY / step) ** 2
        for column, i in enumerate(group):
            results[i] = Theta(pooled(rate[:, column]), pooled(one_day[:, column]))
        counts += [repairs, {"limited_vol_shifts": sum(limited)}]
    return [results[i] for i in range(len(steps))], add_counts(counts)


def passing(
    model: CalibratedModel, smiles: Sequence[Smile], elapsed: Elapsed, watches: bool = True
) -> tuple[Scenario, int]:
    """Time passes, and each quote keeps its vol. The second result counts the nodes that cannot.

    `watches` says whether any trade sees the spot before the next date.
    """
    scenario, vols, limited, years = Scenario(elapsed=elapsed), {}, 0, elapsed.years
    for number, smile in enumerate(smiles):
        # The spot has not grown into its forward, so every F − D is off by one factor.
        far = max(float(smile.t[-1, 0]), 1.0)
        shortfall = scenario.curves(model, number).log_pure_forward(far - years)
        shortfall -= smile.dynamics.curves.log_pure_forward(far)
        # A shortened step ends on a later date than it did, and takes that date's vols. No date
        # before the first expiry has a quote, and there the vols keep their place in the steps.
        first_quote = max(smile.expiries[0], elapsed.next_date * _EARLIEST_DATE_KEPT[watches])
        kept = replace(elapsed, next_date=min(first_quote, elapsed.next_date))
        delay = years * (kept.share(smile.t) - elapsed.share(smile.t))
        drift = delay * smile.term_slope() + smile.forward_move(shortfall)
        # Each step keeps the variance of a shorter one, and its vols follow what is left over.
        times = smile.dynamics.leverage.times
        shortening = (np.diff(elapsed.later(times)) / np.diff(times))[:, None]
        change = 2 * smile.response(years * elapsed.share(smile.t) * smile.decay_move() + drift)
        change[smile.steps :] = shortening[smile.steps :] - 1
        excess = (1 + change) / shortening - 1
        limited += int(np.count_nonzero(np.abs(excess) > MOST_CHANGE))
        vols[number] = np.sqrt(1 + np.clip(excess, -MOST_CHANGE, MOST_CHANGE)) - 1
    return replace(scenario, vols=vols), limited


def _next_date(model: CalibratedModel, pricing: Pricing, after: float) -> float:
    """The first time later than `after` at which a trade observes, or the model jumps."""
    dates = [jumps_of(asset) for asset in model.assets]
    for trade in pricing.trades:
        windows = pricing.grid.windows[trade]
        ends = [time for window in windows for time in (window.opens, window.closes)]
        dates.append(np.array([*trade.dates, trade.expiry, *ends]))
    times = np.concatenate(dates)
    later = times[times > after + SAME_TIME]
    return float(later.min()) if later.size else 2 * after
