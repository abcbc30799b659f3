"""The spot of an option chain: the one given, the file's, or the one that its forwards imply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.readers import carry
from gpu_lsv.readers.chain.listing import Listing
from gpu_lsv.readers.tables.table import Table

_STALE_SPOT = 0.001
_DEEPEST_PUTS = 8
_WRONG_SPOT = 0.03  # more than a market moves between a header's stamp and the quotes
# A first expiry that is further than this, in years, says little about today.
NEAR_EXPIRY = 0.1
_UNSEEN_YIELD = 0.1  # that may be paid before a distant first expiry
_UNEVEN_YIELD = 0.02  # by which that may differ from the yield between later expiries


@dataclass(frozen=True, kw_only=True)
class Spots:
    """The candidates for a chain's spot."""

    table: Table
    given: float | None
    stated: tuple[float, str] | None
    implied: float
    implied_from: str
    first_expiry: float
    shows_yield: bool  # whether the expiries span long enough to

    @classmethod
    def of(
        cls,
        table: Table,
        stated: tuple[float, str] | None,
        times: Floats,
        forward: Floats,
        discount: Floats,
        dividends: Dividends | None,
    ) -> Spots:
        context = table.context
        assumed = context.peek("dividend_yield") or 0.0
        implied, how = carry.spot_from_forwards(
            context, times, forward, discount, dividends, assumed
        )
        return cls(
            table=table,
            given=context.option("spot"),
            stated=stated,
            implied=implied,
            implied_from=how,
            first_expiry=float(times[0]),
            shows_yield=bool(np.ptp(times) > carry.SHORTEST_SPAN),
        )

    @property
    def behind_the_quotes(self) -> float:
        """The spot at which the options were priced, as well as it is known."""
        if self.first_expiry <= NEAR_EXPIRY:
            return self.implied
        if self.given is not None:
            return float(self.given)
        return self.stated[0] if self.stated and self._fits(self.stated[0]) else self.implied

    def choose(self) -> float:
        """The spot of the curves. The summary says which it is, and warns of the others."""
        context = self.table.context
        is_implied = self.given is None and not (self.stated and self._fits(self.stated[0]))
        if is_implied and not (self.shows_yield or context.futures):
            context.option("dividend_yield")  # it took the forward back to today
        else:
            context.overrule("dividend_yield", "the forwards come from put-call parity")
        if self.given is not None:
            self._check_given(self.given)
            context.details["spot"] = f"{self.given:.10g}, from --spot"
            return float(self.given)
        if self.stated and self._fits(self.stated[0]):
            context.details["spot"] = f"{self.stated[0]:.10g}, from {self.stated[1]}"
            return self.stated[0]
        beside = f" (the file states {self.stated[0]:.6g})" if self.stated else ""
        context.details["spot"] = f"{self.implied:.6g}, from {self.implied_from}{beside}"
        if self.stated and self._gap(self.stated[0]) > _WRONG_SPOT:
            context.warnings.append(
                f"The file's spot, {self.stated[0]:.6g}, is far from the {self.implied:.6g} that "
                "its options imply, which was used. If a dividend lies between, give --dividends; "
                "for options on futures, --underlying futures; or give --spot."
            )
        return self.implied

    def _gap(self, spot: float) -> float:
        return float(abs(np.log(spot / self.implied)))

    def _fits(self, spot: float) -> bool:
        """Whether the forwards cannot tell this spot from the one that they imply."""
        if self.table.context.futures:
            return self._gap(spot) < carry.WIDEST_BASIS
        distant = self.first_expiry > NEAR_EXPIRY
        return distant and self._gap(spot) < _UNSEEN_YIELD * self.first_expiry

    def _check_given(self, spot: float) -> None:
        gap = self._gap(spot)
        if self.table.context.futures and self._fits(spot):
            return
        unseen = _UNEVEN_YIELD if self.shows_yield else _UNSEEN_YIELD
        if gap <= _STALE_SPOT + unseen * self.first_expiry * (self.first_expiry > NEAR_EXPIRY):
            return
        if gap > 0.1 + 0.3 * self.first_expiry:
            raise InputError(
                f"--spot is {spot:g} but the options of {self.table.name} imply "
                f"{self.implied:.6g}; correct it or leave it out."
            )
        self.table.context.warnings.append(
            f"--spot {spot:g} is {gap:.2%} from the {self.implied:.6g} that the options imply. "
            "The forwards follow the options, so the gap becomes drift before the first expiry."
        )


def spot_from_exercise(chain: Listing) -> tuple[float, str] | None:
    """The spot in American puts so deep that they cost K − S, if the first expiry has some."""
    puts = chain.select(~chain.is_call & (chain.expiry == chain.expiry[0]))
    strike, spot = puts.strike[-_DEEPEST_PUTS:], (puts.strike - puts.mid)[-_DEEPEST_PUTS:]
    # While a put has time value, K − P still rises with the strike.
    if len(strike) < 3 or spot.min() <= 0 or abs(np.polyfit(strike, spot, 1)[0]) > 0.01:
        return None
    return float(np.median(spot)), "the puts that are worth only their exercise"
