"""What bench/adjoint.py measures on: its trades, its moves of the quotes and its known answers."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.adjoint import LinearFit, record_of
from gpu_lsv.model.dynamics import as_joint
from gpu_lsv.pricing.options import resolve_options
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.risk.adjoint import pooled_draws, sweep_back

CHAIN, FX_RUN = "cboe_spx_2022-06-11_new.csv", "fx_eurusd_clark.csv"
TABLE = "sx5e_2010-03-01_andreasen_huge.csv"
NEIGHBOURHOODS = ("the quote", "within 0.1 deviations", "within 0.5", "its expiry", "all")
HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.6, rho=-0.7)
NOTE = lsv.Autocallable(
    expiry=3,
    observations=[0.5, 1, 1.5, 2, 2.5, 3],
    autocall_barrier=100,
    coupon=0.04,
    coupon_barrier=70,
    protection_barrier=60,
)
"""At a flat 20% with r = 3% and q = 1%, S × delta is 0.059723 and vega −0.55527."""


def real_quotes(name, **market):
    return lsv.read_quotes(Path(os.environ["GPU_LSV_MARKET_DATA"]) / name, **market)


def flat_surface(vol, horizon, spot=100.0, rate=0.0, dividend_yield=0.0):
    curves = lsv.Curves.from_rates(spot=spot, rate=rate, dividend_yield=dividend_yield)
    return lsv.LocalVolSurface(sigma=lambda t, s: vol + 0 * s, curves=curves, horizon=horizon)


def laid_out(model, products, **running):
    """The arguments of `sweep_back`, but for the trade's number."""
    joint, run = as_joint(model._dynamics), resolve_options("", **running)
    return joint, Pricing.of(joint, model._book(products, None, None, run).trades, run), run


def swept(model, products, **running):
    joint, pricing, run = laid_out(model, products, **running)
    return [sweep_back(joint, pricing, number, run) for number in range(len(products))]


def exotics(spot, vol):
    """One year each, with levels that are as many deviations away in any market."""
    quarters, months = [0.25, 0.5, 0.75, 1], np.arange(1, 13) / 12
    low = spot * np.exp(-1.2 * vol)
    return {
        "autocallable": lsv.Autocallable(
            expiry=1,
            observations=quarters,
            autocall_barrier=spot,
            coupon=vol / 10,
            coupon_barrier=low,
            protection_barrier=low,
        ),
        "barrier": lsv.Barrier(
            option="call", kind="up-and-out", strike=spot, barrier=spot * np.exp(vol), expiry=1
        ),
        "cliquet": lsv.Cliquet(
            expiry=1,
            resets=months.tolist(),
            local_floor=-vol / 10,
            local_cap=vol / 10,
            global_floor=0,
        ),
    }


def smooth_move(quotes, random):
    """A level, a term structure, a skew and a smile, of about a vol point together."""
    term = np.tanh(np.log(quotes.expiry / 0.4) / 1.5)
    side = np.tanh(quotes.log_moneyness / quotes.total_vol / 2)
    shapes = np.array([term**0, term, side, side * term, side**2, term**2])
    move = random.standard_normal(len(shapes)) @ shapes
    return 0.01 * move / np.sqrt(np.mean(move**2))


def moved(quotes, move):
    vols = {name: getattr(quotes, name) for name in ("implied_vol", "bid_vol", "ask_vol")}
    return replace(quotes, **{name: vol + move for name, vol in vols.items() if vol is not None})


EVE_NOTE = lsv.Autocallable(
    expiry=1,
    observations=[1 / 365, 1],
    autocall_barrier=100,
    coupon=0.05,
    memory=True,
    protection_barrier=70,
    strike=100,
)
"""On the day before a fixing, with the spot at the barrier."""


def eve_note_price(spot, vol, rate):
    """Under Black–Scholes, by quadrature over tomorrow's spot."""
    day, rest = 1 / 365, 1 - 1 / 365
    drift, deviation = np.log(spot) + (rate - vol**2 / 2) * day, vol * day**0.5
    edge = (np.log(100) - drift) / deviation
    points, weights = np.polynomial.legendre.leggauss(200)
    z = edge - 5 * (points + 1)
    forward, later = np.exp(drift + deviation * z + rate * rest), vol * rest**0.5
    called, kept = (np.log(forward / level) / later - later / 2 for level in (100, 70))
    at_expiry = 0.1 * ndtr(called) + ndtr(kept) + forward / 100 * ndtr(-kept - later)
    density = 5 * weights * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return 1.05 * np.exp(-rate * day) * ndtr(-edge) + np.exp(-rate) * density @ at_expiry


def no_touch_price(spot, vol, barrier, expiry):
    """Under Black–Scholes with no rates, for a barrier below."""
    deviation, distance = vol * expiry**0.5, np.log(spot / barrier)
    inside, mirrored = (ndtr(side * distance / deviation - deviation / 2) for side in (1, -1))
    return inside - spot / barrier * mirrored


def digital_price(spot, vol, strike, expiry):
    deviation = vol * expiry**0.5
    return ndtr(np.log(spot / strike) / deviation - deviation / 2)


def delta_and_vega(price, spot, vol):
    """S × delta and vega of `price(spot, vol)`."""
    small = 1e-5
    delta = price(spot * (1 + small), vol) - price(spot * (1 - small), vol)
    return delta / (2 * small), (price(spot, vol + small) - price(spot, vol - small)) / (2 * small)


def explained_by_vegas(name, *, moves, particles, paths):
    """For each exotic: the deviation of its changes in price when the real quotes move and all is
    done again, and the share of their variance that its vegas by quote foresee."""
    quotes = lsv.fit_surface(real_quotes(name), horizon=1).quotes
    surface, random = lsv.fit_surface(quotes), np.random.default_rng(0)
    spot, factor = quotes.curves.spot, lsv.fit_heston(surface).factor
    trades = exotics(spot, float(surface.implied_vol(1, spot)))
    book, fit = list(trades.values()), LinearFit(quotes, record_of(surface))

    def calibrated(own):
        return lsv.calibrate(own, factor, particles=particles, steps_per_year=100)

    def prices(own):
        return np.array([one.price for one in own.price(book, paths=paths - 256)])

    model, shapes = calibrated(surface), [smooth_move(quotes, random) for _ in range(moves)]
    changes = [prices(calibrated(lsv.fit_surface(moved(quotes, one)))) for one in shapes]
    changes, explained = np.transpose(changes - prices(model)), {}
    for kind, own, found in zip(trades, changes, swept(model, book, paths=paths), strict=True):
        foreseen, _ = pooled_draws(found.assets[0].by_quote(fit) @ np.transpose(shapes))
        explained[kind] = own.std(), 1 - np.mean((own - foreseen) ** 2) / own.var()
    return explained


def call_at_a_quote(quotes, expiry):
    """The call that is quoted nearest to `expiry` and the forward, and its row."""
    row = np.lexsort((np.abs(quotes.log_moneyness), np.abs(quotes.expiry - expiry)))[0]
    return lsv.European(option="call", strike=quotes.strike[row], expiry=quotes.expiry[row]), row


def blacks_vega(surface, call):
    forward, root = surface.curves.forward(call.expiry), call.expiry**0.5
    deviation = surface.implied_vol(call.expiry, call.strike) * root
    d1 = np.log(forward / call.strike) / deviation + deviation / 2
    density = np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)
    return float(surface.curves.discount(call.expiry) * forward * density * root)


def neighbourhoods(quotes, row):
    """The masks of `NEIGHBOURHOODS` around a quote. Those of the same day count as one expiry."""
    same_day = np.abs(quotes.expiry - quotes.expiry[row]) < 0.5 / 365
    apart = np.abs(quotes.log_moneyness - quotes.log_moneyness[row]) / quotes.total_vol[row]
    rows = np.arange(len(quotes))
    return rows == row, same_day & (apart < 0.1), same_day & (apart < 0.5), same_day, rows >= 0


def followed_share(quotes, call, mask, size=1e-4):
    """How far the call's vol follows the quotes in `mask`, when they move and are fitted again."""
    up, down = (lsv.fit_surface(moved(quotes, side * size * mask)) for side in (1, -1))
    rise = up.implied_vol(call.expiry, call.strike) - down.implied_vol(call.expiry, call.strike)
    return float(rise) / (2 * size)
