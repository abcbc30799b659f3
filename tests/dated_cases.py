"""Models that know their day, and days counted from it."""

import datetime
from dataclasses import replace

import numpy as np
from pricing_cases import CASE_A, flat_surface

import gpu_lsv as lsv
from gpu_lsv.market.quotes import Reading

TODAY = datetime.date(2026, 1, 5)  # a Monday
FEW = {"paths": 2048, "threads": 1}


def day(days):
    return TODAY + datetime.timedelta(days=days)


def dated(model, date):
    reading = Reading(layout="plain", date=date.isoformat())
    return replace(model, quotes=replace(model.quotes, reading=reading))


def flat_model(vol, *, horizon=1.0, steps_per_year=4, **market):
    """Black–Scholes, in which steps of any length are exact."""
    surface = flat_surface(horizon, vol, lsv.Curves.from_rates(**market))
    settings = {"mixing": 0, "particles": 256, "steps_per_year": steps_per_year, "threads": 1}
    return lsv.calibrate(surface, replace(CASE_A, theta=CASE_A.v0), **settings)


def weekdays(first, price=100.0, **changes):
    """A fixing on each weekday from day `first` to yesterday. `ago_3=120` changes one."""
    days = [n for n in range(first, 0) if np.is_busday(day(n))]
    assert {-int(key[4:]) for key in changes} <= set(days)
    return {day(n): changes.get(f"ago_{-n}", price) for n in days}
