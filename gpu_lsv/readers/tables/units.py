"""Percent or decimal, and strikes or moneyness: stated if possible, inferred only if plain."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.readers.tables.headers import key_of, role_of, unit_of
from gpu_lsv.readers.tables.table import Numbers, Strip, Table
from gpu_lsv.readers.tables.titles import title_text

_DIVISOR = {"decimal": 1.0, "percent": 100.0, "basis points": 1e4}
# A median vol inside these ranges is believable both as a decimal and as a percentage.
DOUBTFUL_VOLS = (1.0, 4.0)
DOUBTFUL_FX_VOLS = (0.4, 2.0)  # pegged currencies trade below 1%
_LARGEST_DECIMAL_RATE = 0.2
_HIGHEST_VOL = 20.0
_OF_FORWARD = r"\bk ?/ ?f|\bf ?/ ?k|(forward|fwd)([ _-]?moneyness| ?/)|[%/] ?(of )?(forward|fwd)"
_OTHER_RATES = r"\b(annual(ly)? comp|semi|simple\b|par\b|swap|forward|fwd|act ?/ ?360)"
_INVERTED = r"(?<![a-z])([fs]|spot|fwd|forward) ?/ ?(k|strike)"


def as_decimals(numbers: Numbers, unit: str) -> Floats:
    """Values in `unit` as decimals. Those with their own percent sign already are.

    A column that is named as basis points is in those, whatever the unit of its neighbours.
    """
    unit = "basis points" if unit_of(numbers.strip.name) == "basis points" else unit
    return np.where(numbers.percent, numbers.values, numbers.values / _DIVISOR[unit])


def _bare(numbers: Numbers) -> Floats:
    return np.where(numbers.percent, np.nan, numbers.values)


def mid_of(table: Table, role: str, *, optional: bool) -> Numbers:
    """A quote's column, or the mean of its bid and ask columns."""
    if column := table.find(role):
        return table.numbers(column, optional=optional)
    bid, ask = (table.numbers(table.need(f"{role} {s}"), optional=optional) for s in ("bid", "ask"))
    ask.strip.require(bid.percent == ask.percent, "write it in the same way as the bid")
    ask.strip.require(~(ask.values < bid.values), "that is below the bid. Correct the row")
    table.context.details["forward points" if role == "points" else "vols"] = (
        "the mids of bids and asks"
    )
    return replace(bid, values=(bid.values + ask.values) / 2)


def read_vols(
    table: Table, columns: Sequence[Numbers], doubtful: tuple[float, float] = DOUBTFUL_VOLS
) -> tuple[Floats, str]:
    """Columns of vols in one unit: decimals of shape (rows, columns), and that unit."""
    for numbers in columns:
        numbers.strip.require(~(numbers.values <= 0), "give a vol above 0")
    given = table.context.option("vol_unit")
    unit = (
        given
        or _stated_unit(columns[0], doubtful[0])
        or _inferred_vol_unit(table, columns, doubtful)
    )
    vols = np.column_stack([as_decimals(numbers, unit) for numbers in columns])
    typical = float(np.nanmedian(vols))
    for numbers, vol in zip(columns, vols.T, strict=True):
        stray = (vol > max(10 * typical, 5)) | (vol < min(typical / 20, 0.01))
        numbers.strip.require(
            ~(stray & ~numbers.percent & (given is None)),
            f"that is out of line with vols of about {typical:.1%}, written in {unit}. "
            f"Use one unit throughout, or confirm with --vol-unit {unit}",
        )
        numbers.strip.require(
            ~(vol > _HIGHEST_VOL), f"that is above {_HIGHEST_VOL:.0%}. Check it and --vol-unit"
        )
    table.context.details["vols given in"] = unit
    return vols, unit


def _stated_unit(numbers: Numbers, smallest_percent: float) -> str | None:
    """The unit in a column's name. Sheets often say "%" above decimals, so values must agree."""
    name = numbers.strip.name
    if name == "market_vol":  # our own fit.csv
        return "decimal"
    unit = unit_of(name) if role_of(name)[0] else None  # the "%" of "90%" is about the strike
    sizes = np.abs(_bare(numbers))
    if unit == "percent" and (sizes > 0).any() and np.nanmax(sizes) < smallest_percent:
        raise numbers.strip.error(
            int(np.nanargmax(sizes)),
            "the column is named as percent, but its values look like decimals. Say which with "
            + ("--rate-unit" if role_of(name)[0] in ("rate", "yield") else "--vol-unit"),
        )
    return unit if unit in _DIVISOR else None


def _inferred_vol_unit(
    table: Table, columns: Sequence[Numbers], doubtful: tuple[float, float]
) -> str:
    bare = np.column_stack([_bare(numbers) for numbers in columns])
    if np.isnan(bare).all():
        return "percent"
    typical = np.nanmedian(bare)
    if doubtful[0] <= typical < doubtful[1]:
        if any(table.find_all(role) for role in ("price", "call price", "put price")):
            question = f"whether a vol of {typical:.3g} is a decimal or a percentage"
            return str(table.context.assume("vol_unit", question, "decimal", "percent"))
        row, column = np.unravel_index(np.nanargmin(np.abs(bare - typical)), bare.shape)
        raise columns[int(column)].strip.error(
            int(row),
            f"that could be a vol of {bare[row, column]:g}% or of {100 * bare[row, column]:g}%. "
            "Give --vol-unit percent or --vol-unit decimal",
        )
    return "decimal" if typical < doubtful[0] else "percent"


def read_rates(table: Table, columns: Sequence[Numbers]) -> list[Floats]:
    """Columns of rates as decimals. Columns that state no unit share one."""
    given = table.context.option("rate_unit")
    stated = [given or _stated_unit(numbers, _LARGEST_DECIMAL_RATE) for numbers in columns]
    shared = _inferred_rate_unit([n for n, unit in zip(columns, stated, strict=True) if not unit])
    units = [unit or shared for unit in stated]
    rates = [as_decimals(numbers, unit) for numbers, unit in zip(columns, units, strict=True)]
    for numbers, rate in zip(columns, rates, strict=True):
        table.doubt_name(numbers.strip, _OTHER_RATES, "continuous zero rates")
        numbers.strip.require(
            ~(np.abs(rate) >= 1), "that is 100% or more. Check it and --rate-unit"
        )
    table.context.details["rates given in"] = " and ".join(dict.fromkeys(units))
    return rates


def _inferred_rate_unit(columns: Sequence[Numbers]) -> str:
    sizes = [np.abs(_bare(numbers)) for numbers in columns]
    bare = np.concatenate([np.empty(0), *sizes])
    bare = bare[~np.isnan(bare)]
    if bare.size == 0:
        return "percent"
    if bare.max() <= _LARGEST_DECIMAL_RATE:
        return "decimal"
    if bare.max() >= 1 and np.median(bare) > _LARGEST_DECIMAL_RATE:
        return "percent"
    column = next(i for i, size in enumerate(sizes) if (size == bare.max()).any())
    raise columns[column].strip.error(
        int(np.nanargmax(sizes[column])),
        "the rates could be in percent or in decimals. "
        "Give --rate-unit percent or --rate-unit decimal",
    )


def strike_unit(table: Table, labels: Numbers, spot: float | None, hint: str | None) -> str:
    """Whether labels are "absolute" strikes, or moneyness in "percent" or as a "ratio" or "log".

    `hint` is "strike", "moneyness" or "log_moneyness" if the table says which, and None otherwise.
    """
    if given := table.context.option("strike_unit"):
        return str(given)
    if hint == "log_moneyness":
        return "log"
    if hint is None:
        refuse_deltas(labels.strip, labels.values)
    if labels.percent.any():
        labels.strip.require(labels.percent, "the other strikes are percentages, so give one")
        return "percent"
    if unit_of(labels.strip.name) == "percent":
        hint = "moneyness"
    if hint == "strike":
        return "absolute"
    low, high = labels.values.min() / 1.25, labels.values.max() * 1.25
    at_the_money = {"absolute": spot if hint is None else None, "percent": 100.0, "ratio": 1.0}
    fitting = {unit: at for unit, at in at_the_money.items() if at and low <= at <= high}
    if len(set(fitting.values())) > 1:  # a grid of moneyness has a column at the money
        fitting = {u: at for u, at in fitting.items() if u == "absolute" or at in labels.values}
    if len(set(fitting.values())) != 1:
        raise labels.strip.error(
            0,
            "that could be a strike or a moneyness. "
            "Give --strike-unit absolute, percent (90 is 90% of the spot) or ratio (0.9 is), "
            "log (ln(K/F)), call-delta or put-delta",
        )
    return next(iter(fitting))


def refuse_deltas(strip: Strip, labels: Floats) -> None:
    """Refuse to take for strikes or moneyness what looks like a ladder of deltas."""
    if labels.size and is_ladder_of_deltas(labels):
        raise strip.error(
            0,
            "the labels look like deltas. Give --strike-unit call-delta or put-delta, or else "
            "absolute, percent or ratio",
        )


def is_ladder_of_deltas(labels: Floats, reach: float = 0.3) -> bool:
    """Deltas come in pairs that add up to 1. No grid of moneyness goes below the usual `reach`."""
    ladder = np.unique(labels) / (100 if labels.max() > 1 else 1)
    return len(ladder) > 2 and 0 <= ladder[0] < reach and np.allclose(ladder + ladder[::-1], 1)


def moneyness(labels: Numbers, unit: str) -> Floats:
    """Labels as a ratio. Labels that run through zero are offsets from the money: -10% is 0.9."""
    if unit == "log":
        labels.strip.require(np.abs(labels.values) < 10, "give ln(K/F), as a decimal")
        return np.exp(labels.values)
    ratio = as_decimals(labels, "percent" if unit == "percent" else "decimal")
    if ratio.min() <= 0 and unit == "percent":
        ratio = 1 + ratio
    labels.strip.require(ratio > 0, "give a strike or a moneyness (K/S) above 0")
    return ratio


def strikes_from_moneyness(
    table: Table, labels: Numbers, unit: str, name: str, spot: float, forward: Floats
) -> Floats:
    """Absolute strikes from labels in `unit`, above which stands `name`.

    Moneyness is of the spot, and its logarithm of the forward, unless something says otherwise.
    """
    text = " ".join([name, *title_text(table)]).lower()
    has_atmf = "atmf" in map(key_of, table.header)
    of_forward = has_atmf or bool(re.search(_OF_FORWARD, text))
    if unit == "log":
        of_forward = of_forward or not re.search(r"k ?[/_]? ?s\b|\bs ?/ ?k|spot", name.lower())
    usual = "forward" if of_forward else "spot"
    base = table.context.assume("moneyness", "the base of its moneyness", usual, standing="usual")
    ratio, how = moneyness(labels, unit), f"{unit} of the {base}"
    inverted = re.search(_INVERTED, name.lower())
    if unit == "log":
        inverted = inverted or re.search(r"(?<![a-z])[fs] ?_? ?k", name.lower())
        how = f"ln({base}/K)" if inverted else f"ln(K/{base})"
    elif inverted:
        how = f"{unit}, {base}/K"
    ratio = 1 / ratio if inverted else ratio
    table.context.details["strikes given as"] = how
    return ratio * (spot if base == "spot" else forward)
