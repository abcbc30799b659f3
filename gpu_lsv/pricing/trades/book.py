"""From products with dates and a past to payoffs in years, as the engine takes them."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from gpu_lsv.dates.schedule import ROUNDING, SHORTEST
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.fixings import read_fixings
from gpu_lsv.payoffs.history import History
from gpu_lsv.pricing.payoff import kind_of, labelled, require_payoff
from gpu_lsv.pricing.trades.replay import Past, look_back, past_times
from gpu_lsv.pricing.trades.terms import Terms
from gpu_lsv.pricing.trades.trade import EndedTrade, LiveTrade
from gpu_lsv.products import VarianceSwap

Result = TypeVar("Result")

_NO_START = "it has no start_date, so it starts today, and the past fixings were not used for it."
_ADDED_BACK = (
    "dividends are added back to its returns; say add_dividends = true, or false to count their "
    "drops."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Entry:
    """One trade of a book. `ending` says how it ended, and is None while it is alive."""

    product: Any
    label: str
    terms: Terms
    past: Past
    notes: tuple[str, ...]

    @property
    def ending(self) -> str | None:
        return self.past.ending


@dataclass(frozen=True, kw_only=True, eq=False)
class Book:
    """Trades as of one moment. `payoffs` has one for each, for `contracts_of`."""

    entries: tuple[Entry, ...]
    history: History
    notes: tuple[str, ...]
    """What concerns every trade."""

    @property
    def payoffs(self) -> list[Any]:
        # An ended trade takes an expiry that the time grid has anyway, so it moves no other price.
        alive = [one.terms.expiry - one.terms.now for one in self.entries if one.ending is None]
        return [_payoff(entry, min(alive, default=SHORTEST)) for entry in self.entries]

    def later(self, elapsed: float) -> Book:
        """The same trades `elapsed` years after today, with their times counted from then.

        The spots are taken not to move, so they are the fixings in between. What falls due in
        between is paid at once, so that a coupon makes no jump in theta.
        """
        products = [entry.product for entry in self.entries]
        return replace(self, entries=_entries(products, self.history, elapsed))

    def annotate(self, results: Sequence[Result]) -> list[Result]:
        """The results, one for each trade, with the book's notes added to their `warnings`."""
        annotated = []
        for entry, result in zip(self.entries, results, strict=True):
            record: Any = result
            # An ended trade has no paths that pay, and needs no warning of that.
            own = () if entry.ending else record.warnings
            warnings = (*entry.notes, *own, *self.notes)
            annotated.append(replace(record, warnings=warnings, ended=entry.ending))
        return annotated


def book_of(
    products: Any,
    *,
    today: datetime.date | None,
    spots: float | Mapping[str, float],
    fixings: Any = None,
    has_dividends: bool = False,
    notes: Sequence[str] = (),
) -> Book:
    """Turn dates into years from `today`, and replay each trade's past.

    - `products`: one payoff or a list of them.
    - `today`: the valuation date. With None, a product that has a date is refused.
    - `spots`: today's spot, or for a basket each asset's by its name.
    - `fixings`: whatever `read_fixings` takes.
    - `has_dividends`: whether the model has discrete dividends.
    - `notes`: further warnings for every result.
    """
    by_asset = spots if isinstance(spots, Mapping) else {"": spots}
    history = History(today, by_asset, None if fixings is None else read_fixings(fixings))
    entries = _entries(products, history, 0.0)
    general = [*notes, *history.notes]
    if (history.times < 0).any():
        doubtful = [_may_have_started(entry) for entry in entries]
        entries = tuple(
            _noted(e, _NO_START) if d else e for e, d in zip(entries, doubtful, strict=True)
        )
        if not any(doubtful) and all(entry.terms.start >= 0 for entry in entries):
            general.append("The past fixings were not used: no product has a date before today.")
    if has_dividends:
        entries = tuple(
            _noted(e, _ADDED_BACK) if _is_silent_on_dividends(e) else e for e in entries
        )
    return Book(entries=entries, history=history, notes=tuple(general))


def _entries(products: Any, history: History, now: float) -> tuple[Entry, ...]:
    entries = []
    for label, product in labelled(products):
        try:
            require_payoff(product)
            terms = Terms(product, history, now)
            past = Past(times=()) if _is_plain(terms, product) else _past(terms)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        notes = [*([_ending_note(terms, past)] if past.ending else []), *dict.fromkeys(terms.notes)]
        worded = tuple(f"{label}: {note}" for note in notes)
        entries.append(Entry(product=product, label=label, terms=terms, past=past, notes=worded))
    return tuple(entries)


def _past(terms: Terms) -> Past:
    if not terms.is_settled:
        _ = terms.underlying, terms.initial  # refuse bad ones here, where the trade has its label
    if terms.start < 0 or terms.expiry < terms.now + SHORTEST / 2:
        return look_back(terms)
    # From today on a user's payoff may read the model, which `look_back` does not have.
    is_fixed = terms.is_built_in or 0 in terms.history.times
    return look_back(terms) if terms.has_past and is_fixed else Past(times=past_times(terms))


def _ending_note(terms: Terms, past: Past) -> str:
    owed = [f"{amount:.8g} on {terms.timeline.show(due)}" for due, amount in past.payments]
    value = f"Its price is that of {', '.join(owed)}" if owed else "Nothing is left to pay"
    return f"the trade has ended: it {past.ending}. {value}."


def _may_have_started(entry: Entry) -> bool:
    """Whether its dates count from a start that it does not give."""
    product, terms = entry.product, entry.terms
    field = product.SCHEDULE if terms.is_built_in else "dates"
    is_counted = isinstance(getattr(product, field or "", None), str | int)
    has_no_start = terms.timeline.start is None and terms.start == 0
    return is_counted and has_no_start and getattr(product, "window", None) is None


def _is_silent_on_dividends(entry: Entry) -> bool:
    return isinstance(entry.product, VarianceSwap) and entry.product.add_dividends is None


def _noted(entry: Entry, note: str) -> Entry:
    return replace(entry, notes=(*entry.notes, f"{entry.label}: {note}"))


def _payoff(entry: Entry, idle_expiry: float) -> Any:
    terms = entry.terms
    if entry.ending is not None:
        return EndedTrade(
            TYPE=kind_of(entry.product),
            name=getattr(entry.product, "name", ""),
            expiry=idle_expiry,
            payments=tuple((due - terms.now, amount) for due, amount in entry.past.payments),
        )
    return entry.product if _is_plain(terms, entry.product) else LiveTrade(terms, entry.past.times)


def _is_plain(terms: Terms, product: Any) -> bool:
    """Whether the engine can take the product as it is: in years, on one asset, from today."""
    timeline, history = terms.timeline, terms.history
    in_years = product.is_in_years if terms.is_built_in else history.today is None
    if not in_years or history.is_basket or terms.now > ROUNDING or 0 in history.times:
        return False
    has_terms = timeline.start is not None or timeline.payment_lag or terms.initial is not None
    return not has_terms and terms.underlying is not None
