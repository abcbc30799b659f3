"""The error that bad input raises, and the checks that raise it."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Input that cannot be used. The message names the value, its place and the remedy."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file, a trade or another `place` before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a float if it is finite and within the bounds given."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; give a finite number.")
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"{name} is {number:g}; give a value above {above:g}.")
    if at_least is not None and number < at_least:
        raise InputError(f"{name} is {number:g}; give a value of at least {at_least:g}.")
    if at_most is not None and number > at_most:
        raise InputError(f"{name} is {number:g}; give a value of at most {at_most:g}.")
    return number


def require_integer(name: str, value: object, *, at_least: int, at_most: int | None = None) -> int:
    """Return `value` as an int if it is a whole number within the bounds, such as 1e6."""
    if isinstance(value, Real) and not isinstance(value, Integral) and float(value).is_integer():
        value = int(float(value))
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} is {value!r}; give a whole number.")
    number = int(value)
    if number < at_least:
        raise InputError(f"{name} is {number}; give at least {at_least:,}.")
    if at_most is not None and number > at_most:
        raise InputError(f"{name} is {number}; give at most {at_most:,}.")
    return number


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}.")
    return value


def require_switch(name: str, value: object) -> None:
    """Refuse what is neither true nor false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} is {value!r}; give true or false.")


def require_text(name: str, value: object) -> None:
    """Refuse what is not text."""
    if not isinstance(value, str):
        raise InputError(f"{name} is {value!r}; give text in quotes.")


def plain_word(word: object) -> str:
    """A word without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-‐‑–—]", "", unicodedata.normalize("NFKC", str(word))).casefold()


def match_word(subject: str, word: object, choices: Collection[str]) -> str:
    """The one of `choices` that `word` spells."""
    spellings = {plain_word(choice): choice for choice in choices}
    if isinstance(word, str) and plain_word(word) in spellings:
        return spellings[plain_word(word)]
    raise InputError(f"{subject} {word!r}; {suggestion(word, choices)}")


def suggestion(word: object, choices: Collection[str]) -> str:
    """The remedy for a word that is none of `choices`."""
    spellings = {plain_word(choice): choice for choice in choices}
    near = get_close_matches(plain_word(word), spellings, n=1)
    advice = f"did you mean {spellings[near[0]]!r}? Choose" if near else "choose"
    return f"{advice} from {', '.join(choices)}."
