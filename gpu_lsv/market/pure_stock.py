"""Between Black vols on the forward F and vols of the pure stock X (see `curves`).

An option on S struck at K is F − D options on X struck at (K − D)/(F − D). The two vols are the
same number wherever no cash dividend is to come. Times are in years, vols are decimals, and the
arguments broadcast.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.black import equivalent_total_vol
from gpu_lsv.market.curves import Curves


def pure_vol(curves: Curves, expiry: ArrayLike, strike: ArrayLike, vol: ArrayLike) -> Floats:
    """X's vol for the Black `vol` on F; NaN where the put would be worth K − D or more."""
    return _convert(curves, expiry, strike, vol, to_pure=True)


def black_vol(curves: Curves, expiry: ArrayLike, strike: ArrayLike, vol: ArrayLike) -> Floats:
    """The Black vol on F for X's `vol`. `strike` is the spot's, not X's."""
    return _convert(curves, expiry, strike, vol, to_pure=False)


def require_above_floor(name: str, curves: Curves, t: ArrayLike, level: ArrayLike) -> None:
    """Refuse a `level` that the spot cannot reach at `t`, since no vol describes it."""
    if not curves.has_cash_dividends:
        return
    t, level, floor = (a.ravel() for a in np.broadcast_arrays(t, level, curves.floor(t)))
    low = np.flatnonzero(level <= floor)
    if low.size:
        first, more = low[0], f" (and {low.size - 1} more)" if low.size > 1 else ""
        raise InputError(
            f"The {name} {level[first]:g} at {t[first]:g} years{more} is at or below "
            f"{floor[first]:g}, the value of the cash dividends still to come. The spot never "
            "falls that far, so there is no vol; leave it out, or give distant dividends as "
            "proportional."
        )


def _convert(
    curves: Curves, expiry: ArrayLike, strike: ArrayLike, vol: ArrayLike, *, to_pure: bool
) -> Floats:
    expiry, strike, vol = np.broadcast_arrays(expiry, strike, np.asarray(vol, float))
    if not curves.has_cash_dividends:
        return vol.copy()[()]
    k, x = np.log(strike / curves.forward(expiry)), curves.log_moneyness(expiry, strike)
    pure_share, root_time = 1 - curves.cash_share(expiry), np.sqrt(expiry)
    if to_pure:
        total_vol = equivalent_total_vol(k, vol * root_time, x, 1 / pure_share)
    else:
        total_vol = equivalent_total_vol(x, vol * root_time, k, pure_share)
    return np.where(pure_share < 1, total_vol / root_time, vol)[()]
