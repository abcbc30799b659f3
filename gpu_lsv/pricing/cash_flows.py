"""What was booked: each date of a trade, what happens on it, and what it is expected to pay."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import CONTINUOUS
from gpu_lsv.dates.years import DAYS_PER_YEAR, SAME_TIME, SHORTEST
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.payoffs.trade import ENDINGS, PAYMENTS, Trade
from gpu_lsv.pricing.book import Book
from gpu_lsv.pricing.exercise.longstaff_schwartz import can_be_exercised
from gpu_lsv.pricing.exercise.survey import script_of
from gpu_lsv.pricing.options import RunOptions
from gpu_lsv.pricing.prices import columns_of
from gpu_lsv.products import Product
from gpu_lsv.products.script.script_product import Scripted
from gpu_lsv.text_table import text_table

_DENSE_DAYS, _RUN = 5, (3, 23)
"""Like dates that are so close share a line of the table, from three up to a month of them."""
_EXERCISE = "exercise"
_WIDEST_EVENTS = 44
"""In characters, so that the table fits a wide terminal."""


@dataclass(frozen=True, kw_only=True)
class CashFlow:
    """One date of a trade. The figures are None for a date in the past.

    Attributes:
        time, date: when it is fixed, in years from today, and the nearest day if today is known.
        payment_time, payment_date: when that is paid.
        events: what happens then.
        amount: the expected payment: `present_value` over the discount factor of its date.
        present_value, std_error: today's value of what is fixed since the date before, with its
            noise. The values add up to the price.
        ending_chance: that the trade ends early on this date, or since the one before.
        exercise_chance: the part of that which is by exercise or a call.
    """

    time: float
    date: datetime.date | None
    payment_time: float
    payment_date: datetime.date | None
    events: tuple[str, ...]
    amount: float | None = None
    present_value: float | None = None
    std_error: float | None = None
    ending_chance: float | None = None
    exercise_chance: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CashFlows:
    """A trade date by date, under the pricing measure.

    Attributes:
        flows: a `CashFlow` for each date, in order.
        throughout: what is watched between the dates.
        ended: how the trade ended, or None while it is alive.
        warnings: what a reader should know.
    """

    flows: tuple[CashFlow, ...]
    throughout: tuple[str, ...]
    ended: str | None = None
    warnings: tuple[str, ...] = ()

    def figures(self) -> dict[str, list[dict[str, object]]]:
        """The dates as plain data, under the names of `gpu-lsv price --json`."""
        days = ("date", "payment_date")
        rows = [asdict(one) | {key: _day(getattr(one, key)) for key in days} for one in self.flows]
        return {"cash_flows": rows}

    def table(self) -> str:
        """One line for each date, or run of like dates. Many events go on in lines of their own."""
        rows = [line for run in _runs(self.flows) for line in _lines(run)]
        total = sum(one.present_value or 0.0 for one in self.flows)
        rows.append(
            dict.fromkeys(rows[0] if rows else (), "") | {"date": "total", "value": _money(total)}
        )
        columns = [key for key in rows[-1] if any(row[key] for row in rows)]
        lines = text_table([columns, *([row[key] for key in columns] for row in rows)], left=2)
        return "\n".join([lines, *(f"Throughout: {one}" for one in self.throughout)])

    def __repr__(self) -> str:
        return "\n".join([self.table(), *self.warnings])


def cash_flows_of(joint: JointDynamics, book: Book, run: RunOptions) -> list[CashFlows]:
    """Each trade's dates and expected payments, all from one pass."""
    dates = [_dates(trade) for trade in book.trades]
    measures = [_measures(trade, own) for trade, own in zip(book.trades, dates, strict=True)]
    split = [trade for own in measures for trade in own.values()]
    found, warnings = columns_of(joint, split, PAYMENTS, run)
    results = []
    for trade, own, measured in zip(book.trades, dates, measures, strict=True):
        columns = {name: found[one] for name, one in measured.items()}
        flows = _ended_flows(joint, trade) if trade.ending else _flows(joint, trade, own, columns)
        results.append(
            CashFlows(flows=tuple(flows), throughout=_throughout(trade), warnings=warnings)
        )
    return results


def _dates(trade: Trade) -> dict[float, list[str]]:
    """What happens at each time. Today is among them, for what is fixed and not yet paid."""
    terms, product = trade.terms, trade.terms.product
    if trade.ending:
        return {}
    entries = [(terms.start, "start"), (0.0, "")]
    if isinstance(product, Scripted):
        for one in product.agenda.dates:
            entries += [(one.time, product.source.summary(run.event)) for run in one.runs]
            entries += [
                (one.time, f"notice of {product.source.summary(n.event)}") for n in one.notices
            ]
    elif isinstance(product, Product):
        word = (product.SCHEDULE or "fixing").removesuffix("s")
        word = "window" if getattr(product, "monitoring", None) == CONTINUOUS else word
        entries += [(t, word) for t in terms.dates if word != "window" or t != terms.expiry]
    else:
        entries += [(time, "observation") for time in terms.dates]
    dates: dict[float, list[str]] = {}
    for time, what in sorted([*entries, (terms.expiry, "expiry")], key=lambda entry: entry[0]):
        last = next(reversed(dates), -np.inf)
        own = dates.setdefault(last if time < last + SHORTEST / 4 else time, [])
        own += [what] * bool(what and what not in own)
    return dates


def _measures(trade: Trade, dates: dict[float, list[str]]) -> dict[str, Trade]:
    split = tuple(max(time, 0.0) for time in dates if time >= -SAME_TIME)
    measures = {PAYMENTS: replace(trade, split=split)}
    if callable(getattr(trade.product, "ended", None)) and not trade.ending:
        measures[ENDINGS] = replace(trade, split=split, measure=ENDINGS)
    if can_be_exercised(trade):
        terms = trade.terms.with_product(script_of(trade).ending_by_exercise())
        measures[_EXERCISE] = replace(trade, split=split, measure=ENDINGS, terms=terms)
    # A built-in barrier says that it has ended only where a touch is certain.
    if getattr(trade.product, "monitoring", None) == CONTINUOUS:
        measures.pop(ENDINGS, None)
    return measures


def _flow(trade: Trade, time: float, due: float, events: Sequence[str]) -> CashFlow:
    timeline = trade.terms.timeline
    date, paid = (timeline.day(one) if timeline.today else None for one in (time, due))
    return CashFlow(time=time, date=date, payment_time=due, payment_date=paid, events=tuple(events))


def _flows(
    joint: JointDynamics,
    trade: Trade,
    dates: dict[float, list[str]],
    columns: dict[str, tuple[Floats, Floats]],
) -> Iterator[CashFlow]:
    timeline, (values, errors) = trade.terms.timeline, columns[PAYMENTS]
    for place, (time, events) in enumerate(dates.items(), len(values) - len(dates)):
        flow = _flow(trade, time, timeline.payment_time(time), events or ["fixed earlier"])
        if place < 0:
            yield flow
        elif events or values[place]:
            chances = (columns[key][0] if key in columns else None for key in (ENDINGS, _EXERCISE))
            ending, exercise = (None if one is None else float(one[place]) for one in chances)
            yield replace(
                flow,
                amount=float(values[place] / joint.paid_in.discount(flow.payment_time)),
                present_value=float(values[place]),
                std_error=float(errors[place]),
                ending_chance=ending,
                exercise_chance=exercise,
            )


def _ended_flows(joint: JointDynamics, trade: Trade) -> Iterator[CashFlow]:
    for due, amount in trade.past.payments:
        value = amount * float(joint.paid_in.discount(max(due, 0.0)))
        flow = _flow(trade, due, due, ["fixed earlier"])
        yield replace(flow, amount=amount, present_value=value, std_error=0.0)


def _throughout(trade: Trade) -> tuple[str, ...]:
    product = trade.terms.product
    if trade.ending:
        return ()
    if isinstance(product, Scripted):
        source = product.source
        barriers = (f"{source.summary(n)}, watched continuously" for n in source.barriers.events)
        return (*barriers, *(f"{source.summary(n)}, after each step" for n in source.stepwise))
    fields = vars(product).items() if isinstance(product, Product) else ()
    return tuple(f"continuous {name}" for name, value in fields if value == CONTINUOUS)


def _runs(flows: Sequence[CashFlow]) -> Iterator[Sequence[CashFlow]]:
    run: list[CashFlow] = []
    for flow in (*flows, None):
        goes_on = (
            flow is not None
            and 0 < len(run) < _RUN[1]
            and (flow.events, flow.amount is None) == (run[-1].events, run[-1].amount is None)
            and flow.time - run[-1].time < _DENSE_DAYS / DAYS_PER_YEAR
        )
        if not goes_on:
            yield from [run] if len(run) >= _RUN[0] else ([one] for one in run)
            run = []
        run += [flow] if flow is not None else []


def _lines(run: Sequence[CashFlow]) -> list[dict[str, str]]:
    line = _line(run)
    if len(line["what happens"]) <= _WIDEST_EVENTS:
        return [line]
    first, *others = run[0].events
    blank = dict.fromkeys(line, "")
    return [line | {"what happens": first}, *(blank | {"what happens": one} for one in others)]


def _line(run: Sequence[CashFlow]) -> dict[str, str]:
    first, last = run[0], run[-1]

    def total(name: str) -> float:
        return sum(getattr(one, name) or 0.0 for one in run)

    def when(time: float, date: datetime.date | None) -> str:
        return _day(date) or f"{time:.4f}"

    span = f" to {when(last.time, last.date)} ({len(run)})" * (len(run) > 1)
    is_later = last.payment_time > last.time + SAME_TIME and total("amount")
    ending, exercise = total("ending_chance"), total("exercise_chance")
    return {
        "date": when(first.time, first.date) + span,
        "what happens": ", ".join(first.events),
        "paid": when(last.payment_time, last.payment_date) if is_later else "",
        "expected": "past" if first.amount is None else _money(total("amount")),
        "value": _money(total("present_value")),
        "ends": f"{ending:.1%}" if ending > SAME_TIME else "",
        "by exercise": f"{exercise:.1%}" if exercise else "",
    }


def _money(amount: float) -> str:
    return "" if not amount else f"{amount:,.0f}" if abs(amount) >= 1e4 else f"{amount:#.5g}"


def _day(date: datetime.date | None) -> str | None:
    return None if date is None else date.isoformat()
