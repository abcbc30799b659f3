"""What `greeks` and `risk` return."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

from gpu_lsv.dates.years import expiry_name
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.pricing.prices import Record
from gpu_lsv.risk.tenors import tenor_names
from gpu_lsv.text_table import text_table, without_noise

Figures = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """A price with some of its derivatives.

    Attributes:
        price: today's value, with the noise of its paths.
        ended: how the trade ended, or None while it is alive.
    """

    price: Estimate
    ended: str | None = None

    def figures(self) -> Figures:
        """The numbers as plain data, under the names of `gpu-lsv price --json`."""
        return {"price": self.price.value, "std_error": self.price.std_error}

    def _lines(self) -> dict[str, Estimate | None]:
        return {}

    def __repr__(self) -> str:
        shown = {name: one for name, one in ({"price": self.price} | self._lines()).items() if one}
        rows = [[name, without_noise(one.value, one.std_error)] for name, one in shown.items()]
        return "\n".join([text_table(rows, left=2), *self.warnings])


@dataclass(frozen=True, kw_only=True, eq=False)
class AssetGreeks:
    """A price's derivatives in one asset, each with its standard error.

    Attributes:
        delta: per unit of spot, with the leverage L(t, S) held fixed.
        gamma: the same, per unit of spot squared.
        vega: per unit of implied vol, so a hundredth of it is the change for one vol point. It is
            None if it was not asked for.
        spot_bump: the share of the spot by which it was moved.
        vol_shift: by how much the implied vols were moved, as a decimal. It is 0 where the reverse
            sweep gave vega.
    """

    delta: Estimate
    gamma: Estimate
    vega: Estimate | None
    spot_bump: float
    vol_shift: float | None

    def _own(self) -> dict[str, Estimate | None]:
        return {"delta": self.delta, "gamma": self.gamma, "vega": self.vega}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Greeks(Result, AssetGreeks):
    """The price of a product on one asset, with its delta, gamma and vega."""

    def figures(self) -> Figures:
        return super().figures() | _flat(self._own())

    def _lines(self) -> dict[str, Estimate | None]:
        return self._own()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BasketGreeks(Result):
    """The price of a product on a basket, with its Greeks.

    Attributes:
        by_asset: each asset's delta, gamma and vega, by its name.
        correlation_sensitivity: per unit of correlation, when that of every pair of spots rises.
            It is None if the matrix can move neither way.
    """

    by_asset: dict[str, AssetGreeks]
    correlation_sensitivity: Estimate | None

    def figures(self) -> Figures:
        shared = _flat({"correlation_sensitivity": self.correlation_sensitivity})
        return super().figures() | shared | {"by_asset": _asset_rows(self.by_asset)}

    def _lines(self) -> dict[str, Estimate | None]:
        return _asset_lines(self.by_asset) | {"correlation": self.correlation_sensitivity}


@dataclass(frozen=True, kw_only=True, eq=False)
class AssetRisk:
    """A price's derivatives in one asset's market, each with its standard error.

    Attributes:
        delta_sticky_strike: per unit of spot, when each strike keeps its implied vol.
        delta_sticky_delta: per unit of spot, when the smile moves along with the forward.
        gamma_sticky_strike: per unit of spot squared, when each strike keeps its implied vol.
        vega: per unit of vol, when all quoted vols rise.
        vega_by_expiry: the same for the vols of each expiry in years. They add up to `vega`.
        skew_by_expiry: per unit of slope, when an expiry's vol at each strike K rises by ln(K/F).
        vega_by_tenor: as `vega_by_expiry`, for a few expiries that lie well apart.
        vega_map: each tenor's vega in bands of strikes, by (expiry, K/F).
        vega_by_quote: (expiry, strike, vega) for each quote, through the fit of the surface. It is
            None unless it was asked for.
        dividend_rho: per unit of the dividend yield, the borrow or the foreign rate. It is None
            on futures.
        dividend_delta: when every discrete dividend rises by a share of itself, per unit of that
            share. None if there are none.
        spot: today's, which turns the deltas and gamma into cash.
    """

    delta_sticky_strike: Estimate
    delta_sticky_delta: Estimate
    gamma_sticky_strike: Estimate
    vega: Estimate
    vega_by_expiry: dict[float, Estimate]
    skew_by_expiry: dict[float, Estimate]
    vega_by_tenor: dict[float, Estimate]
    vega_map: dict[tuple[float, float], Estimate]
    vega_by_quote: list[tuple[float, float, Estimate]] | None
    dividend_rho: Estimate | None = None
    dividend_delta: Estimate | None = None
    spot: float

    def _own(self) -> dict[str, Estimate | None]:
        names = ("delta_sticky_strike", "delta_sticky_delta", "gamma_sticky_strike", "vega")
        return {name: getattr(self, name) for name in (*names, "dividend_rho", "dividend_delta")}

    def _tables(self) -> dict[str, list[Figures]]:
        tables = {
            name: _rows(name[:4], ("expiry",), getattr(self, name))
            for name in ("vega_by_expiry", "skew_by_expiry", "vega_by_tenor")
        }
        tables["vega_map"] = _rows("vega", ("expiry", "moneyness"), self.vega_map)
        if self.vega_by_quote is not None:
            tables["vega_by_quote"] = [
                {"expiry": expiry, "strike": strike, "vega": one.value, "std_error": one.std_error}
                for expiry, strike, one in self.vega_by_quote
            ]
        return tables


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Carry(Result):
    """A price with its response to time and to rates.

    Attributes:
        theta: the change a year at this instant, with the spot and each quote's vol kept.
        theta_one_day: tomorrow's price on those terms, with what is paid by then, less today's.
        rho: per unit of the zero rates, so a ten-thousandth of it is the change for a basis point.
        rho_by_tenor: the same for the zero rate to each expiry in years. They add up to `rho`.
        date: today, or None if the quotes and the call gave no day.
        reach: the last time whose market the trade depends on, in years: mostly its expiry.
    """

    theta: Estimate
    theta_one_day: Estimate
    rho: Estimate
    rho_by_tenor: dict[float, Estimate]
    date: datetime.date | None
    reach: float

    def _carry(self) -> dict[str, Estimate | None]:
        return {"theta": self.theta, "theta_one_day": self.theta_one_day, "rho": self.rho}

    def _rho_table(self) -> Figures:
        return {"rho_by_tenor": _rows("rho", ("expiry",), self.rho_by_tenor)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Risk(_Carry, AssetRisk):
    """The price of a product on one asset, with its risk."""

    def figures(self) -> Figures:
        flat = _flat(self._own() | self._carry())
        return super().figures() | flat | self._tables() | self._rho_table()

    def _lines(self) -> dict[str, Estimate | None]:
        buckets = {
            f"  {name:<4} {expiry_name(tenor, self.date)}": self.vega_by_tenor[tenor]
            for tenor, name in tenor_names(self.vega_by_tenor, self.reach).items()
        }
        own = self._own()
        vega = {"vega": own.pop("vega")}
        return self._carry() | own | vega | buckets


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BasketRisk(_Carry):
    """The price of a product on a basket, with its risk.

    Attributes:
        by_asset: each asset's deltas, and its vega and skew by expiry, by its name.
        correlation_sensitivity: per unit of correlation, when that of every pair of spots rises.
            It is None if the matrix can move neither way.
        correlation_by_pair: the same for each pair of names that can move alone, up to six assets.
    """

    by_asset: dict[str, AssetRisk]
    correlation_sensitivity: Estimate | None
    correlation_by_pair: dict[tuple[str, str], Estimate]

    def figures(self) -> Figures:
        shared = self._carry() | {"correlation_sensitivity": self.correlation_sensitivity}
        figures = super().figures() | _flat(shared) | {"by_asset": _asset_rows(self.by_asset)}
        for asset, own in self.by_asset.items():
            for name, rows in own._tables().items():
                figures.setdefault(name, []).extend({"asset": asset} | row for row in rows)
        figures |= self._rho_table()
        figures["correlation_by_pair"] = [
            {"assets": list(pair), "sensitivity": one.value, "std_error": one.std_error}
            for pair, one in self.correlation_by_pair.items()
        ]
        return figures

    def _lines(self) -> dict[str, Estimate | None]:
        pairs = {f"  of {a} with {b}": one for (a, b), one in self.correlation_by_pair.items()}
        correlation = {"correlation": self.correlation_sensitivity}
        return self._carry() | _asset_lines(self.by_asset) | correlation | pairs


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ladder(Result):
    """The price of a product after large moves, with each strike's implied vol otherwise kept.

    Attributes:
        ladder: the price by (move of the spot as a share of it, move of every quoted vol).
    """

    ladder: dict[tuple[float, float], Estimate]

    def figures(self) -> Figures:
        rows = _rows("price", ("spot_move", "vol_move"), self.ladder)
        return super().figures() | {"ladder": rows}

    def _lines(self) -> dict[str, Estimate | None]:
        return {f"  spot {s:+g}, vol {v:+g}": one for (s, v), one in self.ladder.items()}


def _flat(estimates: dict[str, Estimate | None]) -> Figures:
    figures: Figures = {}
    for name, one in estimates.items():
        if one is not None:
            figures |= {name: one.value, f"{name}_std_error": one.std_error}
    return figures


def _asset_rows(by_asset: dict[str, Any]) -> list[Figures]:
    return [{"asset": name} | _flat(own._own()) for name, own in by_asset.items()]


def _asset_lines(by_asset: dict[str, Any]) -> dict[str, Estimate | None]:
    return {
        f"{asset} {name}": one
        for asset, own in by_asset.items()
        for name, one in own._own().items()
    }


def _rows(name: str, axes: tuple[str, ...], estimates: dict[Any, Estimate]) -> list[Figures]:
    """A row for each estimate, with its place on the `axes`."""
    return [
        dict(zip(axes, place if isinstance(place, tuple) else [place], strict=True))
        | {name: one.value, "std_error": one.std_error}
        for place, one in estimates.items()
    ]
