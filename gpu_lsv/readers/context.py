"""The options of one reading, and the record of what it understood."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from gpu_lsv.errors import InputError
from gpu_lsv.market.quotes import Reading
from gpu_lsv.readers.keywords import flag, require_options

# These settle how something is spelled. A script may pass them for every file, needed or not.
_HARMLESS_IF_UNUSED = {
    "date",
    "date_order",
    "decimal_mark",
    "encoding",
    "rate_unit",
    "expiry_unit",
    "utc_offset",
}


Standing = Literal["usual", "open", "doubtful"]


@dataclass(frozen=True, kw_only=True)
class Assumption:
    """A choice that a reader made because neither the file nor the user did.

    `option` settles it, and `question` completes "The file does not say ...". A "usual" choice
    is the market's convention, and stands unless the file contradicts it. An "open" one is a
    warning if an alternative would move the quotes, and a "doubtful" one even if none would.
    """

    option: str
    question: str
    taken: object
    alternatives: tuple[object, ...]
    standing: Standing


class Context:
    """Hands out options, remembers which were asked for, and collects the summary.

    The `options` are keywords of `read_quotes`.
    """

    def __init__(self, **options: Any) -> None:
        self._options, self._trials = require_options(**options), dict[str, object]()
        self.assumptions: dict[str, Assumption] = {}
        self.misfits: dict[str, float] = {}  # of each test against the file, in its tolerances
        self._unused = list(self._options)
        self.date: datetime.date | None = None
        self.time_of_day: float | None = None  # of the quotes, in days after midnight UTC
        self.futures = False  # whether each expiry has an underlying of its own
        self.details: dict[str, str] = {}
        self.dropped: Counter[str] = Counter()
        self.warnings: list[str] = []

    def option(self, name: str) -> Any:
        """The value of an option, or None. It now counts as used."""
        if name in self._unused:
            self._unused.remove(name)
        return self.peek(name)

    def peek(self, name: str) -> Any:
        """The value of an option, or None, without counting it as used."""
        return self._options.get(name)

    def assume(
        self, option: str, question: str, *choices: object, standing: Standing = "open"
    ) -> Any:
        """The option's value if it was given. Otherwise the first of `choices`, on record."""
        if (given := self.option(option)) is not None:
            return given
        self.assumptions[option] = Assumption(
            option=option,
            question=question,
            taken=choices[0],
            alternatives=choices[1:],
            standing=standing,
        )
        return self._trials.get(option, choices[0])

    def branch(self, trials: Mapping[str, object]) -> Context:
        """A copy for one more reading, which takes `trials`, by option, in place of assumptions."""
        twin = Context(**self._options)
        twin._unused, twin.details = list(self._unused), dict(self.details)
        twin.warnings, twin._trials = list(self.warnings), dict(trials)
        return twin

    def is_unused(self, name: str) -> bool:
        """Whether an option was given and nothing has asked for it yet."""
        return name in self._unused

    def has(self, name: str) -> bool:
        return self.peek(name) is not None

    def overrule(self, name: str, reason: str) -> None:
        """Warn, if the option was given, that it has no effect."""
        if self.option(name) is not None:
            self.warnings.append(f"{flag(name)} was not used: {reason}.")

    def on_futures(self, reason: str) -> None:
        """Record that each expiry has an underlying of its own, and what that means for prices."""
        self.futures = True
        self.details["underlying"] = f"a future for each expiry, {reason}"
        self.warnings.append(
            "These are options on futures, each expiry with its own forward. The model drives all "
            "expiries with one process, so the futures move together: a product that depends on "
            "several of them misses their decorrelation."
        )

    def drop(self, reason: str, count: Any) -> None:
        if count:
            self.dropped[reason] += int(count)

    def finish(self, layout: str, verdicts: Mapping[str, str] | None = None) -> Reading:
        """The summary. An option that nothing asked for is refused, or named in a warning."""
        for name in list(self._unused):
            if name not in _HARMLESS_IF_UNUSED:
                raise InputError(f"{flag(name)} does not apply to this {layout}; leave it out.")
            self.overrule(name, f"nothing in this {layout} depends on it")
        return Reading(
            layout=layout,
            date=self.date.isoformat() if self.date else None,
            details=self.details,
            assumptions=dict(verdicts or {}),
            dropped=dict(self.dropped),
            warnings=tuple(self.warnings),
        )
