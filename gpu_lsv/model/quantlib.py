"""Hands a calibrated Heston model to QuantLib's engines."""

from __future__ import annotations

from datetime import date
from typing import Any, NamedTuple

import numpy as np

from gpu_lsv.dynamics.by_expiry import ByExpiry, Parameter
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import Dynamics, rates_of

_LEAST_VOL_OF_VOL = 1e-4  # QuantLib refuses 0


class QuantLibModel(NamedTuple):
    """A `HestonModel`, and the `LocalVolTermStructure` to give an engine as `leverageFct`.

    The mixing is already in the model's volatility of variance. Times are Actual/365 from
    `reference_date`.
    """

    model: Any
    leverage: Any
    reference_date: Any


def to_quantlib(dynamics: Dynamics, reference_date: Any = None) -> QuantLibModel:
    """See `Model.to_quantlib`."""
    heston, curves, leverage = dynamics.factor, dynamics.curves, dynamics.leverage
    if not isinstance(heston, Heston):
        raise InputError(
            f"The factor is {type(heston).__name__}, and QuantLib's engines take only Heston; "
            "price with Model.price instead."
        )
    if rates_of(dynamics).moving:
        raise _refusal("has stochastic rates")
    if curves.dividends is not None:
        raise _refusal("has discrete dividends, so its spot jumps")
    kappa, theta, vol_of_vol, rho, mixing = (
        _constant(value)
        for value in (heston.kappa, heston.theta, heston.vol_of_vol, heston.rho, dynamics.mixing)
    )
    try:
        import QuantLib as ql
    except ImportError as error:
        raise InputError("to_quantlib needs QuantLib; install the package QuantLib.") from error

    today = reference_date or ql.Settings.instance().evaluationDate
    if isinstance(today, date):
        today = ql.Date(today.day, today.month, today.year)
    if not isinstance(today, ql.Date):
        raise InputError(f"reference_date is {today!r}; give a datetime.date or a QuantLib Date.")
    day_count = ql.Actual365Fixed()
    # QuantLib's curves have their nodes on whole days, so take the days on both sides of ours.
    nodes = np.append(curves.times, leverage.horizon + 1) * 365
    days = np.unique([0, *np.floor(nodes), *np.ceil(nodes)])
    discount = curves.discount(days / 365)

    def curve(factors: Any) -> Any:
        dates = [today + int(day) for day in days]
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors.tolist(), day_count))

    process = ql.HestonProcess(
        curve(discount),
        curve(discount * curves.forward(days / 365) / curves.spot),
        ql.QuoteHandle(ql.SimpleQuote(curves.spot)),
        heston.v0,
        kappa,
        theta,
        max(vol_of_vol * mixing, _LEAST_VOL_OF_VOL),
        rho,
    )
    # QuantLib interpolates between slices, so each stands near both ends of its step.
    h = np.diff(leverage.times)
    times = np.column_stack([leverage.times[:-1] + h / 1000, leverage.times[1:] - h / 1000])
    spots = np.exp(leverage.log_spots).repeat(2, axis=0)
    values = ql.Matrix(leverage.values.repeat(2, axis=0).T.tolist())
    surface = ql.FixedLocalVolSurface(
        today, times.ravel().tolist(), spots.tolist(), values, day_count
    )
    surface.enableExtrapolation()
    return QuantLibModel(ql.HestonModel(process), surface, today)


def _constant(parameter: Parameter) -> float:
    if not isinstance(parameter, ByExpiry):
        return parameter
    if np.ptp(parameter.value):
        raise _refusal("has a mixing or a parameter that varies by expiry")
    return float(parameter.value[0])


def _refusal(trait: str) -> InputError:
    return InputError(
        f"The model {trait}, which QuantLib's HestonModel with a leverage cannot describe; price "
        "with Model.price instead."
    )
