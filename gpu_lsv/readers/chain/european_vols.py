"""Black prices and vols of calls and puts, in or out of the money, in today's currency."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import implied_total_vol, otm_price
from gpu_lsv.market.curves import Curves
from gpu_lsv.readers.tables.table import Mask


def black_vols(
    curves: Curves, expiry: ArrayLike, strike: Floats, is_call: Mask, price: Floats
) -> Floats:
    """The vols of European prices; NaN where no vol gives the price."""
    forward = curves.forward(expiry)
    moneyness = strike / forward
    time_value = price / (curves.discount(expiry) * forward) - _intrinsic(moneyness, is_call)
    return implied_total_vol(np.log(moneyness), time_value) / np.sqrt(expiry)


def black_prices(
    curves: Curves, expiry: ArrayLike, strike: Floats, is_call: Mask, vol: Floats
) -> Floats:
    """The European prices at these vols."""
    forward = curves.forward(expiry)
    moneyness = strike / forward
    time_value = otm_price(np.log(moneyness), vol * np.sqrt(expiry))
    return curves.discount(expiry) * forward * (time_value + _intrinsic(moneyness, is_call))


def _intrinsic(moneyness: Floats, is_call: Mask) -> Floats:
    return np.maximum(np.where(is_call, 1 - moneyness, moneyness - 1), 0)
