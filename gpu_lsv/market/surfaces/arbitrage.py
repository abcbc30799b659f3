"""Static arbitrage among quoted vols, judged on prices per unit of forward at fixed K/F.

With cash dividends the prices and strikes are those of the pure stock.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import otm_price
from gpu_lsv.market.quotes import Quotes, name_expiries

KINDS = ("butterfly", "spread", "calendar")
_ROUNDING = 1e-9  # relative error of a price below which a violation means nothing


@dataclass(frozen=True, kw_only=True)
class Arbitrage:
    """A quote whose price conflicts with others. `row` indexes the surface's quotes, from 0.

    A `butterfly` is dearer than the line between its neighbouring strikes. A `spread` is a call
    dearer than the one struck below it, or a lowest put dearer per unit of strike than the next.
    A `calendar` is cheaper than an earlier expiry allows.
    `beyond_spread` says that the conflict remains when buying at the ask and selling at the bid,
    which is taken to be so where those are unknown.
    """

    kind: str
    row: int
    expiry: float
    strike: float
    beyond_spread: bool

    def __str__(self) -> str:
        return f"T={self.expiry:.4g} K={self.strike:.6g}"


def find_arbitrage(quotes: Quotes) -> tuple[Arbitrage, ...]:
    """Every quote whose vol is in conflict, by kind, expiry and strike."""
    pure = quotes.pure()
    mid = pure.implied_vol
    bid, ask = (mid if v is None else v for v in (pure.bid_vol, pure.ask_vol))
    at_mid = _conflicts(pure, mid, mid)
    tradable = _conflicts(pure, np.fmin(bid, mid), np.fmax(ask, mid))
    order = np.lexsort((quotes.strike, quotes.expiry))
    return tuple(
        Arbitrage(
            kind=kind,
            row=int(row),
            expiry=float(quotes.expiry[row]),
            strike=float(quotes.strike[row]),
            beyond_spread=bool(tradable[i, row]),
        )
        for i, kind in enumerate(KINDS)
        for row in order[at_mid[i, order]]
    )


def describe(found: tuple[Arbitrage, ...], quotes: Quotes, most: int = 25) -> list[str]:
    """One warning for each kind of arbitrage that the bid-ask spreads do not explain."""
    warnings = []
    for kind in KINDS:
        names = [
            f"T={name_expiries(quotes, one.expiry)} K={one.strike:.6g}"
            for one in found
            if one.kind == kind and one.beyond_spread
        ]
        if names:
            more = f" and {len(names) - most} more in `arbitrage`" if len(names) > most else ""
            warnings.append(
                f"{kind.capitalize()} arbitrage in {len(names)} "
                f"{'quote' if len(names) == 1 else 'quotes'}, fitted as closely as an "
                f"arbitrage-free surface allows: {', '.join(names[:most])}{more}."
            )
    return warnings


def _conflicts(quotes: Quotes, sell_vol: Floats, buy_vol: Floats) -> NDArray[np.bool_]:
    """Flags of shape (kinds, quotes). x stands for K/F."""
    k, root_time = quotes.log_moneyness, np.sqrt(quotes.expiry)
    sell = otm_price(k, sell_vol * root_time) * (1 - _ROUNDING)
    buy = otm_price(k, buy_vol * root_time) * (1 + _ROUNDING)
    flags = np.zeros((len(KINDS), len(quotes)), bool)
    for expiry in np.unique(quotes.expiry):
        rows = np.flatnonzero(quotes.expiry == expiry)
        x, place = np.unique(np.exp(k[rows]), return_inverse=True)
        # A strike quoted twice counts at its mean. A put struck at 0 is worth 0.
        sells, buys = (np.bincount(place, p[rows]) / np.bincount(place) for p in (sell, buy))
        x, buys, left = np.append(0.0, x), np.append(0.0, buys), np.arange(x.size)
        line, _ = _chord(x, buys, x[1:-1], left[:-1], left[:-1] + 2)
        concave = np.append(sells[:-1] > line, False)
        rising = (sells > _by_parity(x[:-1], buys[:-1], like=x[1:])) & (x[1:] > 1)
        flags[0, rows] = (concave & (left > 0))[place]
        flags[1, rows] = np.where(left > 0, rising, concave)[place]
        earlier = quotes.expiry < expiry
        flags[2, rows] = _too_cheap(x, buys, np.exp(k[earlier]), sell[earlier])[1:][place]
    return flags


def _by_parity(x: Floats, price: Floats, *, like: Floats) -> Floats:
    """The price at x of the kind of option that is out of the money at `like`."""
    return price + np.abs(x - 1) * ((x < 1) != (like < 1))


def _chord(
    x: Floats, price: Floats, at: Floats, left: NDArray[np.intp], right: NDArray[np.intp]
) -> tuple[Floats, Floats]:
    """The most that convexity lets the option at `at` be worth, and the right strike's weight."""
    share = (at - x[left]) / (x[right] - x[left])
    low, high = (_by_parity(x[side], price[side], like=at) for side in (left, right))
    return (1 - share) * low + share * high, share


def _too_cheap(x: Floats, buys: Floats, earlier_x: Floats, sells: Floats) -> NDArray[np.bool_]:
    """Which strikes make up a pair that covers an earlier option, and costs less than it."""
    at = np.minimum(earlier_x, x[-1])
    right = np.searchsorted(x, at)
    most, share = _chord(x, buys, at, right - 1, right)
    # Above the last strike, a call is worth no more than the call at that strike.
    broken = (sells > _by_parity(at, most, like=earlier_x)) & ((earlier_x == at) | (earlier_x >= 1))
    flags = np.zeros(x.size, bool)
    flags[right[broken & ((share > 0.25) | (right == 1))]] = True
    flags[right[broken & (share < 0.75)] - 1] = True
    return flags
