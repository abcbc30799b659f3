"""What the choice of model is worth: a trade's price under other factors that fit the same surface.

The range is no standard error, since the panel is no sample. So it stands beside the total error,
and not inside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.calibration.check import run_check
from gpu_lsv.calibration.particle_pass import Calibration, advance_together
from gpu_lsv.calibration.steps import choose_times
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.dynamics.by_expiry import Parameter, jump_times, largest
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.estimators.kinds import Spline
from gpu_lsv.model.asset import Asset, CalibratedModel
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, changed, rates_of
from gpu_lsv.pricing.exercise.longstaff_schwartz import with_exercise_rules
from gpu_lsv.pricing.options import RunOptions, power_of_two
from gpu_lsv.pricing.prices import Price, Pricing
from gpu_lsv.risk.model_range_panel import Member
from gpu_lsv.risk.priced import Priced
from gpu_lsv.text_table import text_table, without_noise

OWN_NAME = "calibrated"
# A range is read to a twentieth of itself, so its members need far less than the price does.
_PATHS_SHARE, _PARTICLES_SHARE = 1 / 16, 1 / 8
_FEWEST_PATHS, _FEWEST_PARTICLES, _STEADY_PARTICLES = 1 << 16, 1 << 15, 256
_CHECK_PATHS = 1 << 14
_POOR_FIT_BP = 25.0  # beyond a small calibration's own error, which is about 10


class ModelPrice(NamedTuple):
    """A trade's `price` under the model of this `name`, with the `std_error` of its paths."""

    name: str
    price: float
    std_error: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelRange(Price):
    """A price, with those of other models that fit the same surface.

    Attributes:
        model_prices: Each has a `name`, a `price` and a `std_error`. The model's own comes first,
            as "calibrated".
    """

    model_prices: tuple[ModelPrice, ...]

    @property
    def low(self) -> float:
        """The least of the prices."""
        return min(one.price for one in self.model_prices)

    @property
    def high(self) -> float:
        """The greatest."""
        return max(one.price for one in self.model_prices)

    def figures(self) -> dict[str, object]:
        """The numbers as plain data, under the names of `gpu-lsv price --json`."""
        return {
            "price": self.price,
            "std_error": self.std_error,
            "model_low": self.low,
            "model_high": self.high,
            "model_prices": [one._asdict() for one in self.model_prices],
        }

    def __repr__(self) -> str:
        rows = [[name, without_noise(price, error)] for name, price, error in self.model_prices]
        noise = max(one.std_error for one in self.model_prices)
        low, high = (without_noise(end, noise, with_error=False) for end in (self.low, self.high))
        return "\n".join([f"From {low} to {high}", text_table(rows, left=2), *self.warnings])


def model_range_of(priced: Priced, panel: Sequence[Member]) -> list[ModelRange]:
    """Price under the model, and under each member of the panel on every asset."""
    model, book = priced.model, priced.book
    if model.local_correlation and model.index:
        raise InputError(
            "The basket's local correlation was fitted under its assets' own factors; calibrate a "
            "basket under each factor, or take the range of the basket with no [index] or [cross]."
        )
    own, run = priced.as_prices(), priced.run
    rivals, warnings = _calibrated(model, panel, max(trade.reach for trade in book.trades), run)
    paths = min(run.paths, max(power_of_two(own[0].paths * _PATHS_SHARE), _FEWEST_PATHS))
    fewer = replace(run, paths=paths, target_error=None)
    prices = [[ModelPrice(OWN_NAME, one.price, one.std_error)] for one in own]
    for name, rival in rivals.items():
        trades = with_exercise_rules(rival, book, fewer).trades  # each model has its own best rule
        named = replace(fewer, label=run.label and f"pricing under {name}")
        found = Pricing.of(rival, trades, named).under(rival, named)
        for listed, price, error in zip(prices, found.mean[0], found.std_error[0], strict=True):
            listed.append(ModelPrice(name, float(price), float(error)))
    return [
        ModelRange(
            **vars(replace(one, warnings=(*one.warnings, *warnings))), model_prices=tuple(listed)
        )
        for one, listed in zip(own, prices, strict=True)
    ]


def _calibrated(
    model: CalibratedModel, panel: Sequence[Member], last: float, run: RunOptions
) -> tuple[dict[str, JointDynamics], list[str]]:
    """Each member's model up to `last` years, calibrated side by side, and what to warn of."""
    passes: dict[str, list[tuple[Factor, Parameter, Calibration]]] = {}
    warnings = []
    for member in panel:
        try:
            factors = [member.factor_for(asset.surface) for asset in model.assets]
            pairs = list(zip(model.assets, factors, strict=True))
            if not all(a.factor == factor and a.mixing == member.mixing for a, factor in pairs):
                passes[member.name] = [
                    (factor, member.mixing, _calibration(asset, factor, member.mixing, last, run))
                    for asset, factor in pairs
                ]
        except InputError as error:
            if not member.is_optional:
                raise InputError(f"The panel's {member.name}: {error}") from None
            warnings.append(f"The model range leaves out {member.name}: {error}")
    advance_together([one for own in passes.values() for *_, one in own], progress=bool(run.label))
    rivals = {}
    for name, own in passes.items():
        assets = [
            changed(asset, factor=factor, mixing=mixing, leverage=one.result().leverage)
            for asset, (factor, mixing, one) in zip(model.assets, own, strict=True)
        ]
        rivals[name] = model.moved(assets=tuple(assets))
        worst = max(_misfit_bp(*pair, run) for pair in zip(model.assets, assets, strict=True))
        if worst > _POOR_FIT_BP:
            warnings.append(
                f"In the model range, {name} is {worst:.0f} bp RMS from the surface, so part of "
                "its gap is misfit; give a panel with less volatility of volatility."
            )
    return rivals, warnings


def _calibration(
    asset: Asset, factor: Factor, mixing: Parameter, last: float, run: RunOptions
) -> Calibration:
    """A small pass with the steps that this factor needs, to the first expiry from `last` on."""
    surface, rates, own = asset.surface, rates_of(asset), asset.settings
    particles = min(own.particles, max(int(own.particles * _PARTICLES_SHARE), _FEWEST_PARTICLES))
    if not (largest(mixing) or rates.moving):
        particles = _STEADY_PARTICLES
    elif not largest(asset.mixing):  # its own particles were of no account
        particles = max(particles, _FEWEST_PARTICLES)
    settings = replace(
        own, particles=particles, estimator=Spline(), sums="grid", backend=run.backend.name
    )
    ends = np.append(surface.breakpoints, asset.horizon)
    horizon = min(float(ends[ends >= min(last, asset.horizon) - SAME_TIME].min()), asset.horizon)
    jumps = factor.breakpoints if isinstance(factor, BuiltinFactor) else ()
    held = np.concatenate([surface.breakpoints, jumps, jump_times(mixing), rates.breakpoints])
    times = choose_times(surface, factor, horizon, held, settings, mixing=mixing, rates=rates)
    return Calibration(surface, factor, times, run.backend, settings, mixing=mixing, rates=rates)


def _misfit_bp(asset: Asset, rival: Dynamics, run: RunOptions) -> float:
    """How far a rival is from the surface at its last expiry, beyond the noise of a few paths."""
    expiry = asset.quotes.expiry
    last = expiry[expiry <= rival.leverage.horizon + SAME_TIME].max(initial=0)
    rows = (expiry == last) & asset.quotes.core
    if not rows.any():
        return 0.0
    check = run_check(
        rival,
        asset.quotes.select(rows),
        asset.surface_vol[rows],
        run.backend,
        paths=_CHECK_PATHS,
        seed=run.seed,
        progress=False,
        settings=asset.settings,
    )
    misfit, noise = (check.rms_bp()[name] or 0.0 for name in ("model", "noise"))
    return misfit if misfit > 3 * noise else 0.0
