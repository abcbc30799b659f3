"""The flags that say how to read a file of quotes. Each is a keyword of `read_quotes`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

from gpu_lsv.errors import InputError

if TYPE_CHECKING:
    from os import PathLike

    from gpu_lsv.market.curves import Curves
    from gpu_lsv.market.quotes import Quotes


def _rate(text: str) -> float:
    """A decimal, or a percentage with its sign."""
    try:
        return float(Decimal(text[:-1]) / 100 if text.endswith("%") else text)
    except (InvalidOperation, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate; write 0.05 or 5%") from None


def _rate_or_curve(text: str) -> float | str:
    try:
        return _rate(text)
    except argparse.ArgumentTypeError:
        if text.strip("0123456789.,%+- "):
            return text
        raise


def _one_of(choices: str, meaning: str) -> dict[str, Any]:
    return {"choices": choices.split(), "type": str.lower, "help": meaning}


_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "market": {
        "spot": {"type": float, "metavar": "S", "help": "the underlying's price"},
        "forward": {"type": float, "metavar": "F", "help": "the forward of a single smile"},
        "rate": {
            "type": _rate_or_curve,
            "metavar": "R|CURVE",
            "help": "a continuous rate, or a file with expiry and zero_rate (FX: domestic)",
        },
        "dividend_yield": {
            "type": _rate,
            "metavar": "Q",
            "help": "a continuous yield (FX: the foreign rate)",
        },
        "dividends": {
            "metavar": "FILE",
            "help": "ex_date, cash and proportional (--dividend-yield is then the borrow)",
        },
        "date": {"metavar": "YYYY-MM-DD", "help": "the day of the quotes"},
        "exercise": _one_of("auto european american", "of a chain's options (default: auto)"),
        "underlying": _one_of("spot futures", "futures: each expiry has its own (default: found)"),
    },
    "reading (needed only when a message asks for one)": {
        "columns": {
            "metavar": "MEANING=NAME,...",
            "help": "name the columns of any layout, as in strike=K_PX,expiry=EXP",
        },
        "expiry": {"metavar": "DATE", "help": "the expiry of a file that has none"},
        "expiry_rule": {
            "type": str.lower,
            "metavar": "RULE",
            "help": "the day of a month given with none: third-wednesday, last-thursday, ...",
        },
        "smile_form": _one_of(
            "total-variance annual-variance bounded-power-law power-law",
            "what SVI's a and b give, or SSVI's eta and gamma",
        ),
        "utc_offset": {
            "type": float,
            "metavar": "HOURS",
            "help": "the market's time zone, for dates given as Unix times: 9 for Tokyo",
        },
        "strike_scale": {
            "type": float,
            "metavar": "X",
            "help": "multiplies the strikes: 0.001 if they are written times 1000",
        },
        "price_unit": _one_of("currency coin", "coin: prices are shares of the underlying"),
        "vol_unit": _one_of("decimal percent", "is a vol of 20%% written 0.2 or 20?"),
        "rate_unit": _one_of("decimal percent", "the same, for rates in files"),
        "expiry_unit": _one_of("years months days", "for expiries that are bare numbers"),
        "strike_unit": _one_of(
            "absolute percent ratio log call-delta put-delta",
            "strikes; moneyness as 90, 0.9 or ln(K/F); or deltas",
        ),
        "moneyness": _one_of("spot forward", "what moneyness is relative to (default: spot)"),
        "date_order": _one_of("day-first month-first", "for dates such as 03/04/2026"),
        "decimal_mark": _one_of("point comma", "for numbers such as 1,234"),
        "encoding": {"metavar": "NAME", "help": "the file's encoding, such as cp1251"},
        "sheet": {"metavar": "NAME", "help": "the worksheet, or the file in a zip archive"},
        "root": {"metavar": "ROOT[,ROOT]", "help": "the option roots or tickers to keep"},
    },
    "FX conventions": {
        "fx_delta": _one_of("spot forward", "the kind of delta (default: spot)"),
        "fx_forward_delta_after": {
            "type": float,
            "metavar": "T",
            "help": "spot deltas up to T years, and forward deltas beyond",
        },
        "fx_premium_adjusted": {
            "action": argparse.BooleanOptionalAction,
            "help": "whether deltas include the premium (default: no)",
        },
        "fx_atm": _one_of("delta-neutral forward spot", "the ATM strike (default: delta-neutral)"),
        "fx_strangle": _one_of("broker smile", "what a butterfly quotes (default: broker)"),
        "fx_point": {"type": float, "metavar": "X", "help": "one forward point, such as 0.0001"},
    },
}


_BUILTIN_OPTIONS = ("spot", "rate", "dividend_yield", "dividends", "date")
_BUILTIN_SPOT = 100.0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(args: argparse.Namespace) -> dict[str, Any]:
    values = {name: getattr(args, name) for options in _GROUPS.values() for name in options}
    return {name: value for name, value in values.items() if value is not None}


def add_market_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags to `parser`. Each defaults to None."""
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument(_flag(name), default=None, **settings)


def given_market_options(args: argparse.Namespace) -> list[str]:
    """The flags that the user gave, such as ["--spot", "--rate"]."""
    return [_flag(f"no_{name}" if value is False else name) for name, value in _given(args).items()]


def builtin_curves(args: argparse.Namespace) -> Curves:
    """The curves of the built-in surface, checked as a file's are. Warnings go to stderr."""
    from gpu_lsv.cli.flags import warn
    from gpu_lsv.readers.given import given_curves

    for flag in given_market_options(args):
        if flag not in map(_flag, _BUILTIN_OPTIONS):
            raise InputError(f"{flag} applies to a file of quotes; give QUOTES or leave it out.")
    keywords: dict[str, Any] = {"spot": _BUILTIN_SPOT} | _given(args)
    curves, warnings = given_curves(**keywords)
    warn(warnings)
    return curves


def builtin_date(args: argparse.Namespace) -> str | None:
    """--date as an ISO date, or None if it was not given."""
    from gpu_lsv.readers.tables.expiries import given_date

    return None if args.date is None else given_date(args.date, None).isoformat()


def quotes_from(path: str | PathLike[str], args: argparse.Namespace) -> Quotes:
    """The quotes in the file at `path`, read as the flags say."""
    from gpu_lsv.readers import read_quotes

    return read_quotes(path, **_given(args))


def as_read(quotes: Quotes) -> str:
    """How the file was understood, without the warnings, which a command prints apart."""
    return str(replace(quotes.reading, warnings=())) if quotes.reading else ""
