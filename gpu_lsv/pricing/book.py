"""Books products as trades: their dates become years, and their past is looked at."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gpu_lsv.dates.years import SAME_TIME, SHORTEST, time_in_words
from gpu_lsv.errors import InputError, naming
from gpu_lsv.model.currencies import Currencies
from gpu_lsv.model.local_correlation import Composition
from gpu_lsv.payoffs.history import History
from gpu_lsv.payoffs.protocol import labelled, require_payoff
from gpu_lsv.payoffs.seasoning import depends_on_its_start, season
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.trade import Seasoning, Trade
from gpu_lsv.products import VarianceSwap
from gpu_lsv.readers.fixings import read_fixings

Result = TypeVar("Result")

_NO_START = "it has no start_date, so it starts today, and the past fixings were not used for it."
_WATCHED_FROM_TODAY = (
    "it has an initial level but no start_date, so its barrier is watched only from today; give "
    "start_date and the fixings since."
)
_ADDED_BACK = (
    "dividends are added back to its returns; say add_dividends = true, or false to count their "
    "drops."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Book:
    """Trades as of one moment."""

    trades: tuple[Trade, ...]
    history: History
    notes: tuple[str, ...]
    """What concerns every trade."""

    def __post_init__(self) -> None:
        """A trade that has ended takes another's expiry, and so moves no other price."""
        idle = min((one.expiry for one in self.trades if one.ending is None), default=SHORTEST)
        trades = (replace(one, expiry=idle) if one.ending else one for one in self.trades)
        object.__setattr__(self, "trades", tuple(trades))

    def later(self, elapsed: float) -> Book:
        """The same trades `elapsed` years after today, with their times counted from then.

        The spots are taken not to move, so they are the fixings in between. What falls due in
        between is paid at once, so that a coupon makes no jump in theta.
        """
        trades = (_booked(one.label, one.product, self.history, elapsed) for one in self.trades)
        return replace(self, trades=tuple(trades))

    def annotate(self, results: Sequence[Result]) -> list[Result]:
        """The results, one for each trade, with the book's notes added to their `warnings`."""
        annotated = []
        for trade, result in zip(self.trades, results, strict=True):
            record: Any = result
            # An ended trade has no paths that pay, and needs no warning of that.
            own = () if trade.ending else record.warnings
            warnings = (*trade.notes, *own, *self.notes)
            annotated.append(replace(record, warnings=warnings, ended=trade.ending))
        return annotated


def book_of(
    products: Any,
    *,
    today: datetime.date | None,
    spots: float | Mapping[str, float],
    fixings: Any = None,
    has_dividends: bool = False,
    notes: Sequence[str] = (),
    currencies: Currencies | None = None,
    index: Composition | None = None,
) -> Book:
    """Turn dates into years from `today`, and replay each trade's past.

    - `products`: one payoff or a list of them.
    - `today`: the valuation date. With None, a product that has a date is refused.
    - `spots`: today's spot, or for a basket each asset's by its name.
    - `fixings`: whatever `read_fixings` takes.
    - `has_dividends`: whether the model has discrete dividends.
    - `notes`: further warnings for every result.
    - `currencies`, `index`: those of a basket, as in `JointDynamics`.
    """
    by_asset = spots if isinstance(spots, Mapping) else {"": spots}
    past = None if fixings is None else read_fixings(fixings)
    history = History(today, by_asset, past, currencies, index)
    trades = [_booked(label, product, history, 0.0) for label, product in labelled(products)]
    doubts, general = [_doubt_of_start(one.terms) for one in trades], [*notes, *history.notes]
    none_is_past = all(one.terms.start >= 0 for one in trades)
    if (history.times < 0).any() and none_is_past and not any(doubts):
        general.append("The past fixings were not used: no product has a date before today.")
    for number, (trade, doubt) in enumerate(zip(trades, doubts, strict=True)):
        is_silent = isinstance(trade.product, VarianceSwap) and trade.product.add_dividends is None
        own = [*doubt, *[_ADDED_BACK] * (has_dividends and is_silent)]
        trades[number] = replace(trade, notes=(*trade.notes, *(f"{trade.label}: {n}" for n in own)))
    return Book(trades=tuple(trades), history=history, notes=tuple(general))


def require_horizon(trades: Sequence[Trade], horizon: float) -> list[Trade]:
    """Return the trades, if none expires after a model's horizon."""
    for trade in trades:
        with naming(trade.label):
            require_reach(horizon, trade.expiry, trade.terms.timeline.expiry_day)
            if trade.reach > horizon + SAME_TIME:
                expiry = time_in_words(trade.expiry, trade.terms.timeline.today)
                raise InputError(
                    f"VIX at {expiry} looks 30 days further, to {trade.reach:.6g} years, and the "
                    f"calibrated horizon is {horizon:.6g}; take an earlier date, or calibrate with "
                    "a later horizon."
                )
    return list(trades)


def require_reach(horizon: float, expiry: float, day: datetime.date | None = None) -> None:
    """Refuse an expiry, which may be a `day`, after a model's horizon."""
    if expiry > horizon + SAME_TIME:
        when = f"{day}, in {expiry:.6g} years" if day else f"{expiry:.10g}"
        raise InputError(
            f"expiry is {when}, beyond the calibrated horizon of {horizon:.10g} years; shorten it, "
            "or calibrate with a later horizon."
        )


def _booked(label: str, product: Any, history: History, now: float) -> Trade:
    with naming(label):
        require_payoff(product)
        terms = Terms(product, history, now)
        past = season(terms)
    notes = [*([_ending_note(terms, past)] if past.ending else []), *dict.fromkeys(terms.notes)]
    return Trade(
        product=product,
        label=label,
        terms=terms,
        past=past,
        notes=tuple(f"{label}: {note}" for note in notes),
        expiry=terms.expiry - now,
    )


def _ending_note(terms: Terms, past: Seasoning) -> str:
    owed = [f"{amount:.8g} on {terms.timeline.show(due)}" for due, amount in past.payments]
    value = f"Its price is that of {', '.join(owed)}" if owed else "Nothing is left to pay"
    return f"the trade has ended: it {past.ending}. {value}."


def _doubt_of_start(terms: Terms) -> list[str]:
    """A warning if it gives no start, may well have begun earlier, and would then pay otherwise."""
    if terms.timeline.start is not None or terms.start != 0 or terms.is_settled:
        return []
    has_fixings, has_initial = (terms.history.times < 0).any(), terms.initial is not None
    if not has_fixings and not has_initial:
        return []
    watches, reads_spot = depends_on_its_start(terms)
    if terms.initial is not None and not has_fixings:
        has_moved = bool(np.any(np.nan_to_num(terms.initial - terms.history.spots)))
        return [_WATCHED_FROM_TODAY] * (watches and has_moved)
    return [_NO_START] * (terms.counts_from_start or watches or (reads_spot and not has_initial))
