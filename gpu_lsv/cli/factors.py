"""From --model, --params and --closes to a volatility factor."""

from __future__ import annotations

import argparse
import datetime
from collections.abc import Mapping
from itertools import pairwise
from statistics import median
from typing import Any

from gpu_lsv.cli.flags import is_leader, warn
from gpu_lsv.cli.parameters import parse_parameters
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.dynamics.path_dependent import GuyonLekeufack
from gpu_lsv.errors import InputError
from gpu_lsv.model.default_factors import DEFAULTS, parameter_names
from gpu_lsv.model.default_factors import default_factor as default_factor
from gpu_lsv.model.default_factors import factor_for as factor_for
from gpu_lsv.readers.fixings import read_fixings

_SYNONYMS = {"h": "hurst", "vol_of_vol": "eta"}
_AVERAGES, _SPEEDS = ("r10", "r11", "r20", "r21"), ("lambda10", "lambda11", "lambda20", "lambda21")
_LONGEST_CLOSURE = 7  # days; New York was shut so long in September 2001


def parse_params(model: str, text: str | None) -> dict[str, Any]:
    """The values in "name=value,name=value", checked against the model's parameters."""
    if model not in DEFAULTS and text is None:
        raise InputError(f"--model {model} has no default parameters; give them with --params.")
    return parse_parameters("--params", text, model, parameter_names(model), _SYNONYMS)


def start_from_closes(
    args: argparse.Namespace, factor: Factor, params: Mapping[str, Any], today: str | None
) -> dict[str, float]:
    """The parameters that the history in --closes sets, if one was given."""
    if args.closes is None:
        return {}
    if not isinstance(factor, GuyonLekeufack):
        raise InputError(
            f"--closes starts a path-dependent factor, and --model is {args.model}; give --model "
            "guyon-lekeufack, or leave it out."
        )
    if given := [name for name in _AVERAGES if name in params]:
        raise InputError(f"--params gives {given[0]}, which --closes sets too; keep one.")
    fixings = read_fixings(args.closes, date_order=args.date_order, decimal_mark=args.decimal_mark)
    if len(fixings.by_asset) != 1:
        raise InputError(f"--closes has {', '.join(fixings.by_asset)}; keep the index's alone.")
    (by_day,) = fixings.by_asset.values()
    day = datetime.date.fromisoformat(today) if today else max(by_day)
    days = sorted(one for one in by_day if one <= day)
    if not days or (day - days[-1]).days > _LONGEST_CLOSURE:
        found = f"ends on {days[-1]}" if days else f"begins on {min(by_day)}"
        raise InputError(f"--closes {found}, and today is {day}; give the closes up to today.")
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    if gaps and median(gaps) > 1:
        raise InputError(f"--closes has a price every {median(gaps):g} days; give daily ones.")
    doubts = list(fixings.warnings)
    if gaps and max(gaps) > _LONGEST_CLOSURE:
        doubts.append(
            f"--closes has no price for {max(gaps)} days after {days[gaps.index(max(gaps))]}, and "
            "the move over them is taken for one day's."
        )
    warn(doubts if is_leader(args) else ())
    try:
        started = factor.after([by_day[one].price for one in days])
    except InputError as error:
        raise InputError(f"--closes: {error}") from None
    # The averages hold for these speeds alone, so a fit to VIX must not move the speeds either.
    return {name: getattr(started, name) for name in (*_AVERAGES, *_SPEEDS)}
