"""The rate and the dividends that the user gives, as values or as files of their own."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from numbers import Real
from typing import TypeVar

import numpy as np

from gpu_lsv.atomic import PathLike
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.market.curves import Curves, ZeroCurve
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.curve_file import curve_in
from gpu_lsv.readers.dividend_file import dividends_in
from gpu_lsv.readers.sense import check_curves
from gpu_lsv.readers.tables.expiries import given_date

_Content = TypeVar("_Content")


def given_rate(context: Context) -> float | ZeroCurve | None:
    """--rate as a number or a curve, read from its file if it names one."""
    rate = context.option("rate")
    if rate is None:
        return None
    if isinstance(rate, Real):
        context.details["rate"] = f"{float(rate):g}"
        return float(rate)
    if isinstance(rate, ZeroCurve):
        context.details["rate"] = f"a curve of {len(rate.expiry)} points"
        return rate
    curve = _read_beside(context, rate, lambda inner: curve_in(rate, inner))
    last = time_in_words(curve.expiry[-1], context.date)
    context.details["rate"] = (
        f"{rate}, {len(curve.expiry)} points to {last}, "
        f"from {curve.zero_rate[0]:.3%} to {curve.zero_rate[-1]:.3%}"
    )
    return curve


def given_dividends(context: Context, spot: float) -> Dividends | None:
    """--dividends, read from its file if it names one. `spot` need only be roughly right."""
    given = context.option("dividends")
    if given is None:
        return None
    dividends, source = given, ""
    if not isinstance(given, Dividends):
        dividends = _read_beside(context, given, lambda inner: dividends_in(given, inner, spot))
        source = f"{given}, "
    Curves.from_rates(spot=spot, dividends=dividends)  # refuses more cash than the spot can pay
    first, last = (time_in_words(time, context.date) for time in dividends.ex_date[[0, -1]])
    context.details["dividends"] = (
        f"{source}{len(dividends.ex_date)} from {first} to {last}; "
        f"in all {dividends.cash.sum():.6g} in cash and "
        f"{dividends.proportional.sum():.2%} of the spot"
    )
    return dividends


def _read_beside(context: Context, path: PathLike, read: Callable[[Context], _Content]) -> _Content:
    """Read a second file with the quotes' date, and the options that say how things are spelled."""
    shared = {name: context.peek(name) for name in ("rate_unit", "date_order", "decimal_mark")}
    # Quotes that count their expiries in days say nothing about a file that counts in years.
    if context.is_unused("expiry_unit"):
        shared["expiry_unit"] = context.peek("expiry_unit")
    inner = Context(date=context.date, **shared)
    content = read(inner)
    for name in (*shared, "date"):
        if not inner.is_unused(name):
            context.option(name)
    doubts = [
        f"It does not say {one.question}. Write them as tenors, such as 3M or 3Y."
        for one in inner.assumptions.values()
        if one.option == "expiry_unit"
    ]
    context.warnings += [f"{path}: {warning}" for warning in inner.warnings + doubts]
    return content


def given_curves(
    *,
    spot: float,
    rate: float | ZeroCurve | PathLike | None = None,
    dividend_yield: float | None = None,
    dividends: Dividends | PathLike | None = None,
    date: datetime.date | str | None = None,
) -> tuple[Curves, list[str]]:
    """Curves from keywords of `read_quotes` alone, with its checks, and their warnings."""
    context = Context(**locals())
    if date is not None:
        context.date = given_date(date, None)
    curves = Curves.from_rates(
        spot=spot,
        rate=given_rate(context) or 0.0,
        dividend_yield=dividend_yield or 0.0,
        dividends=given_dividends(context, spot),
    )
    check_curves(context, curves, np.asarray(curves.times))
    return curves, context.warnings
