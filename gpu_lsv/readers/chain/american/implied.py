"""The forward, the rate and the European vols that American prices imply.

An American price is a European one plus a premium for early exercise. With the premiums taken off,
put-call parity holds again. They depend on the forward and the vol, so the two steps take turns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.curves import Curves, ZeroCurve
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers.chain import parity
from gpu_lsv.readers.chain.american.lattice import exercise_premium
from gpu_lsv.readers.chain.european_vols import black_prices, black_vols
from gpu_lsv.readers.chain.parity import Pairs
from gpu_lsv.readers.tables.table import Mask

_MOST_TURNS = 16
_FORWARD_TOLERANCE = 2e-5  # of the forward; each turn cuts its error to a third or less
_VOL_TOLERANCE = 2e-5
_RATE_TOLERANCE = 3e-4
RATE_RANGE = (-0.01, 0.12)  # a dividend that was not given can pass for a far higher rate
_LEAST_TIME_VALUE = 2e-5  # of the strike: the lattice cannot tell less from none
_LOWEST_VOL = 0.005  # below it the price is that of exercising, and says nothing of the vol


@dataclass(frozen=True, kw_only=True)
class Deliverable:
    """What exercise delivers: a spot with its dividends or, with no spot, each expiry's future."""

    spot: float | None
    rate: float | ZeroCurve
    dividends: Dividends | None

    def discount(self, expiry: float) -> float:
        return float(Curves.from_rates(spot=1.0, rate=self.rate).discount(expiry))

    def curves_to(self, expiry: float, forward: float) -> Curves:
        """The market up to one expiry, with the constant rate and borrow that give its forward."""
        due = None
        if self.dividends is not None and (count := int(self.dividends.paid_by(expiry))):
            due = Dividends(
                ex_date=self.dividends.ex_date[:count],
                cash=self.dividends.cash[:count],
                proportional=self.dividends.proportional[:count],
            )
        return Curves.from_forwards(
            spot=self.spot or forward,
            expiry=[expiry],
            forward=[forward],
            discount=self.discount(expiry),
            dividends=due,
        )


def european_pairs(pairs: Pairs, underlying: Deliverable, *, rough: bool = False) -> Pairs:
    """The pairs without their premiums, at the forward that they then give.

    Both options of a strike take the vol of the one out of the money, as the other may be worth
    only its intrinsic value. A `rough` result is several times cheaper.
    """
    expiry, strike = pairs.expiry, pairs.strike
    discount = underlying.discount(expiry)
    calls_then_puts = np.repeat([True, False], len(strike))
    european, forward = pairs, parity.implied_forward(pairs, discount)
    for turn in range(_MOST_TURNS):
        if not forward > 0:
            break
        curves = underlying.curves_to(expiry, forward)
        is_call = strike >= forward
        price = np.where(is_call, european.call, european.put)
        vol = black_vols(curves, expiry, strike, is_call, price)
        if np.isnan(vol).all():
            break
        vol = np.where(np.isnan(vol), np.nanmedian(vol), vol)
        premium = exercise_premium(
            curves, expiry, np.tile(strike, 2), calls_then_puts, np.tile(vol, 2), rough=rough
        ).reshape(2, -1)
        european = replace(pairs, call=pairs.call - premium[0], put=pairs.put - premium[1])
        previous, forward = forward, parity.implied_forward(european, discount)
        if turn > 0 and abs(forward / previous - 1) < _FORWARD_TOLERANCE * (10 if rough else 1):
            break
    return european


def implied_rate(sample: list[Pairs], underlying: Deliverable) -> float:
    """The constant rate r at which parity, once the premiums are off, has the slope e^(−rT)."""

    def excess(rate: float) -> float:
        trial = replace(underlying, rate=rate)
        return (
            parity.mean_rate([european_pairs(pairs, trial, rough=True) for pairs in sample])[0]
            - rate
        )

    # Early exercise steepens the line, so the rate of the prices as they stand is too low.
    earlier = float(np.clip(parity.mean_rate(sample)[0], 0, RATE_RANGE[1] - 0.02))
    rate, earlier_excess = earlier + 0.02, excess(earlier)
    for _ in range(6):
        rate_excess = excess(rate)
        # The excess falls at least a tenth as fast as the rate rises, apart from noise.
        slope = min((rate_excess - earlier_excess) / (rate - earlier), -0.1)
        earlier, earlier_excess = rate, rate_excess
        rate = float(np.clip(rate - np.clip(rate_excess / slope, -0.04, 0.04), *RATE_RANGE))
        if abs(rate - earlier) < _RATE_TOLERANCE:
            break
    return rate


def european_vols(
    curves: Curves, expiry: float, strike: Floats, is_call: Mask, price: Floats
) -> Floats:
    """The Black vols of the European twins of American options, by the secant method.

    The vol is NaN if the price is no more than exercise is worth.
    """

    def premium(rows: Mask, vol: Floats) -> Floats:
        return exercise_premium(curves, expiry, strike[rows], is_call[rows], vol)

    intrinsic = np.where(is_call, 1, -1) * (curves.spot - strike)
    vol = black_vols(curves, expiry, strike, is_call, price)  # too high, by the premium
    vol[price <= intrinsic + _LEAST_TIME_VALUE * strike] = np.nan
    active = np.isfinite(vol)
    earlier, earlier_excess = vol.copy(), np.zeros(len(vol))
    earlier_excess[active] = premium(active, vol[active])
    lower = black_vols(curves, expiry, strike, is_call, price - earlier_excess)
    vol = np.where(active, np.fmax(lower, 0.6 * vol), np.nan)
    for _ in range(_MOST_TURNS):
        vol[vol < _LOWEST_VOL] = np.nan
        active &= np.abs(vol - earlier) > _VOL_TOLERANCE
        if not active.any():
            return vol
        now = vol[active]
        european = black_prices(curves, expiry, strike[active], is_call[active], now)
        excess = european + premium(active, now) - price[active]
        slope = (excess - earlier_excess[active]) / (now - earlier[active])
        # Where exercise is certain the price is flat in the vol, and the step is only bounded.
        step = (excess / np.maximum(slope, 1e-12)).clip(-0.3 * now, 0.4 * now)
        earlier[active], earlier_excess[active] = now, excess
        vol[active] = now - step
    return np.where(np.abs(vol - earlier) > 100 * _VOL_TOLERANCE, np.nan, vol)
