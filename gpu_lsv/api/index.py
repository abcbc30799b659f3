"""What a basket's correlation may follow: an index of its assets, or the cross of two pairs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.dates.years import time_in_words
from gpu_lsv.engine.cells import DEVIATIONS_PER_WIDTH, Frames
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.model.currencies import Currencies, require_pair
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.model.local_correlation import (
    CELL_MIDDLES,
    NODES,
    Composition,
    LocalCorrelation,
    common_noise,
)
from gpu_lsv.payoffs.underlying import ByAsset, in_order
from gpu_lsv.pricing.grid import central_variance, dated_times

_WEIGHT_ROUNDING = 1e-3  # three weights of 0.3333 are meant to add up to 1
# As shares of the forward, for each year beyond the first. The least moves a vol by about 2 bp.
_NOTED_FORWARD_GAP, _MOST_FORWARD_GAP = 2e-4, 2e-3
_NOTED_CLIPPING = 1e-3  # of the paths' time; less lies beyond the core quotes
_STEEPEST = 100.0  # which takes the correlation from 0 to 1 in a move of 1%


@dataclass(frozen=True, kw_only=True, eq=False)
class Index:
    """An index that holds a fixed number of shares of each of a basket's assets but its pairs.

    Attributes:
        model: calibrated to the index's own quotes. Only its market is used, and not its factor.
        weights: each asset's share of the index today, in the basket's order or by name. They add
            up to 1, and are equal by default.
    """

    model: Model
    weights: ByAsset | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Cross:
    """The exchange rate that two of a basket's pairs imply.

    Attributes:
        model: calibrated to the cross's own quotes. Only its market is used, and not its factor.
        pair: its currencies, as "EURJPY" for JPY per EUR.
    """

    model: Model
    pair: str


@dataclass(frozen=True, kw_only=True)
class SlopingCorrelation:
    """A mean correlation between the assets of level + slope · ln(I / F), as far as that is valid.

    I is the basket's index, or else the equally weighted sum of its performances, with forward F.

    Attributes:
        level: the mean correlation at the forward, as a decimal.
        slope: below 0 where assets fall together. At −1, a fall of 10% adds about 0.1.
    """

    level: float
    slope: float = 0.0

    def __post_init__(self) -> None:
        require_number("level", self.level, at_least=-1, at_most=1)
        require_number("slope", self.slope, at_least=-_STEEPEST, at_most=_STEEPEST)


def composition_of(
    index: Index | Cross | None, assets: Mapping[str, Model], currencies: Currencies | None
) -> Composition:
    """How the assets make up an index or a cross. With none, they have equal weights."""
    names = list(assets)
    if index is not None and not isinstance(getattr(index, "model", None), Model):
        raise InputError(f"index is {index!r}; give an Index or a Cross, with a calibrated model.")
    if isinstance(index, Cross):
        pair = require_pair("The cross's pair", index.pair)
        legs = (currencies.route(*pair) if currencies else None) or ()
        if len(legs) != 2:
            listed = ", ".join(map(str, currencies.pairs.values())) if currencies else ""
            raise InputError(
                f"The cross is {pair}, and the basket's pairs are {listed or 'none'}; give it two "
                f"that lead from {pair.foreign} to {pair.domestic} through a third currency."
            )
        numbers, powers = zip(*legs, strict=True)
        return Composition(members=numbers, units=powers, is_cross=True)

    pairs = tuple(currencies.pairs) if currencies else ()
    members = tuple(number for number in range(len(names)) if number not in pairs)
    weights, spot = np.full(len(members), 1 / max(len(members), 1)), 1.0
    if index is not None:
        spot = index.model.curves.spot
        if index.weights is not None:
            given = np.array(in_order("weights", index.weights, names, pairs, at_least=0))
            weights = given[list(members)]
        if currencies and len(own := {currencies.of_assets[number] for number in members}) > 1:
            raise InputError(
                f"The index's members are in {' and '.join(sorted(own))}, and its level would move "
                "with their exchange rate; fit an index whose members share one currency."
            )
    if np.count_nonzero(weights) < 2:
        raise InputError(
            "A local correlation needs two assets with weights; add one that is no pair."
        )
    if abs(weights.sum() - 1) > _WEIGHT_ROUNDING:
        raise InputError(
            f"The index's weights add up to {weights.sum():g}; give each member's share of it "
            "today, as decimals that add up to 1."
        )
    units = spot * weights / weights.sum() / [assets[names[n]].curves.spot for n in members]
    return Composition(
        members=members, units=tuple(units.tolist()), curves=index.model.curves if index else None
    )


def require_forwards(own: Composition, model: Model, assets: Sequence[Model]) -> list[str]:
    """Refuse an index whose forwards are not its members'. No correlation can move a forward."""
    horizon = min(one.horizon for one in (model, *assets))
    times = np.unique(np.append(model.quotes.expiry.clip(max=horizon), 0.0))
    made, quoted = own.forward([one.curves for one in assets], times), model.curves.forward(times)
    gaps = np.abs(np.log(made / quoted)) / np.maximum(times, 1)
    worst = 0 if gaps[0] > _MOST_FORWARD_GAP else int(gaps.argmax())
    what = f"forward at {time_in_words(times[worst], model.date)}" if worst else "spot"
    differs = (
        f"The {own.name}'s {what} is {quoted[worst]:.6g}, and its members give {made[worst]:.6g}"
    )
    if gaps[worst] > _MOST_FORWARD_GAP:
        causes = "the dividends, the rates and the weights"
        if own.is_cross:
            causes = "which way round each pair is quoted, and the three spots and rates"
        raise InputError(f"{differs}. No correlation can mend that; check {causes}.")
    if horizon < model.quotes.expiry.min():
        raise InputError(
            f"The {own.name}'s first expiry is {model.quotes.expiry.min():.4g} years, and the "
            f"members end at {horizon:.4g}; calibrate them to a later horizon."
        )
    matched = (
        f"{differs}. Its smile is fitted by moneyness, and products take the members' forward."
    )
    return [matched] * bool(gaps[worst] > _NOTED_FORWARD_GAP)


def taken_over(
    local: LocalCorrelation, index: Composition, joint: JointDynamics
) -> LocalCorrelation:
    """λ of the same time and moneyness, on the index of another basket."""
    if local.index.is_cross != index.is_cross:
        raise InputError(
            f"The local correlation follows the {local.index.name} of another basket, and cannot "
            f"follow this one's {index.name}; fit one to that."
        )
    origin = index.shares([asset.curves for asset in joint.assets], local.middles).origin
    return replace(local, index=index, origin=origin)


def sloping(
    given: SlopingCorrelation, index: Composition, joint: JointDynamics
) -> LocalCorrelation:
    """λ as a table, with the mass that a lognormal index would have in each cell."""
    from scipy.special import ndtr

    times, correlation = dated_times(joint, [], 1), joint.spot_correlation
    middles, common = middles_of(times), common_noise(correlation, index.members)
    shares = index.shares([one.curves for one in joint.assets], middles)
    room = 1 - common.mean_correlation
    level = float(np.clip((given.level - common.mean_correlation) / room, common.lowest_lambda, 1))
    moves = (
        shares.weights * np.sqrt([central_variance(one.leverage, times) for one in joint.assets]).T
    )
    variance = ((moves @ (correlation + level * (1 - correlation))) * moves).sum(axis=1)
    # Members that offset each other at the money do not do so everywhere.
    variance = np.maximum(variance, 0.05 * (moves**2).sum(axis=1))
    frames = Frames.of_variance(np.cumsum(variance) - variance / 2, drift=1)
    return LocalCorrelation(
        index=index,
        times=times,
        origin=shares.origin,
        center=frames.center,
        width=frames.width,
        wanted=(given.level + given.slope * frames.positions(NODES) - common.mean_correlation)
        / room,
        mass=np.tile(np.diff(ndtr(DEVIATIONS_PER_WIDTH * NODES)), (middles.size, 1)),
    )


def clipping(local: LocalCorrelation, correlation: Floats) -> list[dict[str, float | str]]:
    """For each bound that λ passes: the share of the paths' time, and where most of that lies."""
    common, found = common_noise(correlation, local.index.members), list[dict[str, float | str]]()
    x = Frames(center=local.center, width=local.width).positions(CELL_MIDDLES)
    times, levels = np.broadcast_arrays(local.middles[:, None], np.exp(x + local.origin[:, None]))
    bounds = {"below": float(common.correlation_at(common.lowest_lambda)), "above": 1.0}
    for (side, bound), mass in zip(
        bounds.items(), local.clipped_mass(common.lowest_lambda), strict=True
    ):
        weights = (mass * np.diff(local.times)[:, None]).ravel() / local.horizon
        if weights.any():
            (first, last), (lowest, highest) = (
                _central_range(one.ravel(), weights) for one in (times, levels)
            )
            place = {"first_time": first, "last_time": last, "lowest": lowest, "highest": highest}
            found.append({"side": side, "bound": bound, "share": float(weights.sum()), **place})
    return found


def _central_range(values: Floats, weights: Floats) -> list[float]:
    """From the 5% point to the 95% point."""
    order = values.argsort()
    places = np.searchsorted(weights[order].cumsum(), weights.sum() * np.array([0.05, 0.95]))
    return [float(value) for value in values[order][places]]


def clipping_warnings(local: LocalCorrelation, correlation: Floats) -> list[str]:
    """Where the correlation that is asked for is no valid one."""
    return [
        f"No valid correlation fits on {one['share']:.1%} of the paths' time: it would lie "
        f"{one['side']} {one['bound']:.2g}, and is clipped there. That is mostly from "
        f"{one['first_time']:.2g} to {one['last_time']:.2g} years, with the {local.index.name} "
        f"from {one['lowest']:.5g} to {one['highest']:.5g}."
        for one in clipping(local, correlation)
        if float(one["share"]) > _NOTED_CLIPPING
    ]
