"""Runs a trade's own methods over its past fixings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.dates.schedule import ROUNDING
from gpu_lsv.errors import InputError
from gpu_lsv.pricing.trades.terms import Terms
from gpu_lsv.pricing.trades.trade_path import Life, TradePath


@dataclass(frozen=True, kw_only=True)
class Past:
    """What the fixings say of a trade."""

    times: tuple[float, ...]
    """The observations that its state depends on."""
    ending: str | None = None
    """How it ended, if it has."""
    payments: tuple[tuple[float, float], ...] = ()
    """If it has ended, the time and amount of what it has still to pay."""


def past_times(terms: Terms) -> tuple[float, ...]:
    """The observations up to now. A continuous one looks at every day that has a fixing."""
    if not terms.has_past:
        return ()
    times = {time for time in terms.dates if time <= terms.now + ROUNDING}
    if terms.every_step:
        history, last = terms.history, min(terms.now, terms.expiry)
        span = history.span(terms.start, min(last, -2 * ROUNDING))
        complete = np.isfinite(history.closes[list(_rows(terms)), span]).all(axis=0)
        days = {*history.times[span][complete].tolist(), min(last, 0.0), last}
        times |= {time for time in days if time > terms.start + ROUNDING}
    return tuple(sorted(times))


def _rows(terms: Terms) -> tuple[int, ...]:
    everything = tuple(range(len(terms.history.assets)))
    return everything if terms.underlying is None else terms.underlying.assets


def begin(life: Life, path: TradePath) -> None:
    """Start the trade, in the past or on the paths."""
    product = life.terms.product
    life.time = life.last_look = life.terms.start
    life.state = product.start(path) if hasattr(product, "start") else None
    life.started = True


def observe_past(life: Life, path: TradePath, time: float) -> None:
    """Show the trade the fixings of one time."""
    terms = life.terms
    life.time = time
    # A continuous path arrives at the spot, whatever today's fixing was.
    is_at_the_spot = terms.every_step and time >= 0 and terms.expiry > ROUNDING
    life.spots = terms.history.spots if is_at_the_spot else None
    life.state = terms.product.observe(life.state, path)
    life.last_look, life.spots = time, None


def look_back(terms: Terms) -> Past:
    """Replay the past on one path, to check the fixings and to learn whether the trade has ended.

    What a reader should know is added to the notes of `terms`.
    """
    timeline, product = terms.timeline, terms.product
    if terms.is_settled:
        return Past(times=(), ending=f"expired on {timeline.show(terms.expiry)}")
    if terms.start_is_guessed and terms.is_built_in:
        product.check_unknown_start()
    life = Life(terms=terms)
    path = TradePath(life, terms.underlying)
    begin(life, path)
    if terms.start_is_guessed and (
        life.corridors or (life.has_read_spot and terms.initial is None)
    ):
        terms.notes.append(
            f"it has no start_date, so it is taken to have started on its first date, "
            f"{timeline.show(terms.start)}."
        )
    life.has_read_spot = False
    seen = []
    for time in past_times(terms):
        if _holds(life, "ended") or (_holds(life, "touched") and not terms.every_step):
            break
        observe_past(life, path, time)
        seen.append(time)
    life.time = min(terms.now, terms.expiry)
    ending = _ending(life, path)
    if ending is None:
        return Past(times=tuple(seen))
    amounts = [(due, _number(amount)) for due, amount in life.payments]
    return Past(times=(), ending=ending, payments=tuple(one for one in amounts if one[1]))


def _holds(life: Life, question: str) -> bool:
    """What the product's method `ended` or `touched` says, if it has one."""
    terms = life.terms
    method = getattr(terms.product, question, None)
    if not callable(method) or (question == "touched" and not terms.is_built_in):
        return False
    return bool(np.all(method(life.state)))


def _ending(life: Life, path: TradePath) -> str | None:
    """How the trade ended, once its last payment is added to the others. None if it is alive."""
    terms, timeline = life.terms, life.terms.timeline
    touches = [one.first_touch(life.time) for one in life.corridors]
    touch = min((time for time in touches if time is not None), default=None)
    is_touched, has_ended = _holds(life, "touched"), _holds(life, "ended")
    when = timeline.show(touch if is_touched and touch is not None else life.last_look)
    if not has_ended:
        _check_continuous_past(life, touches)
        if is_touched or touch is not None:
            when = timeline.show(life.last_look if touch is None else touch)
            terms.notes.append(f"its barrier was touched on {when}.")
    expires = terms.expiry <= terms.now + ROUNDING
    if has_ended or expires:
        # Nothing that an ended trade pays depends on the spot, so any will do.
        life.time, life.spots = terms.expiry, terms.history.spots if has_ended else None
        path.pay(terms.product.payoff(life.state, path))
    _note_todays_fixing(life, expires and not has_ended)
    if has_ended:
        return f"{getattr(terms.product, 'ENDING', 'ended')} on {when}"
    return f"expired on {timeline.show(terms.expiry)}" if expires else None


def _check_continuous_past(life: Life, touches: list[float | None]) -> None:
    terms = life.terms
    stretches = [
        (corridor.underlying.assets, corridor.opened, corridor.closes)
        for corridor, touch in zip(life.corridors, touches, strict=True)
        if touch is None
    ]
    if terms.every_step and life.has_read_spot:
        stretches.append((_rows(terms), terms.start, terms.expiry))
    for rows, first, last in stretches:
        terms.notes += terms.history.require_daily(rows, first, last, terms.timeline)


def _note_todays_fixing(life: Life, expires: bool) -> None:
    terms = life.terms
    observed = life.has_read_spot and not terms.every_step and life.last_look == 0
    fixes_today = (observed and 0 in terms.dates) or (expires and terms.expiry == 0)
    if (
        fixes_today
        and terms.has_dates
        and np.isnan(terms.history.fixed_at(0.0)[list(_rows(terms))]).any()
    ):
        terms.notes.append(
            f"today's fixing, of {terms.history.today}, is not given, so the spot stands in for it."
        )


def _number(amount: object) -> float:
    values = np.asarray(amount, float).ravel()
    if values.size != 1 or not np.isfinite(values[0]):
        raise InputError(f"it pays {amount!r} on its past fixings; give one finite number a path.")
    return float(values[0])
