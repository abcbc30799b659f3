"""The curves, the parameters and the trades a little later, with the spots where they are.

The later model must share its noise with today's, so it has as many steps. Those before the next
date on which anything happens, T₁, are shortened to make up the time τ that has passed:

    later(t) = t − τ · min(t / T₁, 1)
"""

from __future__ import annotations

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.dynamics.hull_white import HullWhite
from gpu_lsv.dynamics.lognormal import ForwardVariance
from gpu_lsv.market.curves import Curves, linear_from_zero
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.prices import Pricing

_NEAR_FORWARD = 0.1
"""In years. A forward that is nearer differs from the spot more by the moments at which the two
were quoted than by any carry."""
_CARRY_SPAN = 1 / 12  # long enough to average over weekends and the noise of daily forwards


@dataclass(frozen=True)
class Elapsed:
    """So many `years` pass, and are taken out of the time up to `next_date`."""

    years: float
    next_date: float

    def share(self, t: Any) -> Any:
        """How much of the elapsed time is taken out by `t`."""
        return np.minimum(t / self.next_date, 1)

    def later(self, t: Any) -> Any:
        """The later model's time for today's `t`."""
        return t - self.years * self.share(t)


def later_parameters(value: Any, elapsed: Elapsed) -> Any:
    """Whatever is given by expiry keeps its dates. The factor starts where it does today."""
    if isinstance(value, ByExpiry | ForwardVariance):
        return replace(value, expiry=elapsed.later(value.expiry))
    if not (isinstance(value, BuiltinFactor | HullWhite) and is_dataclass(value)):
        return value
    own: Any = value
    return replace(
        own, **{f.name: later_parameters(getattr(own, f.name), elapsed) for f in fields(own)}
    )


def later_curves(curves: Curves, years: float, is_future: bool = False) -> Curves:
    """The same forward rates and dividends on each date. The spot drops by those that it passes."""
    ahead = curves.times[curves.times > years + SAME_TIME]
    nodes, spot, paid = (
        ahead if ahead.size else np.array([years + 1]),
        curves.spot,
        curves.dividends,
    )
    if paid is not None:
        passed = int(paid.paid_by(years))
        for cash, share in zip(paid.cash[:passed], paid.proportional[:passed], strict=True):
            spot = spot * (1 - share) - cash
        rest = {name: column[passed:] for name, column in vars(paid).items()}
        rest["ex_date"] = rest["ex_date"] - years
        paid = Dividends(**rest) if rest["ex_date"].size else None
    discounts = linear_from_zero(np.append(years, nodes), curves.times, curves.log_discounts)
    lost_growth = 0.0 if is_future else _growth_by(curves, years)
    return Curves(
        spot=spot,
        times=nodes - years,
        log_forwards=linear_from_zero(nodes, curves.times, curves.log_forwards) - lost_growth,
        log_discounts=discounts[1:] - discounts[0],
        dividends=paid,
    )


def _growth_by(curves: Curves, years: float) -> float:
    """The carry that a spot which stands still for `years` fails to earn."""
    span = np.array([0, years])
    if curves.times.size > 1 and curves.times[0] < _NEAR_FORWARD:
        span = curves.times[0] + np.array([0, _CARRY_SPAN])
    start, end = linear_from_zero(span, curves.times, curves.log_forwards)
    return float((end - start) / (span[1] - span[0]) * years)


def later_pricing(today: Pricing, elapsed: Elapsed) -> Pricing:
    """The trades after that time, on the same steps. Fixings that pass take today's spots."""
    grid, history = today.grid, today.trades[0].terms.history
    book = Book(trades=tuple(today.trades), history=history, notes=()).later(elapsed.years)
    trades = {
        old: replace(new, expiry=float(elapsed.later(old.expiry))) if new.ending else new
        for old, new in zip(today.trades, book.trades, strict=True)
    }
    windows = {
        new: [
            replace(
                one, opens=float(elapsed.later(one.opens)), closes=float(elapsed.later(one.closes))
            )
            for one in grid.windows[old]
        ]
        for old, new in trades.items()
    }
    untraced = {trades[old]: why for old, why in grid.untraced.items() if old in trades}
    times = elapsed.later(grid.times)
    later = replace(grid, times=times, windows=windows, untraced=untraced, programs={})
    return Pricing(trades=list(trades.values()), grid=later)
