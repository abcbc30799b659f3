"""A basket's discount curve in each currency, and the exchange rates that are given by a vol."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.engine.cells import Frames
from gpu_lsv.errors import InputError, require_choice, require_number
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import LocalVolSurface
from gpu_lsv.model.currencies import Currencies, CurrencyPair

_SAME_RATE = 1e-5
"""Zero rates within a tenth of a basis point are one curve, typed to different digits."""
_SAME_IMPLIED_RATE = 1e-4  # a pair's foreign rate comes from forwards that are rounded to a pip
_WIDEST_BASIS = 0.005  # between a currency's own rate and the one that its FX forwards imply
_MOST_VOL = 2.0  # more is a percentage given for a decimal


@dataclass(frozen=True, kw_only=True)
class FlatVol:
    """An exchange rate of a basket that has one vol and no model of its own.

    Its forward comes from the rates of its two currencies, as the basket's other assets give them.

    Attributes:
        vol: as a decimal.
        spot: today's rate, by default 1. A quanto's price does not depend on it.
    """

    vol: float
    spot: float | None = None

    def __post_init__(self) -> None:
        require_number("vol", self.vol, above=0, at_most=_MOST_VOL)
        if self.spot is not None:
            require_number("spot", self.spot, above=0)


class Settled(NamedTuple):
    """Every asset as a model, the curve of the payments, and what bears on every price."""

    models: dict[str, Model]
    paid_in: Curves
    warnings: list[str]


def settle_currencies(
    assets: Mapping[str, Model | FlatVol],
    currencies: Currencies | None,
    pay_in: str | None,
    rate: float | None,
) -> Settled:
    """Find each currency's discount curve, and refuse those that disagree."""
    names, models = list(assets), {n: one for n, one in assets.items() if isinstance(one, Model)}
    shortest = min(models.values(), key=lambda model: model.horizon)
    paid = currencies.payments if currencies else ""
    pairs = {names[number]: pair for number, pair in currencies.pairs.items()} if currencies else {}
    own: dict[str, dict[str, Curves]] = {paid: {}}
    implied: dict[str, dict[str, Curves]] = {}
    if rate is not None:
        own[paid]["the basket's rate"] = Curves.from_rates(
            spot=1, rate=require_number("rate", rate)
        )
    for name, model in models.items():
        currency = currencies.of_assets[names.index(name)] if currencies else ""
        own.setdefault(currency, {})[name] = model.curves
        if name in pairs:
            implied.setdefault(pairs[name].foreign, {})[name] = _foreign_curves(model.curves)

    curves, warnings = {}, []
    for currency in sorted({*own, *implied}):
        sources = own.get(currency, {}) | implied.get(currency, {})
        if currency == paid and pay_in is not None:
            curves[paid] = sources[
                require_choice("pay_in", pay_in, [n for n in names if n in sources])
            ]
        elif sources:
            curves[currency] = next(iter(sources.values()))
            if currency == paid:
                _require_one_curve(own[paid], shortest.horizon)
            warnings += _basis(currency, sources, shortest.horizon, is_forced=pay_in is not None)
    warnings += _fill_in(curves, [pairs[name] for name in names if name not in models], paid)
    for name, flat in assets.items():
        if isinstance(flat, FlatVol):
            domestic, foreign = curves[pairs[name].domestic], curves[pairs[name].foreign]
            models[name] = _flat_model(flat, domestic, foreign, shortest)
    return Settled({name: models[name] for name in names}, curves[paid], warnings)


def _foreign_curves(pair: Curves) -> Curves:
    """The discount curve that a pair's forwards imply for its foreign currency."""
    discounts = pair.log_discounts + pair.log_forwards
    return Curves(spot=1, times=pair.times, log_forwards=-discounts, log_discounts=discounts)


def _widest_gap(sources: Mapping[str, Curves], horizon: float) -> tuple[float, str]:
    """Log-discounts are linear between nodes, so zero rates differ most at one of those."""
    if len(sources) < 2:
        return 0.0, ""
    nodes = np.concatenate([curves.times for curves in sources.values()])
    times = np.append(nodes[nodes < horizon], horizon)
    rates = np.array([-np.log(one.discount(times)) / times + 0.0 for one in sources.values()])
    worst = int(np.ptp(rates, axis=0).argmax())
    listed = ", ".join(f"{r:.3%} for {a}" for a, r in zip(sources, rates[:, worst], strict=True))
    return float(np.ptp(rates[:, worst])), f"zero rate to {times[worst]:.4g} years is {listed}"


def _require_one_curve(sources: Mapping[str, Curves], horizon: float) -> None:
    gap, rates = _widest_gap(sources, horizon)
    if gap > _SAME_RATE:
        first = next(iter(sources))
        remedy = f'Name the one to pay in, as pay_in = "{first}", or calibrate all with one --rate'
        if first == "the basket's rate":
            remedy = "Leave rate out"
        raise InputError(f"The discount curves disagree: the {rates}. {remedy}.")


def _basis(
    currency: str, sources: Mapping[str, Curves], horizon: float, is_forced: bool
) -> list[str]:
    gap, rates = _widest_gap(sources, horizon)
    if gap > _WIDEST_BASIS and not is_forced:
        raise InputError(
            f"The forwards and the rates in {currency} disagree: the {rates}. Check which way "
            "round each pair is quoted, and calibrate all with one rate for that currency; or name "
            "the asset to discount on, as pay_in, to take the forwards as they are."
        )
    kept = f"The rates in {currency} differ: the {rates}. Each asset keeps its own forward."
    return [kept] * (gap > _SAME_IMPLIED_RATE)


def _fill_in(curves: dict[str, Curves], flat: list[CurrencyPair], paid: str) -> list[str]:
    """A currency that no model gives a rate takes that of the other side of its pair."""
    warnings = []
    for pair in flat * len(flat):
        for known, unknown in (pair, pair[::-1]):
            if known in curves and unknown not in curves:
                curves[unknown] = curves[known]
                remedy = (
                    "the basket a rate, as rate = 0.03" if unknown == paid else f"{pair} a model"
                )
                warnings.append(
                    f"No model gives a rate for {unknown}, so that of {known} is taken; give "
                    f"{remedy}."
                )
    return warnings


def _flat_model(flat: FlatVol, domestic: Curves, foreign: Curves, like: Model) -> Model:
    """Black's model on the steps of another, so that it adds none to the basket's."""
    times, vol = like.leverage.times, flat.vol
    nodes: Floats = np.unique(np.concatenate([domestic.times, foreign.times, [like.horizon]]))
    curves = Curves.from_forwards(
        spot=flat.spot or 1.0,
        expiry=nodes,
        forward=(flat.spot or 1.0) * foreign.discount(nodes) / domestic.discount(nodes),
        discount=domestic.discount(nodes),
    )
    expiries = np.unique(np.append(like.quotes.expiry, like.horizon))
    quotes = Quotes(
        expiry=expiries,
        strike=curves.forward(expiries),
        implied_vol=np.full(expiries.size, vol),
        curves=curves,
        reading=like.quotes.reading
        and replace(like.quotes.reading, details={}, dropped={}, warnings=()),
    )
    factor = Heston(v0=vol**2, kappa=1.0, theta=vol**2, vol_of_vol=vol, rho=0.0)
    frames = Frames.of_variance(vol**2 * middles_of(times), drift=1)
    shape = like.leverage.values.shape
    return Model(
        curves=curves,
        factor=factor,
        mixing=0.0,
        leverage=Leverage(
            times=times,
            center=frames.center + curves.log_pure_forward(middles_of(times)),
            width=frames.width,
            values=np.ones(shape),
            local_vol=np.full(shape, vol),
        ),
        quotes=quotes,
        surface_vol=quotes.implied_vol,
        surface=LocalVolSurface(
            sigma=lambda t, spot: vol, curves=curves, horizon=like.horizon, quotes=quotes
        ),
        settings=like.settings,
        counts={},
        warnings=(),
        seconds=0.0,
    )
