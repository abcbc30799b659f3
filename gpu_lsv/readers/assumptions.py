"""Weigh what a reader assumed, by reading the table again under each alternative.

Each reading is tested against whatever else the file holds (see `evidence`). One that fails where
another passes is ruled out. If several are left, and they differ by more than the quotes' noise,
the question is open, and a warning names the flag that settles it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_lsv.errors import InputError
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.arbitrage import find_arbitrage
from gpu_lsv.readers.context import Assumption, Context
from gpu_lsv.readers.keywords import flag
from gpu_lsv.readers.tables.evidence import OWN_FIGURES, vols_agree

_LEAST_VOL_NOISE = 0.001  # also that of a quote with no spread
_FORWARD_NOISE = 0.001
_SPOT_NOISE = 0.005  # a file's own spot is often this stale


@dataclass(frozen=True, eq=False)
class Attempt:
    """One reading of a table."""

    quotes: Quotes
    layout: str
    context: Context

    @cached_property
    def misfits(self) -> dict[str, float]:
        """Those of the context, and the arbitrages, each of which is a failure."""
        arbitrages = sum(one.beyond_spread for one in find_arbitrage(self.quotes))
        return self.context.misfits | {"freedom from arbitrage": 2.0 * arbitrages}

    def advantages(self, other: Attempt) -> list[str]:
        """The tests that `other` fails, and that this one passes or misses by a tenth as much."""
        return [
            test
            for test, own in self.misfits.items()
            if other.misfits.get(test, 0) > max(1, 2 * own if own <= 1 else 10 * own)
        ]

    def beats(self, other: Attempt) -> bool:
        return bool(self.advantages(other)) and not other.advantages(self)


def weigh(read: Callable[[Mapping[str, object]], Attempt]) -> tuple[Attempt, dict[str, str]]:
    """The best reading, with its warnings, and the verdict on each of its assumptions by flag.

    `read` takes the alternatives to try, by option.
    """
    trials: dict[str, object] = {}
    best, verdicts, warnings = read(trials), {}, []
    for assumption in list(best.context.assumptions.values()):
        option, attempts = assumption.option, {assumption.taken: best}
        if assumption.standing != "usual" or (assumption.alternatives and _fails(best)):
            for value in assumption.alternatives:
                with suppress(InputError):  # what cannot be read is no alternative
                    attempts[value] = read(trials | {option: value})
        left = {
            value: attempt
            for value, attempt in attempts.items()
            if not any(other.beats(attempt) for other in attempts.values())
        } or attempts
        trials[option], best = next(iter(left.items()))
        grounds, doubt = _verdict(assumption, trials[option], attempts, left)
        verdicts[flag(option)] = f"{_shown(trials[option])}, {grounds}"
        if doubt:
            warnings.append(
                f"The file does not say {assumption.question}. It was read as with {flag(option)} "
                f"{_shown(trials[option])}{doubt}. Give {flag(option)}."
            )
    best.context.warnings += warnings
    return best, verdicts


def _fails(attempt: Attempt) -> bool:
    """Arbitrage is too common in real quotes to put a convention in doubt."""
    return max(attempt.context.misfits.values(), default=0) > 1


def _verdict(
    assumption: Assumption,
    taken: object,
    attempts: dict[object, Attempt],
    left: dict[object, Attempt],
) -> tuple[str, str]:
    """The grounds for `taken`, and the doubt that remains as the end of a sentence, if any does."""
    best = attempts[taken]
    tests = list(dict.fromkeys(t for other in attempts.values() for t in best.advantages(other)))
    is_switched = taken != assumption.taken
    if assumption.standing == "usual" and not is_switched:
        return "as is usual", ""
    moves = {v: _move(best.quotes, other.quotes) for v, other in left.items() if v != taken}
    rival = max(moves, key=lambda value: moves[value][0], default=None)
    shown = f"by the test of {_listed(tests)}"
    if rival is not None and moves[rival][0] > 1:
        rivals = _listed((_shown(value) for value in moves if moves[value][0] > 1), "or")
        return f"or else {rivals}", f", but {rivals} would move {moves[rival][1]}"
    if is_switched and not set(tests) & set(OWN_FIGURES):
        return shown, f", since {_shown(assumption.taken)} fails the test of {_listed(tests)}"
    if assumption.standing == "doubtful" and not set(tests) & set(OWN_FIGURES):
        if vols_agree(best.context):
            return "as the file's prices and vols agree", ""
        return "with nothing to confirm it", ", which nothing in it confirms"
    if moves:
        return "which hardly moves the quotes", ""
    return shown if tests else "as no other can be read", ""


def _move(quotes: Quotes, other: Quotes) -> tuple[float, str]:
    """The largest difference between two readings in units of the noise, and in words."""
    noise = np.full(len(quotes), _LEAST_VOL_NOISE)
    if quotes.bid_vol is not None and quotes.ask_vol is not None:
        noise = np.fmax(noise, (quotes.ask_vol - quotes.bid_vol) / 2)
    spot = abs(other.curves.spot / quotes.curves.spot - 1)
    moves, core = [(spot / _SPOT_NOISE, f"the spot by {spot:.1%}")], quotes.core
    # An alternative may shift the expiries, or let the first expire, so they pair from the last.
    ours, theirs = (np.unique(each.expiry)[::-1] for each in (quotes, other))
    for expiry, twin in zip(ours, theirs, strict=False):
        forward = abs(float(other.curves.forward(twin) / quotes.curves.forward(expiry)) - 1)
        moves.append((forward / _FORWARD_NOISE, f"a forward by up to {forward:.1%}"))
        rows, smile = core & (quotes.expiry == expiry), other.select(other.expiry == twin)
        order = np.argsort(smile.strike)
        vol = np.interp(
            quotes.strike[rows], smile.strike[order], smile.implied_vol[order], np.nan, np.nan
        )
        gap = np.nan_to_num(np.abs(vol - quotes.implied_vol[rows]))
        if gap.size:
            worst = int(np.argmax(gap / noise[rows]))
            moves.append(
                (gap[worst] / noise[rows][worst], f"a vol by up to {1e4 * gap[worst]:.0f} bp")
            )
    return max(moves)


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _listed(words: Iterable[str], last: str = "and") -> str:
    *first, final = [*words] or [""]
    return f"{', '.join(first)} {last} {final}" if first else final
