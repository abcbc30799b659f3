"""The market's prices of touches, checked and grouped by expiry."""

from __future__ import annotations

import datetime
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.dates.schedule import is_list
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.errors import InputError, naming, require_number
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.dividends import SAME_TIME
from gpu_lsv.payoffs.protocol import kind_of
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.book import book_of, require_horizon
from gpu_lsv.products import DoubleNoTouch, NoTouch, OneTouch
from gpu_lsv.products.monitoring import Monitored
from gpu_lsv.products.product_file import read_quoted_products


@dataclass(frozen=True, kw_only=True, eq=False)
class QuotedTouches:
    """Touches with their market `prices`. `due` has the number of each one's expiry."""

    trades: list[Trade]
    prices: Floats
    notionals: Floats
    expiries: Floats
    due: np.ndarray
    notes: tuple[str, ...]


def quoted_touches(
    given: Any, curves: Curves, factor: Factor, today: datetime.date | None, horizon: float
) -> QuotedTouches:
    """Check a products file with market prices, or a list of (product, market price)."""
    pairs = read_quoted_products(given) if isinstance(given, str | os.PathLike) else given
    if not is_list(pairs) or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
        raise InputError(
            f"touches is {given!r}; give a products file, or a list of (product, market_price)."
        )
    if not isinstance(factor, BuiltinFactor):
        raise InputError("A user's factor has no mixing to fit to touches; use a built-in factor.")
    book = book_of([product for product, _ in pairs], today=today, spots=curves.spot)
    prices = []
    for trade, (product, price) in zip(book.trades, pairs, strict=True):
        with naming(trade.label):
            prices.append(_require_quote(product, price, trade.ending))
    trades = require_horizon(book.trades, horizon)
    own = np.array([one.expiry for one in trades])
    expiries = np.unique(own)
    expiries = expiries[np.diff(expiries, append=np.inf) > SAME_TIME]
    return QuotedTouches(
        trades=trades,
        prices=np.array(prices),
        notionals=np.array([abs(product.notional) for product, _ in pairs]),
        expiries=expiries,
        due=index_of(expiries, own),
        notes=tuple(note for trade in trades for note in trade.notes),
    )


def _require_quote(product: Any, price: Any, ending: str | None) -> float:
    if not isinstance(product, Monitored):
        raise InputError(
            f"a {kind_of(product)} has no barrier; fit the mixing to touches or barrier options."
        )
    if ending or not product.notional:
        why = f"it {ending}" if ending else "its notional is 0"
        raise InputError(f"{why}, so its price says nothing of the mixing; leave it out.")
    price = require_number("market_price", price)
    # Negative rates can lift a price a little above the payout, but not to twice it.
    if isinstance(product, OneTouch | NoTouch | DoubleNoTouch) and not (
        0 <= price / product.notional < 2
    ):
        raise InputError(
            f"market_price is {price:g}, and it pays {product.notional:g}; give today's value in "
            "the same unit, such as 0.09 for 9% of 1."
        )
    return price
