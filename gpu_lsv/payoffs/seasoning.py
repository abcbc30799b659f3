"""What has become of a trade by today: its own methods are run on its past fixings."""

from __future__ import annotations

import numpy as np

from gpu_lsv.dates.years import SAME_TIME, SHORTEST
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.account import Replay
from gpu_lsv.payoffs.terms import Terms
from gpu_lsv.payoffs.trade import Seasoning
from gpu_lsv.payoffs.underlying import COMBINATIONS


def season(terms: Terms) -> Seasoning:
    """Check the fixings, and learn whether the trade has ended. Warnings join its notes."""
    if terms.is_settled:
        return Seasoning(ending=f"expired on {terms.timeline.show(terms.expiry)}")
    _ = terms.underlying, terms.initial  # refuse bad ones here, where the trade has its label
    # From today on a user's payoff may read the model, which is not at hand here.
    is_fixed = terms.has_past and (terms.is_built_in or 0 in terms.history.times)
    if terms.start < 0 or terms.expiry < terms.now + SHORTEST / 2 or is_fixed:
        return _replay_past(terms)
    return Seasoning(times=_past_times(terms))


def depends_on_its_start(terms: Terms) -> tuple[bool, bool]:
    """For a trade that starts today: whether it then opens a corridor, and reads the spot."""
    replay = Replay(terms, None)
    try:
        replay.start()
    except Exception:  # it needs the model, or the paths of a device
        return False, True
    is_performance = terms.underlying is not None and terms.underlying.kind in COMBINATIONS
    watched = [one._window.opens for one in replay.ledger.corridors]
    watches = not all(map(terms.watches_whole_day, watched))
    return watches, replay.ledger.past.has_read_spot or is_performance


def _past_times(terms: Terms) -> tuple[float, ...]:
    """The observations up to now. A continuous one looks at every day that has a fixing."""
    if not terms.has_past:
        return ()
    times = {time for time in terms.dates if time <= terms.now + SAME_TIME}
    if terms.every_step:
        history, last = terms.history, min(terms.now, terms.expiry)
        span = history.span(terms.start, min(last, -2 * SAME_TIME))
        complete = np.isfinite(history.closes[list(_assets(terms)), span]).all(axis=0)
        days = {*history.times[span][complete].tolist(), min(last, 0.0), last}
        times |= {time for time in days if time > terms.start + SAME_TIME}
    return tuple(sorted(times))


def _assets(terms: Terms) -> tuple[int, ...]:
    everything = tuple(range(len(terms.history.assets)))
    return everything if terms.underlying is None else terms.underlying.reads


def _replay_past(terms: Terms) -> Seasoning:
    if terms.start_is_guessed and terms.is_built_in:
        terms.product.check_unknown_start()
    replay = Replay(terms, None)
    ledger, past = replay.ledger, replay.ledger.past
    replay.start()
    if terms.start_is_guessed and (
        ledger.corridors or (past.has_read_spot and terms.initial is None)
    ):
        terms.notes.append(
            f"it has no start_date, so it is taken to have started on its first date, "
            f"{terms.timeline.show(terms.start)}."
        )
    past.has_read_spot, seen = False, []
    for time in _past_times(terms):
        if _holds(replay, "ended") or (_holds(replay, "touched") and not terms.every_step):
            break
        replay.observe_past(time)
        seen.append(time)
    past.time = min(terms.now, terms.expiry)
    ending = _ending(replay)
    if ending is None:
        return Seasoning(times=tuple(seen))
    amounts = [(due, _number(amount)) for due, amount in ledger.unpaid]
    return Seasoning(ending=ending, payments=tuple(one for one in amounts if one[1]))


def _holds(replay: Replay, question: str) -> bool:
    """What the product's method `ended` or `touched` says, if it has one."""
    method = getattr(replay.terms.product, question, None)
    if not callable(method) or (question == "touched" and not replay.terms.is_built_in):
        return False
    return bool(np.all(method(replay.state)))


def _ending(replay: Replay) -> str | None:
    """How the trade ended, once its last payment is added to the others. None if it is alive."""
    terms, past, show = replay.terms, replay.ledger.past, replay.terms.timeline.show
    touches = [past.first_touch(one._window, past.time) for one in replay.ledger.corridors]
    touch = min((time for time in touches if time is not None), default=None)
    is_touched, has_ended = _holds(replay, "touched"), _holds(replay, "ended")
    when = show(touch if is_touched and touch is not None else past.last_observed)
    if not has_ended:
        _check_continuous_past(replay, touches)
        if is_touched or touch is not None:
            when = show(past.last_observed if touch is None else touch)
            terms.notes.append(f"its barrier was touched on {when}.")
    expires = terms.expiry <= terms.now + SAME_TIME
    if has_ended or expires:
        # Nothing that an ended trade pays depends on the spot, so any will do.
        past.time, past.stand_in = terms.expiry, terms.history.spots if has_ended else None
        replay.expire()
    _note_todays_fixing(replay, expires and not has_ended)
    if has_ended:
        return f"{getattr(terms.product, 'ENDING', 'ended')} on {when}"
    return f"expired on {show(terms.expiry)}" if expires else None


def _check_continuous_past(replay: Replay, touches: list[float | None]) -> None:
    terms, history = replay.terms, replay.terms.history
    pairs = zip(replay.ledger.corridors, touches, strict=True)
    windows = [corridor._window for corridor, touch in pairs if touch is None]
    stretches = [(one.underlying.reads, one.opens, one.closes) for one in windows]
    if terms.every_step and replay.ledger.past.has_read_spot:
        stretches.append((_assets(terms), terms.start, terms.expiry))
    for assets, first, last in stretches:
        terms.notes += history.require_daily(assets, first, last, terms.timeline)
    for window in windows:
        if history.first_touch(window, window.opens, whole_day=True) is not None:
            terms.notes.append(
                f"its barrier lies within the range of {terms.timeline.show(window.opens)}, but "
                "is watched only from that day's fixing on; if the whole day counts, give a window."
            )


def _note_todays_fixing(replay: Replay, expires: bool) -> None:
    terms, past = replay.terms, replay.ledger.past
    observed = past.has_read_spot and not terms.every_step and past.last_observed == 0
    fixes_today = (observed and 0 in terms.dates) or (expires and terms.expiry == 0)
    is_missing = np.isnan(terms.history.fixed_at(0.0)[list(_assets(terms))]).any()
    if fixes_today and terms.has_dates and is_missing:
        terms.notes.append(
            f"today's fixing, of {terms.history.today}, is not given, so the spot stands in for it."
        )


def _number(amount: object) -> float:
    values = np.asarray(amount, float).ravel()
    if values.size != 1 or not np.isfinite(values[0]):
        raise InputError(f"it pays {amount!r} on its past fixings; give one finite number a path.")
    return float(values[0])
