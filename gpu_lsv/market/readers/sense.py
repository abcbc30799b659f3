"""The check of sense that follows every reader, whatever the layout.

A file can be read without a fault and still be misunderstood. What cannot be a market is refused,
and what is unlikely is warned of, each with the flag that settles it.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.readers.context import Context

# Wider than the rates of the major currencies in the last forty years.
_USUAL_RATES = (-0.015, 0.2)
# Funding spreads make a yield a little negative, and a stock that is hard to borrow a high one.
_USUAL_YIELDS = (-0.1, 0.25)
# A forward or a discount factor may be off by this much from timing alone, whatever its expiry.
_TIMING_SLACK = 0.005


def check_curves(context: Context, curves: Curves, times: Floats) -> None:
    """Warn of a rate or a yield that is hard to believe at any of `times`, in years."""
    log_discount = np.log(curves.discount(times))
    if found := _unusual(-log_discount, times, _USUAL_RATES):
        remedy = (
            "Check --rate, which is a decimal: 0.5% is 0.005."
            if context.has("rate")
            else "Check --date, --rate-unit and, for a chain, --exercise; or give --rate."
        )
        context.warnings.append(f"The rate is {found}, which is hard to believe. {remedy}")
        return
    growth = Curves(
        spot=1.0,
        times=curves.times,
        log_forwards=curves.log_forwards,
        log_discounts=curves.log_discounts,
    ).forward(times)
    found = _unusual(-log_discount - np.log(growth), times, _USUAL_YIELDS)
    if found and not context.futures:
        context.warnings.append(
            f"The {'borrow' if curves.dividends else 'yield'} is {found}, which is hard to "
            "believe. Check --spot, --rate, --dividend-yield and --dividends; for options on "
            "futures, give --underlying futures."
        )


def _unusual(integral: Floats, times: Floats, usual: tuple[float, float]) -> str | None:
    """The average rate that lies furthest outside the usual ones, if any does, and its time."""
    excess = np.maximum(usual[0] * times - integral, integral - usual[1] * times)
    worst = int(np.argmax(excess))
    if excess[worst] <= _TIMING_SLACK:
        return None
    return f"{integral[worst] / times[worst]:.1%} to {times[worst]:.4g} years"
