"""The spot, forwards and discount factors of quotes that come as vols."""

from __future__ import annotations

from numbers import Real

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves, ZeroCurve
from gpu_lsv.market.readers.context import Context
from gpu_lsv.market.readers.curve_file import curve_in
from gpu_lsv.market.readers.options import Options, flag
from gpu_lsv.market.readers.tables.table import Strip, Table
from gpu_lsv.market.readers.tables.titles import title_spot
from gpu_lsv.market.readers.tables.units import read_rates

# A forward this far from the spot, in ln(F/S), is in other units or of another underlying.
_WIDEST_JUMP, _WIDEST_CARRY = 0.15, 0.6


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
    shared = {name: context.peek(name) for name in ("rate_unit", "date_order", "decimal_mark")}
    # Quotes that count their expiries in days say nothing about the curve, which is in years.
    if context.is_unused("expiry_unit"):
        shared["expiry_unit"] = context.peek("expiry_unit")
    inner = Context(Options(date=context.date, **shared))
    curve = curve_in(rate, inner)
    for name in (*shared, "date"):
        if not inner.is_unused(name):
            context.option(name)
    context.warnings += [f"{rate}: {warning}" for warning in inner.warnings]
    context.details["rate"] = (
        f"{rate}, {len(curve.expiry)} points to {curve.expiry[-1]:.4g} years, "
        f"from {curve.zero_rate[0]:.3%} to {curve.zero_rate[-1]:.3%}"
    )
    return curve


def stated_spot(table: Table) -> tuple[float, str] | None:
    """The spot in the file, and where it stands."""
    if column := table.find("spot"):
        values = table.positive(column, optional=True)
        if not np.isnan(values).all():
            spot = float(np.nanmedian(values))
            column.require(
                ~(np.abs(values / spot - 1) > 0.02), f"other rows say {spot:g}. Give one"
            )
            return spot, column.across
    spot_above = title_spot(table)
    return (spot_above, "the title rows") if spot_above else None


def choose_spot(context: Context, stated: tuple[float, str] | None) -> float | None:
    """--spot, else the file's. The summary says which."""
    given = context.option("spot")
    if given is not None and stated and abs(given / stated[0] - 1) > 1e-4:
        context.warnings.append(f"--spot {given:g} replaces {stated[0]:g}, from {stated[1]}.")
    chosen = stated if given is None else (float(given), "--spot")
    if chosen:
        context.details["spot"] = f"{chosen[0]:.10g}, from {chosen[1]}"
    return chosen[0] if chosen else None


def spot_from_forwards(times: Floats, forwards: Floats) -> float:
    """The first forward, taken back to today at the carry of the month or more that follows it."""
    later = min(int(np.searchsorted(times, times[0] + 0.25)), len(times) - 1)
    span = times[later] - times[0]
    carry = np.log(forwards[later] / forwards[0]) / span if span > 1 / 12 else 0.0
    return float(forwards[0] * np.exp(-carry * times[0]))


def curves_of(table: Table, expiry: Floats, spot: float | None, *, fx: bool = False) -> Curves:
    """Curves from the options and the table's columns. `expiry` has an entry for each row.

    With forwards, the rate gives the discount factors. Without, F = S·e^((r − q)T).
    """
    context = table.context
    times = np.unique(expiry)
    forwards = _forwards(table, expiry)
    rate, dividend = _rate_and_yield(table, expiry)
    if fx and [part is None for part in (forwards, rate, dividend)].count(True) > 1:
        raise InputError(
            f"{table.name} needs both currencies' rates; add the columns domestic_rate and "
            "foreign_rate, or give --rate (domestic) and --dividend-yield (foreign)."
        )
    if forwards is None:
        if spot is None:
            raise InputError(f"{table.name} does not give the spot; give --spot.")
        return _from_rates(context, times, spot, rate, dividend)
    if spot is None:
        if len(times) > 1:
            spot = spot_from_forwards(times, forwards)
        else:
            growth = _from_rates(context, times, 1.0, rate, dividend).forward(times)
            spot = float(forwards[0] / growth[0])
            dividend = None
        context.details["spot"] = f"{spot:.10g}, from the forwards"
    return _from_forwards(context, times, spot, forwards, rate, dividend)


def _from_rates(
    context: Context, times: Floats, spot: float, rate: ZeroCurve | None, dividend: ZeroCurve | None
) -> Curves:
    context.details.setdefault("rate", "0 (not given)")
    context.details.setdefault("dividend yield", "0 (not given)")
    if dividend is None or np.ptp(dividend.zero_rate) == 0:
        flat = 0.0 if dividend is None else float(dividend.zero_rate[0])
        return Curves.from_rates(spot=spot, rate=rate or 0.0, dividend_yield=flat)
    times = _with_nodes(times, rate)
    discount = _discount(rate, times)
    forward = spot * _discount(dividend, times) / discount
    return Curves.from_forwards(spot=spot, expiry=times, forward=forward, discount=discount)


def _from_forwards(
    context: Context,
    times: Floats,
    spot: float,
    forwards: Floats,
    rate: ZeroCurve | None,
    dividend: ZeroCurve | None,
) -> Curves:
    far = np.abs(np.log(forwards / spot)) > _WIDEST_JUMP + _WIDEST_CARRY * times
    if far.any():
        raise InputError(
            f"The forward {forwards[far][0]:g} at {times[far][0]:.4g} years is far from the spot "
            f"{spot:g}; check the spot, and give outright forwards, not points or rates."
        )
    discount = _discount(rate, times)
    if rate is None and dividend is not None:
        discount = spot * _discount(dividend, times) / forwards
        context.details["rate"] = "from the forwards and the dividend yield"
    elif rate is None:
        context.details["rate"] = "0 (not given), so prices are not discounted"
    elif dividend is not None:
        del context.details["dividend yield"]
        context.overrule("dividend_yield", "the forwards and the rate already settle it")
    return Curves.from_forwards(spot=spot, expiry=times, forward=forwards, discount=discount)


def _discount(curve: ZeroCurve | None, times: Floats) -> Floats:
    return Curves.from_rates(spot=1.0, rate=curve or 0.0).discount(times)


def _with_nodes(times: Floats, curve: ZeroCurve | None) -> Floats:
    return times if curve is None else np.union1d(times, curve.expiry[curve.expiry > 0])


def _forwards(table: Table, expiry: Floats) -> Floats | None:
    """The forward at each distinct expiry, if the user or the table gives them."""
    context = table.context
    if context.has("forward"):
        if (count := len(np.unique(expiry))) > 1:
            raise InputError(
                f"--forward is one number but {table.name} has {count} expiries; "
                "give --spot with --rate and --dividend-yield, or add a forward column."
            )
        context.details["forward"] = f"{context.option('forward'):.10g}, from --forward"
        return np.array([context.option("forward")], dtype=float)
    column = table.find("forward")
    if column is None:
        return None
    context.details["forwards"] = f"from {column.across}"
    return _per_expiry(column, table.positive(column, optional=True), expiry)


def _per_expiry(column: Strip, values: Floats, expiry: Floats) -> Floats:
    """One value for each distinct expiry, given on any of its rows and the same on all."""
    times, group = np.unique(expiry, return_inverse=True)
    result = np.full(len(times), np.nan)
    known = np.flatnonzero(~np.isnan(values))[::-1]
    result[group[known]] = values[known]
    column.require(~np.isnan(result[group]), "give a number for each expiry")
    column.require(
        np.isnan(values) | np.isclose(values, result[group], rtol=1e-4, atol=1e-9),
        "an earlier row of the same expiry has another value. Give one",
    )
    return result


def _rate_and_yield(table: Table, expiry: Floats) -> tuple[ZeroCurve | None, ZeroCurve | None]:
    """The two zero curves, each from its option, else from its column, else None."""
    context = table.context
    times = np.unique(expiry)
    given = {"rate": given_rate(context), "yield": context.option("dividend_yield")}
    if given["yield"] is not None:
        context.details["dividend yield"] = f"{given['yield']:g}"
    curves = {role: _as_curve(value) for role, value in given.items()}
    columns = {}
    for role, option in (("rate", "rate"), ("yield", "dividend_yield")):
        if (column := table.find(role)) and curves[role]:
            context.warnings.append(f"{flag(option)} replaces {column.across}.")
        elif column:
            columns[role] = column
            context.details[option.replace("_", " ")] = f"from {column.across}, continuous"
    if columns:
        rates = read_rates(table, [table.numbers(column) for column in columns.values()])
        for (role, column), values in zip(columns.items(), rates, strict=True):
            curves[role] = ZeroCurve(expiry=times, zero_rate=_per_expiry(column, values, expiry))
    if curves["rate"] is None and (column := table.find("discount")):
        discount = _per_expiry(column, table.positive(column, optional=True), expiry)
        curves["rate"] = ZeroCurve(expiry=times, zero_rate=-np.log(discount) / times)
        context.details["rate"] = f"from {column.across}"
    return curves["rate"], curves["yield"]


def _as_curve(rate: float | ZeroCurve | None) -> ZeroCurve | None:
    if rate is None or isinstance(rate, ZeroCurve):
        return rate
    return ZeroCurve(expiry=np.ones(1), zero_rate=np.full(1, rate))
