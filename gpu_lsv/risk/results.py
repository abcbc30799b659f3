"""What `greeks` and `risk` return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.pricing.prices import Record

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
        width = max(map(len, shown)) + 1
        return "\n".join(
            [*(f"{name:<{width}}{one}" for name, one in shown.items()), *self.warnings]
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class AssetGreeks:
    """A price's derivatives in one asset, each with its standard error.

    Attributes:
        delta: per unit of spot, with the leverage L(t, S) held fixed.
        gamma: the same, per unit of spot squared.
        vega: per unit of implied vol, so a hundredth of it is the change for one vol point. It is
            None if it was not asked for.
        spot_bump: the share of the spot by which it was moved.
        vol_shift: by how much the implied vols were moved, as a decimal.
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
        vega: per unit of vol, when all implied vols rise.
        vega_by_expiry: the same for the vols of each expiry in years. They add up to `vega`.
        skew_by_expiry: per unit of slope, when an expiry's vol at each strike K rises by ln(K/F).
    """

    delta_sticky_strike: Estimate
    delta_sticky_delta: Estimate
    vega: Estimate
    vega_by_expiry: dict[float, Estimate]
    skew_by_expiry: dict[float, Estimate]

    def _own(self) -> dict[str, Estimate | None]:
        names = ("delta_sticky_strike", "delta_sticky_delta", "vega")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Carry(Result):
    """A price with its response to time and to rates.

    Attributes:
        theta: the change a year, with the spot and each strike's and expiry date's vol kept.
        rho: per unit of the zero rates, so a ten-thousandth of it is the change for a basis point.
    """

    theta: Estimate
    rho: Estimate

    def _carry(self) -> dict[str, Estimate | None]:
        return {"theta": self.theta, "rho": self.rho}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Risk(_Carry, AssetRisk):
    """The price of a product on one asset, with its risk."""

    def figures(self) -> Figures:
        buckets = {f"{name}_by_expiry": _bucket_rows(self, name) for name in ("vega", "skew")}
        return super().figures() | _flat(self._own() | self._carry()) | buckets

    def _lines(self) -> dict[str, Estimate | None]:
        buckets = {
            f"  {name} at {expiry:.4g}": one if one.value or one.std_error else None
            for name in ("vega", "skew")
            for expiry, one in getattr(self, f"{name}_by_expiry").items()
        }
        return self._carry() | self._own() | buckets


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
        for name in ("vega", "skew"):
            figures[f"{name}_by_expiry"] = [
                {"asset": asset} | row
                for asset, own in self.by_asset.items()
                for row in _bucket_rows(own, name)
            ]
        figures["correlation_by_pair"] = [
            {"assets": list(pair), "sensitivity": one.value, "std_error": one.std_error}
            for pair, one in self.correlation_by_pair.items()
        ]
        return figures

    def _lines(self) -> dict[str, Estimate | None]:
        pairs = {f"  of {a} with {b}": one for (a, b), one in self.correlation_by_pair.items()}
        correlation = {"correlation": self.correlation_sensitivity}
        return self._carry() | _asset_lines(self.by_asset) | correlation | pairs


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


def _bucket_rows(risk: AssetRisk, name: str) -> list[Figures]:
    return [
        {"expiry": expiry, name: one.value, "std_error": one.std_error}
        for expiry, one in getattr(risk, f"{name}_by_expiry").items()
    ]
