"""Strikes from FX deltas, as log-moneyness k = ln(K/F), with v = σ√T."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gpu_lsv.errors import InputError


@dataclass(frozen=True, kw_only=True)
class DeltaRule:
    """How one tenor's deltas are quoted. With φ = ±1 for a call or a put and d± = −k/v ± v/2,

    Δ = φ·scale·N(φ d₊), or Δ = φ·scale·e^k·N(φ d₋) if it is adjusted for the premium.
    """

    scale: float  # the foreign discount factor for a spot delta, and 1 for a forward delta
    premium_adjusted: bool

    def neutral_strike(self, total_vol: float) -> float:
        """The k at which a straddle has no delta."""
        return total_vol**2 / 2 * (-1 if self.premium_adjusted else 1)

    def strike(self, delta: float, total_vol: float) -> float:
        """The k at which a call has `delta`, or a put if it is negative."""
        from scipy.optimize import brentq
        from scipy.special import log_ndtr, ndtri

        sign, size, v = math.copysign(1, delta), abs(delta) / self.scale, total_vol
        if size >= 1:
            raise InputError(f"no option has a spot delta of {abs(delta):g}")
        unadjusted = v * v / 2 - sign * v * float(ndtri(size))
        if not self.premium_adjusted:
            return unadjusted

        def excess(k: float) -> float:
            return k + float(log_ndtr(sign * (-k / v - v / 2))) - math.log(size)

        # The premium lowers a delta, so the strike lies below the unadjusted one. A call's
        # adjusted delta has a peak, and the market means the strike to the right of it.
        lowest = _peak_of_adjusted_call_delta(v) if delta > 0 else math.log(size) - 1
        if delta > 0 and excess(lowest) < 0:
            raise InputError(f"no call has a premium-adjusted delta of {delta:g}")
        return float(brentq(excess, lowest, unadjusted, xtol=1e-15))


def _peak_of_adjusted_call_delta(total_vol: float) -> float:
    """The k at which v·N(d₋) = n(d₋)."""
    from scipy.optimize import brentq
    from scipy.special import log_ndtr

    def excess(d: float) -> float:
        return math.log(total_vol * math.sqrt(2 * math.pi)) + float(log_ndtr(d)) + d * d / 2

    return -total_vol * (float(brentq(excess, -total_vol - 1, 10)) + total_vol / 2)
