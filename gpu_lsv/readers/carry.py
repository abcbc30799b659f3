"""The spot, forwards and discount factors of quotes that come as vols."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves, ZeroCurve, linear_from_zero
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers.context import Context, Standing
from gpu_lsv.readers.given import given_dividends, given_rate
from gpu_lsv.readers.keywords import flag
from gpu_lsv.readers.tables.evidence import FORWARDS
from gpu_lsv.readers.tables.table import Strip, Table
from gpu_lsv.readers.tables.titles import title_spot
from gpu_lsv.readers.tables.units import mid_of, read_rates

# A forward this far from the spot, in ln(F/S), is in other units or of another underlying.
_WIDEST_JUMP, _WIDEST_CARRY = 0.15, 0.6
WIDEST_BASIS = 1.0  # the same for futures: the VIX has stood at twice its later futures
SHORTEST_SPAN = 1 / 12  # of expiries, in years, that shows a yield
_SMALLEST_SPOT_IN_THOUSANDTHS = 20  # the koruna's points are 0.001
_LARGEST_SPOT_IN_PIPS = 50  # a point is 0.0001, but 0.01 for the yen and others of its size
# Forwards differ from those of both rates by a basis of up to this much a year, and by rounding.
_BASIS, _SAME_FORWARD = 0.005, 1e-4
NO_RATE = "0 (not given), so prices are not discounted"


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


def spot_from_forwards(
    context: Context,
    times: Floats,
    forwards: Floats,
    discount: Floats,
    dividends: Dividends | None,
    assumed: float,
) -> tuple[float, str]:
    """The first forward taken back to today, and a phrase that says how.

    The yield is that of the month or more that follows. If the expiries span less, they do not
    show one, and the yield `assumed` is used.
    """
    if context.futures:
        return float(forwards[0]), "the front future"
    prepaid = forwards * discount
    if dividends is not None:
        at_ex_dates = np.exp(linear_from_zero(dividends.ex_date, times, np.log(discount)))
        kept = np.cumprod(np.append(1.0, 1 - dividends.proportional))
        cash = np.cumsum(np.append(0.0, dividends.cash * at_ex_dates / kept[1:]))
        paid = dividends.paid_by(times)
        prepaid = prepaid / kept[paid] + cash[paid]
    later = min(int(np.searchsorted(times, times[0] + 0.25)), len(times) - 1)
    span = times[later] - times[0]
    if span <= SHORTEST_SPAN:
        how = f"the front forward, with an assumed yield of {assumed:g}"
        return float(prepaid[0] * np.exp(assumed * times[0])), how
    # The rate is taken from the same span, so that an error in the discount factors cancels.
    growth = prepaid / discount
    carry = np.log(growth[later] / growth[0]) / span
    return float(growth[0] * np.exp(-carry * times[0])), "the front forward"


def curves_of(table: Table, expiry: Floats, spot: float | None, *, fx: bool = False) -> Curves:
    """Curves from the options and the table's columns. `expiry` has an entry for each row.

    With forwards, the rate gives the discount factors. Without, F = S·e^((r − q)T), less any
    dividends.
    """
    context = table.context
    times = np.unique(expiry)
    forwards = _forwards(table, expiry, spot)
    rate, income = _rate_and_yield(table, expiry)
    if fx and forwards is None and (rate is None or not (income or context.has("dividends"))):
        raise InputError(
            f"{table.name} is quoted by delta, so it needs forwards or both currencies' rates; add "
            "the columns domestic_rate and foreign_rate, or give --rate (domestic) and "
            "--dividend-yield (foreign)."
        )
    if forwards is None:
        if spot is None:
            raise InputError(f"{table.name} does not give the spot; give --spot.")
        return curves_from_rates(context, times, spot, rate, income)
    if spot is None and len(times) > 1 and not (fx or context.futures):
        assume_a_spot(context, "usual")
    curves = curves_from_forwards(context, times, spot, forwards, rate, income)
    if spot and rate and income:
        growth = _discount(income, times) / _discount(rate, times)
        gap = np.abs(np.log(forwards / (spot * growth))) / (_BASIS * times + _SAME_FORWARD)
        context.misfits[FORWARDS] = float(np.median(gap))
    return curves


def assume_a_spot(context: Context, standing: Standing) -> None:
    """Take the forwards to grow from one spot, unless they are to be tried as futures."""
    question = "whether its options are on a spot or on futures"
    if context.assume("underlying", question, "spot", "futures", standing=standing) == "futures":
        context.on_futures("as assumed")


def curves_from_rates(
    context: Context,
    times: Floats,
    spot: float,
    rate: ZeroCurve | None,
    income: ZeroCurve | None,
) -> Curves:
    """Curves to `times` from a spot, its rate and its yield `income`, and any --dividends."""
    dividends = given_dividends(context, spot)
    if context.futures and income is None:
        income = rate  # a future costs nothing to carry
    context.details.setdefault("rate", "0 (not given)")
    unstated = "the rate, as for any future" if context.futures else "0 (not given)"
    context.details.setdefault("dividend yield", unstated)
    if income is None or np.ptp(income.zero_rate) == 0:
        flat = 0.0 if income is None else float(income.zero_rate[0])
        return Curves.from_rates(
            spot=spot, rate=rate or 0.0, dividend_yield=flat, dividends=dividends
        )
    times = _with_nodes(times, rate)
    log_discounts = np.log(_discount(rate, times))
    return Curves(
        spot=spot,
        times=times,
        log_forwards=np.log(_discount(income, times)) - log_discounts,
        log_discounts=log_discounts,
        dividends=dividends,
    )


def curves_from_forwards(
    context: Context,
    times: Floats,
    spot: float | None,
    forwards: Floats,
    rate: ZeroCurve | None,
    income: ZeroCurve | None,
) -> Curves:
    """Curves through the forwards at `times`. The yield `income` can stand in for the rate."""
    dividends = given_dividends(context, spot or forwards[0])
    if spot is None:
        assumed = float(-np.log(_discount(income, times)[0]) / times[0]) + 0.0
        discount = _discount(rate, times)
        spot, how = spot_from_forwards(context, times, forwards, discount, dividends, assumed)
        context.details["spot"] = f"{spot:.10g}, from {how}"
        income = income if len(times) > 1 else None  # a single forward has used it up
    jump = WIDEST_BASIS if context.futures else _WIDEST_JUMP
    far = np.abs(np.log(forwards / spot)) > jump + _WIDEST_CARRY * times
    if far.any():
        expiry = time_in_words(times[far][0], context.date)
        raise InputError(
            f"The forward {forwards[far][0]:g} at {expiry} is far from the spot "
            f"{spot:g}; check the spot, and give outright forwards, not points or rates. Name a "
            "column of points forward_points, and for futures give --underlying futures."
        )
    curves = Curves.from_forwards(
        spot=spot,
        expiry=times,
        forward=forwards,
        discount=_discount(rate, times),
        dividends=dividends,
    )
    if rate is None and income is not None:
        context.details["rate"] = "from the forwards and the dividend yield"
        return replace(curves, log_discounts=np.log(_discount(income, times)) - curves.log_forwards)
    if rate is None:
        context.details["rate"] = NO_RATE
    elif income is not None:
        del context.details["dividend yield"]
        context.overrule("dividend_yield", "the forwards and the rate already settle it")
    return curves


def _discount(curve: ZeroCurve | None, times: Floats) -> Floats:
    return Curves.from_rates(spot=1.0, rate=curve or 0.0).discount(times)


def _with_nodes(times: Floats, curve: ZeroCurve | None) -> Floats:
    return times if curve is None else np.union1d(times, curve.expiry[curve.expiry > 0])


def _forwards(table: Table, expiry: Floats, spot: float | None) -> Floats | None:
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
        return _from_points(table, expiry, spot)
    context.details["forwards"] = f"from {column.across}"
    # A future that trades moves a little while its options' rows are fetched.
    tolerance = 2e-3 if context.futures else 1e-4
    return _per_expiry(column, table.positive(column, optional=True), expiry, tolerance)


def _from_points(table: Table, expiry: Floats, spot: float | None) -> Floats | None:
    """Outright forwards from the spot and a column of forward points, if there is one."""
    if not (table.find_all("points") or table.find_all("points bid")):
        return None
    if spot is None:
        raise InputError(
            f"{table.name} has forward points but no spot to add them to; give --spot."
        )
    points = mid_of(table, "points", optional=True)
    usual = 0.01 if spot > _LARGEST_SPOT_IN_PIPS else 0.0001
    sizes = (0.001, 0.01, 1.0) if spot > _SMALLEST_SPOT_IN_THOUSANDTHS else (0.01, 1.0)
    larger = (size for size in sizes if size > usual)  # a smaller one always looks possible
    point = table.context.assume("fx_point", "how large a forward point is", usual, *larger)
    table.context.details["forwards"] = f"from {points.strip.across}, at {point:g} a point"
    forwards = spot + point * points.values
    points.strip.require(~(forwards <= 0), "that makes the forward negative. Give --fx-point")
    return _per_expiry(points.strip, forwards, expiry)


def _per_expiry(column: Strip, values: Floats, expiry: Floats, tolerance: float = 1e-4) -> Floats:
    """One value for each distinct expiry, given on any of its rows and the same on all."""
    times, group = np.unique(expiry, return_inverse=True)
    result = np.full(len(times), np.nan)
    known = np.flatnonzero(~np.isnan(values))[::-1]
    result[group[known]] = values[known]
    column.require(~np.isnan(result[group]), "give a number for each expiry")
    column.require(
        np.isnan(values) | np.isclose(values, result[group], rtol=tolerance, atol=1e-9),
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
    curves = {role: as_curve(value) for role, value in given.items()}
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


def as_curve(rate: float | ZeroCurve | None) -> ZeroCurve | None:
    """A constant rate as a flat curve."""
    if rate is None or isinstance(rate, ZeroCurve):
        return rate
    return ZeroCurve(expiry=np.ones(1), zero_rate=np.full(1, rate))
